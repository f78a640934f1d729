"""Reading a delimited table of daily records, or of stations."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from . import agencies
from .agencies import Agency
from .cells import Table
from .dates import NO_DATE, check_daily, read_dates
from .header import headings, read_cells
from .layouts import Block, find_blocks, near_misses, pick_roles, station_of_file
from .options import Options
from .places import PLACE_ROLES, StationList, moved, place_in_preamble, place_in_row, table_list
from .reshape import join_rows_above, join_rows_below, stack_days, without_footer
from .series import CORE, VARIABLES, Reading, Series, groups, listed
from .spelling import WHEN, Heading, Unit, parse_unit, unit_in_legend, unit_in_prose
from .text import Source
from .values import Numbers, convert, judge_units

_STATED_GAP = re.compile(
    r"(?:missing|no.?data)[^\n\d]{0,100}?(-\d+(?:\.\d+)?|9{3,}(?:\.9+)?)", re.I
)


def read_table(text: str, source: Source, options: Options) -> Reading | StationList:
    headed, added = agencies.with_header(text)
    table = read_cells(headed, str(source), options)
    if added:
        table = replace(table, lines=table.lines - 1)
    found = headings(table.header, options)
    roles = pick_roles(table, found)
    notes: list[str] = []
    stacked = stack_days(table, roles, notes)
    dated = stacked is not table or {"date", "day", "doy", "month"} & {*roles}
    if {"lat", "lon"} <= {*roles} and not dated:
        table = join_rows_below(table, options)
        return table_list(table, headings(table.header, options), roles, options)
    table = join_rows_below(join_rows_above(stacked, options), options)
    return _read_records(table, text, source, options, notes)


def _read_records(
    table: Table, text: str, source: Source, options: Options, notes: list[str]
) -> Reading:
    agency = agencies.recognise(table, text)
    found = agencies.adapt(headings(table.header, options), table, agency)
    roles = pick_roles(table, found)
    for role, name in options.columns.items():
        # The other roles may be meant for another file, or for the station list.
        needed = role in WHEN or (role in VARIABLES and role in roles)
        if needed and (role not in roles or found[roles[role]].rank >= 0):
            among = listed(map(repr, table.header), 12)
            raise table.error(None, f"columns= names {name!r}, which is not among {among}.")
    gaps = _STATED_GAP.findall("\n".join(table.preamble))
    options = replace(options, missing=options.missing.union(gaps))
    reading = Reading(credit=agency.credit, places=dict(agency.places), notes=notes)
    table = without_footer(table, roles, notes)
    table.check_widths()
    days = read_dates(table, roles, options, notes)

    blocks = find_blocks(table, found, roles, source, options)
    wanted = options.variables or (*agency.variables, *options.columns)
    blocks = [block for block in blocks if block.variable in wanted]
    for name, heading in near_misses(table, blocks, [name for name in wanted if name in CORE]):
        notes.append(f"{heading!r} was not read. If it is {name}, give columns={{{name!r}: ...}}")
    numbers = Numbers(table, options)
    written = [numbers.read(block.column, block.variable, block.rows) for block in blocks]
    _check_dates(table, roles, days, blocks, written, options)
    codes, stations = _stations(table, roles, source, agency, options, reading, blocks)
    kinds = table.codes[:, roles["variable"]].astype(np.int64) if "variable" in roles else 0
    dated = np.flatnonzero(days != NO_DATE)
    check_daily(table.take(dated), roles, days[dated], (kinds * len(stations) + codes)[dated])

    units = _settle_units(table, blocks, written, agency, options, reading)
    for block, values, unit in zip(blocks, written, units, strict=True):
        if unit is None:
            continue
        rows = np.arange(len(days)) if block.rows is None else block.rows
        if block.variable == "pr" and agency.trace is not None:
            values = np.where(values == agency.trace, 0, values)
        values = convert(values, unit, block.variable).astype(np.float32)
        values[agencies.rejected(table, block.column, agency)[rows]] = np.nan
        real = days[rows] != NO_DATE
        rows, values = rows[real], values[real]
        for part in groups(codes[rows]):
            own = rows[part]
            station = block.station or stations[codes[own[0]]]
            reading.series.append(
                Series(
                    station, block.variable, days[own], values[part], table.file, table.lines[own]
                )
            )
    _add_places(table, found, roles, codes, stations, options, reading)
    return reading


def _check_dates(
    table: Table,
    roles: dict[str, int],
    days: np.ndarray,
    blocks: list[Block],
    written: list[np.ndarray],
    options: Options,
) -> None:
    """A row may lack a real date only if it has no value, as when months are padded to 31 days."""
    filled = np.full(len(days), (days == NO_DATE).all())
    for block, values in zip(blocks, written, strict=True):
        filled[slice(None) if block.rows is None else block.rows] |= values > -99
    if (wrong := np.flatnonzero(filled & (days == NO_DATE))).size:
        parts = ("date",) if "date" in roles else ("year", "month", "day", "doy")
        text = " ".join(table.row(wrong[0])[roles[part]] for part in parts if part in roles)
        given = [name for name in ("date_format", "dayfirst") if getattr(options, name) is not None]
        under = f" under {given[0]}={getattr(options, given[0])!r}" if given else ""
        raise table.error(
            wrong[0],
            f"{text[:40]!r} is not a date of the Gregorian calendar{under}. Correct it, or "
            "describe its form as in date_format='%d/%m/%Y'.",
        )


def _stations(
    table: Table,
    roles: dict[str, int],
    source: Source,
    agency: Agency,
    options: Options,
    reading: Reading,
    blocks: list[Block],
) -> tuple[np.ndarray, list[str]]:
    """Each row's index into a list of ids."""
    column = roles.get("station", roles.get("name"))
    if column is not None:
        codes, ids = table.column(column)
        numbered = len(ids) == len(codes) > 1 and all(id_.isdecimal() for id_ in ids)
        if not (numbered and table.header[column].lower() == "id"):  # that is a row counter
            if "" in ids:
                raise table.error(
                    (codes == ids.index("")).argmax(), "no station id. Fill it in on every row."
                )
            return codes, [id_.removeprefix("GHCND:") for id_ in ids]
    if agency.station:
        return np.zeros(len(table.lines), np.intp), [agency.station]
    stated = place_in_preamble(table, options).get("station")
    names = [*filter(None, [stated]), station_of_file(source, {b.variable for b in blocks})]
    if not any(block.station for block in blocks):
        reading.known_as = names
    return np.zeros(len(table.lines), np.intp), names[:1]


def _stated_unit(
    table: Table, block: Block, agency: Agency, options: Options, prose: dict[str, Unit | None]
) -> Unit | None:
    """By the caller, the heading, a legend, the agency's custom, or the preamble's prose."""
    name, heading = block.variable, table.header[block.column]
    entry = re.compile(rf"[\W\d]*{re.escape(heading)}(?: *[:=]|\s)(.*)", re.I)
    legends = (match[1] for line in table.preamble if (match := entry.fullmatch(line[:400])))
    own = parse_unit(block.unit, name) or next(
        filter(None, (unit_in_legend(text, name) for text in legends)), None
    )
    if name in agency.units:
        return own or agency.units[name]
    unit = options.units.get(name) or own
    if unit is None and block.unit:
        remedy = f"Give it with units={{{name!r}: ...}}"
        raise table.error(None, f"the unit {block.unit!r} of {heading!r} is unknown. {remedy}.")
    unit = unit or options.system.get(name) or prose[name]
    return replace(unit, scale=options.scale[name]) if unit and name in options.scale else unit


def _settle_units(
    table: Table,
    blocks: list[Block],
    written: list[np.ndarray],
    agency: Agency,
    options: Options,
    reading: Reading,
) -> list[Unit | None]:
    """The unit of each block, or None for a lesser variable that is left out for want of one."""
    prose = {name: unit_in_prose(table.preamble, name) for name in {b.variable for b in blocks}}
    units = [_stated_unit(table, block, agency, options, prose) for block in blocks]
    others = [
        unit
        for unit, block in zip(units, blocks, strict=True)
        if unit and block.variable not in options.scale
    ]
    silent = defaultdict(list)
    for index, block in enumerate(blocks):
        if units[index] is None:
            silent[block.variable].append(index)
    assumed = []
    for name, indices in silent.items():
        scale = options.scale.get(name, 1.0)
        values = np.concatenate([written[i] for i in indices])
        if scale != 1:
            values = convert(values, Unit(scale=scale), name)
        if agency.units_vary and not np.isnan(values).all():
            raise table.error(
                None,
                "this NOAA export does not say whether it is in degrees F and inches or in "
                "degrees C and mm. Give units='us' if it was ordered in standard units, "
                "units='metric' if in metric, or units='tenths' for tenths of degC and mm.",
            )
        try:
            unit, certain = judge_units(name, values, [] if name == "hurs" else others)
        except ValueError as reason:
            example = "'us', 'metric', 'tenths' or " * (name in (*CORE, "tas"))
            message = f"{name} states no unit, and {reason}. Give units={example}{{{name!r}: ...}}"
            asked = name in (*options.variables, *options.columns)
            if name in CORE or asked or not any(block.variable in CORE for block in blocks):
                raise table.error(None, f"{message}, or scale=.") from None
            reading.notes.append(
                f"{name} states no unit and was left out. Give units={{{name!r}: ...}}"
            )
            continue
        for index in indices:
            units[index] = replace(unit, scale=scale)
        if not certain:
            assumed.append(f"{name} in {'K' if unit.offset else 'mm' if name == 'pr' else 'degC'}")
    if assumed:
        reading.notes.append(
            f"no units are stated; read {listed(assumed)}. Confirm or correct this with units="
        )
    return units


def _add_places(
    table: Table,
    found: list[Heading],
    roles: dict[str, int],
    codes: np.ndarray,
    stations: list[str],
    options: Options,
    reading: Reading,
) -> None:
    if len({one.station for one in reading.series}) == 1:
        place = place_in_preamble(table, options)
        place.pop("station", None)
        reading.places.setdefault(reading.series[0].station, place)
    columns = [roles[role] for role in PLACE_ROLES if role in roles]
    if not columns or not {one.station for one in reading.series} <= {*stations}:
        return
    distinct = pd.DataFrame(np.column_stack([codes, table.codes[:, columns]])).drop_duplicates(
        keep="last"
    )
    shifted = set()
    for row in distinct.index:
        station, place = stations[codes[row]], place_in_row(table, row, found, roles, options)
        if moved(reading.places.setdefault(station, {}), place):
            shifted.add(station)
        reading.places[station] = reading.places[station] | place
    if shifted:
        reading.notes.append(
            f"the coordinates of {listed(sorted(shifted))} change; the last are kept"
        )
