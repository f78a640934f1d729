"""The sun hour by hour, and the daily cycles that it drives."""

import numpy as np

from ...numerics import solar
from .terms import HOURS, f32, lagged

_HOUR = f32(np.pi / 12)
# Part of the saved format. The air follows the sun with a quick and a slow lag, in hours, and
# the cycles fade once the cosine of the zenith angle varies by less than `_FAINT`.
_QUICK, _SLOW, _FAINT = 1.5, 7.0, f32(0.04)


def sun_factors(
    doy: np.ndarray, lat: np.ndarray, lon: np.ndarray, utc_offset: float
) -> dict[str, np.ndarray]:
    """The sun's factors for these days of the year at these places, in degrees.

    ``height`` is the hour's mean cosine of the zenith angle, with 0 for the night, and
    ``irradiance`` times it is the radiation above the atmosphere. ``sun``, ``quick`` and ``slow``
    are its anomaly over its amplitude, with no lag and with two. ``warming`` is the nominal course
    of temperature, from 0 to 1. ``cos1`` to ``sin2`` are harmonics of solar time.
    """
    day, phi = doy[:, None], np.radians(lat)
    tilt = solar.declination(day)
    ahead = (lon / 15 - utc_offset + solar.equation_of_time(day)) % 24
    level, swing, sunset, start, irradiance = (
        np.broadcast_to(x, ahead.shape).astype(f32).ravel()
        for x in (
            np.sin(phi) * np.sin(tilt),
            np.cos(phi) * np.cos(tilt),
            solar.sunset_angle(day, phi),
            np.pi / 12 * (ahead - 12),
            solar.irradiance(day),
        )
    )
    angle = start + _HOUR * (HOURS + f32(0.5))
    angle -= f32(2 * np.pi) * (angle > f32(np.pi))
    cos, sin = np.cos(angle), np.sin(angle)
    # The integral over the part of the hour between sunrise and sunset. Under the midnight sun
    # an hour may reach beyond an angle of pi.
    limit = np.where(sunset > f32(np.pi) - _HOUR / 2, f32(np.inf), sunset)
    rise, fall = np.maximum(angle - _HOUR / 2, -limit), np.minimum(angle + _HOUR / 2, limit)
    np.maximum(fall, rise, out=fall)
    height = (fall - rise) * (level / _HOUR) + (np.sin(fall) - np.sin(rise)) * (swing / _HOUR)
    np.maximum(height, 0, out=height)

    amplitude = height.max(axis=0) - height.min(axis=0)
    sun = (height - height.mean(axis=0)) / (amplitude + _FAINT)
    quick, slow = lagged(sun, _QUICK, periodic=True), lagged(sun, _SLOW, periodic=True)
    warming = quick + f32(2) * slow
    top, bottom = warming.max(axis=0), warming.min(axis=0)
    warming -= (top + bottom) / 2
    warming /= np.maximum(top - bottom, f32(1))
    warming += f32(0.5)
    return {
        "height": height,
        "irradiance": irradiance,
        "above": irradiance * height.mean(axis=0),
        "daylight": np.minimum(height * 6, 1) - f32(0.5),
        "strength": 2 * amplitude - f32(1.4),
        "sun": sun,
        "quick": quick,
        "slow": slow,
        "warming": warming,
        "cos1": cos,
        "sin1": sin,
        "cos2": (cos - sin) * (cos + sin),
        "sin2": f32(2) * cos * sin,
    }
