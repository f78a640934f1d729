"""Where stations are: station lists, coordinate columns and lines of a preamble."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import ghcn
from .cells import Table
from .options import Options
from .series import Place, listed
from .spelling import Heading, Unit, key, parse_unit
from .values import convert, is_missing, parse_number

PLACE_ROLES = ("lat", "lon", "elevation", "name")

_SINCE = re.compile(
    r"(date|datum|data|valid)?(from|start|begin|since|von|debut|inicio)(date|datum)?"
)
_SOUTH_OR_WEST = re.compile(r"(?<![a-z])([sw]|south|west|su[dlr]|oeste|ouest)\b(?!\W*(is )?neg)")
_PART = r"(\d+(?:[.,]\d*)?)"
_MARK = r"[^\w.,+-]"
_ANGLE = re.compile(
    rf"([nsew]?) ?([-+]?){_PART}(?:{_MARK}+{_PART})?(?:{_MARK}+{_PART})?{_MARK}*([nsew]?)"
)


@dataclass(frozen=True)
class StationList:
    """Rows are parsed only when asked for, so a flaw in an unused one stops nothing."""

    file: str
    rows: dict[str, list[int]]
    parse: Callable[[int], Place]
    lines: Callable[[int], int]
    names: dict[str, str]

    def place(self, station: str) -> Place:
        first, *others = self.rows[station]
        place = self.parse(first)
        for row in others:
            if moved(place, self.parse(row)):
                raise ValueError(
                    f"{self.file}, lines {self.lines(first)} and {self.lines(row)}: station "
                    f"{station} is listed at two places. Keep one."
                )
        return place

    def find(self, station: str, within: bool = False) -> str | None:
        """The id that a label means, letter case and leading zeros aside, or by name.

        With ``within`` the id may be only a part of the label, as in a file's name.
        """
        if station in self.rows:
            return station
        matches = self._loose.get(_loose(station), set())
        words = re.findall(r"[^\W\d_]+|\d+", station)[:20] if within else []
        for count in range(len(words) - 1, 0, -1):
            parts = ("".join(words[i : i + count]) for i in range(len(words) - count + 1))
            matches = matches or {
                id_ for part in parts for id_ in self._loose.get(_loose(part), ())
            }
        return next(iter(matches)) if len(matches) == 1 else None

    @cached_property
    def _loose(self) -> dict[str, set[str]]:
        by_id, by_name = defaultdict(set), defaultdict(set)
        for station in self.rows:
            by_id[_loose(station)].add(station)
        for station, name in self.names.items():
            by_name[_loose(name)].add(station)
        return {word: ids for word, ids in (by_name | by_id).items() if word}


def _loose(station: str) -> str:
    return re.sub(r"^0+(?=\d)", "", key(station.removeprefix("GHCND:").removesuffix(".0")))


def moved(one: Place, other: Place) -> bool:
    """Whether two positions differ by more than about a kilometre."""
    return any(
        abs((one[axis] - other[axis] + 180) % 360 - 180) > 0.01
        for axis in ("lat", "lon")
        if axis in one and axis in other
    )


def ghcn_list(text: str, file: str) -> StationList:
    lines = text.split("\n")
    rows = defaultdict(list)
    for row, line in enumerate(lines):
        rows[line[:11]].append(row)

    def parse(row: int) -> Place:
        cells = {role: (cell.strip(), "") for role, cell in ghcn.station_cells(lines[row]).items()}
        return parse_place(cells, Options(), f"{file}, line {row + 1}")

    return StationList(file, dict(rows), parse, lambda row: row + 1, {})


def table_list(
    table: Table, found: list[Heading], roles: dict[str, int], options: Options
) -> StationList:
    unclaimed = [i for i, heading in enumerate(found) if heading.role is None]
    column = roles.get("station", roles.get("name", unclaimed[0] if unclaimed else None))
    if "station" not in roles and not table.header[0] and table.row(0)[0] not in ("0", "1"):
        column = 0  # an index written by pandas or R, unless it only counts the rows
    if column is None:
        raise table.error(
            None,
            f"none of {listed(table.header)} holds station ids. Add a column 'station', or name "
            "one with columns={'station': ...}.",
        )
    ids = table.words[table.codes[:, column]].tolist()
    rows = defaultdict(list)
    for row, station in enumerate(ids):
        rows[station].append(row)
    for since in [i for i, text in enumerate(table.header) if _SINCE.fullmatch(key(text))][:1]:
        # A history lists a station again after each move. The latest place counts.
        years = [re.findall(r"\d{4}", text)[:1] for text in table.words[table.codes[:, since]]]
        for own in rows.values():
            if len({table.codes[row, since] for row in own}) > 1:
                own[:] = sorted(own, key=years.__getitem__)[-1:]
    names = table.words[table.codes[:, roles["name"]]] if "name" in roles else ids

    def parse(row: int) -> Place:
        # Where blanks part the cells, a name of several words spoils only what follows it.
        numbers = [roles[role] for role in ("lat", "lon", "elevation") if role in roles]
        spills = table.delimiter == " " and roles.get("name", -1) > max(column, *numbers)
        if spills and table.widths[row] != len(table.header):
            return place_in_row(
                table, row, found, {r: i for r, i in roles.items() if r != "name"}, options
            )
        table.take(np.array([row])).check_widths()
        return place_in_row(table, row, found, roles, options)

    by_name = dict(zip(ids, names, strict=True))
    return StationList(table.file, dict(rows), parse, lambda row: table.lines[row], by_name)


def place_in_row(
    table: Table, row: int, found: list[Heading], roles: dict[str, int], options: Options
) -> Place:
    texts = table.row(row)
    cells = {role: (texts[i], found[i].rest) for role, i in roles.items() if role in PLACE_ROLES}
    return parse_place(cells, options, f"{table.file}, line {table.lines[row]}")


def parse_place(cells: dict[str, tuple[str, str]], options: Options, where: str) -> Place:
    """Cells are given by role, each with the rest of its heading, such as "(ft)"."""
    place: Place = {}
    angles = "".join(cells[role][0] for role in ("lat", "lon") if role in cells)
    marks = [mark for mark in ".," if mark in angles]  # an angle has no thousands
    mark = options.decimal or (marks[0] if len(marks) == 1 else None)
    for role, (text, rest) in cells.items():
        if not text or (role != "name" and is_missing(text, options)):
            continue
        try:
            if role == "name":
                place[role] = text
            elif role == "elevation":
                place[role] = _elevation(text, rest, mark, options)
            else:
                place[role] = _angle(text, rest, role)
        except ValueError as problem:
            raise ValueError(f"{where}: the {role} {text[:40]!r} {problem}") from None
    return {role: value for role, value in place.items() if role == "name" or np.isfinite(value)}


def _elevation(text: str, rest: str, mark: str | None, options: Options) -> float:
    if suffixed := re.fullmatch(r"(.*\d)[ ,]?([^\W\d]\D*)", text):
        text, rest = suffixed.groups()
    unit = options.units.get("elevation") or (parse_unit(rest, "elevation") if rest else Unit())
    if unit is None:
        raise ValueError(f"has the unknown unit {rest!r}. Give units={{'elevation': 'm'}} or 'ft'.")
    unit = replace(unit, scale=options.scale.get("elevation", unit.scale))
    return float(convert(np.array(parse_number(text, mark)), unit, "elevation"))


def _angle(text: str, rest: str, role: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds, signed or with a point of the compass."""
    text = unicodedata.normalize("NFKC", text.replace("\u00ba", " ")).lower().replace("\u2212", "-")
    if re.fullmatch(r"-9{3,}([.,][09]*)?", text):
        return np.nan
    if re.fullmatch(r"[-+]?(\d*\.\d+|\d+\.?\d*e[-+]?\d+)", text):
        text = f"{float(text):.17f}"
    if match := _ANGLE.fullmatch(text):
        degrees, minutes, seconds = (float((match[i] or "0").replace(",", ".")) for i in (3, 4, 5))
        size, side = degrees + minutes / 60 + seconds / 3600, match[1] or match[6]
        sides, limit = ("ns", 90) if role == "lat" else ("ew", 360)
        reversed_axis = _SOUTH_OR_WEST.search(rest)
        if size <= limit and max(minutes, seconds) <= 60 and side in sides:
            negative = match[2] == "-" or (side == sides[1] if side else reversed_axis)
            return -size if negative else size
    raise ValueError(
        "is not in degrees, within 90 for lat and 360 for lon. Write it like -46.07 or "
        "46:04:12, and check that lat and lon are not swapped."
    )
