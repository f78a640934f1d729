"""Bringing a table to one row of headings above one row for each day."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from .cells import Table, split_line
from .dates import YEAR, looks_like_date, month_number, whole_month
from .header import headings, is_unit
from .options import Options
from .series import VARIABLES
from .spelling import WHEN, is_remark, parse_heading, parse_unit

_SUMMARY = re.compile(
    r"(?i)(grand )?(total|sum|mean|average|avg|min|max|count|mittel|moyenne|media)"
)


_DAY_COLUMN = re.compile(r"(\D*?)[ _.]?(\d\d?)(\D*)")


def join_rows_above(table: Table, options: Options) -> Table:
    """Join a row of variables and a row of stations, as pandas and spreadsheets write them."""
    header = table.header
    keys = [i for i, heading in enumerate(headings(header, options)) if heading.role in WHEN]
    columns = [i for i in range(1, len(header)) if i not in keys]
    above = [split_line(line, table.delimiter) for line in table.preamble[-2:]]
    levels = [*above, header] if any(header[i] for i in columns) else above
    if len(levels) < 2 or not columns or any(len(row) != len(header) for row in levels[-2:]):
        return table
    # A merged cell is written once, in the first of its columns.
    upper: list[str] = []
    for index in columns:
        upper.append(levels[-2][index] or (upper[-1] if upper else ""))
    lower = [levels[-1][i] for i in columns]
    for variables, stations in ((upper, lower), (lower, upper)):
        roles = [parse_heading(cell).role for cell in variables if not (cell and is_remark(cell))]
        one_each = len({*zip(variables, stations, strict=True)}) == len(columns) > len({*variables})
        if one_each and {*roles} <= {*VARIABLES} and roles and all(stations):
            joined = {i: f"{s}_{v}" for i, s, v in zip(columns, stations, variables, strict=True)}
            return replace(table, header=[joined.get(i, cell) for i, cell in enumerate(header)])
    return table


def join_rows_below(table: Table, options: Options) -> Table:
    """Fold rows of units or of variables under the header into it."""
    header, found = list(table.header), headings(table.header, options)
    count = 0
    while count < min(3, len(table.lines) - 1) and _is_caption(table.row(count)):
        # Between blanks, the empty cells under the dates leave no trace.
        lacking = len(header) - table.widths[count] if table.delimiter == " " else 0
        shift = lacking if all(h.role in (*WHEN, "station") for h in found[:lacking]) else 0
        for index, cell in enumerate(table.row(count)[: len(header) - shift], shift):
            role, rest, text = found[index].role, found[index].rest, cell.strip("()[]- ")
            if role == "date" and parse_heading(f"date {text}").rest:
                header[index] = f"date ({text})"
            elif text and role in (None, *VARIABLES, "value", "elevation"):
                repeats = role and rest and parse_unit(rest, role) == parse_unit(text, role)
                header[index] += "" if repeats else f" ({text})"
        count += 1
    if not count:
        return table
    return replace(table.take(np.arange(count, len(table.lines))), header=header)


def _is_caption(cells: list[str]) -> bool:
    numeric = re.compile(r"[-+]?\d+([.,]\d*)?$|.*\d{4}")
    data = [cell for cell in cells if numeric.match(cell) or looks_like_date(cell)]
    return {*data} <= ({"1"} if any(map(is_unit, cells)) else set())  # "1" is a unit too


def without_footer(table: Table, roles: dict[str, int], notes: list[str]) -> Table:
    """Drop closing rows, such as totals or a credit, that have words in place of a date."""
    column, end = roles.get("year", roles.get("date", 0)), len(table.lines)
    while end > max(1, len(table.lines) - 30):
        cells = table.row(end - 1)
        lead = next(filter(None, cells), "")
        summary = _SUMMARY.match(lead) and not re.search(r"\d", cells[column])
        remark = (
            re.match(r"\W*([^\W\d_]{3}|$)", lead)
            and not any(cells[2:])
            and not re.match(r"-?\d", cells[1])
        )
        prose = (
            table.widths[end - 1] < len(cells) and " " in lead and not cells[column][:1].isdigit()
        )
        if (
            looks_like_date(cells[column])
            or lead == table.row(end - 2)[0]
            or not (summary or remark or prose)
        ):
            break
        end -= 1
    if table.codes[end:, 1:].any():
        notes.append(f"undated rows from line {table.lines[end]} on were left out")
    return table.take(np.arange(end)) if end < len(table.lines) else table


def stack_days(table: Table, roles: dict[str, int], notes: list[str]) -> Table:
    """Turn a column for each date, or for each day, month or year of the dates, into rows."""
    role, labels, runs = "day", [str(day) for day in range(1, 32)], _runs_of_days(table.header)
    if {"day", "doy"} & {*roles} or {"date", "month"} <= {*roles}:
        runs = {}
    elif runs and "month" not in roles:
        dated = _with_months(without_footer(table, roles, []), roles.get("date"))
        table, runs = dated or table, runs if dated else {}
    if not runs:
        role, across = _dates_across(table.header, roles)
        if not across:
            return table
        labels, runs = [*across.values()], {"value": [*across]}
    table = table if role == "date" else without_footer(table, roles, notes)
    table.check_widths()
    stacked = {index for columns in runs.values() for index in columns}
    # What else stands beside the days of a month, such as "Max", sums them up.
    others = [
        i
        for i, text in enumerate(table.header)
        if i not in stacked
        and not (role != "date" and parse_heading(text).role in (*VARIABLES, "date"))
    ]
    kept = np.repeat(table.codes[:, others], len(labels), axis=0)
    # With dates across the top, an unnamed first column can only hold the stations.
    names = [table.header[i] or "station" * (i == 0 and "station" not in roles) for i in others]
    return replace(
        table,
        header=[*names, *runs],
        codes=np.column_stack([kept, *(table.codes[:, run].ravel() for run in runs.values())]),
        lines=np.repeat(table.lines, len(labels)),
        widths=np.full(len(kept), len(others) + len(runs)),
    ).with_column(role, np.tile(np.arange(len(labels)), len(table.lines)), labels)


def _dates_across(header: list[str], roles: dict[str, int]) -> tuple[str, dict[int, str]]:
    """The part of the date that no column gives, and the headings that give it."""
    if "date" in roles or {"year", "doy"} <= {*roles} or {"year", "month", "day"} <= {*roles}:
        return "", {}
    if {"year", "day"} <= {*roles}:
        role, least, found = "month", 6, [not c.isdecimal() and month_number(c) > 0 for c in header]
    elif {"day", "doy"} & {*roles}:
        role, least, found = "year", 1, [bool(YEAR.fullmatch(cell)) for cell in header]
    else:
        role, least, found = "date", 3, list(map(looks_like_date, header))
    return role, {i: cell for i, cell in enumerate(header) if found[i]} if sum(
        found
    ) >= least else {}


def _runs_of_days(header: list[str]) -> dict[str, list[int]]:
    """Columns numbered 1 to 31, under one heading for each run: values, and perhaps their flags."""
    numbered: dict[str, dict[int, int]] = {}
    for index, cell in enumerate(header if len(header) < 400 else ()):
        if match := _DAY_COLUMN.fullmatch(cell):
            numbered.setdefault(f"{match[1]} {match[3]}".strip(), {})[int(match[2])] = index
    runs: dict[str, list[int]] = {}
    for name, days in numbered.items():
        if [*days] == list(range(1, 32)):
            plain_values = not runs and parse_heading(name).role not in VARIABLES
            runs["value" if plain_values else name] = [*days.values()]
    return runs


def _with_months(table: Table, column: int | None) -> Table | None:
    """The table with a year and a month, if the dates in this column stand for whole months."""
    inverse, texts = table.column(column or 0)
    months = [month for text in texts if (month := whole_month(text))]
    if len(months) < len(texts):
        return None
    for heading, part in zip(("year", "month"), zip(*months, strict=True), strict=True):
        table = table.with_column(heading, inverse, list(map(str, part)))
    return table
