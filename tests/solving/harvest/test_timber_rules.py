"""Each timber rule changes a plan to a value known by hand, from enumeration or from ws3, under every method."""

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration, answer, random_landscape, same, with_timber_rules
from locations import DATA
from small_range import small_range

import caribou_game as cg

METHODS = ("decomposed", "direct", "paper")
CURVES = pd.DataFrame({"curve": ["jack_pine", "jack_pine", "planted"], "age": [50, 150, 50], "volume": [100, 200, 400]})


def one_open_site(settings=None, operability=None, sites=None, patches=None):
    """Only site a can be cut: 50 ha at 1 a cubic metre, with 150 m3/ha in year 0, 200 in year 50, 100 on regrowth."""
    plain = {"periods": 2, "period_years": 50, "min_harvest_age": 50, "min_ending_age": 0, "flow_tolerance": 1}
    landscape = small_range(
        plain | (settings or {}),
        sites={"area_ha": [50, 0, 0, 0], "net_price": 1, "regen_cost": 0} | (sites or {}),
        patches=patches or {},
        yields=CURVES,
    )
    ages = operability and pd.DataFrame([operability], columns=["curve", "min_age", "max_age"])
    return landscape.replace(operability=ages)


@pytest.mark.parametrize(
    ("rule", "per_hectare"),
    [
        ({}, 150 + 100),
        ({"sites": {"regen_curve": "planted"}}, 150 + 400),
        ({"operability": ("jack_pine", 120, np.inf)}, 200),
        ({"operability": ("jack_pine", 60, 120)}, 150),
        ({"operability": ("planted", 60, np.inf), "sites": {"regen_curve": "planted"}}, 200),
        ({"patches": {"harvest_periods": ["1", "", "", ""]}}, 150),
        ({"patches": {"harvest_periods": ["2", "", "", ""]}}, 200),
        ({"settings": {"non_declining": True}}, 200),
        ({"settings": {"flow_tolerance": 0}}, 0),
        # A share s is cut twice and the rest once, late: 150 s = 100 s + 200 (1 - s), so s = 0.8.
        ({"settings": {"flow_tolerance": 0, "split_sites": True}}, 2 * 150 * 0.8),
        ({"settings": {"fmu": {"west": {"non_declining": True, "split_sites": True}}}}, 2 * 150 * 0.8),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_a_rule_changes_the_harvest_of_one_site(rule, per_hectare, method):
    assert same(answer(one_open_site(**rule), 7, 0.25, method=method), (0, 50 * per_hectare))


def test_a_split_site_shows_its_parts_in_the_schedule():
    schedule = cg.solve(one_open_site({"flow_tolerance": 0, "split_sites": True}), 7, 0.25, gap=0).schedule
    assert schedule.sort_values(["share", "period"])[["period", "share", "volume"]].to_numpy() == pytest.approx(
        np.array([[2, 0.2, 2000], [1, 0.8, 6000], [2, 0.8, 4000]])
    )
    assert sorted(schedule.groupby("part").size()) == [1, 2]


@pytest.mark.parametrize("method", METHODS)
def test_a_non_declining_yield_rises_where_the_free_one_falls(method):
    landscape = cg.read_landscape(DATA / "cases" / "non-declining-yield")
    for settings, volumes in (({"flow_tolerance": 1}, [40_000, 25_000]), ({"non_declining": True}, [30_000, 35_000])):
        schedule = cg.solve(landscape.with_settings(**settings), 7, 0.5, method=method).schedule
        assert schedule.groupby("period")["volume"].sum().tolist() == pytest.approx(volumes)


@pytest.mark.parametrize("seed", range(7))
def test_the_rules_in_combination_match_enumeration(seed):
    problem, method = seed % 7 + 1, ("auto", *METHODS)[seed % 4]
    own = {"split_sites": seed % 3 == 0, "non_declining": seed % 5 < 2}
    landscape = random_landscape(
        seed,
        periods=3,
        split_sites=seed % 2 == 0,
        non_declining=seed % 4 == 1,
        discount_rate=0.02 * (seed % 3),
        min_supply=2000 * (seed % 5 == 4),
        fmu={"east": own},
    )
    landscape = with_timber_rules(landscape, seed)
    free = np.flatnonzero(~(landscape.patches["road_entry"] | landscape.patches["anchor"]))
    landscape = landscape.replace(
        patches=landscape.patches.assign(lock=np.where(np.arange(8) == free[0], ["open", "protected"][seed % 2], ""))
    )
    assert same(answer(landscape, problem, 0.5, method=method, jobs=1), Enumeration(landscape).solve(problem, 0.5))


@pytest.mark.parametrize(
    ("flow_tolerance", "transitions", "volume"),
    [(1, True, 259_002.8), (1, False, 285_814.5), (0.02, True, 226_899.3), (0.02, False, 230_724.7)],
)
def test_split_strata_yield_what_ws3_does(outside_data, flow_tolerance, transitions, volume):
    landscape = cg.read_landscape(outside_data / "bc-strata")
    if not transitions:
        landscape = landscape.replace(sites=landscape.sites.drop(columns="regen_curve"))
    landscape = landscape.with_settings(split_sites=True, flow_tolerance=flow_tolerance)
    assert cg.solve(landscape, 7, 0).revenue == pytest.approx(volume, abs=0.1)
