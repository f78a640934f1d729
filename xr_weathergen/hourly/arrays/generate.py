"""The hours of a block of days."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...cf.geometry import on_sphere
from ...lazy.chunks import spans, split_evenly
from .curves import draw
from .days import Frame, day_factors
from .fields import Noise
from .rain import rain
from .terms import Factors, Tables, f32
from .variables import CURVES, VARIABLES, outputs, passed_on

#: The tables of each variable, and the predictors' seasonal ``normals``.
Parameters = dict[str, Tables]

# Place-days and places at a time: enough to hide Python's overhead, at about 100 MB of work space.
_BATCH, _PLACES = 16384, 4096


def draw_variable(name: str, tables: Tables, factors: Factors) -> np.ndarray:
    """The (24, place-day) hours of one variable."""
    if name == "pr":
        return rain(tables, factors)
    return draw(tables, CURVES[name](tables, factors), factors)


def generate(
    parameters: Parameters, daily: Mapping[str, np.ndarray], frame: Frame, seed: int, member: int
) -> dict[str, np.ndarray]:
    """Hours on (day, 24, place), from (day, place) values with one more day at each end."""
    names = outputs(daily)
    out = {name: np.empty((len(frame.number), 24, len(frame.lat)), f32) for name in names}
    for places in spans(split_evenly(len(frame.lat), _PLACES)):
        lat, lon = frame.lat[places], frame.lon[places]
        noises = {
            name: Noise(name, on_sphere(lat, lon), parameters[name]["constants"]["speed"], seed)
            for name in names
        }
        for days in spans(split_evenly(len(frame.number), _BATCH // len(lat))):
            part = replace(frame, number=frame.number[days], doy=frame.doy[days], lat=lat, lon=lon)
            values = {name: x[days.start : days.stop + 2, places] for name, x in daily.items()}
            factors = day_factors(values, part, parameters["normals"])
            for name in VARIABLES[: VARIABLES.index(names[-1]) + 1]:
                hours = None
                if name in names:
                    factors |= noises[name].factors(member, part.number)
                    hours = draw_variable(name, parameters[name], factors)
                    out[name][days, :, places] = hours.reshape(24, -1, len(lat)).swapaxes(0, 1)
                if name != names[-1]:
                    factors |= passed_on(name, hours, factors)
    return out
