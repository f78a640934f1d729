"""The covariance of the weather (equations 8 to 13): the step `smooth_covariance`."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.calendar import days_of
from ...cf.options import check_choice, check_number
from ...lazy.tasks import Spec, apply
from ...numerics.noise import place_keys, repeats
from ...numerics.repair import complete, nearest_correlation, pairwise_correlation
from ...numerics.seasonal import MONTH_OF_DAY, SEASON_OF_MONTH
from .arrays import kernel_covariance as smoothing
from .arrays.bivariate_matern import fit_bivariate
from .climate import stacked
from .terms import Terms
from .tuning import FEWEST_DAYS, STORED_VALUES

SEASON_OF_DOY = SEASON_OF_MONTH[MONTH_OF_DAY]
MATERN_FIELDS = {
    "spread": "deviation of the smooth part",
    "nugget": "deviation of the nugget",
    "range": "Matern range",
    "smoothness": "Matern smoothness",
}


def check_options(covariance: str, space_bandwidth: Any, time_bandwidth: Any, count: int) -> None:
    """Refuse bad options of `smooth_covariance` for `count` variables."""
    check_choice("covariance", covariance, ("kernel", "matern"))
    for option, value in {
        "space_bandwidth": space_bandwidth,
        "time_bandwidth": time_bandwidth,
    }.items():
        if value is not None:
            check_number(option, value, 0, strict=True)
            if covariance == "matern":
                raise ValueError(f"{option}={value!r} is for covariance='kernel'. Leave it out.")
    if covariance == "matern" and count > 2:
        raise ValueError(
            f"covariance='matern' takes one or two variables, and got {count}. Select fewer with "
            "variables=[...], or use covariance='kernel'."
        )


def smooth_covariance(
    residuals: xr.Dataset,
    *,
    covariance: str = "kernel",
    space_bandwidth: float | None = None,
    time_bandwidth: float | None = None,
) -> xr.Dataset:
    """Estimate the covariance over the year, which completes the model."""
    terms = Terms.of(residuals)
    check_options(covariance, space_bandwidth, time_bandwidth, len(terms.names))
    twin = "number of earlier stations at the same spot"
    specs = {
        "station_twin": Spec(("place",), twin, "1", np.int32),
        "site_twin": Spec(("site",), twin, "1", np.int32),
    }
    components = len(terms.names) * residuals.sizes["place"]
    # Pentads where they fit in a few megabytes; a large network falls back to twelve periods.
    periods = int(np.clip(STORED_VALUES // components**2, 12, 73))
    sizes = {"period": periods, "component": components, "component_2": components, "season": 4}
    if covariance == "kernel":
        specs |= _kernel_specs(terms)
        compute: Any = partial(_kernel, space=space_bandwidth, time=time_bandwidth, periods=periods)
    else:
        specs |= _matern_specs(terms)
        compute = _matern
    sizes["record_day"] = residuals.sizes["time"]
    model = apply(compute, residuals, specs, sizes).drop_vars("covariate_series", errors="ignore")
    return model.assign_attrs({meta.own("covariance"): covariance})


def nugget_specs(terms: Terms, suffix: str = "", prefix: str = "") -> dict[str, Spec]:
    """The local nuggets of equation 11, as standard deviations."""
    return {
        f"{name}_nugget{suffix}": Spec(("place",), f"{prefix}nugget deviation of {name}", units)
        for name, units in zip(terms.names, terms.units, strict=True)
    }


def _kernel_specs(terms: Terms) -> dict[str, Spec]:
    matrix = ("period", "component", "component_2")
    return nugget_specs(terms) | {
        "space_bandwidth": Spec((), "bandwidth of the kernel in space", "km", np.float64),
        "time_bandwidth": Spec((), "bandwidth of the kernel in days", "1", np.float64),
        "site_nugget": Spec(("series", "site"), "nugget deviation at each site", "1"),
        "site_covariance": Spec(matrix, "covariance of the filled residuals at the sites", "1"),
        "site_residual": Spec(("series", "site", "record_day"), "residuals at each site", "1"),
        "record_doy": Spec(("record_day",), "day of a 365-day year, from 0", "1", np.int16),
    }


def _matern_specs(terms: Terms) -> dict[str, Spec]:
    specs = {"weather_correlation": Spec(("season",), "correlation of the smooth parts", "1")}
    for name, units in zip(terms.names, terms.units, strict=True):
        for (key, text), unit in zip(MATERN_FIELDS.items(), (units, units, "km", "1"), strict=True):
            specs[f"{name}_weather_{key}"] = Spec(("season",), f"{text} of {name}", unit)
    return specs


def _sites(ds: xr.Dataset) -> tuple[np.ndarray, dict[str, Any]]:
    sites = ds["site_position"].transpose("site", "axis").values
    return sites, dict.fromkeys(("station_twin", "site_twin"), repeats(place_keys(sites)))


def _kernel(
    ds: xr.Dataset, space: float | None, time: float | None, periods: int
) -> dict[str, Any]:
    (sites, found), residual, doy = _sites(ds), stacked(ds), days_of(ds["time"]).doy
    seen = np.isfinite(residual)
    if space is None:
        space = smoothing.space_bandwidth(sites[seen.any(axis=(0, 2))])
    if time is None:
        daily = np.array([smoothing.daily_mean(w.astype(float) ** 2, doy) for w in residual])
        time = smoothing.time_bandwidth(daily[:, 0], daily[:, 1])
    filled, nugget = np.empty(residual.shape), np.empty(residual.shape[:2])
    for i, w in enumerate(residual):
        filled[i], nugget[i] = smoothing.fill_and_nugget(np.nan_to_num(sites), w, doy, space, time)
    found.update(zip(nugget_specs(Terms.of(ds)), nugget, strict=True))
    return found | {
        "space_bandwidth": space,
        "time_bandwidth": time,
        "site_nugget": nugget,
        "site_covariance": smoothing.period_covariance(
            filled, seen.any(axis=1), doy, time, periods
        ),
        "site_residual": residual,
        "record_doy": doy,
    }


def _matern(ds: xr.Dataset) -> dict[str, Any]:
    (sites, found), residual, names = _sites(ds), stacked(ds), Terms.of(ds).names
    season, fits = SEASON_OF_DOY[days_of(ds["time"]).doy], []
    for s in range(4):
        part = residual[:, :, season == s]
        if not (np.isfinite(part).sum(axis=2) >= FEWEST_DAYS).any(axis=1).all():
            part = residual
        variable, site = np.nonzero(np.isfinite(part).sum(axis=2) >= FEWEST_DAYS)
        series = part[variable, site].T.astype(float)
        sample = np.empty((0, 0))
        if len(site):
            correlation = pairwise_correlation(series, series, min_days=FEWEST_DAYS)
            sd = np.sqrt(np.nanmean(series**2, axis=0))
            sample = nearest_correlation(complete(correlation), floor=0.01) * np.outer(sd, sd)
        fits.append(fit_bivariate(sites[site], variable, sample, len(names)))
    for i, name in enumerate(names):
        for key in MATERN_FIELDS:
            found[f"{name}_weather_{key}"] = [getattr(fit, key)[i] for fit in fits]
    return found | {"weather_correlation": [fit.correlation for fit in fits]}
