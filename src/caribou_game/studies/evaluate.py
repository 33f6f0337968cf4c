"""Score a plan that was drawn elsewhere."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from caribou_game.errors import Fault, Infeasible, InputError, Interrupted, OutOfTime, listing
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.limits import fmu_limits
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, Choice, prescriptions_of
from caribou_game.model.base import Model
from caribou_game.results.condition.checks import own_share_faults, threshold_faults
from caribou_game.results.condition.shares import own_shares
from caribou_game.results.gap import relative_gap
from caribou_game.results.result import Result
from caribou_game.results.verifier.landscape_data import landscape_data
from caribou_game.results.verifier.patterns import patch_faults, range_faults
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Hook, SolveOptions, explains_options
from caribou_game.solving.harvest.diagnosis import floors_that_stop
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.portfolio import Portfolio
from caribou_game.solving.run import Run, running
from caribou_game.solving.undisturbed.reachability import holds_in_no_period, lowest_without_harvest
from caribou_game.solving.undisturbed.targets import solve_keeping_undisturbed
from caribou_game.studies.drawn_plan import read_plan
from caribou_game.studies.selection import Where

#: The part of a time limit that the plan's own harvests may take. The rest goes to the best plan of its area.
HARVEST_SHARE = 0.5
_BEST = ("best_habitat", "best_habitat_bound", "habitat_gain", "best_protected_share", "best_revenue")


class _Figures(NamedTuple):
    """The totals of a plan, and the ids of its protected patches."""

    habitat: float
    share: float
    revenue: float
    protected: list[str]


@explains_options
def evaluate(
    landscape: Landscape, plan: Any, *, where: str | Sequence[str] | None = None, **options: Unpack[SolveOptions]
) -> Result:
    """Score a plan that was drawn elsewhere: its habitat, its connectivity and each company's best harvest under it.

    A plan that breaks a rule is scored all the same.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    plan : path, DataFrame, GeoDataFrame, Result or collection of str
        The land to protect. Give a table with the columns ``patch`` and ``protected``, or a layer of polygons, either
        as a file or in memory. A result, a result's folder or the protected patches' ids will also do. Polygons protect
        each patch of which they cover at least half. Rasters and the solutions of Marxan and prioritizr are read too.
    where : str or list of str, optional
        What counts as protected, if the plan does not say so plainly. Name a column of yes and no (``"solution_2"``),
        or a column and its values (``"zone=1,2"``, or ``"number=50.."`` for 50 or more). A raster's column is
        ``value``. ``"layer=North,South"``, ``"band=2"`` and ``"sheet=Draft"`` choose parts of a file, and ``"all"``
        counts every row or polygon. All the conditions of a list must hold.
    **options
        How to solve: the keywords of :class:`SolveOptions`. A ``hook`` is refused.

    Returns
    -------
    Result
        The plan's figures. Its ``evaluation`` lists the ``broken_rules``, and gives the ``habitat_gain`` of the best
        plan that protects no more land.

    Raises
    ------
    InputError
        If an argument or an option is not valid, or if it is unclear which parts of the plan are protected.
    SolverError
        If the solver is missing, refuses an option or fails.
    OutOfTime, Interrupted
        If the search reaches its limit, or Ctrl-C stops it, before every FMU has a harvest.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> result = cg.evaluate(landscape, ["P3", "P4", "P5"], cache=False)
    >>> result.protected_share
    0.25
    """
    if options.get("hook") is not None:
        raise InputError(Fault("hook", "a plan drawn elsewhere has no model to add rows to", "Leave the hook out"))
    with running(landscape, options) as run:
        drawn = read_plan(landscape, plan, where)
        run.followers.unprotected(run.clock)
        run.options.tell("Finding each company's best harvest")
        answer, broken = _harvests(run, drawn.protected, run.clock.share(HARVEST_SHARE))
        assert answer.found.incumbent is not None
        broken = [*_broken_rules(landscape, answer.found.incumbent), *broken]
        run.options.tell("Finding the best plan of the same area")
        best, notes = _best_plan(run, answer, keeps_rules=not broken)
        evaluation = {
            "broken_rules": broken,
            "protected_pieces": len(landscape.graph.pieces(drawn.protected)),
            "open_pieces": len(landscape.graph.pieces(~drawn.protected)),
            **best,
            "notes": [*drawn.notes, *notes],
        }
        asked: dict[str, Any] = {}
        if isinstance(plan, str | os.PathLike):
            asked["plan"] = Path(plan).name if Path(plan).is_absolute() else Path(plan).as_posix()
        if conditions := Where.parse(where).texts():
            asked["where"] = conditions
        warnings = [*drawn.warnings, *broken, *answer.warnings]
        return run.result(dataclasses.replace(answer, evaluation=evaluation, asked=asked, warnings=warnings))


def _harvests(run: Run, protected: np.ndarray, clock: Clock) -> tuple[Answer, list[str]]:
    """Find each FMU's best harvest outside the protected patches. Also list each ``min_supply`` that is missed."""
    landscape, settings = run.landscape, run.landscape.settings
    choices: dict[str, Choice] = {}
    revenues, bounds, broken = [], [], []
    limits = fmu_limits(landscape)
    waivers = []
    for done, fmu in enumerate(landscape.fmus):
        prescriptions = prescriptions_of(landscape, fmu)
        own = protected[landscape.in_fmu(fmu)]
        part = clock.share(1 / (len(landscape.fmus) - done))
        portfolio: Portfolio = run.portfolio
        if fmu in limits and not limits[fmu].allows({}):
            waivers.append(
                f"{fmu} cannot keep its min_fmu_undisturbed of {100 * limits[fmu].least:g}%, and is scored without it:"
                f" even with no harvest it is {lowest_without_harvest(landscape, limits[fmu])}."
            )
            portfolio = portfolio.without_limits()
        best = portfolio.best_harvest(prescriptions, own, part)
        if best.choice is None and (supply := prescriptions.settings.min_supply):
            verdict = "cannot meet" if best.bound == -np.inf else "has no known harvest that meets"
            ending = ", and is scored without it"
            without_rule = portfolio.without_limits()
            if fmu in limits and without_rule.best_harvest(prescriptions, own, part).choice is not None:
                ending = " within its min_fmu_undisturbed, and is scored without that supply"
            elif floors := floors_that_stop(prescriptions, own):
                ending = f" within its {floors}, and is scored without that supply"
            broken.append(f"{fmu} {verdict} its min_supply of {supply:,.6g} m3 a year{ending}.")
            freed = prescriptions_of(prescriptions.unit.with_settings(min_supply=0), fmu)
            best = portfolio.best_harvest(freed, own, part)
        if best.choice is None:
            raise clock.failure()
        choices[fmu] = best.choice
        revenues.append(best.revenue)
        bounds.append(best.bound)
    pieces = landscape.graph.extra_pieces(protected, landscape.access_points, settings.protected_pieces)
    found = SearchResult(Plan(protected, sum(revenues), pieces, choices), sum(bounds), pieces, run.options.method)
    gaps = [relative_gap(revenue, bound) for revenue, bound in zip(revenues, bounds, strict=True)]
    warnings = [
        f"With this pattern {fmu} may be able to earn up to {bound * MILLION:,.0f}."
        for fmu, gap, bound in zip(landscape.fmus, gaps, bounds, strict=True)
        if gap > run.options.gap + 1e-6
    ]
    share = float(landscape.area[protected].sum() / landscape.area.sum())
    answer = Answer("evaluate", min(share, 1.0), found, {"gap": gaps}, None, not warnings, [*waivers, *warnings])
    return answer, broken


def _broken_rules(landscape: Landscape, plan: Plan) -> Iterator[str]:
    """The regulator's rules that a plan breaks, and ``min_fmu_undisturbed``. Anchors bind companies only."""
    data, settings = landscape_data(landscape), landscape.settings
    is_protected = data.pattern(landscape.patches["patch"][plan.protected].tolist())
    yield from patch_faults(data, is_protected, False)
    yield from range_faults(data, is_protected)
    for side, land, setting, allowed in (
        (plan.protected, "protected area", "protected_pieces", settings.protected_pieces),
        (~plan.protected, "open land", "access_points", landscape.access_points),
    ):
        if len(pieces := landscape.graph.pieces(side)) > allowed:
            smallest = listing(landscape.patches["patch"].iloc[np.concatenate(pieces[allowed:])])
            yield f"The {land} is in {len(pieces)} pieces, but {setting} allows {allowed}. Apart: {smallest}."
    schedule = pd.concat([prescriptions_of(landscape, fmu).schedule(each) for fmu, each in plan.choices.items()])
    if settings.min_undisturbed is not None:
        yield from threshold_faults(landscape, disturbance_of(landscape).shares(schedule).undisturbed)
    if fmu_limits(landscape):
        yield from own_share_faults(landscape, own_shares(landscape, schedule))


def _best_plan(run: Run, drawn: Answer, keeps_rules: bool) -> tuple[dict[str, Any], list[str]]:
    """Solve problem 1 with no more protected area than the drawn plan has. Return its figures, and notes on it."""
    if run.landscape.settings.at_least:  # the plan's share is a ceiling here, so the search must reach below its target
        run = run.on(run.landscape.with_settings(at_least=False))
    landscape, settings, share = run.landscape, run.landscape.settings, drawn.target
    no_figures = dict.fromkeys(_BEST) | {"best_protected": None}
    if holds_in_no_period(landscape):
        return no_figures, ["There is no plan to compare with, as undisturbed_from is after the last period."]

    def make(target: float, hook: Hook | None = None) -> Any:
        def no_larger(model: Model) -> None:
            model.same_area = pyo.Constraint(expr=100 * model.protected_share <= 100 * share + 1e-7)
            if hook is not None:
                hook(model)

        return run.regulator(1, target, hook=no_larger)

    try:
        target = max(share - settings.tolerance, 0.0)
        answer = solve_keeping_undisturbed(landscape, make, target, run.clock.reserving(0.2))
    except (Infeasible, OutOfTime, Interrupted) as error:
        note = f"There is no plan of the same area to compare with. {error}"
        return no_figures, [note]
    result, found, own = run.result(answer), answer.found, drawn.found.incumbent
    assert found.incumbent is not None and own is not None
    habitat = float(landscape.habitat[own.protected].sum())
    best = _Figures(result.habitat, result.protected_share, result.revenue, result.protected)
    value = landscape.worth[own.protected].sum() - settings.boundary_cost * landscape.boundary_length(own.protected)
    if keeps_rules and value >= found.incumbent.value:  # the search stops within its gap, so the drawn plan may beat it
        best = _Figures(habitat, share, own.value * MILLION, landscape.patches["patch"][own.protected].tolist())
    bound = max(result.bound, best.habitat) if result.objective_name == "habitat" else None
    stated = dict(zip(_BEST, (best.habitat, bound, best.habitat - habitat, best.share, best.revenue), strict=True))
    note = "The best plan of the same area is that of problem 1, protecting no more land than this plan does."
    if best.habitat < habitat:
        note += " It has less habitat, as it keeps every rule and weighs all that the settings ask."
    if result.status != "optimal":
        note += " It is not proved to be within the gap, so more may be gained."
    return stated | {"best_protected": best.protected}, [note]
