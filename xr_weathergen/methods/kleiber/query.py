"""The covariance of the weather between any places on any day (the paper's Figures 4 and 5)."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.calendar import MONTH_LENGTHS, MONTH_STARTS
from ...cf.meta import output_name, variables_of
from ...cf.options import is_whole
from ...cf.output import model_to_internal
from ...cf.places import Layout, find_layout, places_of, unflatten
from ...engine.contract import shared_part
from ...engine.positions import points_like
from ...lazy.tasks import Spec, apply, progress
from ...numerics.kriging import coincident
from .arrays.kernel_covariance import KernelMean, day_weights
from .interpolation import nugget_at
from .tuning import BLOCK_VALUES, MOST_PAIRS
from .weather import has_kernel, matern_models, weather_of
from .weather_fit import SEASON_OF_DOY


def covariance(
    model: xr.Dataset,
    a: Any = None,
    b: Any = None,
    *,
    day: Any = "06-01",
    correlation: bool = False,
    exact: bool = True,
    nugget: bool = True,
) -> xr.DataArray:
    """The covariance of the weather component W. ``.wgen.covariance`` documents the options."""
    if model.attrs.get(meta.METHOD) != "kleiber" or meta.own("covariance") not in model.attrs:
        raise ValueError(
            "covariance() needs a finished model of method='kleiber', and this Dataset has method "
            f"{model.attrs.get(meta.METHOD)!r}. Call fit(method='kleiber') first."
        )
    internal, own = model_to_internal(model)
    layouts = [_layout(own, places) for places in (a, b)]
    if layouts[0].size * layouts[1].size > MOST_PAIRS:
        raise ValueError(
            f"{layouts[0].size:,} by {layouts[1].size:,} places are too many pairs. Give one place "
            "first, as in covariance({'lat': 39, 'lon': -105})."
        )
    inputs = shared_part(internal)
    if not exact:
        inputs = inputs.drop_vars("site_residual", errors="ignore")
    for side, layout in zip("ab", layouts, strict=True):
        places = places_of(layout, internal.attrs)
        position, height = places["position"].data, places["height"].data
        if layout.is_grid and layout.has_height:
            position = position + 0 * height[:, None]
        inputs = inputs.assign({f"position_{side}": ((side, "axis"), position)})
        inputs = inputs.assign({f"height_{side}": (side, height)})

    names = [output_name(name, internal.attrs) for name in variables_of(internal)]
    kind = "correlation" if correlation else "covariance"
    units = set(internal.attrs[meta.own("term_units")].replace("degC", "K").split("|"))
    unit = "1" if correlation or len(units) > 1 else f"({units.pop()})2".replace("(K)", "K")
    spec = Spec(("variable", "variable_2", "a", "b"), f"{kind} of the weather", unit, np.float64)
    compute = partial(_compute, doy=_doy(day), scaled=correlation, exact=exact, nugget=nugget)
    sizes = dict.fromkeys(spec.dims[:2], len(names))
    found = apply(compute, inputs, {"result": spec}, sizes)["result"].variable

    result = xr.Dataset({"result": found}, dict.fromkeys(spec.dims[:2], names))
    # A map from one place keeps its own names, so that it plots like any other.
    kept = int(bool(layouts[1].dims) and not layouts[0].dims)
    layouts[1 - kept] = _renamed(layouts[1 - kept], {*layouts[kept].dims, *layouts[kept].coords})
    for side, layout in zip("ab", layouts, strict=True):
        result = unflatten(result.rename({side: "place"}), layout)
    return result["result"].rename(kind)


def _doy(day: Any) -> int:
    if is_whole(day, 1, 365):
        return int(day) - 1
    text = str(np.asarray(day)[()] if isinstance(day, xr.DataArray) else day)
    if found := re.fullmatch(r"(?:\d{4}-)?(\d\d?)-(\d\d?)(?:[ T].*)?", text):
        month, date = int(found[1]) - 1, int(found[2])
        if 0 <= month < 12 and 1 <= date <= max(MONTH_LENGTHS[month], 30):
            return int(MONTH_STARTS[month] + min(date, MONTH_LENGTHS[month]) - 1)
    raise ValueError(f"day={day!r} is no day of the year. Give 'MM-DD', a date, or 1 to 365.")


def _layout(own: Layout, places: Any) -> Layout:
    if places is None:
        return own
    if isinstance(places, xr.Dataset | xr.DataArray):
        return find_layout(places)
    if isinstance(places, Mapping):
        return find_layout(points_like(own, places))
    labels = own.coords[own.roles["label"]].values.ravel().tolist() if "label" in own.roles else []
    for label in np.ravel(places).tolist():
        if label not in labels:
            raise ValueError(
                f"The model has no station {label!r}. Give one of its labels, or coordinates as "
                "in {'lat': 39, 'lon': -105}."
            )
    rows = np.reshape(
        [labels.index(label) for label in np.ravel(places).tolist()], np.shape(places)
    )
    at = dict.fromkeys(own.dims, rows)
    coords = {key: value.isel(at, missing_dims="ignore") for key, value in own.coords.items()}
    dims = own.dims[: rows.ndim]
    return Layout(dims, rows.shape[: len(dims)], coords, own.roles, own.grid_mapping)


def _renamed(layout: Layout, taken: set[Any]) -> Layout:
    """The places under names that are not taken."""

    def free(name: Any) -> Any:
        return f"{name}_2" if name in taken and name != layout.grid_mapping else name

    coords = {
        free(name): xr.Variable(tuple(map(free, v.dims)), v.data, v.attrs)
        for name, v in layout.coords.items()
    }
    roles = {role: free(name) for role, name in layout.roles.items()}
    return Layout(tuple(map(free, layout.dims)), layout.shape, coords, roles, layout.grid_mapping)


def _compute(ds: xr.Dataset, doy: int, scaled: bool, exact: bool, nugget: bool) -> dict[str, Any]:
    count = len(variables_of(ds))
    valid = [np.isfinite(ds[f"position_{side}"].values).all(axis=1) for side in "ab"]
    a, b = (ds[f"position_{side}"].values[rows] for side, rows in zip("ab", valid, strict=True))
    season = None if has_kernel(ds) else matern_models(ds)[SEASON_OF_DOY[doy]]
    if season and exact:
        between = season.covariance(a, b)
        variances = [season.spread[:, None] ** 2 + np.zeros(len(x)) for x in (a, b)]
    else:
        between, variances = _products(_factor(ds, doy, exact), a, b, count)
    if nugget and len(a) and len(b):
        taus = [
            season.nugget[:, None] + np.zeros(len(x))
            if season
            else nugget_at(ds, x, ds[f"height_{side}"].values[rows])
            for side, x, rows in zip("ab", (a, b), valid, strict=True)
        ]
        variances = [variance + tau**2 for variance, tau in zip(variances, taus, strict=True)]
        (i, j), (k, m) = coincident(a, b), coincident(b, a)
        i, j = np.unique([np.append(i, m), np.append(j, k)], axis=1)
        for v in range(count):
            between[v, v, i, j] += taus[0][v, i] * taus[1][v, j]
    if scaled:
        with np.errstate(invalid="ignore"):
            between /= np.sqrt(variances[0][:, None, :, None] * variances[1][None, :, None, :])
    out = np.full((count, count, *map(len, valid)), np.nan)
    out[:, :, np.outer(*valid)] = between.reshape(count, count, -1)
    return {"result": out}


def _factor(ds: xr.Dataset, doy: int, exact: bool) -> Callable[[np.ndarray], np.ndarray]:
    """A function from positions to F on (variable, place, column), where C_ij = F_i F_j'."""
    if not exact:
        weather = weather_of(ds)
        return partial(weather.patterns, period=weather.period[doy])
    residual, record = ds["site_residual"].values, ds["record_doy"].values.astype(int)
    observed, time = np.isfinite(residual).any(axis=1), float(ds["time_bandwidth"])
    weight = np.array([day_weights(seen, record, time)[doy, record] * seen for seen in observed])
    days = (weight > 1e-7 * weight.max(axis=1, keepdims=True)).any(axis=0)
    sites, space = ds["site_position"].values, float(ds["space_bandwidth"])
    means = [KernelMean(sites, w[:, days], space) for w in residual]
    root = np.sqrt(weight[:, None, days])
    return lambda position: np.array([mean(position) for mean in means]) * root


def _products(
    factor: Callable[[np.ndarray], np.ndarray], a: np.ndarray, b: np.ndarray, count: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Covariances (variable, variable, a, b), and the variances at a and at b, block by block."""
    if len(a) > len(b):
        between, variances = _products(factor, b, a, count)
        return between.transpose(1, 0, 3, 2), variances[::-1]
    between = np.empty((count, count, len(a), len(b)))
    variances = [np.empty((count, len(a))), np.empty((count, len(b)))]
    step = max(BLOCK_VALUES // factor(b[:1]).size, 32) if len(a) else 1
    for i in range(0, len(a), 8 * step):
        rows, left = slice(i, i + 8 * step), factor(a[i : i + 8 * step])
        variances[0][:, rows] = np.einsum("vpc,vpc->vp", left, left)
        for j in progress(range(0, len(b), step), "covariance"):
            columns, right = slice(j, j + step), factor(b[j : j + step])
            variances[1][:, columns] = np.einsum("vpc,vpc->vp", right, right)
            between[:, :, rows, columns] = left[:, None] @ right.swapaxes(1, 2)
    return between, variances
