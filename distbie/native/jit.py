"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# No "nnan" or "ninf": an absent face lies at infinity. No "reassoc": (anchor − anchor) + offset must keep its order.
_FAST = {"contract", "nsz", "arcp"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk."""
    return numba.njit(cache=True, fastmath=_FAST, error_model="numpy", nogil=True)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper of kernels, which LLVM folds into its caller."""
    return numba.njit(fastmath=_FAST, error_model="numpy", forceinline=True)(function)
