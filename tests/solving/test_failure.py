"""No plan: the cause is named, and what is said to be attainable is."""

import re
import signal

import pytest
from enumeration import Enumeration, random_landscape, subsets

import caribou_game as cg


def refusal(landscape, problem, target):
    with pytest.raises(cg.Infeasible) as caught:
        cg.solve(landscape, problem, target, gap=0)
    return str(caught.value)


def test_a_percentage_gets_its_fraction(tiny):
    with pytest.raises(cg.InputError, match="Use 0.65"):
        cg.solve(tiny, 1, 65)


@pytest.mark.parametrize(
    "bad", [{"gap": -1}, {"jobs": 0}, {"method": "fast"}, {"time_limit": float("nan")}, {"gaps": 0.1}]
)
def test_bad_options_are_refused(tiny, bad):
    with pytest.raises(cg.InputError, match=next(iter(bad))):
        cg.solve(tiny, 1, 0.5, **bad)


@pytest.mark.parametrize("problem", [1, 5, 7])
def test_too_high_a_target_names_the_highest_share(tiny, problem):
    patches = tiny.patches
    most = patches.query("not road_entry")["area_ha"].sum() / patches["area_ha"].sum()
    assert f"at most {most:.4f}" in refusal(tiny, problem, 0.99)


@pytest.mark.parametrize("problem", [3, 4])
def test_an_equal_share_that_an_fmu_cannot_meet_names_it(tiny, problem):
    assert "west" in refusal(tiny, problem, 0.99)


def test_a_band_between_whole_patches_names_the_nearest_shares():
    landscape = random_landscape(0, tolerance=0.0001)
    truth = Enumeration(landscape)
    free = list(landscape.patches.query("not road_entry")["patch"])
    shares = [truth.total(pattern, "area_ha") / landscape.area.sum() for pattern in subsets(free)]
    below, above = max(s for s in shares if s < 0.05), min(s for s in shares if s > 0.05)
    assert f"{below:.4f} and {above:.4f}" in refusal(landscape, 1, 0.05)


def test_problem_6_names_the_smallest_loss_tolerance_that_works():
    landscape = random_landscape(1, loss_tolerance=0.01)
    smallest = float(re.search(r"works is (\d\.\d+)", refusal(landscape, 6, 0.5))[1])
    assert cg.solve(landscape.with_settings(loss_tolerance=smallest), 6, 0.5, gap=0).status == "optimal"
    assert Enumeration(landscape.with_settings(loss_tolerance=smallest - 2e-4)).solve(6, 0.5) is None


@pytest.mark.parametrize("problem", [1, 2, 7])
def test_an_ending_age_out_of_reach(tiny, problem):
    assert "min_ending_age cannot be 200" in refusal(tiny.with_settings(min_ending_age=200), problem, 0.5)


def test_optional_rules_take_the_blame():
    landscape = random_landscape(2)
    assert "is sustainable" in refusal(landscape.with_settings(min_supply=1e6), 1, 0.5)
    assert "too short" in refusal(landscape.with_settings(max_boundary=0.5), 2, 0.5)
    said = refusal(landscape.with_settings(species={"moose": {"minimum": 99}}), 1, 0.5)
    attainable = float(re.search(r"([\d.]+) is attainable", said)[1])
    assert (
        cg.solve(landscape.with_settings(species={"moose": {"minimum": attainable - 1e-4}}), 1, 0.5).species["moose"]
        > 0
    )


def test_extra_pieces_come_with_their_place_and_cause():
    result = cg.solve(random_landscape(1, "split range"), 3, 0.5, gap=0)
    assert result.extra_pieces == result.fewest_pieces == 1
    assert re.search(r"in 2 pieces.* in (west|east).*2 separate parts", result.warnings[0])


@pytest.mark.parametrize("method", ["auto", "direct", "paper"])
@pytest.mark.parametrize("problem", [1, 2])
def test_no_time_is_not_infeasibility(medium, problem, method):
    with pytest.raises(cg.OutOfTime):
        cg.solve(medium, problem, 0.5, time_limit=0, method=method, jobs=1)


def interrupt_after(followers):
    def progress(step, done, total):
        if done == followers and total > 2:
            signal.raise_signal(signal.SIGINT)

    return progress


def test_ctrl_c_before_any_plan(medium):
    with pytest.raises(cg.Interrupted):
        cg.solve(medium, 2, 0.5, jobs=1, progress=interrupt_after(1))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_keeps_a_plan_and_claims_no_bound_of_the_part_solved(medium):
    part = cg.solve(medium, 2, 0.5, jobs=1, progress=interrupt_after(4))
    whole = cg.solve(medium, 2, 0.5, jobs=1)
    assert part.status == "feasible" and "interrupted" in part.warnings[-1]
    assert cg.verify(medium, part) == []
    assert part.objective <= whole.objective <= part.bound


def test_settings_that_explode_are_refused(medium):
    with pytest.raises(cg.InputError, match="limit"):
        cg.solve(medium.with_settings(periods=100, period_years=1), 2, 0.5)
