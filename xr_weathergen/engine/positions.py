"""Positions of places: on the plane where fields are drawn, and lazily for a large grid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..cf import meta
from ..cf.places import Layout, places_of
from ..numerics.sphere import azimuthal, east_north_up


def on_plane(position: NDArray, shared: xr.Dataset) -> NDArray:
    """Points in km about the network's centre; on a sphere, azimuthal equidistant ones."""
    sites = np.nan_to_num(shared["site_position"].transpose("site", "axis").values)
    position, centre = np.nan_to_num(position), sites.mean(0)
    if shared.attrs[meta.GEOMETRY] == "plane" or not centre.any():
        return (position - centre)[:, :2]
    east, _, up = east_north_up(centre)
    return azimuthal(position, up, east)


def lazy_layout(layout: Layout) -> Layout:
    """The layout with lazy coordinates, so that a graph holds its axes and not every position."""
    needed = {name: layout.coords[name].chunk(-1) for name in layout.roles.values()}
    return replace(layout, coords={**layout.coords, **needed})


def lazy_places(layout: Layout, like: Mapping[Any, Any]) -> xr.Dataset:
    """The `position` and `height` of a `lazy_layout`'s places, lazy even where all is NaN."""
    places = places_of(lazy_layout(layout), like).drop_vars(["label", "sin_latitude"])
    if "elevation" in layout.roles:
        return places
    return places.assign_coords(height=("place", dask.array.full(layout.size, np.nan, chunks=-1)))


def points_like(layout: Layout, coordinates: Mapping[Any, Any]) -> xr.Dataset:
    """Points from numbers such as ``{"lat": [39], "lon": [-105]}``, in the layout's own units."""
    if len({np.size(values) for values in coordinates.values()} - {1}) > 1:
        raise ValueError(
            f"{list(coordinates)} differ in length. Give equally many of each, or one."
        )
    points = {name: v for name, v in layout.coords.items() if name == layout.grid_mapping}
    for name, values in zip(coordinates, np.broadcast_arrays(*coordinates.values()), strict=True):
        attrs = layout.coords[name].attrs if name in layout.coords else {}
        points[name] = xr.Variable(("point",) * values.ndim, values, attrs)
    return xr.Dataset(coords=points)
