"""Recognise a saved result whose undisturbed share was measured in a way that has since been corrected."""

from __future__ import annotations

import re
from collections.abc import Sequence

from caribou_game.landscape.schema import UNKNOWN_ORIGINS

#: Release 1.1 took a column of origins that held a word for "unknown" as the user's own, and warned in these words.
_ORIGINS_IGNORED = re.compile(r"origin is '([^']*)', so the values under 'origin' are carried along")


def corrected_measure(version: str, warnings: Sequence[str]) -> str:
    """A sentence on the correction that affects a result of this version with these warnings, or "" if none does."""
    words = [match[1] for match in map(_ORIGINS_IGNORED.search, warnings) if match]
    if not version.startswith("1.1.") or not any(word.strip().casefold() in UNKNOWN_ORIGINS for word in words):
        return ""
    return (
        f"This result's undisturbed share may be too high: version {version} ignored every site's origin where some"
        f" were '{words[0]}', and so gave past cuts no buffers. That is corrected, so solve again."
    )
