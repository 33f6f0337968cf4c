"""What a running solve says of its best plan is true of the whole problem, and saying it changes nothing."""

import math
import threading

import pytest
from footprint_enumeration import binding_case
from restoration_cases import overlapping_strip

import caribou_game as cg
from caribou_game.solving.backend import sizes
from caribou_game.solving.backend.compile_notice import NOTICE
from caribou_game.solving.backend.watcher import Watcher


class Recorder(Watcher):
    def __init__(self):
        self.step, self.shown = "", []

    def __call__(self, step, done, total):
        self.step = self.step if step == NOTICE else step

    def show_stage(self, stage):
        pass

    def show_best(self, best):
        self.shown.append((self.step, best))

    def during(self, step):
        return [best for each, best in self.shown if each.startswith(step)]


def check(landscape, problem, target, **options):
    """Hold all that a solve shows against the optimum, and return what it showed before it had its answer."""
    optimum = cg.solve(landscape, problem, target, gap=0)
    assert optimum.status == "optimal"
    recorder = Recorder()
    watched = cg.solve(landscape, problem, target, progress=recorder, **options)
    unwatched = cg.solve(landscape, problem, target, **options)
    assert (watched.protected, watched.bound) == (unwatched.protected, unwatched.bound)
    assert watched.schedule.equals(unwatched.schedule)
    for _, best in recorder.shown:
        if not best.extra_pieces:
            assert best.value <= optimum.objective * (1 + 1e-6)
            assert best.gap == math.inf or best.value + best.gap * abs(best.value) >= optimum.objective * (1 - 1e-6)
    last = recorder.shown[-1][1]
    assert (last.value, last.gap) == pytest.approx((watched.objective, watched.gap))
    return recorder.during("Solving")


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct", "paper"])
@pytest.mark.parametrize("problem", [1, 7])
def test_each_method_shows_true_plans_and_gaps_on_its_way(tiny, problem, method):
    assert len(check(tiny, problem, 0.35, method=method)) > 1


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_plan_that_breaks_min_undisturbed_is_not_shown(method):
    assert check(binding_case(0, 7, ["range"])[0], 7, 0.25, method=method)


def test_a_pattern_is_not_shown_until_the_companies_harvests_are_known_to_keep_min_undisturbed():
    recorder = Recorder()
    result = cg.solve(binding_case(0, 1, ["range"])[0], 1, 0.25, progress=recorder)
    assert {best.value for _, best in recorder.shown} == {result.habitat}


@pytest.mark.parametrize("problem", [1, 7])
def test_the_bound_of_one_case_of_a_range_in_parts_is_not_shown(problem, monkeypatch):
    whole = cg.synthetic_landscape(16, 2, sites_per_patch=1, settings=cg.Settings(split_sites=True, tolerance=0.1))
    fmu, edges = whole.patches.set_index("patch")["fmu"], whole.edges
    in_parts = whole.replace(edges=edges[edges["patch_a"].map(fmu) == edges["patch_b"].map(fmu)])
    monkeypatch.setattr(sizes, "SMALL", sizes.Size(0, 0))
    assert check(in_parts, problem, 0.4, method="decomposed", gap=0)


def test_a_game_shows_neither_a_followers_plan_nor_the_leaders_gap(tiny):
    recorder = Recorder()
    result = cg.solve(tiny, 2, 0.35, jobs=1, progress=recorder)
    assert {(best.value, best.gap) for _, best in recorder.shown} == {(result.habitat, math.inf)}


def test_the_search_for_alternatives_shows_no_gap_of_its_restrictions(tiny):
    recorder = Recorder()
    cg.compare(tiny, 0.35, problems=[1], alternatives=2, frontier_points=0, progress=recorder)
    assert recorder.shown and len(recorder.during("Solving problem 1")) == len(recorder.shown)


@pytest.mark.parametrize("question", [{"budget": 600}, {"min_undisturbed": 0.85}])
def test_a_restoration_shows_the_answer_to_its_own_question(tmp_path, question):
    recorder = Recorder()
    restoration = cg.restore(overlapping_strip(tmp_path), **question, delay=0, progress=recorder)
    last = recorder.shown[-1][1]
    assert (last.value, last.gap) == pytest.approx((restoration.objective, restoration.gap))


def test_a_plain_function_gets_three_arguments_in_the_callers_thread(tiny):
    threads = set()
    cg.solve(tiny, 7, 0.35, method="direct", progress=lambda step, done, total: threads.add(threading.current_thread()))
    assert threads == {threading.current_thread()}
