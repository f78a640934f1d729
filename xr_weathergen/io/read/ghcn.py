"""The fixed-width files of GHCN-Daily, as laid out in NOAA's readme.txt."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from .dates import NO_DATE, day_numbers
from .series import CORE, Reading, Series, groups

CREDIT = "NOAA NCEI, Global Historical Climatology Network daily (GHCN-Daily)"
STATION_ID = re.compile(r"[A-Z]{2}[A-Z0-9][A-Za-z0-9_-]{8}")
ELEMENTS = {
    "tasmin": "TMIN",
    "tasmax": "TMAX",
    "tas": "TAVG",
    "pr": "PRCP",
    "hurs": "RHAV",
    "sfcWind": "AWND",
}

_RECORD = re.compile(r"[\w-]{11}\d{6}[A-Z][A-Z0-9*]{3}(?=[ \d-]{4}\d|$)", re.A)
_LISTED = re.compile(r"\S{11} [ \d-]{2}\d\.\d{4} [ \d-]{3}\d\.\d{4} [ \d-]{4}\.\d( |$)")
_WIDTH = 269


def is_dly(first_line: str) -> bool:
    return bool(_RECORD.match(first_line))


def is_station_list(first_line: str) -> bool:
    return bool(_LISTED.match(first_line))


def station_cells(line: str) -> dict[str, str]:
    """A line of ghcnd-stations.txt."""
    return {"lat": line[12:20], "lon": line[21:30], "elevation": line[31:37], "name": line[41:71]}


def read_dly(text: str, file: str, variables: Collection[str] | None = None) -> Reading:
    """Read lines of one month each: id, year, month, element, then 31 values with three flags.

    A value with any quality flag is dropped. A trace and a "missing, presumed zero" stay zero.
    """
    wanted = {ELEMENTS[name]: name for name in variables or CORE if name in ELEMENTS}
    records, numbers = [], []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.rstrip()  # editors strip the last three flags when they are blank
        if not line:
            continue
        if not (_WIDTH - 3 <= len(line) <= _WIDTH and _RECORD.match(line) and line.isascii()):
            raise ValueError(
                f"{file}, line {number}: {line[:30]!r} with {len(line)} characters is no "
                f"GHCN-Daily record, which has {_WIDTH}. Fetch the file again."
            )
        if line[17:21] in wanted:
            records.append(line.ljust(_WIDTH))
            numbers.append(number)
    reading = Reading(credit=CREDIT)
    if not records:
        return reading

    chars = np.frombuffer("".join(records).encode(), np.uint8).reshape(-1, _WIDTH)
    cells = chars[:, 21:].reshape(-1, 31, 8)
    values, malformed = _integers(cells[..., :5])
    year, month = _integers(chars[:, 11:15])[0], _integers(chars[:, 15:17])[0]
    days = day_numbers(year[:, None], month[:, None], np.arange(1, 32))
    for wrong, what in (
        (malformed.any(axis=1), "a value that is not a whole number"),
        (days[:, 0] == NO_DATE, "a month that does not exist"),
        (((days == NO_DATE) & (values != -9999)).any(axis=1), "a value past the month's end"),
    ):
        if wrong.any():
            raise ValueError(f"{file}, line {numbers[wrong.argmax()]}: {what}. Fetch it again.")

    good = (values != -9999) & (cells[..., 6] == ord(" "))
    lines = np.broadcast_to(np.array(numbers, np.int32)[:, None], days.shape)
    keys = [record[:11] + record[17:21] for record in records]
    for rows in groups(np.unique(keys, return_inverse=True)[1]):
        station, name = keys[rows[0]][:11], wanted[keys[rows[0]][11:]]
        if (kept := good[rows]).any():
            scaled = (values[rows][kept] / (1 if name == "hurs" else 10)).astype(np.float32)
            reading.series.append(
                Series(station, name, days[rows][kept], scaled, file, lines[rows][kept])
            )
    return reading


def _integers(chars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Right-aligned integers from their characters, and which of them are malformed."""
    value = np.zeros(chars.shape[:-1], np.int32)
    begun, negative, malformed = (np.zeros(value.shape, bool) for _ in range(3))
    for char in np.moveaxis(chars, -1, 0):
        digit, minus, blank = (char >= 48) & (char <= 57), char == 45, char == 32
        malformed |= ~digit & (begun | ~(minus | blank))
        begun |= ~blank
        negative |= minus
        value = 10 * value + np.where(digit, char - 48, 0)
    return np.where(negative, -value, value), malformed | ~digit
