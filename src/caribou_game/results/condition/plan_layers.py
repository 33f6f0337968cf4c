"""Add a plan's cuts, blocks and disturbed land to its GeoPackage. Needs the ``gis`` extra.

The measure of disturbance says what counts in each period, so that the polygons agree with the plan's condition.
"""

from __future__ import annotations

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.footprint.disturbance import Disturbance, disturbance_of
from caribou_game.footprint.layout import BUFFER, layout_of
from caribou_game.gis.export import with_layers
from caribou_game.gis.line_work import range_layers
from caribou_game.gis.plan_layers.disturbed import DisturbedLand, Source
from caribou_game.gis.plan_layers.harvest import blocks_layer, cuts_layer
from caribou_game.gis.plan_layers.polygons import repaired, shrunk
from caribou_game.landscape.landscape import Landscape


class PlanLayers:
    """The layers by year of one schedule, on a landscape that has a GeoPackage."""

    def __init__(self, landscape: Landscape, schedule: pd.DataFrame) -> None:
        self.landscape, self.schedule = landscape, schedule

    def with_harvest(self, geopackage: bytes) -> bytes:
        """The plan's GeoPackage with the layers ``cuts`` and ``blocks``."""
        return with_layers(geopackage, {"cuts": self._cuts, "blocks": self._blocks})

    def with_disturbed(self, geopackage: bytes) -> bytes:
        """The plan's GeoPackage with the layer ``disturbed``."""
        measure, settings = disturbance_of(self.landscape), self.landscape.settings
        # It is kept beside the measure, so that the plans of a frontier or a sweep share it as they share that.
        kept, key = (
            measure.layout.measures,
            (DisturbedLand, settings.periods, settings.period_years, settings.recovery_years),
        )
        if key not in kept:
            kept[key] = _before_the_plan(_shapes_of(self.landscape), measure)
        layer = kept[key].layer(self.landscape.years, self._planned_cuts(measure))
        return with_layers(geopackage, {"disturbed": layer})

    @cached_property
    def _cuts(self) -> gpd.GeoDataFrame:
        landscape = self.landscape
        if layout_of(landscape).basis == "shapes":
            sites = _shapes_of(landscape)["sites"]
        else:  # some site has no shape, which does not matter here unless it is cut
            sites = _read_shapes(landscape, self.schedule["site"].unique().tolist())["sites"]
        return cuts_layer(landscape, self.schedule, sites.geometry.set_axis(sites["site"].astype(str)))

    @cached_property
    def _blocks(self) -> gpd.GeoDataFrame:
        return blocks_layer(self._cuts)

    def _planned_cuts(self, measure: Disturbance) -> list[Source]:
        """The cuts of whole sites as blocks, which are quicker to buffer, and the parts of split sites."""
        whole = self._cuts[self._cuts["share"] >= 1]
        blocks = self._blocks if len(whole) == len(self._cuts) else blocks_layer(whole)
        # As in the measure, the parts of a site that count in a period are one shape of their joint size.
        size = measure.recently_cut(self.schedule)
        size[measure.recently_cut(whole[["site", "period"]]) > 0] = 0
        site, period = np.nonzero(size)
        kinds, kind = np.unique(np.column_stack([site, size[site, period]]), axis=0, return_inverse=True)
        counts = np.zeros((len(kinds), size.shape[1]), dtype=bool)
        counts[kind.ravel(), period] = True
        split_sites = _shapes_of(self.landscape)["sites"].geometry.to_numpy()[kinds[:, 0].astype(int)]
        return [
            Source(blocks.geometry.to_numpy(), measure.lasts[blocks["period"].to_numpy() - 1], BUFFER, is_apart=True),
            Source(shrunk(split_sites, kinds[:, 1]), counts, BUFFER),
        ]


def _shapes_of(landscape: Landscape) -> dict[str, gpd.GeoDataFrame]:
    return landscape.remember("shapes in metres", lambda: _read_shapes(landscape, landscape.sites["site"].tolist()))


def _read_shapes(landscape: Landscape, sites: list[str]) -> dict[str, gpd.GeoDataFrame]:
    """The landscape's layers in metres, with only these ``sites``. Shapes that an edit left invalid are repaired."""
    assert landscape.geometry is not None and landscape.geometry.geopackage is not None
    layers = range_layers(landscape.geometry.geopackage, landscape.patch_ids, sites)
    return {
        name: layer.set_geometry(repaired(layer.geometry.to_numpy()), crs=layer.crs) for name, layer in layers.items()
    }


def _before_the_plan(layers: dict[str, gpd.GeoDataFrame], measure: Disturbance) -> DisturbedLand:
    """The land that is disturbed with no harvest. A site that only has a chance of burning is left out."""
    sites = layers["sites"].geometry.to_numpy()
    permanent = [Source(sites[:0], measure.past_cut[:0])]
    past_cuts = [Source(sites, measure.past_cut, BUFFER)]
    fires = [Source(sites, measure.burnt == 1)]
    if (mapped := measure.layout.mapped_disturbance) is not None:
        shapes, is_permanent = layers["footprint"].geometry.to_numpy(), np.isneginf(mapped.age)
        for sources, rows in (
            (permanent, is_permanent),
            (past_cuts, ~is_permanent & ~mapped.fire),
            (fires, mapped.fire),
        ):
            sources.append(Source(shapes[rows], measure.mapped_counts[rows], mapped.buffer[rows]))
    return DisturbedLand(layers["range"].geometry, permanent, past_cuts, fires)
