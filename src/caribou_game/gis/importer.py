"""From a recipe to a landscape, as in sections 2.8 and 2.9 of the paper (doi:10.3390/f12060809)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.files import StrPath, check_destination, write_files
from caribou_game.gis.building.access import chosen_patches, propose_anchors, propose_entries
from caribou_game.gis.building.adjacency import explain_pieces, patch_edges, warn_of_scattered_patches
from caribou_game.gis.building.disturbance import disturbance_layers
from caribou_game.gis.building.hauling import delivery_costs
from caribou_game.gis.building.patches import make_patches, patch_periods
from caribou_game.gis.building.sites import merge_sites
from caribou_game.gis.export import landscape_geometry
from caribou_game.gis.inputs import Inputs, read_inputs
from caribou_game.gis.recipe.recipe import Recipe
from caribou_game.gis.recipe.spec import Spec
from caribou_game.gis.shapes.buffers import Feature, share_away, share_near
from caribou_game.gis.summary import M2_PER_HA, Log, Summary, in_hectares
from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.schema import SHARED_NAMES, TABLES
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.storage.folder import FILES, landscape_files

SUMMARY_FILE = "import-summary.txt"


@dataclass(frozen=True)
class Imported:
    """A landscape made from GIS files, with the account of how it was made."""

    landscape: Landscape
    summary: Summary

    def save(self, folder: StrPath, *, overwrite: bool = False) -> None:
        """Write the landscape and ``import-summary.txt``. ``overwrite`` replaces an earlier import only."""
        check_folder(folder, overwrite=overwrite)
        write_files(folder, {**landscape_files(self.landscape), SUMMARY_FILE: f"{self.summary}\n"}, stale=FILES)


def check_folder(folder: StrPath, *, overwrite: bool) -> None:
    """Refuse a folder in which saving would replace the user's own files, or an import without leave."""
    check_destination(folder, FILES, marker=SUMMARY_FILE)
    if not overwrite and (Path(folder) / SUMMARY_FILE).is_file():
        remedy = "Choose another folder, or replace it and any edits to it with --overwrite (overwrite=True)"
        raise InputError(Fault(str(folder), "it holds an earlier import", remedy))


def import_landscape(recipe: Recipe | StrPath, *, progress: Callable[[str], None] | None = None) -> Imported:
    """Build a landscape from a :class:`Recipe` or a TOML recipe file. ``progress`` is told of each step."""
    spec = (recipe if isinstance(recipe, Recipe) else Recipe.read(recipe))._spec
    log, tell = Log(), progress or (lambda _: None)
    tell("Reading the files")
    inputs = read_inputs(spec, log)

    tell(f"Dividing {counted(len(inputs.stands), 'stand')} among patches")
    patches, pieces = make_patches(inputs.stands, inputs.own_patches, spec, log)
    edges = patch_edges(patches, spec, log)
    graph = PatchGraph(len(patches), edges[["a", "b"]].to_numpy())
    explain_pieces(patches, graph, log)
    warn_of_scattered_patches(patches, spec, log)

    tell("Measuring buffers and hauls")
    patches = _describe_patches(patches, graph, inputs, spec, log)
    if "harvest_periods" in pieces:
        patches["harvest_periods"] = patch_periods(patches, pieces, log)
    sites = _make_sites(pieces[pieces["forest"]], patches, inputs, spec, log)

    tell("Building the landscape")
    ids = patches["patch"].to_numpy()
    disturbance = disturbance_layers(inputs.land.outline, patches, inputs.features.footprint, log)
    landscape = Landscape(
        pd.DataFrame(patches.drop(columns="geometry")),
        pd.DataFrame(
            {
                "patch_a": ids[edges["a"]],
                "patch_b": ids[edges["b"]],
                "border_km": edges["metres"].round() / 1000,
            }
        ),
        pd.DataFrame(sites.drop(columns="geometry")),
        inputs.timber.yields,
        inputs.habitat_ages,
        Settings.from_dict(spec.settings),
        operability=inputs.timber.operability,
        name=spec.stands[0].path.stem if spec.stands else "rasters",
        synthetic=spec.synthetic,
        geometry=landscape_geometry(patches, sites, disturbance, inputs.land.projection.user),
    )
    _warn_of_coarse_patches(landscape, log)
    summary = Summary(
        read_ha=float(inputs.land.read_ha),
        left_out=log.left_out,
        non_forest_ha=float(pieces.area[~pieces["forest"]].sum() / M2_PER_HA),
        unharvestable_ha=float((sites["habitat_area_ha"] - sites["area_ha"]).sum()),
        harvestable_ha=float(sites["area_ha"].sum()),
        assumptions=tuple(dict.fromkeys(log.assumptions)),
        warnings=tuple(dict.fromkeys(log.warnings)),
    )
    return Imported(landscape, summary)


def _shapes(features: list[Feature]) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype=object), *(feature.shapes for feature in features)])


def _describe_patches(
    patches: gpd.GeoDataFrame, graph: PatchGraph, inputs: Inputs, spec: Spec, log: Log
) -> gpd.GeoDataFrame:
    """The patches with the columns of patches.csv."""
    each, centres, projection = np.arange(len(patches)), patches.centroid, inputs.land.projection
    in_park = share_near(patches, each, inputs.features.parks).round(6)
    locked = (in_park > 0) & (in_park >= spec.park_share)
    if inputs.features.parks:
        log.assume(
            f"Patches with {spec.park_share:.0%} or more in parks are locked as protected: "
            f"{listing(patches['patch'][locked]) or 'none'}."
        )
    away = share_away(patches, each, inputs.features.permanent_roads, "road_factor", "permanent roads", log)
    patches = patches.assign(
        area_ha=(patches.area / M2_PER_HA).round(6),
        road_factor=away.round(4),
        lock=np.where(locked, "protected", ""),
        x=centres.x.round(),
        y=centres.y.round(),
    )
    entry = anchor = np.zeros(len(patches), dtype=bool)
    with log.collecting():
        if spec.entries is not None:
            entry = chosen_patches(spec.entries, "entries", patches, projection, log)
    with log.collecting():
        if spec.anchors is not None:
            anchor = chosen_patches(spec.anchors, "anchors", patches, projection, log)
    if (clash := entry & (anchor | locked)).any():
        problem = f"{listing(patches['patch'][clash])} must be protected, as an anchor or a park"
        log.faults.append(Fault("entries", problem, "Entries stay open, so choose other patches"))
    log.raise_faults()
    if spec.entries is None:
        roads = _shapes(inputs.features.roads or inputs.features.permanent_roads)
        entry = propose_entries(patches, graph, locked | anchor, roads, inputs.mills, log)
    if spec.anchors is None:
        anchor = propose_anchors(patches, graph, entry, log)
    return patches.assign(road_entry=entry, anchor=anchor)


def _make_sites(
    forest: gpd.GeoDataFrame, patches: gpd.GeoDataFrame, inputs: Inputs, spec: Spec, log: Log
) -> gpd.GeoDataFrame:
    """The sites with the columns of sites.csv."""
    if forest.empty:
        raise InputError(Fault(inputs.land.source, "no forest lies in any patch", "Check the patches' layer"))
    if inputs.features.parks:
        parked = forest["harvestable"] * share_near(forest, forest["patch"].to_numpy(), inputs.features.parks).round(6)
        forest = forest.assign(harvestable=forest["harvestable"] - parked)
        log.assume(f"Parks take {in_hectares(parked @ forest.area)} out of the harvestable area.")
    sites = forest if spec.site_ha is None else merge_sites(forest, spec.site_ha, log)
    patch, hectares = sites["patch"].to_numpy(), sites.area / M2_PER_HA
    places, fmu = sites.centroid.get_coordinates().to_numpy(), patches["fmu"].to_numpy()[patch]
    cost = delivery_costs(places, fmu, inputs.mills, _shapes(inputs.features.roads), spec.costs, log)
    intact = share_away(sites, patch, inputs.features.disturbances, "intactness", "roads or disturbances", log)
    sites = sites.assign(
        site=[f"S{number}" for number in range(1, len(sites) + 1)],
        patch=patches["patch"].to_numpy()[patch],
        area_ha=(hectares * sites["harvestable"]).round(6),
        habitat_area_ha=hectares.round(6),
        age=sites["age"].round(2),
        net_price=(sites["price"] - cost).round(4).where(sites["harvestable"] > 0, 0.0),
        intactness=intact.round(4),
        x=places[:, 0].round(),
        y=places[:, 1].round(),
    )
    if not sites["area_ha"].any():
        log.warn("Nothing is harvestable, so every plan will earn nothing.")
    elif (losing := sites["area_ha"][sites["net_price"] <= 0].sum()) > 0:
        log.warn(f"On {in_hectares(losing * M2_PER_HA)} delivery costs more than the price at the mill.")
    if "regen_curve" in sites:
        sites["regen_curve"] = sites["regen_curve"].mask(sites["regen_curve"] == "", sites["curve"])
    carried = ["stand"] if inputs.land.has_rows and spec.site_ha is None else []
    carried += [column.name for column in SHARED_NAMES["sites"] if column.name in sites]
    return sites[[*(column.name for column in TABLES["sites"]), *carried, "geometry"]].reset_index(drop=True)


def _warn_of_coarse_patches(landscape: Landscape, log: Log) -> None:
    """A protected share moves in steps of one patch, and can step over a target's whole band."""
    areas = landscape.patches.groupby("fmu")["area_ha"]
    total, step = areas.sum(), areas.max() / areas.sum()
    coarse, tiny = step > max(2 * landscape.settings.tolerance, 0.02), total < 0.03 * total.max()
    if (coarse & tiny).any():
        log.warn(
            f"Some FMUs barely reach into the range ({listing(total.index[coarse & tiny])}), and may meet "
            "no target. In a recipe, map them to a neighbour or leave them out with 'where'."
        )
    if (coarse := coarse & ~tiny).any():
        shares = [f"{share:.0%} of FMU '{fmu}'" for fmu, share in step[coarse].items()]
        finer = max(1.0, float(f"{total[coarse].min() / 40:.1g}"))
        log.warn(
            f"One patch holds {listing(shares)}, so some targets may be out of reach. "
            f"Use smaller patches, such as --patch-ha {finer:g}."
        )
