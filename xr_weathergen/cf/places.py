"""Between the user's stations or grid and the flat dimension ``place``."""

import contextlib
import zlib
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from . import geometry, meta
from .axes import PAIRS, is_geographic
from .layout import Layout, as_dataset, find_layout, no_coordinates, restore_labels
from .units import read_unit, units_attribute

__all__ = [
    "PLACE_COORDINATES",
    "Layout",
    "find_layout",
    "flatten",
    "geometry_attributes",
    "place_coordinates",
    "places_of",
    "unflatten",
]

PLACE_COORDINATES = ("position", "height", "sin_latitude", "label")
_BOOKKEEPING = (meta.LOCAL, meta.PLACE_DIMS, meta.RENAMED)
_MOST_LABELS = 2000


def geometry_attributes(layout: Layout) -> dict[str, Any]:
    """How distance is measured between these places, as attributes for a model."""
    if not layout.is_located:
        return {meta.GEOMETRY: "plane", meta.UNLOCATED: 1}
    if {"lat", "rlat"} & set(layout.roles):
        return {meta.GEOMETRY: "sphere"}
    attrs = {meta.GEOMETRY: "plane"}
    if layout.grid_mapping:
        with contextlib.suppress(ValueError):  # x and y alone serve until another CRS turns up
            attrs[meta.CRS] = _projection(layout).to_wkt()
    return attrs


def places_of(layout: Layout, like: Mapping[Any, Any] | None = None) -> xr.Dataset:
    """The coordinates position, height, sin_latitude and label on ``place``; lazy if the input is.

    ``like`` holds the attributes of a model, whose geometry the positions then share.
    """
    frame = like if like and meta.GEOMETRY in like else geometry_attributes(layout)
    label = _labels(layout)
    if meta.UNLOCATED in frame:
        if layout.is_located:
            raise ValueError(
                "The model was fitted to records with no coordinates, so it cannot be related to "
                "other places. Add lat and lon to the records and fit again."
            )
        located = _blockwise(_apart, [label], float, 4)
    else:
        locate, roles = _locator(layout, frame)
        located = _blockwise(locate, [layout.flat(role) for role in roles], float, 4)
    height = np.full(layout.size, np.nan)
    if "elevation" in layout.roles:
        name = layout.roles["elevation"]
        scale = read_unit(name, layout.coords[name].attrs["units"], "elevation").scale
        height = _blockwise(partial(_metres, name, scale), [layout.flat("elevation")], float)
    coords = {
        "position": (("place", "axis"), located[:, :3], {"long_name": "position", "units": "km"}),
        "height": ("place", height, {"long_name": "elevation", "units": "m"}),
        "sin_latitude": ("place", located[:, 3], {"long_name": "sine of latitude", "units": "1"}),
        "label": ("place", label, {"long_name": "name of the place"}),
    }
    kept = (meta.GEOMETRY, meta.CRS, meta.UNLOCATED)
    return xr.Dataset(coords=coords, attrs={key: frame[key] for key in kept if key in frame})


def place_coordinates(layout: Layout, like: Mapping[Any, Any] | None = None) -> xr.Dataset:
    """`places_of` on the layout's own dimensions, without the user's coordinates."""
    places = places_of(layout, like)
    coords = {
        name: ((*layout.dims, *v.dims[1:]), v.data.reshape(layout.shape + v.shape[1:]), v.attrs)
        for name, v in places.variables.items()
    }
    return xr.Dataset(coords=coords, attrs=places.attrs)


def flatten(
    obj: xr.Dataset | xr.DataArray, layout: Layout, like: Mapping[Any, Any] | None = None
) -> xr.Dataset:
    """The internal form: ``place`` last, or just before ``time``, with its coordinates.

    A model keeps its own geometry. For anything else, ``like`` is as in `places_of`.
    """
    ds = restore_labels(as_dataset(obj)).drop_vars(list(layout.coords), errors="ignore")
    # Once a single place is selected, only this list tells local variables from shared ones.
    listed = meta.local_names(ds.attrs) if meta.LOCAL in ds.attrs else None
    variables = {}
    for name, variable in ds.variables.items():
        local = bool(set(layout.dims) & set(variable.dims))
        if not layout.dims:
            local = name in ds.data_vars if listed is None else name in listed
        if local and name not in layout.dims:
            variables[name] = flat_variable(variable, layout)
        elif not local:
            variables[name] = variable
    back = meta.displaced(ds.attrs)
    places = places_of(layout, like or ds.attrs)
    flat = _assemble(variables, set(ds.coords), back).drop_vars(PLACE_COORDINATES, errors="ignore")
    attrs = {key: value for key, value in ds.attrs.items() if key not in _BOOKKEEPING}
    return flat.assign_coords(places.coords).assign_attrs(attrs | places.attrs)


def flat_variable(variable: xr.Variable, layout: Layout) -> xr.Variable:
    """One variable on ``place``."""
    others = {dim: n for dim, n in variable.sizes.items() if dim not in layout.dims}
    whole = variable.to_base_variable().set_dims(others | layout.sizes)
    data = whole.transpose(*others, *layout.dims).data.reshape((*others.values(), layout.size))
    attrs = {k: v for k, v in variable.attrs.items() if k != "grid_mapping"}
    flat = xr.Variable((*others, "place"), data, attrs)
    return flat.transpose(..., "place", "time") if "time" in others else flat


def unflatten(internal: xr.Dataset, layout: Layout) -> xr.Dataset:
    """The user's form: ``place`` becomes their dimensions, with their coordinates."""
    ds = internal.drop_vars([*PLACE_COORDINATES, "place"], errors="ignore")
    # The user's stations may well run along 'site', as a model's shared variables do.
    clashes = ({*ds.variables, *ds.dims} - {"place"}) & {*layout.coords, *layout.dims}
    away = {name: meta.own(name) for name in clashes}
    ds = ds.rename(away)
    variables, local = dict(ds.variables), []
    for name, variable in ds.variables.items():
        if "place" in variable.dims:
            last = variable.transpose(..., "place")
            data = last.data.reshape(last.shape[:-1] + layout.shape)
            variables[name] = on_layout(
                xr.Variable((*last.dims[:-1], *layout.dims), data, variable.attrs), layout
            )
            local.append(str(name).replace(" ", "%20"))
    attrs = {key: value for key, value in ds.attrs.items() if key not in _BOOKKEEPING}
    if meta.GEOMETRY in attrs:
        attrs[meta.LOCAL] = " ".join(local)
        attrs[meta.PLACE_DIMS] = ",".join(map(str, layout.dims))
        if clashes:
            attrs[meta.RENAMED] = " ".join(sorted(map(str, clashes)))
    return _assemble(variables, set(ds.coords), {}).assign_coords(layout.coords).assign_attrs(attrs)


def on_layout(variable: xr.Variable, layout: Layout) -> xr.Variable:
    """CF's order, (..., time, y, x) or (..., station, time), and the grid mapping."""
    time = ["time"] if "time" in variable.dims else []
    order = [*time, *layout.dims] if layout.is_grid else [*layout.dims, *time]
    variable = variable.transpose(..., *order)
    if layout.grid_mapping:
        variable.attrs = {**variable.attrs, "grid_mapping": layout.grid_mapping}
    return variable


def _assemble(
    variables: Mapping[Hashable, xr.Variable], coords: set[Hashable], names: Mapping[Any, str]
) -> xr.Dataset:
    ds = xr.Dataset(
        {name: v for name, v in variables.items() if name not in coords},
        {name: v for name, v in variables.items() if name in coords},
    )
    return ds.rename(
        {old: new for old, new in names.items() if old in ds.variables or old in ds.dims}
    )


def _blockwise(function: Callable[..., Any], arrays: list[Any], dtype: Any, width: int = 0) -> Any:
    """Call a function of flat arrays now, or when they are computed if any is lazy."""
    if not any(hasattr(array, "dask") for array in arrays):
        return function(*map(np.asarray, arrays))
    import dask.array

    arrays = [dask.array.asarray(array).rechunk(-1) for array in arrays]
    shape = {"new_axis": 1, "chunks": (arrays[0].chunks[0], (width,))} if width else {}
    empty = np.empty((0,) * (2 if width else 1), dtype)
    return dask.array.map_blocks(function, *arrays, meta=empty, **shape)


def _mapping(layout: Layout) -> dict[Any, Any]:
    return dict(layout.coords[layout.grid_mapping].attrs) if layout.grid_mapping else {}


def _locator(layout: Layout, frame: Mapping[Any, Any]) -> tuple[Callable[..., Any], list[str]]:
    """A function from two coordinates to (position, sine of latitude), and which two."""
    mapping, plane = _mapping(layout), frame[meta.GEOMETRY] == "plane"
    model_crs = geometry.projection(frame[meta.CRS]) if meta.CRS in frame else None
    if "y" in layout.roles and (plane or "lat" not in layout.roles):
        own = _projection(layout) if mapping and (model_crs or not plane) else None
        if model_crs and own and own != model_crs and geometry.projection(mapping) == model_crs:
            own = model_crs  # format 1 took every false origin for metres, and measures from there
        if not plane and own is None:
            raise ValueError(
                "The model's places have latitude and longitude, but these have only x and y. "
                "Add lat and lon coordinates, or a CF grid_mapping."
            )
        scales = [_metres_per_unit(layout, role) for role in "yx"]
        return partial(_from_plane, scales, own or model_crs, model_crs, plane), ["y", "x"]
    if not layout.is_located:
        raise no_coordinates(layout.coords)
    if plane and model_crs is None:
        raise ValueError(
            "The model's places have x and y in an unnamed projection, but these have latitude "
            "and longitude. Give them x and y too, or fit records that have a grid_mapping."
        )
    if "lat" in layout.roles:
        true = None
        if is_geographic(mapping) and geometry.has_own_meridian(mapping):
            true = partial(geometry.to_greenwich, crs=geometry.projection(mapping))
        return partial(_from_sphere, true, model_crs), ["lat", "lon"]
    if not {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= set(mapping):
        raise ValueError(
            "The rotated coordinates have no grid_mapping that gives their pole. Add one, or "
            "add lat and lon coordinates."
        )
    return partial(_from_sphere, partial(geometry.unrotate, mapping=mapping), model_crs), [
        "rlat",
        "rlon",
    ]


def _projection(layout: Layout) -> Any:
    return geometry.projection(_mapping(layout), _metres_per_unit(layout, "x"))


def _metres_per_unit(layout: Layout, role: str) -> float:
    name, mapping = layout.roles[role], _mapping(layout)
    units = units_attribute(layout.coords[name].attrs)
    if units is None and mapping:
        return geometry.metres_per_unit(geometry.projection(mapping))
    if units is None:
        raise ValueError(
            f"The coordinate {name!r} has no units. Set ds[{name!r}].attrs['units'] to 'm' or "
            "'km', or add lat and lon coordinates in degrees."
        )
    return read_unit(name, units, "length").scale


def _from_sphere(true: Any, crs: Any, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    lat, lon = lat.astype(float), lon.astype(float)
    if true is not None:
        lat, lon = true(lat, lon)
    position = geometry.on_sphere(lat, lon)
    sine = position[:, 2] / geometry.EARTH_RADIUS
    if crs is not None:
        y, x = geometry.project(lat, lon, crs)
        position = np.stack([x, y, np.zeros_like(x)], axis=-1) / 1000
    return np.column_stack([position, sine])


def _from_plane(
    scales: list[float], own: Any, model_crs: Any, plane: bool, y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    y, x = y.astype(float) * scales[0], x.astype(float) * scales[1]
    sine = np.full(len(x), np.nan)
    if own is not None:
        lat, lon = geometry.unproject(y, x, own)
        if not plane or own != model_crs:
            return _from_sphere(None, model_crs, lat, lon)
        sine = np.sin(np.radians(lat))
    return np.stack([x / 1000, y / 1000, np.zeros_like(x), sine], axis=-1)


def _apart(labels: np.ndarray) -> np.ndarray:
    """Stand-in positions, far apart, that follow from the labels and so survive a selection."""
    codes = np.array([zlib.crc32(str(label).encode()) for label in labels])
    x, y = codes // 2**16, codes % 2**16
    return np.stack([x, y, np.zeros(len(x)), np.full(len(x), np.nan)], axis=-1)


def _metres(name: Hashable, scale: float, values: np.ndarray) -> np.ndarray:
    height = np.round(values.astype(float) * scale, 3)
    # Below the Dead Sea's shore lie only the sea floor and missing-value markers.
    markers = (values > 1e6) | np.isin(values, (-999, 9999, 32767, 65535, 99999))
    height[(height < -450) | markers] = np.nan
    if (height > 9000).any():
        raise ValueError(
            f"{name!r} reaches {np.nanmax(height):.0f} m, which is higher than any mountain. "
            "Correct its units attribute (m, km or ft), or mark missing values as NaN."
        )
    return height


def _labels(layout: Layout) -> Any:
    if "label" in layout.roles:
        return _blockwise(_as_text, [layout.flat("label")], "U64")
    if layout.size > _MOST_LABELS:
        return np.broadcast_to(np.array("unnamed"), layout.size)
    for pair in PAIRS:
        if pair[0] in layout.roles:
            return _blockwise(_pair_text, [layout.flat(role) for role in pair], "U64")
    return np.arange(layout.size).astype(str)


def _as_text(values: np.ndarray) -> np.ndarray:
    texts = (
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()
    )
    return np.array([text.strip() for text in texts])


def _pair_text(north: np.ndarray, east: np.ndarray) -> np.ndarray:
    return np.array(
        [f"({a:.7g}, {b:.7g})" for a, b in zip(north.tolist(), east.tolist(), strict=True)]
    )
