"""Linear predictors, written as tables of named terms.

A term is a product of named factors, such as ``"sun*range"``. Its first factor may vary within
the day, and up to two are daily. A model lists its own terms, so new ones leave saved models as
they were.
"""

from collections.abc import Iterator, Mapping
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

HOURS = np.arange(24, dtype=f32)[:, None].copy()
# Place-days whose amplitudes stay in the fastest cache, and the factors that a table is padded to.
_BLOCK, _MOST_FACTORS = 1024, 20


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
def _combine(
    shapes: Any, daily: Any, terms: np.ndarray, coefficients: np.ndarray, out: np.ndarray
) -> None:
    """Each of the `terms` indexes a shape, or 0 for none, and two daily factors."""
    count, size = terms[:, 0].max() + 1, out.shape[1]
    amplitudes = np.empty((count, _BLOCK), f32)
    for start in range(0, size, _BLOCK):
        stop = min(start + _BLOCK, size)
        amplitudes[:] = 0
        for t in range(len(terms)):
            a, b = daily[terms[t, 1]][start:stop], daily[terms[t, 2]][start:stop]
            amplitude, c = amplitudes[terms[t, 0]], coefficients[t]
            for i in range(len(a)):
                amplitude[i] += c * (a[i] * b[i])
        for hour in range(len(out)):
            row, amplitude = out[hour, start:stop], amplitudes[0]
            for i in range(len(row)):
                row[i] = amplitude[i]
            for k in range(1, count):
                shape, amplitude = shapes[k][hour], amplitudes[k]
                if len(shape) == 1:
                    for i in range(len(row)):
                        row[i] += shape[0] * amplitude[i]
                else:
                    part = shape[start:stop]
                    for i in range(len(row)):
                        row[i] += part[i] * amplitude[i]


def combine(table: Table, factors: Factors) -> np.ndarray:
    """The sum of the terms times their coefficients; hourly if any term is."""
    shapes, daily, terms = {"": 0}, {"1": 0}, []
    for term in table:
        names = term.split("*")
        shape = names.pop(0) if factors[names[0]].ndim == 2 else ""
        pair = [daily.setdefault(name, len(daily)) for name in [*names, "1", "1"][:2]]
        terms.append([shapes.setdefault(shape, len(shapes)), *pair])
    out = np.empty((24 if len(shapes) > 1 else 1, len(factors["1"])), f32)
    _combine(
        _padded([HOURS, *(factors[name] for name in shapes if name)]),
        _padded([factors[name] for name in daily]),
        np.array(terms or [[0, 0, 0]]),
        np.array([*table.values(), 0], f32),
        out,
    )
    return out if len(shapes) > 1 else out[0]


def _padded(arrays: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """One length and one type of array, so that the kernel is compiled once."""
    arrays = [np.ascontiguousarray(x, f32) for x in arrays]
    return (*arrays, *arrays[:1] * (_MOST_FACTORS - len(arrays)))


def lagged(x: np.ndarray, hours: float, *, periodic: bool = False) -> np.ndarray:
    """The response to hourly `x` with that time constant, from rest or as if days repeated."""
    memory = f32(np.exp(-1 / hours))
    out = x * (1 - memory)
    for hour in range(1, 24):
        out[hour] += memory * out[hour - 1]
    if periodic:
        out += memory ** (HOURS + 1) * (out[23] / (1 - memory**24))
    return out


class _Selection(Factors):
    """Takes each factor when it is first used, since most never are."""

    def __init__(self, factors: Factors, which: np.ndarray) -> None:
        self._factors, self._which, self._taken = factors, which, dict[str, np.ndarray]()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._taken:
            x = self._factors[name]
            is_shared = x.shape == HOURS.shape  # by all place-days
            self._taken[name] = x if is_shared else x.take(self._which, axis=-1)
        return self._taken[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._factors)

    def __len__(self) -> int:
        return len(self._factors)


def select(factors: Factors, which: np.ndarray) -> Factors:
    """The factors of some place-days."""
    return _Selection(factors, which)
