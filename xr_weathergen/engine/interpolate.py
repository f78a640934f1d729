"""Kriging of any station values."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ..cf.layout import no_coordinates
from ..cf.matching import nearest
from ..cf.output import history
from ..cf.places import Layout, find_layout, flat_variable, places_of, unflatten
from ..lazy.tasks import Spec, apply, is_lazy, progress
from ..lazy.threads import one_blas_thread
from ..lazy.tiles import TILE_CELLS
from ..numerics.kriging import fit_field
from .positions import lazy_places

DRIFTS = ("elevation", "linear")
_MOST_STATIONS = 10_000
_MOST_POOLED = 400
_COLUMNS_PER_CHUNK = 256
_SHAPE = ("range", "smoothness", "nugget")
_LIMITS = {
    "range": (1e-9, 1e9, "a positive distance in km"),
    "smoothness": (0.05, 20, "a number from 0.05 to 20"),
    "nugget": (0, 1, "a share of the sill, from 0 to 1"),
    "sill": (1e-300, 1e300, "a positive variance"),
}


def krige_values(
    values: xr.DataArray,
    target: xr.Dataset | xr.DataArray,
    *,
    drift: str | Sequence[str] | None = "auto",
    pool: Hashable | Sequence[Hashable] | None = None,
    range: float | None = None,
    smoothness: float | None = None,
    nugget: float | None = None,
    sill: float | None = None,
) -> xr.Dataset:
    """Universal kriging of station values. ``DataArray.wgen.krige`` documents the options."""
    fixed = _checked(range=range, smoothness=smoothness, nugget=nugget, sill=sill)
    name = "values" if values.name is None else str(values.name)
    source, layout = _source_layout(values), find_layout(target)
    if isinstance(drift, str) and drift == "auto":
        usable = source.has_height and layout.has_height and name != source.roles["elevation"]
        drift = ["elevation"] * usable
    terms = read_drift(drift, others=map(str, source.coords))
    if "elevation" in terms and not (source.has_height and layout.has_height):
        side = "target" if source.has_height else "stations"
        raise ValueError(
            f"drift='elevation' needs elevation on the {side}. Add it, or pass drift=None."
        )
    stations = places_of(source)
    places = (lazy_places if layout.is_grid else places_of)(layout, stations.attrs)
    own = [term for term in terms if term not in DRIFTS]
    here = _table(stations, [_term(values, term, source) for term in own])
    there = _table(places, [_term(target, term, layout) for term in own])

    flat = flat_variable(values.variable, source).transpose(..., "place")
    others = {dim: flat.sizes[dim] for dim in flat.dims[:-1]}
    if clash := set(others) & {*layout.dims, *layout.coords}:
        raise ValueError(f"{name!r} and the target both have {clash.pop()!r}. Rename one of them.")
    maps = flat.data.reshape(-1, source.size)
    fit = partial(_fit, terms=terms, fixed=fixed, groups=_groups(values, others, pool))
    inputs = xr.Dataset({"maps": (("map", "place"), maps), "table": (("place", "column"), here)})
    spec = Spec(("map", "parameter"), "Matern parameters", "1", np.float64)
    shapes = apply(fit, inputs, {"shapes": spec}, {"parameter": len(_SHAPE)})["shapes"].data

    dtype = np.float32 if values.dtype == np.float32 else np.float64
    predict = partial(_predict, terms=terms, sill=sill, masked=layout.has_height, dtype=dtype)
    if layout.is_grid or is_lazy(inputs) or is_lazy(places) or hasattr(there, "dask"):
        rows = _whole_rows(_COLUMNS_PER_CHUNK, list(others.values()))
        cells = _whole_rows(TILE_CELLS, layout.shape)
        both = dask.array.blockwise(
            *(predict, "smp", _chunked(maps, rows), "mn", _chunked(shapes, rows), "mk"),
            *(_chunked(here, -1), "nc", _chunked(there, cells), "pc"),
            new_axes={"s": 2},
            concatenate=True,
            meta=np.empty((0, 0, 0), dtype),
        )
    else:
        both = predict(maps, shapes, here, there)

    kept = ("long_name", "standard_name", "units", "units_metadata", "cell_methods")
    attrs = {"long_name": name} | {key: values.attrs[key] for key in kept if key in values.attrs}
    sd_attrs = {"long_name": f"kriging standard deviation of {attrs['long_name']}"}
    sd_attrs |= {"units": attrs["units"]} if "units" in attrs else {}
    sd_attrs |= {"units_metadata": "temperature: difference"} if "units_metadata" in attrs else {}
    dims, shape = (*others, "place"), (*others.values(), layout.size)
    result = xr.Dataset(
        {
            "_mean": (dims, both[0].reshape(shape), attrs),
            "_sd": (dims, both[1].reshape(shape), sd_attrs),
        },
        {
            key: coordinate.variable
            for key, coordinate in values.coords.items()
            if set(coordinate.dims) <= set(others) and key not in {*source.coords, *layout.coords}
        },
        {"history": history(values.attrs, "krige", drift=terms or None, **fixed)},
    )
    result = unflatten(result, layout).drop_vars([name, f"{name}_sd"], errors="ignore")
    return result.rename_vars(_mean=name, _sd=f"{name}_sd")


def read_drift(drift: Any, others: Iterable[str] = ()) -> list[str]:
    """The names of the drift terms, those of `DRIFTS` first."""
    if drift is None:
        return []
    known = list(dict.fromkeys([*DRIFTS, *others]))
    names = list(drift) if isinstance(drift, list | tuple) else [drift]
    for name in names:
        if not isinstance(name, str) or name not in known:
            shown = repr(name) if np.isscalar(name) else f"<{type(name).__name__}>"
            raise ValueError(f"drift={shown} is unknown. Use None, or names out of {known}.")
    return [name for name in known if name in names]


def drift_terms(
    names: Sequence[str], position: np.ndarray, height: np.ndarray, sites: np.ndarray
) -> np.ndarray:
    """The terms of `DRIFTS` among `names`, on (place, term)."""
    columns = [np.empty((len(position), 0))]
    if "elevation" in names:
        columns.append(height[:, None])
    if "linear" in names:
        # The network's own plane: a third axis would add only the Earth's curvature.
        sites = sites[np.isfinite(sites).all(axis=1)]
        centred = sites - sites.mean(axis=0)
        spread, axes = np.linalg.eigh(centred.T @ centred)
        axes = axes * (spread > 1e-4 * spread[-1])
        columns.append((position - sites.mean(axis=0)) @ axes[:, :0:-1])
    return np.hstack(columns)


def filled_height(sites: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Unknown heights taken from the nearest station, so that no station's value is lost."""
    located = np.isfinite(sites).all(axis=1)
    known, unknown = located & np.isfinite(height), located & np.isnan(height)
    height = np.array(height, float)
    if known.any() and unknown.any():
        height[unknown] = height[known][nearest(sites[unknown], sites[known])[1]]
    return height


def _checked(**options: Any) -> dict[str, Any]:
    for option, value in options.items():
        low, high, meaning = _LIMITS[option]
        number = isinstance(value, Real) and not isinstance(value, bool)
        if value is not None and not (number and low <= value <= high):
            raise ValueError(f"{option}={value!r} must be {meaning}, or None to have it fitted.")
    return options


def _source_layout(values: xr.DataArray) -> Layout:
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{values.name!r} holds {values.dtype}, not numbers. Convert it first.")
    if not values.size:
        raise ValueError(f"{values.name!r} is empty: {dict(values.sizes)}. Check the selection.")
    layout = find_layout(values.to_dataset(name="_values"), ["_values"])
    if not layout.is_located:
        raise no_coordinates(values.coords)
    if layout.size > _MOST_STATIONS:
        raise ValueError(
            f"Kriging takes at most {_MOST_STATIONS:,} places, and {values.name!r} has "
            f"{layout.size:,}. Select fewer, or use .interp() between grids."
        )
    return layout


def _term(obj: xr.Dataset | xr.DataArray, name: str, layout: Layout) -> Any:
    """A drift term of the user's own, at each place."""
    known = {**obj.coords, **(obj.data_vars if isinstance(obj, xr.Dataset) else {obj.name: obj})}
    term = known.get(name)
    if term is None or term.dtype.kind not in "fiub" or not set(term.dims) <= set(layout.dims):
        raise ValueError(
            f"drift={name!r} needs one number at each station and at each place of the target, "
            "under that name. Add it with assign_coords."
        )
    return flat_variable(term.variable, layout).data


def _table(places: xr.Dataset, terms: list[Any]) -> Any:
    """Position, height and the user's own terms, on (place, column)."""
    columns = [places["position"].data, *(x[:, None] for x in (places["height"].data, *terms))]
    return np.concatenate(columns, axis=1)


def _design(table: np.ndarray, stations: np.ndarray, terms: list[str]) -> np.ndarray:
    height = filled_height(table[:, :3], table[:, 3]) if table is stations else table[:, 3]
    return np.hstack([drift_terms(terms, table[:, :3], height, stations[:, :3]), table[:, 4:]])


def _groups(values: xr.DataArray, others: dict[Hashable, int], pool: Any) -> np.ndarray:
    """Numbers of the maps on (group, member), where a group shares its correlation."""
    if pool is None:
        dated = [dim for dim, index in values.indexes.items() if hasattr(index, "month")]
        pool = [dim for dim in others if dim == "time" or dim in dated]
    pool = list(pool) if isinstance(pool, list | tuple) else [pool]
    if not all(isinstance(dim, str) and dim in others for dim in pool):
        raise ValueError(f"pool={pool!r} must name dimensions out of {list(others)}.")
    numbers = np.arange(math.prod(others.values())).reshape(tuple(others.values()))
    numbers = xr.Variable(tuple(others), numbers).transpose(..., *pool).values
    return numbers.reshape(-1, math.prod(others[dim] for dim in pool))


def _fit(ds: xr.Dataset, terms: list[str], fixed: Any, groups: np.ndarray) -> dict[str, Any]:
    maps, table = ds["maps"].values, ds["table"].values
    if np.isinf(maps).any():
        raise ValueError("The values include infinity. Replace it with NaN, as with .where().")
    if np.isnan(maps).all():
        raise ValueError(
            "The values are all NaN, so there is nothing to krige. Check the selection."
        )
    design, shapes = _design(table, table, terms), np.empty((len(maps), len(_SHAPE)))
    for group in progress(groups, "kriging"):
        field = fit_field(table[:, :3], _complete_part(maps[group]).T, design, **fixed)
        shapes[group] = [field.parameters[key] for key in _SHAPE]
    return {"shapes": shapes}


def _complete_part(maps: np.ndarray) -> np.ndarray:
    """The gap-free table with the most pairs that the best-covered stations give; NaN elsewhere."""
    varied = np.fmax.reduce(maps, axis=1) > np.fmin.reduce(maps, axis=1)
    maps = maps[varied] if varied.any() else maps
    seen = np.isfinite(maps)
    order = np.argsort(-seen.sum(axis=0), kind="stable")
    whole = np.logical_and.accumulate(seen[:, order], axis=1)
    pairs = np.minimum(whole.sum(axis=0), _MOST_POOLED) * np.arange(1, len(order) + 1) ** 2
    best = int(pairs.argmax())
    if pairs[best] <= seen.sum(axis=1).max() ** 2:
        return maps[[seen.sum(axis=1).argmax()]]
    rows = np.flatnonzero(whole[:, best])
    part = maps[rows[:: math.ceil(len(rows) / _MOST_POOLED)]].astype(float)
    part[:, order[best + 1 :]] = np.nan
    return part


def _predict(
    maps: np.ndarray,
    shapes: np.ndarray,
    stations: np.ndarray,
    places: np.ndarray,
    *,
    terms: list[str],
    sill: float | None,
    masked: bool,
    dtype: Any,
) -> np.ndarray:
    """The mean and the deviation on (2, map, place)."""
    out = np.full((2, len(maps), len(places)), np.nan, dtype)
    valid = np.flatnonzero(np.isfinite(places[:, 3]) | (not masked))
    here, there = _design(stations, stations, terms), _design(places[valid], stations, terms)
    alike: dict[bytes, list[int]] = {}
    for row, (values, shape) in enumerate(zip(maps, shapes, strict=True)):
        alike.setdefault(np.isnan(values).tobytes() + shape.tobytes(), []).append(row)
    with one_blas_thread():
        for rows in alike.values():
            fixed: Any = dict(zip(_SHAPE, shapes[rows[0]], strict=True))
            field = fit_field(stations[:, :3], maps[rows].T, here, sill=sill, **fixed)
            for part, result in zip(out, field.predict(places[valid, :3], there), strict=True):
                part[np.ix_(np.array(rows), valid)] = result.T
    return out


def _whole_rows(wanted: int, shape: Sequence[int]) -> int:
    """A chunk length along flattened dimensions that Dask can unflatten without moving data."""
    row = math.prod(shape[1:])
    return max(wanted // row, 1) * row


def _chunked(array: Any, rows: int) -> dask.array.Array:
    if isinstance(array, dask.array.Array):
        return array.rechunk((rows, -1))
    return dask.array.from_array(np.array(array), (rows, -1))
