"""The footprint block: the land that planned cuts and their buffers disturb, and a least undisturbed share."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.errors import Fault, InputError
from caribou_game.footprint.limits import Footprint, FootprintLimit, fmu_limits, footprint_of, ruled_periods
from caribou_game.landscape.settings import check_share
from caribou_game.model.base import Model, NeedsSites, dot
from caribou_game.model.harvest import read_choice

#: A weight smaller than this share of the range is what rounding leaves of land that is burnt already.
NO_WEIGHT = 1e-13
#: An excess below this share is the solver's tolerance. Tightening a row by it leaves the bound as true as any.
SOLVER_TOLERANCE = 1e-6


def add_footprint(model: Model, least: float | None = None, *, fmu: str | None = None) -> Any:
    """Add the land that the harvest disturbs, and optionally a least undisturbed share.

    The sites' 500 m buffers divide the range into fragments a. Covering one in period t adds the share w_at to the
    land that is disturbed anyway. The block measures as results do, under ``recovery_years`` and ``keep_roads``.

    ``cut[site, t]``      y_nt: 1 when a cut in the site counts in period t, from 1
    ``counts``            y_nt = sum of x_ni over the prescriptions i with a cut that counts in t
    ``cover[a, t]``       z_at: 1 when the buffer of such a cut covers fragment a
    ``covers``            z_at >= y_nt for each site n whose buffer covers a
    ``needs_a_cut``       z_at <= sum of those y_nt, where w_at is negative
    ``undisturbed[t]``    the share with no harvest - sum_a w_at z_at
    ``least_share[t]``    undisturbed_t >= ``least``, from the year ``undisturbed_from``

    Nothing keeps z_at from being too high, so limit ``undisturbed`` from below only. A split site that has a buffer
    counts whole as soon as any part of it is cut. The block is then a restriction: its plans keep the share, but its
    optimum is no bound.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model with the blocks of :func:`add_harvest`, in the formulation ``direct`` or ``paper``.
    least : float, optional
        The least undisturbed share, from 0 to 1. By default the block only measures.
    fmu : str, optional
        Measure this company's own share: only its cuts count, wherever their buffers fall, against its FMU's area.
        By default the block measures the whole range.

    Returns
    -------
    pyomo.environ.Block
        The block, which is ``model.footprint``, or ``model.fmu_footprint[fmu]`` for one company.

    Raises
    ------
    InputError
        If the model has no harvest variables or has this block already, or if ``least`` or ``fmu`` is not valid.

    Examples
    --------
    >>> import caribou_game as cg
    >>> model = cg.model.problem_7(cg.synthetic_landscape(12, 2, sites_per_patch=1), target=0.3)
    >>> len(cg.model.add_footprint(model, least=0.5).least_share)
    10
    """
    footprint = footprint_of(model.landscape, fmu)
    if any(block.limit.footprint.fmu == fmu for block in footprint_blocks(model)):
        name = "footprint" if fmu is None else f"fmu_footprint[{fmu!r}]"
        raise InputError(Fault("model", f"it already has the block {name}", "Add your rows on its `undisturbed`"))
    share = 0.0 if least is None else check_share("least", least)
    return add_footprint_limit(model, FootprintLimit(footprint, share, ruled_periods(model.landscape)))


def footprint_blocks(model: Model) -> list[Any]:
    """The model's footprint blocks, whatever their names."""
    blocks = model.component_data_objects(pyo.Block, active=True, descend_into=False)
    return [block for block in blocks if isinstance(getattr(block, "limit", None), FootprintLimit)]


def add_fmu_footprints(model: Model) -> None:
    """Add a block for each FMU that has a ``min_fmu_undisturbed``."""
    for limit in fmu_limits(model.landscape).values():
        add_footprint_limit(model, limit)


def add_footprint_limit(model: Model, limit: FootprintLimit) -> Any:
    """Add and return the block of :func:`add_footprint` for a limit, which the block keeps as ``limit``."""
    footprint, harvest = limit.footprint, model.component("harvest")
    if harvest is None:
        raise InputError(Fault("model", "it has no harvest variables", "Call add_harvest before add_footprint"))
    if any(harvest[fmu].component("follow") is None for fmu in footprint.fmus):
        problem = "add_footprint uses the sites' variables, which add_harvest leaves out of a 'decomposed' model"
        raise NeedsSites(Fault("model", problem, "Use the formulation direct, or the method auto or direct"))
    if footprint.fmu is None:
        block = pyo.Block()
        # A hook may have taken the name, for instance by adding this block with another share.
        model.add_component("footprint" if model.component("footprint") is None else "range_footprint", block)
    else:
        if model.component("fmu_footprint") is None:
            model.fmu_footprint = pyo.Block(pyo.Any)
        block = model.fmu_footprint[footprint.fmu]
    block.limit = limit
    # These two make the limit a lazy constraint as well, which the library's own solves honour.
    block.cut_off = _cut_off
    block.is_restriction = bool(footprint.is_divisible.any())

    site_ids = footprint.measure.site_ids[footprint.sites].tolist()
    _add_cuts(block, footprint, harvest, site_ids)
    added = _add_covers(block, footprint, site_ids)
    periods = range(1, len(limit.allowance) + 1)
    block.undisturbed = pyo.Expression(
        periods, rule=lambda _, t: float(footprint.without_harvest[t - 1]) - added[t] / footprint.territory
    )
    # With no cut that could count, the row is a constant. A term in revenue keeps it a row that a solver can judge.
    anchor = 0 * model.revenue[footprint.fmus[0]]
    limited = [t for t in periods if np.isfinite(limit.allowance[t - 1])]
    block.least_share = pyo.Constraint(limited, rule=lambda b, t: b.undisturbed[t] + anchor >= limit.least)
    return block


def _cut_off(block: Any) -> bool:
    """Add a row against the solution if it breaks the limit by the measure that results report. Return whether so.

    The block agrees with that measure but for the solver's tolerance, and for rare landscapes whose sites overlap.
    """
    footprint = block.limit.footprint
    choices = {fmu: read_choice(block.parent_block().harvest[fmu]) for fmu in footprint.fmus}
    excess = block.limit.excess(footprint.added(choices)) / footprint.territory
    if excess.max() <= 0:
        return False
    if block.component("measured") is None:
        block.measured = pyo.ConstraintList()
    t = int(excess.argmax()) + 1
    if any(own.settings.split_sites for own in footprint.prescriptions.values()):
        block.is_restriction |= bool(excess.max() > SOLVER_TOLERANCE)
        wanted = pyo.value(block.undisturbed[t]) + excess.max() + SOLVER_TOLERANCE / 10
        block.measured.add(block.least_share[t].body >= wanted)
    else:  # a no-good cut on the sites that count in that period
        cuts = [variable for (_, period), variable in block.cut.items() if period == t]
        block.measured.add(sum(1 - cut if cut.value > 0.5 else cut for cut in cuts) >= 1)
    return True


def _add_cuts(block: Any, footprint: Footprint, harvest: Any, site_ids: list[str]) -> None:
    """``cut`` and ``counts``, for each site and period in which a cut could count."""
    following: dict[tuple[str, int], list[Any]] = defaultdict(list)
    first_site = 0
    for fmu, prescriptions in footprint.prescriptions.items():
        counted = footprint.counted_periods(prescriptions)[prescriptions.sequence]
        for k, t in np.argwhere(counted).tolist():
            following[site_ids[first_site + prescriptions.site[k]], t + 1].append(harvest[fmu].follow[k])
        first_site += len(prescriptions.rows)
    divisible = {site for site, flag in zip(site_ids, footprint.is_divisible, strict=True) if flag}

    def counts(block: Any, site: str, t: int) -> Any:
        share = pyo.quicksum(following[site, t])
        return block.cut[site, t] >= share if site in divisible else block.cut[site, t] == share

    block.cut = pyo.Var(
        list(following), domain=lambda _, site, t: pyo.Binary if site in divisible else pyo.UnitInterval
    )
    block.counts = pyo.Constraint(list(following), rule=counts)


def _add_covers(block: Any, footprint: Footprint, site_ids: list[str]) -> dict[int, Any]:
    """``cover`` and its rows. Returns, by period, the share of the range that the covered fragments add."""
    overlay = footprint.overlay
    position = {site: n for n, site in enumerate(site_ids)}
    coverers: dict[tuple[int, int], list[str]] = defaultdict(list)
    for site, t in block.cut:
        fragments = overlay.fragment[overlay.first[position[site]] : overlay.first[position[site] + 1]]
        for a in fragments[np.abs(overlay.weight[fragments, t - 1]) > NO_WEIGHT].tolist():
            coverers[a, t].append(site)

    block.cover = pyo.Var(list(coverers), domain=pyo.UnitInterval)
    block.covers = pyo.Constraint(
        [(a, t, site) for (a, t), sites in coverers.items() for site in sites],
        rule=lambda b, a, t, site: b.cover[a, t] >= b.cut[site, t],
    )
    block.needs_a_cut = pyo.Constraint(
        [(a, t) for a, t in coverers if overlay.weight[a, t - 1] < 0],
        rule=lambda b, a, t: b.cover[a, t] <= pyo.quicksum(b.cut[site, t] for site in coverers[a, t]),
    )
    in_period: dict[int, list[int]] = {t + 1: [] for t in range(overlay.weight.shape[1])}
    for a, t in coverers:
        in_period[t].append(a)
    return {t: dot(overlay.weight[own, t - 1], [block.cover[a, t] for a in own]) for t, own in in_period.items()}
