"""Which column of a table holds which variable of which station."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from .cells import Table, headings, split_line
from .dates import looks_like_date
from .options import Options
from .series import VARIABLES, groups, listed
from .spelling import Heading, key, parse_heading, parse_unit, variable_in
from .text import Source

_NOT_A_STATION = re.compile(
    r"(?<![a-z])(flags?|qc|qual(ity)?|attributes|source|time|hour|soil|grass|ground|anom(aly)?"
    r"|normal|duration|notes?|comments?|remarks?|weekday|unnamed|index)(?![a-z])|^q$|^$",
    re.I,
)
_WHEN = ("date", "year", "month", "day", "doy", "hour")


@dataclass(frozen=True)
class Block:
    """Cells of one variable. ``station`` is None where the rows or the file say it."""

    variable: str
    column: int
    unit: str = ""
    station: str | None = None
    rows: np.ndarray | None = None


def pick_roles(table: Table, found: list[Heading]) -> dict[str, int]:
    """The column with the surest name for each role."""
    roles: dict[str, int] = {}
    for index in sorted(range(len(found)), key=lambda i: found[i].rank):
        if role := found[index].role:
            roles.setdefault(role, index)
    if "date" not in roles and "year" not in roles:
        dated = [i for i, cell in enumerate(table.row(0)) if looks_like_date(cell)]
        if dated and not {"lat", "lon"} <= {*roles} - (
            {"lat"} if {*roles} & {*VARIABLES} else set()
        ):
            roles["date"] = dated[0]
    return roles


def join_header_rows(table: Table, options: Options) -> Table:
    """Fold rows of units below the header, and of variables or stations above it, into it."""
    header, rows = table.header, 0
    found = headings(header, options)
    if all(heading.role in _WHEN for heading in found):  # as pandas writes two levels of columns
        return table
    while (
        rows < min(3, len(table.lines) - 1)
        and not any(
            re.fullmatch(r"[-+]?\d+([.,]\d*)?", cell) and cell != "1" or looks_like_date(cell)
            for cell in table.row(rows)
        )
        and not any(
            re.search(r"\d{4}", cell)
            for cell, h in zip(table.row(rows), found, strict=True)
            if h.role in _WHEN
        )
    ):
        header = [
            f"{name} ({cell.strip('()[]')})"
            if cell.strip("-")
            and heading.role not in (*_WHEN[1:], "station", "name", "lat", "lon")
            and (
                heading.role != "date"
                or re.search("(?i)dd", cell)
                and parse_heading(f"date {cell}").role
            )
            else name
            for name, cell, heading in zip(header, table.row(rows), found, strict=True)
        ]
        rows += 1
    return replace(table.take(np.arange(rows, len(table.lines))), header=header) if rows else table


def find_blocks(
    table: Table, found: list[Heading], roles: dict[str, int], source: Source, options: Options
) -> list[Block]:
    """Try a column for each variable, for each variable and station, then for each station."""
    taken = {index for role, index in roles.items() if role in (*_WHEN, "variable", "units")}
    free = [i for i in range(len(found)) if i not in taken and found[i].role not in _WHEN]
    by_row = "station" in roles or "name" in roles
    if not by_row and (blocks := _by_variable_and_station(table, found, free)):
        return blocks
    if "variable" not in roles and (blocks := _by_variable(table, found, roles)):
        return blocks

    if "value" in roles:
        columns = [Block("", roles["value"], found[roles["value"]].rest)]
    else:
        labels = {i: _split_unit(table.header[i]) for i in free}
        columns = [
            Block("", i, unit, label)
            for i, (label, unit) in labels.items()
            if not by_row and not _NOT_A_STATION.search(label)
        ]
    if columns and "variable" in roles:
        return _by_rows(table, roles, columns, options)
    variable, unit = _whole_file_variable(table, source, options)
    if not columns or variable is None:
        raise table.error(
            None,
            f"no weather variable is recognised among {listed(map(repr, table.header), 12)}. Name "
            "the columns with columns={'tasmax': ...}, or, if all values are of one variable, "
            "give it as in variables='pr'.",
        )
    return [replace(block, variable=variable, unit=block.unit or unit) for block in columns]


def station_of_file(source: Source) -> str:
    """The file's name less any variable in it, or else its folder's name."""
    if found := variable_in(source.stem):
        _, before, after = found
        after = "" if parse_unit(after, found[0]) else after
        return _label(before, after) or source.path.absolute().parent.name
    return source.stem


def _label(before: str, after: str) -> str:
    return "_".join(
        part for part in (before.strip(" _.:-/()[]"), after.strip(" _.:-/()[]")) if part
    )


def _split_unit(heading: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*?) *[(\[]([^()\[\]]*)[)\]]", heading[:200])
    if match and any(parse_unit(match[2], name) for name in VARIABLES):
        return match[1], match[2]
    return heading, ""


def _by_variable(table: Table, found: list[Heading], roles: dict[str, int]) -> list[Block]:
    blocks = []
    for name in VARIABLES:
        if name not in roles:
            continue
        index = roles[name]
        if (
            len(key(table.header[index])) == 1
            and found[index].rank >= 0
            and not _sure(found, roles)
        ):
            continue  # "P" and "T" may be stations
        twins = [i for i, h in enumerate(found) if (h.role, h.rank) == (name, found[index].rank)]
        if any((table.codes[:, i] != table.codes[:, index]).any() for i in twins):
            raise table.error(
                None,
                f"{listed(repr(table.header[i]) for i in twins)} could each be {name}. Choose one "
                f"with columns={{{name!r}: {table.header[index]!r}}}.",
            )
        blocks.append(Block(name, index, found[index].rest))
    return blocks


def _sure(found: list[Heading], roles: dict[str, int]) -> bool:
    """Whether the table is plainly one of variables."""
    return bool({"station", "tasmin", "tasmax"} & {*roles}) or all(h.role for h in found)


def _by_variable_and_station(table: Table, found: list[Heading], free: list[int]) -> list[Block]:
    blocks = []
    for index in free:
        heading, unit = _split_unit(table.header[index])
        if found[index].role in VARIABLES and (found[index].rank < 0 or not found[index].rest):
            return []
        if parts := variable_in(heading):
            variable, before, after = parts
            if suffix := re.fullmatch(r"(.*[^\W_].*)[_ ](deg[cf]|mm|inches)", after, re.I):
                after, unit = suffix.groups()
            label = _label(before, after) or (unit if len(unit) == 1 else "")
            if not _NOT_A_STATION.search(label):
                blocks.append(Block(variable, index, "" if unit == label else unit, label))
    # In "tmin_C", C is a unit, unless "tmin_A" stands beside it.
    if all(
        found[block.column].role and parse_unit(block.station or "", block.variable)
        for block in blocks
    ):
        return []
    several = len({block.variable for block in blocks}) < len(blocks)
    return blocks if several or not any(h.role in VARIABLES for h in found) else []


def _by_rows(
    table: Table, roles: dict[str, int], columns: list[Block], options: Options
) -> list[Block]:
    """Tables in which a column says what each row's values are."""
    inverse, names = table.column(roles["variable"])
    found = headings(names, options)
    units, unit_names = table.column(roles["units"]) if "units" in roles else (0 * inverse, [""])
    blocks = []
    for rows in groups(inverse.astype(np.int64) * len(unit_names) + units):
        heading = found[inverse[rows[0]]]
        best = (
            min(other.rank for other in found if other.role == heading.role) if heading.role else 0
        )
        if heading.role in VARIABLES and heading.rank == best:
            unit = unit_names[units[rows[0]]] or heading.rest
            blocks += [
                replace(block, variable=heading.role, unit=unit or block.unit, rows=rows)
                for block in columns
            ]
    if not blocks:
        raise table.error(
            0,
            f"no weather variable is recognised among {listed(map(repr, names))}. Say which is "
            "which with columns={'tasmax': ...}.",
        )
    return blocks


def _whole_file_variable(table: Table, source: Source, options: Options) -> tuple[str | None, str]:
    """The variable, and any unit, that the file's name, title or folder gives."""
    titles = {
        found[0]: found
        for line in table.preamble[:20]
        if (found := variable_in(" ".join(split_line(line, table.delimiter))))
    }
    stated = (
        variable_in(source.stem)
        or (titles.popitem()[1] if len(titles) == 1 else None)
        or (None if options.variables else variable_in(source.path.absolute().parent.name))
    )
    if stated:
        return stated[0], stated[2] if parse_unit(stated[2], stated[0]) else ""
    return (options.variables[0] if len(options.variables) == 1 else None), ""
