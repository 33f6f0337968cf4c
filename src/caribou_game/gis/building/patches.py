"""Divide the stands among patches: hexagons or the user's own polygons, each in one FMU."""

from __future__ import annotations

from collections import Counter

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.building.adjacency import borders
from caribou_game.gis.reading.layers import label
from caribou_game.gis.recipe.spec import Spec
from caribou_game.gis.shapes.overlay import dissolve, hexagon_spacing, hexagons, split
from caribou_game.gis.stands.land import named_zones
from caribou_game.gis.summary import Log, in_hectares
from caribou_game.landscape.periods import parse_periods

MAX_PATCHES = 50_000
_TINY_FRAGMENTS = "fragments under 1 m2"


def make_patches(
    stands: gpd.GeoDataFrame, own: gpd.GeoDataFrame | None, spec: Spec, log: Log
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Overlay the stands with the patch polygons, and return the patches and the stand fragments.

    In the patches, the column ``patch`` is the id. In the fragments, it is the row position of the fragment's patch.
    """
    if own is not None and spec.patches is not None:
        source = label(spec.patches)
        names, zones = named_zones(own, spec.patches, log)
    else:
        source, names, zones = "patch_ha", None, hexagons(stands.total_bounds, spec.patch_ha, "patch_ha")
    stand, zone, pieces = split(stands.geometry.to_numpy(), zones)
    if not len(stand):
        raise InputError(Fault(source, "no patch holds any stand", "Check the layers and their crs"))
    log.leave_out(_TINY_FRAGMENTS if names is None else "in no patch", stands.area.sum() - shapely.area(pieces).sum())

    # A cell is the intersection of one FMU with one zone (a hexagon or a user's polygon). Each cell becomes a patch,
    # unless it is a sliver that is merged into a neighbour.
    keys = pd.DataFrame({"fmu": stands["fmu"].to_numpy()[stand], "zone": zone}).groupby(["fmu", "zone"])
    cell, cells = keys.ngroup().to_numpy(), keys.size().index.to_frame(index=False)
    if len(cells) > MAX_PATCHES:
        problem = f"there would be {len(cells):,} patches; the limit is {MAX_PATCHES:,}"
        raise InputError(Fault(source, problem, "Use larger patches"))
    shapes = dissolve(pieces, cell)
    area = shapely.area(shapes)
    if names is None:
        smallest, max_distance = np.full(len(cells), spec.sliver_share * area.max()), hexagon_spacing(spec.patch_ha)
        log.assume(f"Patches are the land in hexagons of {spec.patch_ha:,g} ha, cut at FMU borders.")
    else:
        smallest, max_distance = spec.sliver_share * np.bincount(cells["zone"], area)[cells["zone"]], 0.0
    merged_into = _merge_slivers(shapes, cells["fmu"].to_numpy(), smallest, max_distance)
    if (moved := merged_into != np.arange(len(merged_into))).any():
        log.assume(
            f"{counted(moved.sum(), 'sliver patch', 'sliver patches')} "
            f"({in_hectares(area[moved].sum())} in all) joined the next patch of the same FMU "
            f"(sliver_share = {spec.sliver_share:g})."
        )
    kept, patch = np.unique(merged_into, return_inverse=True)
    patches = gpd.GeoDataFrame(cells.iloc[kept], geometry=dissolve(shapes, patch), crs=stands.crs)
    patches = patches.reset_index(drop=True)
    ids = (
        [f"P{at}" for at in range(1, len(kept) + 1)] if names is None else _user_patch_ids(patches, names, source, log)
    )
    patches.insert(0, "patch", ids)

    # Where cells were merged, dissolve the fragments of each stand into one.
    pair, first, which = np.unique(patch[cell] * len(stands) + stand, return_index=True, return_inverse=True)
    cut = stands.iloc[stand[first]].set_geometry(dissolve(pieces, which), crs=stands.crs)
    return patches.drop(columns="zone"), cut.assign(patch=pair // len(stands)).reset_index(drop=True)


def patch_periods(patches: gpd.GeoDataFrame, pieces: gpd.GeoDataFrame, log: Log) -> np.ndarray:
    """Give each patch the value of ``harvest_periods`` that covers most of its harvestable area."""
    area, patch, given = pieces.area * pieces["harvestable"], pieces["patch"], pieces["harvest_periods"]
    commonest = area.groupby([patch, given]).sum().groupby(level=0).idxmax()
    periods = np.array([text for _, text in commonest], dtype=object)
    listed = {text: set(parse_periods(text) or ()) for text in given.unique()}
    other = (area > 0) & np.array(
        [listed[own] != listed[kept] for own, kept in zip(given, periods[patch], strict=True)]
    )
    if other.any():
        log.warn(
            f"A patch has one harvest_periods, the commonest in it. That overrules {in_hectares(area[other].sum())} "
            f"in {listing(patches['patch'].iloc[patch[other].unique()])}. Give patches that follow the blocks."
        )
    return periods


def _merge_slivers(shapes: np.ndarray, fmu: np.ndarray, smallest: np.ndarray, max_distance: float) -> np.ndarray:
    """Eliminate slivers. Return the index of the cell that each cell is merged into, which is its own if it is kept.

    Starting with the smallest, each sliver joins the neighbour in its FMU with which it shares the longest border. If
    it has none, it joins the nearest cell of its FMU within ``max_distance`` metres.
    """
    merged_into, area, tree = np.arange(len(shapes)), shapely.area(shapes), shapely.STRtree(shapes)
    shared: list[Counter[int]] = [Counter() for _ in shapes]
    for a, b, metres in borders(shapes).itertuples(index=False):
        if fmu[a] == fmu[b]:
            shared[a][b] = shared[b][a] = metres
    for cell in np.argsort(area, kind="stable"):
        if area[cell] >= smallest[cell]:
            continue
        if shared[cell]:
            neighbour = shared[cell].most_common(1)[0][0]
        else:
            whole = shapely.union_all(shapes[merged_into == cell])
            near = np.sort(tree.query(whole, predicate="dwithin", distance=max_distance))
            near = near[(fmu[near] == fmu[cell]) & (merged_into[near] != cell)]
            if not len(near):
                continue
            neighbour = merged_into[near[shapely.distance(whole, shapes[near]).argmin()]]
        for other, metres in shared[cell].items():
            del shared[other][int(cell)]
            if other != neighbour:
                shared[neighbour][other] = shared[other][neighbour] = shared[neighbour][other] + metres
        merged_into[merged_into == cell] = neighbour
        area[neighbour] += area[cell]
    return merged_into


def _user_patch_ids(patches: pd.DataFrame, names: np.ndarray, source: str, log: Log) -> list[str]:
    """Return the user's patch ids. A patch that spans several FMUs is split, and the FMU is appended to each id."""
    zone = patches["zone"]
    divided = zone.duplicated(keep=False)
    log.assume(f"Patches are the land in the polygons of {source}.")
    if divided.any():
        log.warn(f"{source}: patches are cut in two at FMU borders ({listing(names[zone[divided].unique()])}).")
    if empty := list(np.delete(names, zone)):
        log.warn(f"{source}: patches with no stands are left out ({listing(empty)}).")
    rows = zip(names[zone], patches["fmu"], divided, strict=True)
    return [f"{name}-{fmu}" if is_divided else name for name, fmu, is_divided in rows]
