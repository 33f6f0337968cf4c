"""Verify a restoration from the two landscapes' own shapes, without the overlay from which it was chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.layout import layout_of
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.assessment import assess
from caribou_game.results.gap import ROUNDING as GAP_ROUNDING
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.verifier.condition import measurement_faults
from caribou_game.results.verifier.sampling.ground import ground_of

#: The rounding that is allowed in a rule, and the difference that is allowed in a stated share.
_ROUNDING, _CLOSE = 1e-9, 1e-6
#: Fewer units than all may give a little more than all do, as burnt land is measured by its average density.
_NEAR = 1e-3


def restoration_faults(original: Landscape, restoration: Restoration) -> list[str]:
    """A sentence for each rule that a restoration breaks, and for each figure that does not follow from it."""
    restored = restoration.landscape
    if any(layout_of(each).mapped_disturbance is None for each in (original, restored)):
        return ["A landscape has no mapped disturbance that can be read. That needs geometry.gpkg and the gis extra."]
    original = original.with_settings(**restored.settings.to_dict())
    if not (original.sites.equals(restored.sites) or original.harvest_digest == restored.harvest_digest):
        return ["The restored landscape has other sites than the original."]
    if faults := [*_date_faults(original, restoration), *_timing_faults(restoration)]:
        return faults
    return [*_budget_faults(restoration), *_share_faults(original, restoration)]


def _mapped(landscape: Landscape) -> pd.DataFrame:
    mapped = ground_of(landscape, "shapes").mapped_disturbance
    assert mapped is not None
    numbers = mapped.reindex(columns=["age", "buffer_m", "from_year", "until_year", "cost_to_restore", "treated_year"])
    return numbers.astype(float).join(mapped.reindex(columns=["kind", "restore_unit", "shape"]))


def _date_faults(original: Landscape, restoration: Restoration) -> Iterator[str]:
    """Each listed unit is there, costs what is stated, and is all that differs between the two landscapes."""
    import shapely

    before, after, table = _mapped(original), _mapped(restoration.landscape), restoration.table
    fixed = ["age", "buffer_m", "from_year", "cost_to_restore", "kind"]
    boxes = [shapely.bounds(each["shape"].to_numpy()) for each in (before, after)]
    if not before[fixed].equals(after[fixed]) or not np.allclose(boxes[0], boxes[1], rtol=0, atol=0.01):
        yield "The restored landscape has other mapped disturbance than the original."
        return
    is_open = before["cost_to_restore"].notna() & before["treated_year"].isna() & before["restore_unit"].notna()
    unit = before["restore_unit"].astype(str).where(is_open)
    cost = before["cost_to_restore"].groupby(unit).sum().reindex(table["unit"]).to_numpy()
    if (unknown := np.isnan(cost) | table["unit"].duplicated()).any():
        yield f"These units cannot be restored, or are listed twice: {listing(table['unit'][unknown])}."
        return
    if (wrong := ~np.isclose(table["cost"], cost, rtol=_ROUNDING, atol=0)).any():
        yield f"The cost is wrong for the units {listing(table['unit'][wrong])}."
    if not math.isclose(restoration.cost, cost.sum(), rel_tol=_ROUNDING):
        yield f"The cost is stated as {restoration.cost:,.2f}, but is {cost.sum():,.2f}."
    until = np.fmin(before["until_year"], unit.map(table.set_index("unit")["until_year"]).astype(float))
    if not np.allclose(after["until_year"], until, equal_nan=True):
        yield "The dates in the restored landscape are not those of the treated units."


def _timing_faults(restoration: Restoration) -> Iterator[str]:
    table, years = restoration.table, restoration.landscape.years
    if not np.isclose(table["treated_year"].to_numpy()[:, None], years).any(axis=1).all():
        yield "A unit is treated in a year in which no period starts."
    if not np.allclose(table["until_year"], table["treated_year"] + restoration.delay):
        yield f"A unit does not stop counting {restoration.delay:g} years after its treatment."


def _budget_faults(restoration: Restoration) -> Iterator[str]:
    if restoration.budget is None or restoration.over is None:
        return
    table, years = restoration.table, restoration.landscape.years
    paid_in = [year for year in years if year == 0 or year < restoration.over - _ROUNDING]
    for year in years:
        received = restoration.budget * sum(paid <= year for paid in paid_in) / len(paid_in)
        spent = table["cost"][table["treated_year"] <= year + _ROUNDING].sum()
        if spent > received * (1 + _ROUNDING):
            yield f"By year {year:g} it spends {spent:,.2f}, but only {received:,.2f} has come in."
            return


def _share_faults(original: Landscape, restoration: Restoration) -> Iterator[str]:
    restored, stated, years = restoration.landscape, restoration.shares, restoration.landscape.years
    no_cuts = pd.DataFrame({"site": pd.Series(dtype=str), "period": pd.Series(dtype=int)})
    condition = assess(restored, no_cuts)
    share, before = condition.table["undisturbed"].to_numpy(), disturbance_of(original).without_harvest.undisturbed
    mapped = _mapped(original)
    is_open = (mapped["cost_to_restore"].notna() & mapped["treated_year"].isna()).to_numpy()
    at_once = disturbance_of(original).without_mapped(is_open).without_harvest.undisturbed
    most = np.where(years + _ROUNDING >= restoration.delay, at_once, before)
    yield from _curve_faults(restoration, before, most)
    for column, true in (("year", years), ("undisturbed", share), ("unrestored", before), ("all_restored", most)):
        if len(stated) != len(years) or not np.allclose(stated[column], true, rtol=0, atol=_CLOSE):
            yield f"The table of shares states a wrong '{column}'."
    if restoration.min_undisturbed is None:
        objective, slack, size = share.mean(), restoration.bound - share.mean(), abs(share.mean() - before.mean())
    else:
        objective, slack, size = restoration.cost, restoration.cost - restoration.bound, restoration.cost
        ruled = years + restored.settings.period_years > (restoration.undisturbed_from or 0) + _ROUNDING
        if (lowest := share[ruled].min()) < restoration.min_undisturbed - _ROUNDING:
            yield f"The share falls to {lowest:.4%}, below the {restoration.min_undisturbed:.4%} asked for."
    if not math.isclose(restoration.objective, objective, rel_tol=_CLOSE, abs_tol=_CLOSE):
        yield f"The objective is stated as {restoration.objective:g}, but is {objective:g}."
    if slack < -_CLOSE or (
        math.isfinite(restoration.gap) and abs(slack - restoration.gap * size) > _CLOSE * (1 + size)
    ):
        yield "The gap does not follow from the objective and the bound."
    if restoration.status == "optimal" and restoration.gap > restoration.options.get("gap", 0) + GAP_ROUNDING:
        yield "The status is optimal, but the gap is wider than the one asked for."
    yield from measurement_faults(restored, no_cuts, condition, {})


def _curve_faults(restoration: Restoration, before: np.ndarray, most: np.ndarray) -> Iterator[str]:
    """The units behind the curve are not stored, so it is checked against its ends, the choice and the threshold."""
    later = restoration.landscape.years + _ROUNDING >= restoration.curve_year
    cost, share = (restoration.curve[name].to_numpy(float) for name in ("cost", "undisturbed"))
    if not (later.any() and len(cost)) or (np.diff(cost) <= 0).any() or (np.diff(share) <= 0).any():
        yield "The curve of share against spending is empty, or does not rise."
        return
    chosen = restoration.shares["undisturbed"].to_numpy()[-later.sum() :].min()
    if (
        cost[0] != 0
        or share[0] < before[later].min() - _CLOSE
        or abs(share[-1] - most[later].min()) > _NEAR
        or share[cost <= restoration.cost * (1 + _ROUNDING)].max() < chosen - _CLOSE
    ):
        yield "The curve of share against spending does not agree with the shares."
    least, bound = restoration.threshold_cost, restoration.threshold_bound
    reaching = cost[share >= THRESHOLD + _CLOSE]
    if least is None or bound is None:
        is_sound = not len(reaching)
    else:
        is_reached = (share[cost <= least * (1 + _ROUNDING)] >= THRESHOLD - _CLOSE).any()
        is_sound = bool(is_reached) and bound <= np.min(reaching, initial=least) * (1 + _CLOSE)
    if not is_sound:
        yield "The cost of reaching the federal threshold does not agree with the curve."


def check_restoration_intact(restoration: Restoration, source: str) -> None:
    """Refuse a restoration, read from ``source``, whose tables no longer agree with its landscape."""
    stated, true = restoration.shares, disturbance_of(restoration.landscape).without_harvest.undisturbed
    if not np.allclose(stated["undisturbed"], true, rtol=0, atol=_CLOSE):
        changed = "shares.csv or the landscape"
    elif not math.isclose(restoration.table["cost"].sum(), restoration.cost, rel_tol=_CLOSE):
        changed = "restoration.csv"
    elif any(_curve_faults(restoration, stated["unrestored"].to_numpy(), stated["all_restored"].to_numpy())):
        changed = "curve.csv, shares.csv or restoration.json"
    else:
        return
    raise InputError(Fault(source, f"{changed} was changed or is damaged", "Put the file back, or run restore again"))
