"""What the compiled kernels share.

numba's cache does not notice a change in a function that is called from another file. So kernels that call each
other share a file, and a change to :func:`uniform` needs the ``__pycache__`` folders cleared.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from caribou_game.solving.backend.startup import introduce_numba_to_scipy, introduce_pyomo_to_scipy

introduce_pyomo_to_scipy()  # before numba loads SciPy
introduce_numba_to_scipy()
import numba  # noqa: E402

Array = np.ndarray


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` compiled on first use, and kept on disk. It lets the threads that serve the workers run."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # there is nowhere to keep the cache
        return numba.njit(nogil=True, error_model="numpy")(function)


@compiled
def uniform(state: Array) -> float:
    """The next number from 0 to 1 of a xorshift generator."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return float(x >> np.uint64(11)) / 9007199254740992.0
