"""Linear predictors, written as tables of named terms.

A term is a product of named factors, such as ``"sun*range"``. Only its first factor may vary
within the day. A model lists its own terms, so new ones leave saved models as they were.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...numerics.jit import kernel

f32 = np.float32

#: Arrays by name, over place-days or on (24, place-day).
Factors = Mapping[str, np.ndarray]
#: The coefficient of each term.
Table = dict[str, float]
#: The tables of one variable, by the part that they play.
Tables = dict[str, Table]

HOURS = np.arange(24, dtype=f32)[:, None]


def split_term(term: str, factors: Factors) -> tuple[np.ndarray, Any]:
    """A term's first factor, and the product of its others."""
    first, *others = term.split("*")
    product: Any = f32(1)
    for name in others:
        product = product * factors[name]
    return factors[first], product


def column(term: str, factors: Factors) -> np.ndarray:
    """The value of one term."""
    first, others = split_term(term, factors)
    return first * others


@kernel
def _add_product(shape: np.ndarray, amplitude: np.ndarray, out: np.ndarray) -> None:
    for hour in range(len(out)):
        source, target = shape[hour], out[hour]
        for i in range(len(amplitude)):
            target[i] += source[i] * amplitude[i]


def combine(table: Table, factors: Factors) -> np.ndarray:
    """The sum of the terms times their coefficients; hourly if any term is."""
    daily = np.zeros(len(factors["1"]), f32)
    amplitudes: dict[str, np.ndarray] = {}
    for term, coefficient in table.items():
        first, others = split_term(term, factors)
        if first.ndim == 1:
            daily += first * (others * f32(coefficient))
        else:
            name = term.partition("*")[0]
            if name not in amplitudes:
                amplitudes[name] = np.zeros_like(daily)
            amplitudes[name] += others * f32(coefficient)
    if not amplitudes:
        return daily
    out = np.tile(daily, (24, 1))
    for name, amplitude in amplitudes.items():
        if factors[name].shape == out.shape:
            _add_product(np.ascontiguousarray(factors[name]), amplitude, out)
        else:
            out += factors[name] * amplitude
    return out


def lagged(x: np.ndarray, hours: float, *, periodic: bool = False) -> np.ndarray:
    """The response to hourly `x` with that time constant, from rest or as if days repeated."""
    memory = f32(np.exp(-1 / hours))
    out = x * (1 - memory)
    for hour in range(1, 24):
        out[hour] += memory * out[hour - 1]
    if periodic:
        out += memory ** (HOURS + 1) * (out[23] / (1 - memory**24))
    return out


def select(factors: Factors, which: np.ndarray) -> dict[str, np.ndarray]:
    """The factors of some place-days. Those of the hour alone stay as they are."""
    return {k: x if x.shape[-1] == 1 else x.take(which, axis=-1) for k, x in factors.items()}
