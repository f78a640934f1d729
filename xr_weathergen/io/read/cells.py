"""Cutting a table into cells."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pandas as pd

MAX_COLUMNS = 50_000
_MAX_CELL = 250
# A cell between blanks: in quotes, in brackets, or a word with any unit in brackets after it.
WORD = re.compile(r'"[^"]*"|[(\[][^)\]]{0,30}[)\]](?!\S)|\S+(?: [(\[][^)\]]{1,30}[)\]])?')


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

    def column(self, index: int, rows: np.ndarray | None = None) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's distinct texts, and those texts."""
        inverse, codes = pd.factorize(self.codes[slice(None) if rows is None else rows, index])
        return inverse, self.words[codes].tolist()

    def matches(self, index: int, pattern: str, rows: np.ndarray | None = None) -> np.ndarray:
        """The rows whose cell in this column is of this pattern."""
        inverse, texts = self.column(index, rows)
        return np.array([bool(re.fullmatch(pattern, text)) for text in texts], bool)[inverse]

    def with_column(self, heading: str, inverse: np.ndarray, texts: list[str]) -> Table:
        """The table with one more column, given in the form that `column` gives."""
        return replace(
            self,
            header=[*self.header, heading],
            words=np.concatenate([self.words, np.array(texts, object)]),
            codes=np.column_stack([self.codes, (len(self.words) + inverse).astype(np.int32)]),
            widths=self.widths + 1,
        )

    def row(self, index: int) -> list[str]:
        return self.words[self.codes[index]].tolist()

    def take(self, rows: np.ndarray) -> Table:
        return replace(
            self, codes=self.codes[rows], lines=self.lines[rows], widths=self.widths[rows]
        )

    def error(
        self, row: int | np.integer | None, message: str, kind: type[ValueError] = ValueError
    ) -> ValueError:
        line = self.header_line if row is None else self.lines[row]
        return kind(f"{self.file}, line {line}: {message}")

    def check_widths(self) -> None:
        if (wrong := np.flatnonzero(self.widths != len(self.header))).size:
            raise self.error(
                wrong[0],
                f"{self.widths[wrong[0]]} cells under a header of {len(self.header)}. Give each "
                "row every cell, and put quotes round any cell that holds the delimiter.",
            )


def lines_of(text: str) -> Iterator[str]:
    """Lines with their ends, cut a piece at a time to spare memory."""
    pieces = re.finditer(r"(?s).{1,200000}[^\n]*\n?", text)
    return chain.from_iterable(io.StringIO(piece[0]) for piece in pieces)


def clean(cell: str) -> str:
    """A cell without padding, or the quotes that keep a spreadsheet from making it a number."""
    if not cell.isascii():
        cell = re.sub("[\u00a0\u202f]", " ", cell).replace("\u200b", "")
        cell = unicodedata.normalize("NFC", cell)  # macOS writes accents apart
    cell = cell.strip()
    if len(cell) > _MAX_CELL:  # no name or number is this long, and patterns are slow on it
        return cell[:_MAX_CELL] + "..."
    if cell[:1] in "\"'=" and (quoted := re.fullmatch(r"=?\"(.*)\"|'(.*)'|'(\d.*)", cell)):
        return quoted[quoted.lastindex or 0].strip()
    return cell


def split_line(line: str, delimiter: str) -> list[str]:
    line = line.strip("\n").lstrip("#@")
    if delimiter == " ":
        return [clean(cell) for cell in WORD.findall(line)[: MAX_COLUMNS + 1]]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [clean(cell) for cell in cells[: MAX_COLUMNS + 1]]


def cut(
    body: Iterator[str], delimiter: str, header: list[str], file: str, offset: int, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Words, codes, lines and widths, built in blocks so that few strings live at once."""
    width = len(header)
    # Rows may leave out unnamed columns at the end, and the notes in a margin beyond them.
    needed = next(
        (i for i in range(2, width - 1) if not header[i] and header[-1][-1:] == ":"), width
    )
    vocabulary = {"": 0}
    blocks, lines, widths, count = [], [], [], 0
    rows = _rows(body, delimiter, file, offset)
    while block := list(islice(rows, max(8, min(20_000 // width, 2000)))):
        numbers, cells = map(list, zip(*block, strict=True))
        sizes = np.fromiter(map(len, cells), np.int32)
        for i in np.flatnonzero(sizes != width):
            if sizes[i] >= needed and (needed < width or not "".join(cells[i][width:]).strip()):
                sizes[i] = width
            cells[i] = (cells[i] + ("",) * width)[:width]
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
    codes, numbered = np.concatenate(blocks), np.concatenate(lines)
    for word, code in vocabulary.items():
        if "\n" in word and word.partition("\n")[2].count(delimiter) >= max(width - 1, 1):
            line = numbered[(codes == code).any(axis=1).argmax()]
            raise ValueError(f"{file}, line {line}: a quote runs on over later rows. Close it.")
    tidy, words = pd.factorize(np.fromiter(map(clean, vocabulary), object))
    codes = tidy.astype(np.int32)[codes]
    # Files joined end to end repeat their header.
    repeated = words[codes[:, 0]] == header[0]
    repeated[repeated] = (words[codes[repeated]] == np.array(header, object)).all(axis=1)
    kept = codes.any(axis=1) & ~repeated
    return words, codes[kept], numbered[kept], np.concatenate(widths)[kept]


def _rows(
    body: Iterator[str], delimiter: str, file: str, offset: int
) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each row with the line it starts on, less comments and empty lines."""
    lines = (line if line[0] != "#" or line.startswith("#N/A") else "" for line in body)
    if delimiter == " ":
        rows = enumerate(map(tuple, map(WORD.findall, lines)), offset + 1)
        yield from ((line, row) for line, row in rows if row)
        return
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), offset + 1
    try:
        for row in reader:
            if row:
                yield line, tuple(row)  # the garbage collector skips tuples of text
            line = offset + 1 + reader.line_num
    except csv.Error as error:
        raise ValueError(f"{file}, line {line}: {error}. Look for an unclosed quote.") from None
