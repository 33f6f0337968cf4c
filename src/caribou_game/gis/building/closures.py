"""Close the land under lasting disturbance, such as a mine, to cutting in the years in which that counts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.errors import listing
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.shapes.overlay import MIN_AREA_M2, parts_of_dimension
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.landscape.periods import Span, format_years

_ALWAYS: Span = (0.0, math.inf)


def always_closed(closures: Sequence[FeatureLayer]) -> list[FeatureLayer]:
    """The polygons that count throughout the plan. Like parks, they are taken out of the harvestable area."""
    return [
        FeatureLayer(feature.source, spans[_ALWAYS]) for feature in closures if _ALWAYS in (spans := _by_span(feature))
    ]


def split_by_closures(forest: gpd.GeoDataFrame, closures: Sequence[FeatureLayer], log: Log) -> gpd.GeoDataFrame:
    """Split the harvestable forest at the polygons that count for part of the plan, and give it ``no_cut_years``.

    The forest is returned as it is if no such polygon lies on it.
    """
    rows, shapes = list(range(len(forest))), list(forest.geometry.to_numpy())
    closed: list[list[Span]] = [[] for _ in rows]
    is_harvestable, tree = forest["harvestable"].to_numpy() > 0, forest.sindex
    pieces_of = [[row] for row in rows]
    sources = []
    for feature in closures:
        for span, polygons in _by_span(feature).items():
            if span == _ALWAYS:
                continue
            polygon, under = tree.query(polygons, predicate="intersects")
            for row in np.unique(under[is_harvestable[under]]):
                zone = shapely.union_all(polygons[polygon[under == row]])
                for at in list(pieces_of[row]):
                    halves = [shapely.intersection(shapes[at], zone), shapely.difference(shapes[at], zone)]
                    inside, outside = parts_of_dimension(np.array(halves), 2)
                    if inside.area < MIN_AREA_M2:
                        continue
                    if outside.area >= MIN_AREA_M2:
                        pieces_of[row].append(len(rows))
                        rows.append(row)
                        shapes.append(outside)
                        closed.append(list(closed[at]))
                        shapes[at] = inside
                    closed[at].append(span)
                    sources.append(feature.source)
    if not sources:
        return forest
    pieces = forest.iloc[rows].set_geometry(shapes, crs=forest.crs).assign(no_cut_years=list(map(format_years, closed)))
    pieces = pieces.iloc[np.argsort(rows, kind="stable")].reset_index(drop=True)
    area = (pieces.area * pieces["harvestable"])[pieces["no_cut_years"] != ""].sum()
    sentence = (
        f"{in_hectares(area)} of harvestable land under {listing(dict.fromkeys(sources))} "
        "cannot be cut in the years in which that disturbance counts."
    )
    log.assume(sentence)
    log.disclose(Topic.TIMBER, sentence)
    return pieces


def _by_span(feature: FeatureLayer) -> dict[Span, np.ndarray]:
    """A layer's polygons by the years of the plan in which they count. Those that never do are left out."""
    if feature.from_year is None or feature.until_year is None:
        return {_ALWAYS: feature.shapes}
    first, end = np.fmax(feature.from_year, 0), np.nan_to_num(feature.until_year, nan=math.inf)
    spans = sorted(set(zip(first.tolist(), end.tolist(), strict=True)))
    return {span: feature.shapes[(first == span[0]) & (end == span[1])] for span in spans if span[0] < span[1]}
