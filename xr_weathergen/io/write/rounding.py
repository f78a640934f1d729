"""Rounding weather before it is saved, so that it compresses well."""

import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.conventions import described
from ...cf.units import find_unit

# A coarser step, in mm a day, can only have been meant for other units.
_COARSEST_RAIN = 5.0


def rounded(ds: xr.Dataset, precision: float | Mapping[Hashable, float]) -> xr.Dataset:
    """Round to multiples of the largest power of two that is at most the precision.

    Such values end in zero bits, and stay floats with their NaN, their zeros and their order.
    """
    if meta.VARIABLES in ds.attrs:
        raise ValueError("A rounded model would give other weather. Leave precision out.")
    floats = [name for name, x in ds.data_vars.items() if x.dtype.kind == "f"]
    if not isinstance(precision, Mapping):
        bounds = described(ds.variables).bounds
        precision = dict.fromkeys([name for name in floats if name not in bounds], precision)
    ds = ds.copy()
    for name, stated in precision.items():
        if name not in floats:
            raise ValueError(f"precision names {name!r}. The variables to round are {floats}.")
        variable = ds.variables[name]
        step = _step(name, variable, stated)
        if variable.chunks is None:
            variable.data = _round(variable.values, step)
        else:
            variable.data = variable.data.map_blocks(_round, step, dtype=variable.dtype)
        variable.attrs["rounded_to"] = step
    return ds


def _step(name: Hashable, variable: xr.Variable, stated: Any) -> float:
    if isinstance(stated, bool) or not isinstance(stated, Real) or not 0 < float(stated) < math.inf:
        raise ValueError(f"precision={stated!r}. Pass a positive step in the units, such as 0.1.")
    units = str(variable.attrs.get("units"))
    is_rain = "precipitation" in str(variable.attrs.get("standard_name"))
    unit = find_unit(units, "precipitation") if is_rain else None
    if unit is not None and float(stated) * unit.scale > _COARSEST_RAIN:
        raise ValueError(
            f"precision={stated!r} would erase {name!r}, which is in {units}. Give each variable "
            f"its own, such as precision={{{name!r}: {0.1 / unit.scale:.1g}}}."
        )
    return 2.0 ** math.floor(math.log2(stated))


def _round(values: np.ndarray, step: float) -> np.ndarray:
    # In double precision nothing overflows. Adding zero turns -0.0 into 0.0.
    return (np.rint(values / np.float64(step)) * step + 0.0).astype(values.dtype)
