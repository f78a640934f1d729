"""The dates of a table's rows, as days since 1970-01-01."""

from __future__ import annotations

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from .cells import Table
from .options import Options
from .spelling import key, plain

NO_DATE = np.iinfo(np.int32).min

_MONTHS = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mars marzo maart mrt mrz marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_CLOCK = r"(?P<clock>(?:T|,? +)\d\d?(?::\d\d|\d\d\b|\b)[\d:.+ -]*(?:[AP]M)? ?(?:Z|UTC|GMT)?)?"
_DAY, _NAME, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[^\W\d_]{3,10})", r"(?P<y>\d{4}|\d\d)"
_WEEKDAY, _GAP = r"(?:[^\W\d_]{2,10}\.?,? )?", r"(?:[-/., ]{1,2}| de )"
_FORMS = [
    re.compile(form + _CLOCK, re.I)
    for form in (
        r"(?P<y>\d{4})[-/._ \u5e74](?P<m>\d\d?)[-/._ \u6708](?P<d>\d\d?)\u65e5?",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
        rf"{_WEEKDAY}(?P<a>\d\d?)[-/. ] ?(?P<b>\d\d?)[-/. ] ?{_YEAR}\.?",
        rf"{_WEEKDAY}{_DAY}{_GAP}?{_NAME}{_GAP}?{_YEAR}",
        rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"(?P<y>\d{{4}}){_GAP}{_NAME}{_GAP}{_DAY}",
    )
] + [re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?P<clock>\d\d|\d{4}|\d{6})")]
_WHOLE_MONTH = re.compile(r"\d{4}[-/.]?(0[1-9]|1[0-2])|(\d\d?|[^\W\d_]{3,10})[-/. ]\d{4}|\d{4}")
_EPOCH = date(1970, 1, 1).toordinal()


def looks_like_date(text: str) -> bool:
    parts = _parts(text)
    return parts is not None and (parts[3] or 1 <= parts[1] <= 12)


def month_number(text: str) -> int:
    """The month that a name or a number stands for, or 0."""
    return int(text) if text.isdecimal() else _MONTH.get(plain(text).rstrip("."), 0)


def day_numbers(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """``NO_DATE`` where the Gregorian calendar has no such day."""
    months = np.asarray(12 * (year.astype(np.int64) - 1970) + month - 1)
    start, after = ((months + k).astype("M8[M]").astype("M8[D]").astype(np.int64) for k in (0, 1))
    real = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    return np.where(real & (start + day <= after), start + day - 1, NO_DATE).astype(np.int32)


def read_dates(
    table: Table, roles: dict[str, int], options: Options, notes: list[str]
) -> np.ndarray:
    """From a date column, or from columns of year, month and day, or of year and day of year."""
    in_parts = "year" in roles and ("day" in roles or "doy" in roles)
    if "date" in roles and not (
        in_parts and not looks_like_date(table.row(0)[roles["date"]]) and not options.date_format
    ):
        return _from_text(table, roles["date"], options, notes)
    if not in_parts:
        raise table.error(
            None,
            "no column gives the day, so these look like monthly or yearly values. Daily values "
            "are needed; if they are here, name the column with columns={'date': ...}.",
        )
    year = _whole_numbers(table, roles["year"])
    if (
        (short := np.flatnonzero((year > 0) & (year < 100))).size
        and year.max() < 100
        and year.min() > 1
    ):
        raise table.error(short[0], f"the year {year[short[0]]} has no century. Write it in full.")
    if "month" in roles and "day" in roles:
        month = _whole_numbers(table, roles["month"], months=True)
        return day_numbers(year, month, _whole_numbers(table, roles["day"]))
    doy = _whole_numbers(table, roles.get("doy", roles.get("day", 0)))
    start, end = (day_numbers(year, np.array(m), np.array(d)) for m, d in ((1, 1), (12, 31)))
    return np.where(
        (doy >= 1) & (doy <= end - start + 1) & (start != NO_DATE), start + doy - 1, NO_DATE
    )


def check_daily(table: Table, roles: dict[str, int], days: np.ndarray, series: np.ndarray) -> None:
    """Refuse months and hours. Rows of one station and variable share a code in ``series``."""
    steps = np.diff(np.unique(days))
    if steps.size >= 3 and steps.min() >= 28:
        raise table.error(
            1,
            f"dates are {steps.min()} or more days apart, so this is monthly or yearly data. "
            "Daily values are needed.",
        )
    clocks = [roles[role] for role in ("date", "hour") if role in roles]
    clocks += [i for i, text in enumerate(table.header) if key(text) == "time"]
    order = np.lexsort((days, series))
    same = (np.diff(days[order]) == 0) & (np.diff(series[order]) == 0)
    for column in clocks:
        later = order[1:][same & (np.diff(table.codes[order, column]) != 0)]
        if later.size > len(days) / 4:
            raise table.error(
                later[0],
                f"{table.row(later[0])[column]!r} is a second time on one day: hourly or other "
                "sub-daily data. Reduce it to daily minima, maxima and totals first.",
            )


@lru_cache(maxsize=1 << 16)  # the files of a network share their dates
def _parts(text: str) -> tuple[int, int, int, bool] | None:
    """Year (less 100 if it has no century), month, day, and whether the last two may be swapped."""
    for form in _FORMS if len(text) < 60 else ():
        if match := form.fullmatch(text):
            year = int(match["y"]) - 100 * (len(match["y"]) == 2)
            if "a" in form.groupindex:
                return year, int(match["a"]), int(match["b"]), True
            return year, month_number(match["m"]), int(match["d"]), False
    return None


def _whole_numbers(table: Table, column: int, months: bool = False) -> np.ndarray:
    inverse, texts = table.column(column)
    digits = [re.sub(r"[.,]0+$", "", text)[:12] for text in texts]
    numbers = [month_number(d) if months or d.isdecimal() else 0 for d in digits]
    return np.array(numbers, np.int64)[inverse]


def _from_text(table: Table, column: int, options: Options, notes: list[str]) -> np.ndarray:
    inverse, texts = table.column(column)

    def error(index: int | np.integer, message: str) -> ValueError:
        return table.error((inverse == index).argmax(), f"the date {texts[index][:40]!r} {message}")

    if options.date_format:
        return np.array([_formatted(text, options.date_format) for text in texts], np.int32)[
            inverse
        ]
    parsed = [_parts(text) or (0, 0, 0, False) for text in texts]
    year, month, day, unordered = np.array(parsed, np.int64).T
    if not year[0] and _WHOLE_MONTH.fullmatch(texts[0]):
        raise error(0, "has no day, so this is monthly or yearly data. Daily values are needed.")
    if not year[0] and re.fullmatch(r"\d{5}([.,]\d+)?", texts[0]):
        raise error(0, "may be a spreadsheet's count of days. If so, give date_format='excel'.")
    short = np.flatnonzero(year < 0)
    year[short] = _latest_year(year[short])

    dayfirst, unordered = options.dayfirst, unordered.astype(bool)
    if dayfirst is None:
        day_leads, month_leads = (np.flatnonzero(unordered & (part > 12)) for part in (month, day))
        stated = re.search(r"(dd|jj|tt)mm|mmdd", key(table.header[column]))
        if day_leads.size and month_leads.size:
            few, many = sorted((day_leads, month_leads), key=len)
            raise error(few[0], f"and {texts[many[0]]!r} cannot both be right. Write all one way.")
        if day_leads.size or month_leads.size:
            dayfirst = bool(day_leads.size)
        elif stated:
            dayfirst = bool(stated[1])
        elif (unclear := np.flatnonzero(unordered & (month != day))).size:
            raise error(
                unclear[0],
                "is ambiguous: it may have the day or the month first, and no other date settles "
                "it. Give dayfirst=True or dayfirst=False.",
            )
    swap = unordered & bool(dayfirst)
    days = day_numbers(year, np.where(swap, day, month), np.where(swap, month, day))
    if short.size:
        # Were the year in fact first, the rows would not follow each other day by day.
        steps = np.abs(np.diff(days[short].astype(np.int64)))
        if (steps == 1).sum() <= steps.size / 2:
            raise error(
                short[0], "has no century. Describe its form, as in date_format='%d/%m/%y'."
            )
        notes.append(
            f"years have two digits, and were read as {year[short].min()} to {year[short].max()}. "
            "Confirm this with date_format=, or write them in full"
        )
    return days[inverse]


def _latest_year(year: Any) -> Any:
    """The last year so far that ends in the same two digits, since records are of the past."""
    now = date.today().year
    return now - (now - year) % 100


def _formatted(text: str, form: str) -> int:
    try:
        if form == "excel":
            # Counted from the 30th, because spreadsheets give 1900 a 29 February.
            serial = float(text.replace(",", "."))
            moment = datetime(1899, 12, 30) + timedelta(serial + (serial < 60))
        else:
            moment = datetime.strptime(text, form)
            if "%y" in form:  # strptime would put 1958 in 2058
                moment = moment.replace(year=_latest_year(moment.year))
    except (ValueError, OverflowError, re.error):
        return NO_DATE
    return moment.toordinal() - _EPOCH
