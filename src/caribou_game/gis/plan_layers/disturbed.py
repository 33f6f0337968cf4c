"""Draw the land that counts as disturbed in each period, as polygons by cause that do not overlap.

The caller says which shapes count in which period. This module buffers them, takes their unions and clips those to the
range. All shapes are in metres, and an array of land has one shape for each period.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.gis.plan_layers.polygons import merged
from caribou_game.gis.shapes.overlay import MIN_AREA_M2, groups, parts_of_dimension
from caribou_game.gis.summary import M2_PER_HA

#: The causes of disturbance. Land that has several takes the first.
CAUSES = PERMANENT, PAST_CUT, PLANNED_CUT, FIRE = "permanent", "past cut", "planned cut", "fire"
#: Segments in a quarter circle. The coarse arcs of a 500 m buffer lie within 2.5 m of the true ones, and a circle lacks
#: 0.6% of its area. That shows only where a few shapes cover most of a range, so up to _FEW shapes get the fine arcs.
_COARSE, _FINE, _FEW = 8, 16, 50
#: The cohorts that are buffered at once.
_THREADS = 4


@dataclass(frozen=True)
class Source:
    """Shapes that disturb the land out to ``buffer`` metres, and by shape and period whether each ``counts``."""

    shapes: np.ndarray
    counts: np.ndarray
    buffer: float | np.ndarray = 0.0
    #: Whether shapes that count in the same periods are known not to touch, so that merging them would gain nothing.
    is_apart: bool = False


class DisturbedLand:
    """The disturbed land of a range. What no plan can change is drawn once, when this is made."""

    def __init__(
        self, extent: gpd.GeoSeries, permanent: Sequence[Source], past_cuts: Sequence[Source], fires: Sequence[Source]
    ) -> None:
        """``extent`` holds the range's polygons. There must be at least one source of each kind, which may be empty."""
        self.crs, self.range = extent.crs, merged(extent.to_numpy())
        roads, cuts, burns = _unions(permanent), _unions(past_cuts), _unions(fires)
        everywhere = np.full(len(roads), self.range)
        roadless = _by_period(shapely.difference, everywhere, roads)
        self.permanent = _by_period(shapely.intersection, everywhere, roads)
        self.past_cuts = _by_period(shapely.intersection, roadless, cuts)
        #: The land that people have not disturbed, which is all that a planned cut or a fire can add.
        self.natural = _by_period(shapely.difference, roadless, cuts)
        self.fire = _by_period(shapely.intersection, self.natural, burns)

    def layer(self, years: np.ndarray, planned_cuts: Sequence[Source]) -> gpd.GeoDataFrame:
        """A feature for each of the periods' ``years`` and each cause that disturbs some land then."""
        planned = _unions(planned_cuts)
        added = _by_period(shapely.intersection, self.natural, planned)
        fire = _by_period(shapely.difference, self.fire, planned)
        land = np.column_stack([self.permanent, self.past_cuts, added, fire]).ravel()
        area = shapely.area(land)
        table = pd.MultiIndex.from_product([range(len(years)), CAUSES], names=["period", "cause"]).to_frame(index=False)
        table.insert(0, "year", years[table["period"]].astype(float))
        table = table.assign(period=table["period"] + 1, area_ha=area / M2_PER_HA, share=area / self.range.area)
        return gpd.GeoDataFrame(table, geometry=land, crs=self.crs)[area > 0]


def _unions(sources: Sequence[Source]) -> np.ndarray:
    """By period, all the land that the sources disturb. Periods that have cohorts in common share their unions."""
    cohorts = [cohort for source in sources for cohort in _cohorts(source)]
    cohorts.sort(key=lambda cohort: np.flatnonzero(cohort[1]).tolist())
    known: dict[tuple[int, ...], shapely.Geometry] = {(at,): land for at, (land, _) in enumerate(cohorts)}
    known[()] = shapely.MultiPolygon()

    def union(members: tuple[int, ...]) -> shapely.Geometry:
        if members not in known:
            # Where land recovers, a period's later half is the earlier half of another period. Where it does not, a
            # period only adds to the one before.
            half = len(members) // 2
            split = max((at for at in range(half, len(members)) if members[:at] in known), default=half)
            known[members] = shapely.union(union(members[:split]), union(members[split:]))
        return known[members]

    periods = range(sources[0].counts.shape[1])
    return np.array([union(tuple(at for at, (_, counts) in enumerate(cohorts) if counts[t])) for t in periods])


def _cohorts(source: Source) -> list[tuple[shapely.Geometry, np.ndarray]]:
    """For each set of shapes that count in the same periods: the land that they disturb, and those periods."""
    ever = source.counts.any(axis=1)
    buffers = np.broadcast_to(source.buffer, len(source.shapes))[ever]
    shapes, counts = source.shapes[ever], source.counts[ever]
    segments = _FINE if len(shapes) <= _FEW else _COARSE
    kinds = pd.DataFrame(np.column_stack([counts, buffers]))

    def cohort(members: np.ndarray) -> tuple[shapely.Geometry, np.ndarray]:
        return _buffered(shapes[members], buffers[members[0]], segments, source.is_apart), counts[members[0]]

    # Shapely releases the interpreter's lock, and no two cohorts share a shape.
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(cohort, groups(kinds.groupby(list(kinds), sort=False).ngroup().to_numpy())))


def _buffered(shapes: np.ndarray, buffer: float, segments: int, is_apart: bool) -> shapely.Geometry:
    """The land within ``buffer`` metres of any of the shapes. Lines and points have none without a buffer."""
    if buffer <= 0:
        return merged(parts_of_dimension(shapes, 2))
    parts = shapely.get_parts(shapes)
    if not is_apart:  # the edges between neighbours need no buffer
        is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
        parts = np.r_[shapely.get_parts(merged(parts[is_polygon])), parts[~is_polygon]]
    return shapely.union_all(shapely.buffer(parts, buffer, quad_segs=segments))


def _by_period(overlay: Callable[..., shapely.Geometry], lands: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Overlay each period's pair of shapes, and drop the slivers. Periods with the same pair share one result."""
    done: dict[tuple[int, int], shapely.Geometry] = {}
    for land, other in zip(lands, others, strict=True):
        if (id(land), id(other)) not in done:
            parts = shapely.get_parts(overlay(land, other))
            done[id(land), id(other)] = shapely.multipolygons(parts[shapely.area(parts) >= MIN_AREA_M2])
    return np.array([done[id(land), id(other)] for land, other in zip(lands, others, strict=True)])
