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
    return _cached_kernel(function)


def compiled_without_allocation(function: Callable[..., Any]) -> Callable[..., Any]:
    """As :func:`compiled`, for a function that makes no array.

    It counts no references to arrays, which would take most of the time of a small function that is given many.
    """
    return _cached_kernel(function, _nrt=False, forceinline=True)


def _cached_kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    kernel: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    kernel._cache = KernelCache(function)  # numba has no public way to give one function another cache
    return kernel


@compiled_without_allocation
def uniform(state: Array) -> float:
    """A uniform random draw from [0, 1). ``state`` holds the one 64-bit word of a xorshift generator."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return float(x >> np.uint64(11)) / 9007199254740992.0  # 53 random bits, divided by 2**53
