"""The weather files of crop and catchment models: one module a program, to write and to read."""

import re

from . import apsim, aquacrop, cabo, dssat, pcse, swat
from .record import Reader

WRITERS = {
    "dssat": dssat.WRITER,
    "apsim": apsim.WRITER,
    "aquacrop": aquacrop.WRITER,
    "pcse": pcse.WRITER,
    "swat": swat.WRITER,
}
READERS = (dssat.READER, apsim.READER, aquacrop.READER, pcse.READER, swat.READER, cabo.READER)

INDEX = "index.csv"
INDEX_COLUMNS = ("file", "station", "lat", "lon", "elevation", "first_day", "last_day", "notes")
HEAD = 20_000  # characters within which a file shows its format


def readers_of(name: str) -> list[Reader]:
    """The formats whose files have names like this."""
    return [reader for reader in READERS if re.search(rf"\.({reader.suffix})$", name, re.I)]


def reader_for(name: str, text: str) -> Reader | None:
    """The format that both the name and the text point to."""
    marked = (r for r in readers_of(name) if re.search(r.mark, text[:HEAD], re.I | re.M))
    return next(marked, None)
