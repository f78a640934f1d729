"""Small adjustments that give hours their day's extremes or mean exactly."""

from typing import Any

import numpy as np

from .terms import HOURS, f32

_TINY = f32(1e-12)


def keep_extremes(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Stretch each day to run from `low` to `high`, and less so towards the midnights."""
    bottom, top = x.min(axis=0), x.max(axis=0)
    at_bottom, at_top = (((x == y) * HOURS).max(axis=0) for y in (bottom, top))
    first, last = np.minimum(at_bottom, at_top), np.maximum(at_bottom, at_top)
    hair = f32(1e-3)  # gives full weight to an extreme in the first or the last hour
    weight = np.minimum((HOURS + hair) / (first + hair), (23 + hair - HOURS) / (23 + hair - last))
    np.minimum(weight, 1, out=weight)
    change = (x - bottom) * ((high - low) / (top - bottom + _TINY) - 1)
    change += low - bottom
    change *= weight
    change += x
    return clip(change, low, high)


def clip(x: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """In place, and quicker than NumPy's own for bounds that are arrays."""
    return np.minimum(np.maximum(x, low, out=x), high, out=x)


def soften(x: np.ndarray, low: Any, high: Any, margins: tuple[Any, Any]) -> np.ndarray:
    """Bend values within a margin of each bound, so that they approach it and do not pile up."""
    if margins[0] is not None:
        x = low + _bend(x - low, margins[0] + _TINY)
    if margins[1] is not None:
        x = high - _bend(high - x, margins[1] + _TINY)
    return x


def _bend(room: np.ndarray, margin: np.ndarray) -> np.ndarray:
    return np.maximum(room, margin * margin / (2 * margin - np.minimum(room, margin)))


def shift_to_mean(x: np.ndarray, mean: np.ndarray, window: np.ndarray, weight: Any) -> np.ndarray:
    """Add the multiple of `window` that gives each day this mean of ``weight * x``."""
    return x + window * ((mean - _mean(x, weight)) / (_mean(window, weight) + _TINY))


def _mean(x: np.ndarray, weight: Any) -> np.ndarray:
    return (x if weight is None else x * weight).mean(axis=0)


def keep_mean(
    x: np.ndarray, mean: np.ndarray, low: Any, high: Any, window: np.ndarray, weight: Any = None
) -> np.ndarray:
    """Clip the hours and restore their mean: along `window` first, then by the room left."""
    x = clip(shift_to_mean(clip(x, low, high), mean, window, weight), low, high)
    short = mean - _mean(x, weight)
    rising = short > 0
    room = (high - x) * rising
    room += (x - low) * ~rising
    room *= (short / (_mean(room, weight) + _TINY)).clip(-1, 1)
    room += x
    return clip(room, low, high)
