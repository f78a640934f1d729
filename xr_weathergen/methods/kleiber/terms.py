"""The terms of the local climate, between named model variables and one array of coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.calendar import Days
from ...cf.meta import variables_of
from ...lazy.tasks import Spec
from ...numerics.seasonal import MONTHLY_MEAN, fourier
from .arrays.local_regression import steady_response, transfer


@dataclass(frozen=True)
class Terms:
    """Coefficients on (variable, term, place).

    The terms are the intercept, a cosine and a sine for each harmonic, the covariates, the trend
    (together the *forcing*), and then every variable at each lag.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    harmonics: int
    covariates: int
    lags: int
    trend_origin: float

    @classmethod
    def of(cls, model: xr.Dataset) -> "Terms":
        """The terms of a model, or of its shared or local part."""
        attrs = model.attrs
        harmonics, covariates, lags = map(int, attrs[meta.own("terms")].split())
        names, units = tuple(variables_of(model)), tuple(attrs[meta.own("term_units")].split("|"))
        return cls(
            names, units, harmonics, covariates, lags, float(attrs[meta.own("trend_origin")])
        )

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            meta.own("terms"): f"{self.harmonics} {self.covariates} {self.lags}",
            meta.own("term_units"): "|".join(self.units),
            meta.own("trend_origin"): self.trend_origin,
        }

    @property
    def forcing(self) -> int:
        """The number of terms before the lags."""
        return 2 + 2 * self.harmonics + self.covariates

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "harmonic": self.harmonics,
            "covariate": self.covariates,
            "lag": self.lags,
            "month": 12,
            "series": len(self.names),
            "term": self.forcing + self.lags * len(self.names),
        }

    def design(self, days: Days, year: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The forcing terms on (term, day), from centred covariates on (day, covariate)."""
        trend = (year - self.trend_origin) / 100
        return np.array([*fourier(self.harmonics, days.phase).T, *covariates.T, trend])

    def memory(self, coefficients: np.ndarray) -> np.ndarray:
        """The lag coefficients on (lag, equation, lagged variable, place)."""
        count, _, places = coefficients.shape
        return (
            coefficients[:, self.forcing :].reshape(count, self.lags, count, places).swapaxes(0, 1)
        )

    def specs(self, suffix: str = "", prefix: str = "") -> dict[str, Spec]:
        """The model's variables for the coefficients."""
        return {
            key + suffix: Spec(spec.dims, prefix + spec.long_name, spec.units)
            for key, _, spec in self._parts()
        }

    def mean_specs(self) -> dict[str, Spec]:
        return {
            f"{name}_mean": Spec(("month", "place"), f"mean of {name} in mid-record", units)
            for name, units in zip(self.names, self.units, strict=True)
        }

    def pack(self, local: xr.Dataset) -> np.ndarray:
        """The coefficients of a loaded model."""
        out = np.empty((len(self.names), self.sizes["term"], local.sizes["place"]))
        for key, where, spec in self._parts():
            out[where] = local.variables[key].transpose(*spec.dims).values
        return out

    def unpack(self, coefficients: np.ndarray, suffix: str = "") -> dict[str, np.ndarray]:
        """The variables of `specs`."""
        return {key + suffix: coefficients[where] for key, where, _ in self._parts()}

    def monthly_means(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """The variables of `mean_specs`: the cycle that the recursion settles into."""
        climate = self.to_climate(coefficients)
        monthly = MONTHLY_MEAN @ fourier(self.harmonics)
        return dict(zip(self.mean_specs(), monthly @ climate[:, : monthly.shape[1]], strict=True))

    def to_climate(self, coefficients: np.ndarray) -> np.ndarray:
        """Replace each forcing coefficient by the steady response to it."""
        known = np.nan_to_num(coefficients)
        for term, frequency in self._frequencies():
            forcing = known[:, term] - 1j * known[:, term + 1] if frequency else known[:, term]
            response = steady_response(self.memory(known), forcing, frequency)
            known[:, term] = response.real
            if frequency:
                known[:, term + 1] = -response.imag
        return known + 0 * coefficients[:, :1]

    def from_climate(self, climate: np.ndarray, memory: np.ndarray, sd: bool = False) -> np.ndarray:
        """The inverse of `to_climate`; with `sd`, for the deviations of independent errors."""
        out, power = climate.copy(), 1 + sd
        for term, frequency in self._frequencies():
            matrix = transfer(memory, frequency)
            pair = [[matrix.real, matrix.imag], [-matrix.imag, matrix.real]]
            terms = slice(term, term + 1 + bool(frequency))
            blocks = np.array(pair)[: terms.stop - term, : terms.stop - term] ** power
            mixed = np.einsum("abijp,jbp->iap", blocks, climate[:, terms] ** power)
            out[:, terms] = np.sqrt(mixed) if sd else mixed
        return out

    def _frequencies(self) -> list[tuple[int, float]]:
        """The first term of each cycle, and the terms that count as constant, in radians a day."""
        cycles = [(2 * h - 1, 2 * np.pi * h / 365) for h in range(1, self.harmonics + 1)]
        return cycles + [(k, 0.0) for k in (0, *range(1 + 2 * self.harmonics, self.forcing))]

    def _parts(self) -> Iterator[tuple[str, tuple[int, int | slice], Spec]]:
        waves, count = 1 + 2 * self.harmonics, len(self.names)
        for i, (name, units) in enumerate(zip(self.names, self.units, strict=True)):
            parts: list[tuple[str, int | slice, str | None, str, str]] = [
                ("intercept", 0, None, "intercept", units),
                ("cos", slice(1, waves, 2), "harmonic", "cosine coefficient", units),
                ("sin", slice(2, waves, 2), "harmonic", "sine coefficient", units),
                ("effect", slice(waves, self.forcing - 1), "covariate", "covariate effect", units),
                ("trend", self.forcing - 1, None, "drift per century", units),
            ]
            for j, other in enumerate(self.names):
                ratio = "1" if units == self.units[j] else f"({units})/({self.units[j]})"
                where = slice(self.forcing + j, None, count)
                ratio = ratio.replace("degC", "K")
                parts.append((f"lag_{other}", where, "lag", f"weight of earlier {other}", ratio))
            for key, index, dim, text, unit in parts:
                if dim is None or self.sizes[dim]:
                    dims = (dim, "place") if dim else ("place",)
                    spec = Spec(dims, f"{text} in the regression of {name}", unit)
                    yield f"{name}_{key}", (i, index), spec


def labelled(model: xr.Dataset) -> xr.Dataset:
    """Number the harmonics and the lags from 1."""
    names = {"harmonic": "cycles a year", "lag": "days before"}
    return model.assign_coords(
        {
            dim: (dim, np.arange(1, model.sizes[dim] + 1, dtype=np.int32), {"long_name": text})
            for dim, text in names.items()
            if dim in model.dims
        }
    )
