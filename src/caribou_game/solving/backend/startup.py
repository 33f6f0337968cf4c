"""Keep Pyomo from loading parts of SciPy that nothing here uses."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

#: Pyomo imports these as soon as both it and SciPy are loaded, which takes longer than loading Pyomo itself.
_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial", "scipy.sparse")


def introduce_pyomo_to_scipy() -> None:
    """Let the two meet while those parts seem to be loaded. SciPy still loads each for whoever asks for it."""
    if "pyomo" in sys.modules and "scipy" in sys.modules:
        return
    absent = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in absent})
    try:
        importlib.import_module("scipy")
        importlib.import_module("pyomo.common.dependencies")
    finally:
        for name in absent:
            del sys.modules[name]
