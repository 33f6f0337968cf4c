"""Where the program keeps files of its own."""

from __future__ import annotations

import os
from pathlib import Path


def user_cache_folder() -> Path:
    """This program's folder among the user's caches. ``XDG_CACHE_HOME`` is followed on every system."""
    from platformdirs import user_cache_dir

    if cache_home := os.environ.get("XDG_CACHE_HOME"):
        return Path(cache_home, "caribou-game")
    return Path(user_cache_dir("caribou-game"))
