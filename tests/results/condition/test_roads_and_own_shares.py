"""The shares with roads closed and kept, and each FMU's own share: their values, and the verifier's checks of them."""

import dataclasses
from math import pi
from types import SimpleNamespace

import numpy as np
import pytest
from gridded_range import cuts, gridded_range, with_shapes

import caribou_game as cg
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.results.condition import assess
from caribou_game.results.condition.shares import lowest_own_shares, lowest_shares, own_shares
from caribou_game.results.verifier.faults import verify_response

#: The share of the range of 100 km2 that a square km disturbs with 500 m around it.
ONE = (3 + pi / 4) / 100
FREE = {"periods": 2, "period_years": 40, "flow_tolerance": 1, "min_ending_age": 0}


@pytest.fixture(scope="module")
def solved():
    landscape = gridded_range(4, settings=FREE)
    return landscape, cg.solve(landscape, 1, 0.5, cache=False)


@pytest.mark.parametrize("keep_roads", [False, True])
def test_both_shares_are_given_and_keep_roads_selects_one(keep_roads):
    landscape = gridded_range(settings={"keep_roads": keep_roads}, age={"7,7": 30}, origin="cut")
    table = assess(landscape, cuts(("2,2", 2))).table
    closed, kept = table["undisturbed_roads_closed"], table["undisturbed_roads_kept"]
    assert closed.tolist() == pytest.approx([1 - ONE] * 5 + [1] * 5, abs=1e-4)
    assert kept.tolist() == pytest.approx([1 - ONE] * 10, abs=1e-4)
    assert table["undisturbed"].equals(kept if keep_roads else closed)


def test_a_company_answers_for_its_own_buffers_wherever_they_fall():
    landscape = gridded_range(settings={"undisturbed_from": 40}, age={"7,7": 0}, origin="fire")
    shares = own_shares(landscape, cuts(("4,4", 1), ("5,4", 3)))
    assert shares["west"][[0, 2, 4]] == pytest.approx([1 - 2 * ONE, 1 - 2 * ONE, 1], abs=2e-4)
    assert shares["east"][[0, 2, 4]] == pytest.approx([0.98, 0.98 - 2 * ONE, 1 - 2 * ONE], abs=2e-4)
    assert lowest_own_shares(landscape, shares).to_dict() == pytest.approx({"west": 1, "east": 1 - 2 * ONE}, abs=2e-4)


@pytest.mark.parametrize("shapes", [False, True])
def test_the_quick_total_is_the_full_one_whatever_was_measured_before(shapes):
    def measure():
        landscape = gridded_range(age={"3,3": 0, "6,6": 10}, origin={"6,6": "cut"}, fire_rate=0.003)
        return disturbance_of(with_shapes(landscape) if shapes else landscape)

    random, used = np.random.default_rng(0), measure()
    for _ in range(3):
        cut = random.choice([0, 0.4, 1], (100, 10), p=[0.9, 0.03, 0.07])
        assert used.undisturbed_with(cut) == pytest.approx(measure().shares_with(cut).undisturbed, abs=1e-12)


def test_the_verifier_checks_the_new_columns_and_the_rule_for_a_company(solved):
    landscape, result = solved
    assert cg.verify(landscape, result) == []
    for changes, fault in (
        ({"condition": result.condition.assign(undisturbed_roads_kept=0.9)}, "wrong 'undisturbed_roads_kept'"),
        ({"condition": result.condition.assign(undisturbed_roads_closed=0.9)}, "wrong 'undisturbed_roads_closed'"),
        ({"fmus": result.fmus.assign(lowest_undisturbed=0.9)}, "wrong lowest_undisturbed"),
        ({"settings": result.settings.replace(min_fmu_undisturbed=0.9)}, "below its min_fmu_undisturbed of 90%"),
    ):
        assert fault in " ".join(cg.verify(landscape, dataclasses.replace(result, **changes)))


def test_a_result_without_the_new_columns_verifies_and_was_measured_with_roads_closed(solved):
    landscape, result = solved
    condition = result.condition.drop(columns=["undisturbed_roads_closed", "undisturbed_roads_kept"])
    old = dataclasses.replace(result, condition=condition, fmus=result.fmus.drop(columns="lowest_undisturbed"))
    assert cg.verify(landscape, old) == []
    lowest = condition["undisturbed"].min()
    assert lowest_shares(condition) == {"lowest_undisturbed": lowest, "lowest_undisturbed_roads_closed": lowest}


@pytest.mark.parametrize(
    ("least", "baseline", "is_broken"), [(0.93, False, True), (0.92, False, False), (0.93, True, False)]
)
def test_a_response_is_held_to_the_rule_with_its_buffer_on_the_neighbour(least, baseline, is_broken):
    unit = gridded_range(settings=FREE | {"min_fmu_undisturbed": least}).part("west")
    figures = dict.fromkeys(("level", "revenue", "habitat", "protected_share", "extra_pieces"), 0)
    response = SimpleNamespace(fmu="west", protected=[], **figures)
    found = verify_response(unit, response, cuts(("4,4", 1)), baseline=baseline)
    assert any("west keeps 92.4% undisturbed" in fault for fault in found) == is_broken


@pytest.mark.parametrize("rule", ["min_undisturbed", "min_fmu_undisturbed"])
def test_a_harvest_that_a_rule_holds_down_is_not_blamed_on_whole_sites(rule):
    result = cg.solve(gridded_range(4, settings=FREE | {rule: 0.99}), 7, 0.5, cache=False)
    assert any(f"cuts nothing, as {rule} holds its harvest down" in warning for warning in result.warnings)
    assert not any("whole sites" in warning for warning in result.warnings)
