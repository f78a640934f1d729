"""Third step: the covariance of the residuals, and the weather's structure between the sites."""

from __future__ import annotations

from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from ...cf.calendar import days_of
from ...lazy.tasks import Spec, apply, progress
from ...numerics.seasonal import MONTH_OF_DAY, SEASON_OF_MONTH, month_kernel
from .arrays import completion, network, spatial, stationary
from .interpolation import with_climate_fields
from .parameters import fields_of
from .regress import read_network

# Ranges in km for scales that a network cannot see.
_TYPICAL_RANGE = {"pr": 200.0, "amount": 40.0, "sfcWind": 300.0, "hurs": 300.0, "rsds": 300.0}

# A "layer" is a field of the network, or the second rain field.
_SPECS = {
    "network_covariance": Spec(("month", "series", "series_2"), "covariance of the residuals", "1"),
    "network_sd": Spec(("month", "series"), "standard deviation of the latent series", "1"),
    "network_memory": Spec(
        (), "number of days in which the network forgets its start", "1", np.int32
    ),
    "layer_correlation": Spec(
        ("layer", "season", "site", "site_2"),
        "correlation of the sites, December to February first",
        "1",
    ),
    "layer_share": Spec(
        ("layer", "range"), "share of the variance at ranges of 0.5, 1, 2, ... km", "1", np.float64
    ),
    "layer_height_weight": Spec(("layer",), "distance that a unit of height counts for", "1"),
    "fine_persistence": Spec(("layer",), "lag-1 correlation of the fast fine-scale part", "1"),
    "fine_slow_share": Spec(("layer",), "share of the fine-scale variance that drifts slowly", "1"),
    "fine_correlation": Spec(("layer", "layer_2"), "correlation of the fine-scale fields", "1"),
}


def smooth_covariance(residuals: xr.Dataset, *, bandwidth: float | None = None) -> xr.Dataset:
    """Smooth the covariance over the year with a Gaussian kernel of `bandwidth` days."""
    if bandwidth is not None and not (isinstance(bandwidth, Real) and 0 < bandwidth < np.inf):
        raise ValueError(
            f"bandwidth={bandwidth!r} is no length of time. Pass a positive number of days."
        )
    layers = residuals.sizes["field"] + ("pr" in fields_of(residuals))
    sizes = {"series_2": residuals.sizes["series"], "site_2": residuals.sizes["site"], "season": 4}
    sizes |= {"layer": layers, "layer_2": layers, "range": spatial.RANGES.size}
    model = apply(partial(_smooth, bandwidth), residuals, _SPECS, sizes)
    model = model.drop_vars(["network_residual", "network_observed"])
    if not any("time" in variable.dims for variable in model.data_vars.values()):
        model = model.drop_vars("time")
    return with_climate_fields(model)


def _smooth(bandwidth: float | None, ds: xr.Dataset) -> dict[str, np.ndarray]:
    month, names = MONTH_OF_DAY[days_of(ds["time"].values).doy], fields_of(ds)
    net, used = read_network(ds), ds["network_observed"].values > 0
    residual = np.ascontiguousarray(ds["network_residual"].values)
    active = ds["site_active"].values > 0
    months = (
        completion.bandwidth(used.sum(), active.sum()) if bandwidth is None else bandwidth / 30.4
    )
    series = network.run(net, residual, month)[used]
    wanted, covariance = (
        network.smooth_covariance(x, month[used], month_kernel(months))
        for x in (series, residual[used])
    )
    bar = partial(progress, label="covariance over the year")
    covariance = stationary.innovation_for(net, wanted, covariance, bar)
    implied = stationary.covariance_by_month(net, covariance, bar)
    sd = np.sqrt(np.einsum("mii->mi", implied))
    implied /= sd[:, :, None] * sd[:, None, :]
    monthly = list(np.einsum("mfsft->fmst", implied.reshape(12, *active.shape, *active.shape)))
    if "pr" in names:
        monthly, names = [*monthly, ds["amount_correlation"].values], [*names, "amount"]
        active = np.concatenate([active, active[-1:]])

    position, height = ds["site_position"].values, np.nan_to_num(ds["site_height"].values)
    days = np.bincount(month[used], minlength=12) / used.sum()
    series = series.reshape(used.sum(), -1, len(position))
    left = np.zeros((len(series), len(names), len(position)), np.float32)
    shares, height_weights = [], []
    for k, (name, has) in enumerate(zip(names, active, strict=True)):
        annual = np.tensordot(days, monthly[k], 1)[np.ix_(has, has)]
        share, weight = spatial.fit_structure(
            position[has], height[has], annual, _TYPICAL_RANGE.get(name, 800.0)
        )
        shares.append(share)
        height_weights.append(weight)
        if name != "amount":
            kriging = spatial.Interpolator.of(position, height, has, share, weight)
            alone = kriging.left_out(series[:, k])
            left[:, k] = alone / (alone.std(0) + 1e-6)

    products = np.einsum("tfs,tgs->fg", left, left, dtype=float) + np.eye(len(names))
    size = np.sqrt(np.diag(products))
    lag_1, lag_15 = (
        np.einsum("tfs,tfs->f", left[k:], left[:-k], dtype=float) / size**2 for k in (1, 15)
    )
    slow = np.clip(lag_15, 0, 0.5)
    persistence = (lag_1 - slow) / (1 - slow)
    if "pr" in names:
        persistence[-1] = ds["amount_persistence"].values
    return {
        "network_covariance": covariance,
        "network_sd": sd,
        "network_memory": np.array(stationary.memory_days(net)),
        "layer_correlation": np.array(
            [[x[s == SEASON_OF_MONTH].mean(0) for s in range(4)] for x in monthly]
        ),
        "layer_share": np.array(shares),
        "layer_height_weight": np.array(height_weights),
        "fine_persistence": np.clip(persistence, 0, 0.9),
        "fine_slow_share": slow,
        "fine_correlation": products / np.outer(size, size),
    }
