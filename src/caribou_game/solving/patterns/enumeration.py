"""Implicit enumeration of the patterns of a small problem in which no company may withhold timber.

In go a problem and an effort limit. Out come the incumbent and a proved bound.

Without withholding, each FMU earns exactly the most that it can, so revenue needs a lower bound as well as an upper
one. Benders cuts give only the upper one, and a MIP master problem must therefore cut off the patterns with unequal
losses one at a time.

Here all the patterns are listed as bit masks, in which bit ``j`` is set if patch ``j`` is protected. They are taken in
order of their extra pieces, and then of their bounds. Each FMU has a table of the least and the most that it earns
under each pattern of its own patches. One harvest narrows many of those intervals, and interval arithmetic then rules
out most patterns without solving their subproblems.
"""

from __future__ import annotations

import math

import numpy as np

from caribou_game.results.gap import without_noise
from caribou_game.solving.backend.effort import EXHAUSTIVE, Effort
from caribou_game.solving.backend.sizes import EXACT, FULL_HARVEST_MIP, TINY
from caribou_game.solving.harvest.column_generation import BendersCut
from caribou_game.solving.harvest.subproblem import QUICK, THOROUGH, HarvestSolution, HarvestSubproblem
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE, PatternProblem
from caribou_game.solving.patterns.solver import SCHEDULE_SHARE, PatternSolver, harvested_by, most_attempts

#: A function of a mask is looked up in two tables, one for this many low bits and one for the rest.
LOW_BITS = 13
#: The most patches, the most that are not fixed, and the most of those in one FMU.
MOST_PATCHES, MOST_FREE, MOST_FREE_IN_AN_FMU = 2 * LOW_BITS, 22, 18
#: Masks are listed in chunks of this many, which fit in the processor's cache.
CHUNK = 2**15
#: Only this many patterns, those with the highest bounds, are bounded anew after every harvest.
BATCH = 1024
#: The work allowed for each round of the effort limit. Its unit is a first attempt at a small FMU's schedule.
WORK_PER_ROUND = 500
#: The work of each of the other ``QUICK`` attempts, and of each slower one.
QUICK_ATTEMPT_WORK, SLOW_ATTEMPT_WORK = 5, 50
#: The work of testing a pattern against a hook's constraints on its own variables.
MODEL_CHECK_WORK = 5
#: The work of an attempt grows by that of a small FMU for every this many prescriptions.
PRESCRIPTIONS_PER_WORK = 2000
#: Bounding this many patterns is one unit of work.
PATTERNS_PER_WORK = 4000
#: After this many patterns that fail a hook's constraints, a MIP master problem that holds them is the better method.
MOST_REFUSALS = 200
#: Rows get this much more room than when a plan is evaluated, so that rounding never rules out a feasible pattern.
ROW_ALLOWANCE = 100 * FEASIBILITY_TOLERANCE


def can_enumerate(problem: PatternProblem) -> bool:
    """Whether the problem has harvests, and few enough patterns to list."""
    free = _free_patches(problem.connectivity)
    in_largest_fmu = np.bincount(problem.fmu, free).max()
    is_small = problem.patches <= MOST_PATCHES and free.sum() <= MOST_FREE and in_largest_fmu <= MOST_FREE_IN_AN_FMU
    return problem.has_harvest and bool(is_small)


class Enumerator(PatternSolver):
    """One solve of a problem for which :func:`can_enumerate` holds. Its evaluator must forbid withholding."""

    #: Whether every pattern was dealt with, so that any gap that remains is in the subproblems.
    master_is_solved = False

    def run(self, known: SearchResult, effort: Effort) -> SearchResult:
        """Go through the patterns, fewest extra pieces first, until the gap is closed or the effort is spent."""
        self.effort = effort
        self.keep(known.incumbent)
        self._work_left = WORK_PER_ROUND * min(effort.rounds, EXHAUSTIVE.rounds)
        self._refusals = 0
        self._tables = [_RevenueTable(self.problem, d, each) for d, each in enumerate(self.subproblems)]
        masks, extra_pieces = list_patterns(self.problem)
        lowest, highest = self.problem.goal_range

        bound = -math.inf
        fewest_pieces = self.problem.most_pieces + 1
        self.master_is_solved = True
        for pieces in np.flatnonzero(np.bincount(extra_pieces)).tolist():
            if pieces < known.fewest_pieces:
                continue
            if self.incumbent is not None and pieces > self.incumbent.extra_pieces:
                break
            bound = max(
                bound, self._search(masks[extra_pieces == pieces], pieces) if self.master_is_solved else highest
            )
            if bound > -math.inf:
                fewest_pieces = min(fewest_pieces, pieces)

        if self.incumbent is not None:
            bound = without_noise(self.incumbent.value, bound, highest - lowest)
            fewest_pieces = min(fewest_pieces, self.incumbent.extra_pieces)
        return known.merge(SearchResult(self.incumbent, bound, fewest_pieces, "decomposed"))

    def _search(self, masks: np.ndarray, pieces: int) -> float:
        """Look for the best plan among patterns that all have ``pieces`` extra pieces. Return a bound on them all."""
        #: By mask, the bound of each pattern that has been evaluated.
        evaluated: dict[int, float] = {}
        bound = -math.inf
        while len(masks):
            bounds = _Candidates(self.problem, self._tables, masks).bounds()
            self._work_left -= 1 + len(masks) / PATTERNS_PER_WORK
            is_promising = bounds > self.cutoff(pieces)
            if is_promising.any() and self._must_stop():
                is_promising[:] = False
            bound = max(bound, bounds[~is_promising].max(initial=-math.inf))
            masks = masks[is_promising][np.argsort(-bounds[is_promising], kind="stable")]
            self._search_batch(masks[:BATCH], pieces, evaluated)
            masks = masks[~np.isin(masks, list(evaluated))]
        for mask in sorted(evaluated, key=evaluated.__getitem__, reverse=True):
            bound = max(bound, self._tighten(mask, pieces, evaluated[mask]))
        return float(bound)

    def _search_batch(self, masks: np.ndarray, pieces: int, evaluated: dict[int, float]) -> None:
        """Work on the pattern with the highest bound, until each is ``evaluated`` or no higher than the cutoff."""
        candidates = _Candidates(self.problem, self._tables, masks)
        is_waiting = np.ones(len(masks), dtype=bool)
        # An exact solve must not take a plan whose losses are equal only because a harvest is not yet the best.
        attempts = most_attempts(self.effort) if self.options.gap < EXACT else THOROUGH
        while is_waiting.any():
            bounds = np.where(is_waiting, candidates.bounds(), -math.inf)
            best = bounds.argmax()
            if bounds[best] <= self.cutoff(pieces) or self._must_stop():
                return
            mask = int(masks[best])
            if not self._narrow_an_interval(mask):
                evaluated[mask] = min(bounds[best], self._evaluate(mask, attempts))
                is_waiting[best] = False

    def _narrow_an_interval(self, mask: int) -> bool:
        """Make the cheapest quick attempts that are still to be made at a pattern's harvests. False if none are."""
        smallest_first = sorted(self._tables, key=lambda table: len(table.masks))  # their harvests are shared most
        for attempts in (1, QUICK):
            for table in smallest_first:
                if table.is_worth_trying(mask, attempts):
                    is_tiny = len(table.subproblem.prescriptions) <= TINY.prescriptions
                    self._harvest(table, mask, 0.0 if is_tiny else SCHEDULE_SHARE * self.options.gap, attempts)
                    return True
        return False

    def _tighten(self, mask: int, pieces: int, bound: float) -> float:
        """Solve a pattern's harvests without a gap, while it is in doubt whether they give a better plan."""
        for attempts in range(THOROUGH, most_attempts(self.effort) + 1):
            if bound <= self.cutoff(pieces) or self._must_stop():
                break
            for table in self._tables:
                if len(table.subproblem.prescriptions) <= FULL_HARVEST_MIP:  # only there can a MIP lower the bound
                    self._harvest(table, mask, 0.0, attempts)
            bound = min(bound, self._evaluate(mask, attempts))
        return bound

    def _harvest(self, table: _RevenueTable, mask: int, gap: float, attempts: int) -> None:
        protected = _pattern(mask, self.problem.patches)[table.patches]
        self._record(table, mask, table.subproblem.harvest(protected, self.clock, gap, attempts), attempts)

    def _evaluate(self, mask: int, attempts: int) -> float:
        """Evaluate a pattern, update the incumbent and the tables, and return the pattern's bound."""
        evaluation = self.consider(_pattern(mask, self.problem.patches), attempts)
        for table, harvest in zip(self._tables, evaluation.harvests, strict=False):
            self._record(table, mask, harvest, attempts)
        self._work_left -= 1 if self.problem.complete else MODEL_CHECK_WORK
        self._refusals += not evaluation.harvests
        return evaluation.bound

    def _record(self, table: _RevenueTable, mask: int, harvest: HarvestSolution, attempts: int) -> None:
        """Enter a harvest for which ``attempts`` were allowed in its table, and count the work that it took."""
        before = int(table.attempts[table.position(mask)])
        work = sum(map(_work_of_attempt, range(before, max(harvest.attempts, 1))))
        self._work_left -= work * (1 + len(table.subproblem.prescriptions) / PRESCRIPTIONS_PER_WORK)
        table.record(mask, harvest, attempts)

    def _must_stop(self) -> bool:
        """Whether the effort or the time is spent. It is asked only while work remains, so a yes is recorded."""
        if self._work_left <= 0 or self._refusals >= MOST_REFUSALS or self.clock.expired:
            self.master_is_solved = False
        return not self.master_is_solved


def _work_of_attempt(attempt: int) -> int:
    """The work of an attempt at a small FMU's schedule, numbered from 0. A MIP has ten times the last one's nodes."""
    if attempt < QUICK:
        return QUICK_ATTEMPT_WORK if attempt else 1
    return SLOW_ATTEMPT_WORK * 10 ** max(attempt + 1 - THOROUGH, 0)


class _RevenueTable:
    """For each pattern of one FMU's patches, an interval that holds the most that the FMU can earn, in millions."""

    def __init__(self, problem: PatternProblem, fmu: int, subproblem: HarvestSubproblem) -> None:
        self.subproblem = subproblem
        self.patches = np.flatnonzero(problem.fmu == fmu)
        self._own_bits = _mask(problem.fmu == fmu)
        self.masks = _all_masks(problem.connectivity, problem.fmu == fmu)
        self.least = np.full(len(self.masks), problem.lowest[problem.revenue][fmu])
        #: It is -inf where the FMU is proved to have no feasible schedule.
        self.most = np.full(len(self.masks), problem.highest[problem.revenue][fmu])
        #: The attempts at a schedule that have been allowed so far.
        self.attempts = np.zeros(len(self.masks), dtype=np.int64)
        self._optimality_cuts_used = 0
        self._feasibility_cuts_used = 0
        self._apply_new_cuts()

    def position(self, masks: np.ndarray | int) -> np.ndarray:
        """Where patterns of the whole range lie in the table."""
        return np.asarray(np.searchsorted(self.masks, masks & self._own_bits))

    def is_worth_trying(self, mask: int, attempts: int) -> bool:
        """Whether a pattern's interval is more than a point, and has had fewer than ``attempts``."""
        at = self.position(mask)
        return bool(self.attempts[at] < attempts and self.least[at] < self.most[at])

    def record(self, mask: int, harvest: HarvestSolution, attempts: int) -> None:
        """Narrow the intervals by the harvest of one pattern."""
        at = self.position(mask)
        self.attempts[at] = max(self.attempts[at], attempts, harvest.attempts)
        # Protecting more patches never earns more.
        protects_as_much = (self.masks & self.masks[at]) == self.masks[at]
        np.minimum(self.most, harvest.bound, out=self.most, where=protects_as_much)
        if harvest.choice is not None:
            # The schedule is feasible under every pattern that leaves the patches which it harvests open.
            harvested = (1 << self.patches[harvested_by(self.subproblem, harvest.choice)]).sum()
            np.maximum(self.least, harvest.revenue, out=self.least, where=(self.masks & harvested) == 0)
        self._apply_new_cuts()

    def _apply_new_cuts(self) -> None:
        """Lower the upper ends by the Benders cuts that the harvest LP has found since the last call."""
        lp = self.subproblem.lp
        for cut in lp.optimality_cuts[self._optimality_cuts_used :]:
            np.minimum(self.most, self._values(cut), out=self.most)
        for cut in lp.feasibility_cuts[self._feasibility_cuts_used :]:
            self.most[self._values(cut) < -ROW_ALLOWANCE * (1 + np.abs(cut.slope).sum())] = -math.inf
        self._optimality_cuts_used = len(lp.optimality_cuts)
        self._feasibility_cuts_used = len(lp.feasibility_cuts)

    def _values(self, cut: BendersCut) -> np.ndarray:
        return cut.constant + _OverPatches(np.bincount(self.patches, cut.slope))(self.masks)


class _Candidates:
    """Some patterns, with the terms of their objective and rows that do not depend on revenue."""

    def __init__(self, problem: PatternProblem, tables: list[_RevenueTable], masks: np.ndarray) -> None:
        self.problem = problem
        self.tables = tables
        self.positions = [table.position(masks) for table in tables]
        self.goal = problem.constant + _without_revenue(problem, problem.goal, masks)
        rows, limits = problem.rows[problem.has_revenue], problem.limits[problem.has_revenue]
        #: For each row on revenue, its weights by FMU and what each pattern leaves of its limit.
        self.rows = [
            (row[problem.revenue], limit + ROW_ALLOWANCE - _without_revenue(problem, row, masks))
            for row, limit in zip(rows, limits, strict=True)
        ]

    def bounds(self) -> np.ndarray:
        """By pattern, an upper bound on the objective from the tables as they now are, or -inf if it is infeasible."""
        most = np.array([table.most[at] for table, at in zip(self.tables, self.positions, strict=True)])
        least = np.array([table.least[at] for table, at in zip(self.tables, self.positions, strict=True)])
        is_feasible = (most > -math.inf).all(axis=0)
        most = np.maximum(most, least)
        for weights, limit in self.rows:
            slack = limit - np.maximum(weights, 0) @ least - np.minimum(weights, 0) @ most
            is_feasible &= slack >= 0
            for d in np.flatnonzero(weights > 0):
                most[d] = np.minimum(most[d], least[d] + slack / weights[d])
        weights = self.problem.goal[self.problem.revenue]
        bounds = self.goal + np.maximum(weights, 0) @ most + np.minimum(weights, 0) @ least
        return np.where(is_feasible, bounds, -math.inf)


def list_patterns(problem: PatternProblem) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the patterns that meet every constraint in which revenue has no part, and their extra pieces."""
    connectivity = problem.connectivity
    every_patch = np.ones(problem.patches, dtype=bool)
    adjacent = [
        sum(1 << other for other in {patch, *others}) for patch, others in enumerate(connectivity.graph.neighbours)
    ]
    with_neighbours = _OverPatches(np.array(adjacent, dtype=np.int64), np.bitwise_or)
    entries = _mask(every_patch if connectivity.entries is None else connectivity.entries)
    free_open, free_protected = connectivity.free_pieces

    all_masks = _all_masks(connectivity, every_patch)
    listed, extra_pieces = [], []
    for masks in np.split(all_masks, range(CHUNK, len(all_masks), CHUNK)):
        for row, limit in zip(problem.rows[~problem.has_revenue], problem.limits[~problem.has_revenue], strict=True):
            masks = masks[_without_revenue(problem, row, masks) <= limit + ROW_ALLOWANCE]
        if connectivity.entries is not None:
            opened = masks ^ _mask(every_patch)
            masks = masks[_reach(opened & entries, opened, with_neighbours) == opened]
        extra = np.maximum(_count_pieces(masks, with_neighbours) - free_protected, 0)
        extra += np.maximum(_count_pieces(masks ^ _mask(every_patch), with_neighbours) - free_open, 0)
        listed.append(masks[extra <= problem.most_pieces])
        extra_pieces.append(extra[extra <= problem.most_pieces])
    return np.concatenate(listed), np.concatenate(extra_pieces)


class _OverPatches:
    """The function that combines the ``values`` of the patches in a mask, by default by adding them."""

    def __init__(self, values: np.ndarray, combine: np.ufunc = np.add) -> None:
        self.combine = combine
        self.low = _over_subsets(values[:LOW_BITS], combine)
        self.high = _over_subsets(values[LOW_BITS:], combine)

    def __call__(self, masks: np.ndarray) -> np.ndarray:
        return self.combine(self.low[masks & (2**LOW_BITS - 1)], self.high[masks >> LOW_BITS])


def _over_subsets(values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
    """Combine each subset of ``values``. Entry ``k`` is for the subset whose mask is ``k``."""
    combined = np.zeros(1, dtype=values.dtype)
    for value in values:
        combined = np.concatenate([combined, combine(combined, value)])
    return combined


def _without_revenue(problem: PatternProblem, weights: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """By pattern, the terms for the patches and the boundary in a linear function of a plan's features."""
    total = np.zeros(len(masks))
    if weights[: problem.patches].any():
        total += _OverPatches(weights[: problem.patches])(masks)
    if weights[-1]:
        landscape = problem.landscape
        for (a, b), length in zip(landscape.graph.edges.tolist(), landscape.border, strict=True):
            total += weights[-1] * length * (((masks >> a) ^ (masks >> b)) & 1)
    return total


def _reach(start: np.ndarray, members: np.ndarray, with_neighbours: _OverPatches) -> np.ndarray:
    """For each pair of masks, the ``members`` that are connected to ``start`` through other members."""
    reached = start.copy()
    growing = np.arange(len(start))
    while len(growing):
        before = reached[growing]
        after = with_neighbours(before) & members[growing]
        reached[growing] = after
        growing = growing[after != before]
    return reached


def _count_pieces(masks: np.ndarray, with_neighbours: _OverPatches) -> np.ndarray:
    """By mask, the number of connected components. They are removed one at a time, each from its lowest bit."""
    counts = np.zeros(len(masks), dtype=np.int64)
    unfinished = np.flatnonzero(masks)
    rest = masks[unfinished]
    while len(rest):
        counts[unfinished] += 1
        rest = rest ^ _reach(rest & -rest, rest, with_neighbours)
        unfinished, rest = unfinished[rest != 0], rest[rest != 0]
    return counts


def _free_patches(connectivity: ConnectivityConstraints) -> np.ndarray:
    return ~connectivity.must_open & ~connectivity.must_protect


def _all_masks(connectivity: ConnectivityConstraints, within: np.ndarray) -> np.ndarray:
    """In ascending order, the masks of all patterns of the patches ``within`` that keep the fixed ones as they are."""
    free = np.flatnonzero(within & _free_patches(connectivity))
    return _mask(within & connectivity.must_protect) + _over_subsets(1 << free)


def _mask(members: np.ndarray) -> int:
    return int((1 << np.flatnonzero(members)).sum())


def _pattern(mask: int, patches: int) -> np.ndarray:
    return ((mask >> np.arange(patches)) & 1).astype(bool)
