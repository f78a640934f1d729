"""Checks of the values of a record: what is refused, what is left out, and the one warning."""

import inspect
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .timeline import Timeline, spread
from .units import Unit
from .usable import REASONS, Verdict, blocks, judge, mark
from .variables import QUANTITIES

_MARKERS = np.array([-99999, -9999.9, -9999, -999.9, -999, -32768, -32767, 9999.9, 99999], "f4")
_SMALL_MARKERS = np.array([-99.99, -99.9, -99, 999, 999.9, 9999], "f4")
# How far beyond its bounds a value is taken for rounding or a sensor's drift, and clipped.
_SLACK = {"pr": (0.05, 0), "rsds": (1, 0), "hurs": (0, 10), "sfcWind": (0.01, 0)}
_VERY_WET = 18  # mm a day


@dataclass(frozen=True)
class Source:
    """A series as the input has it. Only canonical variables have a ``unit``."""

    name: Hashable
    units: str
    unit: Unit | None


@dataclass(frozen=True)
class Rules:
    """What `screen` needs besides the arrays. ``min_days`` is 0 for records that are not fitted."""

    sources: Mapping[str, Source]
    timeline: Timeline
    min_days: int
    checks: bool
    is_grid: bool
    expects_height: bool
    may_drop: bool
    keep_seasonal: bool


def screen(
    rules: Rules, raw: Mapping[str, np.ndarray], places: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Series on (place, stamp) to clean series on (place, day), with what was left out."""
    out: dict[str, np.ndarray] = {}
    notes: list[str] = []
    labels = places["label"]
    for key, source in rules.sources.items():
        if rules.checks and source.unit:
            _check_units(key, source, raw[key], rules, places["sin_latitude"])
        out[key], impossible = _convert(key, source, raw[key], rules)
        out[f"{key}_rejected"] = impossible.sum(axis=0, dtype=np.int32)
        out[f"{key}_left_out"] = reason = np.zeros(len(labels), np.int8)
        if rules.min_days:
            present = _count(out[key])
            mark(reason, impossible[1] > 0.2 * (present + impossible[1]), "many_impossible_values")
        if total := impossible.sum():
            notes.append(
                f"Ignored {_counted(total, 'impossible value')} of {source.name} at "
                f"{_some(labels[impossible.any(axis=0)])}"
            )
    if rules.checks and "tasmin" in out and "tasmax" in out:
        notes += _check_order(out, rules, labels)
    if rules.min_days:
        notes += _leave_out(out, rules, places)
    if notes:
        warn("The records have problems:\n" + "\n".join(f"- {note}." for note in notes))
    return out


def warn(message: str) -> None:
    """Warn in the name of the first caller outside this package."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def _some(labels: np.ndarray, most: int = 12) -> str:
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(str, labels[:most])) + rest


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _count(values: np.ndarray) -> np.ndarray:
    return np.concatenate([(~np.isnan(values[rows])).sum(axis=1) for rows in blocks(values)])


def _is_marker(key: str, source: Source, raw: np.ndarray) -> np.ndarray:
    marker = np.abs(raw) > 1e19
    # Small markers are ordinary values in a variable of unknown range, or in tenths.
    small = source.unit is not None and source.unit.scale > 0.5
    markers = np.concatenate([_MARKERS, _SMALL_MARKERS]) if small else _MARKERS
    if source.unit is None or source.unit.scale < 0.05:
        markers = markers[markers < 0]
    suspect = (raw <= -99) | (raw >= 999)
    marker[suspect] |= np.isin(raw[suspect].clip(-1e19, 1e19).astype(np.float32), markers)
    return marker


def _convert(key: str, source: Source, raw: np.ndarray, rules: Rules) -> tuple[np.ndarray, Any]:
    """The series in internal units, and each place's count of markers and of other bad values."""
    result = np.empty((len(raw), len(rules.timeline.days)), np.float32)
    impossible = np.zeros((2, len(raw)), np.int64)
    for rows in blocks(raw):
        values = raw[rows].astype(np.float64, order="C")
        if rules.checks:
            marker = _is_marker(key, source, values)
            values[marker] = np.nan
            impossible[0, rows] = marker.sum(axis=1)
        if source.unit:
            # Rounding makes the fit the same whatever the input's units were.
            values = source.unit.to_internal(values).round(4)
            if rules.checks:
                low, high = QUANTITIES[key].low, QUANTITIES[key].high
                under, over = _SLACK.get(key, (0, 0))
                outside = (values < low - under) | (values > high + over)
                values[outside] = np.nan
                impossible[1, rows] = outside.sum(axis=1)
                values = values.clip(low, high) + 0.0  # adding zero turns -0.0 into 0.0
        result[rows] = spread(values, rules.timeline, source.name)
    return result, impossible


def _check_units(
    key: str, source: Source, raw: np.ndarray, rules: Rules, sin_latitude: np.ndarray
) -> None:
    """Refuse values that as a whole cannot be in the units they claim."""
    assert source.unit is not None
    sample = raw[:: 1 + len(raw) // 400]
    sample = sample[:, :: 1 + sample.size // 200_000].astype(float)
    sample = sample[np.isfinite(sample) & ~_is_marker(key, source, sample)]
    mean = source.unit.to_internal(sample.clip(0).mean()) if len(sample) else 0
    if key == "pr":
        sample = sample[sample > 0]
    if len(sample) < (20 if rules.min_days else 3):
        return
    quantity = QUANTITIES[key]
    median, top = source.unit.to_internal(np.quantile(sample, [0.5, 0.99]))
    wrong = not quantity.low <= median <= quantity.high + _SLACK.get(key, (0, 0))[1]
    wrong |= key == "hurs" and top <= 1.5
    if len(sample) >= 100 and raw.shape[1] >= 30:  # a few days may be one storm or heat wave
        upper = source.unit.to_internal(np.quantile(sample, 0.75))
        wrong |= upper > {"tasmin": 37, "tas": 44, "tasmax": 51}.get(key, np.inf)
        wrong |= key == "pr" and upper > 80 and top > 700
    if rules.min_days and len(np.unique(rules.timeline.days.month[rules.timeline.slot])) == 12:
        temperate = bool((np.abs(sin_latitude) < np.sin(np.radians(60))).any())
        frozen = {"tasmin": 0, "tas": 3, "tasmax": 7}.get(key, -np.inf)
        wrong |= source.unit.spelling == "degF" and temperate and top < frozen
        wrong |= top < {"pr": 0.25, "rsds": 45}.get(key, -np.inf)
        wrong |= key == "pr" and mean > 45  # the wettest places on Earth average 35 mm a day
    if wrong:
        raise ValueError(
            f"The values of {source.name!r} contradict its units {source.units!r}: a typical "
            f"{'wet day has' if key == 'pr' else 'value is'} {np.median(sample):.4g}, which would "
            f"be {median:.4g} {quantity.units}. Set ds[{source.name!r}].attrs['units'] to the "
            "true units, or mark missing values as NaN."
        )


def _check_order(out: dict[str, np.ndarray], rules: Rules, labels: np.ndarray) -> list[str]:
    low, high = out["tasmin"], out["tasmax"]
    inverted, ordered = np.zeros((2, len(low)), np.int32)
    for rows in blocks(low):
        wrong = low[rows] > high[rows]
        inverted[rows], ordered[rows] = wrong.sum(axis=1), (low[rows] < high[rows]).sum(axis=1)
        low[rows][wrong] = high[rows][wrong] = np.nan
    if not inverted.any():
        return []
    first, second = (rules.sources[key].name for key in ("tasmin", "tasmax"))
    if inverted.sum() > max(2 * ordered.sum(), 2):
        raise ValueError(
            f"{first!r} is above {second!r} on {inverted.sum() / (inverted + ordered).sum():.0%} "
            "of days, so tasmin and tasmax seem swapped. Exchange them, as in "
            f"ds.rename({{{first!r}: {second!r}, {second!r}: {first!r}}})."
        )
    for key in ("tasmin", "tasmax"):
        out[f"{key}_rejected"] += inverted
        if rules.min_days:
            mark(out[f"{key}_left_out"], inverted > ordered, "tasmin_and_tasmax_swapped")
    return [
        f"Ignored {_counted(inverted.sum(), 'day')} with {first} > {second} at "
        f"{_some(labels[inverted > 0])}"
    ]


def _leave_out(
    out: dict[str, np.ndarray], rules: Rules, places: Mapping[str, np.ndarray]
) -> list[str]:
    labels, position = places["label"], places["position"]
    reasons = {key: out[f"{key}_left_out"] for key in rules.sources}
    verdicts = {}
    for key, reason in reasons.items():
        mark(reason, np.isnan(position).any(axis=1), "no_coordinates")
        verdicts[key] = judge(
            out[key],
            reason,
            rules.timeline.days.month,
            rules.min_days,
            keep_seasonal=rules.keep_seasonal,
            gauges=position if key == "pr" else None,
        )
        out[key][reason > 0] = np.nan
    lost = [key for key, reason in reasons.items() if reason.all()]
    if lost and (len(lost) == len(reasons) or not rules.may_drop):
        raise _unusable(lost[0], reasons, verdicts[lost[0]], rules)

    notes = []
    table = np.array(list(reasons.values()))
    sea = (table == REASONS.index("no_data")).all(axis=0) & rules.is_grid
    for code, why in list(enumerate(REASONS))[1:]:
        groups: dict[str, list[str]] = {}
        for key, reason in reasons.items():
            if (hit := (reason == code) & ~sea).any():
                groups.setdefault(_some(labels[hit]), []).append(str(rules.sources[key].name))
        for where, names in groups.items():
            notes.append(f"Left out {', '.join(names)} ({why.replace('_', ' ')}) at {where}")
    if "pr" in reasons and "pr" not in lost and len(rules.timeline.slot) > 365:
        some = np.flatnonzero(reasons["pr"] == 0)
        if (mean := np.nanmean(out["pr"][some[:: 1 + len(some) // 100]])) > _VERY_WET:
            source = rules.sources["pr"]
            notes.append(
                f"{source.name} averages {mean:.0f} mm a day, which few places do. If it is in "
                f"tenths, its units should be '0.1 mm', not {source.units!r}"
            )
    used = (table == 0).any(axis=0)
    if rules.expects_height and (unknown := used & np.isnan(places["height"])).any():
        notes.append(f"No elevation is known for {_some(labels[unknown])}")
    _, spot, crowd = np.unique(
        position[used].round(3) + 0.0, axis=0, return_inverse=True, return_counts=True
    )
    if (crowd > 1).any():
        shared = [" = ".join(labels[used][spot == k]) for k in np.flatnonzero(crowd > 1)[:100]]
        notes.append(f"Stations at the same spot were all kept: {_some(np.array(shared))}")
    return notes


def _unusable(
    key: str, reasons: Mapping[str, np.ndarray], verdict: Verdict, rules: Rules
) -> ValueError:
    name = rules.sources[key].name
    rest = [rules.sources[k].name for k, reason in reasons.items() if not reason.all()]
    remedy = f" Or fit the others alone, with variables={rest}." if rest else ""
    found = [REASONS[code].replace("_", " ") for code in np.unique(reasons[key])]
    if "too little data" in found and verdict.longest < verdict.needed:
        return ValueError(
            f"The record of {name!r} is too short to fit: its longest series has "
            f"{verdict.longest} days with values, and this method needs {verdict.needed}. Give a "
            f"longer record.{remedy}"
        )
    return ValueError(
        f"No series of {name!r} can be fitted ({'; '.join(found)}). Give daily values that vary, "
        f"on at least {verdict.needed} mostly consecutive days.{remedy}"
    )
