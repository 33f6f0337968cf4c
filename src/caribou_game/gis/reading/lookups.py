"""Read look-up tables from codes to values, either from a user's file or from a raster attribute table."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import rasterio
import rasterio.shutil

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.codes import as_text, column_names, column_text, find_column, match_spelling
from caribou_game.gis.reading.grids import is_raster, open_raster
from caribou_game.gis.reading.vectors import read_vector
from caribou_game.gis.recipe.spec import Lookup, Raster
from caribou_game.gis.summary import Log
from caribou_game.tables.columns import Column
from caribou_game.tables.decoding import read_bytes
from caribou_game.tables.numerals import DecimalHints, standardise
from caribou_game.tables.reading import read_table

#: Columns that a GIS adds to the attribute table of a raster.
_BOOKKEEPING = ("oid", "oid_", "objectid", "rowid", "fid", "count", "histogram", "unnamed")
_COLOURS = ("red", "green", "blue", "alpha", "opacity")
#: Columns in which people comment on a row.
_REMARKS = re.compile(r"(?i)(remark|remarque|comment|commentaire|note|memo|source|reference)s?")
#: Tables that GDAL reads.
_GIS_SUFFIXES = (".dbf", ".shp", ".gpkg", ".gdb", ".sqlite", ".geojson", ".zip")
#: GDAL's numbers for the use of a column: the cell's value, and the lower end of a class of values.
_VALUE, _LOWER_END = "5", "3"


def read_lookup(
    lookup: Lookup, wanted: Collection[str], log: Log, band: int = 1, *, amounts: bool = False
) -> dict[str, str]:
    """Read a look-up table as a mapping from code to value.

    Unless the recipe names the column of codes, it is the one that contains the most of the ``wanted`` codes. If the
    values are ``amounts``, one such as 1.050 in a text file is read with the decimal mark of the others.
    """
    table, source = _read(lookup, band, log), lookup.path.name
    code, value = (name and (find_column(table, name) or name) for name in (lookup.code, lookup.value))
    candidates = [name for name in column_names(table) if name not in (code, value)]
    if len(table.columns) > 2:
        candidates = _data_columns(candidates)
    match_counts = {name: len(match_spelling(wanted, table[name].map(as_text))) for name in candidates}
    code = code or max(match_counts, key=match_counts.__getitem__, default=None)
    others = [value] if value else [name for name in candidates if name != code]
    remarks = [name for name in others if _REMARKS.fullmatch(name)]
    if remarks and len(others) == len(remarks) + 1:
        others = [name for name in others if name not in remarks]
        log.assume(f"{source}: the values are read from {others[0]}, and {listing(remarks)} is taken for remarks.")
    if code is None or len(others) != 1 or table.empty:
        problem = f"it does not hold just codes and values (its columns are {listing(table.columns)})"
        raise InputError(Fault(source, problem, "Give two filled columns, or name the lookup's code and value"))
    codes, values = column_text(table, [code], source), column_text(table, others, source)
    if amounts and lookup.path.suffix.lower() in (".csv", ".tsv", ".txt"):
        cells = values.tolist()
        list(standardise({"values": cells}, (), DecimalHints()))  # a cell that stays ambiguous is left as it is
        values = pd.Series(cells, values.index, dtype=object)
    pairs = pd.DataFrame({"code": codes, "value": values})[codes != ""].drop_duplicates()
    if (twice := pairs["code"].duplicated()).any():
        raise InputError(
            Fault(source, f"code '{code}' has a second value", "Keep one row for each code", row)
            for row, code in zip(pairs.index[twice], pairs["code"][twice], strict=True)
        )
    return dict(zip(pairs["code"], pairs["value"], strict=True))


def attribute_table_lookups(raster: Raster, log: Log) -> dict[str, dict[str, str]]:
    """Return a look-up from cell value to text for each column of the raster attribute table, if there is one."""
    table = pd.DataFrame()
    with suppress(InputError):  # nobody asked for this table, so one that cannot be read is no fault
        table = _attribute_table(raster.path, raster.band or 1, log)
    if table.empty or (code := find_column(table, "value")) is None:
        return {}
    return {
        name: dict(zip(table[code].map(as_text), table[name].map(as_text), strict=True))
        for name in _data_columns(column_names(table))
        if name != code
    }


def _data_columns(names: list[str]) -> list[str]:
    return [name for name in names if name.casefold() not in (*_BOOKKEEPING, *_COLOURS)]


def _read(lookup: Lookup, band: int, log: Log) -> pd.DataFrame:
    path = lookup.path
    if path.suffix.lower() in _GIS_SUFFIXES:
        table = read_vector(path, lookup.layer or lookup.sheet, None, path.name, log)
    elif path.suffix.lower() == ".xml":
        table = _categories(read_bytes(path), band, path.name)
    elif is_raster(path):
        table = _attribute_table(path, band, log)
    else:
        named = [Column(name, "text", "a look-up column") for name in (lookup.code, lookup.value) if name]
        return read_table(path, named, sheet=lookup.sheet)
    if table.empty:
        raise InputError(Fault(path.name, "it holds no table of codes", "Give a table of codes and values"))
    return table.set_axis(table.index + 1)


def _attribute_table(path: Path, band: int, log: Log) -> pd.DataFrame:
    """Read the raster attribute table from a sidecar .vat.dbf file or from the raster itself. It may be empty."""
    if (beside := path.with_name(f"{path.name}.vat.dbf")).is_file():
        return read_vector(beside, None, None, beside.name, log)
    # Rasterio shows no attribute tables, but GDAL lists them in a virtual copy, in the form of an .aux.xml.
    with open_raster(Raster(path)) as dataset, rasterio.MemoryFile(ext=".vrt") as copy:
        rasterio.shutil.copy(dataset, copy.name, driver="VRT")
        return _categories(copy.read(), band, path.name)


def _categories(xml: bytes, band: int, source: str) -> pd.DataFrame:
    """A band's attribute table or category names, from GDAL's XML."""
    try:
        about = ElementTree.fromstring(xml).find(f"*[@band='{band}']")
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(Fault(source, f"the XML cannot be read ({error})", "Save the table as CSV")) from None
    if about is None:
        return pd.DataFrame()
    if (table := about.find("GDALRasterAttributeTable")) is None:
        names = [category.text or "" for category in about.iterfind("CategoryNames/Category")]
        return pd.DataFrame([(str(at), name) for at, name in enumerate(names) if name], columns=["Value", "Category"])
    uses = {field.findtext("Name", ""): field.findtext("Usage") for field in table.iterfind("FieldDefn")}
    if _LOWER_END in uses.values():
        raise InputError(Fault(source, "its classes are ranges of values", 'Map them in the recipe, as "10..20"'))
    rows = [dict(zip(uses, (cell.text or "" for cell in row), strict=False)) for row in table.iterfind("Row")]
    frame = pd.DataFrame(rows, columns=list(uses))
    if find_column(frame, "value") is not None:
        return frame
    if codes := [name for name, use in uses.items() if use == _VALUE]:
        return frame.assign(Value=frame.pop(codes[0]))
    first, step = float(table.get("Row0Min", 0)), float(table.get("BinSize", 1))
    return frame.assign(Value=[as_text(first + step * at) for at in range(len(frame))])
