"""Read what a layer's shapes cost to restore, which are treated together, and which other layers repeat."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import Fault, InputError
from caribou_game.gis.codes import column_text
from caribou_game.gis.recipe.spec import PermanentRoads, RestorableLayer
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.shapes.overlay import groups, parts_of_dimension
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.plan_years import MAX_PLAN_YEAR
from caribou_game.gis.stands.rules import apply_rules, numbers
from caribou_game.gis.summary import Log

#: Two lines are the same where they stay within the first distance of each other for more than the second, in metres.
_SAME_LINE_M, _CROSSING_M = 2.0, 50.0


def with_restoration_costs(feature: FeatureLayer, layer: RestorableLayer, rows: StandLayer, log: Log) -> FeatureLayer:
    """``feature`` with the layer's ``restore_cost`` and ``restore_unit``, if it has them. ``rows`` are its shapes."""
    source = feature.source
    if not layer.restore_cost:
        if layer.restore_unit is not None:
            remedy = "Add restore_cost, for each km of line or each ha of polygon"
            raise InputError(Fault(source, "it has a restore_unit but no restore_cost", remedy))
        return feature
    if isinstance(layer, PermanentRoads) and feature.buffer_m == 0:
        problem = "it has a restore_cost, but the undisturbed share leaves out permanent_roads whose buffer is 0"
        raise InputError(Fault(source, problem, "Give the cost to a layer of the roads themselves"))

    every = np.ones(len(rows.table), dtype=bool)
    texts = apply_rules(rows, f"restore_cost in {source}", layer.restore_cost, every, log, optional=every)
    remedy = "Give a cost of 0 or more for each km of line or ha of polygon, or a blank for what cannot be restored"
    cost = numbers(rows, "restore_cost", texts, remedy)
    if np.isnan(cost).all():
        raise InputError(Fault(source, "restore_cost is blank for every shape", "Check the rule, or remove it"))
    if np.isnan(cost).any():  # in a mapping, a code may have been forgotten
        say = log.warn if any(rule.map or rule.lookup for rule in layer.restore_cost) else log.assume
        say(f"{source}: with no restore_cost, {rows.describe(np.isnan(cost))} cannot be restored.")
    starts_later = np.zeros(len(cost), dtype=bool) if feature.from_year is None else feature.from_year > 0
    for marked, reason in (
        (shapely.length(feature.shapes) == 0, "a point has no length or area to price. Draw it as a polygon"),
        (starts_later, "only what is there when the plan starts can be. Give it an until_year instead"),
    ):
        if (barred := marked & ~np.isnan(cost)).any():
            log.warn(f"{source}: {rows.describe(barred)} cannot be restored, as {reason}.")
            cost[barred] = np.nan
    if (free := cost == 0).any():
        log.warn(f"{source}: restoring {rows.describe(free)} costs nothing. If 0 means unknown, make it a blank.")

    unit = np.full(len(cost), "", dtype=object)
    if layer.restore_unit is not None:
        unit = column_text(rows.table, [layer.restore_unit], source).to_numpy(dtype=object)
        if (unnamed := (unit == "") & ~np.isnan(cost)).any():
            log.warn(f"{source}: with no {layer.restore_unit}, {rows.describe(unnamed)} are restored patch by patch.")
    return replace(feature, restore_cost=cost, restore_unit=unit)


def without_restorable_lines(road: FeatureLayer, mapped: Sequence[FeatureLayer]) -> FeatureLayer:
    """A layer of ``roads`` without the stretches that one of the ``mapped`` layers gives again, with a cost.

    Roads for hauling take no cost, so such a stretch would otherwise go on counting after it is restored.
    """
    shapes = road.shapes.copy()
    for other in mapped:
        if other.restore_cost is not None and other.kind == "permanent" and other.buffer_m >= road.buffer_m:
            lasting = other.is_present(0) & other.is_present(MAX_PLAN_YEAR)
            for at, zone, _ in _shared_stretches(shapes, other.shapes[lasting & ~np.isnan(other.restore_cost)]):
                shapes[at] = shapely.difference(shapes[at], zone)
    return replace(road, shapes=shapes[~shapely.is_empty(shapes)])


def warn_of_shared_lines(mapped: Sequence[FeatureLayer], log: Log) -> None:
    """Warn of restorable lines along which another layer has lines too, other than exact copies, which are merged."""
    for first, second in itertools.permutations(range(len(mapped)), 2):
        priced, other = mapped[first], mapped[second]
        if (
            priced.restore_cost is None
            or other.kind != "permanent"
            or (other.restore_cost is not None and second < first)
        ):
            continue
        lines = priced.shapes[~np.isnan(priced.restore_cost)]
        is_copy = pd.Index(shapely.to_wkb(other.shapes)).isin(shapely.to_wkb(lines))
        if metres := sum(length for _, _, length in _shared_stretches(other.shapes[~is_copy], lines)):
            log.warn(
                f"{other.source} runs along {metres / 1000:,.1f} km of the restorable lines in {priced.source}, and"
                " both count. If they are the same lines, leave one out with 'where'."
            )


def _shared_stretches(shapes: np.ndarray, others: np.ndarray) -> Iterator[tuple[int, shapely.Geometry, float]]:
    """For each line of ``shapes`` that runs along some ``others``: its position, the zone of those, and the metres."""
    lines = np.flatnonzero(shapely.get_dimensions(shapes) == 1)
    if not len(lines):
        return
    zones = shapely.buffer(shapely.get_parts(others[shapely.get_dimensions(others) == 1]), _SAME_LINE_M, quad_segs=2)
    line, zone = shapely.STRtree(zones).query(shapes[lines], "intersects")
    for pairs in groups(line):
        at = int(lines[line[pairs[0]]])
        near = shapely.union_all(zones[zone[pairs]])
        along = [stretch for part in shapely.get_parts(shapes[at]) for stretch in _stretches(part, near)]
        if along:
            shared = shapely.multilinestrings(along)
            yield at, shapely.buffer(shared, _SAME_LINE_M / 10, quad_segs=2), shared.length


def _stretches(line: shapely.Geometry, zone: shapely.Geometry) -> list[shapely.Geometry]:
    """The parts of a line in the zone that are no mere crossings: they are long, or are all of the line."""
    if zone.covers(line):
        return [line]
    inside = shapely.line_merge(parts_of_dimension(np.array([shapely.intersection(line, zone)]), 1))
    return [part for part in shapely.get_parts(inside) if part.length > _CROSSING_M]
