"""What the hourly model knows of a day: its values, its neighbours', and predictors from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .sun import sun_factors
from .terms import HOURS, Factors, Tables, combine, f32

#: The hourly variable behind each daily predictor. Where a day lacks it, its normal stands in.
PREDICTORS = {"warmth": "tas", "range": "tas", "clear": "rsds", "rainy": "pr", "windy": "sfcWind"}
SIDES = ("_before", "", "_after")

# Every number in this file is part of the saved format. They centre the predictors on typical
# values, scale them to about 1, and stop them at the edge of what records show.
_START = np.exp(-HOURS / f32(3))


@dataclass(frozen=True)
class Frame:
    """Consecutive days at some places. Place-days run over the places first."""

    number: np.ndarray
    doy: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    utc_offset: float

    def sun(self) -> dict[str, np.ndarray]:
        return sun_factors(self.doy, self.lat, self.lon, self.utc_offset)


def _temperatures(day: Factors, usual_range: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minimum and the maximum, or guesses at them from the temperatures that there are."""
    if "tasmin" in day and "tasmax" in day:
        return day["tasmin"], day["tasmax"]
    for name, level in (("tas", 0.5), ("tasmin", 0), ("tasmax", 1)):
        if name in day:
            return day[name] - level * usual_range, day[name] + (1 - level) * usual_range
    return usual_range * np.nan, usual_range * np.nan


def measured_predictors(factors: Factors, side: str = "") -> dict[str, np.ndarray]:
    """The predictors, with NaN where the day lacks their values."""
    nothing = np.full_like(factors["1"], np.nan)
    low, high, rsds, pr, wind = (
        factors.get(name + side, nothing) for name in ("low", "high", "rsds", "pr", "sfcWind")
    )
    above = factors["above"]
    return {
        # The minimum is near the dew point, and is not lowered by the rain that it predicts.
        "warmth": (low.clip(-10, 32) - 10) / 8,
        "range": np.log((high - low).clip(1.5, 25) / 8) * 2,
        "clear": (5 * (rsds - f32(0.45) * above) / (above + 10)).clip(-2.5, 2),
        "rainy": np.log1p(pr.clip(0, 30)) - f32(0.6),
        "windy": np.log(wind.clip(0.5, 15) / 3) * 2,
    }


def day_factors(
    daily: Mapping[str, np.ndarray], frame: Frame, normals: Tables
) -> dict[str, np.ndarray]:
    """The factors that all variables share.

    `daily` is on (day, place), with one more day at each end than the frame. A neighbour that is
    missing counts as the day itself, with a tenth of its rain.
    """
    season = np.repeat(2 * np.pi * (frame.doy + 0.5) / 365, len(frame.lat))
    factors = frame.sun() | {
        "1": np.ones(len(season), f32),
        "season_cos": np.cos(season).astype(f32),
        "season_sin": np.sin(season).astype(f32),
        "early": _START,
        "late": _START[::-1],
    }
    usual = {name: combine(normals[name], factors) for name in PREDICTORS}
    for k, side in enumerate(SIDES):
        day = {name: x[k : k + len(frame.number)].ravel() for name, x in daily.items()}
        for name, x in day.items() if side else ():
            stand_in = daily[name][1:-1].ravel() * f32(0.1 if name == "pr" else 1)
            day[name] = np.where(np.isnan(x), stand_in, x)
        day["low"], day["high"] = _temperatures(day, 8 * np.exp(usual["range"] / 2))
        factors |= {name + side: x for name, x in day.items()}
        for name, x in measured_predictors(factors, side).items():
            factors[name + side] = np.where(np.isnan(x), usual[name], x)
    return factors
