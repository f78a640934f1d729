"""Downloading GHCN-Daily records."""

from __future__ import annotations

import gzip
import os
import re
import time
import uuid
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np
import xarray as xr

from ...cf.calendar import date_span, parse_period
from ...cf.options import known_options
from . import ghcn
from .options import variable_names
from .places import StationList, ghcn_list
from .series import CORE, Place, Series, assemble, listed
from .text import Source, read_bounded, read_text

NOAA = "https://www.ncei.noaa.gov/pub/data/ghcn/daily"
_INVENTORY_LINE = re.compile(
    rf"^(?P<id>{ghcn.STATION_ID.pattern}) +(?P<lat>-?\d+\.\d+) +(?P<lon>-?\d+\.\d+) "
    r"(?P<element>\w{4}) (?P<first>\d{4}) (?P<last>\d{4}) *$",
    re.M,
)
_FIRST_PAUSE = 1.0  # seconds; doubles with each retry
_LONGEST_PAUSE = 60.0


@known_options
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
    min_years : int, default 1
        In a box, take stations where one of the variables spans this many years of the period.
    max_stations : int, default 500
        Refuse a box with more stations, before any record is downloaded.
    cache : path, optional
        Where downloads are kept. The default is ``xr_weathergen`` in the user's cache folder.
    max_age : float, default 30
        Days after which a cached file is downloaded again.
    retries : int, default 3
        Further attempts after a time-out, a broken transfer or a busy server.
    timeout : float, default 60
        Seconds to wait for the server to answer or to send more.
    progress : bool, default True
        Show a bar once the download has taken two seconds.
    base_url : str, default NOAA's server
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

    Examples
    --------
    This needs the internet.

    >>> import xr_weathergen as xwg
    >>> obs = xwg.fetch_ghcn(bbox=(-109, 37, -105, 41), start=1991, min_years=25)  # doctest: +SKIP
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
    places: dict[str, Place] = {}
    if box:
        inventory = server.get("ghcnd-inventory.txt", _inventory)
        places = _recorded(inventory, names, first, last, min_years)
        chosen = [station for station in sorted(places) if _inside(places[station], *box)]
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
    if not all(map(stations.find, chosen)):  # they may be newer than the cached list
        stations = server.get("ghcnd-stations.txt", _station_list, renew=True)
    if not box:
        if unknown := [station for station in chosen if not stations.find(station)]:
            raise ValueError(f"ghcnd-stations.txt lists no station {listed(unknown)}. Check ids=.")
        chosen = list(dict.fromkeys(stations.find(station) or station for station in chosen))

    def parse(text: str, file: str) -> list[Series]:
        if not text.strip():
            raise ValueError(f"{file} is empty")
        return ghcn.read_dly(text, file, names).series

    series: list[Series] = []
    for station in tqdm(chosen, "GHCN-Daily", unit="station", delay=2, disable=not progress):
        series += _within(server.get(f"all/{station}.dly", parse), first, last)
    for note, files in server.notes.items():
        warnings.warn(f"{note} {listed(files, 3)}.", stacklevel=3)
    found = {one.station for one in series}
    lacking = f"no {' or '.join(names)} in the period at {listed(sorted({*chosen} - found))}"
    if not found:
        raise ValueError(f"GHCN-Daily has {lacking}. Widen start= and end=.")
    if len(found) < len(chosen):
        warnings.warn(f"GHCN-Daily has {lacking}: left out.", stacklevel=3)
    places |= {station: stations.place(station) for station in found if station in stations.rows}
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


def _inside(place: Place, west: float, south: float, east: float, north: float) -> bool:
    width = 360 if east - west >= 360 else (east - west) % 360
    return south <= place["lat"] <= north and (place["lon"] - west) % 360 <= width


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
) -> dict[str, Place]:
    """Stations where the first and last year of some variable span enough of the period."""
    elements = {ghcn.ELEMENTS[name] for name in names}
    since, until = (
        default if day is None else int(np.datetime64(day, "D").astype("M8[Y]").astype(int)) + 1970
        for day, default in ((first, 0), (last, 9999))
    )
    return {
        line["id"]: {"lat": float(line["lat"]), "lon": float(line["lon"])}
        for line in _INVENTORY_LINE.finditer(inventory)
        if line["element"] in elements
        and min(int(line["last"]), until) - max(int(line["first"]), since) + 1 >= max(min_years, 1)
    }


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


class _Refused(ConnectionError):
    """The server is up, but will not give this one file."""


@dataclass
class _Server:
    """The downloads of one call. ``notes`` holds each warning with the files that it is about."""

    url: str
    cache: Path
    max_age: float
    retries: int
    timeout: float
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    _asked: set[str] = field(default_factory=set)
    _outage: ConnectionError | None = None

    def get(self, name: str, parse: Callable[[str, str], Any], renew: bool = False) -> Any:
        """The parsed file. Only what is known to have arrived whole, and parses, is cached."""
        path, cached = self.cache / name, None
        if path.is_file():
            try:
                cached = parse(read_text(Source(path))[0], str(path))
                fresh = time.time() - path.stat().st_mtime < 86400 * self.max_age
                if name in self._asked or (fresh and not renew):
                    return cached
            except ValueError:
                pass  # a damaged copy is replaced below
        self._asked.add(name)
        try:
            if self._outage and cached is not None:
                raise self._outage  # one round of retries was proof enough
            body, whole, parsed = self._download(f"{self.url}/{name}", parse)
        except ConnectionError as error:
            if cached is None:
                raise
            self._outage = None if isinstance(error, _Refused) else error
            self.notes[f"{error} Using the older copy in {self.cache} of"].append(name)
            return cached
        if not whole:
            self._asked.remove(name)
            note = "The server gave no length, so these may be cut short, and were not cached:"
            self.notes[note].append(name)
            return parsed
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            partial.write_bytes(body)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        return parsed

    def _download(self, url: str, parse: Callable[[str, str], Any]) -> tuple[bytes, bool, Any]:
        failure = ConnectionError
        for attempt in range(self.retries + 1):
            pause = _FIRST_PAUSE * 2**attempt
            try:
                body, whole = self._transfer(url)
                return body, whole, parse(body.decode(errors="replace").replace("\r", ""), url)
            except HTTPError as error:
                error.close()
                reason = f"HTTP {error.code} {error.reason}"
                if error.code < 500 and error.code not in (408, 429):
                    failure = _Refused
                    break
                pause = _asked_pause(error.headers, pause)
            except (OSError, HTTPException, EOFError, zlib.error, ValueError) as error:
                reason = str(error).rstrip(".") or type(error).__name__
            if attempt < self.retries:
                time.sleep(min(pause, _LONGEST_PAUSE))
        raise failure(
            f"Could not download {url} in {attempt + 1} attempt(s): {reason}. Check the connection "
            "and base_url=, or raise timeout= or retries=. Finished files stay in the cache."
        )

    def _transfer(self, url: str) -> tuple[bytes, bool]:
        """The body, and whether a length, a last chunk or a checksum proved it whole."""
        request = Request(url, headers={"User-Agent": "xr_weathergen", "Accept-Encoding": "gzip"})
        with urlopen(request, timeout=self.timeout) as response:
            packed = response.headers.get("Content-Encoding") == "gzip"
            whole = packed or response.chunked or response.length is not None
            body = read_bounded(url, gzip.open(response) if packed else response)  # noqa: SIM115
            if response.length:
                raise ValueError(f"the transfer stopped {response.length} bytes short")
        if not whole and not body.endswith(b"\n"):
            raise ValueError("the transfer stopped within a line")
        return body, whole


def _asked_pause(headers: Message, usual: float) -> float:
    """The seconds that ``Retry-After`` asks for, as a count or as a date."""
    asked = headers.get("Retry-After", "").strip()
    if until := parsedate_tz(asked):
        now = parsedate_tz(headers.get("Date"))  # the server's clock need not be ours
        return max(mktime_tz(until) - (mktime_tz(now) if now else time.time()), 0)
    return int(asked) if asked.isdecimal() else usual
