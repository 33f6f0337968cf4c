"""``restore``: from a question to a verified :class:`Restoration`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd

from caribou_game.errors import Infeasible, VerificationError, listing
from caribou_game.footprint.limits import ROUNDING
from caribou_game.footprint.restoration import NEVER, OVERLAY_ERROR, Question, question_of
from caribou_game.landscape.assumptions import restoration_assumed
from caribou_game.landscape.landscape import Geometry, Landscape
from caribou_game.results.condition.wording import THRESHOLD, percent, stays_from
from caribou_game.results.restoration.faults import restoration_faults
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.solving.answer import gap_text, library_versions
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options, SolveOptions, explains_options
from caribou_game.solving.restoration.greedy import peeled
from caribou_game.solving.restoration.search import Found, search
from caribou_game.solving.run import started
from caribou_game.solving.undisturbed.reachability import what_is_possible

#: The most points of the curve of share against spending that come from the greedy order.
_CURVE_POINTS = 40
#: The share of a time limit that the question gets. The rest is for the cost of the federal threshold.
_MAIN_SHARE = 0.75


@explains_options
def restore(
    landscape: Landscape,
    budget: float | None = None,
    *,
    over: float | None = None,
    min_undisturbed: float | None = None,
    undisturbed_from: float | None = None,
    delay: float | None = None,
    **options: Unpack[SolveOptions],
) -> Restoration:
    """Choose the roads and lines to restore: the most undisturbed land for a budget, or the least cost of a share.

    Both questions are about the share with no harvest, and a budget maximises its mean over the periods. Land comes
    back only when everything whose buffer covers it has stopped counting. Plan the harvest afterwards, on the
    result's ``landscape``. A ``hook`` gets the model of :func:`caribou_game.model.restoration_model`. There are no
    followers and one method, so the options for those have no effect.

    Parameters
    ----------
    landscape : Landscape
        A range that was imported with a ``restore_cost``. It is not changed.
    budget : float, optional
        The money to spend, in currency units.
    over : float, optional
        The budget comes in equal parts in the periods that start within so many years, and what is unspent carries
        forward. The default is one period.
    min_undisturbed : float, optional
        Without a budget, the share of the range to reach. The default is the landscape's setting.
    undisturbed_from : float, optional
        The year of the plan from which that share must hold. The default is the landscape's setting.
    delay : float, optional
        The years from treatment until a unit stops counting. The default is the setting ``recovery_years``.
    **options
        How to solve. They are listed below.

    Returns
    -------
    Restoration
        The verified choice, with its bound and the restored landscape.

    Raises
    ------
    InputError
        If the arguments ask no question or both, or the landscape has nothing to restore.
    Infeasible
        If restoring everything misses the share. The message says what is possible, and when.
    OutOfTime
        If the search stopped before it had a choice.
    """
    with started(landscape, options) as (checked, clock):
        checked.tell("Overlaying the buffers", 0, 0)
        question = question_of(landscape, budget, over, min_undisturbed, undisturbed_from, delay)
        clock = clock.reserving(0.1)
        checked.tell("Choosing what to restore", 0, 0)
        found = search(question, checked, clock.share(_MAIN_SHARE)) if _may_be_reached(question) else None
        if found is None or found.bound == -np.inf:
            raise Infeasible(_why_out_of_reach(question, by_hook=found is not None and checked.hook is not None))
        if found.treated is None:
            raise clock.failure("a restoration")
        checked.tell("Tracing the share against spending", 0, 0)
        if checked.watcher is not None:
            checked.watcher.show_best(found.best(found.bound))
        restoration = _restoration(landscape, question, found, checked, clock)
        checked.tell("Verifying", 0, 0)
        if faults := restoration_faults(landscape, restoration):
            raise VerificationError(f"The restoration failed the verifier, so it is not returned. {' '.join(faults)}")
        checked.tell("Verifying", 1, 1)
        return restoration


def _all_restored(question: Question) -> np.ndarray:
    return question.shares(np.zeros(len(question.units.names), dtype=int))


def _may_be_reached(question: Question) -> bool:
    """Whether any share that is asked for lies within all that the fragments could give back."""
    units = question.units
    most = units.untreated + units.weight.clip(min=0).sum(axis=0) * (question.in_effect >= 0)
    return question.least is None or bool((most[question.ruled] >= question.least - OVERLAY_ERROR).all())


def _why_out_of_reach(question: Question, *, by_hook: bool) -> str:
    assert question.least is not None or by_hook
    if question.least is None or (by_hook and question.allows(np.zeros(len(question.units.names), dtype=int))):
        return "No restoration keeps the rows that the hook adds."
    years, shares = question.years, _all_restored(question)
    first_year = years[question.ruled][0]
    period = np.where(question.ruled, shares, np.inf).argmin()
    return (
        f"No restoration keeps {100 * question.least:g}% of the range undisturbed from year {first_year:g}."
        f" With every unit treated in year 0, for {question.units.cost.sum():,.0f}, and a delay of {question.delay:g}"
        f" years, it is {percent(shares[period])} in year {years[period]:g}."
        f" {what_is_possible(years, shares, question.least)}"
    )


def _restoration(landscape: Landscape, question: Question, found: Found, options: Options, clock: Clock) -> Restoration:
    assert found.treated is not None
    units, years = question.units, question.years
    chosen = np.flatnonzero(found.treated < NEVER)
    chosen = chosen[np.argsort(found.treated[chosen], kind="stable")]
    treated_year = years[found.treated[chosen]].astype(float)
    table = pd.DataFrame(
        {
            "unit": pd.Series([units.names[u] for u in chosen], dtype=str),
            "treated_year": treated_year,
            "until_year": treated_year + question.delay,
            "cost": units.cost[chosen],
        }
    )
    shares, cost = question.shares(found.treated), float(table["cost"].sum())
    later = _periods_of_curve(question)
    federal = dataclasses.replace(question, budget=None, over=None, least=THRESHOLD, ruled=later)
    if question.least == THRESHOLD and options.hook is None:
        threshold = found
    else:
        threshold = (
            search(federal, options.replace(hook=None, progress=None), clock)
            if _may_be_reached(federal)
            else Found(federal)
        )
    return Restoration(
        landscape=_restored(landscape, table, question.delay),
        table=table,
        cost=cost,
        shares=pd.DataFrame(
            {
                "year": years,
                "undisturbed": shares,
                "unrestored": units.untreated,
                "all_restored": _all_restored(question),
            }
        )
        .astype(float)
        .round(7),  # the overlay is no more exact than that
        curve=_curve(federal, [found.treated, threshold.treated]),
        curve_year=float(years[later][0]),
        threshold_cost=None if threshold.treated is None else abs(threshold.value),
        threshold_bound=None if threshold.treated is None else abs(threshold.bound),
        budget=question.budget,
        over=question.over,
        min_undisturbed=question.least,
        undisturbed_from=question.first_year,
        delay=question.delay,
        objective=float(shares.mean()) if question.least is None else cost,
        bound=float(units.untreated.mean() + found.bound) if question.least is None else abs(found.bound),
        gap=found.gap,
        status="optimal" if found.is_proved(options.gap) else "feasible",
        source=landscape.source or landscape.name,
        warnings=list(_warnings(landscape, question, found, options)),
        options=options.record(),
        versions=dict(library_versions(options.solver)),
    )


def _periods_of_curve(question: Question) -> np.ndarray:
    """The periods in which a share is asked for or, with a budget, those in which all of it has taken effect.

    If old burns and cuts rule out the federal threshold at first, a budget's periods start when it becomes possible.
    """
    if question.least is not None:
        return question.ruled & (question.in_effect >= 0)
    possible_from = stays_from(question.years, _all_restored(question), THRESHOLD) or 0
    return (question.in_effect == question.in_effect[-1]) & (question.years >= possible_from)


def _restored(landscape: Landscape, table: pd.DataFrame, delay: float) -> Landscape:
    """The landscape with the dates of ``table``, and with the restoration first among its assumptions."""
    from caribou_game.gis.restored import with_dates

    name = f"{landscape.name.removesuffix(', restored')}, restored"
    if table.empty:
        return landscape.replace(name=landscape.name)
    assert landscape.geometry is not None
    assert landscape.geometry.geopackage is not None
    years = table["treated_year"]
    sentence = restoration_assumed(years.min(), years.max(), len(table), table["cost"].sum(), delay)
    return landscape.replace(
        name=name,
        geometry=Geometry(landscape.geometry.outlines, with_dates(landscape.geometry.geopackage, table)),
        assumptions=[sentence, "Restoration leaves habitat and hauling as they are today.", *landscape.assumptions],
    )


def _curve(question: Question, solved: list[np.ndarray | None]) -> pd.DataFrame:
    """The share that each of some costs can buy: along the order of peeling, and at the ``solved`` answers."""
    units = question.units
    everything = np.ones(len(units.names), dtype=bool)
    sets = list(peeled(units, units.weight[:, np.where(question.ruled, units.untreated, np.inf).argmin()], everything))
    sets = [sets[k] for k in np.unique(np.linspace(0, len(sets) - 1, _CURVE_POINTS).round().astype(int))]
    sets += [treated < NEVER for treated in solved if treated is not None]
    points = [
        (units.cost[chosen].sum(), question.shares(np.where(chosen, 0, NEVER))[question.ruled].min()) for chosen in sets
    ]
    curve = pd.DataFrame(points, columns=["cost", "undisturbed"]).sort_values(
        ["cost", "undisturbed"], ascending=[True, False]
    )
    is_better = curve["undisturbed"] > curve["undisturbed"].cummax().shift(fill_value=-1)
    return curve[is_better].reset_index(drop=True)


def _warnings(landscape: Landscape, question: Question, found: Found, options: Options) -> Iterator[str]:
    if not found.is_proved(options.gap):
        advice = "A time limit, or a longer one, may narrow it."
        if not options.proves:
            advice = f"Solve without the option {listing(options.unsafe_options)}, under which no bound is taken."
        yield f"The gap is {gap_text(found.gap)}, not the {options.gap:.2%} asked for. {advice}"
    if question.budget and question.over is not None:
        if question.over > (horizon := len(question.years) * landscape.settings.period_years):
            yield f"The plan ends in year {horizon:g}, so all the budget comes in by then, and not later."
        if (late := question.budget - question.available[-1]) > ROUNDING * question.budget:
            yield f"Of the budget, {late:,.0f} comes too late to give land back within the plan, and is not spent."
