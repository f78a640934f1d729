"""The calls of ``.wgen``, by what they act on: signatures and docstrings, and no logic.

Each call imports its function when it runs, which keeps numba, SciPy and Dask out of the import.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

Data: TypeAlias = xr.Dataset | xr.DataArray
Change: TypeAlias = float | xr.DataArray
Variables: TypeAlias = Sequence[str] | Mapping[str, str] | None
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


class Calls:
    """Calls on one Dataset or DataArray."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj


def arguments(scope: Mapping[str, Any]) -> dict[str, Any]:
    """A call's arguments by name, from ``locals()`` on its first line."""
    return {name: value for name, value in scope.items() if name != "self"}
