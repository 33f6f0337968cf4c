"""Settings: defaults, checks, and their page in the docs."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from caribou_game.errors import InputError
from caribou_game.landscape.schema import TABLES
from caribou_game.landscape.settings import SPECS, Settings, check_share


def test_the_defaults_are_the_paper_s():
    s = Settings()
    assert (s.periods, s.period_years, s.min_harvest_age, s.min_ending_age) == (10, 10, 70, 80)
    assert (s.flow_tolerance, s.tolerance, s.loss_tolerance, s.revenue_weight) == (0.02, 0.05, 0.05, 0.001)
    assert s.levels == pytest.approx(np.linspace(0.05, 0.9, 18))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tolerence": 0.1}, "Did you mean 'tolerance'"),
        ({"tolerance": 5}, "Use 0.05"),
        ({"tolerance": -0.1}, "from 0 to 1"),
        ({"tolerance": float("nan")}, "tolerance is nan"),
        ({"tolerance": None}, "tolerance is None"),
        ({"periods": 2.5}, "a whole number"),
        ({"periods": True}, "periods is True"),
        ({"periods": "3"}, "periods is '3'"),
        ({"at_least": 1}, "true or false"),
        ({"levels": []}, "a list of shares"),
        ({"levels": 0.5}, "a list of shares"),
        ({"levels": [0.4, 65]}, "Use 0.65"),
        ({"cautious_leader": True}, "needs revenue_slack"),
        ({"fmu": {"min_supply": 1}}, r"Write \[fmu.NAME\]"),
        ({"fmu": {"west": {"periods": 3}}}, "no setting 'fmu.west.periods'"),
        ({"species": {"elk": {"weight": -1}}}, "species.elk.weight is -1"),
    ],
)
def test_a_bad_value_is_refused_with_a_remedy(values, message):
    with pytest.raises(InputError, match=f"^my.toml: .*{message}"):
        Settings.from_dict(values, "my.toml")


def test_the_constructor_lists_every_fault():
    with pytest.raises(InputError, match="2 faults"):
        Settings(periods=0, tolerance=2)


def test_values_become_plain_and_survive_json():
    settings = Settings(periods=np.int64(4), levels=np.array([0.6, 0.1 + 0.2, 0.3]), fmu={7: {"min_supply": 1}})
    assert (settings.levels, settings.for_fmu("7").min_supply) == ((0.3, 0.6), 1)
    assert Settings.from_dict(json.loads(json.dumps(settings.to_dict()))) == settings


def test_a_band_stays_within_the_land_and_above_a_floor():
    assert Settings().band(0.65) == pytest.approx((0.6, 0.7))
    assert Settings(at_least=True).band(0.65) == pytest.approx((0.65, 0.7))
    assert Settings(tolerance=0.6).band(0.5) == (0, 1)


def test_a_percentage_given_for_a_share_gets_its_fraction():
    with pytest.raises(InputError, match="Use 0.65"):
        check_share("target", 65)


def test_the_reference_page_names_every_setting_and_column():
    page = (Path(__file__).parents[2] / "docs" / "landscapes.md").read_text(encoding="utf-8")
    names = {*SPECS, *(column.name for columns in TABLES.values() for column in columns)}
    assert names - set(re.findall(r"`(\w+)`", page)) == set()
