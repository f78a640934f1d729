"""How tables spell their columns and units."""

from __future__ import annotations

import html
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

TEMPERATURES = ("tasmin", "tasmax", "tas")

_T = r"(t|ta|tas|tair|temp|temperatur[ea]?|temperatures|temperatuur)"
_LOW, _HIGH = (
    r"(min|minimum|minim[ao]|minimale?|low|lowest)",
    r"(max|maximum|m[a]?[sx]+im[ao]|maximale?|high|highest)",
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
        r"location|place|city",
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
]
_FILLERS = {"daily", "air", "total", "sum", "amount", "2m", "at", "observed"}

_SPELLINGS = {  # (factor, offset) to degC, mm a day, W m-2, %, m s-1 and m
    "temperature": {
        (1, 0): "c|celsius|centigrade",
        (5 / 9, -32): "f|fahrenheit",
        (1, -273.15): "k|kelvin",
    },
    "pr": {
        (1, 0): "mm|millimet(er|re)s?|kgm2|lm2",
        (10, 0): "cm",
        (1000, 0): "m",
        (25.4, 0): "in|inch|inches",
        (86400, 0): "(mm|kgm2)s1?",
    },
    "rsds": {
        (1, 0): "wm2",
        (1e6 / 86400, 0): "mjm2",
        (1e3 / 86400, 0): "kjm2",
        (1 / 86400, 0): "jm2",
        (1e4 / 86400, 0): "jcm2",
        (1e3 / 24, 0): "kwhr?m2",
        (1 / 24, 0): "whm2",
    },
    "hurs": {(1, 0): "%|percents?|pct|procenten", (100, 0): "1|fraction"},
    "sfcWind": {
        (1, 0): "ms1?|mps|met(er|re)s?second",
        (1 / 3.6, 0): "kmh1?|kph",
        (0.44704, 0): "mph",
        (1852 / 3600, 0): "kts?|kn|knots?",
    },
    "elevation": {
        (1, 0): "(m|met(er|re)s?)(a?m?sl|slm|snm|unn)?",
        (1000, 0): "km",
        (0.3048, 0): "(ft|feet|foot)(a?m?sl)?",
    },
}
_SCALES = {
    0.01: re.compile(r"(?<![\d.,])(0[.,]01|1/100)(?!\d)|hundredths?|[x*\u00d7]\s?100\b"),
    0.1: re.compile(r"(?<![\d.,])(0[.,]1|1/10)(?!\d)|tenths?|[x*\u00d7]\s?10\b"),
}
_PLAIN_WORDS = {
    "temperature": "deg ?[cf]|celsius|fahrenheit|kelvin",
    "pr": "mm|millimet(er|re)s|inch(es)?",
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
    return "temperature" if role in TEMPERATURES else role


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
    words = re.findall(r"[a-z0-9%]+", text)
    while len(words) > 1 and words[0] in ("in", "en", "of", "a", "an", "1"):
        del words[0]
    word = "".join(word for word in words if word != "per")
    word = re.sub(r"^(degrees?|deg|graden|grad|o)", "", word)
    if role in ("pr", "rsds"):
        word = re.sub(r"(day|d)1?$|24h$", "", word)
    for (factor, offset), spellings in _SPELLINGS.get(kind_of(role), {}).items():
        if re.fullmatch(spellings, word):
            return Unit(factor, offset, scale)
    return None


def unit_in_legend(description: str, role: str) -> Unit | None:
    """The unit in a phrase such as "Precipitation amount (in 0.1 mm) (-1 for <0.05 mm)"."""
    for match in re.finditer(r"(?:^|\bin\b|[(\[,])(?=\s*\(?([^()\[\];]+))", description[:400]):
        if unit := parse_unit(match[1], role):
            return unit
    return None


def unit_in_prose(lines: list[str], role: str) -> Unit | None:
    """The one unit of this kind that some lines of text mention."""
    words = _PLAIN_WORDS.get(kind_of(role))
    pattern = rf"((?:0[.,]0?1|1/100?|tenths?|hundredths?)(?: of)?(?: an?)?(?: degrees?| deg)? ?)?(?<![a-z/.-])(?:{words}|(?<=degrees )[cf])(?![a-z]|[/.-](?:dd|yy))"
    found = re.finditer(pattern, plain(" ; ".join(lines))) if words else ()
    units = {unit for match in found if (unit := parse_unit(match[0], role))}
    return units.pop() if len(units) == 1 else None


@lru_cache(maxsize=4096)
def named(text: str) -> Heading:
    """The role whose name is the whole of this text."""
    word = "".join(w for w in re.findall(r"[^\W_]+", plain(text)) if w not in _FILLERS)
    word = word.removeprefix("daily")
    word = word.replace("t2m", "t").replace("rh2m", "rh").replace("ws2m", "ws")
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
    if kind_of(role) in _SPELLINGS:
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
            if heading.role in ROLES[:7] and sure and used.isdisjoint(span):
                found.setdefault(heading.role, (heading.role, text[:start], text[end:]))
                used.update(span)
    return found.popitem()[1] if len(found) == 1 else None
