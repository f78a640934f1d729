"""Converting a block of places, and counting what the checks of the whole record will need."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from .timeline import Timeline, spread
from .units import Unit
from .usable import blocks, tally
from .variables import QUANTITIES

_MARKERS = np.array([-99999, -9999.9, -9999, -999.9, -999, -32768, -32767, 9999.9, 99999], "f4")
_SMALL_MARKERS = np.array([-99.99, -99.9, -99, 999, 999.9, 9999], "f4")
# How far beyond its bounds a value is taken for rounding or a sensor's drift, and clipped.
SLACK = {"pr": (0.05, 0), "rsds": (1, 0), "hurs": (0, 10), "sfcWind": (0.01, 0)}

#: For each variable, arrays whose first axis runs over places, so that blocks can be joined.
Counts = dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Source:
    """A series as the input has it. Only canonical variables have a ``unit``."""

    name: Hashable
    units: str
    unit: Unit | None


@dataclass(frozen=True)
class Rules:
    """What the checks need besides arrays. ``min_days`` is 0 for records that are not fitted."""

    sources: Mapping[str, Source]
    timeline: Timeline
    min_days: int
    checks: bool
    is_grid: bool
    expects_height: bool
    may_drop: bool
    keep_seasonal: bool


def clean(
    rules: Rules, raw: Mapping[str, np.ndarray], first: int, total: int
) -> tuple[dict[str, np.ndarray], Counts]:
    """Series on (place, stamp) to (place, day), for a block from place ``first`` of ``total``."""
    series: dict[str, np.ndarray] = {}
    counts: Counts = {}
    step = 1 + total // 400
    for key, source in rules.sources.items():
        series[key], impossible = _convert(key, source, raw[key], rules)
        counts[key] = {"impossible": impossible.T}
        if rules.checks and source.unit:
            stride = 1 + -(-total // step) * raw[key].shape[1] // 200_000
            sample = raw[key][-first % step :: step, ::stride].astype(float)
            counts[key]["sample"] = np.where(_is_marker(key, source, sample), np.nan, sample)
        if rules.min_days:
            counts[key]["present"] = _count(series[key])
    if rules.checks and "tasmin" in series and "tasmax" in series:
        counts["tasmin"] |= _drop_inverted(series["tasmin"], series["tasmax"])
    if rules.min_days:
        for key, values in series.items():
            counts[key] |= tally(values, rules.timeline.days.month, is_rain=key == "pr")
    return series, counts


def _count(values: np.ndarray) -> np.ndarray:
    return np.concatenate([(~np.isnan(values[rows])).sum(axis=1) for rows in blocks(values)])


def _drop_inverted(low: np.ndarray, high: np.ndarray) -> dict[str, np.ndarray]:
    inverted, ordered = np.zeros((2, len(low)), np.int32)
    for rows in blocks(low):
        wrong = low[rows] > high[rows]
        inverted[rows], ordered[rows] = wrong.sum(axis=1), (low[rows] < high[rows]).sum(axis=1)
        low[rows][wrong] = high[rows][wrong] = np.nan
    return {"inverted": inverted, "ordered": ordered}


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


def _convert(key: str, source: Source, raw: np.ndarray, rules: Rules) -> tuple[np.ndarray, ...]:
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
                under, over = SLACK.get(key, (0, 0))
                outside = (values < low - under) | (values > high + over)
                values[outside] = np.nan
                impossible[1, rows] = outside.sum(axis=1)
                values = values.clip(low, high) + 0.0  # adding zero turns -0.0 into 0.0
        result[rows] = spread(values, rules.timeline, source.name)
    return result, impossible
