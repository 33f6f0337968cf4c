"""Verify a restoration from the two landscapes' own shapes, without the overlay from which it was chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.layout import layout_of
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.assessment import assess
from caribou_game.results.gap import ROUNDING as GAP_ROUNDING
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.verifier.condition import measurement_faults
from caribou_game.results.verifier.sampling.ground import ground_of

#: The rounding that is allowed in a rule, and the difference that is allowed in a stated share.
_ROUNDING, _CLOSE = 1e-9, 1e-6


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
    for column, true in (("year", years), ("undisturbed", share), ("unrestored", before)):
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
