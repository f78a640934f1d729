"""Bringing a table to one row of headings above one row for each day."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from .cells import Table, split_line
from .dates import looks_like_date
from .header import headings
from .options import Options
from .series import VARIABLES
from .spelling import WHEN, parse_heading, parse_unit

_SUMMARY = re.compile(
    r"(?i)(grand )?(total|sum|mean|average|avg|min|max|count|mittel|moyenne|media)"
)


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
        roles = [parse_heading(cell).role for cell in variables]
        one_each = len({*zip(variables, stations, strict=True)}) == len(columns) > len({*variables})
        if one_each and all(roles) and {*roles} <= {*VARIABLES} and all(stations):
            joined = {i: f"{s}_{v}" for i, s, v in zip(columns, stations, variables, strict=True)}
            return replace(table, header=[joined.get(i, cell) for i, cell in enumerate(header)])
    return table


def join_rows_below(table: Table, options: Options) -> Table:
    """Fold rows of units or of variables under the header into it."""
    header, found = list(table.header), headings(table.header, options)
    count = 0
    while count < min(3, len(table.lines) - 1) and _is_caption(table.row(count)):
        for index, cell in enumerate(table.row(count)):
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
    has_units = any(parse_unit(cell, name) for cell in cells for name in ("tas", "pr"))
    numeric = re.compile(r"[-+]?\d+([.,]\d*)?$|.*\d{4}")
    data = [cell for cell in cells if numeric.match(cell) or looks_like_date(cell)]
    return {*data} <= ({"1"} if has_units else set())  # "1" is a unit too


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
        if (
            looks_like_date(cells[column])
            or lead == table.row(end - 2)[0]
            or not (summary or remark)
        ):
            break
        end -= 1
    if table.codes[end:, 1:].any():
        notes.append(f"undated rows from line {table.lines[end]} on were left out")
    return table.take(np.arange(end)) if end < len(table.lines) else table


def stack_days(table: Table, roles: dict[str, int], notes: list[str]) -> Table:
    """Turn a column for each date, or for each day of the month, into rows."""
    header = table.header
    if "date" in roles or "day" in roles or "doy" in roles:
        return table
    numbered = [re.fullmatch(r"(?i)(?:d|day|value|v)?[ _]?(\d\d?)", cell) for cell in header]
    days = {i: match[1] for i, match in enumerate(numbered) if match}
    role = "day"
    if "month" not in roles or [int(day) for day in days.values()] != list(range(1, 32)):
        days, role = {i: cell for i, cell in enumerate(header) if looks_like_date(cell)}, "date"
    if len(days) < 3:
        return table
    table = without_footer(table, roles, notes) if role == "day" else table
    table.check_widths()
    others = [i for i in range(len(header)) if i not in days]
    labels = np.tile(len(table.words) + np.arange(len(days), dtype=np.int32), len(table.lines))
    kept = np.repeat(table.codes[:, others], len(days), axis=0)
    # With dates across the top, an unnamed first column can only hold the stations.
    names = [header[i] or ("station" if i == 0 and "station" not in roles else "") for i in others]
    return replace(
        table,
        header=[*names, role, "value"],
        words=np.concatenate([table.words, np.array([*days.values()], object)]),
        codes=np.column_stack([kept, labels, table.codes[:, [*days]].ravel()]),
        lines=np.repeat(table.lines, len(days)),
        widths=np.full(len(labels), len(others) + 2),
    )
