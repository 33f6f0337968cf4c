"""Read what it costs to restore the shapes of a layer, and which are treated together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from caribou_game.errors import Fault, InputError
from caribou_game.gis.codes import column_text
from caribou_game.gis.recipe.spec import PermanentRoads, RestorableLayer
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.rules import apply_rules, numbers
from caribou_game.gis.summary import Log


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
