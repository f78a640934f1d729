"""Conditional simulation: what observations add to an unconditional draw.

The model is linear and Gaussian, so a draw is conditioned by adding the expected noise given
the observations minus that draw. The expectation uses the days on both sides. It is worked out in
windows that are fixed in the calendar, so it depends neither on the chunks nor on the period.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import linalg

from ...cf.calendar import day_range, days_of
from ...lazy.recent import Recent
from ...numerics.noise import place_keys, repeats
from .arrays.gap_smoother import weighted_innovations
from .climate import stacked
from .interpolation import Fields, known_height
from .simulator import Correction, Simulator
from .tuning import CACHE_BYTES, LEAST_MARGIN, LEAST_NUGGET, MOST_SERIES, WINDOW
from .weather import has_kernel


class Conditioner:
    """The `Correction` of the given observations on any days of any realization."""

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
        self.margin = max(self.tile.burn_in, LEAST_MARGIN)
        self._windows = Recent(CACHE_BYTES)

    def correction(self, first: int, count: int, realization: int) -> Correction:
        """The correction on `count` days from the day numbered `first`."""
        windows = [
            self._windows.get((k, realization), partial(self._window, k, realization))
            for k in range(first // WINDOW, (first + count - 1) // WINDOW + 1)
        ]
        rows = np.concatenate(windows)[first % WINDOW :][:count]
        normals, nugget = np.hsplit(rows, [self.simulator.weather.size])
        nugget = nugget.reshape(count, *self.observed.shape[1:])
        return Correction(normals, nugget.swapaxes(0, 1), self.keys)

    def _window(self, window: int, realization: int) -> np.ndarray:
        """What each day adds to the normals and then, by (variable, place), to the nuggets."""
        weather, start = self.simulator.weather, window * WINDOW
        out = np.zeros((WINDOW, weather.size + self.observed[0].size), np.float32)
        series = weather.size + np.arange(self.observed[0].size).reshape(self.observed[0].shape)
        rows = np.arange(start - self.margin, start + WINDOW + self.margin) - self.first_day
        rows = rows[(rows >= 0) & (rows < len(self.observed))]
        rows = rows[np.isfinite(self.observed[rows]).any(axis=(1, 2))]
        if not len(rows):
            return out
        first = max(rows[0] + self.first_day, start) - self.margin
        days = day_range(first, rows[-1] + self.first_day + 1 - first, self.simulator.run.calendar)
        excess = np.full((len(days), *series.shape), np.nan)
        excess[rows + self.first_day - first] = self.observed[rows]
        excess -= self.simulator.draw(self.tile, days, realization).swapaxes(0, 1)
        # Long gaps are common, and a place with no data in the window simply drops out.
        active = np.flatnonzero(np.isfinite(excess).any(axis=(0, 1)))
        if not len(active):
            return out

        periods, period = np.unique(weather.period[days.doy], return_inverse=True)
        moments = [self._moments(p, active) for p in periods]
        precision = np.array([each[2] for each in moments])
        weights = weighted_innovations(
            excess[:, :, active], self.memory[..., active], precision, period
        )
        inside = (days.number >= start) & (days.number < start + WINDOW)
        for k, (response, variance, _) in enumerate(moments):
            today = inside & (period == k)
            weight, to = weights[today].reshape(-1, len(response)), days.number[today] - start
            out[to, : weather.size] = weight @ response
            out[np.ix_(to, series[:, active].ravel())] = weight * variance
        return out

    def _moments(
        self, period: int, active: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series' response to the normals, their nugget variance, and their precision."""
        weather = self.simulator.weather
        response = np.vstack(list(weather.patterns(self.position[active], period)), dtype=float)
        covariance = response @ response.T
        spread = np.nan_to_num(self.nugget[:, active]) * weather.nugget_scale[period, :, None]
        variance = np.maximum(spread.ravel() ** 2, LEAST_NUGGET * covariance.diagonal() + 1e-12)
        root = linalg.cholesky(covariance + np.diag(variance), lower=True)
        lower = linalg.lapack.dpotri(root, lower=True)[0]
        return response, variance, lower + np.tril(lower, -1).T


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
    twin[order] = np.where(site[order] < 0, repeats(place_keys(position[order])), twin[order])
    keys = place_keys(position) + twin.astype(np.uint64)
    return [position, keys, values[:, :terms], values[:, -1]]
