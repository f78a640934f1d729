"""``da.wgen.fit_covariance``."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.messages import warn
from ...cf.options import check_number
from ...cf.output import history
from ...cf.places import unflatten
from ...cf.units import units_attribute
from ...engine.contract import FORMAT_VERSION
from ...lazy.tasks import apply
from .arrays.bandwidth import cross_validate
from .arrays.covariance import Sites
from .arrays.independent import Design, Sample, estimate
from .arrays.joint import refine
from .arrays.maps import box_centres, region_of
from .options import design_of, replicate_dims
from .space import Domain, anchor_positions, field_layout, locate
from .tuning import BANDWIDTHS, FEWEST_PLACES
from .variables import Schema


def fit_covariance(da: xr.DataArray, **options: Any) -> xr.Dataset:
    """Fit a Gaussian field with a constant mean; the accessor names and documents the options."""
    call = history(da.attrs, "fit_covariance", **options)
    model, replicates, mean = (options.pop(key) for key in ("model", "replicates", "mean"))
    known = {key: options.pop(key) for key in ("sd", "range", "nugget", "smoothness")}
    anchors = options["anchors"]
    if mean is not None:
        check_number("mean", mean)
    da = da.rename("field") if da.name is None else da
    if da.dtype.kind not in "fiu" or not da.size:
        raise ValueError(f"{da.name!r} has {da.size} values of type {da.dtype}. Pass numbers.")
    layout, attrs = field_layout(da, replicate_dims(da, replicates))
    if isinstance(anchors, Mapping | xr.DataArray):
        options["anchors"] = anchors = anchor_positions(anchors, layout, attrs)
    elif not isinstance(anchors, str | None):
        raise ValueError(
            f"anchors is a {type(anchors).__name__}. Pass 'centre', 'centroid', or coordinates "
            "as in {'lat': [45, 46], 'lon': [8, 10]}."
        )
    design = design_of(model, 1 if attrs[meta.GEOMETRY] == "line" else 2, known, **options)
    described = {key: da.attrs.get(key) for key in ("standard_name", "long_name", "units_metadata")}
    described["units"] = units_attribute(da.attrs)
    own: dict[str, Any] = {f"field_{key}": str(value) for key, value in described.items() if value}
    own |= {"field": str(da.name), "covariance": model, "vary": " ".join(design.vary)}
    own |= {"regions": " ".join(map(str, design.shape)), "isotropic": int(design.isotropic)}
    own |= {key: getattr(design, key) for key in ("order", "bandwidth", "anchors")}
    attrs |= {meta.own(key): value for key, value in own.items()}
    attrs |= {meta.FORMAT_VERSION: FORMAT_VERSION, meta.METHOD: "field"}
    attrs |= {"title": "Gaussian field model", "history": call}
    schema = Schema(attrs)
    values = da.variable.transpose(..., *layout.dims).data
    values = values if da.chunks is None else values.rechunk(-1)
    field = locate(layout, attrs).assign(
        field=(("replicate", "place"), values.reshape(-1, layout.size))
    )
    specs = schema.local_specs() | schema.shared_specs()
    fitted = apply(partial(_fit, schema, design, mean, anchors), field, specs, schema.sizes)
    return unflatten(fitted.drop_vars("field").assign_attrs(attrs), layout)


def _fit(
    schema: Schema, design: Design, mean: float | None, anchors: Any, field: xr.Dataset
) -> dict[str, Any]:
    name = repr(schema.own("field"))
    position, values = field["position"].values, field["field"].values.astype(float)
    # NetCDF's default fill value is 1e37, and is left in place where a file does not declare it.
    if (huge := abs(values) > 1e30).any():
        raise ValueError(f"{name} has the value {values[huge][0]:g}. Mark missing values as NaN.")
    observed, located = ~np.isnan(values).all(axis=0), np.isfinite(position).all(axis=1)
    if lost := (observed & ~located).sum():
        warn(f"{name}: {lost} places have no coordinates and were left out.")
    valid = observed & located
    position, values = _distinct(name, position[valid], values[:, valid])
    if len(position) < FEWEST_PLACES:
        raise ValueError(
            f"{name} has values at {len(position)} places. A covariance needs at least "
            f"{FEWEST_PLACES}: pass a larger field."
        )
    if np.nanmin(values) == np.nanmax(values):
        raise ValueError(f"{name} is {np.nanmin(values):g} everywhere. Pass a field that varies.")
    mean = float(np.nanmean(values)) if mean is None else mean
    sites = Sites(position, schema.geometry)
    domain = Domain.around(sites)
    unit = domain.scale(sites)
    given = design.anchors == "given"
    anchor = domain.scale(Sites(anchors, schema.geometry)) if given else box_centres(design.shape)
    sample = Sample(sites, unit, values - mean, region_of(unit, anchor))
    if given and (idle := sorted(set(range(len(anchor))) - set(sample.region))):
        warn(f"{name}: no place is nearest to the anchors {idle}, so they are not used.")
    sample = sample[_in_usable_regions(name, sample.region, values, len(anchor))]
    if design.anchors == "centroid":
        for k in np.unique(sample.region):
            anchor[k] = sample.unit[sample.region == k].mean(axis=0)
    scores = None
    if design.bandwidth == "cv" and design.vary:
        scores = cross_validate(sample, anchor, design)
        # Among equals, as with a single region, the paper's own comes first.
        design = replace(
            design, bandwidth=BANDWIDTHS[np.lexsort([BANDWIDTHS != 0.5, scores.round(9)])[0]]
        )
    found = refine(estimate(sample, anchor, design), sample, design)
    if not found.converged:
        warn(
            f"The fit of {name} stopped short of the likelihood's maximum. Remove any trend or "
            "constant patch, use fewer regions, or hold the smoothness."
        )
    shared = schema.shared_values(found, domain, mean, design.bandwidth, scores)
    return shared | schema.maps(shared, field["position"].values, valid)


def _distinct(name: str, position: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places in an order of their own, with the values at one spot averaged."""
    if not len(position):
        return position, values
    scaled = (position - position.min(axis=0)) / (np.ptp(position, axis=0).max() or 1.0)
    _, first, spot = np.unique(scaled.round(9), axis=0, return_index=True, return_inverse=True)
    if len(first) == len(position):
        return position[first], values[:, first]
    warn(f"{name}: {len(position) - len(first)} places repeat another's spot and were averaged.")
    total, count = np.zeros((2, len(first), len(values)))
    np.add.at(total, spot.ravel(), np.nan_to_num(values.T))
    np.add.at(count, spot.ravel(), ~np.isnan(values.T))
    return position[first], (total / np.where(count > 0, count, np.nan)).T


def _in_usable_regions(name: str, region: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    poor = [
        int(k)
        for k in np.unique(region)
        if (region == k).sum() < FEWEST_PLACES or low[region == k].min() == high[region == k].max()
    ]
    kept = ~np.isin(region, poor)
    if not kept.any():
        raise ValueError(
            f"None of the {count} regions of {name} has {FEWEST_PLACES} places whose values "
            "vary. Use fewer regions."
        )
    if poor:
        warn(
            f"{name}: regions {poor} have fewer than {FEWEST_PLACES} places or a constant value, "
            "so they take their parameters from their neighbours."
        )
    return kept
