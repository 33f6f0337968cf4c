"""What the tables must satisfy together: ids that are unique and known, and flags that agree."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, suggestion
from caribou_game.landscape.habitat import default_habitat_ages
from caribou_game.landscape.schema import SPECIES_PREFIX, species_columns
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.validation.age_floors import check_age_floors
from caribou_game.landscape.validation.cells import CheckedTable
from caribou_game.landscape.validation.locks import check_locks
from caribou_game.landscape.validation.near_misses import find_near_misses
from caribou_game.landscape.validation.shared_names import adopt_columns
from caribou_game.tables.columns import MISSING


@dataclass
class Inspection:
    """Typed copies of tables, with defaults filled in, and what was found in them."""

    tables: dict[str, pd.DataFrame]
    faults: list[Fault]
    warnings: list[Fault]
    #: The names with a meaning in the format, under which the tables hold something else.
    own_columns: list[str]


def check_tables(
    raw: Mapping[str, pd.DataFrame], settings: Settings | None = None
) -> tuple[dict[str, pd.DataFrame], list[Fault]]:
    """Typed copies of some of a landscape's tables, and all their faults under ``settings``."""
    found = inspect_tables(raw, settings or Settings(), {})
    return found.tables, found.faults


def inspect_tables(
    raw: Mapping[str, pd.DataFrame], settings: Settings, own_columns: Mapping[str, bool], *, covers_known: bool = True
) -> Inspection:
    """Check the tables given. ``own_columns`` is as for ``Landscape``.

    ``covers_known`` is false when a habitat table exists but could not be read.
    """
    faults: list[Fault] = []
    tables = {name: CheckedTable(name, table, faults) for name, table in raw.items()}
    absent = CheckedTable("edges", pd.DataFrame(), [])
    patches, edges, sites, yields = (tables.get(n, absent) for n in ("patches", "edges", "sites", "yields"))
    habitat = tables.get("habitat") or CheckedTable("habitat", default_habitat_ages(), faults)
    if "habitat" not in tables:
        habitat.source = "the built-in habitat table"

    own: list[str] = []
    if patches is not absent:
        _check_patches(patches)
        own += check_locks(patches, own_columns) if patches.has("patch") else []
        _check_names_in(settings, patches)
    if patches.data.empty:
        patches = absent  # that fault is enough, without one for each row that names a patch
    _check_edges(edges, patches)
    sites.unique("site")
    sites.refers("patch", patches, "patch")
    if covers_known and not patches.has("habitat"):
        sites.refers("cover", habitat, "cover")
    if sites.has("curve", "cover") and yields.has("curve"):
        curve = sites.data["curve"]
        missing = [word for word in set(curve.unique()) - set(yields.data["curve"]) if word.lower() in MISSING]
        sites.data["curve"] = curve.mask(curve.isin(missing), sites.data["cover"])
    if sites.has("area_ha"):
        sites.refers("curve", yields, "curve", where=sites.data["area_ha"] > 0)
    yields.unique("curve", "age")
    if yields.has("curve", "age"):
        # Whole curves may be named Sb and SB. Points at ages that the other curve lacks have strayed from it.
        def ages(curve: str) -> set[float]:
            return set(yields.data["age"][yields.data["curve"] == curve])

        yields.spelt_alike("curve", lambda given, meant: ages(given).isdisjoint(ages(meant)))
    habitat.unique("cover")
    if "operability" in tables:
        _check_operability(tables["operability"], yields)
    own += adopt_columns(patches, sites, yields, settings, own_columns) + find_near_misses(tables, own_columns)
    if "age_floors" in tables:
        check_age_floors(tables["age_floors"], sites, patches)
    warnings = [warning for table in tables.values() for warning in table.warnings]
    return Inspection({name: table.data for name, table in tables.items()}, faults, warnings, own)


def _check_edges(edges: CheckedTable, patches: CheckedTable) -> None:
    """Check the edges, and drop those from a patch to itself and those that repeat another."""
    edges.refers("patch_a", patches, "patch")
    edges.refers("patch_b", patches, "patch")
    if not edges.has("patch_a", "patch_b"):
        return
    a, b = edges.data["patch_a"], edges.data["patch_b"]
    loops = (a == b) & (a != "")
    # Marxan's tables give a unit's outer border so, and GIS joins pair each patch with itself. A lone one is a slip.
    if loops.sum() == 1 and not edges.has("border_km"):
        edges.flag(loops, lambda at: f"patch '{a[at]}' is joined to itself", "Remove the row")
    else:
        problem = "a patch is joined to itself; such rows are skipped, as the range's outline is no boundary"
        edges.warn_of(loops, problem, "Remove them to be rid of this warning")
    ends = pd.DataFrame({"low": a.where(a < b, b), "high": b.where(a < b, a)})
    repeated = ends.duplicated()
    if edges.has("border_km") and repeated.any():
        length = edges.data["border_km"]
        differs = ~np.isclose(length, length.groupby([ends["low"], ends["high"]]).transform("first"), rtol=1e-3, atol=0)
        problem = "an edge is repeated with another border_km, and its first is used"
        edges.warn_of(~loops & differs, problem, "Give each pair of patches one length")
    edges.data = edges.data[~loops & ~repeated].reset_index(drop=True)


def _check_operability(table: CheckedTable, yields: CheckedTable) -> None:
    table.unique("curve")
    table.refers("curve", yields, "curve")
    if table.has("min_age"):
        low, high = table.data["min_age"], table.data["max_age"]
        table.flag(
            high < low,
            lambda at: f"max_age ({high[at]:g}) is below min_age ({low[at]:g})",
            "Swap them, or leave max_age blank for no limit",
        )


def _check_patches(patches: CheckedTable) -> None:
    data = patches.data
    if data.empty:
        patches.faults.append(Fault(patches.source, "there are no patches", "Add a row for each patch"))
    patches.unique("patch")
    if patches.has("fmu"):
        patches.spelt_alike("fmu", lambda given, meant: True)
        unnamed = data["fmu"].str.lower().isin(MISSING)
        patches.warn_of(unnamed, "fmu looks like a missing value, but is read as an FMU's name", "Give each its FMU")
    for name in data.columns:
        if name.lower().startswith(SPECIES_PREFIX):
            with contextlib.suppress(ValueError, TypeError):  # it must be numbers only once a setting names it
                data[name] = data[name].astype(float)
    if patches.has("area_ha"):
        patches.flag(data["area_ha"] == 0, lambda _: "area_ha is 0", "Give its area, or remove the patch")


def _check_names_in(settings: Settings, patches: CheckedTable) -> None:
    fmus = list(patches.data["fmu"].unique()) if patches.has("fmu") else list(settings.fmu)
    for fmu in settings.fmu:
        if fmu not in fmus:
            problem = f"[fmu.{fmu}] names an unknown FMU"
            patches.faults.append(Fault("settings", problem, suggestion(fmu, fmus)))
    for column in species_columns(settings.species):
        patches.read(column)


def check_settings(patches: pd.DataFrame, settings: Settings) -> list[Fault]:
    """Faults of settings that refer to FMUs or species which the checked ``patches`` lack."""
    if not (settings.fmu or settings.species):
        return []
    table = CheckedTable("patches", patches, [])
    _check_names_in(settings, table)
    return table.faults
