"""What is known of the tables of NOAA, ECA&D and KNMI beyond what their headers say."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from . import ghcn
from .cells import Table
from .series import CORE, VARIABLES, Place
from .spelling import TEMPERATURES, Heading, Unit, key

_TENTHS = dict.fromkeys((*TEMPERATURES, "pr", "sfcWind"), Unit(scale=0.1)) | {"hurs": Unit()}
_GHCN_ROW = re.compile(rf'"?{ghcn.STATION_ID.pattern}"?,"?\d{{8}}"?,"?[A-Z]\w{{3}}"?,')
_KNMI_PLACE = re.compile(r"#? *(\d+):? +(-?\d+\.\d+) +(-?\d+\.\d+) +(-?\d+\.\d+) +(.*)")


@dataclass(frozen=True)
class Agency:
    credit: str = ""
    roles: dict[str, str] = field(default_factory=dict)  # by heading, in place of the usual ones
    units: dict[str, Unit] = field(default_factory=dict)  # by variable
    variables: tuple[str, ...] = tuple(VARIABLES)  # read unless others are asked for
    trace: float | None = None  # the code for a trace of rain
    units_vary: bool = False  # whether the same layout is issued in several units
    station: str | None = None
    places: dict[str, Place] = field(default_factory=dict)


def with_header(text: str) -> tuple[str, bool]:
    """GHCN-Daily's files by station and by year come without one."""
    bare = bool(_GHCN_ROW.match(text))
    return (
        "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" + text if bare else text
    ), bare


def recognise(table: Table, text: str) -> Agency:
    names = [key(heading) for heading in table.header]
    first = dict(zip(names, table.row(0), strict=True))
    preamble = "\n".join(table.preamble)

    def whole(*wanted: str) -> bool:
        """Whether these columns hold no fractions, as they do once someone has scaled them."""
        cells = (t for i, name in enumerate(names) if name in wanted for t in table.column(i)[1])
        return not any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells)

    elements = ("tx", "tn", "tg", "rr", "fg", "hu", "qq")
    if {"staid", "souid"} & {*names} and any("q" + name in names for name in elements):
        stated = re.search(r"STAID: *(\d+)", preamble, re.I)
        return Agency(
            "European Climate Assessment & Dataset (Klein Tank et al. 2002), https://www.ecad.eu",
            units=_TENTHS if whole(*elements) else {},
            station=stated[1] if stated else first.get("souid"),
        )
    if {"stn", "yyyymmdd"} <= {*names}:
        listed = filter(None, map(_KNMI_PLACE.fullmatch, table.preamble))
        radiation = {"rsds": Unit(factor=1e4 / 86400)}
        return Agency(
            "Royal Netherlands Meteorological Institute (KNMI)",
            roles={"rh": "pr", "rd": "pr", "q": "rsds", "ug": "hurs"},
            units=_TENTHS | radiation if whole("tn", "tx", "tg", "rh", "rd", "fg") else {},
            trace=-1,
            places={
                m[1]: {
                    "lon": float(m[2]),
                    "lat": float(m[3]),
                    "elevation": float(m[4]),
                    "name": m[5],
                }
                for m in listed
            },
        )
    if "frshtt" in names:
        fahrenheit = dict.fromkeys(TEMPERATURES, Unit(5 / 9, -32))
        return Agency(
            "NOAA NCEI, Global Surface Summary of the Day",
            roles={"wdsp": "sfcWind"},
            units=fahrenheit | {"pr": Unit(25.4), "sfcWind": Unit(1852 / 3600)},
            variables=CORE,
        )
    if {"id", "element", "datavalue", "qflag"} <= {*names} and whole("datavalue"):
        return Agency(ghcn.CREDIT, units=_TENTHS, variables=CORE)
    station = first.get("station", "").removeprefix("GHCND:")
    like_noaa = "STATION" in table.header or "name" in names or "datatype" in names
    if like_noaa and ghcn.STATION_ID.fullmatch(station) and re.search(r"\d", station):
        flagged = any(name.endswith("attributes") for name in names)
        archived = flagged and names[:6] == [
            "station",
            "date",
            "latitude",
            "longitude",
            "elevation",
            "name",
        ]
        padded = len(re.findall(r'"(?=[ \d-]{5}") {2,}-?\d+"', text[:20_000])) > 0
        # Exports in either system write rain with a decimal point. The archive does not.
        rain = table.column(names.index("prcp"))[1] if "prcp" in names else []
        counts = any(rain) and not any(re.search("[.,]", cell) for cell in rain)
        tenths = whole("tmin", "tmax", "tavg") and (
            (counts and (archived or padded) and any(cell.strip("0") for cell in rain))
            or (padded and (counts or (archived and not rain)))
        )
        if tenths:
            return Agency(ghcn.CREDIT, units=_TENTHS, variables=CORE)
        return Agency(ghcn.CREDIT, variables=CORE, units_vary=whole("tmin", "tmax", "tavg"))
    return Agency()


def adapt(found: list[Heading], table: Table, agency: Agency) -> list[Heading]:
    return [
        replace(heading, role=agency.roles[name], rank=0)
        if (name := key(text)) in agency.roles and heading.rank >= 0
        else heading
        for heading, text in zip(found, table.header, strict=True)
    ]


def rejected(table: Table, column: int, agency: Agency) -> np.ndarray:
    """Rows whose value in this column failed the agency's quality checks."""
    bad = np.zeros(len(table.lines), bool)
    own = key(table.header[column])
    for index, name in enumerate(map(key, table.header) if agency.credit else ()):
        if name == "q" + own:  # ECA&D: 0 valid, 1 suspect, 9 missing
            pattern = r"[1-9].*"
        elif name == "prcpattributes" == own + "attributes" and "wdsp" in agency.roles:
            pattern = r"[HI]"  # no report was made, and zero stands in for it
        elif name in (own + "attributes", "attributes"):  # measurement, quality, source, hour
            pattern = r"[^,]*, *[^, ].*"
        elif name == "qflag" or (name == "qualityflag" and index == column + 2):
            pattern = r".+"
        else:
            continue
        inverse, flags = table.column(index)
        bad |= np.array([bool(re.fullmatch(pattern, flag)) for flag in flags])[inverse]
    return bad
