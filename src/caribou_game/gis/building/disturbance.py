"""Build the layers from which the undisturbed share is measured: the range boundary and the mapped disturbance."""

from __future__ import annotations

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import listing
from caribou_game.gis.building.restoration_units import RATE, UNIT, in_units
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.summary import Log, Topic


def disturbance_layers(
    outline: shapely.Geometry | None, patches: gpd.GeoDataFrame, mapped: Sequence[FeatureLayer], log: Log
) -> dict[str, gpd.GeoDataFrame]:
    """The layer ``range``, which is ``outline`` or else the patches, and any mapped disturbance.

    The mapped disturbance is stored as the layer ``footprint``.
    """
    layers = {"range": gpd.GeoDataFrame(geometry=[outline or patches.union_all()], crs=patches.crs)}
    extent = shapely.box(*layers["range"].total_bounds)
    parts = [
        gpd.GeoDataFrame(
            _columns(f),
            index=range(len(f.shapes)),
            geometry=f.shapes,
            crs=patches.crs,
        )[shapely.dwithin(extent, f.shapes, f.buffer_m)]
        for f in mapped
    ]
    if kept := [part for part in parts if len(part)]:
        rows = pd.concat(kept, ignore_index=True)
        layers["footprint"] = in_units(_without_copies(rows), patches, layers["range"].union_all(), log)
    known = [
        f"{words}: {listing(dict.fromkeys(f.source for f in mapped if f.kind == kind)) or 'none'}"
        for kind, words in (("permanent", "permanent disturbance"), ("cut", "past cuts"), ("fire", "past fires"))
    ]
    log.assume(
        f"The undisturbed share is measured over {'the range' if outline else 'the patches'}, "
        f"from the sites' ages and from layers ({'; '.join(known)})."
    )
    if not any(feature.kind == "permanent" and feature.is_present(0).any() for feature in mapped):
        log.disclose(Topic.DISTURBANCE, "No roads are mapped as disturbance, so the undisturbed share may be too high.")
    return layers


def _without_copies(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Keep one of each shape that several layers hold. A copy that can be restored is preferred, as they are one."""
    if RATE in rows:
        rows = rows.sort_values(RATE, key=pd.Series.isna, kind="stable")
    is_copy = rows.drop(columns=["source", RATE, UNIT], errors="ignore").to_wkb().duplicated()
    if RATE in rows:  # where one layer puts a shape in two units, both must be treated
        is_first_in_unit = ~rows.drop(columns=RATE).to_wkb().duplicated() & rows[RATE].notna()
        is_copy &= ~(is_first_in_unit & rows.drop(columns=[RATE, UNIT]).to_wkb().duplicated())
    return rows[~is_copy].sort_index()


def _columns(feature: FeatureLayer) -> dict[str, object]:
    """A layer's columns in the stored mapped disturbance. Years and costs are there only if the recipe gives some."""
    age = np.nan if feature.ages is None else feature.ages
    columns: dict[str, object] = {
        "kind": feature.kind,
        "age": age,
        "buffer_m": feature.buffer_m,
        "source": feature.source,
    }
    if feature.from_year is not None:
        columns |= {"from_year": feature.from_year, "until_year": feature.until_year}
    if feature.restore_cost is not None:
        columns |= {RATE: feature.restore_cost, UNIT: feature.restore_unit}
    return columns
