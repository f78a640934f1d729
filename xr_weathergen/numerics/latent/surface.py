"""One climate parameter as a surface: a lapse rate with height, and kriging of the rest.

A parameter with twelve months is kriged in two parts, its annual level and its seasonal
departures, since a valley can set the first while the second is regional.
"""

from dataclasses import dataclass

import numpy as np

from ..kriging import Field, fit_field

PARTS = 2
_KEYS = ("range", "smoothness", "nugget")


def _split(values: np.ndarray, months: np.ndarray | None) -> list[np.ndarray]:
    if months is None:
        return [values]
    level = values[:, months].mean(1, keepdims=True)
    return [level, values - level]


def _slopes(field: Field, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Each column's slope with height, and its variance; infinite where it is undetermined."""
    root = field.trend_root @ field.basis[1]
    spare = max(len(field.position) - 2, 0)
    sill = (spare * field.sill + 2 * floor**2) / (spare + 2)
    return field.trend[1], (sill + 1e-30) * (root @ root if root.any() else 1e30)


def fit_surface(
    position: np.ndarray,
    height: np.ndarray,
    values: np.ndarray,
    months: np.ndarray | None,
    prior: tuple[float, float] | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lapse rate per km of each column of `values`, its sd, and each part's covariance.

    `months` marks the observed months of a monthly parameter. `prior` is the mean and sd of the
    annual lapse rate, which take over where the heights say little; without one, a slope counts
    as far as it stands out from its own noise.
    """
    lapse, variance, settings = 0.0, 0.0, np.full((PARTS, len(_KEYS)), np.nan)
    for k, part in enumerate(_split(values, months)):
        # Few stations cannot tell smoothness from range, and a rough field errs on the safe side.
        field = fit_field(position, part, height[:, None] / 1000, smoothness=0.5, reml=True)
        settings[k] = [field.parameters[key] for key in _KEYS]
        slope, noise = _slopes(field, 0.2 * prior[1] if prior else 0.5 * float(np.nanstd(part)))
        if prior is not None and k == 0:
            centre, spread = prior[0], np.array(prior[1] ** 2)
        else:
            centre, signal = 0.0, np.mean(slope**2 / noise)
            spread = noise * signal**2 / (1 + signal)
            spread = spread if prior is None else np.minimum(spread, prior[1] ** 2)
        trust = spread / (spread + noise)
        lapse = lapse + centre + trust * (slope - centre)
        variance = variance + trust * noise
    return np.asarray(lapse), np.sqrt(variance), settings


@dataclass(frozen=True)
class Surface:
    fields: list[Field]  # the last column of the first is the height in km
    lapse: np.ndarray
    lapse_sd: np.ndarray
    heights: tuple[float, float]  # km: the lapse rate stops beyond these

    @classmethod
    def of(
        cls,
        position: np.ndarray,
        height: np.ndarray,
        values: np.ndarray,
        months: np.ndarray | None,
        fitted: tuple[np.ndarray, np.ndarray, np.ndarray],
        reach: float,
    ) -> "Surface":
        """From the result of `fit_surface`. The lapse rate holds for `reach` km past the stations."""
        lapse, lapse_sd, settings = fitted
        km = np.nan_to_num(height) / 1000
        parts = _split(values - km[:, None] * lapse, months)
        parts[0] = np.c_[parts[0], km]
        fields = [
            fit_field(position, part, reml=True, **dict(zip(_KEYS, map(float, row), strict=True)))
            for part, row in zip(parts, settings, strict=False)
        ]
        known = km[np.isfinite(values).all(1)]
        return cls(fields, lapse, lapse_sd, (known.min() - reach, known.max() + reach))

    def predict(
        self, position: np.ndarray, height: np.ndarray, sd: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """(place, column) values and standard deviations. A NaN height is kriged as well."""
        (mean, spread), *others = (field.predict(position, sd=sd) for field in self.fields)
        around, unknown = mean[:, -1:], np.isnan(height)[:, None]
        km = np.where(unknown, around, np.clip(height[:, None] / 1000, *self.heights))
        value = mean[:, :-1] + km * self.lapse + sum(m for m, _ in others)
        if not sd:
            return value, spread
        variance = spread[:, :-1] ** 2 + sum(s**2 for _, s in others)
        variance = variance + ((km - around) * self.lapse_sd) ** 2
        return value, np.sqrt(variance + unknown * (spread[:, -1:] * self.lapse) ** 2)
