"""Carrying trend coefficients to other places: regression, then cokriging (equations 8 to 11)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...cf import meta
from ...cf.messages import warn
from ...cf.meta import variables_of
from ...engine.contract import Kriging, shared_part
from ...engine.positions import on_plane
from ...lazy.tasks import Spec, apply
from ...numerics.repair import matrix_root
from .arrays.coregional import Cokriging, Coregionalization, fit_coregionalization
from .auxiliary import Grid, add_grids, grids_of
from .tuning import FORMAT_1_SITES


@dataclass(frozen=True)
class Regionalization:
    """One variable's coefficients as a regression on predictors plus a coregionalized residual.

    `regression` is on (term, 1 + predictor), `limits` on (2, predictor), and `residuals` on
    (term, site), NaN at the sites that took no part.
    """

    regression: NDArray
    limits: NDArray
    residuals: NDArray
    model: Coregionalization

    @classmethod
    def fit(
        cls, shared: xr.Dataset, name: str, predictors: NDArray, allowed: NDArray
    ) -> Regionalization:
        """`predictors` are on (site, predictor); `allowed` (term, predictor) says which apply."""
        coefficients = shared[f"{name}_site_coefficient"].values.astype(float)
        fitted = np.isfinite(coefficients[0])
        known = fitted & np.isfinite(predictors).all(1)
        enough = known.sum() >= _needed(shared, predictors[fitted])
        used = known if enough else fitted
        g = predictors[used] if enough else np.zeros((used.sum(), predictors.shape[1]))
        centre, span = g.mean(0), np.ptp(g, axis=0)
        regression = np.zeros((len(coefficients), 1 + g.shape[1]))
        for row, b, wanted in zip(regression, coefficients[:, used], allowed, strict=True):
            columns = np.flatnonzero(wanted & (span > 1e-6 * abs(centre)))
            design = (g - centre)[:, columns] / span[columns]
            row[1 + columns] = np.linalg.lstsq(design, b, rcond=1e-6)[0] / span[columns]
            row[0] = b.mean() - row[1:] @ centre
        residuals = np.full(coefficients.shape, np.nan)
        residuals[:, used] = coefficients[:, used] - regression[:, :1] - regression[:, 1:] @ g.T
        # Fit in a basis that is orthonormal over the record, or terms that a season cannot tell
        # apart would trade large errors.
        moment = shared[f"{name}_basis_moment"].values
        scale = np.sqrt(np.diag(moment)) + 1e-6
        root = scale[:, None] * matrix_root(
            moment / np.outer(scale, scale) + 1e-4 * np.eye(len(scale))
        )
        points = on_plane(shared["site_position"].values[used], shared)
        model = fit_coregionalization(points, residuals[:, used].T @ root)
        back = np.linalg.inv(root)
        if len(g) < FORMAT_1_SITES:  # a slope through so few sites takes much of their spread
            back *= np.sqrt(max(len(g) - 1, 1) / max(len(g) - 1 - int((span > 0).sum()), 1))
        return cls(
            regression,
            # A slope seen on flat land says nothing about mountains.
            np.array([g.min(0) - span, g.max(0) + span]),
            residuals,
            Coregionalization(back.T @ model.sills @ back, model.ranges),
        )

    @classmethod
    def read(cls, shared: xr.Dataset, name: str) -> Regionalization:
        regression, limits, residuals, sills, ranges = (
            shared[f"{name}_{key}"].values for key in _specs(name)
        )
        return cls(regression, limits[:, 1:], residuals, Coregionalization(sills, ranges))

    def arrays(self) -> list[NDArray]:
        limits = np.column_stack([np.ones(2), self.limits])
        return [self.regression, limits, self.residuals, self.model.sills, self.model.ranges]


class CoefficientMap:
    """A regionalization with its cokriging system solved."""

    def __init__(self, fitted: Regionalization, shared: xr.Dataset) -> None:
        used = np.isfinite(fitted.residuals[0])
        self.fitted = fitted
        position = shared["site_position"].values[used]
        self.cokriging = Cokriging(fitted.model, on_plane(position, shared))
        self._weights = self.cokriging.weights(fitted.residuals[:, used].T)

    def at(self, points: NDArray, predictors: NDArray) -> NDArray:
        """Coefficients on (term, point)."""
        regression = self.fitted.regression
        g = np.where(regression[:, 1:].any(0), np.clip(predictors, *self.fitted.limits), 0)
        residual = self.cokriging.predict(self._weights, points)
        return regression[:, :1] + regression[:, 1:] @ g.T + residual.T


def _needed(shared: xr.Dataset, predictors: NDArray) -> int:
    """How many of the fitted sites, on (site, predictor), must have all predictors."""
    fewest = int(shared.attrs.get(meta.own("fewest_sites"), FORMAT_1_SITES))
    return max(fewest + predictors.shape[1] - 1, -(-len(predictors) // 4))


def _specs(name: str) -> dict[str, Spec]:
    table = {
        "regression": (("term", "predictor"), "regression of coefficients on predictors", "1"),
        "predictor_limit": (("limit", "predictor"), "least and greatest predictor used", "1"),
        "site_residual": (("term", "site"), "residual of that regression", "1"),
        "lmc_sill": (
            ("lmc_structure", "term", "term_2"),
            "nugget, Gaussian and exponential sills of those residuals",
            "1",
        ),
        "lmc_range": (("lmc_structure",), "practical range of each structure", "km"),
    }
    return {k: Spec(d, f"{name}: {text}", u, np.float64) for k, (d, text, u) in table.items()}


def krige(
    model: xr.Dataset,
    target_has_height: bool,
    *,
    auxiliary: Any = None,
    window: float | str | None = None,
    rank: bool = False,
    elevation: bool | None = None,
    predictors: Mapping[str, Sequence[str]] | None = None,
) -> Kriging:
    """Regress the coefficients on predictors, and cokrige what is left."""
    if elevation and not target_has_height:
        raise ValueError("elevation=True, but the target has no elevation; add one or leave it out")
    height = target_has_height and (auxiliary is None if elevation is None else bool(elevation))
    shared = shared_part(model)
    stale = [d for d in shared.dims if str(d).startswith(("auxiliary", "predictor"))]
    shared, labels = add_grids(shared.drop_dims(stale), auxiliary, window, rank)
    labels = ["height"] * height + labels
    allowed = _allowed([str(term) for term in shared["term"].values], labels, predictors or {})
    names = variables_of(model)
    shared = apply(
        partial(_fit, height=height, allowed=allowed),
        shared,
        {f"{name}_{key}": spec for name in names for key, spec in _specs(name).items()},
        {"predictor": 1 + len(labels), "limit": 2, "lmc_structure": 3},
    ).assign_coords(predictor=("predictor", ["constant", *labels], {"long_name": "predictor"}))
    specs = {
        f"{name}_coefficient": Spec(("term", "place"), f"{name}: trend coefficient", "1")
        for name in names
    }
    return Kriging(shared, specs, {}, _State.tile, partial(_State, height=height))


def _allowed(terms: list[str], labels: list[str], chosen: Mapping[str, Any]) -> NDArray:
    allowed = np.ones((len(terms), len(labels)), bool)
    for term, wanted in chosen.items():
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        if term not in terms or not set(wanted) <= set(labels):
            raise ValueError(
                f"predictors has {term!r}: {wanted}; the terms are {terms}, and each can be "
                f"regressed on any of {labels}"
            )
        allowed[terms.index(term)] = [label in wanted for label in labels]
    return allowed


def _predictors(position: NDArray, height: NDArray | None, grids: Mapping[str, Grid]) -> NDArray:
    columns = [] if height is None else [height]
    columns += [grid.at(position) for grid in grids.values()]
    return np.array(columns, float).reshape(-1, len(position)).T


def _fit(shared: xr.Dataset, height: bool, allowed: NDArray) -> dict[str, NDArray]:
    position, grids = shared["site_position"].values, grids_of(shared)
    at_sites = _predictors(position, shared["site_height"].values if height else None, grids)
    out: dict[str, NDArray] = {}
    for name in variables_of(shared):
        fitted = np.isfinite(shared[f"{name}_site_coefficient"].values[0])
        covered = np.isfinite(at_sites[fitted]).all(1).sum()
        needed = _needed(shared, at_sites[fitted])
        if grids and covered < needed:
            raise ValueError(
                f"the auxiliary grids {list(grids)} cover {covered} of the {fitted.sum()} stations "
                f"with {name}; pass grids that cover at least {needed}"
            )
        if height and 0 < covered < needed:
            warn(
                f"{name} is kriged without elevation: {covered} of its stations have one, and "
                f"the regression needs {needed}. Add stations, or pass elevation=False."
            )
        arrays = Regionalization.fit(shared, name, at_sites, allowed).arrays()
        out |= {f"{name}_{key}": array for key, array in zip(_specs(name), arrays, strict=True)}
    return out


class _State:
    """What all tiles share: the auxiliary grids' trees, and the solved cokriging systems."""

    def __init__(self, shared: xr.Dataset, height: bool) -> None:
        self.network, self.height, self.grids = shared[["site_position"]], height, grids_of(shared)
        names = variables_of(shared)
        self.maps = {n: CoefficientMap(Regionalization.read(shared, n), shared) for n in names}

    def tile(self, places: xr.Dataset) -> dict[str, NDArray]:
        position = places["position"].values
        g = _predictors(position, places["height"].values if self.height else None, self.grids)
        points = on_plane(position, self.network)
        return {f"{n}_coefficient": mapped.at(points, g) for n, mapped in self.maps.items()}
