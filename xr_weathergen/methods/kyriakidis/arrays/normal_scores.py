"""One normal-score transform for all places and days, as a table on evenly spaced scores."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ....numerics.jit import kernel
from ..tuning import N_KNOTS


@dataclass(frozen=True)
class NormalScores:
    """`quantile` against `score`, continued in straight lines beyond the table.

    Scores up to `threshold` stand for `floor`, such as the 0 mm of a dry day. The threshold is
    minus infinity where there is no floor.
    """

    score: NDArray
    quantile: NDArray
    threshold: float
    floor: float

    @property
    def _slope(self) -> float:
        # The table's mean slope: its last step rests on two values and can be wild.
        return float(np.ptp(self.quantile) / np.ptp(self.score))

    def forward(self, values: NDArray) -> NDArray:
        """Scores of values. The floor gets the threshold, which is the most that it can be."""
        beyond = values - np.clip(values, self.quantile[0], self.quantile[-1])
        scores = np.interp(values, self.quantile, self.score)
        if np.isinf(self.threshold):
            return scores + beyond / self._slope
        scores += np.maximum(beyond, 0) / self._slope
        return np.where(values <= self.floor, self.threshold, scores)

    def backward(self, scores: NDArray) -> NDArray:
        """Values of scores, as float32."""
        flat = np.ascontiguousarray(scores, np.float32).ravel()
        table = np.array(self.quantile, np.float64)
        first, step = float(self.score[0]), float(np.ptp(self.score)) / (len(table) - 1)
        out = _look_up(flat, table, first, step, self._slope, self.threshold, self.floor)
        return out.reshape(scores.shape)

    def for_mixture(self, mean: NDArray, sd: NDArray) -> "NormalScores":
        """The table that gives the same histogram from an even mixture of these normals."""
        grid = np.linspace(-9, 9, 181)
        tail = np.array([ndtr((mean - y) / sd).mean() for y in grid])
        equivalent = -ndtri(np.clip(tail, 1e-15, 1 - 1e-15))
        moved = np.interp(np.append(self.threshold, self.score), equivalent, grid)
        knots = np.linspace(moved[1], moved[-1], N_KNOTS)
        quantile = np.interp(knots, moved[1:], self.quantile)
        return NormalScores(knots, quantile, float(moved[0]), self.floor)


@kernel
def _look_up(
    scores: NDArray,
    table: NDArray,
    first: float,
    step: float,
    slope: float,
    threshold: float,
    floor: float,
) -> NDArray:
    out = np.empty_like(scores)
    last = len(table) - 1
    below = slope if np.isinf(threshold) else 0.0
    for i in range(len(scores)):
        x = (scores[i] - first) / step
        if scores[i] <= threshold:
            out[i] = floor
        elif x >= last:
            out[i] = table[last] + (x - last) * step * slope
        elif x >= 0:
            knot = int(x)
            out[i] = table[knot] + (x - knot) * (table[knot + 1] - table[knot])
        else:  # NaN ends here too
            out[i] = table[0] + x * step * below
    return out


def fit_normal_scores(values: NDArray, floor: float | None = None) -> NormalScores:
    """Tabulate the transform of the finite values.

    Equal values share the score of their middle rank. Values at the `floor` get no score of
    their own: they are only known to lie below the threshold.
    """
    values = values[np.isfinite(values)]
    above = values if floor is None else values[values > floor]
    tied = len(values) - len(above)
    levels, counts = np.unique(above.astype(np.float64), return_counts=True)
    scores = ndtri((tied + np.cumsum(counts) - counts / 2) / len(values))
    threshold = -np.inf
    if floor is not None:
        threshold = float(ndtri(np.clip(tied, 0.25, len(values) - 0.25) / len(values)))
    if len(levels) < 2:  # a constant, or nothing above the floor
        level = levels[0] if len(levels) else floor or 0.0
        score = scores[0] if len(levels) else threshold + 0.1
        levels, scores = level + np.array([0, 1e-6]), score + np.array([0.0, 1.0])
    knots = np.linspace(scores[0], scores[-1], N_KNOTS)
    return NormalScores(knots, np.interp(knots, scores, levels), threshold, float(floor or 0.0))
