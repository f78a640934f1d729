"""Finding stations among the places of a simulation or a model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..cf.places import Layout, find_layout, geometry_attributes, places_of

_SAME_SPOT_KM = 1.0
_COARSEST_CELL_KM = 250.0


def match(stations: Layout, layout: Layout) -> np.ndarray:
    """For each station, the flat index of its place in ``layout``, or -1.

    On a grid that is the cell in which it lies. Among points it is the one at the same spot, or
    a namesake that no other point is nearer than, as ``grid.sel(..., method="nearest")`` gives.
    """
    located = stations.is_located and layout.is_located
    if stations.size == layout.size == 1:
        return np.zeros(1, int)
    there = places_of(layout)
    here = places_of(stations, there.attrs if located else None)
    namesake = np.full(stations.size, -1)
    if "label" in stations.roles and "label" in layout.roles:
        known = {label: i for i, label in enumerate(there["label"].values)}
        namesake = np.array([known.get(label, -1) for label in here["label"].values])
    elif stations.shape == layout.shape and not (located and layout.is_grid):
        namesake = np.arange(stations.size)
    if not located:
        return namesake
    spots, cells = here["position"].values, there["position"].values
    placed, valid = np.isfinite(spots).all(1), np.flatnonzero(np.isfinite(cells).all(1))
    distance, nearest = KDTree(cells[valid], balanced_tree=False).query(np.nan_to_num(spots))
    nearest = valid[nearest]
    reach = _reach(cells, nearest, layout.shape) if layout.is_grid else _SAME_SPOT_KM
    allowed = np.minimum(1.2 * distance + _SAME_SPOT_KM, _COARSEST_CELL_KM)
    elsewhere = np.linalg.norm(spots - cells[namesake], axis=1) > allowed
    by_position = np.where(placed & (distance <= reach), nearest, -1)
    return np.where((namesake >= 0) & ~elsewhere, namesake, by_position)


def _reach(cells: np.ndarray, index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A little over half the diagonal of each of these cells, in km."""
    squares = np.zeros(len(index))
    for axis, size in enumerate(shape):
        at = list(np.unravel_index(index, shape))
        at[axis] = np.abs(at[axis] - 1) % size
        step = cells[np.ravel_multi_index(at, shape)] - cells[index]
        squares += np.nansum(step**2, axis=1)
    return np.maximum(0.55 * np.sqrt(squares), 1e-3 if squares.any() else _SAME_SPOT_KM)


def find_place(layout: Layout, place: Any) -> int:
    """The flat index of a station label, or of the place nearest to a mapping of coordinates."""
    if not isinstance(place, Mapping):
        labels = places_of(layout)["label"].values
        found = np.flatnonzero(labels == str(np.asarray(place)))
        if not len(found):
            raise ValueError(
                f"place={place!r} is not one of the stations ({some(labels)}). Give a label, or "
                "coordinates such as {'lat': 46.1, 'lon': 11.1}."
            )
        return int(found[0])
    if set(place) in ({"lat", "lon"}, {"latitude", "longitude"}):
        point = find_layout(xr.Dataset(coords={k: float(v) for k, v in place.items()}))
        spot = places_of(point, geometry_attributes(layout))["position"].values
        return int(np.nanargmin(((places_of(layout)["position"].values - spot) ** 2).sum(1)))
    if not place or not set(place) <= set(layout.coords):
        raise ValueError(
            f"place={place!r} does not name coordinates of the places. Use lat and lon, or "
            f"some of: {', '.join(map(str, layout.coords))}."
        )
    if list(place) == [layout.roles.get("label")]:
        return find_place(layout, *place.values())
    apart = [layout.coords[k].set_dims(layout.sizes).values - v for k, v in place.items()]
    return int(np.nanargmin(np.square(apart).sum(0)))


def indexers(layout: Layout, index: Any) -> dict[Hashable, Any]:
    """Flat indices as pointwise indexers along a new dimension ``place``, or one as integers."""
    if not layout.dims:
        return {}
    along = np.unravel_index(index, layout.shape)
    wrap = (lambda i: xr.Variable("place", i)) if np.ndim(index) else int
    return {dim: wrap(i) for dim, i in zip(layout.dims, along, strict=True)}


def some(labels: np.ndarray, most: int = 6) -> str:
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(str, labels[:most])) + rest
