"""Checking the options of ``fit_covariance``, and filling in their defaults."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...cf.options import check_choice, check_count, check_number, is_whole
from .arrays.independent import COLUMNS, Design
from .tuning import MOST_JOINT_REGIONS, MOST_REGIONS, SMOOTHNESS_LIMITS


def replicate_dims(da: xr.DataArray, replicates: Any) -> list[Hashable]:
    dims = [] if replicates is None else _listed(replicates)
    if any(dim not in da.dims for dim in dims):
        raise ValueError(
            f"replicates={replicates!r}, but {da.name!r} has the dimensions {da.dims}. Name one "
            "or more of those."
        )
    return list(dict.fromkeys(dims))


def design_of(model: str, axes: int, known: Mapping[str, Any], **varying: Any) -> Design:
    """The model to fit in one or two dimensions, given the options that only varying ones take."""
    known = {name: value for name, value in known.items() if value is not None}
    for name, value in known.items():
        limits = SMOOTHNESS_LIMITS if name == "smoothness" else (0, np.inf)
        check_number(name, value, *limits, strict=name != "nugget")
    fixed = {COLUMNS[name][0]: float(value) for name, value in known.items()}
    given = {name: value for name, value in varying.items() if value is not None}
    check_choice("model", model, ("matern", "nonstationary_matern"))
    if model == "matern":
        if given:
            raise ValueError(
                f"The stationary model='matern' takes no {' or '.join(given)}. Pass "
                "model='nonstationary_matern', or leave that out."
            )
        return Design((1,) * axes, fixed=fixed)
    order, bandwidth = given.get("order", 1), given.get("bandwidth", 0.5)
    check_count("order", order, 1)
    check_number("bandwidth", bandwidth, 0, word="cv")
    isotropic = axes == 1 or "range" in known
    vary = _vary(given.get("vary"), known, isotropic)
    anchors = given.get("anchors", "centre")
    if not isinstance(anchors, np.ndarray):
        check_choice("anchors", anchors, ("centre", "centroid"))
        shape = _shape(given.get("regions", (2, 2)), axes)
    elif "regions" in given:
        raise ValueError("Each of the given anchors has a region of its own. Leave regions= out.")
    else:
        shape, anchors = (len(anchors), 1)[:axes], "given"
    likelihood = given.get("likelihood", "auto")
    check_choice("likelihood", likelihood, ("auto", "independent", "joint"))
    if likelihood == "joint" and np.prod(shape) > MOST_JOINT_REGIONS:
        raise ValueError(
            f"likelihood='joint' takes at most {MOST_JOINT_REGIONS} regions, not regions={shape}. "
            "Use fewer, or likelihood='independent'."
        )
    order = int(order) if vary else 0
    return Design(shape, order, vary, isotropic, fixed, bandwidth, likelihood, anchors)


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
    whole = all(is_whole(n, 1, MOST_REGIONS) for n in counts)
    if not whole or len(counts) not in (axes, 2) or np.prod(counts) > MOST_REGIONS:
        raise ValueError(
            f"regions={regions!r}. Pass a positive whole number for each of the field's {axes} "
            f"dimension(s), x first, with at most {MOST_REGIONS} regions in all."
        )
    return (int(np.prod(counts)),) if axes == 1 else tuple(map(int, counts))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
