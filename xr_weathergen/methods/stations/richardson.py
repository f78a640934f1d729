"""WGEN: Richardson (1981), with the monthly gamma amounts of Richardson and Wright (1984).

Wet days are a first-order Markov chain. The other variables are a lag-1 vector autoregression
around wet-day and dry-day annual cycles. Stations are independent of each other.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from ...cf import meta
from ...cf.calendar import Days, days_of
from ...cf.meta import variables_of
from ...cf.options import check_choice, check_count, check_number
from ...engine.contract import Method, Run, units_of, with_burn_in
from ...lazy.tasks import Spec, progress
from ...numerics.repair import pairwise_correlation
from . import stationwise as sw
from .arrays import monthly
from .arrays.cycles import fit_state_cycles
from .arrays.varma import Varma, yule_walker
from .tuning import CHAIN_BURN_IN, FEW_DAYS, MAX_STATIONS, MAX_VARIABLES, WET_THRESHOLD


def fit(
    records: xr.Dataset,
    *,
    covariates: xr.DataArray | None = None,
    amounts: str = "gamma",
    harmonics: int = 3,
    wet_threshold: float = WET_THRESHOLD,
) -> xr.Dataset:
    """Fit WGEN at each station. ``.wgen.fit`` documents the options."""
    sw.check_fit(records, covariates, "richardson", stations=MAX_STATIONS, variables=MAX_VARIABLES)
    check_choice("amounts", amounts, ("gamma", "exponential"))
    check_number("wet_threshold", wet_threshold, 0, 10)
    check_count("harmonics", harmonics, 6)
    others = _others(records)
    specs = {"station_key": sw.KEY_SPEC}
    if "pr" in variables_of(records):
        specs |= sw.RAIN_SPECS
        specs["pr_persistence"] = Spec(sw.MONTHLY, "P(wet after wet) - P(wet after dry)", "1")
    for name in others:
        specs |= sw.state_specs(name, units_of(records, name), sw.DAILY)
    if others:
        specs["residual_ar"] = Spec(sw.MATRIX, "regression of residuals on the day before", "1")
        specs["residual_noise"] = Spec(sw.MATRIX, "covariance of the residuals' innovations", "1")
    compute = partial(_fit, amounts == "exponential", harmonics, wet_threshold)
    model = sw.build_model(compute, records, specs, dict.fromkeys(sw.MATRIX[:2], len(others)))
    return model.assign_attrs({meta.own("wet_threshold"): float(wet_threshold)})


def _others(ds: xr.Dataset) -> list[str]:
    return [name for name in variables_of(ds) if name != "pr"]


def _fit(
    exponential: bool, harmonics: int, threshold: float, records: xr.Dataset
) -> dict[str, np.ndarray]:
    days, others, n = days_of(records["time"]), _others(records), records.sizes["place"]
    month = days.month - 1
    out = {"station_key": sw.station_keys(records)}
    wet = share = np.broadcast_to(np.nan, (len(days), n))
    if "pr" in variables_of(records):
        rain = sw.series(records, "pr")
        out |= sw.fit_rain(rain, month, threshold, exponential=exponential)
        wet, share = monthly.wet_indicator(rain, threshold), out["pr_wet_share"][month]
        out["pr_persistence"] = monthly.fit_persistence(wet, month)
    if not others:
        return out
    k, values = len(others), [records[name].transpose("place", "time").values for name in others]
    cycles, (ar, noise) = np.empty((k, 4, 365, n)), np.empty((2, k, k, n))
    for s in progress(range(n), "Fitting stations"):
        z = np.empty((len(days), k))
        for i in range(k):
            cycles[i, ..., s], z[:, i] = fit_state_cycles(
                values[i][s], days.doy, wet[:, s], share[:, s], harmonics
            )
        pairs = [
            pairwise_correlation(a, b, min_days=FEW_DAYS) for a, b in ((z, z), (z[1:], z[:-1]))
        ]
        correlations = np.nan_to_num(pairs)
        np.fill_diagonal(correlations[0], 1.0)
        process = yule_walker(correlations, 1)
        ar[..., s], noise[..., s] = process.ar[0], process.covariance
    for name, cycle in zip(others, cycles, strict=True):
        out |= dict(zip(sw.state_specs(name, "", ()), cycle, strict=True))
    return out | {"residual_ar": ar, "residual_noise": noise}


class Generator:
    """Draws the wet days, then everything else given them."""

    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self.seed, self.names, self.others = run.seed, variables_of(shared), _others(shared)

    def prepare(self, local: xr.Dataset) -> sw.Processes:
        processes = []
        if self.others:
            ar, noise = (local[f"residual_{v}"].values.astype(float) for v in ("ar", "noise"))
            processes = [
                Varma(ar[None, ..., s], ar[None, ..., s][:0], noise[..., s])
                for s in range(local.sizes["place"])
            ]
        return local, processes

    def draw(
        self, tile: sw.Processes, days: Days, realization: int, wet_days: np.ndarray | None = None
    ) -> np.ndarray:
        local = tile[0]
        noise = partial(sw.white_noise, self.seed, realization, keys=local["station_key"].values)
        wet, share = np.zeros((), bool), np.zeros(())
        out = {}
        if "pr" in self.names:
            span = with_burn_in(days, CHAIN_BURN_IN)
            share, persistence = (
                local[name].values[span.month - 1] for name in ("pr_wet_share", "pr_persistence")
            )
            uniform = special.ndtr(noise("wet", span))
            wet = monthly.markov_chain(uniform, share, persistence, wet_days)
            share, gain = monthly.changed_share(share[CHAIN_BURN_IN:], wet_days)
            exceedance = special.ndtr(noise("pr", days).astype(float))
            out["pr"] = sw.draw_rain(local, days, wet, exceedance) * gain
        if self.others:
            z = sw.run_processes(tile, self.others, self.seed, realization, days)
            for i, name in enumerate(self.others):
                anomaly = sw.anomaly_by_state(local, name, days.doy, z[i], wet, share)
                out[name] = self.mean(tile, days, name) + anomaly
        return np.array([out[name] for name in self.names], np.float32)

    def mean(self, tile: sw.Processes, days: Days, name: str) -> np.ndarray:
        local = tile[0]
        return sw.mean_rain(local, days) if name == "pr" else local[f"{name}_mean"].values[days.doy]


METHOD = Method(
    "richardson", sw.CANONICAL, fit, Generator, takes_others=True, needs_positions=False
)
