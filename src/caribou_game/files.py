"""Safe writing: whole files or none, no harm to other files, and text that stays text."""

from __future__ import annotations

import json
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from caribou_game.errors import Fault, InputError

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def escape_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape_cell(text: str) -> str:
    """Undo :func:`escape_cell`."""
    return text[1:] if text[:1] == "'" and escape_cell(text[1:]) == text else text


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table as UTF-8 CSV in which no cell is a formula and flags are 0 or 1."""
    safe = table.copy()
    for name, column in table.items():
        if column.dtype == bool:
            safe[name] = column.astype(int)
        elif column.dtype.kind == "O":
            safe[name] = column.map(lambda cell: escape_cell(cell) if isinstance(cell, str) else cell)
    safe.columns = [escape_cell(str(name)) for name in table.columns]
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 as such only after a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def json_text(data: Any) -> str:
    """Strict JSON, indented."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def check_destination(folder: StrPath, names: Iterable[str], marker: str | None) -> None:
    """Refuse a folder that cannot be written, or in which ``names`` would replace unrelated files.

    The file ``marker`` shows that the folder holds earlier output of the same kind, which may be replaced.
    """
    path = Path(folder)
    nearest = next(p for p in (path, *path.absolute().parents) if os.path.exists(p))
    if not nearest.is_dir():
        raise InputError(Fault(str(nearest), "this is a file, not a folder", "Choose another folder"))
    if not os.access(nearest, os.W_OK):
        raise InputError(Fault(str(nearest), "the folder cannot be written", "Choose another folder"))
    if marker is not None and (path / marker).is_file():
        return
    if taken := [name for name in names if (path / name).exists()]:
        problem = f"writing here would replace {', '.join(taken)}"
        raise InputError(Fault(str(path), problem, "Choose a new or empty folder"))


def write_files(folder: StrPath, files: Mapping[str, bytes | str], stale: Iterable[str] = ()) -> None:
    """Write every file aside, then move each into place in the order given and remove those in ``stale``."""
    path = Path(folder)
    drafts = {name: path / f".{name}.{uuid.uuid4().hex}.tmp" for name in files}
    try:
        path.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in files.items():
                drafts[name].write_bytes(content.encode() if isinstance(content, str) else content)
            for name, draft in drafts.items():
                draft.replace(path / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
        for name in set(stale) - set(files):
            (path / name).unlink(missing_ok=True)
    except OSError as error:
        problem = f"cannot write here ({error.strerror})"
        raise InputError(Fault(str(path), problem, "Close its files or choose another folder")) from None
