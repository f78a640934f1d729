"""Columns of numbers as text, written and read by one description."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...cf.calendar import Days, day_number, days_at
from .record import CALENDAR

_CODES_BELOW = -97  # SWAT's rule, which also covers the -99 of DSSAT and CABO
_GAPS = frozenset(("", "?", "*", "na"))


@dataclass(frozen=True)
class Column:
    """``scale`` is the number written for one internal unit. ``width`` includes a space."""

    heading: str
    variable: str
    scale: float = 1.0
    decimals: int = 2
    width: int = 8
    unit: str = ""


def present(columns: Iterable[Column], values: Mapping[str, np.ndarray]) -> list[Column]:
    return [column for column in columns if column.variable in values]


def headings(columns: Iterable[Column]) -> str:
    return "".join(column.heading.rjust(column.width) for column in columns)


def digits(numbers: np.ndarray, width: int, fill: str = " ") -> np.ndarray:
    """Whole numbers under 10,000, as rows of characters."""
    return _whole_numbers(width, fill)[numbers]


def table(
    head: Iterable[str],
    dates: Iterable[np.ndarray],
    columns: Iterable[Column],
    values: Mapping[str, np.ndarray],
    missing: str = "-99",
    comma: bool = False,
) -> bytes:
    """The lines of ``head``, then a line for each day."""
    fields = [*dates, *(_field(column, values[column.variable], missing) for column in columns)]
    rows = np.hstack([*fields, np.full((len(fields[0]), 1), ord("\n"), np.uint8)])
    if comma:
        rows[:, np.cumsum([field.shape[1] for field in fields[:-1]])] = ord(",")
    body = rows.tobytes().replace(b" ", b"") if comma else rows.tobytes()
    return "".join(f"{line}\n" for line in head).encode("ascii") + body


def _characters(texts: Iterable[str], width: int) -> np.ndarray:
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, width)


@lru_cache
def _whole_numbers(width: int, fill: str) -> np.ndarray:
    return _characters((str(n).rjust(width, fill) for n in range(10 ** min(width, 4))), width)


@lru_cache(maxsize=32)
def _spellings(width: int, decimals: int, reach: int) -> np.ndarray:
    """Every number within ``reach`` last digits of 0. Looking up is far quicker than formatting."""
    numbers = np.arange(-reach, reach) / 10**decimals
    texts = (f"{x:.{decimals}f}" for x in numbers.tolist())
    # Decimals give way before two columns touch.
    return _characters((text[: width - 1].rstrip(".").rjust(width) for text in texts), width)


def _field(column: Column, values: np.ndarray, missing: str) -> np.ndarray:
    gaps = np.isnan(values)
    codes = np.rint(np.where(gaps, 0, values) * column.scale * 10**column.decimals).astype(int)
    reach = 2 ** int(np.abs(codes).max()).bit_length()
    field = _spellings(column.width, column.decimals, reach)[codes + reach]
    field[gaps] = _characters([missing.rjust(column.width)], column.width)
    return field


class Rows:
    """The cells of a file's days. Errors name the line, and leave the file to the caller."""

    def __init__(self, names: Sequence[str], rows: Iterable[tuple[int, Sequence[str]]]) -> None:
        """``rows`` has each line's number and its cells."""
        lines: list[int] = []
        flat: list[str] = []
        for line, cells in rows:
            if len(cells) != len(names):
                raise ValueError(
                    f"line {line} has {len(cells)} values, not {len(names)} "
                    f"({', '.join(names)}). Mend the line."
                )
            lines.append(line)
            flat += cells
        if not lines:
            raise ValueError("there are no days below the header. Check that the file is whole.")
        self.lines = np.array(lines)
        self.cells = {name.lower(): flat[i :: len(names)] for i, name in enumerate(names)}

    @classmethod
    def below(cls, header: int, lines: list[str], names: Sequence[str]) -> Rows:
        """The cells between spaces, in all that follows the first ``header`` lines."""
        split = (line.partition("!")[0].split() for line in lines[header:])
        return cls(names, ((n, cells) for n, cells in enumerate(split, header + 1) if cells))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self.cells

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise ValueError(f"there is no column {name!r}. Check the headings.")
        cells = self.cells[name.lower()]
        try:
            numbers = np.array(cells, float)
        except ValueError:
            numbers = np.array(list(map(number, cells, self.lines)))
        self.check(np.isinf(numbers), f"{name} is infinite")
        return np.where(numbers <= _CODES_BELOW, np.nan, numbers)

    def values(self, columns: Iterable[Column]) -> dict[str, np.ndarray]:
        return {c.variable: self[c.heading] / c.scale for c in columns if c.heading in self}

    def days(self, year: np.ndarray, day: np.ndarray, month: np.ndarray | None = None) -> Days:
        """The dates. Without ``month``, ``day`` counts through the year."""
        parts = np.stack([year, np.ones_like(day) if month is None else month, day])
        whole = (parts == np.rint(parts)) & (parts >= 1) & (parts <= 9999)
        self.check(~whole.all(axis=0), "that is no date")
        days = days_at(day_number(parts[0], parts[1], parts[2], CALENDAR), CALENDAR)
        self.check(days.year != year if month is None else days.month != month, "no such day")
        return days

    def check(self, wrong: np.ndarray, what: str) -> None:
        if wrong.any():
            raise ValueError(f"line {self.lines[wrong.argmax()]}: {what}. Mend the line.")


def number(text: str, line: int) -> float:
    """One cell, or NaN if it marks a gap."""
    try:
        return np.nan if text.strip().lower() in _GAPS else float(text)
    except ValueError:
        raise ValueError(f"line {line}: {text[:40]!r} is not a number. Mend the line.") from None


def numbers(lines: list[str], index: int, count: int) -> list[float]:
    """The first few numbers of a header line."""
    cells = "".join(lines[index : index + 1]).replace(",", " ").split()[:count]
    if len(cells) < count:
        raise ValueError(f"line {index + 1} has under {count} numbers. Mend the header.")
    return [number(cell, index + 1) for cell in cells]
