"""The independent verifier: recompute everything from the landscape and the plan, and compare."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.landscape.age_floors import floors_in
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.checks import own_share_faults
from caribou_game.results.condition.corrections import corrected_measure
from caribou_game.results.condition.shares import own_shares
from caribou_game.results.grid import Response
from caribou_game.results.restoration.faults import restoration_faults
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.verifier.condition import condition_faults
from caribou_game.results.verifier.floors import floor_faults
from caribou_game.results.verifier.harvest import Cuts, cut_faults, flow_faults, schedule_faults, supply_faults
from caribou_game.results.verifier.landscape_data import LandscapeData, landscape_data
from caribou_game.results.verifier.leader import assignment_faults, menu_faults
from caribou_game.results.verifier.patterns import access_faults, level_faults, patch_faults, range_faults
from caribou_game.results.verifier.tables import table_faults
from caribou_game.results.verifier.tolerance import differs
from caribou_game.results.verifier.totals import evaluation_faults, fmu_faults, total_faults

#: The columns without which a result's figures cannot be matched with the landscape.
_KEYS = {
    "fmus": ("fmu", "level", "protected_share", "habitat", "revenue", "unprotected_revenue", "loss"),
    "patches": ("patch", "protected"),
    "edges": ("patch_a", "patch_b"),
    "schedule": ("site", "period"),
    "periods": ("fmu", "period"),
    "ages": ("fmu", "age"),
}


def verify(landscape: Landscape, result: Result | Restoration) -> list[str]:
    """Check a result against a landscape, independently of the models and solvers.

    It checks that the plan keeps every rule, and that every figure follows from the plan. A figure that only a solver
    can find, such as a bound, is checked for consistency with the plan. A hook's constraints are not checked.
    The undisturbed shares are computed again, and are also estimated by a second method, from sample points.

    Parameters
    ----------
    landscape : Landscape
        The range that the result was solved on. The settings stored in the result are used in place of its own.
    result : Result or Restoration
        The plan to check. For a restoration, ``landscape`` is the original one.

    Returns
    -------
    list of str
        A sentence for each fault. The list is empty if the result is sound.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> import dataclasses
    >>> result = cg.solve(landscape, problem=1, target=0.5, cache=False)
    >>> cg.verify(landscape, result)
    []
    >>> cg.verify(landscape, dataclasses.replace(result, protected_share=0.9))
    ['The protected share is stated as 0.9, but is 0.5.']
    """
    if isinstance(result, Restoration):
        return restoration_faults(landscape, result)
    try:
        if landscape.settings != result.settings:
            landscape = landscape.with_settings(**result.settings.to_dict())
        if (price := result.options.get("price", 1)) != 1:  # a scenario of a sweep
            landscape = landscape.replace(sites=landscape.sites.assign(net_price=price * landscape.sites["net_price"]))
    except InputError as error:
        return [f"The result's settings do not fit this landscape: {fault}" for fault in error.faults]
    data = landscape_data(landscape)
    if faults := list(_missing_keys(result)) or list(_unknown_ids(data, result)):
        return faults
    is_protected = data.pattern(result.protected)
    cuts = Cuts(data, result.schedule)
    impossible = list(cut_faults(cuts, is_protected))
    of_condition = [] if impossible else list(condition_faults(landscape, result))
    if of_condition and (cause := corrected_measure(result.versions.get("caribou-game", ""), result.warnings)):
        of_condition.insert(0, cause)
    rules = [
        *patch_faults(data, is_protected, result.problem in GAMES),
        *range_faults(data, is_protected),
        *supply_faults(cuts),
    ]
    return [
        *(evaluation_faults(data, result, is_protected, rules) if result.problem == "evaluate" else rules),
        *impossible,
        *flow_faults(cuts),
        *floor_faults(cuts),
        *_stated_floor_faults(landscape, result),
        *schedule_faults(cuts),
        *assignment_faults(data, result, is_protected),
        *fmu_faults(result, cuts, is_protected),
        *total_faults(result, cuts, is_protected),
        *table_faults(result, cuts, is_protected),
        *menu_faults(data, result),
        *of_condition,
    ]


def verify_response(
    unit: Landscape, response: Response, schedule: pd.DataFrame, *, baseline: bool = False
) -> list[str]:
    """The faults of a follower's plan on its own FMU.

    A ``baseline`` protects nothing, has no level, and need not keep ``min_fmu_undisturbed``.
    """
    data = landscape_data(unit)
    is_protected = data.pattern(response.protected)
    cuts = Cuts(data, schedule)
    impossible = list(cut_faults(cuts, is_protected))
    faults = [
        *impossible,
        *flow_faults(cuts),
        *floor_faults(cuts),
        *supply_faults(cuts),
        *differs("revenue", response.revenue, cuts.revenue.sum(), cuts.turnover.sum()),
    ]
    if not baseline:
        faults += patch_faults(data, is_protected, anchors=True)
        faults += access_faults(data, is_protected) if data.road_entry.any() else []
        faults += level_faults(data, is_protected, response.fmu, response.level)
        faults += differs("number of extra pieces", response.extra_pieces, data.extra_pieces(is_protected))
        faults += differs("habitat", response.habitat, data.habitat[is_protected].sum())
        faults += differs("protected share", response.protected_share, data.area[is_protected].sum() / data.area.sum())
        if unit.settings.min_fmu_undisturbed and not impossible:
            faults += own_share_faults(unit, own_shares(unit, schedule))
    return faults


def _stated_floor_faults(landscape: Landscape, result: Result) -> Iterator[str]:
    if result.age_floors != [str(floor) for floor in floors_in(landscape.age_floors)]:
        yield "The result's age_floors are not the landscape's."


def _missing_keys(result: Result) -> Iterator[str]:
    if result.problem not in TITLES:
        yield f"There is no problem {result.problem}."
    for name, columns in _KEYS.items():
        if missing := [column for column in columns if column not in getattr(result, name)]:
            yield f"The table of {name} has no column {listing(missing)}."


def _unknown_ids(data: LandscapeData, result: Result) -> Iterator[str]:
    for kind, named, known in (
        ("patches", result.protected, data.patch_number),
        ("sites", result.schedule["site"].tolist(), data.site_number),
    ):
        if unknown := sorted(set(named) - known.keys(), key=str):
            yield f"These {kind} are not in the landscape: {listing(unknown)}."
    if sorted(result.fmus["fmu"]) != sorted(data.fmus):
        yield f"The result's FMUs ({listing(result.fmus['fmu'])}) are not the landscape's ({listing(data.fmus)})."
    if sorted(result.patches["patch"][result.patches["protected"].astype(bool)]) != sorted(result.protected):
        yield "The table of patches and the list of protected patches disagree."
