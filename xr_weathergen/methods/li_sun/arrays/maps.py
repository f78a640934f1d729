"""Parameters that vary in space: local linear terms, and their blend into maps.

A parameter set has three forms, each with a last axis of 6. The search moves in an unbounded
*link* form. The covariance takes *parameters* (see `covariance`). People read the *reported*
form: sd, major range, minor range, angle in degrees, nugget and smoothness.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist
from scipy.special import expit, logit, softmax

from ..tuning import BEND, NUDGE, SMOOTHNESS_LIMITS
from .covariance import NUGGET, RANGE, SD, SMOOTHNESS, STRETCH_COS, STRETCH_SIN

MAJOR, MINOR, ANGLE = 1, 2, 3
_POSITIVE = [SD, RANGE, NUGGET]
STRETCH = [STRETCH_COS, STRETCH_SIN]
_LOWEST, _HIGHEST = SMOOTHNESS_LIMITS
# Keeps a grid line that lies on a border on one side of it, whatever its rounding.
_OFF_BORDER = np.array([1e-6, 1.1e-6])


def nudges(columns: list[int], size: int = 6) -> np.ndarray:
    """For central differences: no change, then each column up and down, as (steps, 1, size)."""
    steps = [sign * NUDGE * np.eye(size)[column] for column in columns for sign in (1, -1)]
    return np.array([np.zeros(size), *steps])[:, None]


def from_link(link: np.ndarray, rise: np.ndarray | float = 0.0, polar: bool = False) -> np.ndarray:
    """Parameters at places where the linear term adds `rise` to the intercept `link`.

    Positive parameters are linear, exp(link) (1 + rise). With `polar`, the two stretch entries of
    the link hold the stretch and the angle, so that one can vary without the other.
    """
    link, rise = np.broadcast_arrays(link, rise)
    out = link + rise
    line = 1 + rise[..., _POSITIVE]
    bent = BEND**2 / (2 * BEND - np.minimum(line, BEND))
    out[..., _POSITIVE] = np.exp(link[..., _POSITIVE]) * np.where(line > BEND, line, bent)
    out[..., SMOOTHNESS] = _LOWEST + (_HIGHEST - _LOWEST) * expit(out[..., SMOOTHNESS])
    if polar:
        # The arctangent is how far a linear term turns the stretch vector in `LocalPlanes`.
        turn = 2 * link[..., STRETCH_SIN] + np.arctan(2 * rise[..., STRETCH_SIN])
        out[..., STRETCH] = out[..., [STRETCH_COS]] * np.stack([np.cos(turn), np.sin(turn)], -1)
    return out


def to_link(parameters: np.ndarray) -> np.ndarray:
    link = np.array(parameters, dtype=float)
    with np.errstate(divide="ignore"):
        link[..., _POSITIVE] = np.log(link[..., _POSITIVE])
    link[..., SMOOTHNESS] = logit((link[..., SMOOTHNESS] - _LOWEST) / (_HIGHEST - _LOWEST))
    return link


def to_polar(link: np.ndarray) -> np.ndarray:
    """One link with its stretch vector as a length and an angle."""
    a, b = link[STRETCH]
    out = link.copy()
    out[STRETCH] = np.hypot(a, b), np.arctan2(b, a) / 2
    return out


def to_reported(parameters: np.ndarray) -> np.ndarray:
    a, b = parameters[..., STRETCH_COS], parameters[..., STRETCH_SIN]
    ratio = np.exp(np.hypot(a, b))
    out = parameters.copy()
    out[..., MAJOR] = parameters[..., RANGE] * ratio
    out[..., MINOR] = parameters[..., RANGE] / ratio
    out[..., ANGLE] = np.degrees(np.arctan2(b, a)) / 2
    return out


def from_reported(reported: np.ndarray) -> np.ndarray:
    major, minor = reported[..., MAJOR], reported[..., MINOR]
    stretch, turn = np.log(major / minor) / 2, 2 * np.radians(reported[..., ANGLE])
    out = reported.copy()
    out[..., RANGE] = np.sqrt(major * minor)
    out[..., STRETCH_COS], out[..., STRETCH_SIN] = stretch * np.cos(turn), stretch * np.sin(turn)
    return out


def jacobian(link: np.ndarray, polar: bool = False) -> np.ndarray:
    """The (6, 6) derivative of the reported form in one link, or equally in its rise."""
    sd, major, minor, angle, nugget, nu = to_reported(from_link(link, polar=polar))
    if polar:
        stretching, turning = np.array([np.sign(link[STRETCH_COS]), 0]), np.array([0.0, 1.0])
    else:
        cos, sin = np.cos(2 * np.radians(angle)), np.sin(2 * np.radians(angle))
        stretching = np.array([cos, sin])
        turning = np.array([-sin, cos]) / max(2 * np.hypot(*link[STRETCH]), 1e-12)
    out = np.diag([sd, 0, 0, 0, nugget, (nu - _LOWEST) * (_HIGHEST - nu) / (_HIGHEST - _LOWEST)])
    out[[MAJOR, MINOR], RANGE] = major, minor
    out[MAJOR, STRETCH], out[MINOR, STRETCH] = major * stretching, -minor * stretching
    out[ANGLE, STRETCH] = np.degrees(turning)
    return out


def box_centres(shape: tuple[int, ...]) -> np.ndarray:
    """The (region, d) centres of equal boxes in [0, 1]; the first axis counts fastest."""
    return (np.stack(np.unravel_index(range(np.prod(shape)), shape, order="F"), 1) + 0.5) / shape


def region_of(unit: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The number of the centre that is nearest to each of the (n, d) coordinates."""
    return KDTree(centres).query(unit + _OFF_BORDER[: unit.shape[1]])[1]


def blend_weights(unit: np.ndarray, anchor: np.ndarray, bandwidth: float) -> np.ndarray:
    """The (n, region) weights of equation 2.5; with no bandwidth, 1 for the nearest anchor.

    The kernel's deviation is `bandwidth` times the distance between the two closest anchors.
    """
    return _gaussian_weights(unit, anchor, bandwidth * pdist(anchor).min(initial=2.0))


def _gaussian_weights(unit: np.ndarray, centres: np.ndarray, sd: float) -> np.ndarray:
    if not sd:
        return np.eye(len(centres))[region_of(unit, centres)]
    squared = cdist(unit, centres, "sqeuclidean")
    return softmax(-squared / (2 * sd**2), axis=1)


@dataclass(frozen=True)
class LocalPlanes:
    """Each region's local polynomial, in reported form. A region without one is NaN."""

    anchor: np.ndarray  # (region, d), on coordinates scaled to [0, 1]
    intercept: np.ndarray  # (region, 6)
    slope: np.ndarray  # (region, d, 6), per unit of the scaled coordinates
    boxes: tuple[int, ...] = ()  # format 1 centres the kernel on these, and scales it by them

    def at(self, unit: np.ndarray, bandwidth: float, rigid: bool = False) -> np.ndarray:
        """Reported parameters (n, 6) at scaled coordinates: equation 4.3 of Li and Sun (2019).

        With `rigid` the ellipse turns but keeps its shape. Outside [0, 1] the maps hold their
        edge values.
        """
        unit = np.clip(unit, 0, 1)
        fitted = np.flatnonzero(np.isfinite(self.intercept).all(axis=1))
        if self.boxes:
            centres = box_centres(self.boxes)[fitted] * self.boxes
            weights = _gaussian_weights(unit * self.boxes, centres, bandwidth)
        else:
            weights = blend_weights(unit, self.anchor[fitted], bandwidth)
        links = to_link(from_reported(self.intercept[fitted]))
        out = np.zeros((len(unit), 6))
        for k, link, weight in zip(fitted, links, weights.T, strict=True):
            change = jacobian(link)
            change[NUGGET, NUGGET] = change[NUGGET, NUGGET] or 1.0
            slope = np.linalg.solve(change, self.slope[k].T).T
            out += weight[:, None] * from_link(link, (unit - self.anchor[k]) @ slope)
        if rigid:
            length = np.maximum(np.hypot(*out[:, STRETCH].T), 1e-300)
            out[:, STRETCH] *= (np.hypot(*links[0, STRETCH]) / length)[:, None]
        return to_reported(out)
