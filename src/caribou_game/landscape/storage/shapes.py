"""Whether tables belong to the shapes stored beside them.

Users edit their tables, so only what ties a row to a place is compared, and a few differences are allowed.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing, warn
from caribou_game.landscape.landscape import Geometry

#: Hand edits touch few rows. Where more than this share lie elsewhere than their shapes, these are another import's.
MOST_MISPLACED = 0.1
#: Rows may be added, but most must have a shape.
MOST_ADDED = 0.5
#: Positions are stored to the metre, and a spreadsheet may round them further.
_SAME_PLACE = 10.0
#: A site that has all these values of another site has been renumbered rather than edited.
_TRAITS = ("patch", "habitat_area_ha", "age", "net_price", "intactness")


def check_shapes(
    geometry: Geometry, patches: pd.DataFrame, sites: pd.DataFrame | None = None, package: str = "geometry.gpkg"
) -> None:
    """Refuse shapes that were made for other tables, and warn of single rows that have left their shapes.

    ``package`` names the GeoPackage in messages. One that cannot be read is left to whatever needs its shapes.
    """
    faults: dict[str, Fault] = {}
    for source, kind, table, added, misplaced in _comparisons(geometry, patches, sites, package):
        odd = added | misplaced
        if not odd.any():
            continue
        area = f" ({table['area_ha'][odd].sum():,.0f} ha)" if "area_ha" in table else ""
        problem = f"{odd.sum():,} of {len(table):,} rows of the {kind} table{area} have no shape in it or lie elsewhere"
        problem += f": {listing(table[kind][odd], 4)}"
        # Outlines may be given for some patches only.
        too_few = added.all() or (source == package and added.mean() > MOST_ADDED)
        if too_few or misplaced.sum() > max(1, MOST_MISPLACED * len(table)):
            remedy = f"Import or save the whole folder again, or delete {source} to work without these shapes"
            faults.setdefault(source, Fault(source, f"it does not belong to these tables: {problem}", remedy))
        else:
            warn(Fault(source, problem, "Maps and buffers follow the shapes, so import again if that matters"))
    if faults:
        raise InputError(faults.values())


def _comparisons(
    geometry: Geometry, patches: pd.DataFrame, sites: pd.DataFrame | None, package: str
) -> Iterator[tuple[str, str, pd.DataFrame, np.ndarray, np.ndarray]]:
    """For each set of shapes: its file and kind, the table, and by row whether it has no shape or another's."""
    if geometry.outlines:
        added = ~patches["patch"].isin(geometry.outlines).to_numpy()
        yield "outlines.json", "patch", patches, added, _outside_outlines(geometry, patches)
    layers = _attributes(geometry.geopackage or b"")
    for kind, table in (("patch", patches), ("site", sites)):
        if table is not None and len(table) and kind in layers:
            shapes = layers[kind].drop_duplicates(kind).set_index(kind, drop=False)
            added = ~table[kind].isin(shapes.index).to_numpy()
            stored = shapes.reindex(table[kind]).set_axis(table.index)
            misplaced = (np.abs(_centres(table) - _centres(stored)) > _SAME_PLACE).any(axis=1)
            if kind == "site" and "patch" in shapes:
                misplaced |= (table["patch"] != stored["patch"]).to_numpy() | _renumbered(table, stored, shapes)
            yield package, kind, table, added, misplaced & ~added


def _centres(table: pd.DataFrame) -> np.ndarray:
    return table.reindex(columns=["x", "y"]).apply(pd.to_numeric, errors="coerce").to_numpy(float)


def _renumbered(sites: pd.DataFrame, stored: pd.DataFrame, shapes: pd.DataFrame) -> np.ndarray:
    names = [name for name in _TRAITS if name in shapes]
    # Where only the age differs, the twin is chance: cells of a raster that are aged by ten years become each other.
    edited = (sites[names] != stored[names]).drop(columns="age", errors="ignore").any(axis=1).to_numpy()
    if len(names) < len(_TRAITS) or not edited.any():
        return np.zeros(len(sites), dtype=bool)
    return edited & pd.MultiIndex.from_frame(sites[names]).isin(pd.MultiIndex.from_frame(shapes[names]))


def _outside_outlines(geometry: Geometry, patches: pd.DataFrame) -> np.ndarray:
    """By patch, whether its centre lies outside the box around its outline."""
    boxes = np.full((len(patches), 2, 2), np.nan)
    for at, patch in enumerate(patches["patch"]):
        if not (rings := geometry.outlines.get(patch)):
            continue
        try:
            points = np.vstack(rings).astype(float)
            boxes[at] = points.min(axis=0), points.max(axis=0)
        except (ValueError, TypeError):
            raise InputError(Fault("outlines.json", "the file is damaged", "Restore it or delete it")) from None
    centres = _centres(patches)
    low = boxes[:, 0] - _SAME_PLACE
    high = boxes[:, 1] + _SAME_PLACE
    # Centres that all lie off the map are in another projection, which says nothing of where they belong.
    on_map = ((centres >= np.fmin.reduce(low)) & (centres <= np.fmax.reduce(high))).all(axis=1).any()
    return on_map & ((centres < low) | (centres > high)).any(axis=1)


def _attributes(geopackage: bytes) -> dict[str, pd.DataFrame]:
    """By the name of their id, the columns of the layers that tie a row to a place. It needs no GIS library."""
    layers = {}
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            # QGIS marks a file that it has open as having a write-ahead log, which one in memory cannot have.
            database.deserialize(geopackage[:18] + b"\x01\x01" + geopackage[20:])
            for layer, kind in (("patches", "patch"), ("sites", "site")):
                present = [row[1] for row in database.execute(f"PRAGMA table_info({layer})")]
                names = [name for name in dict.fromkeys((kind, "x", "y", *_TRAITS)) if name in present]
                if kind in names:
                    rows = database.execute(f"SELECT {', '.join(names)} FROM {layer}").fetchall()
                    ids = dict.fromkeys({kind, "patch"} & set(names), str)
                    layers[kind] = pd.DataFrame(rows, columns=names).astype(ids)
    except sqlite3.Error:
        return {}
    return layers
