"""Daily weather whose monthly means are given.

A free member is drawn, and slow offsets are added to the generator's normal layers until the means
are met: conditioning by kriging the errors, with the months' own covariance of the layers. So a
wet month gains wet days as well as heavier ones, and the variables that are not given follow.
The little that is left at the end is closed by a factor, or a shift for temperatures.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..cf.calendar import Days, day_range
from ..cf.meta import output_name, variables_of
from ..lazy.recent import Recent
from . import bounds
from .block import Simulation, Tile, draw_days, repair
from .changes import Neighbours
from .contract import Offsets
from .given import pair_up
from .periods import month_number, month_start, parts_of
from .room import TEMPERATURES

# Offsets are solved for fixed spans of months, with a margin, so that the period does not matter.
_SPAN, _MARGIN = 24, 2
# One month's offset gives way to the next within this many days of the turn: about the memory of
# the weather, which is how a month's mean bears on the days beside it.
_RAMP_DAYS = 8
# Rounds of the search, and the further ones for a month that is to have rain but has none yet.
_ROUNDS, _MORE_ROUNDS = 10, 20
# The logarithm of a month's rain rises about this fast with its offset. Amounts well under the
# second figure, in mm a day, hardly count.
_RAIN_SLOPE, _TRACE = 2.4, 0.02
# Near enough, in units of the offsets: the closing step does the rest.
_NEAR, _NEAR_IN_RAIN = 0.002, 0.01
# Beyond this offset, temperatures are shifted instead: such a month is of another climate.
_MOST_OFFSET = 1.5
# Vapour pressure then follows at the rate of Clausius and Clapeyron.
_PER_KELVIN = 0.065
# Years that show how a month's wet days go with its total, and a member that no user can ask for.
_YEARS, _MEMBER = 60, 2**32 - 1
# km over which the correlation of monthly anomalies falls to 1/e, for places without a mean.
_RANGE, _RANGE_OF_RAIN = 1500.0, 500.0
_ADDITIVE = (*TEMPERATURES, "tdps")
# The fields of a solution.
_OFFSET, _SHIFT, _CLOSING = range(3)


@dataclass(frozen=True)
class Sources:
    """The places that the means are given for."""

    means: xr.Dataset
    kind: str
    first_member: int

    def of(self, places: xr.Dataset) -> np.ndarray:
        """The source that each place belongs to, or -1."""
        position = self.means["position"].values
        if self.kind == "region":
            return np.zeros(places.sizes["place"], int)
        if self.kind == "points":
            return pair_up(
                places, position, self.means["height"].values, self.means["label"].values
            )
        tree, located, reach = self._cells
        distance, nearest = tree.query(places["position"].values)
        return np.where(distance <= reach[nearest], located[nearest], -1)

    @cached_property
    def _cells(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """A tree of the cells' centres, their indices, and how far their corners may be."""
        from scipy.spatial import KDTree

        position = self.means["position"].values
        located = np.flatnonzero(np.isfinite(position).all(axis=1))
        tree = KDTree(position[located])
        return tree, located, 0.75 * tree.query(tree.data, k=min(5, located.size))[0][:, -1]

    def targets(self, months: np.ndarray, member: int, sources: np.ndarray) -> np.ndarray:
        """(month, variable, source), NaN where there is none."""
        time = self.means["time"].values
        at = np.searchsorted(time, months).clip(max=time.size - 1)
        found = []
        for key in variables_of(self.means):
            x = self.means[key].values
            x = x[(member - self.first_member) % len(x)] if x.ndim == 3 else x
            found.append(x[np.ix_(sources, at)].T)
        return np.where((time[at] == months)[:, None, None], np.stack(found, axis=1), np.nan)


class _Groups:
    """The places of one tile by the source that they belong to: where the means are met."""

    def __init__(self, tile: Tile, places: xr.Dataset, source: np.ndarray) -> None:
        from scipy.sparse import csr_array

        inside = np.flatnonzero(source >= 0)
        self.tile, self.solved = tile, Recent(256 << 20)
        self.sources, group = np.unique(source[inside], return_inverse=True)
        shape = (self.sources.size, source.size)
        self._sum = csr_array((np.ones(inside.size), (group, inside)), shape=shape)
        self.centres = self.mean(places["position"].values.T).T
        self.own = self.reach(places, source)
        self.bias: Any = None

    def mean(self, x: np.ndarray) -> np.ndarray:
        """From (..., place) to (..., group), over the places that have a value."""
        flat = x.reshape(-1, x.shape[-1]).T
        with np.errstate(invalid="ignore"):
            mean = (self._sum @ np.nan_to_num(flat)) / (self._sum @ (1.0 * np.isfinite(flat)))
        return mean.T.reshape(*x.shape[:-1], -1)

    def reach(self, places: xr.Dataset, source: np.ndarray) -> tuple[np.ndarray, Neighbours]:
        """For the places of any tile: the group of each or -1, and the groups around it."""
        at = np.searchsorted(self.sources, source).clip(max=self.sources.size - 1)
        near = Neighbours.of(self.centres, places["position"].values)
        return np.where(self.sources[at] == source, at, -1), near


class Monthly:
    """Draws the members of a simulation so that they have the means of `Sources`."""

    def __init__(self, simulation: Simulation, sources: Sources) -> None:
        self._simulation, self._sources = simulation, sources
        self._keys, names = variables_of(sources.means), list(simulation.units)
        self._parts = [[names.index(part) for part in parts_of(key, names)] for key in self._keys]
        generator = simulation.generator
        self._weights = np.array([np.eye(len(names))[parts].mean(0) for parts in self._parts])
        self._covariance = generator.monthly_covariance()
        self._rain, self._heat, self._additive = (
            np.isin(self._keys, k)[:, None] for k in ("pr", TEMPERATURES, _ADDITIVE)
        )
        self._intensity = _intensity(simulation) if "pr" in self._keys else None
        self._common: _Groups | None = None

    def meet_at(self, tile: Tile, places: xr.Dataset, climate: xr.Dataset | None) -> None:
        """Solve at these places for all tiles. ``climate`` is that of all that they stand for."""
        if not tile.valid.any():
            return
        if ((source := self._sources.of(places)) < 0).all():
            raise ValueError(
                "monthly covers none of the model's places. Check its coordinates, or pass one "
                "series without any for the whole region."
            )
        self._common = groups = _Groups(tile, places, source)
        usual = groups.mean(self._climate(places))
        self._refuse_totals(usual, groups.sources)
        if climate is not None:
            climate = climate.isel(place=np.isfinite(climate["position"].values).all(axis=1))
            source = self._sources.of(climate)
            every = _Groups(tile, climate, np.where(np.isin(source, groups.sources), source, -1))
            whole = every.mean(self._climate(climate))
            groups.bias = np.where(self._additive, usual - whole, (usual + 1e-6) / (whole + 1e-6))

    def _climate(self, ds: xr.Dataset) -> np.ndarray:
        means = np.array([ds[f"{name}_mean"].values for name in self._simulation.units])
        return np.stack([means[parts].mean(0) for parts in self._parts], axis=1)

    def _refuse_totals(self, usual: np.ndarray, sources: np.ndarray) -> None:
        if "pr" not in self._keys:
            return
        k, months = self._keys.index("pr"), self._sources.means["time"].values
        given = self._sources.targets(months, self._sources.first_member, sources)[:, k]
        if (seen := np.isfinite(given + usual[months % 12, k])).any():
            mean, normal = given[seen].mean(), usual[months % 12, k][seen].mean()
            if mean > 12 * normal and mean > 5 * np.nanmean(usual[:, k].max(0)):
                raise ValueError(
                    f"monthly has {mean:.0f} mm of rain a day, where the model has {normal:.1f}. "
                    "If these are monthly totals, set their units to 'mm month-1'."
                )

    def prepare(self, tile: Tile, local: xr.Dataset) -> Any:
        source = self._sources.of(local)
        if self._common is not None:
            return None, self._common.reach(local, source)
        if (source < 0).all():
            return None
        # The means are as fine as the model, so each place meets its own, apart from the others.
        groups = _Groups(tile, local, np.where(source < 0, -1, np.arange(source.size)))
        groups.sources, (group, near) = source[groups.sources], groups.own
        groups.own = group, Neighbours(near.index[:1], near.weight[:1], near.distance[:1] + np.inf)
        return groups, groups.own

    def draw(self, tile: Tile, days: Days, realization: int) -> np.ndarray:
        if tile.steering is None:
            return draw_days(self._simulation, tile, days, realization)
        groups, reach = tile.steering[0] or self._common, tile.steering[1]
        span, pieces = month_number(days) // _SPAN, []
        for number in np.unique(span).tolist():
            months = np.arange(number * _SPAN - _MARGIN, (number + 1) * _SPAN + _MARGIN)
            solve = partial(self._solve, groups, months, days.calendar, realization)
            solution, some = groups.solved.get((number, realization), solve), days[span == number]
            weather = self._draw(tile, reach, some, realization, months, solution)
            pieces.append(
                self._close(
                    weather,
                    tile,
                    reach[0],
                    some,
                    solution[_CLOSING][month_number(some) - months[0]],
                )
            )
        return np.concatenate(pieces, axis=1)

    def _draw(
        self,
        tile: Tile,
        reach: Any,
        days: Days,
        member: int,
        months: np.ndarray,
        solution: np.ndarray,
    ) -> np.ndarray:
        """Weather under the offsets and shifts of a `_solve`."""
        # Only the months that bear on these days, which a scenario may widen to whole months.
        first, last = month_number(days[[0, -1]])
        rows = (months >= first - 1) & (months <= last + 1)
        months, solution = months[rows], solution[:, rows]
        layers = self._responses(months, np.isfinite(solution[_OFFSET]).any(-1)) @ self._spread(
            solution[_OFFSET], *reach
        )
        weather = draw_days(
            self._simulation, tile, days, member, lambda d: Offsets(_ramp(d, months), layers)
        )
        if np.nan_to_num(solution[_SHIFT]).any():
            shifts = np.tensordot(_ramp(days, months), self._spread(solution[_SHIFT], *reach), 1)
            heavier, warmer = (shifts[:, which[:, 0]].sum(1) for which in (self._rain, self._heat))
            for name, x in zip(self._simulation.units, weather, strict=True):
                if name == "pr":
                    x += np.maximum(x - 1, 0) * np.expm1(heavier)
                elif name == "vp":
                    x *= np.exp(_PER_KELVIN * warmer)
                elif name in _ADDITIVE:
                    x += warmer
        return weather

    def _split(self, offset: np.ndarray, sd: np.ndarray, intensity: Any) -> np.ndarray:
        """The part of the search's offsets that goes to the layers, and the shifts of values."""
        heat = self._heat & np.isfinite(offset)
        count = np.maximum(heat.sum(1, keepdims=True), 1)
        mean, sd = (np.where(heat, x, 0).sum(1, keepdims=True) / count for x in (offset, sd))
        beyond = heat * (mean - mean.clip(-_MOST_OFFSET, _MOST_OFFSET))
        shift = np.where(
            self._rain, intensity * offset.clip(-3, 3), sd * beyond / count + 0 * offset
        )
        return np.array([offset - beyond, shift])

    def _spread(self, values: np.ndarray, group: np.ndarray, near: Neighbours) -> np.ndarray:
        """From (month, variable, group) to places. It fades away from the groups with a mean."""
        seen, values = np.isfinite(values), np.nan_to_num(values)
        has_own = seen[..., group] & (group >= 0)
        reach = np.where(self._rain, _RANGE_OF_RAIN, _RANGE)
        total, weight = np.zeros((2, *has_own.shape))
        for k, w, distance in zip(near.index, near.weight, near.distance, strict=True):
            total += w * np.where(has_own, 1, np.exp(-distance / reach)) * values[..., k]
            weight += w * seen[..., k]
        return (total / np.maximum(weight, 1e-300)).astype(np.float32)

    def _responses(self, months: np.ndarray, given: np.ndarray) -> np.ndarray:
        """(month, layer, variable): the layers' regression on the variables that are given."""
        weights = self._weights * given[..., None]
        cross = weights @ self._covariance[months % 12]
        among = cross @ weights.transpose(0, 2, 1) + 1e-5 * np.eye(len(self._keys))
        return np.linalg.solve(among, cross).transpose(0, 2, 1).astype(np.float32)

    def _solve(self, groups: _Groups, months: np.ndarray, calendar: str, member: int) -> np.ndarray:
        """The solution on (field, month, variable, group), NaN where no mean is given."""
        target = self._sources.targets(months, member, groups.sources).astype(float)
        if groups.bias is not None:
            bias = groups.bias[months % 12]
            target = np.where(self._additive, target + bias, target * bias)
        solution = np.full((3, *target.shape), np.nan, np.float32)
        if not (rows := np.flatnonzero(np.isfinite(target).any(axis=(1, 2)))).size:
            return solution
        rows = slice(rows[0], rows[-1] + 1)  # type: ignore[assignment]
        target, own = target[rows], solution[:, rows]
        edges = month_start(np.r_[months[rows], months[rows][-1] + 1], calendar)
        days = day_range(edges[0], edges[-1] - edges[0], calendar)

        def means(weather: np.ndarray) -> np.ndarray:
            sums = np.add.reduceat(weather, edges[:-1] - edges[0], axis=1, dtype=float)
            return (
                np.stack([sums[p].mean(0) for p in self._parts], 1) / np.diff(edges)[:, None, None]
            )

        free = draw_days(self._simulation, groups.tile, days, member)
        now = means(free)
        squares = np.stack([free[p].mean(0, dtype=float) ** 2 for p in self._parts])
        variance = np.add.reduceat(squares, edges[:-1] - edges[0], axis=1).transpose(1, 0, 2)
        sd = groups.mean(
            np.sqrt(np.maximum(variance / np.diff(edges)[:, None, None] - now**2, 1e-6))
        )
        now, intensity = groups.mean(now), 0
        if self._intensity is not None:
            intensity = Neighbours.of(self._intensity[0], groups.centres)(self._intensity[1])
        search = _Search(np.where(np.isnan(now), np.nan, target), sd, self._rain)
        for step in range(_ROUNDS + _MORE_ROUNDS):
            if not search.advance(now, last=step >= _ROUNDS) and step:
                break
            own[:_CLOSING] = self._split(search.offset, sd, intensity)
            now = groups.mean(
                means(self._draw(groups.tile, groups.own, days, member, months, solution))
            )
        kept = (months[rows] >= months[_MARGIN]) & (months[rows] <= months[-_MARGIN - 1])
        self._refuse_unmet(search.is_unmet(now) & kept[:, None, None], months[rows], target)
        own[_CLOSING] = np.where(
            self._additive, target - now, target.clip(0) / np.maximum(now, 1e-12)
        )
        return solution

    def _refuse_unmet(self, unmet: np.ndarray, months: np.ndarray, target: np.ndarray) -> None:
        if unmet.any():
            row, k, group = np.argwhere(unmet)[0]
            year, month = divmod(int(months[row]), 12)
            name = output_name(self._keys[k], self._sources.means.attrs)
            raise ValueError(
                f"monthly asks for a mean of {target[row, k, group]:.4g} of {name!r} in "
                f"{year:04d}-{month + 1:02d}, which is impossible with the other means and this "
                "model. Check it, or set it to NaN to leave that month free."
            )

    def _close(
        self, weather: np.ndarray, tile: Tile, group: np.ndarray, days: Days, closing: np.ndarray
    ) -> np.ndarray:
        """``closing`` is on (day, variable, group)."""
        for k, parts in enumerate(self._parts):
            value = np.where(group < 0, np.nan, closing[:, k, group])
            if self._additive[k, 0]:
                weather[parts] += np.nan_to_num(value)
            else:
                weather[parts] *= np.nan_to_num(value, nan=1)
        weather = np.ascontiguousarray(weather)
        order = bounds.sort_pair if self._simulation.ordered else None
        repair(dict(zip(self._simulation.units, weather, strict=True)), tile, days, order)
        return weather


class _Search:
    """Newton steps on (month, variable, group), each with a gain that adapts to how it fares."""

    def __init__(self, target: np.ndarray, sd: np.ndarray, is_rain: np.ndarray) -> None:
        self._target, self._sd, self._is_rain = target, sd, is_rain
        self.offset, self._gain, self._before = (
            0 * target,
            np.ones(target.shape),
            np.zeros(target.shape),
        )

    def _error(self, now: np.ndarray) -> np.ndarray:
        """What is lacking, in units of the offsets."""
        ratio = (np.abs(self._target) + _TRACE) / (np.abs(now) + _TRACE)
        error = np.where(
            self._is_rain, np.log(ratio) / _RAIN_SLOPE, (self._target - now) / self._sd
        )
        return np.nan_to_num(np.where(self._is_dry(now), np.maximum(error, 0.3), error))

    def _is_dry(self, now: np.ndarray) -> np.ndarray:
        return self._is_rain & (now == 0) & (self._target > 1e-3)

    def is_unmet(self, now: np.ndarray) -> np.ndarray:
        return self._is_dry(now) | (~self._is_rain & (np.abs(self._error(now)) > 0.5))

    def advance(self, now: np.ndarray, last: bool) -> bool:
        """Move the offsets, unless all are near enough. ``last`` moves only the dry months."""
        error = self._error(now)
        moves = (
            self._is_dry(now)
            if last
            else np.abs(error) > np.where(self._is_rain, _NEAR_IN_RAIN, _NEAR)
        )
        left = np.divide(error, self._before, out=np.zeros(error.shape), where=self._before != 0)
        # The secant through the last step, kept from leaping.
        self._gain = np.clip(self._gain / np.clip(1 - left, 0.6, 3), 0.05, 6)
        step = np.where(last, 0.3, self._gain * error)
        self.offset += moves * np.where(self._is_rain, step.clip(-1, 1), step)
        self._before = moves * error
        return bool(moves.any())


def _intensity(simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
    """The sites, and how fast the logarithm of a wet day's excess is to rise with rain's offset.

    An offset alone brings mostly more wet days. With this, wet days go with the month's total as
    they do in the model's free weather.
    """
    names, network = list(simulation.units), simulation.generator.network()
    k, generator = names.index("pr"), simulation.generator
    prepared = generator.prepare(network)
    days = day_range(0, 366 * _YEARS, simulation.run.calendar)
    starts, step = np.flatnonzero(days.day == 1)[: 12 * _YEARS + 1], 0.2
    values = np.zeros((1, len(names), network.sizes["place"]), np.float32)
    sums = []
    for offset in (0, step):
        values[:, k] = offset
        offsets = Offsets(np.ones((len(days), 1), np.float32), values)
        rain = generator.draw(prepared, days, _MEMBER, None, offsets)[k]
        parts = (rain >= 1, rain, np.maximum(rain - 1, 0))
        sums.append(
            [np.add.reduceat(x, starts, dtype=float)[:-1].reshape(_YEARS, 12, -1) for x in parts]
        )
    (count, total, excess), (more_days, more_rain, _) = np.array(sums) + 1e-6
    on_days, on_total = (
        np.log(b.sum((0, 1)) / a.sum((0, 1))) / step
        for a, b in ((count, more_days), (total, more_rain))
    )
    x, y = (z - z.mean(0) for z in (total, count))
    slope = (
        (x * y).sum((0, 1)) / ((x * x).sum((0, 1)) + 1e-9) * total.sum((0, 1)) / count.sum((0, 1))
    )
    needed = (on_days / slope.clip(0.2, 1) - on_total) * total.sum((0, 1)) / excess.sum((0, 1))
    return network["position"].values, np.nan_to_num(needed).clip(0, 2.5)


def _ramp(days: Days, months: np.ndarray) -> np.ndarray:
    """(day, month) weights: 1 within a month, and a smooth turn from each to the next."""
    edges = month_start(np.r_[months, months[-1] + 1], days.calendar)
    past = np.clip((days.number[:, None] + 0.5 - edges) / _RAMP_DAYS, -1, 1)
    return -np.diff(past - past * np.abs(past) / 2, axis=1).astype(np.float32)
