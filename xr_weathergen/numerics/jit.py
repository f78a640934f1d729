"""The one place that decides how numba compiles."""

from collections.abc import Callable
from typing import Any

import numba

# No "nnan" or "ninf": gaps are NaN, and open bounds are infinite.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz", "reassoc"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where a cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers, so that their loops can vectorise.

    LLVM does the inlining, which compiles much sooner than numba's own. After editing a helper
    that kernels in other files call, delete `__pycache__`: numba's cache does not see the change.
    """
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)
