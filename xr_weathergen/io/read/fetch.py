"""Downloading GHCN-Daily records."""

from __future__ import annotations

import gzip
import os
import re
import time
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...cf.calendar import date_span, parse_period
from . import ghcn
from .options import variable_names
from .places import StationList, ghcn_list
from .series import CORE, Series, assemble, listed
from .text import MAX_BYTES, Source, read_text

NOAA = "https://www.ncei.noaa.gov/pub/data/ghcn/daily"
_INVENTORY_LINE = re.compile(r"^(\S{11}) .{18} (\w{4}) (\d{4}) (\d{4}) *$", re.M)
_FIRST_PAUSE = 1.0  # seconds; doubles with each retry


def fetch_ghcn(
    ids: str | Iterable[str] | None = None,
    *,
    bbox: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    variables: str | Sequence[str] | None = None,
    min_years: int = 1,
    max_stations: int = 500,
    cache: str | os.PathLike[str] | None = None,
    max_age: float = 30.0,
    retries: int = 3,
    timeout: float = 60.0,
    progress: bool = True,
    base_url: str = NOAA,
) -> xr.Dataset:
    """Download daily records from NOAA's Global Historical Climatology Network.

    Parameters
    ----------
    ids : str or list of str, optional
        Station ids such as ``"USC00057936"``. Give these or `bbox`.
    bbox : (west, south, east, north), optional
        Degrees. A box with west > east crosses the 180th meridian.
    start, end : str, int or date, optional
        The period. A year or a month counts whole. The default is the whole record.
    variables : str or list of str, optional
        Of tasmin, tasmax, pr (these three by default), tas, hurs and sfcWind.
    min_years : int
        In a box, take stations where one of the variables spans this many years of the period.
    max_stations : int
        Refuse a box with more stations, before any record is downloaded.
    cache : path, optional
        Where downloads are kept. The default is ``xr_weathergen`` in the user's cache folder.
    max_age : float
        Days after which a cached file is downloaded again.
    retries : int
        Further attempts after a time-out, a broken transfer or a busy server.
    timeout : float
        Seconds to wait for the server to answer or to send more.
    progress : bool
        Show a bar once the download has taken two seconds.
    base_url : str
        The folder that holds ghcnd-stations.txt, ghcnd-inventory.txt and all/, for a mirror.

    Returns
    -------
    xarray.Dataset
        As from `read_stations`. Values that failed NOAA's quality checks are NaN.

    Raises
    ------
    ValueError
        For a bad request, an unknown station or a period with no data.
    ConnectionError
        If a file can be had neither from the server nor from the cache.
    """
    from tqdm.auto import tqdm

    if (ids is None) == (bbox is None):
        raise ValueError("Give either ids=[...] or bbox=(west, south, east, north).")
    box = None if bbox is None else _check_box(bbox)
    chosen = [] if ids is None else _check_ids(ids)
    names = variable_names(variables) or CORE
    if absent := [name for name in names if name not in ghcn.ELEMENTS]:
        raise ValueError(f"GHCN-Daily has no {absent[0]}. Choose from {listed(ghcn.ELEMENTS, 9)}.")
    if start is not None and end is not None:
        parse_period(start, end, "proleptic_gregorian")  # refuses a period that runs backwards
    first = None if start is None else date_span(start, "proleptic_gregorian", "start")[0]
    last = None if end is None else date_span(end, "proleptic_gregorian", "end")[1]
    if retries < 0 or not timeout > 0:
        raise ValueError(f"retries={retries} must be 0 or more, and timeout={timeout} above 0.")
    if not base_url.startswith(("https://", "http://")):
        raise ValueError(f"base_url={base_url!r} must begin with https:// or http://.")
    server = _Server(
        base_url.rstrip("/"), _cache_folder(cache, base_url), max_age, retries, timeout
    )

    stations = server.get("ghcnd-stations.txt", _station_list)
    if box:
        inventory = server.get("ghcnd-inventory.txt", _inventory)
        recorded = _recorded(inventory, names, first, last, min_years)
        chosen = [station for station in recorded if _inside(stations.place(station), *box)]
        if not chosen:
            raise ValueError(
                f"No station in bbox={box} (west, south, east, north) has {listed(names)} in "
                f"{min_years} or more years of the period. Widen the box or the period."
            )
        if len(chosen) > max_stations:
            raise ValueError(
                f"bbox={box} holds {len(chosen)} stations, more than max_stations={max_stations}. "
                "Narrow the box, ask for long records with min_years=, or raise max_stations=."
            )
    elif unknown := [station for station in chosen if station not in stations.rows]:
        raise ValueError(f"ghcnd-stations.txt lists no station {listed(unknown)}. Check ids=.")

    def parse(text: str, file: str) -> list[Series]:
        if not text.strip():
            raise ValueError(f"{file} is empty")
        return ghcn.read_dly(text, file, names).series

    series: list[Series] = []
    for station in tqdm(chosen, "GHCN-Daily", unit="station", delay=2, disable=not progress):
        series += _within(server.get(f"all/{station}.dly", parse), first, last)
    found = {one.station for one in series}
    lacking = f"no {' or '.join(names)} in the period at {listed(sorted({*chosen} - found))}"
    if not found:
        raise ValueError(f"GHCN-Daily has {lacking}. Widen start= and end=.")
    if len(found) < len(chosen):
        warnings.warn(f"GHCN-Daily has {lacking}: left out.", stacklevel=2)
    places = {station: stations.place(station) for station in found}
    return assemble(series, places, ghcn.CREDIT, (first, last))


def _check_ids(ids: str | Iterable[str]) -> list[str]:
    given = ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    tidy = [str(station).strip().removeprefix("GHCND:") for station in given]
    tidy = [station.upper() if station.islower() else station for station in tidy]
    wrong = [station for station in tidy if not ghcn.STATION_ID.fullmatch(station)]
    if wrong or not tidy:
        raise ValueError(
            f"ids holds {listed(map(repr, wrong)) or 'nothing'}. A GHCN-Daily id has 11 "
            "characters, like 'USC00057936'. For a box, write bbox=(west, south, east, north)."
        )
    return list(dict.fromkeys(tidy))


def _check_box(bbox: Sequence[float]) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, bbox)
        if -90 <= south <= north <= 90 and abs(west) <= 360 and abs(east) <= 360:
            return west, south, east, north
    except (TypeError, ValueError):
        pass
    raise ValueError(f"bbox={bbox!r} must be (west, south, east, north) in degrees.")


def _inside(place: dict[str, Any], west: float, south: float, east: float, north: float) -> bool:
    width = 360 if east - west >= 360 else (east - west) % 360
    return (
        "lat" in place and south <= place["lat"] <= north and (place["lon"] - west) % 360 <= width
    )


def _station_list(text: str, file: str) -> StationList:
    if not ghcn.is_station_list(text.partition("\n")[0]):
        raise ValueError(f"{file} is not a GHCN-Daily station list")
    return ghcn_list(text, file)


def _inventory(text: str, file: str) -> str:
    if not _INVENTORY_LINE.match(text):
        raise ValueError(f"{file} is not a GHCN-Daily inventory")
    return text


def _recorded(
    inventory: str, names: Sequence[str], first: int | None, last: int | None, min_years: int
) -> list[str]:
    """Stations where the first and last year of some variable span enough of the period."""
    elements = {ghcn.ELEMENTS[name] for name in names}
    since, until = (
        default if day is None else int(np.datetime64(day, "D").astype("M8[Y]").astype(int)) + 1970
        for day, default in ((first, 0), (last, 9999))
    )
    return sorted(
        {
            line[1]
            for line in _INVENTORY_LINE.finditer(inventory)
            if line[2] in elements
            and ghcn.STATION_ID.fullmatch(line[1])
            and min(int(line[4]), until) - max(int(line[3]), since) + 1 >= max(min_years, 1)
        }
    )


def _within(series: list[Series], first: int | None, last: int | None) -> Iterable[Series]:
    low, high = -np.inf if first is None else first, np.inf if last is None else last
    for one in series:
        if (kept := (one.days >= low) & (one.days <= high)).any():
            yield replace(one, days=one.days[kept], values=one.values[kept], lines=one.lines[kept])


def _cache_folder(cache: str | os.PathLike[str] | None, base_url: str) -> Path:
    if cache is not None:
        return Path(cache).expanduser()
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    mirror = re.sub(r"\W+", "-", base_url.partition("://")[2]).strip("-")
    return Path(root).expanduser() / "xr_weathergen" / mirror


@dataclass(frozen=True)
class _Server:
    url: str
    cache: Path
    max_age: float
    retries: int
    timeout: float

    def get(self, name: str, parse: Callable[[str, str], Any]) -> Any:
        """The parsed file. Only what arrives whole and parses is cached."""
        path, cached = self.cache / name, None
        if path.is_file():
            try:
                cached = parse(read_text(Source(path))[0], str(path))
                if time.time() - path.stat().st_mtime < 86400 * self.max_age:
                    return cached
            except ValueError:
                pass  # a damaged copy is replaced below
        try:
            body, parsed = self._download(f"{self.url}/{name}", parse)
        except ConnectionError as error:
            if cached is None:
                raise
            warnings.warn(f"{error} Using the older copy in {path}.", stacklevel=3)
            return cached
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            partial.write_bytes(body)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        return parsed

    def _download(self, url: str, parse: Callable[[str, str], Any]) -> tuple[bytes, Any]:
        from http.client import HTTPException
        from urllib.error import HTTPError

        for attempt in range(self.retries + 1):
            pause = _FIRST_PAUSE * 2**attempt
            try:
                body = self._transfer(url)
                return body, parse(body.decode(errors="replace").replace("\r", ""), url)
            except HTTPError as error:
                error.close()
                reason = f"HTTP {error.code} {error.reason}"
                if error.code < 500 and error.code not in (408, 429):
                    break
                if (asked := error.headers.get("Retry-After", "")).isdecimal():
                    pause = int(asked)
            except (OSError, HTTPException, EOFError, zlib.error, ValueError) as error:
                reason = str(error).rstrip(".") or type(error).__name__
            if attempt < self.retries:
                time.sleep(min(pause, 60))
        raise ConnectionError(
            f"Could not download {url} in {attempt + 1} attempt(s): {reason}. Check the connection "
            "and base_url=, or raise timeout= or retries=. Finished files stay in the cache."
        )

    def _transfer(self, url: str) -> bytes:
        from urllib.request import Request, urlopen

        request = Request(url, headers={"User-Agent": "xr_weathergen", "Accept-Encoding": "gzip"})
        with urlopen(request, timeout=self.timeout) as response:
            packed = response.headers.get("Content-Encoding") == "gzip"
            stream = gzip.open(response) if packed else response  # noqa: SIM115
            body = bytearray()
            while block := stream.read(1 << 20):
                body += block
                if len(body) > MAX_BYTES:
                    raise ValueError(f"the answer is over {MAX_BYTES / 1e6:g} MB")
            if response.length:
                raise ValueError(f"the transfer stopped {response.length} bytes short")
        return bytes(body)
