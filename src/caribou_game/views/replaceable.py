"""Tell an earlier report or figure, which may be replaced, from someone's file of the same name."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from caribou_game.files import StrPath, check_destination


def check_own_files(folder: StrPath, names: Iterable[str], signature: bytes) -> None:
    """Refuse a folder that cannot be written, or that has one of ``names`` without ``signature`` in it."""

    def signed(name: str) -> bool:
        try:
            return signature in (Path(folder) / name).read_bytes()
        except OSError:
            return False

    check_destination(folder, [name for name in names if not signed(name)], marker=None)
