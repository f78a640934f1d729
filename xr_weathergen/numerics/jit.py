"""The one place that decides how numba compiles."""

from collections.abc import Callable
from typing import Any

import numba

# No "nnan" or "ninf": gaps are NaN, and open bounds are infinite.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz", "reassoc"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where a cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a scalar helper into its callers, so that their loops can vectorise.

    After editing one that kernels in other files call, delete `__pycache__`: numba's cache
    does not see such a change.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)
