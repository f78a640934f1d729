"""What the generators that work at stations only have in common."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.calendar import Days
from ...cf.meta import variables_of
from ...engine.contract import with_burn_in
from ...lazy.tasks import Spec, apply
from ...numerics.noise import normals, place_keys, repeats, stream_of
from .arrays.monthly import fit_gamma, gamma_amounts, monthly_mean, wet_indicator
from .arrays.varma import Varma

CANONICAL = ("tasmin", "tasmax", "tas", "pr", "rsds", "hurs", "sfcWind")
MONTHLY = ("month", "place")
DAILY = ("dayofyear", "place")

MATRIX = ("series", "series_2", "place")

Processes = tuple[xr.Dataset, list[Varma]]  # a tile's local variables, and each station's process

RAIN_SPECS = {
    "pr_wet_share": Spec(MONTHLY, "share of wet days", "1"),
    "pr_shape": Spec(MONTHLY, "gamma shape of wet-day amounts", "1"),
    "pr_scale": Spec(MONTHLY, "gamma scale of wet-day amounts", "mm d-1"),
}
KEY_SPEC = Spec(("place",), "key of the station's random numbers", "1", np.int32)


def check_fit(
    records: xr.Dataset, covariates: object, method: str, *, stations: int, variables: int
) -> None:
    """Refuse, from metadata alone, what a station generator cannot take."""
    if covariates is not None:
        raise ValueError(
            f"method={method!r} has a stationary climate and takes no covariates. Leave "
            "covariates= out, or use the default method."
        )
    if records.sizes["place"] > stations:
        raise ValueError(
            f"method={method!r} takes at most {stations:,} stations, and got "
            f"{records.sizes['place']:,}. Select fewer, or use the default method."
        )
    if len(names := variables_of(records)) > variables:
        raise ValueError(
            f"method={method!r} takes at most {variables} variables, and got {len(names)}. "
            "Select fewer with variables=[...]."
        )


def series(records: xr.Dataset, name: str) -> np.ndarray:
    """A loaded variable on (day, station)."""
    return records[name].transpose("time", "place").values.astype(float)


def build_model(
    compute: Callable[[xr.Dataset], Mapping[str, Any]],
    records: xr.Dataset,
    specs: Mapping[str, Spec],
    sizes: Mapping[str, int],
) -> xr.Dataset:
    """Fit, now or lazily, and keep the parameters in place of the series."""
    model = apply(compute, records, specs, {"month": 12, "dayofyear": 365, **sizes})
    if "dayofyear" in model.dims:
        attrs = {"long_name": "day of a 365-day year"}
        model = model.assign_coords(dayofyear=("dayofyear", np.arange(1, 366, dtype="i4"), attrs))
    return model.drop_dims("time")


def station_keys(records: xr.Dataset) -> np.ndarray:
    """Keys for the noise that follow a station's place, yet differ for two at one spot."""
    keys = place_keys(records["position"].transpose("place", "axis").values) >> np.uint64(34)
    return keys.astype(np.int32) + repeats(keys)


def white_noise(seed: int, realization: int, name: str, days: Days, keys: np.ndarray) -> np.ndarray:
    """The standard normals of the stream `name`, on (day, key)."""
    first = int(days.number[0])
    return normals(seed, realization, stream_of(name), first, len(days), keys.astype(np.uint64))


def run_processes(
    tile: Processes, names: list[str], seed: int, realization: int, days: Days
) -> np.ndarray:
    """Each station's process on (variable, day, station), after the burn-in."""
    local, processes = tile
    burn_in, keys = max(process.burn_in for process in processes), local["station_key"].values
    span = with_burn_in(days, burn_in)
    white = np.stack([white_noise(seed, realization, name, span, keys) for name in names], axis=1)
    return np.stack([p.run(white[..., s])[burn_in:].T for s, p in enumerate(processes)], axis=-1)


def fit_rain(
    rain: np.ndarray, month: np.ndarray, threshold: float, *, exponential: bool = False
) -> dict[str, np.ndarray]:
    """The variables of `RAIN_SPECS`."""
    wet = wet_indicator(rain, threshold)
    excess = np.where(wet == 1, rain - threshold, np.nan)
    shape, scale = fit_gamma(excess, month, exponential=exponential)
    share = monthly_mean(wet, month)
    unfitted = np.where(np.isnan(share), np.nan, 0)
    return {"pr_wet_share": share, "pr_shape": shape + unfitted, "pr_scale": scale + unfitted}


def draw_rain(local: xr.Dataset, days: Days, wet: np.ndarray, exceedance: np.ndarray) -> np.ndarray:
    """Amounts on the wet days; NaN at a station without a gauge."""
    shape, scale = (local[name].values[days.month - 1] for name in ("pr_shape", "pr_scale"))
    rain = gamma_amounts(wet, exceedance, shape, scale, local.attrs[meta.own("wet_threshold")])
    return np.where(np.isnan(shape), np.nan, rain)


def mean_rain(local: xr.Dataset, days: Days) -> np.ndarray:
    """The mean of `draw_rain` over wet and dry days."""
    amount = local.attrs[meta.own("wet_threshold")] + local["pr_shape"] * local["pr_scale"]
    return (local["pr_wet_share"] * amount).values[days.month - 1]


def state_specs(name: str, units: str, dims: tuple[str, ...]) -> dict[str, Spec]:
    """The mean and spread of a variable that differs between wet and dry days."""
    return {
        f"{name}_mean": Spec(dims, f"mean of {name}", units),
        f"{name}_wet_excess": Spec(dims, f"wet-day mean minus dry-day mean of {name}", units),
        f"{name}_dry_sd": Spec(dims, f"standard deviation of {name} on dry days", units),
        f"{name}_wet_sd": Spec(dims, f"standard deviation of {name} on wet days", units),
    }


def anomaly_by_state(
    local: xr.Dataset, name: str, row: np.ndarray, z: np.ndarray, wet: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Standard normals as anomalies of a variable of `state_specs`, whose rows `row` picks.

    The wet-day excess is centred on `share`, so a changed share leaves the mean as it is.
    """
    _, excess, dry_sd, wet_sd = (local[key].values[row] for key in state_specs(name, "", ()))
    return excess * (wet - np.nan_to_num(share)) + np.where(wet, wet_sd, dry_sd) * z
