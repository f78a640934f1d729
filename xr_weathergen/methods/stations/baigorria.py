"""The multi-station temperature models of Baigorria (2014), with spatially correlated rain.

Each month has its own means, spreads and correlation matrices. The maximum temperature has one
normal distribution on wet days and another on dry days.
"""

from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy import special

from ...cf import meta
from ...cf.calendar import Days, days_of
from ...cf.messages import warn
from ...cf.meta import variables_of
from ...cf.options import check_choice, check_number
from ...engine.contract import Method, Run, units_of, with_burn_in
from ...lazy.tasks import Spec
from ...numerics.repair import nearest_correlation
from ...numerics.seasonal import cycle_basis
from . import stationwise as sw
from .arrays import monthly
from .arrays.monthly_network import (
    MonthlyProcess,
    attainable,
    extended_crout,
    monthly_correlations,
    occurrence_correlations,
    repair_same_day,
    residual_correlations,
    without_cycle,
)
from .tuning import LARGE_REPAIR, MAX_NETWORK, WET_THRESHOLD

# Whether each model has yesterday's correlations, and those between tasmin and tasmax.
MODELS = {
    "spatial": (False, False),
    "lagged": (True, False),
    "cross": (False, True),
    "hybrid": (True, True),
}
REPAIRS = {"crout": extended_crout, "nearest": nearest_correlation}
_MATRIX = ("month", "lag", "site", "site_2")


def fit(
    records: xr.Dataset,
    *,
    covariates: xr.DataArray | None = None,
    model: str = "hybrid",
    repair: str = "crout",
    wet_threshold: float = WET_THRESHOLD,
) -> xr.Dataset:
    """Fit one of the models to a network. ``.wgen.fit`` documents the options."""
    sw.check_fit(records, covariates, "baigorria", stations=MAX_NETWORK, variables=3)
    check_choice("model", model, MODELS)
    check_choice("repair", repair, REPAIRS)
    check_number("wet_threshold", wet_threshold, 0, 10)
    names, n = variables_of(records), records.sizes["place"]
    specs = dict(sw.RAIN_SPECS) if "pr" in names else {}
    for name in names:
        if name != "pr":
            specs |= sw.state_specs(name, units_of(records, name), sw.MONTHLY)
    for group in _groups(names, model):
        for a, b in product(group, repeat=2):
            about = f"latent correlation of {a} at site with {b} at site_2, lag days earlier"
            specs[_matrix_name(a, b)] = Spec(_MATRIX, about, "1")
        for name in group:
            about = f"RMS change that the repair made to the correlations of {name}"
            specs[f"{name}_repair"] = Spec(("month",), about, "1")
    specs["station_site"] = Spec(("place",), "index of the station along site", "1", np.int32)
    compute = partial(_fit, model, repair, wet_threshold)
    fitted = sw.build_model(compute, records, specs, {"lag": 2, "site": n, "site_2": n})
    lag = ("lag", np.arange(2, dtype=np.int32), {"long_name": "lag in days"})
    return fitted.assign_coords(lag=lag).assign_attrs(
        {meta.own("model"): model, meta.own("wet_threshold"): float(wet_threshold)}
    )


def _groups(names: list[str], model: str) -> list[list[str]]:
    """The variables that are drawn together."""
    temperatures = [name for name in names if name != "pr"]
    joined = MODELS[model][1] and temperatures
    groups = [temperatures] if joined else [[name] for name in temperatures]
    return groups + [["pr"]] * ("pr" in names)


def _matrix_name(a: str, b: str) -> str:
    return f"{a}_correlation" if a == b else f"{a}_{b}_correlation"


def _fit(model: str, repair: str, threshold: float, records: xr.Dataset) -> dict[str, np.ndarray]:
    names, n = variables_of(records), records.sizes["place"]
    days = days_of(records["time"])
    month = days.month - 1
    out: dict[str, np.ndarray] = {"station_site": np.arange(n)}
    stateless = wet = np.full((month.size, n), np.nan)
    share, wet_correlations = np.zeros((12, n)), np.zeros((12, 2, n, n))

    def store(group: list[str], matrices: np.ndarray, change: np.ndarray) -> None:
        blocks = matrices.reshape(12, 2, len(group), n, len(group), n)
        for (i, a), (k, b) in product(enumerate(group), repeat=2):
            out[_matrix_name(a, b)], out[f"{a}_repair"] = blocks[:, :, i, :, k], change

    if "pr" in names:
        rain = sw.series(records, "pr")
        out |= sw.fit_rain(rain, month, threshold)
        wet, share = monthly.wet_indicator(rain, threshold), out["pr_wet_share"]
        wet_correlations = monthly_correlations(wet, month)
        latent = occurrence_correlations(wet_correlations, wet, month)
        latent, change = repair_same_day(latent, nearest_correlation)
        store(["pr"], attainable(latent, lagged=True), change)
    largest = 0.0
    for group in _groups([name for name in names if name != "pr"], model):
        values = np.hstack([sw.series(records, name) for name in group])
        states = np.hstack([wet if name == "tasmax" else stateless for name in group])
        shares = np.tile(np.nan_to_num(share), len(group))
        observed, change = repair_same_day(monthly_correlations(values, month), REPAIRS[repair])
        mean = monthly.monthly_mean(values, month)
        cycle = cycle_basis() @ mean  # where the paper's mean jumps on the first of each month
        observed, variance = without_cycle(observed, values, cycle, month)
        spreads = monthly.fit_state_moments(
            values - cycle[days.doy], variance, month, states, shares
        )
        parts = np.split(np.array([mean, *spreads]), len(group), axis=-1)
        for name, part in zip(group, parts, strict=True):
            out |= dict(zip(sw.state_specs(name, "", ()), part, strict=True))
        latent = residual_correlations(observed, wet_correlations, shares, *spreads)
        store(group, attainable(latent, lagged=MODELS[model][0]), change)
        largest = max(largest, change.max())
    if repair == "crout" and largest > LARGE_REPAIR:
        warn(
            f"Crout's repair lowered one month's temperature correlations by {largest:.2f} (RMS). "
            "Pass repair='nearest' to change them less."
        )
    return out


class Generator:
    """Draws the whole network's latent values, and turns a tile's into weather."""

    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self.seed, self.names = run.seed, variables_of(shared)
        self.keys = np.arange(shared.sizes["site"])
        self.processes = []
        for group in _groups(self.names, shared.attrs[meta.own("model")]):
            blocks = [
                [shared[_matrix_name(a, b)].transpose(*_MATRIX).values for b in group]
                for a in group
            ]
            self.processes.append((group, MonthlyProcess.of(np.block(blocks).astype(float))))

    def prepare(self, local: xr.Dataset) -> xr.Dataset:
        return local

    def draw(
        self, tile: xr.Dataset, days: Days, realization: int, wet_days: np.ndarray | None = None
    ) -> np.ndarray:
        z, out, month = {}, {}, days.month - 1
        for group, process in self.processes:
            span = with_burn_in(days, process.burn_in)
            noise = [sw.white_noise(self.seed, realization, v, span, self.keys) for v in group]
            values = process.run(np.hstack(noise), span.month - 1)
            for name, part in zip(group, np.hsplit(values, len(group)), strict=True):
                z[name] = part[:, tile["station_site"].values.astype(int)]
        wet, share = np.zeros((), bool), np.zeros(())
        if "pr" in z:
            share, gain = monthly.changed_share(tile["pr_wet_share"].values[month], wet_days)
            chance = special.ndtr(-z.pop("pr"))
            wet = chance < share
            out["pr"] = sw.draw_rain(tile, days, wet, chance / np.maximum(share, 1e-12)) * gain
        for name, values in z.items():
            anomaly = sw.anomaly_by_state(tile, name, month, values, wet, share)
            out[name] = self.mean(tile, days, name) + anomaly
        return np.array([out[name] for name in self.names], np.float32)

    def mean(self, tile: xr.Dataset, days: Days, name: str) -> np.ndarray:
        if name == "pr":
            return sw.mean_rain(tile, days)
        return (cycle_basis() @ tile[f"{name}_mean"].values)[days.doy]


METHOD = Method("baigorria", ("tasmin", "tasmax", "pr"), fit, Generator, needs_positions=False)
