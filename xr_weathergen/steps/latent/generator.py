"""From the latent weather at the sites to values at any places."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...cf.calendar import Days
from ...numerics.latent import lattice, marginal, rainfall, shape, spatial
from ...numerics.latent.marginal import Marginal
from ...numerics.latent.rainfall import Rainfall
from ...numerics.noise import normals, stream_of
from ...numerics.seasonal import MONTH_OF_DAY, cycle_basis
from ..model import Run, variables_of
from .covariance import SEASON_OF_MONTH
from .parameters import drivers_of, fields_of, read_climate
from .sites import Sites

# Places and values worked on at once, so that the arrays between two kernels stay in the cache.
_BATCH_PLACES = 512
_BATCH_VALUES = 200_000
_FINE_STREAM, _CLIMATE_STREAM = "latent fine scale {}", "latent climate {}"


@dataclass(frozen=True)
class _Between:
    """How a layer is made at places that are not all sites."""

    weights: np.ndarray  # (site, place)
    factor: np.ndarray  # (season, place)
    fine_sd: np.ndarray  # (season, place)
    levels: np.ndarray  # (place, lattice)


@dataclass(frozen=True)
class _Batch:
    places: slice
    site_index: np.ndarray
    layers: list[_Between | None]
    stencil: lattice.Stencil | None
    climates: dict[str, Marginal | Rainfall]
    shapes: dict[str, tuple[np.ndarray, np.ndarray]]
    mean_sd: dict[str, np.ndarray]
    tie: np.ndarray | None
    empty: np.ndarray


class LatentGenerator:
    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self._run, self._sites = run, Sites(shared, run)
        self._names, self._fields = variables_of(shared), fields_of(shared)
        self._reference = shared[
            [key for key in ("reference_year", "covariate_mean") if key in shared]
        ]
        self._sphere = shared.attrs["wgen_geometry"] == "sphere"
        self._position, self._height = shared["site_position"].values, shared["site_height"].values
        active = shared["site_active"].values > 0
        self._active = np.concatenate([active, active[-1:]]) if "pr" in self._names else active
        self._correlation = np.ascontiguousarray(shared["layer_correlation"].values)
        self._shares = shared["layer_share"].values
        self._height_weight = shared["layer_height_weight"].values
        self._persistence = shared["fine_persistence"].values
        # Innovations of this covariance give autoregressions with the fitted correlation.
        wanted = shared["fine_correlation"].values * (1 - np.outer(*[self._persistence] * 2))
        variance, vectors = np.linalg.eigh(wanted.astype(float))
        root = np.linalg.cholesky(vectors * np.maximum(variance, 1e-3) @ vectors.T)
        root *= np.sqrt((1 - self._persistence**2) / (root**2).sum(1))[:, None]
        self._mixing = root.astype(np.float32)

    @cached_property
    def _interpolators(self) -> list[list[spatial.Interpolator]]:
        """For each layer, the kriging for places with a height and for those without."""
        height = np.nan_to_num(self._height)
        layers = zip(self._active, self._shares, self._height_weight, strict=True)
        return [
            [spatial.Interpolator.of(self._position, height, has, share, w) for w in (weight, 0)]
            for has, share, weight in layers
        ]

    def prepare(self, local: xr.Dataset) -> list[_Batch]:
        values = {
            key: local.variables[key].transpose(..., "place").values for key in local.data_vars
        }
        position, height = local["position"].values, local["height"].values
        starts = range(0, len(position), _BATCH_PLACES)
        parts = [slice(start, min(start + _BATCH_PLACES, len(position))) for start in starts]
        return [self._prepare(values, position[part], height[part], part) for part in parts]

    def _prepare(
        self, values: dict[Any, np.ndarray], position: np.ndarray, height: np.ndarray, part: slice
    ) -> _Batch:
        index = np.nan_to_num(values["site_index"][part], nan=-1).astype(int)
        climates = {name: read_climate(values, name, part) for name in self._names}
        empty = np.isnan(climates[self._names[0]].slopes[0, 0])
        layers = [
            self._between(k, position, height, index, empty) for k in range(len(self._active))
        ]
        stencil = None
        if any(layers):
            centre = self._position[self._active.any(0)].mean(0)
            stencil = lattice.Stencil.around(
                lattice.project(np.nan_to_num(position), centre, self._sphere)
            )
        shapes = {
            name: (rainfall.mean_cube(c.slopes), c.slopes)
            if name == "pr"
            else shape.standardise(c.slopes)
            for name, c in climates.items()
        }
        mean_sd = {}
        if self._run.given is not None:
            mean_sd = {
                name: values[f"{name}_mean_sd"][:, part] for name in self._names if name != "pr"
            }
        tie = np.array(values["pr_tie"][part], np.float32) if "pr" in self._names else None
        return _Batch(part, index, layers, stencil, climates, shapes, mean_sd, tie, empty)

    def _between(
        self, k: int, position: np.ndarray, height: np.ndarray, index: np.ndarray, empty: np.ndarray
    ) -> _Between | None:
        has = self._active[k]
        at_site = (index >= 0) & has[index]
        if (at_site | empty).all():
            return None
        position, known = np.nan_to_num(position), np.isfinite(height)
        weights = np.empty((len(index), has.size), np.float32)
        unexplained, nearest = np.empty((2, len(index)))
        for rows, kriging in zip((known, ~known), self._interpolators[k], strict=True):
            if rows.any():
                found = kriging.weights(position[rows], np.nan_to_num(height[rows]))
                weights[rows], unexplained[rows], nearest[rows] = found
        weights[at_site], unexplained[at_site] = 0, 0
        weights[at_site, index[at_site]] = 1
        factor, fine_sd = spatial.restore_variance(weights, unexplained, self._correlation[k])
        levels = spatial.lattice_weights(nearest, self._shares[k])
        return _Between(weights.T, factor, fine_sd, levels)

    def _drivers(self, days: Days) -> np.ndarray:
        return drivers_of(self._reference, self._run.trend_year(days), self._run.covariates(days))

    def mean(self, tile: list[_Batch], days: Days, name: str) -> np.ndarray:
        drivers = self._drivers(days)
        return np.concatenate(
            [b.climates[name].daily_mean(days.doy, drivers) for b in tile], axis=1
        )

    def draw(
        self, tile: list[_Batch], days: Days, realization: int, wet_days: np.ndarray | None = None
    ) -> np.ndarray:
        out = np.empty((len(self._names), len(days), tile[-1].places.stop), np.float32)
        series, drivers = self._sites.series(days, realization), self._drivers(days)
        if wet_days is not None:
            wet_days = np.broadcast_to(wet_days, out.shape[1:])
        for batch in tile:
            pieces = -(-len(days) * batch.empty.size // _BATCH_VALUES)
            step = -(-len(days) // pieces)
            for start in range(0, len(days), step):
                span = slice(start, start + step)
                latent = self._latent(batch, series[span], days[span], realization)
                more = None if wet_days is None else wet_days[span, batch.places]
                for name, block in zip(self._names, out, strict=True):
                    self._write(
                        batch,
                        name,
                        latent,
                        days[span],
                        drivers[span],
                        realization,
                        more,
                        block[span],
                    )
            if batch.empty.any():
                out[:, :, batch.places][:, :, batch.empty] = np.nan
        return out

    def _latent(
        self, batch: _Batch, series: np.ndarray, days: Days, realization: int
    ) -> list[np.ndarray]:
        """Each layer's standard normal values on (day, place)."""
        stencil, latent = batch.stencil, []
        if stencil is not None:
            lead = lattice.spin_up(self._persistence)
            noise = np.empty((len(batch.layers), lead + len(days), stencil.keys.size), np.float32)
            for k, part in enumerate(noise):
                stream, first = stream_of(_FINE_STREAM.format(k)), int(days.number[0]) - lead
                normals(
                    self._run.seed, realization, stream, first, len(part), stencil.keys, out=part
                )
            season = SEASON_OF_MONTH[days.month - 1]
        for k, layer in enumerate(batch.layers):
            if layer is None or stencil is None:
                latent.append(series[:, k].take(batch.site_index, axis=1))
                continue
            z = series[:, k] @ layer.weights
            nodes = lattice.evolve(noise, self._mixing[k], self._persistence[k], lead)
            fine = lattice.gather(nodes, stencil.nodes, stencil.weights, layer.levels)
            lattice.blend(z, fine, layer.factor, layer.fine_sd, season)
            latent.append(z)
        return latent

    def _write(
        self,
        batch: _Batch,
        name: str,
        latent: list[np.ndarray],
        days: Days,
        drivers: np.ndarray,
        realization: int,
        wet_days: np.ndarray | None,
        out: np.ndarray,
    ) -> None:
        k, climate, month = self._fields.index(name), batch.climates[name], MONTH_OF_DAY[days.doy]
        where = (*batch.shapes[name], month, out, batch.places.start)
        if isinstance(climate, Rainfall):
            rainfall.to_amounts(
                latent[k],
                latent[k + 1],
                *climate.daily(days.doy, drivers, wet_days),
                batch.tie,
                *where,
            )
            return
        mean, layer = climate.daily_mean(days.doy, drivers), batch.layers[k]
        if name in batch.mean_sd and layer is not None and batch.stencil is not None:
            # A hindcast is also unsure of the climate between the stations.
            stream = stream_of(_CLIMATE_STREAM.format(k))
            noise = normals(self._run.seed, realization, stream, 0, 1, batch.stencil.keys)[0]
            error = cycle_basis()[days.doy] @ batch.mean_sd[name]
            mean += error * batch.stencil.at(noise, layer.levels)
        marginal.to_values(latent[k], mean, climate.daily_sd(days.doy), *where)
