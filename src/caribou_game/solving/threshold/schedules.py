"""The rule where the regulator picks the harvests too, and so may hold them back: problems 5, 7 and the frontier."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.model.base import Model, dot, goal_range
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.portfolio import SMALL, Portfolio
from caribou_game.solving.patterns.single_mip import solve_single
from caribou_game.solving.regulator import Regulator
from caribou_game.solving.threshold.rule import Rule

#: Rounds of rows on single sites, and the seconds that they may take in all where there is no time limit.
ROUNDS, PATIENCE = 300, 45.0
#: A round measures the range once for each site, which with buffers is worth while up to this many.
FEW_SITES = 100
#: Attempts at the right share of patches to close. They end once the allowance is used to within this share.
ATTEMPTS, CLOSE_ENOUGH = 6, 0.02
#: A plan that breaks its own row by less than this share of the range does so by the solver's tolerance.
TOLERANCE = 1e-6


class Schedules:
    """A :class:`Problem` whose plans differ in their cuts.

    The area that a set of cuts disturbs is submodular: a cut adds less, the more that others have covered. So in
    any order of the sites, what each adds to those before it gives a row that underestimates every set. With a
    plan's own cuts first, the row is exact for that plan. Without buffers it is exact for all.
    """

    def __init__(self, rule: Rule, regulator: Regulator, clock: Clock) -> None:
        self.rule, self.regulator, self.clock, self.landscape = rule, regulator, clock, rule.landscape
        landscape = self.landscape
        self.by_fmu = {fmu: prescriptions_of(landscape, fmu) for fmu in landscape.fmus}
        self.sites = np.flatnonzero(landscape.sites["area_ha"].to_numpy() > 0)
        splits = any(each.settings.split_sites for each in self.by_fmu.values())
        measurable = rule.measure.layout.shapes is None or (len(self.sites) <= FEW_SITES and not splits)
        self.rounds = ROUNDS if measurable and sum(map(len, self.by_fmu.values())) <= SMALL[1] else 0
        self._broken: list[np.ndarray] = []

    @cached_property
    def model(self) -> Any:
        """The whole MIP, to which the rows are added."""
        model = self.regulator.build(self.landscape, "paper" if self.regulator.options.method == "paper" else "direct")
        model.undisturbed = pyo.ConstraintList()
        self._patience = self.clock if self.clock.limited else self.clock.within(PATIENCE)
        return model

    def relaxed(self) -> SearchResult:
        model = self.model
        while self._broken:
            self._add_rows(self._broken.pop())
        return SearchResult() if self._patience.expired else solve_single(model, self.regulator.options, self._patience)

    def exclude(self, plan: Plan) -> bool:
        if self.rule.allows(self.rule.added(cut := self.rule.cut_by(plan.choices))):
            return False
        self._broken.append(cut)
        return True

    def restricted(self, broken: Plan) -> Plan | None:
        """Keep the pattern, and close the patches that earn least for what they disturb to all cutting."""
        rule, best, rank = self.rule, None, self._ranks(broken)
        # The share of the patches' disturbance that stays open, and the allowance that it uses, on each side.
        low, high = (0.0, 0.0), (1.0, 1 / max(rule.fitting(rule.last_failure), 1e-9))
        for attempt in range(ATTEMPTS + 1):
            kept = low[0] + (high[0] - low[0]) * (1 - CLOSE_ENOUGH / 2 - low[1]) / (high[1] - low[1])
            if attempt == ATTEMPTS or self.clock.expired:  # a last resort
                if best is not None:
                    break
                kept = 0.0
            if (plan := self._with_closed(broken.protected, rank > kept)) is None:
                low = (kept, kept * high[1] / high[0])  # too little is left for the other rules
            elif rule.allows(added := rule.added(rule.cut_by(plan.choices))):
                best, low = plan if plan.beats(best) else best, (kept, 1 / max(rule.fitting(added), 1e-9))
            else:
                high = (kept, 1 / max(rule.fitting(added), 1e-9))
            if kept == 0 or low[1] >= 1 - CLOSE_ENOUGH or not ((rank > low[0]) & (rank <= high[0])).sum() > 1:
                if best is not None or kept == 0:
                    break
                low, high = (0.0, 0.0), (min(low[0], high[0] / 2), high[1])
        return best

    def ceiling(self) -> float:
        return goal_range(self.regulator.build(self.landscape, "decomposed"))[1]

    def _ranks(self, plan: Plan) -> np.ndarray:
        """By patch, the share of its FMU's recent cuts that lies in it and in those that earn more for theirs."""
        landscape, count = self.landscape, len(self.landscape.patches)
        cut = self.rule.cut_by(plan.choices)[:, self.rule.ruled].sum(axis=1) * landscape.sites["area_ha"].to_numpy()
        hectares, rank = np.bincount(landscape.site_patch, cut, count), np.ones(count)
        for fmu, prescriptions in self.by_fmu.items():
            schedule, inside = prescriptions.schedule(plan.choices[fmu]), landscape.in_fmu(fmu)
            patch = landscape.site_patch[self.rule.measure.site_ids.get_indexer(schedule["site"])]
            own = np.flatnonzero(inside & (hectares > 0))
            own = own[np.argsort(-np.bincount(patch, schedule["revenue"], count)[own] / hectares[own], kind="stable")]
            rank[own] = hectares[own].cumsum() / hectares[own].sum()
        return rank

    def _with_closed(self, protected: np.ndarray, closed: np.ndarray) -> Plan | None:
        """The best plan with this pattern in which ``closed`` patches have no cut that the rule would count."""
        landscape, first = self.landscape, self.regulator
        counted = self.rule.measure.lasts[:, self.rule.ruled].any(axis=1)
        narrowed = _with_open_periods(landscape, landscape.open_periods & ~(closed[:, None] & counted))

        def same_pattern(model: Model) -> None:
            for variable, value in zip(model.protected.values(), protected, strict=True):
                variable.fix(int(value))

        regulator = Regulator(
            narrowed,
            first.problem,
            first.target,
            first.unprotected,
            Portfolio(first.options),
            first.weight,
            same_pattern,
        )
        clock = self.clock.share(0.3) if not self.clock.expired else Clock(2.0, ignores_interrupts=True)
        if (plan := regulator.search(clock, FIRST_PLAN).incumbent) is None:
            return None
        choices = {}
        for fmu, choice in plan.choices.items():
            theirs = prescriptions_of(narrowed, fmu)
            choices[fmu] = self.by_fmu[fmu].unpack(theirs.pack(choice), theirs.pack_splits(choice))
        return dataclasses.replace(plan, choices=choices)

    def _add_rows(self, cut: np.ndarray) -> None:
        """Add a row for each period, exact for the sites of ``cut``."""
        rule, periods = self.rule, np.flatnonzero(self.rule.ruled)
        order = self.sites[np.argsort(-cut[self.sites][:, periods], axis=0, kind="stable")]
        growing, gain, before = np.zeros(cut.shape), np.zeros(cut.shape), np.zeros(len(periods))
        for sites in order:
            growing[sites, periods] = 1
            after = rule.added(growing)
            gain[sites, periods], before = after - before, after
        over = rule.added(cut) - rule.allowance
        limits = rule.allowance - 2 * TOLERANCE * ((over > 0) & (over < TOLERANCE))

        weights, variables = [], []
        for fmu, prescriptions in self.by_fmu.items():
            site = np.flatnonzero(self.landscape.in_fmu(fmu)[self.landscape.site_patch])[prescriptions.rows]
            counts = np.array([rule.measure.lasts[list(cuts)].any(axis=0) for cuts in prescriptions.sequences])
            follow = self.model.harvest[fmu].follow
            weights.append((gain[site[prescriptions.site]] * counts[prescriptions.sequence])[list(follow)])
            variables += follow.values()
        for row, limit in zip(np.concatenate(weights)[:, periods].T, limits, strict=True):
            self.model.undisturbed.add(dot(100 * row, variables) <= 100 * limit)


def _with_open_periods(landscape: Landscape, open_periods: np.ndarray) -> Landscape:
    texts = [";".join(map(str, np.flatnonzero(row) + 1)) or "none" for row in open_periods]
    own = landscape.own_columns | {"harvest_periods": False}
    return landscape.replace(patches=landscape.patches.assign(harvest_periods=texts), own_columns=own)
