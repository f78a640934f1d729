"""The nonstationary Matern covariance of Paciorek and Schervish (2006) and Stein (2005).

Every place has a 3 x 3 kernel matrix, so that one formula serves the line, the plane and the
sphere, where it is valid because it is valid in the space around the sphere.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import gammaln

from ....numerics.jit import inline, kernel
from ....numerics.matern import matern
from ....numerics.sphere import east_north_up
from ..tuning import JITTER

# The last axis of a parameter array. RANGE is the geometric mean of the two ranges, and
# (STRETCH_COS, STRETCH_SIN) = log(major / minor) / 2 * (cos, sin)(2 angle), which does not wrap.
SD, RANGE, STRETCH_COS, STRETCH_SIN, NUGGET, SMOOTHNESS = range(6)

# The last axis of `local_terms`, after the six distinct entries of the kernel matrix.
_AMPLITUDE, _NU, _NOISE = 6, 7, 8
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]

# The table's nodes in log(squared distance) and log(smoothness), with room for edge effects.
_Q_FIRST, _Q_STEP, _Q_NODES = -32.0, 1 / 72, 3030
_NU_FIRST, _NU_STEP, _NU_NODES = -3.8, 0.08, 108


@dataclass(frozen=True)
class Sites:
    """Places: `position` (n, 3), and whether they lie on a "line", "plane" or "sphere"."""

    position: np.ndarray
    geometry: str

    def __getitem__(self, index: np.ndarray | slice) -> "Sites":
        return Sites(self.position[index], self.geometry)


def local_terms(parameters: np.ndarray, sites: Sites) -> np.ndarray:
    """What each place brings to a covariance: (..., n, 6) parameters to (..., n, 9) terms."""
    sd, length, a, b, nugget, nu = np.moveaxis(parameters, -1, 0)
    # Stein's form stays valid under a varying smoothness only with 2 sqrt(nu) inside the kernel.
    size = length**2 / (4 * nu)
    stretch = np.maximum(np.hypot(a, b), 1e-300)
    even, odd = size * np.cosh(2 * stretch), size * (np.sinh(2 * stretch) / stretch)
    xx, yy, xy = even + odd * a, even - odd * a, odd * b
    terms = np.zeros((*sd.shape, 9))
    if sites.geometry == "sphere":
        east, north, up = east_north_up(sites.position)
        parts = (xx, east, east), (yy, north, north), (xy, east, north), (xy, north, east)
        for weight, u, v in (*parts, (size, up, up)):
            terms[..., :6] += weight[..., None] * (u[:, _ROWS] * v[:, _COLUMNS])
        determinant = size**3
    elif sites.geometry == "plane":
        terms[..., 0], terms[..., 1], terms[..., 2], terms[..., 3] = xx, yy, 1, xy
        determinant = size**2
    else:
        terms[..., 0], terms[..., 1:3] = size, 1
        determinant = size
    terms[..., _AMPLITUDE] = sd * determinant**0.25 * np.exp(-gammaln(nu) / 2)
    terms[..., _NU] = nu
    terms[..., _NOISE] = nugget**2 + JITTER * sd**2
    return terms


def covariance(parameters: np.ndarray, sites: Sites) -> np.ndarray:
    """The (n, n) covariance matrix of places with (n, 6) parameters."""
    terms = local_terms(parameters, sites)
    everywhere = np.arange(len(terms))[None]
    return covariances(sites.position, terms, table_for(terms), everywhere)[0]


def isotropic_metric(terms: np.ndarray, sites: Sites) -> np.ndarray:
    """A (3, 3) map of positions after which near places are, on average, the most correlated."""
    axes = {"line": 1, "plane": 2, "sphere": 3}[sites.geometry]
    mean, metric = np.empty((3, 3)), np.eye(3)
    shapes = terms[:, :6] / terms[:, :axes].sum(axis=1, keepdims=True)
    mean[_ROWS, _COLUMNS] = mean[_COLUMNS, _ROWS] = shapes.mean(axis=0)
    metric[:axes, :axes] = np.linalg.cholesky(np.linalg.inv(mean[:axes, :axes]))
    return metric.round(2)


def table_for(terms: np.ndarray) -> np.ndarray:
    """The Matern table for these places: a short, fast one if they share their smoothness."""
    nu = terms[:, _NU]
    return _table_at(float(nu[0])) if (nu == nu[0]).all() else _table()


@cache
def _table() -> np.ndarray:
    """Cubic B-spline coefficients of the Matern correlation, as (smoothness, distance)."""
    from scipy.ndimage import spline_filter

    distance = np.exp((_Q_FIRST + _Q_STEP * np.arange(_Q_NODES)) / 2)
    nus = np.exp(_NU_FIRST + _NU_STEP * np.arange(_NU_NODES))
    return spline_filter(np.array([matern(distance, 1.0, nu) for nu in nus]), mode="nearest")


@lru_cache(maxsize=8)
def _table_at(nu: float) -> np.ndarray:
    """Gamma(nu) times the correlation, and its derivative in nu. The last node is distance 0."""
    row, share = divmod((math.log(nu) - _NU_FIRST) / _NU_STEP, 1)
    rows = _table()[int(row) - 1 : int(row) + 3]
    value = np.append(np.array(_spline.py_func(share)) @ rows, 1)
    change = np.append(np.array(_spline_slope.py_func(share)) @ rows, 0) / (_NU_STEP * nu)
    return math.gamma(nu) * np.stack([value, change + _digamma.py_func(nu) * value])


@inline
def _spline(t: float) -> tuple[float, float, float, float]:
    s = 1 - t
    return s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6


@inline
def _spline_slope(t: float) -> tuple[float, float, float, float]:
    s = 1 - t
    return -s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2


@inline
def _digamma(nu: float) -> float:
    return (math.lgamma(nu * (1 + 1e-5)) - math.lgamma(nu * (1 - 1e-5))) / (2e-5 * nu)


@inline
def _locate(q: float) -> tuple[np.uint64, float]:
    """The first of the four nodes around a squared distance, and its place between two of them."""
    at = min(max((math.log(q) - _Q_FIRST) * (1 / _Q_STEP), 1.0), _Q_NODES - 3.0)
    return np.uint64(int(at) - 1), at - int(at)


@kernel
def _bessel(table: np.ndarray, q: np.ndarray, nu: np.ndarray, slopes: bool) -> np.ndarray:
    """2^(1 - nu) x^nu K_nu(x) at x = sqrt(q), and on request its derivatives in q and nu."""
    out = np.zeros((3 if slopes else 1, len(q)))
    if len(table) == 2:
        for p in range(len(q)):
            node, t = _locate(q[p])
            w, dw = _spline(t), _spline_slope(t)
            value, slope, change = 0.0, 0.0, 0.0
            for k in range(4):
                value += table[0, node + np.uint64(k)] * w[k]
                slope += table[0, node + np.uint64(k)] * dw[k]
                change += table[1, node + np.uint64(k)] * w[k]
            out[0, p] = value if q[p] > 0 else table[0, _Q_NODES]
            if slopes:
                out[1, p] = slope / (q[p] * _Q_STEP) if q[p] > 0 else 0.0
                out[2, p] = change if q[p] > 0 else table[1, _Q_NODES]
        return out
    for p in range(len(q)):
        value, slope, change = 1.0, 0.0, 0.0
        if q[p] > 0:
            node, t = _locate(q[p])
            at = (math.log(nu[p]) - _NU_FIRST) / _NU_STEP
            w, dw, v, dv = _spline(t), _spline_slope(t), _spline(at % 1), _spline_slope(at % 1)
            value = 0.0
            for r in range(4):
                for k in range(4):
                    c = table[int(at) - 1 + r, node + np.uint64(k)]
                    value += c * v[r] * w[k]
                    slope += c * v[r] * dw[k]
                    change += c * dv[r] * w[k]
            slope /= q[p] * _Q_STEP
        gamma = math.gamma(nu[p])
        out[0, p] = gamma * value
        if slopes:
            out[1, p] = gamma * slope
            out[2, p] = gamma * (change / (_NU_STEP * nu[p]) + _digamma(nu[p]) * value)
    return out


@inline
def _pair(position: np.ndarray, terms: np.ndarray, i: np.uint64, j: np.uint64) -> tuple:
    """For the mean kernel M and separation d: d' M^-1 d, |M|^-1/2, M^-1 d and M^-1."""
    xx, yy = (terms[i, 0] + terms[j, 0]) / 2, (terms[i, 1] + terms[j, 1]) / 2
    zz, xy = (terms[i, 2] + terms[j, 2]) / 2, (terms[i, 3] + terms[j, 3]) / 2
    xz, yz = (terms[i, 4] + terms[j, 4]) / 2, (terms[i, 5] + terms[j, 5]) / 2
    a, d, e = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    s = 1 / (xx * a + xy * d + xz * e)
    a, d, e = a * s, d * s, e * s
    b, c, f = (xx * zz - xz * xz) * s, (xx * yy - xy * xy) * s, (xy * xz - xx * yz) * s
    x = position[i, 0] - position[j, 0]
    y = position[i, 1] - position[j, 1]
    z = position[i, 2] - position[j, 2]
    u, v, w = a * x + d * y + e * z, d * x + b * y + f * z, e * x + f * y + c * z
    return x * u + y * v + z * w, math.sqrt(s), (u, v, w), (a, b, c, d, e, f)


@kernel
def _pairs(position: np.ndarray, terms: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Squared distance, smoothness and scale of each pair, along the rows of a lower triangle."""
    out = np.empty((3, len(places) * (len(places) + 1) // 2))
    p = 0
    for row in range(len(places)):
        i = np.uint64(places[row])
        for column in range(row + 1):
            j = np.uint64(places[column])
            out[0, p], root, _, _ = _pair(position, terms, i, j)
            out[1, p] = (terms[i, _NU] + terms[j, _NU]) / 2
            out[2, p] = terms[i, _AMPLITUDE] * terms[j, _AMPLITUDE] * root
            p += 1
    return out


@kernel
def covariances(
    position: np.ndarray, terms: np.ndarray, table: np.ndarray, sets: np.ndarray
) -> np.ndarray:
    """The covariance matrix (k, m, m) of each of k sets (k, m) of places."""
    count, size = sets.shape
    out = np.empty((count, size, size))
    for k in range(count):
        pairs = _pairs(position, terms, sets[k])
        bessel = _bessel(table, pairs[0], pairs[1], np.bool_(False))
        p = 0
        for i in range(size):
            for j in range(i + 1):
                out[k, i, j] = out[k, j, i] = bessel[0, p] * pairs[2, p]
                p += 1
            out[k, i, i] += terms[sets[k, i], _NOISE]
    return out


@kernel
def covariance_gradient(
    position: np.ndarray,
    terms: np.ndarray,
    table: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient of sum(symmetric weights * covariance of `places`) in their local terms."""
    pairs = _pairs(position, terms, places)
    bessel = _bessel(table, pairs[0], pairs[1], np.bool_(True))
    out = np.zeros((len(places), terms.shape[1]))
    p = 0
    for i in range(len(places)):
        out[i, _NOISE] = weights[i, i]
        for j in range(i + 1):
            one, other = np.uint64(places[i]), np.uint64(places[j])
            _, _, (u, v, w), inverse = _pair(position, terms, one, other)
            value, slope, change = bessel[0, p], bessel[1, p], bessel[2, p]
            weight = weights[i, j] * pairs[2, p] * (0.5 if i == j else 1.0)
            outer = (u * u, v * v, w * w, u * v, u * w, v * w)
            for k in range(6):
                # The last three entries stand twice in the kernel matrix.
                part = weight * (value * inverse[k] / 2 + slope * outer[k]) * (1 + k // 3)
                out[i, k] -= part
                out[j, k] -= part
            for end in (i, j):
                out[end, _AMPLITUDE] += 2 * weight * value
                out[end, _NU] += weight * change
            p += 1
    for i in range(len(places)):
        out[i, _AMPLITUDE] /= terms[places[i], _AMPLITUDE]
    return out
