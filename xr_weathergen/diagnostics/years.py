"""Daily series folded into years of equal length, in any calendar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cf.calendar import MONTH_LENGTHS, Days


@dataclass(frozen=True)
class Years:
    """Where each day of a time axis lies in a (year, day) table. 29 February has no place."""

    year: np.ndarray  # (day of the axis,) the calendar year in which its year begins
    column: np.ndarray  # (day of the axis,) negative for 29 February
    month: np.ndarray  # (column,)

    @classmethod
    def of(cls, days: Days, first_month: int = 1) -> Years:
        order = (np.arange(12) + first_month - 1) % 12
        lengths = (np.full(12, 30) if days.calendar == "360_day" else MONTH_LENGTHS)[order]
        rank = (days.month - first_month) % 12
        column = (np.cumsum(lengths) - lengths)[rank] + days.day - 1
        column[days.day > lengths[rank]] = -1
        return cls(days.year - (days.month < first_month), column, np.repeat(order + 1, lengths))

    def part(self, which: np.ndarray) -> Years:
        return Years(self.year[which], self.column[which], self.month)

    def fold(self, values: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(day of the axis, station) values as float32 (year, day, station) for sorted years."""
        kept = np.isin(self.year, years) & (self.column >= 0)
        table = np.full((len(years), len(self.month), values.shape[1]), np.nan, np.float32)
        table[np.searchsorted(years, self.year[kept]), self.column[kept]] = values[kept]
        return table

    def covers(self, years: np.ndarray) -> np.ndarray:
        """Which (year, day) the time axis holds."""
        return np.isfinite(self.fold(np.zeros((len(self.year), 1)), years)[..., 0])


def observed_months(days: Days, reports: np.ndarray) -> np.ndarray:
    """The months of the year that a record is about, given its count of values on each day."""
    total = np.bincount(days.month, reports)
    return np.flatnonzero(total > 0.25 * total.max())


def first_month(days: Days, reports: np.ndarray) -> int:
    """January, or for a record of part of the year the month in which its season opens.

    A winter then lies within one year. ``reports`` counts the values on each day.
    """
    active = observed_months(days, reports)
    if len(active) in (0, 12):
        return 1
    pause = (active - np.roll(active, 1) - 1) % 12
    return int(active[pause.argmax()])


def same_days(month: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each column of a year, the column in the same part of that month in another calendar."""
    columns = np.empty(len(month), int)
    for number in range(1, 13):
        here, there = np.flatnonzero(month == number), np.flatnonzero(other == number)
        columns[here] = there[(2 * np.arange(len(here)) + 1) * len(there) // (2 * len(here))]
    return columns
