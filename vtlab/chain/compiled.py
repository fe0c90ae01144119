"""How every hot loop is compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# A cast inside a kernel. Around a constant argument, it stops numba compiling the callee anew for that value.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls: it frees the GIL, and is cached on disk.

    Numba caches beside the source, or in the user's cache folder where that is read-only.
    """
    try:
        return numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # nowhere to cache, so each process compiles
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return numba.njit(function, error_model="numpy")


def inlined(function: Function) -> Function:
    """A helper for inner loops, which LLVM must put in place of each call."""
    return numba.njit(function, error_model="numpy", forceinline=True)
