"""Read one layer or table from a vector file, which may be zipped, with its feature ids and correct text encoding."""

from __future__ import annotations

import codecs
import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import quote

import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from caribou_game.errors import Fault, InputError, counted, listing, suggestion
from caribou_game.gis.codes import column_names, find_column
from caribou_game.gis.reading.downloads import missing_features
from caribou_game.gis.summary import Log, Topic

#: The files in a zip that are searched for layers, besides geodatabases.
_ZIPPED = (".shp", ".gpkg", ".geojson", ".fgb", ".tab", ".gml", ".kml")
#: How many zips may lie one within the other.
DEEPEST_ZIP = 4


class _Table(NamedTuple):
    #: What GDAL opens, and the table's name there.
    dataset: str
    name: str
    #: Its kind of geometry, or None for a plain table.
    kind: str | None
    #: The dataset's path within a zip.
    member: str


def gdal_path(path: Path) -> str:
    """Return a path that pyogrio will not reinterpret as a URL, in which "!", ";" and "?" end a file's name."""
    return f"/vsicached?file={quote(str(path))}" if re.search("[!;?]", str(path)) else str(path)


def read_vector(path: Path, layer: str | None, kind: str | None, source: str, log: Log) -> pd.DataFrame:
    """Read the named layer, or else the file's only layer with the geometry type ``kind``, such as "Polygon".

    A ``kind`` of "" accepts any geometry. With None, any table is accepted and only its attributes are read.
    """
    with _reading(source, log):
        table = _choose(list_tables(path), layer, kind, path.name, log)
        about = pyogrio.read_info(table.dataset, layer=table.name)
        rows = _read_rows(table, about, kind is not None, source, log)
    for problem, remedy in missing_features(path, table.member, about["driver"], len(rows)):
        brief = f"{source}: {problem}. If disturbance is missing, the undisturbed share is too high."
        log.warn(f"{source}: {problem}. {remedy}.", Topic.DISTURBANCE, brief)
    shapefile = about["driver"] == "ESRI Shapefile"
    if shapefile:
        _check_dbf_length(path, source)
        rows = _fix_encoding(rows, about["encoding"] != "UTF-8", source, log)
    ids = about["fid_column"] or ("id" if about["driver"] == "GeoJSON" else "FID")
    lacks_dbf = shapefile and not column_names(rows)
    if kind is not None and not lacks_dbf and find_column(rows, ids) is None:
        rows[ids] = rows.index
    return rows.reset_index(drop=True)


def _read_rows(table: _Table, about: dict[str, Any], has_shapes: bool, source: str, log: Log) -> pd.DataFrame:
    """Read a table by its feature ids. A day that the calendar lacks, such as 30 February, becomes a blank."""
    options = {"layer": table.name, "read_geometry": has_shapes, "fid_as_index": True, "on_invalid": "fix"}
    dated = [name for name, kind in zip(about["fields"], about["dtypes"], strict=True) if kind.startswith("datetime")]
    try:
        return pyogrio.read_dataframe(table.dataset, **options)
    except (ValueError, OverflowError) as error:
        if not dated or isinstance(error, UnicodeError):
            raise
    # pyogrio stops at such a day, so GDAL is asked for the dates as text.
    rows = pyogrio.read_dataframe(table.dataset, columns=[n for n in about["fields"] if n not in dated], **options)
    casts = ", ".join(f"CAST({_quoted(name)} AS character(40)) AS date_{at}" for at, name in enumerate(dated))
    texts = pyogrio.read_dataframe(
        table.dataset, sql=f"SELECT {casts} FROM {_quoted(table.name)}", sql_dialect="OGRSQL", read_geometry=False
    )
    for name, (_, cells) in zip(dated, texts.items(), strict=True):
        rows[name] = cells.map(_as_timestamp, na_action="ignore").to_numpy(dtype=object)
        if (wrong := cells.notna() & (cells != "") & rows[name].isna().to_numpy()).any():
            log.warn(
                f"{source}: {name} holds {counted(wrong.sum(), 'impossible date')}, such as '{cells[wrong].iloc[0]}' "
                f"(rows {listing(cells.index[wrong] + 1, 5)}). Each is read as a blank. Correct them if you use {name}."
            )
    return rows


def _quoted(name: str) -> str:
    """A name in OGR SQL."""
    return '"' + name.replace('"', '\\"') + '"'


def _as_timestamp(text: str) -> str | None:
    """A date that GDAL writes as 2016/07/04, in the form that other dates take. None if there is no such day."""
    try:
        return str(datetime.datetime.fromisoformat(text.replace("/", "-")))
    except ValueError:
        return None


@contextmanager
def _reading(source: str, log: Log) -> Iterator[None]:
    """Turn GDAL's errors into faults, and its warnings into the import's."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
            yield
    except (DataSourceError, DataLayerError, ShapelyError, UnicodeDecodeError) as error:
        remedy = "Give a GeoPackage, GeoJSON, file geodatabase, or Shapefile with its .shx and .dbf beside it"
        if isinstance(error, UnicodeDecodeError):
            remedy = "Name its true encoding in a .cpg file beside it, or save it as a GeoPackage"
        raise InputError(Fault(source, f"this cannot be read as GIS data ({error})", remedy)) from None
    notes = [str(note.message).strip(". \n") for note in caught or [] if note.category is RuntimeWarning]
    # Slow reading and rings that wind the wrong way change nothing that is read.
    if notes := [note for note in dict.fromkeys(notes) if not re.search("organizePolygons|winding order", note)]:
        log.warn(f"{source}: GDAL reports: {listing(notes, 2)}.")


def list_tables(path: Path) -> list[_Table]:
    """The layers and plain tables in a file, or in the files of a zip archive."""
    datasets = {gdal_path(path): ""}
    if path.suffix.lower() == ".zip" and path.is_file():
        try:
            # A .json file beside a layer is usually its metadata.
            datasets = dict(_zipped(path, str(path), "", _ZIPPED)) or dict(_zipped(path, str(path), "", (".json",)))
        except (zipfile.BadZipFile, zlib.error, OSError, RuntimeError, EOFError) as error:
            raise InputError(Fault(path.name, f"the zip cannot be read ({error})", "Unzip it first")) from None
        if not datasets:
            problem = "the zip holds no Shapefile, GeoPackage, GeoJSON or file geodatabase"
            raise InputError(Fault(path.name, problem, "Unzip it, and give the file or raster that you mean"))
    return [
        _Table(dataset, str(name), kind, member)
        for dataset, member in datasets.items()
        for name, kind in pyogrio.list_layers(dataset)
    ]


def _zipped(
    file: Path | IO[bytes], place: str, within: str, suffixes: tuple[str, ...], depth: int = 1
) -> Iterator[tuple[str, str]]:
    """The datasets in a zip and in the zips that it holds: each one's path for GDAL, and for the user."""
    root = f"/vsizip/{{{place}}}"
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            member = PurePosixPath(name.replace("\\", "/"))
            if member.name.startswith("._"):  # macOS adds one of these for every file
                continue
            if member.suffix.lower() == ".zip" and depth < DEEPEST_ZIP:
                with archive.open(name) as inner:
                    yield from _zipped(inner, f"{root}/{member}", f"{within}{member}/", suffixes, depth + 1)
            elif member.name.lower() == "a00000001.gdbtable":  # every geodatabase has this catalogue
                # GDAL knows one by the end of its path: .gdb, or .gdb.zip for a zip of the folder's files.
                yield (
                    f"{root}/{member.parent}" if member.parent.name else f"/vsizip/{place}",
                    f"{within}{member.parent}",
                )
            elif member.suffix.lower() in suffixes:
                yield f"{root}/{member}", f"{within}{member}"


def _choose(tables: list[_Table], layer: str | None, kind: str | None, source: str, log: Log) -> _Table:
    tables = [table for table in tables if kind is None or table.kind is not None]
    if not tables:
        raise InputError(Fault(source, "it holds no shapes", "Give a GIS layer, not a plain table"))
    plain = [table.name for table in tables]
    named = {table.name if plain.count(table.name) == 1 else f"{table.member}/{table.name}": table for table in tables}
    if layer is not None:
        if layer not in named:
            raise InputError(Fault(source, f"there is no layer '{layer}'", suggestion(layer, named)))
        return named[layer]
    if kind is None:
        matching = [name for name, table in named.items() if table.kind is None]
    else:
        matching = [name for name, table in named.items() if kind in str(table.kind) or table.kind == "Unknown"]
    if len(matching := matching or list(named)) > 1:
        remedy = 'Choose one: --layer NAME for stands, or layer = "NAME" on its entry in a recipe'
        raise InputError(Fault(source, f"it has several layers ({listing(matching)})", remedy))
    if others := [name for name in named if name != matching[0]]:
        log.assume(f"{source}: the layer {matching[0]} is read, and not {listing(others)}.")
    return named[matching[0]]


def _check_dbf_length(path: Path, source: str) -> None:
    """Refuse a Shapefile whose .dbf has more or fewer rows than it has shapes. GDAL drops the rest in silence."""
    with suppress(OSError):  # it is in a zip, or has no such files
        index, table = (path.with_suffix(end.upper() if path.suffix.isupper() else end) for end in (".shx", ".dbf"))
        with table.open("rb") as file:
            rows = int.from_bytes(file.read(8)[4:], "little")
        if rows != (shapes := (index.stat().st_size - 100) // 8):  # a header of 100 bytes, then 8 for each shape
            problem = f"it has {shapes:,} shapes but its .dbf {rows:,} rows, so they do not belong together"
            raise InputError(Fault(source, problem, "Export it again from your GIS"))


def _looks_western(text: str) -> bool:
    """Whether Latin-1 text is free of control codes, and of the runs of accents that another alphabet turns into."""
    return not re.search("[\x80-\x9f]|[\xc0-\xff]{4}", text)


def _misread_as_latin_1(texts: list[str]) -> bool:
    """Whether texts in a Windows code page were decoded as Latin-1, as GDAL does if a .dbf is marked as ANSI."""
    return all(max(text) <= "\xff" for text in texts) and not all(map(_looks_western, texts))


def _fix_encoding(rows: pd.DataFrame, undeclared: bool, source: str, log: Log) -> pd.DataFrame:
    """Decode a Shapefile's text again where GDAL, which assumes Latin-1 or trusts a wrong .cpg file, garbled it."""
    columns = [name for name in column_names(rows) if rows[name].dtype.kind == "O"]
    texts = [*rows.columns, *(text for name in columns for text in rows[name].dropna().unique())]
    if not (non_ascii := [text for text in dict.fromkeys(texts) if isinstance(text, str) and not text.isascii()]):
        return rows
    corrected = {}
    for read_as in ("latin-1", "cp1252"):
        with suppress(UnicodeError):  # the decoder forgives a last letter that the field's width cut in two
            corrected = {
                text: codecs.getincrementaldecoder("utf-8")().decode(text.encode(read_as)) for text in non_ascii
            }
    if example := next((text for text in corrected.values() if not text.isascii()), None):
        log.assume(f"{source} does not say that it is UTF-8, but reads as such, which gives '{example}'.")
    elif undeclared or _misread_as_latin_1(non_ascii):
        corrected = {text: text.encode("latin-1", "replace").decode("cp1252", "replace") for text in non_ascii}
        log.warn(
            f"{source} {'names no encoding' if undeclared else 'is marked as ANSI or Latin-1'}. "
            f"It was read as Windows-1252, which gives '{corrected[min(non_ascii, key=_looks_western)]}'. "
            "If that is wrong, name the encoding in a .cpg file beside it."
        )
    else:
        return rows
    decoded = {name: rows[name].map(lambda text: corrected.get(text, text)) for name in columns}
    return rows.assign(**decoded).rename(columns=corrected)
