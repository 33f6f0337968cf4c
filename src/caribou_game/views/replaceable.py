"""Check that a report or figure will replace only files that caribou-game wrote."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from caribou_game.files import StrPath, check_destination


def check_own_files(folder: StrPath, names: Iterable[str], signature: bytes) -> None:
    """Raise ``InputError`` if ``folder`` cannot be written, or if one of ``names`` exists but lacks ``signature``."""

    def signed(name: str) -> bool:
        try:
            return signature in (Path(folder) / name).read_bytes()
        except OSError:
            return False

    check_destination(folder, [name for name in names if not signed(name)], marker=None)
