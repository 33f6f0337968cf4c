"""Solve a question about restoration: start from a greedy answer and its bound, and improve both by the MIP."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from caribou_game.footprint.restoration import NEVER, OVERLAY_ERROR, Question
from caribou_game.landscape.prescriptions import MILLION
from caribou_game.model.base import Model
from caribou_game.model.restoration import model_of
from caribou_game.results.gap import is_within, relative_gap
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.lazy import LazySession
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome
from caribou_game.solving.backend.watcher import Best
from caribou_game.solving.restoration.greedy import first_answer

#: A model with no more rows than this is solved in a moment, so a first MIP of few nodes aims at a closer gap.
_FEW_ROWS, _FEW_NODES, _CLOSER = 3000, 200, 0.01
#: Without a time limit, a larger model than this gets no MIP, whose first LP alone would take minutes. A smaller one
#: gets as many nodes as make this much work, counted in rows times nodes.
_MOST_ROWS, _WORK = 50_000, 20_000_000
#: The rounding error of a mean share.
_NOISE = 1e-9


@dataclass
class Found:
    """The best answer so far, with its value and an upper bound.

    Both are the negative of the cost, or the mean share that is gained. The gap is taken on that gain, because on the
    whole share, most of which no choice affects, it would flatter.
    """

    question: Question
    treated: np.ndarray | None = None
    value: float = -math.inf
    bound: float = math.inf

    def offer(self, treated: np.ndarray | None, bound: float) -> None:
        """Keep the answer ``treated`` if it is no worse, and the ``bound`` if it is tighter."""
        if treated is not None and (value := self.question.value(treated)) >= self.value:
            self.treated, self.value = treated, value
        self.bound = min(self.bound, bound, math.inf if self.question.least is None else 0.0)
        if self.bound < self.value + _NOISE:
            self.bound = self.value

    @property
    def gap(self) -> float:
        """How much better an answer may be, as a fraction of this one's gain or cost."""
        return relative_gap(self.value, self.bound)

    def best(self, bound: float) -> Best:
        """The answer for the progress line, under its own bound or the ``bound`` of a solver that is still running."""
        gap = relative_gap(self.value, min(self.bound, bound))
        if self.question.least is None:
            return Best("mean undisturbed", float(self.question.units.untreated.mean() + self.value), gap)
        return Best("cost", abs(self.value), gap)

    def is_proved(self, gap: float) -> bool:
        """Whether the answer is within ``gap`` of the best, or there is none."""
        return self.bound == -math.inf or (self.treated is not None and is_within(self.value, self.bound, gap))


def search(question: Question, options: Options, clock: Clock) -> Found:
    """Search until the gap is proved, or the time or the effort is spent. A bound of minus infinity means no answer."""
    found = Found(question)
    unit = 1 if question.least is None else MILLION

    def show(running: Outcome, _: object = None) -> None:
        if options.watcher is not None and found.treated is not None:
            options.watcher.show_best(found.best(running.bound * unit))

    if options.hook is None:  # the heuristics and their bound know nothing of the user's changes
        found.offer(*first_answer(question, clock))
    rows = question.units.covers.nnz * len(question.available)
    steps: list[tuple[float, int | None]] = [(options.gap * _CLOSER, _FEW_NODES)] if rows <= _FEW_ROWS else []
    if clock.limited or rows <= _MOST_ROWS or found.treated is None:
        steps.append((options.gap, None if clock.limited else max(_WORK // (rows + 1), 1)))
    session = None
    for gap, nodes in steps:
        if found.is_proved(gap) or clock.expired:
            continue
        show(Outcome())
        session = session or _session(question, options)
        if found.treated is not None:
            _set(session.model, question, found.treated)
        outcome = session.solve(
            clock, gap, nodes=nodes, start=found.treated is not None, watch=None if options.watcher is None else show
        )
        treated = None if outcome.value is None else _read(session.model, question)
        found.offer(treated, outcome.bound * unit)
    if found.treated is not None and options.hook is None:
        trimmed = _without_idle_units(question, found.treated)
        found.offer(trimmed if question.allows(trimmed) else None, math.inf)
    return found


def _session(question: Question, options: Options) -> LazySession:
    model = model_of(question)
    if question.least is None:
        model.objective.expr -= float(question.units.untreated.mean())
    else:  # the rows must not cut off what keeps the share by the measure; the no-good cuts judge the rest
        for t, row in model.least_share.items():
            row.set_value(model.undisturbed[t] >= question.least - OVERLAY_ERROR)
    if options.hook is not None:
        options.hook(model)
    _refuse_near_misses(model, question)
    return LazySession(model, options)


def _set(model: Model, question: Question, treated: np.ndarray) -> None:
    period = dict(zip(question.units.names, treated.tolist(), strict=True))
    for (unit, k), variable in model.treated.items():
        variable.set_value(int(period[unit] < k))


def _read(model: Model, question: Question) -> np.ndarray:
    values = np.array([variable.value or 0 for variable in model.treated.values()])
    is_treated = values.reshape(len(question.units.names), -1) > 0.5
    return np.where(is_treated[:, -1], is_treated.argmax(axis=1), NEVER)


def _refuse_near_misses(model: Model, question: Question) -> None:
    """Add a lazy no-good cut against each solution that keeps the budget or the share only by a solver's tolerance."""

    def cut_off(block: pyo.Block) -> bool:
        if question.allows(_read(model, question)):
            return False
        block.rows.add(sum(1 - x if (x.value or 0) > 0.5 else x for x in model.treated.values()) >= 1)
        return True

    model.exactness = pyo.Block()
    model.exactness.rows = pyo.ConstraintList()
    model.exactness.cut_off, model.exactness.is_restriction = cut_off, False


def _without_idle_units(question: Question, treated: np.ndarray) -> np.ndarray:
    """Leave out the units that give nothing back. A solver may treat them with money that is left over."""
    units = question.units
    is_useful = np.zeros(len(treated), dtype=bool)
    for k in range(len(question.available)):
        counts = (units.weight[:, question.in_effect == k] > 0).any(axis=1) & units.gained(treated <= k)
        is_useful |= units.covers.T @ counts.astype(float) > 0
    return np.where(is_useful, treated, NEVER)
