"""A vector autoregression with forcing at each place: its fit, its stability and its recursion.

Lag coefficients lie on (lag, equation, lagged variable, place).
"""

from dataclasses import dataclass

import numpy as np

from ....numerics.jit import kernel
from ..tuning import FORGOTTEN, LARGEST_RADIUS, ROWS_PER_TERM


@dataclass(frozen=True)
class Equation:
    """The sums of squares and products of one series and its regressors."""

    rows: np.ndarray  # the days that have the series and all lags in use
    products: np.ndarray  # of the design, the lags and, last, the series
    floor: np.ndarray  # the least mean square that a term must add to those before it

    def solve(self, wanted: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """Least-squares coefficients of the wanted terms, and Schwarz's criterion.

        A term that this record cannot tell from those before it gets zero.
        """
        n, swept = int(self.rows.sum()), self.products.copy()
        kept = np.zeros(len(self.floor), bool)
        for j in range(len(kept)) if wanted is None else np.flatnonzero(wanted):
            if swept[j, j] > n * self.floor[j] and kept.sum() * ROWS_PER_TERM < n:
                pivot = swept[j] / swept[j, j]
                swept -= np.outer(swept[:, j], pivot)
                swept[j], kept[j] = pivot, True
        error = max(swept[-1, -1] / n, 1e-12)
        return np.where(kept, swept[:-1, -1], 0), n * np.log(error) + kept.sum() * np.log(n)


def lagged(series: np.ndarray, lags: int) -> np.ndarray:
    """The days before, on (lag * variable, day), of series on (variable, day)."""
    past = np.full((lags, *series.shape), np.nan)
    for lag in range(1, lags + 1):
        past[lag - 1, :, lag:] = series[:, :-lag]
    return past.reshape(-1, series.shape[1])


def equations(
    series: np.ndarray, design: np.ndarray, floor: np.ndarray, lags: int
) -> list[Equation | None]:
    """One equation for each series (variable, day) that has data, on a design (term, day).

    Lags that would cost an equation most of its days, as a variable that the station seldom
    records does, are left out.
    """
    count, past = len(series), lagged(series, lags)
    seen = np.isfinite(past)
    past[~seen] = 0
    floor = np.concatenate([floor, 1e-9 * (past**2).mean(axis=1) + 1e-12])
    found: list[Equation | None] = []
    for i, today in enumerate(series):
        rows, used = np.isfinite(today), np.zeros(len(past), bool)
        least = max(rows.sum() / 5, ROWS_PER_TERM * len(floor))
        for j in sorted(range(len(past)), key=lambda j: (j // count, j % count != i)):
            if (rows & seen[j]).sum() >= least:
                rows, used[j] = rows & seen[j], True
        table = np.vstack([design, past * used[:, None], today])[:, rows]
        found.append(Equation(rows, table @ table.T, floor) if rows.any() else None)
    return found


def fit_station(
    series: np.ndarray, design: np.ndarray, floor: np.ndarray, lags: int
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (variable, term) on the design and then the lags, and the residuals."""
    count, terms = len(series), len(design)
    fits = equations(series, design, floor, lags)
    beta = np.array([fit.solve()[0] if fit else np.zeros(terms + lags * count) for fit in fits])
    past = np.nan_to_num(lagged(series, lags))
    if lags:
        memory = beta[:, terms:].reshape(count, lags, count, 1).swapaxes(0, 1)
        if spectral_radius(memory)[0] > LARGEST_RADIUS:
            beta[:, terms:] = damped(memory, LARGEST_RADIUS).swapaxes(0, 1).reshape(count, -1)
            rest = equations(series - beta[:, terms:] @ past, design, floor, 0)
            for i, fit in enumerate(fits):
                if fit and (again := rest[i]):
                    # Fitting the forcing again keeps the station's mean.
                    table = np.vstack([design, series[i] - beta[i, terms:] @ past])[:, fit.rows]
                    beta[i, :terms] = Equation(fit.rows, table @ table.T, again.floor).solve()[0]
    residual = series - beta[:, :terms] @ design - beta[:, terms:] @ past
    for i, fit in enumerate(fits):
        if fit:
            residual[i, ~fit.rows] = np.nan
        else:
            beta[i] = np.nan
    return beta, residual


def spectral_radius(memory: np.ndarray) -> np.ndarray:
    """The rate a day at which each place forgets a disturbance; 1 or more is explosive."""
    lags, count, _, places = memory.shape
    if not lags:
        return np.zeros(places)
    top = np.nan_to_num(memory.astype(float)).swapaxes(0, 1).reshape(count, lags * count, places)
    if memory.shape[:2] == (1, 2):  # the usual case, where LAPACK would be fifty times slower
        (a, b), (c, d) = top
        half, gap = (a + d) / 2, (a - d) ** 2 / 4 + b * c
        return np.where(gap < 0, np.sqrt(half**2 + abs(gap)), abs(half) + np.sqrt(abs(gap)))
    companion = np.tile(np.eye(lags * count, k=-count), (places, 1, 1))
    companion[:, :count] = top.transpose(2, 0, 1)
    return np.abs(np.linalg.eigvals(companion)).max(axis=1)


def damped(memory: np.ndarray, limit: float) -> np.ndarray:
    """Lag l times c**l, which scales every root by c, wherever the radius exceeds `limit`."""
    factor = limit / np.maximum(spectral_radius(memory), limit)
    return memory * factor ** np.arange(1, len(memory) + 1)[:, None, None, None]


def burn_in(memory: np.ndarray) -> int:
    """Days after which every place has forgotten its start."""
    radius = np.clip(spectral_radius(memory).max(initial=0), 0.1, 0.999)
    return int(np.log(FORGOTTEN) / np.log(radius)) + 4 * len(memory)


def transfer(memory: np.ndarray, frequency: float) -> np.ndarray:
    """The matrix (variable, variable, place) from a steady oscillation to its forcing."""
    delay = np.exp(-1j * frequency * np.arange(1, len(memory) + 1))
    return np.eye(memory.shape[1])[..., None] - np.einsum("l,lijp->ijp", delay, memory)


def steady_response(memory: np.ndarray, forcing: np.ndarray, frequency: float) -> np.ndarray:
    """The amplitude (variable, place) that a forcing * exp(i frequency day) settles to."""
    system = transfer(memory, frequency)
    if len(forcing) == 2:
        (a, b), (c, d) = system
        x, y = forcing
        return np.array([d * x - b * y, a * y - c * x]) / (a * d - b * c)
    return np.linalg.solve(system.transpose(2, 0, 1), forcing.T[..., None])[..., 0].T


@kernel
def recur(
    state: np.ndarray,
    noise: np.ndarray,
    noise_scale: np.ndarray,
    nugget: np.ndarray,
    memory: np.ndarray,
    level: np.ndarray,
    out: np.ndarray,
    first_place: int,
) -> None:
    """Add the nugget's noise and the lags to the forcing in `state` (variable, day, place).

    The last days, plus `level`, go to the columns of `out` from `first_place` on.
    """
    count, days, places = state.shape
    skipped = days - out.shape[1]
    total = np.empty(places, np.float32)
    for t in range(days):
        for i in range(count):
            today, white, spread, scale = state[i, t], noise[i, t], nugget[i], noise_scale[i, t]
            for p in range(places):
                total[p] = today[p] + scale * spread[p] * white[p]
            for lag in range(min(len(memory), t)):
                for j in range(count):
                    weight, before = memory[lag, i, j], state[j, t - 1 - lag]
                    for p in range(places):
                        total[p] += weight[p] * before[p]
            for p in range(places):
                today[p] = total[p]
            if t >= skipped:
                row, base = out[i, t - skipped, first_place:], level[i]
                for p in range(places):
                    row[p] = total[p] + base[p]
