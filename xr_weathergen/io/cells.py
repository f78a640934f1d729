"""Finding the header and the delimiter of a table, and cutting it into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from .dates import looks_like_date
from .options import Options
from .series import VARIABLES, listed
from .spelling import Heading, key, parse_heading
from .text import NotATable

MAX_PREAMBLE = 1000
MAX_COLUMNS = 20_000

_DELIMITERS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]{1,30}[)\]])?')
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?")


@dataclass(frozen=True)
class Table:
    """Cells as codes into ``words``, so that each distinct text is parsed once."""

    file: str
    preamble: list[str]
    header: list[str]
    header_line: int
    delimiter: str
    words: np.ndarray
    codes: np.ndarray  # (row, column)
    lines: np.ndarray
    widths: np.ndarray  # cells in each row, short of any empty ones beyond the header

    def column(self, index: int) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's distinct texts, and those texts."""
        inverse, codes = pd.factorize(self.codes[:, index])
        return inverse, self.words[codes].tolist()

    def row(self, index: int) -> list[str]:
        return self.words[self.codes[index]].tolist()

    def take(self, rows: np.ndarray) -> Table:
        return replace(
            self, codes=self.codes[rows], lines=self.lines[rows], widths=self.widths[rows]
        )

    def error(self, row: int | np.integer | None, message: str) -> ValueError:
        line = self.header_line if row is None else self.lines[row]
        return ValueError(f"{self.file}, line {line}: {message}")

    def check_widths(self) -> None:
        if (wrong := np.flatnonzero(self.widths != len(self.header))).size:
            raise self.error(
                wrong[0],
                f"{self.widths[wrong[0]]} cells under a header of {len(self.header)}. Give each row "
                "every cell, and put quotes round any cell that holds the delimiter.",
            )


def headings(header: list[str], options: Options) -> list[Heading]:
    """The role of each column. A role that ``columns=`` gives to one column is no other's."""
    found = [parse_heading(text) for text in header]
    for role, name in options.columns.items():
        whole = [i for i, text in enumerate(header) if text == name]
        loose = [
            i
            for i, text in enumerate(header)
            if key(name) and key(name) in (key(text), key(re.split(r"[(\[]", text)[0]))
        ]
        for index in (whole or loose)[:1]:
            bracket = re.search(r"[(\[].*", header[index])
            rest = found[index].rest or (bracket[0] if bracket else "")
            found = [Heading() if other.role == role else other for other in found]
            found[index] = Heading(role, -1, rest)
    return found


def read_cells(text: str, file: str, options: Options) -> Table:
    head = list(islice(_lines(text), MAX_PREAMBLE + 10))
    first, last, delimiter, header = _find_header(head, file, options)
    while not header[-1]:
        header.pop()
    if len(header) > MAX_COLUMNS:
        raise ValueError(
            f"{file}, line {first + 1}: {len(header)} columns is over the limit of {MAX_COLUMNS}. "
            "Split the table, or write one row for each station and day."
        )
    body = islice(_lines(text), last + 1, None)
    cut = _cut(body, delimiter, header, file, last + 1, len(text))
    return Table(file, [line.rstrip() for line in head[:first]], header, first + 1, delimiter, *cut)


def split_line(line: str, delimiter: str) -> list[str]:
    line = line.strip("\n").lstrip("#")
    try:
        cells = _WORD.findall(line) if delimiter == " " else next(_reader(iter([line]), delimiter))
    except csv.Error:
        return []
    return [_clean(cell) for cell in cells]


def _reader(lines: Iterator[str], delimiter: str):  # type: ignore[no-untyped-def]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _clean(cell: str) -> str:
    """A cell without padding, or the quotes that keep a spreadsheet from making it a number."""
    cell = cell.replace("\u200b", "").strip()
    if cell[:1] in "\"'=":
        quoted = re.fullmatch(r"=?\"(.*)\"|'(.*)'|'(\d.*)", cell)
        return quoted[quoted.lastindex or 0].strip() if quoted else cell
    return cell


def _find_header(head: list[str], file: str, options: Options) -> tuple[int, int, str, list[str]]:
    """The first line that names a date, or else coordinates, above a row that fits it."""
    filled = [i for i, line in enumerate(head) if re.search(r"[^\s,;|\"#=-]", line)]
    tests: list[Callable[[list[str], set[str | None], list[list[str]]], bool]]
    tests = [_heads_records, _heads_stations, _heads_unnamed_dates]
    for test in tests:
        for place, first in enumerate(filled):
            last = first
            for end in range(first, min(first + 20, len(head))):  # quoted headings may wrap
                if sum(line.count('"') for line in head[first : end + 1]) % 2 == 0:
                    last = end
                    break
            line = " ".join(part.rstrip("\n") for part in head[first : last + 1])
            after = [head[i] for i in filled[place + 1 : place + 25] if i > last]
            after = [row for row in after if row[0] != "#"][:4]
            for delimiter in _delimiters(line, after):
                cells = split_line(line, delimiter)
                if len(cells) < 2 or not any(cells):
                    continue
                roles = {
                    heading.role for heading in headings(cells[:50] + cells[50:][-10:], options)
                }
                if test(cells, roles, [split_line(row, delimiter) for row in after]):
                    return first, last, delimiter, cells
    start = (
        f"line {filled[0] + 1}: {head[filled[0]].strip()[:60]!r} is no header"
        if filled
        else "line 1: the file is empty"
    )
    given = f" (columns= asks for {listed(options.columns.values())})" if options.columns else ""
    raise NotATable(
        f"{file}, {start}, and no later line names a date column, or lat and lon, above rows of "
        f"data{given}. Add a header, or name the columns with columns={{'date': ...}}."
    )


def _delimiters(line: str, after: list[str]) -> list[str]:
    """Those in the line, with the ones that cut the rows below it as often coming first."""
    present = [mark for mark in _DELIMITERS if mark in line.strip("\n")]
    if any(mark in row for mark in "\t;|" for row in after[:1]) or any(
        line.count(mark) > 1 for mark in "\t;,|"
    ):
        present = [mark for mark in present if mark != " " or "\t" in present]
    return sorted(
        present,
        key=lambda mark: (
            not any(len(split_line(row, mark)) == len(split_line(line, mark)) for row in after[:2])
        ),
    )


def _is_data(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or looks_like_date(cell) for cell in cells)


def _has_rows(header: list[str], rows: list[list[str]]) -> bool:
    """Whether data follows, perhaps below rows of units."""
    width = len(header)
    while not header[width - 1]:
        width -= 1
    for row in rows:
        if _is_data(row) and len(row) > 1:
            return any(len(other) >= width and _is_data(other) for other in rows) or width > 2
        if len(row) < width or [
            cell
            for cell in row
            if parse_heading(cell).role == "date" and not key(cell).startswith(("yy", "aa"))
        ]:
            return False
    return False


def _heads_records(cells: list[str], roles: set[str | None], rows: list[list[str]]) -> bool:
    dated = bool(roles & {"date", "year", "day"})
    is_value = any(looks_like_date(cell) and not cell.isdecimal() for cell in cells)
    is_legend = any(cell.endswith((":", "=")) for cell in cells) or (
        len(cells) == 2
        and not _is_data(rows[0][:1] if rows else [])
        and roles.isdisjoint(VARIABLES)
    )
    return dated and not is_value and not is_legend and _has_rows(cells, rows)


def _heads_stations(cells: list[str], roles: set[str | None], rows: list[list[str]]) -> bool:
    located = {"lat", "lon"} <= roles and "tasmax" not in roles and "pr" not in roles
    return located and any(len(row) > 1 for row in rows[:1])


def _heads_unnamed_dates(cells: list[str], roles: set[str | None], rows: list[list[str]]) -> bool:
    return (
        bool(rows)
        and not any(looks_like_date(cell) and not cell.isdecimal() for cell in cells)
        and not looks_like_date(cells[0])
        and len(rows[0]) == len(cells)
        and any(map(looks_like_date, rows[0]))
    )


def _cut(
    body: Iterator[str], delimiter: str, header: list[str], file: str, offset: int, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Words, codes, lines and widths, built in blocks so that few strings live at once."""
    width = len(header)
    vocabulary = {"": 0}
    blocks, lines, widths, count = [], [], [], 0
    rows = _rows(body, delimiter, file, offset)
    while block := list(islice(rows, 1 + 20_000 // width)):
        numbers, cells = map(list, zip(*block, strict=True))
        sizes = np.fromiter(map(len, cells), np.int32)
        for i in np.flatnonzero(sizes != width):
            if sizes[i] > width and not "".join(cells[i][width:]).strip():
                sizes[i] = width
            cells[i] = (cells[i] + [""] * width)[:width]
        inverse, texts = pd.factorize(np.fromiter(chain.from_iterable(cells), object))
        known = [vocabulary.setdefault(text, len(vocabulary)) for text in texts]
        blocks.append(np.array(known, np.int32)[inverse].reshape(-1, width))
        lines.append(np.array(numbers, np.int32))
        widths.append(sizes)
        count += len(block)
        if count * width > 100_000 + 10 * size:  # padding short rows must not fill the memory
            raise ValueError(f"{file}, line {numbers[-1]}: rows lack most of the {width} cells.")
    if not blocks:
        raise ValueError(f"{file}, line {offset}: there are no rows below the header.")
    tidy, words = pd.factorize(np.fromiter(map(_clean, vocabulary), object))
    codes, numbered = tidy.astype(np.int32)[np.concatenate(blocks)], np.concatenate(lines)
    for code, word in enumerate(words):
        if "\n" in word and word.partition("\n")[2].count(delimiter) >= max(width - 1, 1):
            line = numbered[(codes == code).any(axis=1).argmax()]
            raise ValueError(
                f"{file}, line {line}: a quote opens and runs over later rows. Close it."
            )
    # Files joined end to end repeat their header.
    repeated = words[codes[:, 0]] == header[0]
    repeated[repeated] = (words[codes[repeated]] == np.array(header, object)).all(axis=1)
    kept = codes.any(axis=1) & ~repeated
    return words, codes[kept], numbered[kept], np.concatenate(widths)[kept]


def _rows(
    body: Iterator[str], delimiter: str, file: str, offset: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line it starts on, less comments and empty lines."""
    lines = ("" if line[0] == "#" and not line.startswith("#N/A") else line for line in body)
    if delimiter == " ":
        yield from ((n, row) for n, row in enumerate(map(_WORD.findall, lines), offset + 1) if row)
        return
    reader, line = _reader(lines, delimiter), offset + 1
    try:
        for row in reader:
            if row:
                yield line, row
            line = offset + 1 + reader.line_num
    except csv.Error as error:
        raise ValueError(f"{file}, line {line}: {error}. Look for an unclosed quote.") from None
