"""Conditional simulation: what observations add to an unconditional draw.

The model is linear and Gaussian, so a draw is conditioned by adding the expected noise given
the observations minus that draw. The expectation uses the days on both sides. It is worked out in
windows that are fixed in the calendar, so it depends neither on the chunks nor on the period.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from ...cf.calendar import days_of
from ...numerics.noise import place_keys
from .arrays.gap_smoother import weighted_innovations
from .climate import MOST_SERIES, stacked
from .interpolation import Fields, known_height
from .simulator import Pull, Simulator
from .weather import has_kernel
from .weather_fit import twins

_WINDOW = 384
_LEAST_MARGIN = 40
_CACHE_BYTES = 2e8
# Equation 11 often gives a nugget of zero, which would let two close stations imply a wild field.
_LEAST_NUGGET = 0.01


class Conditioner:
    """The `Pull` of the given observations on any days of any realization."""

    def __init__(self, simulator: Simulator, shared: xr.Dataset, given: xr.Dataset) -> None:
        observed = stacked(given)
        given = given.isel(place=(used := np.isfinite(observed).any(axis=(0, 2))))
        if given.sizes["place"] * len(observed) > MOST_SERIES:
            raise ValueError(
                f"method='kleiber' honours at most {MOST_SERIES:,} series, and given= has "
                f"{len(observed)} variables at {given.sizes['place']:,} places. Select fewer."
            )
        self.simulator, self.first_day = simulator, int(days_of(given["time"][:1]).number[0])
        self.observed = observed[:, used].transpose(2, 0, 1)
        self.position, self.keys, coefficients, self.nugget = _places(simulator, shared, given)
        self.memory = simulator.terms.memory(np.nan_to_num(coefficients))
        self.tile = simulator.tile(self.position, self.keys, coefficients, self.nugget)
        self.margin = max(self.tile.burn_in, _LEAST_MARGIN)
        self._windows: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_windows": {}}

    def pull(self, first: int, count: int, realization: int) -> Pull:
        """The pull on `count` days from the day numbered `first`."""
        windows = range(first // _WINDOW, (first + count - 1) // _WINDOW + 1)
        parts = zip(*(self._cached(window, realization) for window in windows), strict=True)
        normals, nugget = (np.concatenate(part)[first % _WINDOW :][:count] for part in parts)
        return Pull(normals, nugget.swapaxes(0, 1), self.keys)

    def _cached(self, window: int, realization: int) -> tuple[np.ndarray, np.ndarray]:
        """Tiles share windows. Threads may race here, but only to store the same value."""
        found = self._windows.get((window, realization))
        if found is None:
            found = self._windows[window, realization] = self._window(window, realization)
            room = max(int(_CACHE_BYTES / sum(part.nbytes for part in found)), 1)
            for key in list(self._windows)[:-room]:
                self._windows.pop(key, None)
        return found

    def _window(self, window: int, realization: int) -> tuple[np.ndarray, np.ndarray]:
        weather, start = self.simulator.weather, window * _WINDOW
        normals = np.zeros((_WINDOW, weather.size), np.float32)
        nugget = np.zeros((_WINDOW, *self.observed.shape[1:]), np.float32)
        rows = np.arange(start - self.margin, start + _WINDOW + self.margin) - self.first_day
        rows = rows[(rows >= 0) & (rows < len(self.observed))]
        rows = rows[np.isfinite(self.observed[rows]).any(axis=(1, 2))]
        if not len(rows):
            return normals, nugget
        first = max(rows[0] + self.first_day, start) - self.margin
        days = self.simulator.days(first, rows[-1] + self.first_day + 1 - first)
        excess = np.full((len(days), *nugget.shape[1:]), np.nan)
        excess[rows + self.first_day - first] = self.observed[rows]
        excess -= self.simulator.draw(self.tile, days, realization).swapaxes(0, 1)
        # Long gaps are common, and a place with no data in the window simply drops out.
        active = np.flatnonzero(np.isfinite(excess).any(axis=(0, 1)))
        if not len(active):
            return normals, nugget

        periods, period = np.unique(weather.period[days.doy], return_inverse=True)
        laws = [self._law(p, active) for p in periods]
        precision = np.array([law[2] for law in laws])
        weights = weighted_innovations(
            excess[:, :, active], self.memory[..., active], precision, period
        )
        inside = (days.number >= start) & (days.number < start + _WINDOW)
        for k, (response, variance, _) in enumerate(laws):
            weight, to = (
                weights[inside & (period == k)],
                days.number[inside & (period == k)] - start,
            )
            normals[to] = weight.reshape(len(to), len(response)) @ response
            nugget[np.ix_(to, np.arange(len(variance)), active)] = weight * variance
        return normals, nugget

    def _law(self, period: int, active: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series' response to the normals, their nugget variance, and their precision."""
        weather = self.simulator.weather
        response = np.vstack(list(weather.patterns(self.position[active], period)), dtype=float)
        covariance = response @ response.T
        spread = np.nan_to_num(self.nugget[:, active]) * weather.nugget_scale[period, :, None]
        variance = np.maximum(spread.ravel() ** 2, _LEAST_NUGGET * covariance.diagonal() + 1e-12)
        root = linalg.cholesky(covariance + np.diag(variance), lower=True)
        lower = linalg.lapack.dpotri(root, lower=True)[0]
        return response, variance.reshape(spread.shape), lower + np.tril(lower, -1).T


def _places(simulator: Simulator, shared: xr.Dataset, given: xr.Dataset) -> list[np.ndarray]:
    """Positions, keys, coefficients and nuggets: a site's own, and kriged ones elsewhere."""
    site, terms = given["site_index"].values, simulator.terms.sizes["term"]
    sites = shared["site_position"].transpose("site", "axis").values
    position = given["position"].transpose("place", "axis").values
    position = np.where(site[:, None] < 0, position, sites[site])
    height = np.where(site < 0, given["height"].values, shared["site_height"].values[site])
    own = shared["site_coefficient"].values
    nugget = shared["site_nugget"].values if has_kernel(shared) else np.ones(own[:, 0].shape)
    values = np.concatenate([own, nugget[:, None]], axis=1, dtype=float)[:, :, site]
    other = (site < 0) | (np.isnan(values[:, 0]).any(axis=0) & ("field_range" in shared))
    if other.any():
        kriged = Fields(shared).predict(
            position[other], known_height(shared, position, height)[other]
        )[0]
        values[:, : kriged.shape[1], other] = kriged
    twin = shared["site_twin"].values[site].copy()
    order = np.argsort(site < 0, kind="stable")
    twin[order] = np.where(site[order] < 0, twins(position[order]), twin[order])
    return [
        position,
        place_keys(position) + twin.astype(np.uint64),
        values[:, :terms],
        values[:, -1],
    ]
