"""A step that the clock cuts short is taken up again, or else the result is not called optimal.

Time stands still in these tests, except where a step is made to overrun. On the ring, every run of four patches earns
the same. The run with most habitat is P4 to P7, with 36.
"""

import dataclasses
import time

import pytest
from locations import DATA

import caribou_game as cg
from caribou_game.solving.backend.clock import interrupt_clocks
from caribou_game.solving.followers import best_response, revenue_slack
from caribou_game.solving.game import induction
from caribou_game.solving.leader.choosing import Leader

LIMIT = 1000
BEST = ["P4", "P5", "P6", "P7"]


@pytest.fixture
def ring():
    return cg.read_landscape(DATA / "cases" / "ring-of-ties").with_settings(levels=[0.3, 0.4, 0.5])


@pytest.fixture
def overrun(monkeypatch):
    """Make the first ``times`` calls of a step start just after the deadline that ``clock_of`` finds for them."""
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])

    def patch(owner, name, clock_of, times):
        step, left = getattr(owner, name), [times]

        def late(*arguments):
            if left[0] and (clock := clock_of(*arguments)) is not None:
                left[0] -= 1
                now[0] = max(now[0], clock.deadline + 0.001)
            return step(*arguments)

        monkeypatch.setattr(owner, name, late)

    return patch


def at_the_target(follower, *_):
    return follower.soft_clock if follower.level == 0.4 else None


def solve(landscape, **options):
    return cg.solve(landscape, 2, 0.4, **{"time_limit": LIMIT, "jobs": 1, "cache": False} | options)


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct"])
def test_a_tie_break_that_overruns_its_share_is_taken_up_again(ring, overrun, method):
    overrun(best_response, "break_tie", at_the_target, times=1)
    result = solve(ring, method=method)
    assert (result.status, result.protected, result.habitat) == ("optimal", BEST, 36)


def test_a_tie_break_that_never_ends_is_not_optimal(ring, overrun):
    overrun(best_response, "break_tie", at_the_target, times=99)
    result = solve(ring)
    assert result.status == "feasible"
    assert any("were cut short" in warning and "at 0.4" in warning for warning in result.warnings)
    assert cg.verify(ring, result) == []


def test_the_cache_holds_no_follower_whose_tie_break_was_interrupted(ring, monkeypatch, tmp_path):
    break_tie = best_response.break_tie

    def interrupted(follower, result):
        if follower.level == 0.5:  # the last one
            interrupt_clocks()
        return break_tie(follower, result)

    with monkeypatch.context() as patch:
        patch.setattr(best_response, "break_tie", interrupted)
        assert solve(ring, time_limit=None, cache=tmp_path).status == "feasible"
    cached = len(list(tmp_path.glob("*.json")))
    assert solve(ring, time_limit=None, cache=tmp_path).status == "optimal"
    assert len(list(tmp_path.glob("*.json"))) == cached + 1


@pytest.mark.parametrize("stored_status", ["feasible", "optimal"])
def test_a_stored_follower_that_was_cut_short_is_finished(ring, monkeypatch, stored_status):
    with monkeypatch.context() as patch:
        patch.setattr(best_response, "break_tie", lambda follower, result: (result, True))
        grid = cg.solve_followers(ring, jobs=1, cache=False)
    assert {response.status for response in grid} == {"feasible"}
    assert next(response.habitat for response in grid if response.level == 0.4) < 36
    grid = dataclasses.replace(grid, responses=[dataclasses.replace(r, status=stored_status) for r in grid])
    result = solve(ring, time_limit=None, grid=grid)
    assert (result.status, result.protected) == ("optimal", BEST)


@pytest.mark.parametrize(("times", "status"), [(1, "optimal"), (99, "feasible")])
def test_the_extremes_of_habitat_are_finished_or_not_optimal(ring, overrun, times, status):
    ring = ring.with_settings(revenue_slack=0.01)
    unhurried = solve(ring, time_limit=None, method="direct").fmus["worst_habitat"][0]
    overrun(revenue_slack, "_solve_within_slack", at_the_target, times)
    result = solve(ring, method="direct")
    assert result.status == status
    assert (result.fmus["worst_habitat"][0] == unhurried) == (status == "optimal")
    assert any("best and worst habitat" in warning for warning in result.warnings) == (status == "feasible")


def test_the_leaders_tie_break_is_part_of_the_proof(ring, overrun):
    overrun(Leader, "fairest", lambda leader, pick, slack, clock: clock, times=1)
    result = solve(ring)
    assert result.status == "feasible"
    assert any("the fairest" in warning for warning in result.warnings)


def test_a_refinement_around_unfinished_centres_is_not_optimal(ring, overrun):
    overrun(induction, "finer_levels", lambda *arguments: arguments[-1], times=1)
    result = solve(ring.with_settings(refine=1))
    assert result.status == "feasible"
    assert "The leader's choice of levels was cut short." in result.warnings
