"""The decorators that compile kernels and subroutines with numba, and the random number generator that they share.

A Python function goes in, and its compiled form comes out. The first solve after installing waits for the compiler, so
kernels keep to plain loops over arrays that the caller allocates: each NumPy function in a kernel is compiled too, once
for each type of argument.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from caribou_game.solving.backend.kernel_cache import KernelCache

Array = np.ndarray


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a kernel of ``function``, which makes no array. It is compiled on first use, and cached on disk.

    It counts no references to arrays, so it compiles faster and its calls cost less. It releases the global interpreter
    lock, so the threads that feed worker processes keep running.
    """
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}
    kernel: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    kernel._cache = KernelCache(function)  # numba has no public way to give one function another cache
    return kernel


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call ``function``, which makes no array. Its machine code is cached as part of theirs.

    No code is compiled to convert Python's objects, so a call from Python runs the function uncompiled.
    """
    register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)
    return function


def small_subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """As :func:`subroutine`, for a line or two. They are copied into each caller, and never compiled on their own."""
    return numba.njit(inline="always")(function)


@subroutine
def uniform(state: Array) -> float:
    """A uniform random draw from [0, 1). ``state`` holds the one 64-bit word of a xorshift generator."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return float(x >> np.uint64(11)) / 9007199254740992.0  # 53 random bits, divided by 2**53
