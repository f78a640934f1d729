"""Where a field lives: on the Earth, or on one or two plain coordinates such as s in [0, 1]."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.axes import find_axes, find_grid_mapping
from ...cf.layout import restore_labels
from ...cf.places import Layout, find_layout, geometry_attributes, places_of
from ...cf.units import find_unit, units_attribute
from ...engine.positions import lazy_layout, lazy_places, points_like
from ...numerics.sphere import lon_lat
from .arrays.covariance import Sites
from .tuning import MOST_REGIONS

_NOT_SPACE = {"time", "year", "member", "realization", "replicate", "run", "sample", "ensemble"}
_AXES = ("x", "y")


def field_layout(da: xr.DataArray, replicates: list[Hashable]) -> tuple[Layout, dict[str, Any]]:
    """The places of a field, and the attributes that tell a model how to measure distance."""
    ds = restore_labels(da.coords.to_dataset().drop_dims(replicates, errors="ignore"))
    dims = [dim for dim in da.dims if dim not in replicates and da.sizes[dim] > 1]
    roles = find_axes(ds, skip=set())
    if _is_on_earth(ds, roles):
        layout = find_layout(ds)
        attrs = geometry_attributes(layout) | {meta.own("distance_units"): "km"}
    else:
        names = _plain_axes(ds, roles, dims)
        layout = _plain_layout(ds, names)
        units = {units_attribute(ds[name].attrs) for name in names}
        if len(units) > 1:
            raise ValueError(
                f"The coordinates {names} have different units ({', '.join(map(str, units))}). "
                "Give them the same units, so that distances can be measured."
            )
        attrs = {
            meta.GEOMETRY: "plane" if len(names) == 2 else "line",
            meta.own("axes"): ",".join(map(str, names)),
            meta.own("distance_units"): units.pop() or "1",
        }
    if extra := [dim for dim in dims if dim not in layout.dims]:
        raise ValueError(
            f"{da.name!r} has the dimensions {extra} besides those of its places, {layout.dims}. "
            f"Select one field, or pass replicates={(*replicates, *extra)} if they are repeats."
        )
    return layout, attrs


def layout_like(obj: Any, attrs: Mapping[Any, Any]) -> Layout:
    """The places of a target or a model, in the space of the model with these attributes."""
    if meta.own("axes") not in attrs or not isinstance(obj, xr.Dataset | xr.DataArray):
        return find_layout(obj)
    ds = restore_labels(obj if isinstance(obj, xr.Dataset) else obj.coords.to_dataset())
    names, fitted = str(attrs[meta.own("axes")]).split(","), attrs[meta.own("distance_units")]
    for name in names:
        if name not in ds.variables or ds[name].dtype.kind not in "fiu":
            raise ValueError(
                f"The model was fitted on the coordinates {names}, but these places have no "
                f"numeric {name!r}, only {list(ds.variables)}. Add it with assign_coords."
            )
        units = units_attribute(ds[name].attrs)
        if units is not None and fitted not in ("1", units):
            raise ValueError(f"{name!r} is in {units!r}. Convert it to the model's {fitted!r}.")
    return _plain_layout(ds, list(names))


def locate(layout: Layout, attrs: Mapping[Any, Any], *, lazy: bool = False) -> xr.Dataset:
    """The `position` and `height` of each place; `lazy` keeps a large grid out of the graph."""
    if meta.own("axes") not in attrs:
        places = (lazy_places if lazy else places_of)(layout, attrs)
        return places.drop_vars(["label", "sin_latitude"], errors="ignore")
    layout = lazy_layout(layout) if lazy else layout
    columns = [layout.flat(role).astype(float) for role in _AXES if role in layout.roles]
    position = np.stack(columns + [np.zeros_like(columns[0])] * (3 - len(columns)), axis=1)
    height = layout.flat("elevation") if "elevation" in layout.roles else columns[0] * np.nan
    return xr.Dataset(
        coords={"position": (("place", "axis"), position), "height": ("place", height)}
    )


def anchor_positions(anchors: Any, own: Layout, attrs: Mapping[Any, Any]) -> np.ndarray:
    """The (anchor, 3) positions of a grid, of points, or of a mapping of coordinates."""
    places = (
        anchors if isinstance(anchors, xr.Dataset | xr.DataArray) else points_like(own, anchors)
    )
    position = locate(layout_like(places, attrs), attrs)["position"].values
    distinct = len(np.unique(position, axis=0)) == len(position)
    if not (distinct and np.isfinite(position).all() and len(position) <= MOST_REGIONS):
        raise ValueError(
            f"anchors has {len(position)} places. Give at most {MOST_REGIONS}, with none twice "
            "and no NaN."
        )
    return position


def _is_on_earth(ds: xr.Dataset, roles: Mapping[str, Hashable]) -> bool:
    if "y" in roles and not {"lat", "rlat"} & set(roles):
        units = [units_attribute(ds[roles[role]].attrs) for role in _AXES]
        return bool(find_grid_mapping(ds)) or all(find_unit(unit, "length") for unit in units)
    return bool({"lat", "rlat"} & set(roles))


def _plain_axes(ds: xr.Dataset, roles: Mapping[str, Hashable], dims: list[Hashable]) -> list[Any]:
    """The names of one or two coordinates: x and y, or others in alphabetical order."""
    numeric = [
        name
        for name, v in ds.variables.items()
        if v.ndim and set(v.dims) <= set(dims) and v.dtype.kind in "fiu"
        if str(name).lower().removesuffix("s") not in _NOT_SPACE
    ]
    named = [roles.get(role, role) for role in _AXES if roles.get(role, role) in numeric]
    own = [name for name in numeric if name in dims]
    others = [name for name in numeric if name not in dims and name != roles.get("elevation")]
    measured = [name for name in own if ds[name].dtype.kind == "f"]
    if len(named) == 2 or (named and len(dims) == 1):
        return named
    # Whole numbers along a dimension may merely count the points, so they come last.
    for names in (measured, others, own):
        if len(names) in (1, 2) and {dim for name in names for dim in ds[name].dims} == set(dims):
            return sorted(names, key=str)
    raise ValueError(
        f"Cannot tell where the values lie from the dimensions {dims} and the coordinates "
        f"{list(ds.variables)}. Give them lat and lon, x and y, or x alone, and name any "
        "dimension of repeats in replicates=."
    )


def _plain_layout(ds: xr.Dataset, names: list[Hashable]) -> Layout:
    dims = tuple(dict.fromkeys(dim for name in reversed(names) for dim in ds[name].dims))
    roles = dict(zip(_AXES, names, strict=False))
    if "elevation" in ds.variables and "elevation" not in names:
        roles["elevation"] = "elevation"
    roles = {role: name for role, name in roles.items() if set(ds[name].dims) <= set(dims)}
    described = [n for n, v in ds.coords.items() if v.ndim and set(v.dims) <= set(dims)]
    stacked = [dim for dim in dims if hasattr(ds.indexes.get(dim), "levels")]
    coords = {
        name: xr.Variable(ds[name].dims, ds[name].data, ds[name].attrs)
        for name in [*roles.values(), *described]
        if name not in stacked
    }
    layout = Layout(dims, tuple(ds.sizes[dim] for dim in dims), coords, roles)
    if not layout.size:
        raise ValueError(f"There are no places: the sizes are {layout.sizes}. Check the selection.")
    return layout


@dataclass(frozen=True)
class Domain:
    """The box around the fitted places, in longitude and latitude or in x and y."""

    start: np.ndarray
    end: np.ndarray

    @classmethod
    def around(cls, sites: Sites) -> "Domain":
        chart = _chart(sites)
        start, end = chart.min(axis=0), chart.max(axis=0)
        if sites.geometry == "sphere":
            # The box is cut at the widest gap in longitude, wherever the date line falls.
            lon = np.unique(chart[:, 0])
            gaps = np.diff(lon, prepend=lon[-1] - 360)
            widest = gaps.round(3).argmax()
            start[0], end[0] = lon[widest], lon[widest] + 360 - gaps[widest]
        return cls(start, end)

    @property
    def width(self) -> np.ndarray:
        span = self.end - self.start
        return np.where(span > 1e-9 * span.max(), span, np.inf)

    def scale(self, sites: Sites) -> np.ndarray:
        """Coordinates that run from 0 to 1 across the box."""
        chart = _chart(sites)
        if sites.geometry == "sphere":
            middle = (self.start[0] + self.end[0]) / 2
            chart[:, 0] = (chart[:, 0] - middle + 180) % 360 - 180 + middle
        return (chart - self.start) / self.width


def _chart(sites: Sites) -> np.ndarray:
    if sites.geometry == "sphere":
        return lon_lat(sites.position)
    return sites.position[:, : 1 if sites.geometry == "line" else 2]
