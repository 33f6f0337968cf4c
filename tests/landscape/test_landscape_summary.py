"""``check``: its figures, each warning, and silence on sound landscapes."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_range import small_range, small_tables

from caribou_game.cli.main import main
from caribou_game.errors import InputError, listing
from caribou_game.landscape.review.summary import check_landscape
from caribou_game.landscape.storage.folder import read_landscape, write_landscape

BROKEN = pd.DataFrame({"patch_a": ["A", "B"], "patch_b": ["B", "C"]})
DECADES = pd.concat([small_tables()["sites"]] * 5).assign(site=range(20), area_ha=10, age=9)


def test_the_figures_match_hand_arithmetic():
    landscape = small_range(
        patches={"fmu": ["w", "w", "w", "e"], "anchor": [1, 0, 0, 0], "road_entry": [0, 0, 1, 0], "note": ""},
        sites={"area_ha": [10, 30, 60, 0], "age": [200, 100, 50, 0], "net_price": [20, 20, 1, 20]},
    )
    summary = check_landscape(landscape)
    west, east = summary.fmus.to_dict("records")
    assert west == {
        "fmu": "w",
        "patches": 3,
        "pieces": 1,
        "area_ha": 300,
        "harvestable_ha": 100,
        "profitable_ha": 40,
        "mean_age": 80,
        "habitat": pytest.approx((10 * 30 + 30 * 30 + 60 * 28) / (60 * 28)),
        "road_entries": 1,
        "anchors": 1,
        "least_share": pytest.approx(1 / 3),
        "most_share": pytest.approx(2 / 3),
    }
    assert np.isnan(east["mean_age"])
    assert "from 0.0% to 75.0% of the range" in str(summary)
    assert "Columns of patches that play no part: note" in str(summary)
    assert "Warning: FMU e has nothing worth cutting" in str(summary)
    assert "synthetic" not in str(summary)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"edges": BROKEN}, "The range is in 2 separate pieces: the largest holds 75.0% of its area"),
        ({"patches": {"fmu": list("weew")}, "settings": {"levels": [0.5]}}, "FMU w is in 2 separate pieces"),
        (
            {"patches": {"anchor": [1, 0, 1, 0], "road_entry": [0, 1, 0, 0]}, "settings": {"levels": [0.5]}},
            "cannot be joined within it: (A), (C)",
        ),
        ({"patches": {"anchor": [1, 1, 0, 0]}}, "cannot meet the level 0.25: "),
        ({"patches": {"lock": ["open", "open", "", ""]}}, "cannot meet the level 0.75: "),
        ({"settings": {"levels": [0.4, 0.6]}}, "Problems 2, 4 and 6 need one"),
        ({"settings": {"road_access": True}}, "has no road entry"),
        ({"sites": {"age": [100, 151, 100, 100]}}, "50 ha are older than their curves (jack_pine): sites b."),
        ({"sites": {"net_price": 2.5}}, "no cut earns more than it costs"),
        ({"sites": {"area_ha": 0, "habitat_area_ha": 50}}, "no harvestable area"),
        ({"settings": {"min_harvest_age": 191}}, "no stand reaches min_harvest_age"),
        ({"sites": {"age": 65}}, "can cut nothing in period 1"),
        ({"settings": {"fmu": {"west": {"min_ending_age": 201}}}}, "its mean age ends at 200."),
        ({"settings": {"min_supply": 3001}}, "period 1 gives 3,000 a year"),
        ({"settings": {"min_supply": 20, "allowable_cut": 10}}, "min_supply above its allowable_cut"),
        ({"sites": {"intactness": 0}}, "No patch has any habitat"),
        ({"patches": {"habitat_elk": 1}, "settings": {"species": {"elk": {"minimum": 5}}}}, "at most 4 can"),
        ({"patches": {"area_ha": 1e6}, "sites": {"area_ha": 5e5}}, "If area_ha is in m2"),
        ({"sites": {"area_ha": [50, 150, 50, 50]}}, "by a factor of up to 1.50, in B."),
        ({"sites": {"habitat_area_ha": [50, 50, 150, 50]}}, "habitat_area_ha adds up to more"),
        ({"sites": {"area_ha": 0.5}}, "Sites cover only 0.50%"),
        ({"sites": {"age": [1950, 100, 100, 100]}}, "years of origin"),
        ({"sites": DECADES, "settings": {"flow_tolerance": 1}}, "classes or decades"),
        ({"yields": {"volume": [3500, 7000]}}, "peak at 7,000.0"),
        ({"yields": {"volume": [1, 2]}, "sites": {"regen_cost": 0}}, "peak at 2.0"),
        ({"sites": {"net_price": 3000, "regen_cost": 90_000}}, "net_price reaches 3,000"),
        ({"sites": {"regen_cost": [500, 25_000, 500, 500]}}, "regen_cost reaches 25,000 in sites b."),
        ({"sites": {"fire_rate": 0.5}}, "a fire every 2 years"),
    ],
)
def test_each_doubt_gives_its_own_warning_alone(changes, message):
    (warning,) = check_landscape(small_range(**changes)).warnings
    assert message in warning


def test_parks_that_cannot_be_joined_are_named_for_the_range():
    landscape = small_range(patches={"lock": ["protected", "open", "protected", "protected"]})
    assert "as protected cannot be joined: (A), (C, D)" in check_landscape(landscape).warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_missed_levels_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    area, levels = rng.uniform(60, 400, 4), [0.1, 0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9]
    tolerance, at_least = rng.choice([0, 0.02, 0.06]), bool(seed % 2)
    shares = [area @ (1, *bits) / area.sum() for bits in itertools.product((0, 1), repeat=3)]
    below = 0 if at_least else tolerance
    missed = [c for c in levels if not any(c - below <= share <= c + tolerance for share in shares)]
    settings = {"levels": levels, "tolerance": tolerance, "at_least": at_least}
    (warning,) = check_landscape(small_range(settings, patches={"area_ha": area, "anchor": [1, 0, 0, 0]})).warnings
    assert warning.split(":")[0].split(" ", 6)[6] == listing(missed)


@pytest.mark.parametrize("name", ["tiny-1", "tiny-2", "tiny-3"])
def test_sound_landscapes_give_no_warning(name):
    assert check_landscape(read_landscape(Path(__file__).parents[1] / "data" / name)).warnings == []


def test_settings_that_explode_are_refused():
    with pytest.raises(InputError, match="the limit is"):
        check_landscape(small_range({"periods": 100, "period_years": 1}))


def test_the_command_checks_the_example_by_default():
    result = CliRunner().invoke(main, ["check"])
    assert (result.exit_code, result.stderr) == (0, "")
    assert "350 patches" in result.stdout and "synthetic" in result.stdout


def test_the_command_warns_on_stderr_and_fails_only_on_bad_input(tmp_path):
    write_landscape(small_range(edges=BROKEN), tmp_path)
    result = CliRunner().invoke(main, ["check", str(tmp_path)])
    assert result.exit_code == 0
    assert result.stderr.startswith("Warning: The range is in 2 separate pieces")
    assert "1 warning." in result.stdout and "separate" not in result.stdout
    (tmp_path / "sites.csv").unlink()
    result = CliRunner().invoke(main, ["check", str(tmp_path)])
    assert (result.exit_code, result.stdout) == (2, "")
    assert "sites.csv" in result.stderr
