"""Keep Pyomo and numba from loading parts of SciPy that nothing here uses."""

from __future__ import annotations

import contextlib
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType


def introduce_pyomo_to_scipy() -> None:
    """Pyomo imports these parts as soon as both it and SciPy are loaded, which takes longer than loading Pyomo."""
    if "pyomo" not in sys.modules or "scipy" not in sys.modules:
        with _seeming_loaded("scipy.stats", "scipy.integrate", "scipy.spatial", "scipy.sparse"):
            importlib.import_module("scipy")
            importlib.import_module("pyomo.common.dependencies")


def introduce_numba_to_scipy() -> None:
    """Before its first kernel runs, numba imports all of ``scipy.linalg`` just to see that it is there."""
    with _seeming_loaded("scipy.linalg.cython_blas"), contextlib.suppress(ImportError):
        importlib.import_module("numba.np.arraymath")


@contextlib.contextmanager
def _seeming_loaded(*names: str) -> Iterator[None]:
    """Within this, importing these modules does nothing. SciPy still loads each for whoever asks for it later."""
    absent = [name for name in names if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in absent})
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]
