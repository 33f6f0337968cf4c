"""What a sweep varies: check the names and values, and make each scenario's landscape."""

from __future__ import annotations

import hashlib
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, suggestion
from caribou_game.landscape.landscape import Geometry, Landscape
from caribou_game.landscape.prescriptions import check_size
from caribou_game.landscape.settings import SPECS, number_fault
from caribou_game.solving.followers.cache import digest

#: The most scenarios in one sweep. Every result is kept in memory, and a larger number is probably a mistake.
MOST_SCENARIOS = 1000
#: The setting of yes or no that may be varied. Like every value in a sweep, it is recorded as a number: 0 or 1.
_SWITCH = "keep_roads"
_NAMES = ("target", "price", _SWITCH, *(name for name, spec in SPECS.items() if spec["kind"] in (int, float)))
_TABLES = ("fmu", "species")


def check_vary(vary: Mapping[str, Iterable[float]]) -> dict[str, list[float]]:
    """By name, the distinct values to try, or an ``InputError``. A setting's own range is checked when it is set."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            Fault("vary", "there is nothing to vary", "Give a name and its values, such as target=0.5,0.6")
        )
    checked, faults = {}, []
    for name, given in vary.items():
        values: list[Any] = [given] if isinstance(given, numbers.Real | str) or given is None else list(given)
        group, owner, _ = _split(str(name))
        if name not in _NAMES and not (group in _TABLES and owner):
            problem = f"{name} is not a number" if name in SPECS else f"there is no setting '{name}'"
            faults.append(Fault("vary", problem, suggestion("" if name in SPECS else str(name), _NAMES)))
        elif not values:
            faults.append(Fault("vary", f"{name} has no values", "Give at least one"))
        elif wrong := [fault for value in values if (fault := _value_fault(name, value))]:
            faults += wrong
        else:
            checked[name] = list(dict.fromkeys(map(float, values)))
    if (count := math.prod(map(len, checked.values()))) > MOST_SCENARIOS:
        faults.append(Fault("vary", f"these values make {count:,} scenarios", f"Ask for at most {MOST_SCENARIOS:,}"))
    if faults:
        raise InputError(faults)
    return checked


def _value_fault(name: str, value: Any) -> Fault | None:
    if name != _SWITCH:
        return number_fault("vary", name, value, 0, 1 if name == "target" else math.inf)
    if isinstance(value, numbers.Real | np.bool_) and value in (0, 1):
        return None
    return Fault("vary", f"{name} is {value!r}", "Give 0 for roads that are closed, or 1 for roads that are kept")


def _split(name: str) -> tuple[str, str, str]:
    """The table, the FMU or species, and the setting in a name such as ``fmu.west.min_supply``."""
    group, _, rest = name.partition(".")
    owner, _, setting = rest.rpartition(".")
    return group, owner, setting


def crossed(landscape: Landscape, vary: Mapping[str, list[float]]) -> Iterator[tuple[dict[str, float], Landscape]]:
    """Every combination of the values, with its landscape. Those that differ only in their target share one."""
    priced = {
        price: landscape.replace(sites=landscape.sites.assign(net_price=landscape.sites["net_price"] * price))
        for price in vary.get("price", ())
        if price != 1
    }
    landscapes: dict[tuple[float, ...], Landscape] = {}
    for combination in itertools.product(*vary.values()):
        values = dict(zip(vary, combination, strict=True))
        others = tuple(value for name, value in values.items() if name != "target")
        if others not in landscapes:
            landscapes[others] = _with_values(priced.get(values.get("price", 1), landscape), values)
            check_size(landscapes[others])
        yield values, landscapes[others]


def _with_values(landscape: Landscape, values: Mapping[str, float]) -> Landscape:
    tables = {group: landscape.settings.to_dict()[group] for group in _TABLES}
    changes: dict[str, Any] = {}
    for name, value in values.items():
        group, owner, setting = _split(name)
        if owner:
            changes.setdefault(group, tables[group]).setdefault(owner, {})[setting] = value
        elif name in SPECS:
            changes[name] = bool(value) if name == _SWITCH else value
    return landscape.with_settings(**changes) if changes else landscape


def data_digest(landscape: Landscape) -> str:
    """A fingerprint of all of a landscape that a result can rest on, but for its settings."""
    tables = [landscape.patches, landscape.edges, landscape.sites, landscape.yields]
    tables += [landscape.habitat_ages, landscape.operability]
    contents = hashlib.sha256()
    for table in tables:
        texts = table.astype(dict.fromkeys(table.select_dtypes(exclude=["number", "bool"]), str))
        contents.update(pd.util.hash_pandas_object(texts, index=False).to_numpy().tobytes())
    shapes = landscape.geometry or Geometry({})
    contents.update(shapes.geopackage or b"")
    return digest(contents.hexdigest(), [list(table) for table in tables], landscape.name, shapes.outlines)
