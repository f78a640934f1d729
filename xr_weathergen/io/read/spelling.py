"""How tables spell their columns and units."""

from __future__ import annotations

import html
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...cf.units import find_unit
from ...cf.variables import QUANTITIES

TEMPERATURES = ("tasmin", "tasmax", "tas")
WHEN = ("date", "year", "month", "day", "doy", "hour")

_T = r"(t|ta|tas|tair|temp|temperatur[ea]?|temperatures|temperatuur)"
_LOW, _HIGH = (
    r"(min|minimum|minim[ao]|minimale?|low|lowest)",
    r"(max|maximum|maxim[ao]|massima|maximale?|high|highest)",
)
_MEAN = r"(mean|avg|ave|average|med|media|moy|moyenne|mittel)"
# For each role, patterns from the surest to the weakest: "precip" is preferred to "rain" beside it.
_NAMES = {
    "tasmin": (f"{_T}{_LOW}|{_LOW}{_T}|tn|tnk|tmn|tmmn|mn2t", _LOW),
    "tasmax": (f"{_T}{_HIGH}|{_HIGH}{_T}|tx|txk|tmx|tmmx|mx2t", _HIGH),
    "tas": (f"{_T}{_MEAN}|{_MEAN}{_T}|tas|tg|tm|tmk", _T),
    "pr": (
        r"pr|prcp|prec|precip|precipitations?|ppt|pcp|pcpn|rr|rsk|prectot(corr)?|niederschlag"
        r"|precipitacion|precipitacao|precipitazion[ei]|neerslag|nederbord|nedbor",
        r"rain|rainfall|regen|pluie|lluvia|pioggia|chuva",
        r"p|tp",
    ),
    "rsds": (
        r"rsds|srad|qq|(global|solar|shortwave)+(rad|radiation)|allskysfcswdwn",
        "rad|radiation|irrad",
    ),
    "hurs": (f"{_MEAN}?(hurs|rh|rhav|rhum|hu|upm|(rel|relative)?(hum|humidity)){_MEAN}?",),
    "sfcWind": (f"{_MEAN}?(sfcwind|wind|windspeed|wspd|ws|awnd|fg){_MEAN}?",),
    "date": (
        r"(obs|observation|local|mess)?(date|datum)|fecha|dato|yyyymmdd|aaaammjj|ymd|datetime",
        r"time|timestamp|validtime|data|dates",
    ),
    "year": (r"year|yr|yyyy|jahr|annee|ano|anno|jaar",),
    "month": (r"month|mon|mo|mm|monat|mois|mes|mese|maand",),
    "day": (r"day|dy|dd|dayofmonth|tag|jour|dia|giorno|dag",),
    "doy": (r"doy|yday|jday|dayofyear|julianday",),
    "hour": (r"hour|hr|hh|stunde|heure|hora",),
    "station": (
        r"(stations?|site|stn|sta|gauge|climate|location)(id|code|no|nr|num|number)|idstation"
        r"|numposte",
        r"station|stn|site|gauge|estacion|estacao|stazione",
        r"id|code|wmo|wmoid",
        r"location|place|city|\w+station(id|number)",
    ),
    "name": (r"(stations?|site|sta|stn|sou)?name|nom|nomusuel|nombre|nome|naam",),
    "lat": (r"lat|latitude|latitud|latitudine|(geo)?breite",),
    "lon": (r"lon|long|lng|longitude|longitud|longitudine|(geo)?la?e?nge",),
    "elevation": (
        r"(station)?(elev|elevation|alt|alti|altitude|altitud|height|hght|hgth)"
        r"|(stations)?hoe?he|hoogte|quota",
        r"z|masl",
    ),
    "variable": (r"variable|element|parameter|var|param|datatype",),
    "value": (r"value|datavalue|val|wert|valeur|valor",),
    "units": (r"units?",),
}
ROLES = tuple(_NAMES)
_PATTERNS = [
    (role, rank, re.compile(pattern))
    for role, patterns in _NAMES.items()
    for rank, pattern in enumerate(patterns)
] + [(name, 1, re.compile(known.aliases.replace(" ", "|"))) for name, known in QUANTITIES.items()]
_FILLERS = {"daily", "air", "total", "sum", "amount", "2m", "at", "observed"}

_TIDIED = (  # from what headings say to what ``find_unit`` knows
    (r"[()\[\]_,]|[^\x00-\x7f\u2212]|\b(graden|grad)\b", " "),
    (r"^\s*((in|en|of|an?|1) +)+(?=\S)", ""),
    (r"\b(w|kwh|wh|[mk]?j|kg) ?(c?m) ?2", r"\1 \2-2"),
    (r"(?<=[m2]) ?(day|d)\s*$", " d-1"),
    (r"^\s*m ?s\s*$", "m s-1"),
    ("kw-hr?", "kwh"),
    ("percents|procenten", "%"),
)
_SCALES = {
    0.01: re.compile(r"(?<![\d.,])(0[.,]01|1/100)(?!\d)|hundredths?|[x*\u00d7]\s?100\b"),
    0.1: re.compile(r"(?<![\d.,])(0[.,]1|1/10)(?!\d)|tenths?|[x*\u00d7]\s?10\b"),
}
_PART_OF = r"((0[.,]0?1|1/100?|tenths?|hundredths?)( of)?( an?)?( degrees?| deg)? ?)?"
_IN_PROSE = {
    "temperature": r"deg(rees)? ?[cf]|celsius|fahrenheit|kelvin",
    "precipitation": r"mm(/day|/d)?|millimet(er|re)s|inch(es)?",
}


@dataclass(frozen=True)
class Unit:
    """Our value is ``(written * scale + offset) * factor``."""

    factor: float = 1.0
    offset: float = 0.0
    scale: float = 1.0

    def convert(self, written: np.ndarray) -> np.ndarray:
        return np.round((written * self.scale + self.offset) * self.factor, 9)


@dataclass(frozen=True)
class Heading:
    """What a column's heading says. ``rest`` follows the name: a unit, if it is anything."""

    role: str | None = None
    rank: int = 0
    rest: str = ""


def kind_of(role: str) -> str:
    return QUANTITIES[role].kind if role in QUANTITIES else role


def plain(text: str) -> str:
    """Lower case with no accents, and a degree sign of any sort as "deg"."""
    text = re.sub("\u00c2?[\u00b0\u00ba\u02da]", " deg ", html.unescape(text))
    text = unicodedata.normalize("NFKD", text).replace("\u00b0", " deg ").lower()
    return " ".join("".join(c for c in text if not unicodedata.combining(c)).split())


def key(text: str) -> str:
    return re.sub(r"[\W_]", "", plain(text))


def parse_unit(text: str, role: str) -> Unit | None:
    """Read "mm/day", "in 0.1 degrees Celsius", "tenths of mm" and the like."""
    text, scale = plain(text[:200]), 1.0
    for size, pattern in _SCALES.items():
        text, count = pattern.subn(" ", text)
        scale = size if count else scale
    for pattern_text, tidy in _TIDIED:
        text = re.sub(pattern_text, tidy, text)
    measured = role in QUANTITIES or role == "elevation"
    unit = find_unit(text.strip(" ."), kind_of(role)) if measured and text.strip(" .") else None
    return Unit(unit.scale, round(unit.offset / unit.scale, 9), scale) if unit else None


def unit_in_legend(description: str, role: str) -> Unit | None:
    """The unit in a phrase such as "Precipitation amount (in 0.1 mm) (-1 for <0.05 mm)"."""
    for match in re.finditer(
        r"(?:^|\bin\b|[(\[,])(?=\s*\(?([^()\[\];]+))", plain(description[:400])
    ):
        if unit := parse_unit(match[1], role):
            return unit
    return None


def unit_in_prose(lines: list[str], role: str) -> Unit | None:
    """The one unit of this kind that some lines of text mention."""
    if kind_of(role) not in _IN_PROSE:
        return None
    text = plain(" ; ".join(line[:400] for line in lines))
    pattern = rf"{_PART_OF}(?<![a-z/.-])({_IN_PROSE[kind_of(role)]})(?![a-z]|[/.-](dd|yy))"
    units = {unit for m in re.finditer(pattern, text) if (unit := parse_unit(m[0], role))}
    if re.search(r"tenths|hundredths|scale", text) and any(unit.scale == 1 for unit in units):
        return None  # a scale is mentioned apart from the unit
    return units.pop() if len(units) == 1 else None


@lru_cache(maxsize=4096)
def named(text: str) -> Heading:
    """The role whose name is the whole of this text."""
    word = "".join(w for w in re.findall(r"[^\W_]+", plain(text)) if w not in _FILLERS)
    word = word.removeprefix("daily")
    word = word.replace("t2m", "t")
    for role, rank, pattern in _PATTERNS:
        if pattern.fullmatch(word):
            return Heading(role, rank)
    return Heading()


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Split a heading into a name and what follows it, as in "Max Temp (degC)" or "prcp_mm"."""
    if len(text) > 100:
        return Heading()
    text = plain(text)
    for word in reversed(list(re.finditer(r"[^\W_]+", text))):
        heading, rest = named(text[: word.end()]), text[word.end() :].lstrip(" _.)]")
        if heading.role and (not key(rest) or _qualifies(rest, heading.role)):
            return replace(heading, rest=rest if re.search(r"[\w%]", rest) else "")
    if joined := re.fullmatch(r"([a-z]{4,}?)(degc|degf|mm|in|c|f)", text):
        heading = named(joined[1])
        if heading.role and parse_unit(joined[2], heading.role):
            return replace(heading, rest=joined[2])
    return Heading()


def _qualifies(rest: str, role: str) -> bool:
    if role in ("lat", "lon"):
        return bool(
            re.fullmatch(
                r"(dec(imal)?|deg(rees?)?|dd|dms|wgs84)*([nsewxy]|north|south|east|west)?",
                key(rest),
            )
        )
    if role == "date":
        return bool(re.fullmatch(r"[dmyjat]{6,8}|utc|local|lst|iso", key(rest)))
    if role in QUANTITIES or role == "elevation":
        return rest[0] in "([" or parse_unit(rest, role) is not None
    return False


def variable_in(text: str) -> tuple[str, str, str] | None:
    """The one variable named within a longer text, with what stands before and after it."""
    words = list(re.finditer(r"[^\W_]+", text[:200]))
    found: dict[str, tuple[str, str, str]] = {}
    used: set[int] = set()
    for count in (4, 3, 2, 1):
        for first in range(len(words) - count + 1):
            span = range(first, first + count)
            start, end = words[first].start(), words[span[-1]].end()
            heading = named(text[start:end])
            sure = heading.rank <= (heading.role == "pr")
            if heading.role in QUANTITIES and sure and used.isdisjoint(span):
                found.setdefault(heading.role, (heading.role, text[:start], text[end:]))
                used.update(span)
    return found.popitem()[1] if len(found) == 1 else None
