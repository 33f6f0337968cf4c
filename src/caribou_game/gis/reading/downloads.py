"""Tell whether a file from a web service holds only some of the features that were asked for.

ArcGIS services, WFS and OGC API - Features each send a limited number of features at a time. They say so in members
of the GeoJSON, ESRI JSON or GML document that GDAL does not pass on. GDAL also skips a mistyped GeoJSON feature.
"""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

#: GDAL's names for the formats in which services answer.
_DRIVERS = ("GeoJSON", "ESRIJSON", "JSONFG", "GML")
#: In GML a service writes its remarks before or after the features, so within this many bytes of the file's ends.
_END_BYTES = 200_000
_JSON_REMARKS = re.compile(rb'"(?:exceededTransferLimit|numberMatched|totalFeatures|next)"')


def missing_features(path: Path, member: str, driver: str, rows: int) -> Iterator[tuple[str, str]]:
    """Yield a problem and its remedy for each sign that the ``rows`` read from a file are not all of its layer.

    ``member`` is the file's path within a zip, or blank.
    """
    sign, listed = None, rows
    # GDAL has read the file, and it accepts some that Python does not.
    with suppress(OSError, ValueError, zipfile.BadZipFile, zlib.error, RuntimeError), ExitStack() as stack:
        if driver not in _DRIVERS:
            return
        file = _open_member(stack.enter_context(path.open("rb")), member, stack)
        if driver == "GML":
            head = file.read(_END_BYTES)
            file.seek(max(file.seek(0, 2) - _END_BYTES, 0))
            sign = _sign_in_gml(head.decode("latin-1"), file.read().decode("latin-1"))
        elif _JSON_REMARKS.search(data := file.read()) or data.count(b'"geometry"') > rows:
            decoder = json.JSONDecoder(object_hook=_without_coordinates, strict=False)
            document, _ = decoder.raw_decode(data.decode("utf-8-sig", "replace").lstrip())
            if isinstance(document, dict):
                sign = _sign_in_json(document)
                if driver == "GeoJSON" and isinstance(features := document.get("features"), list):
                    listed = len(features)
    if sign:
        yield f"it says that its download was cut short ({sign})", "Download the whole layer, or give every page of it"
    if listed > rows:
        yield f"only {rows:,} of its {listed:,} features can be read", 'Give each one "type": "Feature"'


def _open_member(file: IO[bytes], member: str, stack: ExitStack) -> IO[bytes]:
    """Open a file within a zip. Its path may lead through further zips, and is blank for ``file`` itself."""
    if not member:
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    for name in archive.namelist():
        plain = Path(name.replace("\\", "/")).as_posix()
        if not name.endswith(("/", "\\")) and f"{member}/".startswith(f"{plain}/"):
            return _open_member(stack.enter_context(archive.open(name)), member[len(plain) + 1 :], stack)
    raise FileNotFoundError(member)


def _without_coordinates(members: dict[str, Any]) -> dict[str, Any]:
    """An object of a JSON document without its geometry, which would fill the memory."""
    members.pop("geometry", None)
    return members


def _sign_in_json(document: dict[str, Any]) -> str | None:
    properties, features, links = (document.get(name) for name in ("properties", "features", "links"))
    remarks = (properties if isinstance(properties, dict) else {}) | document
    if str(remarks.get("exceededTransferLimit")).lower() == "true":
        return "exceededTransferLimit is true"
    has_next = isinstance(links, list) and any(isinstance(link, dict) and link.get("rel") == "next" for link in links)
    totals = [str(remarks.get(name)) for name in ("numberMatched", "totalFeatures")]
    total = next(filter(str.isdecimal, totals), "")
    return _sign_in_counts(str(len(features)) if isinstance(features, list) else "", total, has_next)


def _sign_in_gml(head: str, tail: str) -> str | None:
    if re.search(r"<(?:\w+:)?truncatedResponse\b", tail):
        return "it ends in a truncatedResponse"
    root = re.search(r"<(?:\w+:)?FeatureCollection\b[^>]*", head)
    remarks = dict(re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", root[0] if root else ""))
    returned = remarks.get("numberReturned") or remarks.get("numberOfFeatures", "")
    return _sign_in_counts(returned, remarks.get("numberMatched", ""), bool(remarks.get("next")))


def _sign_in_counts(returned: str, total: str, has_next: bool) -> str | None:
    """The counts decide where both are known, since some services link to a next page that is empty."""
    if returned.isdecimal() and total.isdecimal() and int(total):
        return f"it holds {int(returned):,} of {int(total):,} features" if int(returned) < int(total) else None
    return "it links to a next page" if has_next else None
