"""``min_undisturbed`` as an allowance of disturbance for the harvest, and the search that keeps within it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, Infeasible, InputError
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.limits import ruled_periods
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Choice, prescriptions_of
from caribou_game.results.condition.wording import ROUNDING, percent, stays_from
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.plan import Plan, SearchResult


class Rule:
    """The rule on one landscape. Figures by period cover only the periods in which it holds."""

    def __init__(self, landscape: Landscape) -> None:
        settings = landscape.settings
        assert settings.min_undisturbed is not None
        self.landscape, self.least, self.ruled = landscape, settings.min_undisturbed, ruled_periods(landscape)
        if not self.ruled.any():
            problem = f"undisturbed_from is {settings.undisturbed_from:g}, which is after the last period"
            remedy = f"Count years from the start of the plan, from 0 to {landscape.years[-1]:g}"
            raise InputError(Fault("settings", problem, remedy))
        self.measure = disturbance_of(landscape)
        self.without_harvest = self.measure.without_harvest.undisturbed
        #: By period, the share of the range that the harvest may disturb.
        self.allowance = self.without_harvest[self.ruled] - self.least
        #: What the latest plan to break the rule added.
        self.last_failure = self.allowance

    def __str__(self) -> str:
        since = self.landscape.years[self.ruled][0]
        return f"{100 * self.least:g}% of the range undisturbed {f'from year {since:g}' if since else 'throughout'}"

    def check_reachable(self) -> None:
        """Refuse a share that the range misses even with no harvest."""
        if self.allows(np.zeros(len(self.allowance))):
            return
        years, share = self.landscape.years, self.without_harvest
        lowest = np.where(self.ruled, share, np.inf).argmin()
        opening = (
            f"No plan keeps {self}: even with no harvest it is {percent(share[lowest])} in year {years[lowest]:g}."
            " That is the most that min_undisturbed can be over those years."
        )
        most = f"The most that can be kept is {percent(share[-1])}, from year {stays_from(years, share, share[-1]):g}."
        if (since := stays_from(years, share, self.least)) is not None:
            most = f"{100 * self.least:g}% is first possible from year {since:g} (undisturbed_from). {most}"
        raise Infeasible(f"{opening} {most}")

    def cut_by(self, choices: Mapping[str, Choice]) -> np.ndarray:
        """By site and period (all of them), the share that the choices of some FMUs have recently cut."""
        schedules = [prescriptions_of(self.landscape, fmu).schedule(choice) for fmu, choice in choices.items()]
        return self.measure.recently_cut(pd.concat(schedules))

    def added(self, cut: np.ndarray) -> np.ndarray:
        """By period, the share of the range that those cuts disturb and that would else be undisturbed."""
        return (self.without_harvest - self.measure.shares_with(cut).undisturbed)[self.ruled]

    def allows(self, added: np.ndarray) -> bool:
        """Whether so much added disturbance keeps the rule. It is a little stricter than the verifier."""
        if (added <= self.allowance + ROUNDING / 2).all():
            return True
        self.last_failure = added
        return False

    def admits(self, plan: Plan) -> bool:
        """Whether a plan with a choice for every FMU keeps the rule."""
        return self.allows(self.added(self.cut_by(plan.choices)))

    def fitting(self, added: np.ndarray) -> float:
        """The largest multiple of ``added`` that fits the allowance in every period."""
        return float((self.allowance.clip(0) / np.maximum(added, ROUNDING))[added > ROUNDING].min(initial=math.inf))


def meets_threshold(landscape: Landscape, answer: Answer) -> bool:
    """Whether an answer's plan keeps ``min_undisturbed``, if that is set."""
    plan = answer.found.incumbent
    return landscape.settings.min_undisturbed is None or (plan is not None and Rule(landscape).admits(plan))


class Problem(Protocol):
    """A problem as :func:`search` sees it."""

    #: How many plans may be excluded one after another.
    rounds: int

    def relaxed(self) -> SearchResult:
        """Solve it under rows that every plan which keeps the rule obeys."""

    def exclude(self, plan: Plan) -> bool:
        """If the latest relaxed plan breaks the rule, add rows against it and return True."""

    def restricted(self, broken: Plan) -> Plan | None:
        """A plan that keeps the rule, found by any means. It proves nothing."""

    def ceiling(self) -> float:
        """A bound on all plans, however many pieces they have."""


def search(problem: Problem, found: SearchResult, gap: float, clock: Clock) -> SearchResult:
    """The best plan that keeps the rule, from what ``found`` holds of the relaxed problem. Bounds are relaxed ones."""
    if found.incumbent is None or not problem.exclude(found.incumbent):
        return found
    best, proofs = problem.restricted(found.incumbent), [found]

    def known() -> SearchResult:
        if best is None:
            return SearchResult(method=found.method)
        # A bound holds for the plans that have no more pieces than the one that it came with.
        bounds = [p.bound for p in proofs if p.incumbent is not None and p.incumbent.extra_pieces >= best.extra_pieces]
        fewest = min(max(proof.fewest_pieces for proof in proofs), best.extra_pieces)
        return SearchResult(best, max(min(bounds) if bounds else problem.ceiling(), best.value), fewest, found.method)

    for _ in range(problem.rounds):
        if clock.expired or known().is_proved(gap):
            break
        latest = problem.relaxed()
        if latest.incumbent is None:
            return latest if best is None else known()
        proofs.append(latest)
        if not problem.exclude(latest.incumbent):
            best = best if best is not None and best.beats(latest.incumbent) else latest.incumbent
            break
    return known()
