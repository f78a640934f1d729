"""What a simulation works out once for each place: its weights on the sites, and its climate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.meta import variables_of
from .arrays import lattice, rainfall, shape, spatial
from .arrays.marginal import Marginal
from .arrays.rainfall import Rainfall
from .parameters import read_climate

# Places worked on at once, so that the arrays between two kernels stay in the cache.
_BATCH_PLACES = 512


@dataclass(frozen=True)
class Between:
    """How a layer is made at places that are not all sites."""

    weights: np.ndarray  # (site, place)
    factor: np.ndarray  # (season, place)
    fine_sd: np.ndarray  # (season, place)
    levels: np.ndarray  # (place, lattice)


@dataclass(frozen=True)
class Batch:
    places: slice  # of the tile
    site_index: np.ndarray
    empty: np.ndarray  # true where a place has no record at all
    layers: list[Between | None]  # None where the sites' own series serve
    stencil: lattice.Stencil | None
    climates: dict[str, Marginal | Rainfall]
    shapes: dict[str, tuple[np.ndarray, ...]]  # the kernels' arguments that describe a shape
    mean_sd: dict[str, np.ndarray]  # only in a hindcast


class Geometry:
    """The sites and the spatial structure of each layer. Only `seasons` will be simulated."""

    def __init__(self, shared: xr.Dataset, seasons: np.ndarray, hindcast: bool) -> None:
        self._names, self._seasons, self._hindcast = variables_of(shared), seasons, hindcast
        self._sphere = shared.attrs[meta.GEOMETRY] == "sphere"
        self._position, self._height = shared["site_position"].values, shared["site_height"].values
        active = shared["site_active"].values > 0
        self._active = np.concatenate([active, active[-1:]]) if "pr" in self._names else active
        self._correlation = shared["layer_correlation"].values[:, seasons]
        self._shares = shared["layer_share"].values
        self._height_weight = shared["layer_height_weight"].values

    @cached_property
    def _interpolators(self) -> list[list[spatial.Interpolator]]:
        """For each layer, the kriging for places with a height and for those without."""
        height = np.nan_to_num(self._height)
        layers = zip(self._active, self._shares, self._height_weight, strict=True)
        return [
            [spatial.Interpolator.of(self._position, height, has, share, w) for w in (weight, 0)]
            for has, share, weight in layers
        ]

    def batches(self, local: xr.Dataset) -> list[Batch]:
        values = {
            key: local.variables[key].transpose(..., "place").values for key in local.data_vars
        }
        position, height = np.nan_to_num(local["position"].values), local["height"].values
        starts = range(0, len(position), _BATCH_PLACES)
        parts = [slice(start, min(start + _BATCH_PLACES, len(position))) for start in starts]
        return [self._batch(values, position[part], height[part], part) for part in parts]

    def _batch(
        self, values: dict[Any, np.ndarray], position: np.ndarray, height: np.ndarray, part: slice
    ) -> Batch:
        index = np.nan_to_num(values["site_index"][part], nan=-1).astype(int)
        climates = {name: read_climate(values, name, part) for name in self._names}
        empty = np.isnan(climates[self._names[0]].slopes[0, 0])
        sites = [np.where(has[index], index, -1) for has in self._active]
        layers = [
            None if ((site >= 0) | empty).all() else self._between(k, position, height, site)
            for k, site in enumerate(sites)
        ]
        stencil = None
        if any(layers):
            centre = self._position[self._active.any(0)].mean(0)
            stencil = lattice.Stencil.around(lattice.project(position, centre, self._sphere))
        shapes: dict[str, tuple[np.ndarray, ...]] = {}
        mean_sd = {}
        for name, climate in climates.items():
            if name == "pr":
                tie = np.array(values["pr_tie"][part], np.float32)
                shapes[name] = (tie, rainfall.mean_cube(climate.slopes), climate.slopes)
                continue
            shapes[name] = shape.standardise(climate.slopes)
            if self._hindcast:
                mean_sd[name] = values[f"{name}_mean_sd"][:, part]
        return Batch(part, index, empty, layers, stencil, climates, shapes, mean_sd)

    def _between(
        self, k: int, position: np.ndarray, height: np.ndarray, site: np.ndarray
    ) -> Between:
        weights = np.empty((site.size, len(self._position)), np.float32)
        unexplained, nearest = np.empty((2, site.size))
        known = np.isfinite(height)
        for rows, kriging in zip((known, ~known), self._interpolators[k], strict=True):
            if rows.any():
                found = kriging.weights(position[rows], np.nan_to_num(height[rows]))
                weights[rows], unexplained[rows], nearest[rows] = found
        at_site = site >= 0
        weights[at_site], unexplained[at_site] = 0, 0
        weights[at_site, site[at_site]] = 1
        scales = np.zeros((2, 4, site.size), np.float32)
        scales[:, self._seasons] = spatial.restore_variance(
            weights, unexplained, self._correlation[k]
        )
        return Between(
            weights.T, scales[0], scales[1], spatial.lattice_weights(nearest, self._shares[k])
        )
