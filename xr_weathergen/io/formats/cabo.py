"""Wageningen's CABO files, such as NL1.987, as PCSE's CABOWeatherDataProvider reads them."""

import re

import numpy as np

from .columns import Rows, numbers
from .pcse import COLUMNS, with_sunshine
from .record import Reader, Record

_STATUS = "-999"  # begins a line that says where the next day's values came from


def read(lines: list[str], file: str) -> tuple[Record, np.ndarray]:
    named = re.search(r"^\*\s*station(?: name)?\s*:(.*)", "\n".join(lines[:50]), re.I | re.M)
    lines = ["" if line.lstrip().startswith(("*", _STATUS)) else line for line in lines]
    at = next(n for n, line in enumerate(lines) if line.strip())
    lon, lat, elevation, a, b = numbers(lines, at, 5)
    rows = Rows.below(at + 1, lines, ["station", "year", "day", *(c.heading for c in COLUMNS)])
    days = rows.days(rows["year"], rows["day"])
    record = Record(file.rpartition(".")[0], lat, lon, elevation, days, rows.values(COLUMNS))
    record.name = named[1].strip() if named else ""
    if a > 0 and b > 0:
        with_sunshine(record, rows["IRRAD"], a, b)
    # Status lines also come with the station's number. The later line holds, as in PCSE.
    last = np.append(np.diff(days.number) != 0, True)
    return record[last], rows.lines[last]


READER = Reader(r"\d{3}", r"\A( *(\*.*)?\n)*[ \t]*(\S+[ \t]+){4}\S+\s*^\s*-?\d+\s+\d{4}\s", read)
