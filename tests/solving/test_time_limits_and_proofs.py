"""A time limit never weakens a proof, is used in full, and leaves no step recorded as done that it cut short."""

import dataclasses
import time

import numpy as np
import pytest
from footprint_enumeration import binding_case, buffered_range
from locations import DATA

import caribou_game as cg
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import UNLIMITED
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import THOROUGH
from caribou_game.solving.patterns.enumeration import Enumerator
from caribou_game.solving.patterns.parts.case_search import CaseSearch
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.regulator import Regulator
from caribou_game.solving.undisturbed.portfolio import LimitedPortfolio


def test_an_exact_enumeration_makes_every_attempt_under_a_time_limit_too(monkeypatch):
    attempts, evaluate = [], Enumerator._evaluate
    monkeypatch.setattr(Enumerator, "_evaluate", lambda *given: attempts.append(given[2]) or evaluate(*given))
    landscape = cg.read_landscape(DATA / "tiny-2").with_settings(no_withholding=True, loss_tolerance=0.2)
    assert cg.solve(landscape, 5, 0.5, gap=0, time_limit=600).status == "optimal"
    assert min(attempts) > THOROUGH


def test_a_harvest_under_a_companys_rule_that_the_clock_cut_short_is_searched_again():
    landscape, _ = binding_case(1, 7, ["company"])
    for fmu in landscape.fmus:
        prescriptions = prescriptions_of(landscape, fmu)
        nothing = np.zeros(len(prescriptions.unit.patches), dtype=bool)
        hurried, fresh = (LimitedPortfolio(Options(gap=0)).subproblem(prescriptions) for _ in range(2))
        hurried.harvest(nothing, Clock(0), 0.0, THOROUGH)
        later, best = (each.harvest(nothing, Clock(), 0.0, THOROUGH) for each in (hurried, fresh))
        assert (later.revenue, later.bound) == pytest.approx((best.revenue, best.bound))


def test_a_plan_that_keeps_the_range_rule_comes_with_the_gaps_of_its_own_harvests(monkeypatch):
    free = cg.solve(buffered_range(1), 1, 0.25, gap=0)
    landscape = buffered_range(1, min_undisturbed=free.condition["undisturbed"].min() + 0.001)
    complete, completed = Regulator.complete, []

    def numbered(regulator, found, clock):
        # Completing a plan again could pair its harvests with the gaps of better ones.
        assert not any(found.incumbent is plan for plan in completed)
        answer = complete(regulator, found, clock)
        completed.append(answer.found.incumbent)
        return dataclasses.replace(answer, warnings=[str(len(completed) - 1)])

    monkeypatch.setattr(Regulator, "complete", numbered)
    result = cg.solve(landscape, 1, 0.25, gap=0)
    (number,) = filter(str.isdigit, result.warnings)
    assert len(completed) > 1 and (completed[int(number)].protected == result.patches["protected"]).all()


def test_the_hardest_case_of_a_range_in_parts_gets_the_time_that_the_others_leave(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr("caribou_game.solving.backend.clock.time.time", lambda: now[0])
    monkeypatch.setattr(CaseSearch, "_quick_bound", lambda self, case, clock: 3.0 if case == "hard" else 2.0)
    monkeypatch.setattr(CaseSearch, "_model_of", lambda self, case, pieces: case)

    def search(known, effort, case, clock):
        if effort.stops_at_first_plan or (case == "hard" and clock.left < 40):
            now[0] += 0 if effort.stops_at_first_plan else clock.left + 1e-3
            return known
        return dataclasses.replace(known, bound=1.0)

    known = SearchResult(Plan(np.zeros(1, dtype=bool), 1.0, 0))
    by_cases = CaseSearch(None, [], None, search, gap=0.01)
    assert by_cases._search_all(["hard", "easy", "easy"], 0, known, Clock(100), UNLIMITED).bound == 1.0
