"""The weather component as a linear map of a few standard normals a day.

On a day of period p, variable i has the smooth part ``factors(z, p)[i] @ loadings(x, p)[i]``.
Each place's loadings depend on that place alone, so no matrix of cell by cell is ever formed.
"""

import numpy as np
import xarray as xr
from scipy import linalg

from ...cf import meta
from ...cf.meta import variables_of
from .arrays.bivariate_matern import BivariateMatern
from .arrays.kernel_covariance import period_of_day, site_weights
from .tuning import JITTER, WAVES
from .weather_fit import MATERN_FIELDS, SEASON_OF_DOY


class KernelWeather:
    """A draw at the sites, spread by the kernel's fixed weights."""

    seasonal = False

    def __init__(self, shared: xr.Dataset) -> None:
        self.sites = shared["site_position"].transpose("site", "axis").values
        self.active = np.isfinite(shared["site_nugget"].values)
        self.bandwidth = float(shared["space_bandwidth"])
        covariance = shared["site_covariance"].values
        periods, size, _ = covariance.shape
        self.size, self.width = size, len(self.sites)
        self.period = period_of_day(periods)
        self.nugget_scale = np.ones((periods, len(self.active)), np.float32)
        self.mixing = np.empty((periods, len(self.active), size, len(self.sites)), np.float32)
        for p, matrix in enumerate(covariance):
            self.mixing[p] = _root(matrix).reshape(*self.active.shape, size).swapaxes(1, 2)

    def factors(self, z: np.ndarray, period: int) -> np.ndarray:
        """The weather at the sites (variable, day, site), from normals (day, normal)."""
        return z @ self.mixing[period]

    def patterns(self, position: np.ndarray, period: int) -> np.ndarray:
        """The response to each normal, on (variable, place, normal)."""
        return (self.mixing[period] @ np.array(self.loadings(position, period))).swapaxes(1, 2)

    def loadings(self, position: np.ndarray, period: int) -> list[np.ndarray]:
        """For each variable, the weights on (site, place)."""
        found: dict[bytes, np.ndarray] = {}
        for active in self.active:
            if active.tobytes() not in found:
                found[active.tobytes()] = site_weights(position, self.sites, active, self.bandwidth)
        return [found[active.tobytes()] for active in self.active]


class _Season:
    """The waves of one season, and the kriging that corrects them at the sites."""

    def __init__(self, model: BivariateMatern, sites: np.ndarray) -> None:
        self.model, self.sites = model, sites
        self.vectors, amplitude = model.waves()
        # On (variable, normal's variable, cosines then sines).
        self.amplitude = np.tile(amplitude.transpose(1, 2, 0), 2).astype(np.float32)
        size = len(model.spread) * len(sites)
        self.root = _root(model.covariance(sites, sites).swapaxes(1, 2).reshape(size, size))
        at_sites = np.vstack(list(self.wave_patterns(self.basis(sites))))
        waves = linalg.solve_triangular(self.root, at_sites, lower=True)
        # From all normals to the whitened gap between an exact draw at the sites and the waves.
        self.gap = np.hstack([-waves, np.eye(size)]).astype(np.float32)

    def basis(self, position: np.ndarray) -> np.ndarray:
        turns = self.vectors / (2 * np.pi) @ (position - self.sites[0]).T
        angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.vstack([np.cos(angle), np.sin(angle)])

    def wave_patterns(self, basis: np.ndarray) -> np.ndarray:
        response = self.amplitude[:, None] * basis.T[:, None]
        return response.reshape(*response.shape[:2], -1)

    def whitened(self, position: np.ndarray) -> np.ndarray:
        """The covariance with the whitened sites, on (variable, component, place)."""
        cross = self.model.covariance(self.sites, position).swapaxes(0, 1)
        solved = [linalg.solve_triangular(self.root, np.vstack(x), lower=True) for x in cross]
        return np.array(solved, np.float32)


class MaternWeather:
    """A sum of plane waves, kriged so that its covariance between the sites is exact."""

    seasonal = True

    def __init__(self, shared: xr.Dataset) -> None:
        sites = shared["site_position"].transpose("site", "axis").values
        sites, models = sites[np.isfinite(sites).all(axis=1)], matern_models(shared)
        self.period = SEASON_OF_DOY
        self.nugget_scale = np.array([model.nugget for model in models], np.float32)
        self.seasons = [_Season(model, sites) for model in models]
        components, self.size = self.seasons[0].gap.shape
        self.width = 2 * WAVES + components

    def factors(self, z: np.ndarray, period: int) -> np.ndarray:
        """The waves' amplitudes and the gaps at the sites, on (variable, day, factor)."""
        season = self.seasons[period]
        count, _, waves = season.amplitude.shape
        out = np.empty((count, len(z), self.width), np.float32)
        own = z[:, : count * waves].reshape(len(z), count, waves)
        out[:, :, :waves] = np.einsum("ijw,tjw->itw", season.amplitude, own)
        out[:, :, waves:] = z @ season.gap.T
        return out

    def patterns(self, position: np.ndarray, period: int) -> np.ndarray:
        """The response to each normal, on (variable, place, normal)."""
        season = self.seasons[period]
        response = season.whitened(position).swapaxes(1, 2) @ season.gap
        waves = season.wave_patterns(season.basis(position))
        response[:, :, : waves.shape[2]] += waves
        return response

    def loadings(self, position: np.ndarray, period: int) -> list[np.ndarray]:
        """For each variable, the waves and the whitened covariances on (factor, place)."""
        basis = self.seasons[period].basis(position)
        return [np.vstack([basis, white]) for white in self.seasons[period].whitened(position)]


Weather = KernelWeather | MaternWeather


def weather_of(shared: xr.Dataset) -> Weather:
    """The weather of a loaded model."""
    return (KernelWeather if has_kernel(shared) else MaternWeather)(shared)


def has_kernel(model: xr.Dataset) -> bool:
    """Whether the covariance is the kernel's, with its local nuggets, or the Matern."""
    return model.attrs[meta.own("covariance")] == "kernel"


def matern_models(shared: xr.Dataset) -> list[BivariateMatern]:
    """The covariances of DJF, MAM, JJA and SON."""
    names = variables_of(shared)
    table = [[shared[f"{name}_weather_{key}"].values for name in names] for key in MATERN_FIELDS]
    seasons = zip(
        np.array(table, float).transpose(2, 0, 1), shared["weather_correlation"].values, strict=True
    )
    return [
        BivariateMatern(sd, tau, a, v, float(correlation))
        for (sd, tau, a, v), correlation in seasons
    ]


def _root(covariance: np.ndarray) -> np.ndarray:
    """A Cholesky factor. The jitter keeps it a smooth function of a singular covariance."""
    covariance, jitter = covariance.astype(float), JITTER
    while True:
        raised = covariance + np.diag(jitter * covariance.diagonal() + 1e-20)
        root, failed = linalg.lapack.dpotrf(raised, lower=True)
        if not failed or jitter > 1:
            return root
        jitter *= 10
