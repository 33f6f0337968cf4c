"""A disk cache of the followers' best responses, so that no company's problem is solved twice.

Each response is stored under a hash of everything that affects it, so an entry never needs to be invalidated.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from caribou_game.errors import InputError
from caribou_game.files import StrPath, write_files
from caribou_game.files.locations import user_cache_folder
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions.fmu_rules import HarvestRule, floors_of
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.standing import uncut_ages
from caribou_game.results.gap import is_far_below
from caribou_game.results.grid import Response

#: The settings that a follower's plan depends on. Habitat weights are covered by the patches' habitat values.
_FOLLOWER_SETTINGS = (
    *("periods", "period_years", "min_harvest_age", "min_ending_age", "flow_tolerance", "discount_rate"),
    *("allowable_cut", "min_supply", "tolerance", "at_least", "road_access"),
)
#: These settings enter the fingerprint only when they differ from their defaults, so that responses stored without
#: them still match it.
_HASHED_UNLESS_DEFAULT = ("split_sites", "non_declining", "quota")
#: These matter only to a company that must keep its own undisturbed share.
_FOOTPRINT_SETTINGS = ("min_fmu_undisturbed", "undisturbed_from", "keep_roads", "recovery_years")


def digest(*values: Any) -> str:
    """The SHA-256 hash of some values, written as JSON."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()


def fingerprint(unit: Landscape) -> str:
    """A hash of the data and settings on which the responses of one forest management unit depend."""
    values = vars(unit.settings)
    changed = [(name, values[name]) for name in _HASHED_UNLESS_DEFAULT if values[name] != getattr(Settings, name)]
    if unit.settings.min_fmu_undisturbed:
        changed += [(name, values[name]) for name in _FOOTPRINT_SETTINGS]
        changed.append(("range", (unit.parent or unit).condition_digest))
    changed += [(floor.name, _floor_digest(unit, floor)) for floor in floors_of(unit)]
    return digest(unit.harvest_digest, unit.pattern_digest, [values[name] for name in _FOLLOWER_SETTINGS] + changed)


def _floor_digest(unit: Landscape, floor: HarvestRule) -> str:
    """A hash of a floor's limits, and of what it measures on each site: uncut, and after a cut in each period."""
    assert floor.measure is not None
    ages = uncut_ages(unit)
    regrown = (floor.measure(np.broadcast_to(unit.years - year, ages.shape), True) for year in unit.years)
    hashed = hashlib.sha256()
    for table in (floor.periods, floor.limits, floor.measure(ages, False), *regrown):
        hashed.update(np.asarray(table, dtype="<f4").tobytes())  # the last digits may differ between machines
    hashed.update(repr((floor.words, vars(unit.settings).get(floor.instrument or ""))).encode())
    return hashed.hexdigest()


def may_have_failed(unit: Landscape, response: Response) -> bool:
    """Whether the annealing under ``min_fmu_undisturbed`` ended far below its bound. Such a response is not reused."""
    if not (unit.settings.min_fmu_undisturbed and response.has_plan):
        return False
    if unit.settings.split_sites and response.revenue > 0:  # that bound is too weak to tell
        return False
    return is_far_below(response.revenue, response.bound)


def default_folder() -> Path:
    """The folder named by ``CARIBOU_GAME_CACHE``, or else the user's cache folder."""
    if named := os.environ.get("CARIBOU_GAME_CACHE"):
        return Path(named)
    return user_cache_folder()


class Cache:
    """A file of JSON for each response. Files are replaced whole, so several runs can share the folder.

    ``folder`` is a path, True for the default folder, or False for no cache.
    """

    def __init__(self, folder: bool | StrPath) -> None:
        self.folder = None if folder is False else default_folder() if folder is True else Path(folder)

    def get(self, key: str) -> Response | None:
        """The response stored under ``key``, unless it is absent or damaged."""
        if self.folder is None:
            return None
        try:
            entry = json.loads((self.folder / f"{key}.json").read_bytes())
            return Response.from_dict(entry["response"]) if entry["check"] == digest(key, entry["response"]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, response: Response) -> None:
        """Store a response, unless its search was cut short. A cache that cannot be written is silently skipped."""
        if self.folder is not None and not response.cut_short:
            values = response.to_dict()
            with contextlib.suppress(InputError):
                write_files(
                    self.folder,
                    {f"{key}.json": json.dumps({"check": digest(key, values), "response": values})},
                )
