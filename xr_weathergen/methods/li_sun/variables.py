"""The variables of a field model: their names and units, and the way from and to arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from ...cf import meta
from ...lazy.tasks import Spec
from .arrays.covariance import NUGGET, SD, SMOOTHNESS, Sites
from .arrays.independent import Estimate
from .arrays.maps import ANGLE, MAJOR, MINOR, LocalPlanes
from .space import Domain
from .tuning import BANDWIDTHS, MAP_BATCH


@dataclass(frozen=True)
class Parameter:
    name: str  # of the model's variable
    columns: list[int]  # in the reported form
    long_name: str
    units: str
    varies: bool


@dataclass(frozen=True)
class Schema:
    """What a model with these attributes holds."""

    attrs: Mapping[Any, Any]

    def own(self, key: str) -> Any:
        return self.attrs[meta.own(key)]

    def name(self, suffix: str) -> str:
        return f"{self.own('field')}_{suffix}"

    @property
    def geometry(self) -> str:
        return str(self.attrs[meta.GEOMETRY])

    @property
    def vary(self) -> set[str]:
        return set(str(self.attrs.get(meta.own("vary"), "")).split())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(count) for count in str(self.own("regions")).split())

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "region": int(np.prod(self.shape)),
            "direction": len(self.shape),
            "trial": len(BANDWIDTHS),
        }

    @property
    def boxes(self) -> tuple[int, ...]:
        """The boxes that the kernel of a format-1 model follows in place of the anchors."""
        return () if meta.own("anchors") in self.attrs else self.shape

    @property
    def units(self) -> str:
        return str(self.attrs.get(meta.own("field_units"), "1"))

    @property
    def parameters(self) -> list[Parameter]:
        distance = self.own("distance_units")
        kernel = [
            ("range_major", [MAJOR], "range along the major axis", distance),
            ("range_minor", [MINOR], "range along the minor axis", distance),
            ("angle", [ANGLE], "angle of the major axis, anticlockwise from x", "degree"),
        ]
        rows = [
            ("sd", [SD], "standard deviation without the nugget", self.units),
            *([("range", [MAJOR, MINOR], "range", distance)] if self.own("isotropic") else kernel),
            ("nugget", [NUGGET], "standard deviation of the nugget", self.units),
            ("smoothness", [SMOOTHNESS], "Matern smoothness", "1"),
        ]
        varying = self.vary
        if {"range", "angle"} & varying:
            varying |= {"range", "range_major", "range_minor", "angle"}
        return [Parameter(self.name(k), at, text, unit, k in varying) for k, at, text, unit in rows]

    def local_specs(self) -> dict[str, Spec]:
        maps = {p.name: Spec(("place",), p.long_name, p.units) for p in self.parameters if p.varies}
        return {self.name("mean"): Spec(("place",), "mean", self.units)} | maps

    def shared_specs(self) -> dict[str, Spec]:
        rows: dict[str, tuple[tuple[str, ...], str, str]] = {}
        for p in self.parameters:
            if not p.varies:
                rows[p.name] = (), p.long_name, p.units
                rows[f"{p.name}_se"] = (), f"standard error of the {p.long_name}", p.units
                continue
            terms = {"intercept": ("region",), "slope": ("region", "direction")}
            for term in ("intercept", "slope") if self.own("order") else ("intercept",):
                about = f"{term} of the {p.long_name}"
                rows[f"{p.name}_{term}"] = terms[term], about, p.units
                rows[f"{p.name}_{term}_se"] = terms[term], f"standard error of the {about}", p.units
            if self.own("order"):
                about = f"trend-nonstationarity index of the {p.long_name}"
                rows[f"{p.name}_nonstationarity"] = ("region",), about, p.units
        named: dict[str, tuple[tuple[str, ...], str, str]] = {
            "overall_mean": ((), "mean of the fitted values", self.units),
            "log_likelihood": ((), "log-likelihood that the fit maximised", "1"),
        }
        if self.vary:
            chart = "degree" if self.geometry == "sphere" else self.own("distance_units")
            named["domain_start"] = ("direction",), "lower corner of the fitted box", chart
            named["domain_end"] = ("direction",), "upper corner of the fitted box", chart
            named["joint"] = (), "1 for the joint likelihood, 0 for independent regions", "1"
            named["anchor"] = ("region", "direction"), "anchor, in shares of the fitted box", "1"
            if not self.boxes:
                named["bandwidth"] = (), "kernel deviation over the least distance of anchors", "1"
            if self.own("bandwidth") == "cv":
                named["trial_bandwidth"] = ("trial",), "bandwidth on trial", "1"
                named["trial_score"] = (
                    ("trial",),
                    "minus the mean log density of values left out",
                    "1",
                )
        if self.own("order"):
            named["stationarity_statistic"] = (), "likelihood-ratio statistic for zero slopes", "1"
            named["stationarity_dof"] = (), "degrees of freedom of the stationarity test", "1"
            named["stationarity_p_value"] = (), "p-value of the stationarity test", "1"
        rows |= {self.name(suffix): row for suffix, row in named.items()}
        return {name: Spec(*row, dtype=np.float64) for name, row in rows.items()}

    def shared_values(
        self, found: Estimate, domain: Domain, mean: float, bandwidth: float, scores: Any
    ) -> dict[str, Any]:
        """Arrays for `shared_specs`."""
        named = {
            "overall_mean": mean,
            "log_likelihood": found.log_likelihood,
            "joint": found.joint,
            "domain_start": domain.start,
            "domain_end": domain.end,
            "anchor": found.planes.anchor,
            "bandwidth": bandwidth,
            "trial_bandwidth": BANDWIDTHS,
            "trial_score": scores,
            "stationarity_statistic": found.statistic,
            "stationarity_dof": found.degrees_of_freedom,
            "stationarity_p_value": chdtrc(found.degrees_of_freedom, found.statistic),
        }
        values = {self.name(suffix): value for suffix, value in named.items()}
        first = np.isfinite(found.planes.anchor[:, 0]).argmax()
        for p in self.parameters:
            column = p.columns[0]
            slope = found.planes.slope[..., column]
            values |= {
                p.name: found.planes.intercept[first, column],
                f"{p.name}_se": found.intercept_se[first, column],
                f"{p.name}_intercept": found.planes.intercept[:, column],
                f"{p.name}_intercept_se": found.intercept_se[:, column],
                f"{p.name}_slope": slope,
                f"{p.name}_slope_se": found.slope_se[..., column],
                f"{p.name}_nonstationarity": abs(slope).mean(axis=1),
            }
        return {name: values[name] for name in self.shared_specs()}

    def maps(
        self, shared: Mapping[Any, Any] | xr.Dataset, position: np.ndarray, valid: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Arrays for `local_specs` at these positions, NaN where not `valid`."""
        out = {self.name("mean"): np.where(valid, shared[self.name("overall_mean")], np.nan)}
        if not self.vary:
            return out
        bandwidth = self.own("bandwidth") if self.boxes else shared[self.name("bandwidth")]
        planes = self._planes(shared)
        domain = Domain(
            *(np.asarray(shared[self.name(f"domain_{end}")]) for end in ("start", "end"))
        )
        rigid = "angle" in self.vary and "range" not in self.vary
        reported, places = np.full((len(position), 6), np.nan), np.flatnonzero(valid)
        for batch in np.array_split(places, 1 + len(places) // MAP_BATCH):
            unit = domain.scale(Sites(position[batch], self.geometry))
            reported[batch] = planes.at(unit, float(bandwidth), rigid)
        return out | {p.name: reported[:, p.columns[0]] for p in self.parameters if p.varies}

    def _planes(self, shared: Mapping[Any, Any] | xr.Dataset) -> LocalPlanes:
        anchor = np.asarray(shared[self.name("anchor")])
        intercept, slope = np.zeros((len(anchor), 6)), np.zeros((*anchor.shape, 6))
        for p in self.parameters:
            level = shared[f"{p.name}_intercept" if p.varies else p.name]
            intercept[:, p.columns] = np.asarray(level)[..., None]
            if p.varies and self.own("order"):
                slope[..., p.columns] = np.asarray(shared[f"{p.name}_slope"])[..., None]
        return LocalPlanes(anchor, intercept, slope, self.boxes)
