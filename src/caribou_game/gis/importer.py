"""Build a landscape from the GIS files that a recipe names.

The steps follow sections 2.8 and 2.9 of the paper (doi:10.3390/f12060809): read the stands, overlay them with patches,
find which patches are adjacent, measure buffers and hauling costs, and assemble the tables.
"""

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
from caribou_game.gis.building.closures import always_closed, split_by_closures
from caribou_game.gis.building.disturbance import disturbance_layers
from caribou_game.gis.building.hauling import delivery_costs
from caribou_game.gis.building.patches import make_patches, patch_periods
from caribou_game.gis.building.sites import merge_sites
from caribou_game.gis.export import landscape_geometry
from caribou_game.gis.inputs import Inputs, read_inputs
from caribou_game.gis.recipe.recipe import Recipe
from caribou_game.gis.recipe.spec import Spec
from caribou_game.gis.shapes.buffers import FeatureLayer, share_outside_buffers, share_within_buffers
from caribou_game.gis.stands.age_floors import CARRIED
from caribou_game.gis.summary import M2_PER_HA, Log, Summary, Topic, in_hectares
from caribou_game.landscape.assumptions import NO_FIRE
from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.schema import SHARED_NAMES, TABLES
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.storage.folder import FILES, landscape_files

SUMMARY_FILE = "import-summary.txt"


@dataclass(frozen=True)
class Imported:
    """The result of `import_landscape`: a landscape and a summary of how it was built.

    Attributes
    ----------
    landscape : Landscape
        The landscape, ready to solve. It includes the polygons of its patches and sites.
    summary : Summary
        The area statement in hectares, with the import's assumptions and warnings.
    """

    landscape: Landscape
    summary: Summary

    def save(self, folder: StrPath, *, overwrite: bool = False) -> None:
        """Write the landscape and ``import-summary.txt`` to a folder.

        Parameters
        ----------
        folder : str or path-like
            The folder to write. It is created if it does not exist.
        overwrite : bool, default False
            Whether to replace an earlier import in that folder, including any edits to it. A landscape that was not
            made by an import is never replaced.

        Raises
        ------
        InputError
            If the folder cannot be written, holds other files that would be replaced, or holds an earlier import and
            ``overwrite`` is false.
        """
        check_folder(folder, overwrite=overwrite)
        write_files(folder, {**landscape_files(self.landscape), SUMMARY_FILE: f"{self.summary}\n"}, stale=FILES)


def check_folder(folder: StrPath, *, overwrite: bool) -> None:
    """Refuse a folder where saving would replace the user's own files, or an earlier import without ``overwrite``."""
    check_destination(folder, FILES, marker=SUMMARY_FILE)
    if not overwrite and (Path(folder) / SUMMARY_FILE).is_file():
        remedy = "Choose another folder, or replace it and any edits to it with --overwrite (overwrite=True)"
        raise InputError(Fault(str(folder), "it holds an earlier import", remedy))


def import_landscape(recipe: Recipe | StrPath, *, progress: Callable[[str], None] | None = None) -> Imported:
    """Build a landscape from a forest inventory and yield curves.

    The stands are divided among patches, which are hexagons unless the recipe gives its own. The forest of one stand in
    one patch becomes a site. Nothing is saved until you call `Imported.save`.

    Parameters
    ----------
    recipe : Recipe, str or path-like
        The files to import and how to read them, or the path of a TOML recipe file.
    progress : callable, optional
        A function that is called with a short description as each step begins.

    Returns
    -------
    Imported
        The landscape, and a summary of the areas, assumptions and warnings. Read the warnings before using the
        landscape: they are not printed or logged.

    Raises
    ------
    InputError
        If the recipe or any of its files is invalid. Its ``faults`` list the errors that were found.

    Examples
    --------
    Import two synthetic square stands of 100 ha each:

    >>> import tempfile
    >>> from pathlib import Path
    >>> import geopandas as gpd
    >>> from shapely import box
    >>> from caribou_game.gis import Recipe, import_landscape
    >>> squares = [box(x, 5_500_000, x + 1000, 5_501_000) for x in (500_000, 501_000)]
    >>> inventory = gpd.GeoDataFrame({"AGE": [60, 110], "CURVE": "jack_pine"}, geometry=squares, crs="EPSG:32616")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stands, yields = Path(folder, "stands.gpkg"), Path(folder, "yields.csv")
    ...     inventory.to_file(stands)
    ...     _ = yields.write_text("curve,age,volume\\njack_pine,50,90\\njack_pine,120,180\\n")
    ...     recipe = Recipe(stands=stands, yields=yields, age="AGE", curve="CURVE", synthetic=True)
    ...     imported = import_landscape(recipe)
    >>> imported.summary.harvestable_ha
    200.0
    >>> imported.landscape.sites["age"].tolist()
    [60.0, 110.0]
    """
    spec = (recipe if isinstance(recipe, Recipe) else Recipe.read(recipe))._spec
    log, report = Log(), progress or (lambda _: None)
    report("Reading the files")
    inputs = read_inputs(spec, log)

    report(f"Dividing {counted(len(inputs.stands), 'stand')} among patches")
    patches, pieces = make_patches(inputs.stands, inputs.user_patches, spec, log)
    edges = patch_edges(patches, spec, log)
    graph = PatchGraph(len(patches), edges[["a", "b"]].to_numpy())
    explain_pieces(patches, graph, log)
    warn_of_scattered_patches(patches, spec, log)

    report("Measuring buffers and hauls")
    patches = _add_patch_attributes(patches, graph, inputs, spec, log)
    if "harvest_periods" in pieces:
        patches["harvest_periods"] = patch_periods(patches, pieces, log)
    sites = _make_sites(pieces[pieces["forest"]], patches, inputs, spec, log)

    report("Building the landscape")
    ids = patches["patch"].to_numpy()
    disturbance = disturbance_layers(inputs.land.outline, patches, inputs.features.mapped_disturbance, log)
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
        inputs.yield_tables.yields,
        inputs.habitat_ages,
        Settings.from_dict(spec.settings),
        operability=inputs.yield_tables.operability,
        age_floors=inputs.age_floors,
        name=spec.stands[0].path.stem if spec.stands else "rasters",
        synthetic=spec.synthetic,
        geometry=landscape_geometry(patches, sites, disturbance, inputs.land.projection.user),
    )
    _warn_of_coarse_patches(landscape, log)
    _disclose_defaults(landscape, spec, log)
    stated = [text.strip() for text in spec.assumed if text.strip()]
    landscape.assumptions = list(dict.fromkeys([*stated, *log.disclosures()]))
    summary = Summary(
        read_ha=float(inputs.land.read_ha),
        left_out=log.left_out,
        non_forest_ha=float(pieces.area[~pieces["forest"]].sum() / M2_PER_HA),
        unharvestable_ha=float((sites["habitat_area_ha"] - sites["area_ha"]).sum()),
        harvestable_ha=float(sites["area_ha"].sum()),
        assumptions=tuple(dict.fromkeys([*stated, *log.assumptions])),
        warnings=tuple(dict.fromkeys(log.warnings)),
    )
    return Imported(landscape, summary)


def _shapes(features: list[FeatureLayer]) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype=object), *(feature.shapes for feature in features)])


def _add_patch_attributes(
    patches: gpd.GeoDataFrame, graph: PatchGraph, inputs: Inputs, spec: Spec, log: Log
) -> gpd.GeoDataFrame:
    """Add the columns of patches.csv to the patches."""
    each, centres, projection = np.arange(len(patches)), patches.centroid, inputs.land.projection
    in_park = share_within_buffers(patches, each, inputs.features.parks).round(6)
    locked = (in_park > 0) & (in_park >= spec.park_share)
    if inputs.features.parks:
        log.assume(
            f"Patches with {spec.park_share:.0%} or more in parks are locked as protected: "
            f"{listing(patches['patch'][locked]) or 'none'}."
        )
    away = share_outside_buffers(patches, each, inputs.features.permanent_roads, "road_factor", "permanent roads", log)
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
    """Make sites from the forested stand fragments, with the columns of sites.csv."""
    if forest.empty:
        raise InputError(Fault(inputs.land.source, "no forest lies in any patch", "Check the patches' layer"))
    forest = split_by_closures(forest, inputs.features.closures, log)
    forest = _without_closed_land(forest, inputs.features.parks, always_closed(inputs.features.closures), log)
    sites = forest if spec.site_ha is None else merge_sites(forest, spec.site_ha, log)
    patch, hectares = sites["patch"].to_numpy(), sites.area / M2_PER_HA
    places, fmu = sites.centroid.get_coordinates().to_numpy(), patches["fmu"].to_numpy()[patch]
    cost = delivery_costs(places, fmu, inputs.mills, _shapes(inputs.features.roads), spec.costs, log)
    intact = share_outside_buffers(
        sites, patch, inputs.features.disturbances, "intactness", "roads or disturbances", log
    )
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
    elif (unprofitable_ha := sites["area_ha"][sites["net_price"] <= 0].sum()) > 0:
        log.warn(f"On {in_hectares(unprofitable_ha * M2_PER_HA)} delivery costs more than the price at the mill.")
    if "regen_curve" in sites:
        sites["regen_curve"] = sites["regen_curve"].mask(sites["regen_curve"] == "", sites["curve"])
    carried = ["stand"] if inputs.land.has_rows and spec.site_ha is None else []
    carried += [column.name for column in SHARED_NAMES["sites"] if column.name in sites]
    own = {name: name.removeprefix(CARRIED) for name in sites if name.startswith(CARRIED)}
    columns = [*(column.name for column in TABLES["sites"]), *(name for name in carried if name not in own.values())]
    return sites[[*columns, *own, "geometry"]].rename(columns=own).reset_index(drop=True)


def _without_closed_land(
    forest: gpd.GeoDataFrame, parks: list[FeatureLayer], lasting: list[FeatureLayer], log: Log
) -> gpd.GeoDataFrame:
    """Take the land in parks, and that under ``lasting`` disturbance, out of each fragment's harvestable share."""
    patch, share = forest["patch"].to_numpy(), forest["harvestable"]
    closed = in_parks = share * share_within_buffers(forest, patch, parks).round(6)
    if parks:
        log.assume(f"Parks take {in_hectares(in_parks @ forest.area)} out of the harvestable area.")
    if lasting:
        closed = share * share_within_buffers(forest, patch, parks + lasting).round(6)
    if (area := (closed - in_parks) @ forest.area) >= 1:
        sources = listing(dict.fromkeys(feature.source for feature in lasting))
        sentence = f"{in_hectares(area)} under the lasting disturbance in {sources} are not harvestable."
        log.assume(sentence)
        log.disclose(Topic.TIMBER, sentence)
    return forest.assign(harvestable=share - closed)


def _disclose_defaults(landscape: Landscape, spec: Spec, log: Log) -> None:
    """Disclose that no fire is expected, and the prices and costs that the recipe leaves at their defaults."""
    if not landscape.sites["fire_rate"].any():
        log.disclose(Topic.DISTURBANCE, NO_FIRE)
    defaults, amounts = Spec(), []
    if spec.price is defaults.price:
        amounts.append(f"a price of {spec.price[0].value} per m³ at the mill")
    if (spec.costs.harvest, spec.costs.overhead) == (defaults.costs.harvest, defaults.costs.overhead):
        amounts.append(f"harvest and overhead costs of {spec.costs.harvest + spec.costs.overhead:g} per m³")
    if spec.regen_cost is defaults.regen_cost:
        amounts.append(f"a regeneration cost of {spec.regen_cost[0].value} per ha")
    if amounts:
        log.disclose(Topic.TIMBER, f"Revenue rests on the import's defaults: {', '.join(amounts)}.")


def _warn_of_coarse_patches(landscape: Landscape, log: Log) -> None:
    """Warn where patches are so large that protecting one more could skip the whole tolerance band of a target."""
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
