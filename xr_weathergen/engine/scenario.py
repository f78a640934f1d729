"""Reading the changes of a scenario from a model, and applying them to weather.

Each call of ``perturb`` adds numbered stages. Stage 1's shift of tasmax is the variable
``change1_tasmax_shift``, on any of ``change1_year``, ``month`` and either the model's places or
``change1_site``. Sites lie at ``change1_position``, and are interpolated to each tile.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..cf.calendar import Days
from ..numerics.jit import kernel

NAME = re.compile(r"change(\d+)_(.+)_(shift|scale|spread|wet_days)")
_ANY_PART = re.compile(r"change(\d+)_")
_NEIGHBOURS = 8


def scenario_names(names: Iterable[Hashable]) -> list[str]:
    """Those of a model's variables that ``perturb`` added."""
    return [str(name) for name in names if _ANY_PART.match(str(name))]


def stage_count(model: xr.Dataset) -> int:
    """The number of the model's last stage."""
    found = (_ANY_PART.match(str(name)) for name in model.variables)
    return max((int(match[1]) for match in found if match), default=0)


@dataclass(frozen=True)
class _Change:
    """One change on (year, month, place), where a length of 1 means no dependence."""

    variable: str
    kind: str
    values: np.ndarray
    years: np.ndarray

    def at(self, year: np.ndarray, month: np.ndarray) -> np.ndarray:
        """Values on (row, place). Years are interpolated linearly and held at the ends."""
        at = np.interp(year, self.years, np.arange(len(self.years)))
        before = at.astype(int)
        after = np.minimum(before + 1, len(self.years) - 1)
        column = (month - 1) % self.values.shape[1]
        a, b = self.values[before, column], self.values[after, column]
        return a + (at - before)[:, None].astype(np.float32) * (b - a)


def _interpolate(values: np.ndarray, sites: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Shepard's weights as modified by Franke and Nielson (1980): local, continuous, exact."""
    from scipy.spatial import KDTree

    usable = np.isfinite(values).all(axis=(0, 1)) & np.isfinite(sites).all(axis=1)
    if not usable.any():
        raise ValueError(
            "A change given to perturb is NaN in some month at every place. Give a value for "
            "each month, or runs that cover the whole year."
        )
    values = values[..., usable]
    count = min(_NEIGHBOURS, int(usable.sum()))
    distance, nearest = KDTree(sites[usable]).query(position, k=count + 1)
    distance = np.maximum(distance, 1e-6)
    weights = (1 / distance[:, :-1] - 1 / (distance[:, -1:] * (1 + 1e-9))) ** 2
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    return sum(values[..., nearest[:, k]] * weights[:, k] for k in range(count))  # type: ignore[return-value]


@dataclass(frozen=True)
class Scenario:
    """All changes at one tile, in the order in which they apply."""

    changes: tuple[_Change, ...]

    @classmethod
    def at(cls, shared: xr.Dataset, local: xr.Dataset) -> Scenario:
        found = [
            (match, ds)
            for ds in (shared, local)
            for name in ds.data_vars
            if (match := NAME.fullmatch(str(name)))
        ]
        found.sort(
            key=lambda f: (int(f[0][1]), ("spread", "scale", "shift", "wet_days").index(f[0][3]))
        )
        changes = []
        for match, ds in found:
            change, stage = ds[match[0]].variable, f"change{match[1]}"
            year, site = f"{stage}_year", f"{stage}_site"
            dims = (year, "month", site if site in change.dims else "place")
            values = change.set_dims({dim: change.sizes.get(dim, 1) for dim in dims}).values
            if site in change.dims:
                sites = shared[f"{stage}_position"].values
                values = _interpolate(values, sites, local["position"].values)
            years = ds[year].values if year in change.dims else np.zeros(1)
            changes.append(_Change(match[2], match[3], values.astype(np.float32), years))
        return cls(tuple(changes))

    def wet_days(self, days: Days) -> np.ndarray | None:
        """The factor on the share of wet days, broadcastable to (day, place)."""
        changes = [change for change in self.changes if change.kind == "wet_days"]
        if not changes:
            return None
        year, month, row = _months(days)
        factor = np.ones((1, 1), np.float32)
        for change in changes:
            factor = factor * change.at(year, month)
        return factor[row]

    def apply(self, x: np.ndarray, name: str, days: Days, mean: Any) -> None:
        """Change one variable's weather in place. ``mean()`` is called only if it is needed."""
        changes = [c for c in self.changes if c.variable == name and c.kind != "wet_days"]
        if not changes:
            return
        year, month, row = _months(days)
        # All stages together are x -> a x + b m + c, for the unchanged model's mean m.
        a, b, c = np.zeros((3, len(year), x.shape[1]), np.float32)
        a += 1
        for change in changes:
            value = change.at(year, month)
            if change.kind == "spread":
                a, b = value * a, b + (1 - value) * a
            elif change.kind == "scale":
                a, b, c = value * a, value * b, value * c
            else:
                c = c + value
        if name == "pr" and c.any():
            # A shift of rain stretches the wet days, so that dry days stay dry.
            x *= np.maximum(a[row] + c[row] / np.maximum(mean(), 1e-3), 0)
            return
        _stretch(x, row, a, c)
        if b.any():
            x += b[row] * mean()


def _months(days: Days) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Year and month of each distinct month, and each day's row among them."""
    months, row = np.unique(days.year * 12 + days.month - 1, return_inverse=True)
    return months // 12, months % 12 + 1, row


@kernel
def _stretch(x: Any, row: Any, factor: Any, offset: Any) -> None:
    for d in range(x.shape[0]):
        a, c = factor[row[d]], offset[row[d]]
        for p in range(x.shape[1]):
            x[d, p] = a[p] * x[d, p] + c[p]
