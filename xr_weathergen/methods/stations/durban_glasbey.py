"""The multivariate latent Gaussian model of Durban and Glasbey (2001).

Every variable is a Fourier trend plus one component of a VARMA process, and rain is the part of
its component that lies above a threshold. Stations are independent of each other.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ...cf.calendar import Days, days_of
from ...cf.meta import variables_of
from ...cf.options import check_choice, check_count, check_number, is_whole
from ...engine.contract import Method, Run, units_of
from ...lazy.tasks import Spec, progress
from . import stationwise as sw
from .arrays.censored import QuadraticPower, fit_quadratic_power
from .arrays.cycles import daily_quantiles, fit_fourier_trend, fit_quantiles, from_scores
from .arrays.monthly import changed_share, wet_indicator
from .arrays.varma import Varma
from .arrays.varma_choice import Record, choose_order, lag_study
from .tuning import (
    MAX_STATIONS,
    MAX_VARMA_VARIABLES,
    ORDERS,
    PAPER_LAGS,
    SCORES,
    STUDY_LAGS,
    WET_THRESHOLD,
)

_MEGAJOULES = 0.0864  # a day, from one watt
_STATION = ("place",)
_TRANSFORM_SPECS = {
    "pr_alpha0": Spec(_STATION, "constant of the rain transform", "1"),
    "pr_alpha1": Spec(_STATION, "linear coefficient of the rain transform", "1"),
    "pr_alpha2": Spec(_STATION, "quadratic coefficient of the rain transform", "1"),
    "pr_gamma": Spec(_STATION, "power of the rain transform", "1"),
    "pr_knot": Spec(_STATION, "amount above which the transform follows its tangent", "mm d-1"),
    "pr_limit": Spec(_STATION, "latent value up to which a day is dry", "1"),
}
_VARMA_SPECS = {
    "varma_ar": Spec(("ar_lag", *sw.MATRIX), "autoregressive coefficients", "1", np.float64),
    "varma_ma": Spec(("ma_lag", *sw.MATRIX), "moving-average coefficients", "1", np.float64),
    "varma_noise": Spec(sw.MATRIX, "covariance of the innovations", "1", np.float64),
    "varma_p": Spec(_STATION, "autoregressive order", "1", np.int32),
    "varma_q": Spec(_STATION, "moving-average order", "1", np.int32),
    "varma_lags": Spec(_STATION, "longest lag of the fitted correlations", "d", np.int32),
    "varma_misfit": Spec(_STATION, "RMS difference of fitted and sample correlations", "1"),
}
_QUANTILE_SPEC = Spec(("month", "score", "place"), "quantiles of standardised rsds", "1")
_STUDY_SPEC = Spec(("trial_lags", "place"), "mean square error of refitted parameters", "1")
_ENVELOPE_SPEC = Spec(("trial_order", "place"), "share of autocorrelations outside envelope", "1")


def fit(
    records: xr.Dataset,
    *,
    covariates: xr.DataArray | None = None,
    order: tuple[int, int] | str = (2, 1),
    lags: int | str = PAPER_LAGS,
    harmonics: int | str = "auto",
    radiation: str = "quantiles",
    wet_threshold: float = WET_THRESHOLD,
) -> xr.Dataset:
    """Fit the model at each station. ``.wgen.fit`` documents the options."""
    sw.check_fit(
        records, covariates, "durban_glasbey", stations=MAX_STATIONS, variables=MAX_VARMA_VARIABLES
    )
    p, q = _check_options(order, lags, harmonics)
    check_choice("radiation", radiation, ("quantiles", "lognormal"))
    check_number("wet_threshold", wet_threshold, 0, 10)
    names, specs = variables_of(records), {"station_key": sw.KEY_SPEC, **_VARMA_SPECS}
    for name in names:
        latent = name in ("pr", "rsds")
        label, units = (f"transformed {name}", "1") if latent else (name, units_of(records, name))
        specs[f"{name}_mean"] = Spec(sw.DAILY, f"mean of {label}", units)
        specs[f"{name}_sd"] = Spec(_STATION, f"standard deviation of {label}", units)
        specs[f"{name}_harmonics"] = Spec(_STATION, f"harmonics in the mean of {label}", "1", "i4")
    specs |= _TRANSFORM_SPECS if "pr" in names else {}
    if "rsds" in names and radiation == "quantiles":
        specs["rsds_quantile"] = _QUANTILE_SPEC
    specs |= {"varma_lag_error": _STUDY_SPEC} if lags == "auto" else {}
    specs |= {"varma_outside": _ENVELOPE_SPEC} if order == "auto" else {}
    # NetCDF has no empty dimension, so a pure autoregression keeps one block of zeros.
    sizes = {"ar_lag": p, "ma_lag": max(q, 1), "series": len(names), "series_2": len(names)}
    sizes |= {"trial_lags": len(STUDY_LAGS), "trial_order": len(ORDERS), "score": len(SCORES)}
    choices = range(5) if isinstance(harmonics, str) else range(harmonics, harmonics + 1)
    order = order if order == "auto" else (p, q)
    compute = partial(_fit, specs, sizes, order, lags, choices, wet_threshold)
    model = sw.build_model(compute, records, specs, sizes)
    if lags == "auto":
        attrs = {"long_name": "longest fitted lag on trial"}
        model = model.assign_coords(trial_lags=("trial_lags", np.array(STUDY_LAGS, "i4"), attrs))
    return model


def _check_options(order: Any, lags: Any, harmonics: Any) -> tuple[int, int]:
    """Refuse bad options, and return the largest order that may be fitted."""
    pair = ORDERS[-1] if isinstance(order, str) and order == "auto" else order
    is_pair = isinstance(pair, tuple | list) and len(pair) == 2
    if not (is_pair and is_whole(pair[0], 1, 3) and is_whole(pair[1], 0, 2)):
        raise ValueError(f"order={order!r} must be 'auto' or (p, q) from (1, 0) to (3, 2).")
    check_count("lags", lags, 30, least=sum(pair), word="auto")
    check_count("harmonics", harmonics, 6, word="auto")
    return int(pair[0]), int(pair[1])


def _fit(
    specs: dict[str, Spec],
    sizes: dict[str, int],
    order: Any,
    lags: Any,
    harmonics: range,
    threshold: float,
    records: xr.Dataset,
) -> dict[str, np.ndarray]:
    names, doy = variables_of(records), days_of(records["time"]).doy
    known = {"dayofyear": 365, "month": 12, "place": records.sizes["place"], **sizes}
    out = {
        name: np.full([known[d] for d in s.dims], np.nan if s.dtype is np.float32 else 0.0)
        for name, s in specs.items()
    }
    out["varma_noise"] += np.eye(len(names))[..., None]  # what a station lacks is white noise
    out["station_key"] = sw.station_keys(records)
    data = [records[name].transpose("place", "time").values for name in names]
    for s in progress(range(records.sizes["place"]), "Fitting stations"):
        has = [i for i in range(len(names)) if np.isfinite(data[i][s]).any()]
        if not has:
            continue
        z, limit = np.full((2, len(has), len(doy)), -np.inf)
        found: dict[str, Any] = {}
        for row, i in enumerate(has):
            name, values = names[i], data[i][s].astype(float)
            dry = (wet_indicator(values, threshold) == 0) & (name == "pr")
            if name == "pr":
                values[dry] = 0
                transform = fit_quadratic_power(values)
                found |= dict(zip(_TRANSFORM_SPECS, transform, strict=True))
                values = transform.latent(values)
            elif name == "rsds":
                values = np.log1p(_MEGAJOULES * values)
            mean, sd, count = fit_fourier_trend(values, dry, doy, harmonics)
            found |= {f"{name}_mean": mean, f"{name}_sd": sd, f"{name}_harmonics": count}
            z[row] = (values - mean[doy]) / sd
            if name == "pr":
                limit[row] = (transform.limit - mean[doy]) / sd
                z[row, dry] = limit[row, dry]
            elif f"{name}_quantile" in specs:
                found[f"{name}_quantile"], z[row] = fit_quantiles(z[row], doy)
        process, choices = _fit_process(Record(z, limit), order, lags)
        for name, value in (found | choices).items():
            out[name][..., s] = value
        for name, blocks in (("varma_ar", process.ar), ("varma_ma", process.ma)):
            out[name][..., s][np.ix_(range(len(blocks)), has, has)] = blocks
        out["varma_noise"][..., s][np.ix_(has, has)] = process.covariance
    return out


def _fit_process(record: Record, order: Any, lags: Any) -> tuple[Varma, dict[str, Any]]:
    """The VARMA, and the model variables that say how it was chosen."""
    found: dict[str, Any] = {}
    sample = record.correlations(max(STUDY_LAGS) if lags == "auto" else lags)
    first = sample[: PAPER_LAGS + 1] if lags == "auto" else sample
    if order == "auto":
        order, found["varma_outside"] = choose_order(record, first)
    if lags == "auto":
        trials = range(max(sum(order), STUDY_LAGS.start), STUDY_LAGS.stop)
        errors = lag_study(record, record.fit(first, order), trials)
        found["varma_lag_error"] = np.r_[[np.nan] * (len(STUDY_LAGS) - len(trials)), errors]
        lags = trials[np.argmin(errors)]
    process = record.fit(sample[: lags + 1], order)
    found["varma_misfit"] = np.sqrt(np.mean((process.correlations(lags) - sample[: lags + 1]) ** 2))
    return process, found | {"varma_p": order[0], "varma_q": order[1], "varma_lags": lags}


class Generator:
    """Runs each station's VARMA and undoes the transforms."""

    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self.seed, self.names = run.seed, variables_of(shared)

    def prepare(self, local: xr.Dataset) -> sw.Processes:
        parts = [np.moveaxis(local[f"varma_{v}"].values, -1, 0) for v in ("ar", "ma", "noise")]
        processes = [Varma(*station) for station in zip(*parts, strict=True)]
        if "rsds_quantile" in local:
            daily = daily_quantiles(local["rsds_quantile"].values)
            local = local.assign(rsds_quantile=(("dayofyear", "score", "place"), daily))
        return local, processes

    def draw(
        self, tile: sw.Processes, days: Days, realization: int, wet_days: np.ndarray | None = None
    ) -> np.ndarray:
        local = tile[0]
        z = sw.run_processes(tile, self.names, self.seed, realization, days)
        for i, name in enumerate(self.names):
            values, gain = z[i], np.ones(())
            if name == "pr" and wet_days is not None:
                # Dividing every chance of exceedance by one number keeps the amounts' shape.
                mean = local["pr_mean"].values[days.doy].astype(float)
                share = special.ndtr((mean - local["pr_limit"].values) / local["pr_sd"].values)
                gain = changed_share(share, wet_days)[1]
                chance = np.minimum(special.ndtr(-values) * gain, 1)
                values = np.where(chance < share, -special.ndtri(chance), -np.inf)
            z[i] = _untransform(local, name, values, days.doy) * gain
        return z.astype(np.float32)

    def mean(self, tile: sw.Processes, days: Days, name: str) -> np.ndarray:
        if name not in ("pr", "rsds"):
            return tile[0][f"{name}_mean"].values[days.doy]
        # An even grid, since the kink at the rain threshold defeats Gauss-Hermite quadrature.
        nodes, year = np.linspace(-6, 6, 241), np.arange(365)
        weights = special.softmax(-(nodes**2) / 2)
        values = (_untransform(tile[0], name, z, year) for z in nodes)
        return np.asarray(sum(w * x for w, x in zip(weights, values, strict=True)))[days.doy]


def _untransform(local: xr.Dataset, name: str, z: np.ndarray, doy: np.ndarray) -> np.ndarray:
    """Weather on (day, station) from its standard normal values."""
    if f"{name}_quantile" in local:
        z = from_scores(z, local[f"{name}_quantile"].values, doy)
    latent = local[f"{name}_mean"].values[doy] + local[f"{name}_sd"].values * z
    if name == "pr":
        return QuadraticPower._make(local[key].values for key in _TRANSFORM_SPECS).rain(latent)
    return np.expm1(latent) / _MEGAJOULES if name == "rsds" else latent


METHOD = Method(
    "durban_glasbey", sw.CANONICAL, fit, Generator, takes_others=True, needs_positions=False
)
