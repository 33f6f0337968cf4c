"""A level such as 2/3 is met by whole patches that make exactly that share."""

import pandas as pd
import pytest

import caribou_game as cg
from caribou_game.landscape.settings import DEFAULT_LEVELS, exact_level

RULES = [{"tolerance": 0}, {"tolerance": 0, "at_least": True}, {"tolerance": 0, "quota": "habitat"}]


def row_of_patches(count, **settings):
    """Equal patches in a row, each with a habitat of 1, and with a road at one end."""
    names = [f"P{k}" for k in range(count)]
    patches = {"patch": names, "fmu": "a", "area_ha": 100.0, "habitat": 1.0, "road_entry": [1] + [0] * (count - 1)}
    stand = {"area_ha": 100.0, "age": 100, "cover": "jack_pine", "curve": "pine", "net_price": 20.0, "regen_cost": 0.0}
    return cg.Landscape(
        patches=pd.DataFrame(patches),
        edges=pd.DataFrame({"patch_a": names[:-1], "patch_b": names[1:]}),
        sites=pd.DataFrame({"site": names, "patch": names, **stand}),
        yields=pd.DataFrame({"curve": ["pine"], "age": [100], "volume": [150.0]}),
    ).with_settings(periods=2, min_ending_age=0, flow_tolerance=1, **settings)


def test_only_noise_is_taken_from_a_level():
    assert [exact_level(0.05 * step) for step in range(1, 19)] == list(DEFAULT_LEVELS)
    assert exact_level(1 - 2 / 3) == 1 / 3
    assert exact_level(0.666666667) == 0.666666667
    assert exact_level(0.5**0.5) == 0.5**0.5


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct", "paper"])
@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize(("protected", "count"), [(1, 3), (2, 3), (3, 7)])
@pytest.mark.slow
def test_a_fraction_is_met_exactly(protected, count, rules, method):
    level = protected / count
    land = row_of_patches(count, levels=[level], **rules)
    for problem in (2, 4):
        result = cg.solve(land, problem, level, method=method, cache=False)
        assert (result.status, result.habitat) == ("optimal", protected)


@pytest.mark.parametrize("rules", RULES)
def test_a_fraction_may_be_assigned_refined_to_and_stored(rules, tmp_path):
    assigned = cg.solve(row_of_patches(7, levels=[0.5], **rules), 2, 3 / 7, assign={"a": 3 / 7}, cache=False)
    assert assigned.habitat == 3
    land = row_of_patches(7, levels=[2 / 7, 4 / 7], refine=2, **rules)
    refined = cg.solve(land, 2, 3 / 7, cache=False)
    assert refined.habitat == 3
    assert refined.menu["level"].round(9).is_unique
    cg.write_landscape(land, tmp_path / "land")
    refined.save(tmp_path / "result")
    stored = cg.read_landscape(tmp_path / "land")
    assert stored.settings.levels == (2 / 7, 4 / 7)
    assert cg.verify(stored, cg.load_result(tmp_path / "result")) == []


def test_a_level_that_is_missed_by_a_hair_does_not_blame_the_harvest():
    with pytest.raises(cg.Infeasible, match=r"whole patches cannot make a share from 0\.666666667"):
        cg.solve(row_of_patches(3, at_least=True), 4, 0.666666667, cache=False)
