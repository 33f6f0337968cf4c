"""Plan connected wildlife habitat on land that several companies harvest.

The names below are the public API, with those of ``caribou_game.model``, ``caribou_game.figures`` and
``caribou_game.gis``. Each loads on first use, which keeps the command line's start instant.
"""

from __future__ import annotations

import importlib
from typing import Any

from caribou_game.errors import (
    CaribouError,
    Fault,
    Infeasible,
    InputError,
    Interrupted,
    OutOfTime,
    SolverError,
    VerificationError,
)
from caribou_game.version import __version__

_HOMES = {
    "landscape.folder": ("read_landscape", "write_landscape"),
    "landscape.landscape": ("Landscape",),
    "landscape.settings": ("Settings",),
    "landscape.summary": ("check_landscape",),
    "landscape.synthetic": ("example_landscape", "synthetic_landscape"),
    "report.page": ("write_report",),
    "results.comparison": ("Comparison", "Failure", "load_comparison"),
    "results.frontier": ("Frontier",),
    "results.grid": ("FollowerGrid", "Response", "load_followers"),
    "results.result": ("Result",),
    "results.storage": ("load_result",),
    "results.verifier": ("verify",),
    "solving.run": ("solve", "solve_followers", "unprotected_revenue"),
    "solving.solver": ("installed_solvers",),
    "studies.compare": ("compare",),
    "studies.curves": ("curves",),
    "studies.frontier": ("frontier",),
}
_HOME = {name: module for module, names in _HOMES.items() for name in names}
__all__ = [
    "CaribouError",
    "Fault",
    "Infeasible",
    "InputError",
    "Interrupted",
    "OutOfTime",
    "SolverError",
    "VerificationError",
    "__version__",
    *_HOME,
]


def __getattr__(name: str) -> Any:
    if name in ("model", "figures", "gis"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
