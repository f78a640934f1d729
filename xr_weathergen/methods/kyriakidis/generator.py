"""Drawing weather: trend plus an unconditional residual field, corrected by kriging."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax

from ...cf import meta
from ...cf.calendar import Days, day_numbers, day_range
from ...cf.meta import variables_of
from ...engine.contract import Run
from ...engine.positions import on_plane
from ...lazy.recent import Recent
from ...numerics.kriging import coincident
from ...numerics.noise import place_keys
from ...numerics.repair import symmetric_power
from ...numerics.waves import CoregionalField, Noise
from .arrays.nugget import NuggetLattice, nugget_spacing
from .arrays.space_time import SpaceTimeField, add_memory
from .conditioning import Gauges, Places
from .parameters import VariableModel, check_size, fixed_basis
from .regionalize import CoefficientMap, Regionalization
from .tuning import CACHE_BYTES, CELLS, DAYS, MARGIN, REACH, SAME_PLACE, SPAN


@dataclass(frozen=True)
class _Cells:
    """One variable's places in a tile, with the nugget lattice of each `CELLS` of them.

    `gauged` places have a gauge, and so no error of the trend and a nugget of their own.
    """

    places: Places
    gauged: NDArray
    lattices: list[NuggetLattice]


class Generator:
    """Samples the distribution that sequential Gaussian simulation does, place by place."""

    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self._run, self._names = replace(run, given=None), variables_of(shared)
        self._network = shared[["site_position"]]
        self._harmonics = int(shared.attrs[meta.own("harmonics")])
        self._n_fixed = shared.sizes["term"] - int(shared.attrs[meta.own("network_terms")])
        self._centre = shared["term_centre"].values[1 + 2 * self._harmonics : self._n_fixed]
        self._mixing = symmetric_power(shared["network_correlation"].values.astype(float), 0.5)
        self._weather = {name: VariableModel.read(shared, name) for name in self._names}
        uncertain = run.options.get("trend_uncertainty", run.given is not None)
        self._maps = {
            name: CoefficientMap(Regionalization.read(shared, name), shared)
            for name in self._names
            if uncertain and f"{name}_lmc_sill" in shared
        }
        self._sites = {
            name: shared["site_position"].values[
                np.isfinite(shared[f"{name}_site_coefficient"].values[0])
            ]
            for name in self._names
        }
        self._spacing = {name: nugget_spacing(np.nan_to_num(x)) for name, x in self._sites.items()}
        self._solved = Recent(CACHE_BYTES)
        self._gauges: dict[str, Gauges] = {}
        for name in self._names:
            if run.given is not None and (gauges := self._read_gauges(shared, run.given, name)):
                self._gauges[name] = gauges

    def _read_gauges(self, shared: xr.Dataset, given: xr.Dataset, name: str) -> Gauges | None:
        values = given[name].transpose("time", "place").values
        position = given["position"].values
        used = np.isfinite(values).any(0)
        if len(used) > 1:
            used &= np.isfinite(position).all(1)
        if not used.any():
            return None
        check_size(int(used.sum()), "given=")
        site, position = given["site_index"].values[used], position[used]
        points, keys = on_plane(position, shared), place_keys(position)
        coefficients = shared[f"{name}_site_coefficient"].values[:, site].astype(float)
        new = (site < 0) | np.isnan(coefficients[0])
        if new.any():
            heights = given["height"].values[used][new, None]
            coefficients[:, new] = _unfitted(shared, name, points[new], heights)
        # Twin gauges get noise of their own, and a cell on them follows the first.
        twins = np.setdiff1d(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
        keys[twins] += twins.astype(np.uint64)
        points[twins, 0] += SAME_PLACE * (1 + np.arange(len(twins)))
        first = int(day_numbers(given["time"].values[:1])[0][0])
        places = Places(points, keys, coefficients)
        return Gauges(self._weather[name], places, values[:, used], first)

    def prepare(self, local: xr.Dataset) -> dict[str, _Cells]:
        position = local["position"].values
        tile = {}
        for name in self._names:
            points, keys = on_plane(position, self._network), place_keys(position)
            gauged = np.zeros(len(points), bool)
            gauged[coincident(position, np.nan_to_num(self._sites[name]))[0]] = True
            coefficients = local[f"{name}_coefficient"].transpose("term", "place").values
            coefficients = coefficients.astype(np.float32)
            if name in self._gauges:
                gauges = self._gauges[name].places
                flat = [np.pad(p, ((0, 0), (0, 1))) for p in (points, gauges.points)]
                cell, gauge = coincident(*flat)
                points[cell], keys[cell] = gauges.points[gauge], gauges.keys[gauge]
                gauged[cell] = True
                # A gauge that the fit left out has its gaps filled like one that it never saw.
                unfitted = np.isnan(coefficients[0, cell])
                coefficients[:, cell[unfitted]] = gauges.coefficients[:, gauge[unfitted]]
            lattices = [
                NuggetLattice.around(points[part], keys[part], gauged[part], self._spacing[name])
                for part in _parts(len(points))
            ]
            tile[name] = _Cells(Places(points, keys, coefficients), gauged, lattices)
        return tile

    def draw(
        self, tile: dict[str, _Cells], days: Days, realization: int, wet_days: NDArray | None = None
    ) -> NDArray:
        shape = len(days), len(tile[self._names[0]].gauged)
        out = np.empty((len(self._names), *shape), np.float32)
        for name, series in zip(self._names, out, strict=True):
            noise = Noise(self._run.seed, realization, name)
            cells = self._with_trend_error(tile[name], noise)
            wetter = None if wet_days is None or name != "pr" else np.broadcast_to(wet_days, shape)
            for start in range(0, len(days), DAYS):
                rows = slice(start, start + DAYS)
                part = None if wetter is None else wetter[rows]
                self._draw(cells, days[rows], noise, part, series[rows])
        return out

    def _draw(
        self, cells: _Cells, days: Days, noise: Noise, wet_days: NDArray | None, out: NDArray
    ) -> None:
        weather, gauges = self._weather[noise.name], self._gauges.get(noise.name)
        first, basis = int(days.number[0]), self._basis(days).astype(np.float32)
        field = SpaceTimeField(weather.residual, noise, first, len(days))
        series = self._series(noise, first, len(days))
        if gauges:
            spans = range(first // SPAN, (first + len(days) - 1) // SPAN + 1)
            solved = [
                self._solved.get((noise, span), partial(self._weights, gauges, noise, span))
                for span in spans
            ]
            weights = np.concatenate(solved)[first % SPAN :][: len(days)]
            series += gauges.series_correction(weights)
        for columns, lattice in zip(_parts(out.shape[1]), cells.lattices, strict=True):
            part = cells.places[columns]
            fixed, loadings = np.split(part.coefficients, [self._n_fixed])
            anomalies = field.at(part.points, part.keys, lattice)
            anomalies += series @ loadings
            if gauges:
                anomalies += gauges.residual_correction(weights, part.points)
            trend = basis @ fixed
            if wet_days is None:
                out[:, columns] = weather.values(anomalies, trend, days.month)
            else:
                factor = wet_days[:, columns]
                out[:, columns] = _with_wet_days(weather, anomalies, trend, loadings, days, factor)

    def mean(self, tile: dict[str, _Cells], days: Days, name: str) -> NDArray:
        weather = self._weather[name]
        fixed, loadings = np.split(tile[name].places.coefficients, [self._n_fixed])
        trend, sd = self._basis(days) @ fixed, weather.anomaly_sd(loadings)
        nodes = np.linspace(-4.5, 4.5, 37)
        shares = softmax(-(nodes**2) / 2)
        total = np.zeros(trend.shape)
        for node, share in zip(nodes, shares, strict=True):
            total += share * weather.values(node * sd[None], trend, days.month)
        return total

    def _basis(self, days: Days) -> NDArray:
        return fixed_basis(days, self._harmonics, self._run.covariates(days) - self._centre)

    def _series(self, noise: Noise, first: int, n_days: int) -> NDArray:
        """Unconditional network series on (day, k). The leading ones link the variables."""

        def shocks(k: int, part: int, start: int, count: int) -> NDArray:
            def own(name: str) -> NDArray:
                key = np.array([2 * k + part])
                return replace(noise, name=name).normals("network", start, count, key)

            if k:
                return own(noise.name)
            mixing = self._mixing[self._names.index(noise.name), :, None]
            return (np.hstack([own(name) for name in self._names]) @ mixing).astype(np.float32)

        memories = self._weather[noise.name].memories
        series = np.zeros((len(memories), n_days, 1), np.float32)
        for k, memory in enumerate(memories):
            for part, scales in enumerate(zip(memory.sill, memory.duration, strict=True)):
                add_memory(partial(shocks, k, part), first, *scales, series[k])
        return series[..., 0].T

    def _weights(self, gauges: Gauges, noise: Noise, span: int) -> NDArray:
        first, n_days = span * SPAN - MARGIN, SPAN + 2 * MARGIN
        values, places = gauges.observed(first, n_days), gauges.places
        if np.isnan(values).all():
            return np.zeros((SPAN, REACH + 1, values.shape[1]), np.float32)
        weather, days = self._weather[noise.name], day_range(first, n_days, self._run.calendar)
        fixed, loadings = np.split(places.coefficients, [self._n_fixed])
        anomalies = weather.anomalies(values, self._basis(days) @ fixed, days.month)
        dry = weather.intermittent & (values <= weather.scores.floor)
        field = SpaceTimeField(weather.residual, noise, first, n_days)
        drawn = field.at(places.points, places.keys) + self._series(noise, first, n_days) @ loadings
        return gauges.solve(anomalies, dry, drawn, noise, span)

    def _with_trend_error(self, cells: _Cells, noise: Noise) -> _Cells:
        """Add a draw of the cokriging error: an unconditional field less its own estimate."""
        mapped, places = self._maps.get(noise.name), cells.places
        if mapped is None:
            return cells
        cokriging = mapped.cokriging
        field = CoregionalField(cokriging.model.sills, cokriging.model.ranges, noise)
        # Noise by site number: it is independent between twin gauges, and of every cell's.
        sites = np.arange(len(cokriging.points))
        weights = cokriging.weights(field.at(cokriging.points, sites))
        error = -cokriging.predict(weights, places.points)
        for part, lattice in zip(_parts(len(error)), cells.lattices, strict=True):
            error[part] += field.at(places.points[part], lattice.keys, lattice.mix)
        error[cells.gauged] = 0
        coefficients = places.coefficients + error.T.astype(np.float32)
        return replace(cells, places=replace(places, coefficients=coefficients))


def _parts(count: int) -> list[slice]:
    return [slice(start, start + CELLS) for start in range(0, count, CELLS)]


def _unfitted(shared: xr.Dataset, name: str, points: NDArray, heights: NDArray) -> NDArray:
    """Coefficients for gauges that the fit did not see; by elevation where they have one."""
    out = np.empty((shared.sizes["term"], len(points)))
    for drift in (True, False):
        rows = np.isfinite(heights[:, 0]) == drift
        if rows.any():
            at_sites = shared["site_height"].values[:, None][:, : int(drift)].astype(float)
            allowed = np.ones((len(out), int(drift)), bool)
            mapped = CoefficientMap(Regionalization.fit(shared, name, at_sites, allowed), shared)
            out[:, rows] = mapped.at(points[rows], heights[rows, : int(drift)])
    return out


def _with_wet_days(
    weather: VariableModel,
    anomalies: NDArray,
    trend: NDArray,
    loadings: NDArray,
    days: Days,
    factor: NDArray,
) -> NDArray:
    """Rain with `factor` times the wet days, amounts of the same shape, and the same total."""
    sd = weather.anomaly_sd(loadings)
    wet = ndtr((trend - weather.scores.threshold) / (sd * weather.spread[days.month - 1, None]))
    factor = np.clip(factor, 1e-9, 1 / np.maximum(wet, 1e-9))
    chance = np.clip(ndtr(-anomalies / sd) / factor, 1e-15, 1 - 1e-9)
    return weather.values(-sd * ndtri(chance), trend, days.month) / factor
