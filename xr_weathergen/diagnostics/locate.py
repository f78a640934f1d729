"""Picking places of a simulation or a model, as the plots and scores name them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..cf.matching import nearest
from ..cf.messages import some
from ..cf.places import Layout, find_layout, geometry_attributes, places_of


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
        return int(nearest(spot, places_of(layout)["position"].values)[1][0])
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
