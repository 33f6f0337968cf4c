"""Turn a solver's output into the verified ``Result`` that the user gets.

In goes an :class:`Answer`, which holds the best plan found and a proved bound. ``unprotected`` gives the best harvest
of each FMU with nothing protected, against which its loss is measured. This module builds the tables and warnings, and
has an independent verifier check the plan. It then adds the parts that a result can do without, such as the shapes for
maps.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import VerificationError, listing
from caribou_game.files import optional
from caribou_game.footprint.limits import fmu_limits, range_limit
from caribou_game.landscape.age_floors import floors_in
from caribou_game.landscape.landscape import Geometry, Landscape
from caribou_game.landscape.prescriptions import MILLION, prescriptions_of
from caribou_game.landscape.review.floors import floor_warnings
from caribou_game.landscape.review.plausibility import fire_warnings
from caribou_game.results.condition import assess
from caribou_game.results.condition.cut_map import cut_map
from caribou_game.results.condition.shares import lowest_own_shares, own_shares
from caribou_game.results.condition.standing_habitat import LOWEST, lowest_by_fmu
from caribou_game.results.gap import FAR_BELOW, ROUNDING, is_far_below, relative_gap
from caribou_game.results.grid import Response
from caribou_game.results.plan_tables import PlanTables, habitat_ceiling, piece_warnings, road_warnings, with_parts
from caribou_game.results.result import GAMES, Result, gap_text, plans_harvests
from caribou_game.results.verifier.faults import verify
from caribou_game.results.verifier.landscape_data import landscape_data
from caribou_game.results.verifier.leader import menu_faults
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import solver_version
from caribou_game.solving.harvest.diagnosis import why_little_harvest
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.version import __version__


class MenuError(VerificationError):
    """The leader's menu or choices failed verification, though the plan passed."""

    #: The verified plan, without the menu and choices, and with no claim to be the best.
    result: Result


@dataclass
class Answer:
    """A solved problem before it becomes a ``Result``. Its incumbent plan has a harvest for every FMU."""

    problem: int | str
    target: float
    found: SearchResult
    #: Further columns of the table of FMUs, each by FMU.
    columns: Mapping[str, Sequence[float]]
    follower_gap: float | None = None
    #: Whether the followers or best harvests that the objective rests on are within the gap too.
    inputs_settled: bool = True
    warnings: Sequence[str] = field(default_factory=list)
    #: These four become the result's fields of the same names. ``menu`` lists the companies' responses to the
    #: protection levels, and ``choices`` the leader's undominated combinations of levels.
    choices: pd.DataFrame | None = None
    menu: pd.DataFrame | None = None
    algorithms: Mapping[str, str] = field(default_factory=dict)
    evaluation: Mapping[str, Any] = field(default_factory=dict)
    #: The call's other arguments, such as ``assign``, which the result records with the options.
    asked: Mapping[str, Any] = field(default_factory=dict)
    #: What a million of revenue adds to the objective.
    revenue_weight: float = 0.0
    #: The built-in rows that a hook has relaxed.
    relaxed_rows: Sequence[str] = ()
    #: The result that passed the verifier, once :func:`verified` has made it. A changed copy of the answer has none.
    checked: Result | None = field(default=None, init=False, repr=False)


def verified(landscape: Landscape, answer: Answer, unprotected: Mapping[str, Response], options: Options) -> Answer:
    """The answer, once the independent verifier has passed its plan. A plan that fails raises ``VerificationError``."""
    if answer.checked is None:
        result = _plain_result(landscape, answer, unprotected, options)
        if faults := verify(landscape, result):
            if answer.relaxed_rows:
                from caribou_game.solving.hooks import refuse_if_relaxed  # it loads Pyomo

                refuse_if_relaxed(answer.relaxed_rows, faults)
            raise VerificationError(
                " ".join(["The plan failed verification and is withheld. Please report this.", *faults])
            )
        answer.checked = result
    return answer


def make_result(landscape: Landscape, answer: Answer, unprotected: Mapping[str, Response], options: Options) -> Result:
    """The verified result of an answer, with the leader's choices, the range's condition and the shapes."""
    result = verified(landscape, answer, unprotected, options).checked
    assert result is not None
    return _with_extras(result, landscape, answer)


def _has_weak_bound(landscape: Landscape, problem: int | str) -> bool:
    """Whether a rule on the undisturbed share leaves the bound that of a relaxation, which more time does not tighten.

    That is so where ``min_undisturbed`` moves the pattern or the levels, and where sites are split under either rule.
    """
    settings = landscape.settings
    if settings.min_undisturbed is not None:
        return settings.split_sites or not plans_harvests(problem, settings)
    return settings.split_sites and bool(fmu_limits(landscape))


def _plain_result(
    landscape: Landscape, answer: Answer, unprotected: Mapping[str, Response], options: Options
) -> Result:
    """The tables, figures and warnings of an answer."""
    found, settings = answer.found, landscape.settings
    plan = found.incumbent
    assert plan is not None
    protected = plan.protected
    schedules = [prescriptions_of(landscape, fmu).schedule(plan.choices[fmu]) for fmu in landscape.fmus]
    schedule = with_parts(pd.concat(schedules, ignore_index=True))
    tables = PlanTables(landscape, protected, schedule)
    fmus = _fmu_table(landscape, protected, [part["revenue"].sum() for part in schedules], unprotected, answer.columns)

    periods = tables.periods()
    fmus[LOWEST] = fmus["fmu"].map(lowest_by_fmu(periods))

    name = _objective_name(landscape, answer.problem)
    scale = MILLION if name == "revenue" else 1.0
    gap = relative_gap(plan.value, found.bound)
    losses_settled = answer.problem not in (5, 6) or all(response.settled for response in unprotected.values())
    settled = found.is_proved(options.gap) and answer.inputs_settled and losses_settled
    warnings = [*landscape.warnings, *fire_warnings(landscape), *floor_warnings(landscape)]
    warnings += [*_pattern_warnings(landscape, answer), *answer.warnings]
    if not losses_settled:
        warnings.append("The revenues with nothing protected, and so the losses, are not proved to be within the gap.")
    if gap > options.gap + ROUNDING:
        whose = "leader's gap" if answer.problem in GAMES else "gap"
        time_helps = options.proves and not _has_weak_bound(landscape, answer.problem)
        advice = " A longer time limit may narrow it." if time_helps else ""
        warnings.append(f"The {whose} is {gap_text(gap)}, not the {options.gap:.2%} asked for.{advice}")
    if not (settled or options.proves):
        warnings.append(
            f"No bound is taken from {options.solver}, because the option {listing(options.unsafe_options)} is not"
            " known to be safe. Solve without it for a proof."
        )
    for fmu in fmus["fmu"][fmus["unprotected_revenue"] <= 0]:
        warnings.append(
            f"{fmu} earns nothing even with nothing protected, so it has no loss and is left out of equal loss."
        )
    with optional("Why some harvests are so small is unknown", warnings.append):
        warnings += filter(None, [_why_little_harvest(landscape, answer, fmu) for fmu in landscape.fmus])
    return Result(
        problem=answer.problem,
        target=answer.target,
        status="optimal" if settled else "feasible",
        objective_name=name,
        objective=plan.value * scale,
        bound=found.bound * scale,
        gap=gap,
        follower_gap=answer.follower_gap,
        habitat=float(landscape.habitat[protected].sum()),
        habitat_ceiling=habitat_ceiling(landscape, answer.target, landscape.habitat),
        revenue=float(fmus["revenue"].sum()),
        protected_share=float(landscape.area[protected].sum() / landscape.area.sum()),
        extra_pieces=plan.extra_pieces,
        fewest_pieces=int(found.fewest_pieces),
        boundary=landscape.boundary_length(protected),
        species={other: float(landscape.species_habitat(other)[protected].sum()) for other in settings.species},
        protected=landscape.patches["patch"][protected].tolist(),
        warnings=warnings,
        settings=settings,
        solver=options.solver,
        method=found.method,
        options=options.record() | dict(answer.asked),
        versions=dict(library_versions(options.solver)),
        landscape=landscape.name,
        synthetic=landscape.synthetic,
        assumptions=list(landscape.assumptions),
        age_floors=[str(floor) for floor in floors_in(landscape.age_floors)],
        fmus=fmus,
        patches=tables.patches(),
        edges=landscape.edges.filter(["patch_a", "patch_b", "border_km"]).copy(),
        schedule=schedule,
        periods=periods,
        ages=tables.ages(),
        source=landscape.source,
        algorithms=dict(answer.algorithms),
        evaluation=dict(answer.evaluation),
    )


def _why_little_harvest(landscape: Landscape, answer: Answer, fmu: str) -> str:
    """A sentence on why an FMU earns nothing or very little, or "" if all is well.

    A rule on the undisturbed share may be the cause if a far richer harvest keeps the timber rules but breaks that
    rule. It is named as the cause only if the bound leaves little of that revenue within reach.
    """
    plan = answer.found.incumbent
    assert plan is not None
    prescriptions, choice = prescriptions_of(landscape, fmu), plan.choices[fmu]
    pattern = plan.protected[landscape.in_fmu(fmu)]
    limits = {"min_fmu_undisturbed": fmu_limits(landscape).get(fmu)}
    if plans_harvests(answer.problem, landscape.settings):
        limits["min_undisturbed"] = range_limit(landscape)
    diagnosis = why_little_harvest(prescriptions, pattern, choice)
    cuts_nothing = not prescriptions.totals(choice)[prescriptions.volumes].any()
    if not any(limits.values()) or not (diagnosis or cuts_nothing) or pattern[prescriptions.patch].all():
        return diagnosis

    from caribou_game.solving.harvest.subproblem import QUICK, HarvestSubproblem

    subproblem, no_deadline = HarvestSubproblem(prescriptions, Options(gap=0)), Clock(ignores_interrupts=True)
    free = subproblem.harvest(pattern, no_deadline, gap=1 / FAR_BELOW - 1, effort=QUICK)
    if free.choice is None or free.revenue <= 0 or prescriptions.earns(choice) >= FAR_BELOW * free.revenue:
        if "split_sites" in diagnosis:
            return f"{diagnosis} That revenue ignores the rules on the undisturbed share, which may allow far less."
        return diagnosis
    richer = {**plan.choices, fmu: free.choice}
    if not (broken := [name for name, limit in limits.items() if limit is not None and not limit.allows(richer)]):
        return diagnosis
    outcome = "cuts nothing" if cuts_nothing else "earns far less than its timber rules allow"
    rules = " and ".join(broken)
    revenue, bound = _proved_revenue(landscape, answer, fmu)
    shortfall = free.revenue - prescriptions.earns(choice)
    if is_far_below(revenue, bound) or bound - revenue > (1 - FAR_BELOW) * shortfall:
        return f"{fmu} {outcome}. The search found no richer harvest that keeps {rules}, but one may exist."
    return f"{fmu} {outcome}, as {rules} hold{'s' * (len(broken) == 1)} its harvest down."


def _proved_revenue(landscape: Landscape, answer: Answer, fmu: str) -> tuple[float, float]:
    """The revenue that a bound covers, which is the FMU's or that of all, and the bound. Both are in millions."""
    plan = answer.found.incumbent
    assert plan is not None
    revenues = {name: prescriptions_of(landscape, name).earns(choice) for name, choice in plan.choices.items()}
    if range_limit(landscape) is None or not plans_harvests(answer.problem, landscape.settings):
        gap = answer.columns["gap"][landscape.fmus.index(fmu)]
        return revenues[fmu], revenues[fmu] + gap * abs(revenues[fmu]) if gap < math.inf else math.inf
    total, weight = sum(revenues.values()), answer.revenue_weight
    by_objective = total + (answer.found.bound - plan.value) / weight if weight > 0 else math.inf
    return total, min(by_objective, plan.revenue_bound)


def _pattern_warnings(landscape: Landscape, answer: Answer) -> list[str]:
    plan = answer.found.incumbent
    assert plan is not None
    unavoidable = plan.extra_pieces <= answer.found.fewest_pieces
    pieces = []
    if answer.problem != "evaluate":  # an evaluation names them among its broken rules
        pieces = piece_warnings(
            landscape, plan.protected, unavoidable, answer.problem in GAMES, "assign" in answer.asked
        )
    return pieces + road_warnings(landscape, plan.protected)


def _objective_name(landscape: Landscape, problem: int | str) -> str:
    settings = landscape.settings
    if problem in (7, "evaluate"):
        return "revenue"
    if problem in (2, 6) and (settings.fair_leader or settings.habitat_slack):
        return "smallest_kept"
    has_other_terms = settings.boundary_cost or any(rule.get("weight") for rule in settings.species.values())
    return "weighted" if problem in (5, "frontier") or has_other_terms else "habitat"


def _fmu_table(
    landscape: Landscape,
    protected: np.ndarray,
    revenues: Sequence[float],
    unprotected: Mapping[str, Response],
    columns: Mapping[str, Sequence[float]],
) -> pd.DataFrame:
    rows = []
    for fmu, revenue in zip(landscape.fmus, revenues, strict=True):
        inside = landscape.in_fmu(fmu)
        # Any schedule is open to an FMU with nothing protected, so the best known is at least this one.
        best_known = max(unprotected[fmu].revenue, revenue)
        rows.append(
            {
                "fmu": fmu,
                "level": np.nan,
                "protected_share": landscape.area[inside & protected].sum() / landscape.area[inside].sum(),
                "habitat": landscape.habitat[inside & protected].sum(),
                "revenue": float(revenue),
                "unprotected_revenue": best_known,
                "loss": 1 - revenue / best_known if best_known > 0 else 0.0,
                "area_ha": landscape.area[inside].sum(),
                "withheld": 0.0,
                "gap": np.nan,
            }
        )
    return pd.DataFrame(rows).assign(**{name: np.array(values, dtype=float) for name, values in columns.items()})


@functools.cache
def library_versions(solver: str) -> dict[str, str]:
    """The versions of this library, Python, Pyomo, NumPy and the solver."""
    libraries = {name: version(name) for name in ("pyomo", "numpy")}
    return {
        "caribou-game": __version__,
        "python": platform.python_version(),
        **libraries,
        solver: solver_version(solver),
    }


def _with_extras(result: Result, landscape: Landscape, answer: Answer) -> Result:
    """Add the choices, the condition and the shapes to a verified result.

    One that cannot be made is replaced by a warning. A menu that fails verification raises :class:`MenuError`.
    """
    warnings, geometry = list(result.warnings), landscape.geometry
    extras: dict[str, Any] = {"warnings": warnings}
    faults: list[str] = []
    with optional("The leader's menu and choices are left out", warnings.append):
        offered: dict[str, Any] = {"menu": answer.menu, "choices": answer.choices}
        faults += menu_faults(landscape_data(landscape), dataclasses.replace(result, **offered))
        if not faults:
            extras |= offered
    with optional("The range's condition is not measured, so the undisturbed share is unknown", warnings.append):
        condition = assess(landscape, result.schedule)
        extras |= {"condition": condition.table, "condition_notes": condition.notes, "disturbance": condition.by_patch}
        if answer.found.incumbent is not None and (bound := answer.found.incumbent.revenue_bound) < math.inf:
            condition.notes["revenue_bound"] = max(bound * MILLION, result.revenue)
        lowest = lowest_own_shares(landscape, own_shares(landscape, result.schedule))
        extras["fmus"] = result.fmus.assign(lowest_undisturbed=result.fmus["fmu"].map(lowest))
    with optional("The cuts are mapped by patch, not by site", warnings.append):
        if "condition" in extras:
            extras["cut_map"] = cut_map(landscape, result.schedule)
    if geometry is not None:
        extras["geometry"] = Geometry(geometry.outlines)
    if geometry is not None and geometry.geopackage is not None:
        with optional("There is no GeoPackage of the plan", warnings.append):
            from caribou_game.gis.export import result_geopackage

            package = result_geopackage(geometry.geopackage, result.patches, result.schedule)
            extras["geometry"] = Geometry(geometry.outlines, package)
            with optional("plan.gpkg has only the patches and sites", warnings.append):
                extras["geometry"] = Geometry(geometry.outlines, _with_years(package, landscape, result, warnings))
    if not faults:
        return dataclasses.replace(result, **extras)
    # The leader chose from that menu, so neither its bound nor its proof can be trusted.
    warnings.append("The leader's menu and choices failed verification and are left out. A better plan may exist.")
    summary = "The leader's menu and choices failed verification. The plan itself passed. Please report this."
    error = MenuError(" ".join([summary, *faults]))
    error.result = dataclasses.replace(result, **extras, status="feasible", bound=math.inf, gap=math.inf)
    raise error


def _with_years(package: bytes, landscape: Landscape, result: Result, warnings: list[str]) -> bytes:
    """Add the layers by year and the styles to a plan's GeoPackage. What fails leaves a warning, and the rest stays."""
    from caribou_game.gis.plan_layers.styles import with_styles
    from caribou_game.results.condition.plan_layers import PlanLayers

    layers = PlanLayers(landscape, result.schedule)
    with optional("plan.gpkg lacks the layers cuts and blocks", warnings.append):
        package = layers.with_harvest(package)
    with optional("plan.gpkg lacks the layer disturbed", warnings.append):
        package = layers.with_disturbed(package)
    with optional("plan.gpkg has no styles", warnings.append):
        package = with_styles(package, landscape.years, shown=min(result.schedule["year"], default=0.0))
    return package
