"""Penalised minimisation of a sum of parts, each of which sees a few of the unknowns.

SciPy's minimisers would treat the sum as dense. Here a Hessian costs as many gradients as one
part has unknowns, however many regions there are, and the last one gives the standard errors.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..tuning import HALVINGS, HESSIAN_NUDGE, LONGEST_STEP, ROUNDS, TOLERANCE

Part = Callable[[np.ndarray], tuple[float, np.ndarray]]
Mapper = Callable[..., Iterable]


@dataclass(frozen=True)
class Minimum:
    x: np.ndarray
    covariance: np.ndarray
    value: float  # without the penalty
    converged: bool


@dataclass(frozen=True)
class Problem:
    """Minimise sum_k parts[k](x[unknowns[k]]) + sum(((x - centre) / width)^2) / 2."""

    parts: Sequence[Part]
    unknowns: np.ndarray  # (part, unknowns of a part)
    centre: np.ndarray
    width: np.ndarray
    mapper: Mapper = map

    def _each(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        results = list(self.mapper(lambda part, x: part(x), self.parts, points))
        return sum(value for value, _ in results), np.array([slope for _, slope in results])

    def _penalty(self, x: np.ndarray) -> float:
        return float((((x - self.centre) / self.width) ** 2).sum() / 2)

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, slopes = self._each(x[self.unknowns])
        gradient = (x - self.centre) / self.width**2
        np.add.at(gradient, self.unknowns, slopes)
        return value + self._penalty(x), gradient, slopes

    def _inverse_hessian(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        hessian = np.diag(self.width**-2.0)
        for k, nudge in enumerate(HESSIAN_NUDGE * np.eye(self.unknowns.shape[1])):
            value, nudged = self._each(x[self.unknowns] + nudge)
            if np.isfinite(value):
                np.add.at(
                    hessian,
                    (self.unknowns, self.unknowns[:, [k]]),
                    (nudged - slopes) / HESSIAN_NUDGE,
                )
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        # Far from the minimum some curvatures are negative; their size still scales the step.
        return axes / np.maximum(abs(curvature), self.width.max() ** -2.0) @ axes.T

    def solve(self, x: np.ndarray, updates: int = 8) -> Minimum:
        """Newton steps from `x`, with at most `updates` cheap BFGS steps between them."""
        value, gradient, slopes = self._evaluate(x)
        covariance, gain = np.zeros((len(x), len(x))), 0.0
        for _ in range(ROUNDS if len(x) else 0):
            inverse = covariance = self._inverse_hessian(x, slopes)
            gain = gradient @ inverse @ gradient / 2
            before = value
            for _ in range(updates):
                step = -inverse @ gradient
                if -(step @ gradient) < TOLERANCE / 100:
                    break
                step /= max(1.0, abs(step).max() / LONGEST_STEP)
                for _ in range(HALVINGS):
                    trial = self._evaluate(x + step)
                    if trial[0] < value + 1e-4 * (step @ gradient):
                        break
                    step /= 2
                else:
                    break
                inverse = _bfgs(inverse, step, trial[1] - gradient)
                x, (value, gradient, slopes) = x + step, trial
            if not (gain > 100 * TOLERANCE and before - value > TOLERANCE):
                break
        converged = bool(np.isfinite(value) and gain < 0.5)
        return Minimum(x, covariance, value - self._penalty(x), converged)


def _bfgs(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    curvature = step @ change
    if curvature <= 0:
        return inverse
    moved = inverse @ change
    cross = np.outer(step, moved)
    along = np.outer(step, step) * (1 + change @ moved / curvature)
    return inverse + (along - cross - cross.T) / curvature
