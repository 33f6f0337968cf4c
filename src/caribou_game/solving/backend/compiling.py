"""The decorator that compiles the inner loops with numba, and the random number generator that they share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from caribou_game.solving.backend.kernel_cache import KernelCache

Array = np.ndarray


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use, and cache the machine code on disk.

    The compiled function releases the global interpreter lock, so the threads that feed worker processes keep running.
    """
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    kernel._cache = KernelCache(function)  # numba has no public way to give one function another cache
    return kernel


@compiled
def uniform(state: Array) -> float:
    """A uniform random draw from [0, 1). ``state`` holds the one 64-bit word of a xorshift generator."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return float(x >> np.uint64(11)) / 9007199254740992.0  # 53 random bits, divided by 2**53
