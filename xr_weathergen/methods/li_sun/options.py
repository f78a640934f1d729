"""Checking the options of ``fit_covariance``, and filling in their defaults."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from ...cf.options import check_choice, is_whole
from .arrays.covariance import SMOOTHNESS_LIMITS
from .arrays.independent import COLUMNS, Design
from .arrays.joint import MOST_JOINT_REGIONS

_MOST_REGIONS = 400
_LIMITS = {"sd": (0, np.inf), "range": (0, np.inf), "smoothness": SMOOTHNESS_LIMITS}


def replicate_dims(da: xr.DataArray, replicates: Any) -> list[Hashable]:
    dims = [] if replicates is None else _listed(replicates)
    if any(dim not in da.dims for dim in dims):
        raise ValueError(
            f"replicates={replicates!r}, but {da.name!r} has the dimensions {da.dims}. Name one "
            "or more of those."
        )
    return list(dict.fromkeys(dims))


def check_numbers(**numbers: Any) -> None:
    """Refuse a value that is given but outside its bounds."""
    for name, value in numbers.items():
        if value is None:
            continue
        if not isinstance(value, Real) or isinstance(value, bool) or not np.isfinite(float(value)):
            raise ValueError(f"{name}={value!r}. Pass a finite number, or leave it out.")
        if name in ("nugget", "bandwidth") and value < 0:
            raise ValueError(f"{name}={value!r}. Pass a number that is not negative.")
        low, high = _LIMITS.get(name, (-np.inf, np.inf))
        if not low < float(value) < high:
            raise ValueError(f"{name}={value!r}. Pass a number above {low} and below {high}.")


def design_of(model: str, axes: int, known: Mapping[str, Any], **varying: Any) -> Design:
    """The model to fit in one or two dimensions, given the options that only varying ones take."""
    known = {name: float(value) for name, value in known.items() if value is not None}
    fixed = {COLUMNS[name][0]: value for name, value in known.items()}
    given = {name: value for name, value in varying.items() if value is not None}
    if model == "matern":
        if given:
            raise ValueError(
                f"The stationary model='matern' takes no {' or '.join(given)}. Pass "
                "model='nonstationary_matern', or leave that out."
            )
        return Design((1,) * axes, fixed=fixed)
    if model != "nonstationary_matern":
        raise ValueError(f"model={model!r} is unknown. Choose 'matern' or 'nonstationary_matern'.")
    order = given.get("order", 1)
    if not isinstance(order, Integral) or order not in (0, 1):
        raise ValueError(f"order={order!r}. Pass 0 for local constants or 1 for local planes.")
    isotropic = axes == 1 or "range" in known
    vary = _vary(given.get("vary"), known, isotropic)
    shape = _shape(given.get("regions", (2, 2)), axes)
    likelihood = given.get("likelihood", "auto")
    check_choice("likelihood", likelihood, ("auto", "independent", "joint"))
    if likelihood == "joint" and np.prod(shape) > MOST_JOINT_REGIONS:
        raise ValueError(
            f"likelihood='joint' takes at most {MOST_JOINT_REGIONS} regions, not regions={shape}. "
            "Use fewer, or likelihood='independent'."
        )
    bandwidth = float(given.get("bandwidth", 0.5))
    return Design(shape, int(order) if vary else 0, vary, isotropic, fixed, bandwidth, likelihood)


def _vary(vary: Any, known: Mapping[str, float], isotropic: bool) -> tuple[str, ...]:
    names = (
        [n for n in ("sd", "range", "angle") if n not in known] if vary is None else _listed(vary)
    )
    for name in names:
        if name not in list(COLUMNS):
            raise ValueError(f"vary has {name!r}. Choose among {', '.join(COLUMNS)}.")
        if name in known:
            raise ValueError(f"{name}={known[name]:g} is held, yet vary has {name!r}. Drop one.")
    if isotropic and vary is not None and names == ["angle"]:
        raise ValueError(
            "vary has only 'angle', but there is no angle on a line or under one given range. "
            "Let 'sd' or 'range' vary."
        )
    return tuple(name for name in COLUMNS if name in names and not (isotropic and name == "angle"))


def _shape(regions: Any, axes: int) -> tuple[int, ...]:
    counts = _listed(regions) if np.iterable(regions) else [regions] * axes
    whole = all(is_whole(n, 1, _MOST_REGIONS) for n in counts)
    if not whole or len(counts) not in (axes, 2) or np.prod(counts) > _MOST_REGIONS:
        raise ValueError(
            f"regions={regions!r}. Pass a positive whole number for each of the field's {axes} "
            f"dimension(s), x first, with at most {_MOST_REGIONS} regions in all."
        )
    return (int(np.prod(counts)),) if axes == 1 else tuple(map(int, counts))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
