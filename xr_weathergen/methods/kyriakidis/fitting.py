"""Records in, a model at the stations out."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...cf import meta
from ...cf.calendar import days_of
from ...cf.meta import variables_of
from ...cf.options import check_count, check_flag
from ...engine.contract import units_of
from ...engine.positions import on_plane
from ...lazy.tasks import Spec, apply
from ...numerics.repair import nearest_correlation, pairwise_correlation
from .arrays.variogram import N_STRUCTURES, expected_sample
from .estimate import Estimate, Network, estimate
from .parameters import check_size, fixed_basis
from .tuning import (
    FEWEST_DAYS,
    FEWEST_SITES,
    LAGS,
    MOST_COEFFICIENTS,
    N_CLASSES,
    N_KNOTS,
    TWO_YEARS,
)


def fit(
    records: xr.Dataset,
    *,
    covariates: xr.DataArray | None = None,
    network_mean: bool = True,
    harmonics: int | None = None,
    eofs: int = 0,
) -> xr.Dataset:
    """Regress each station on basis functions of time, and fit the residuals' variogram."""
    n_days, n_sites = records.sizes["time"], records.sizes["place"]
    check_size(n_sites, "the record")
    if harmonics is None:
        harmonics = min(n_days // 180, 2)
    check_count("harmonics", harmonics, 12)
    check_count("eofs", eofs, max(n_sites - 2, 0))
    check_flag("network_mean", network_mean)
    own: list[str] = []
    if covariates is not None:
        own = [str(name) for name in covariates["covariate"].values]
        records = records.assign(_basis=covariates.transpose("time", "covariate").variable)
    terms = [
        "intercept",
        *(f"{wave}{k + 1}" for k in range(harmonics) for wave in ("cos", "sin")),
        *own,
        *["network_mean"] * bool(network_mean),
        *(f"eof{k + 1}" for k in range(eofs)),
    ]
    if len(set(terms)) < len(terms):
        raise ValueError(f"the covariates {own} repeat a name among the terms {terms}; rename it")

    if n_sites * len(terms) > MOST_COEFFICIENTS:
        raise ValueError(
            f"method='kyriakidis' cokriges at most {MOST_COEFFICIENTS:,} coefficients, and got "
            f"{len(terms)} terms at {n_sites:,} places. Use fewer harmonics, eofs or stations."
        )

    names = variables_of(records)
    specs: dict[str, Spec] = {}
    for name in names:
        specs |= _specs(name, units_of(records, name).replace("degC", "K"))
    specs["term_centre"] = Spec(("term",), "mean taken out of each covariate", "1", np.float64)
    specs["network_correlation"] = Spec(
        ("weather_variable", "weather_variable_2"),
        "correlation between the variables' leading network series",
        "1",
    )
    sizes = {
        "term": len(terms),
        "term_2": len(terms),
        "knot": N_KNOTS,
        "month": 12,
        "structure": N_STRUCTURES,
        "memory": 2,
        "lag": len(LAGS),
        "distance_class": N_CLASSES,
        "weather_variable": len(names),
        "weather_variable_2": len(names),
    }
    compute = partial(_fit, harmonics=int(harmonics), mean=bool(network_mean), eofs=int(eofs))
    model = apply(compute, records, specs, sizes).drop_dims("time")
    return model.assign_coords(
        term=("term", terms, {"long_name": "basis function of time"}),
        lag=("lag", np.array(LAGS, np.int32), {"long_name": "time lag in days", "units": "1"}),
    ).assign_attrs(
        {
            meta.own("harmonics"): int(harmonics),
            meta.own("network_terms"): int(network_mean + eofs),
            meta.own("fewest_sites"): FEWEST_SITES,
        }
    )


def _specs(name: str, units: str) -> dict[str, Spec]:
    classes, double = ("lag", "distance_class"), np.float64
    table = {
        "coefficient": Spec(("term", "place"), "trend coefficient", "1"),
        "r2": Spec(("place",), "share of anomaly variance that the network terms explain", "1"),
        "site_coefficient": Spec(("term", "site"), "trend coefficient at each fitted site", "1"),
        "score": Spec(("knot",), "normal score", "1", double),
        "quantile": Spec(("knot",), "amount or anomaly at each normal score", units, double),
        "threshold": Spec((), "normal score up to which a value is at its floor", "1", double),
        "floor": Spec((), "value of a dry day", units, double),
        "spread": Spec(("month",), "relative size of anomalies", "1"),
        "sill": Spec(("structure",), "sill of each variogram structure", "1"),
        "range": Spec(("structure",), "practical range in space", "km"),
        "duration": Spec(("structure",), "practical range in time, in days", "1"),
        "basis_sill": Spec(("term", "memory"), "variance of a network series", "1"),
        "basis_duration": Spec(("term", "memory"), "its practical range in time, in days", "1"),
        "basis_moment": Spec(("term", "term_2"), "mean product of basis functions", "1", double),
        "variogram": Spec(classes, "sample semivariance of residual scores", "1"),
        "variogram_fitted": Spec(classes, "sample semivariance that the model expects", "1"),
        "variogram_pairs": Spec(classes, "pairs of values in each class", "1"),
        "variogram_distance": Spec(("distance_class",), "mean distance of each class", "km"),
    }
    return {f"{name}_{k}": replace(s, long_name=f"{name}: {s.long_name}") for k, s in table.items()}


def _fit(records: xr.Dataset, harmonics: int, mean: bool, eofs: int) -> dict[str, NDArray]:
    days, names = days_of(records["time"]), variables_of(records)
    position = records["position"].transpose("place", "axis").values
    points = on_plane(position, records)
    own = records["_basis"].values if "_basis" in records else np.empty((len(days), 0))
    centre = np.nanmean(own, 0, dtype=float)
    fixed = fixed_basis(days, harmonics, np.nan_to_num(own - centre))
    out = {"term_centre": np.r_[np.zeros(1 + 2 * harmonics), centre, np.zeros(mean + eofs)]}
    leading = np.zeros((len(days), len(names)))
    for column, name in enumerate(names):
        values = records[name].transpose("time", "place").values.astype(float)
        usable = np.isfinite(values).sum(0) >= FEWEST_DAYS
        if not usable.any():
            raise ValueError(
                f"{name} has fewer than {FEWEST_DAYS} usable days at every station; "
                "pass a longer record or leave it out"
            )
        if eofs and eofs > usable.sum() - 2:
            raise ValueError(
                f"eofs is {eofs}, but only {usable.sum()} stations have {name}; "
                f"pass at most {max(usable.sum() - 2, 0)}"
            )
        network = Network(points[usable], days.month, fixed, mean, eofs, len(days) >= TWO_YEARS)
        found = estimate(values[:, usable], network, 0.0 if name == "pr" else None)
        arrays = _arrays(found, network, usable, np.isfinite(values).any(1))
        out |= {f"{name}_{key}": array for key, array in arrays.items()}
        if found.series.size:
            leading[:, column] = found.series[:, 0]
    correlation = np.nan_to_num(pairwise_correlation(leading, leading, min_days=FEWEST_DAYS))
    np.fill_diagonal(correlation, 1)
    return out | {"network_correlation": nearest_correlation(correlation)}


def _arrays(found: Estimate, network: Network, usable: NDArray, active: NDArray) -> dict[str, Any]:
    weather, moments = found.weather, found.moments

    def at_all_sites(values: NDArray) -> NDArray:
        out = np.full((*values.shape[:-1], len(usable)), np.nan)
        out[..., usable] = values
        return out

    basis = np.nan_to_num(np.hstack([network.fixed, found.series])[active])
    n_fixed = network.fixed.shape[1]
    return {
        "coefficient": at_all_sites(moments.coefficients),
        "site_coefficient": at_all_sites(moments.coefficients),
        "r2": at_all_sites(moments.r2),
        "score": weather.scores.score,
        "quantile": weather.scores.quantile,
        "threshold": weather.scores.threshold if weather.intermittent else np.nan,
        "floor": weather.scores.floor if weather.intermittent else np.nan,
        "spread": weather.spread,
        "sill": weather.residual.sill,
        "range": weather.residual.range,
        "duration": weather.residual.duration,
        "basis_sill": [np.zeros(2)] * n_fixed + [m.sill for m in weather.memories],
        "basis_duration": [np.zeros(2)] * n_fixed + [m.duration for m in weather.memories],
        "basis_moment": basis.T @ basis / len(basis),
        "variogram": moments.sample.semivariance,
        "variogram_fitted": expected_sample(
            weather.residual, moments.sample, centred=network.network_mean
        ),
        "variogram_pairs": moments.sample.pairs,
        "variogram_distance": moments.sample.distance,
    }
