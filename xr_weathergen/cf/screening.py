"""Cleaning and checking records: now on NumPy input, or block by block on Dask input."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .checks import check
from .cleaning import Rules, clean

BLOCK_VALUES = 6_000_000
"""About this many values of each variable go into one task."""


def on_places(data: Any) -> Any:
    """(stamp, *places) to (place, stamp). Dask's blocks get whole series, and whole grid rows."""
    if hasattr(data, "dask"):
        rows = max(BLOCK_VALUES // (len(data) * math.prod(data.shape[2:])), 1)
        data = data.rechunk((-1, rows, *data.shape[2:])[: data.ndim])
    return data.reshape(len(data), math.prod(data.shape[1:])).T


def screen(
    rules: Rules, raw: Mapping[str, np.ndarray], places: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Series on (place, stamp) to clean series on (place, day), with what was left out."""
    series, counts = clean(rules, raw, 0, len(places["height"]))
    verdict = check(rules, places, counts)
    for key, values in series.items():
        values[verdict[f"{key}_left_out"] > 0] = np.nan
    return series | verdict


def screen_later(rules: Rules, raw: Mapping[str, Any], places: Mapping[str, Any]) -> dict[str, Any]:
    """`screen` as a graph. One task judges the counts of all blocks, so there is one warning."""
    import dask
    import dask.array
    from dask.base import tokenize

    def pieces(array: Any, rows: Any = -1) -> np.ndarray:
        array = dask.array.asarray(array).rechunk((rows, -1)[: array.ndim])
        return array.to_delayed(optimize_graph=False).ravel()

    token, total = tokenize(rules, raw, places), len(places["height"])
    rows = next((x.chunks[0] for x in raw.values() if hasattr(x, "dask")), (total,))
    spans = list(pairwise(accumulate(rows, initial=0)))
    cut = {key: pieces(array, rows) for key, array in raw.items()}
    cleaned = [
        dask.delayed(partial(clean, rules))(
            {key: cut[key][i] for key in raw}, first, total, dask_key_name=f"clean-{token}-{i}"
        )
        for i, (first, _) in enumerate(spans)
    ]
    verdict = dask.delayed(partial(check, rules))(
        {key: pieces(array).item() for key, array in places.items()},
        *(part[1] for part in cleaned),
        dask_key_name=f"check-records-{token}",
    )
    arrays = {}
    for key in raw:
        for name, dtype in (f"{key}_rejected", np.int32), (f"{key}_left_out", np.int8):
            arrays[name] = dask.array.from_delayed(verdict[name], (total,), dtype=dtype)
        arrays[key] = dask.array.concatenate(
            [
                dask.array.from_delayed(
                    dask.delayed(_blank, pure=True)(
                        part[0][key], verdict[f"{key}_left_out"], first
                    ),
                    (end - first, len(rules.timeline.days)),
                    dtype=np.float32,
                )
                for part, (first, end) in zip(cleaned, spans, strict=True)
            ]
        )
    return arrays


def _blank(values: np.ndarray, reasons: np.ndarray, first: int) -> np.ndarray:
    left_out = reasons[first : first + len(values), None] > 0
    return np.where(left_out, np.nan, values) if left_out.any() else values
