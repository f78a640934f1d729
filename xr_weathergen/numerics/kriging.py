"""Universal kriging under a Matern covariance with a nugget."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse, spatial

from .kriging_likelihood import estimate
from .matern import matern_matrix

_SAME_PLACE = 2e-3  # km: coordinates stored in float32 move a place by up to a metre
_PAIRS_PER_BLOCK = 1 << 16  # a block of correlations stays in the second-level cache


@dataclass(frozen=True, eq=False)
class Field:
    """Station values and their covariance, sill * ((1 - nugget) * matern + nugget * [x = y]).

    `fit_field(position, values, drift, **field.parameters)` rebuilds it without a search.
    """

    range: float
    smoothness: float
    nugget: float  # as a share of the sill
    sill: np.ndarray  # total variance, () or (k,) like a row of the values
    trend: np.ndarray  # (1 + d, ...): the intercept, then the slope on each drift term
    position: np.ndarray  # (m, 3): the distinct places that have values
    values: np.ndarray  # (m, k)
    rows: np.ndarray  # (n,): each input row's index among those places, or -1
    basis: np.ndarray  # (1 + d, p): from (1, drift) to the orthogonal design that is used
    whitener: np.ndarray  # (m, m): the inverse Cholesky factor of the correlation
    trend_root: np.ndarray  # (p, p): whitens the error of the trend
    trend_weights: np.ndarray  # (m, p): the inverse correlation times the design
    dual: np.ndarray  # (m, k): the inverse correlation times the residuals

    @property
    def parameters(self) -> dict[str, float]:
        """The three numbers that the likelihood chose."""
        return {"range": self.range, "smoothness": self.smoothness, "nugget": self.nugget}

    def predict(
        self, position: np.ndarray, drift: np.ndarray | None = None, sd: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation at new places, each (m,) or (m, k).

        The deviation includes the nugget and the error of the trend; it is zero at a station.
        With `sd=False` it is not computed, and comes back as NaN that takes no memory.
        """
        shape = (len(position), *self.sill.shape)
        if not len(self.position):
            return np.full(shape, np.nan), np.full(shape, np.nan)
        terms = self._terms(position, drift)
        mean = terms @ self.trend.reshape(terms.shape[1], -1)
        variance = np.empty(len(position) if sd else 0)
        for part, correlation in self._correlations(position):
            mean[part] += correlation @ self.dual
            if sd:
                miss = terms[part] @ self.basis - correlation @ self.trend_weights
                white = linalg.blas.dtrmm(1, self.whitener, correlation.T, lower=1, overwrite_b=1)
                variance[part] = 1 - np.vecdot(white.T, white.T)
                variance[part] += ((miss @ self.trend_root.T) ** 2).sum(axis=1)
        if not sd:
            return mean.reshape(shape), np.broadcast_to(np.nan, shape)
        variance[variance < 1e-12] = 0
        return mean.reshape(shape), np.multiply.outer(np.sqrt(variance), np.sqrt(self.sill))

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each input row's mean and deviation from the other places (Dubrule, 1983).

        The covariance is kept and the trend is estimated again. Skipped rows are NaN.
        """
        spent = ((self.trend_weights @ self.trend_root.T) ** 2).sum(axis=1)
        precision = (self.whitener**2).sum(axis=0) - spent
        precision = np.where(precision > 1e-9, precision, np.nan)[:, None]
        mean, sd = self.values - self.dual / precision, np.sqrt(self.sill.ravel() / precision)
        skipped = np.full((1, mean.shape[1]), np.nan)
        mean, sd = (np.vstack([x, skipped])[self.rows] for x in (mean, sd))
        return mean.reshape(-1, *self.sill.shape), sd.reshape(-1, *self.sill.shape)

    def _terms(self, position: np.ndarray, drift: np.ndarray | None) -> np.ndarray:
        terms = np.zeros((len(position), len(self.basis)))
        terms[:, 0] = np.where(np.isfinite(position).all(axis=1), 1, np.nan)
        used = np.count_nonzero(self.basis[1:], axis=1) > 0
        if used.any():
            if drift is None:
                raise ValueError("The field was fitted with drift terms: give them here too.")
            terms[:, 1:] = np.where(used, np.reshape(drift, (len(position), len(used))), 0)
        return terms

    def _correlations(self, position: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks (place, station) of the correlation, nugget included. They share one buffer."""
        cell, station = coincident(position, self.position)
        step = max(_PAIRS_PER_BLOCK // len(self.position), 256)
        buffer = np.empty((min(step, len(position)), len(self.position)))
        for start in np.arange(0, len(position), step):
            part = slice(start, start + step)
            at = np.array(position[part], dtype=float)
            here = (cell >= start) & (cell < start + step)
            at[cell[here] - start] = self.position[station[here]]
            block = matern_matrix(at, self.position, self.range, self.smoothness, buffer[: len(at)])
            block *= 1 - self.nugget
            block[cell[here] - start, station[here]] = 1
            yield part, block


def fit_field(
    position: np.ndarray,
    values: np.ndarray,
    drift: np.ndarray | None = None,
    *,
    range: float | None = None,
    smoothness: float | None = None,
    nugget: float | None = None,
    sill: ArrayLike | None = None,
) -> Field:
    """Fit values (n,) or (n, k) at positions (n, 3) by maximum likelihood.

    Columns share the correlation, and each has its own trend and sill. Parameters that are given
    are kept. Rows with a NaN are skipped, and rows at one place are averaged. A drift term (n, d)
    that the stations cannot determine gets a slope of zero. Without any row, predictions are NaN.
    """
    n, shape = len(position), np.shape(values)[1:]
    k = int(np.prod(shape))
    columns = np.asarray(values, dtype=float).reshape(n, k)
    terms = np.ones((n, 1)) if drift is None else np.column_stack([np.ones(n), drift])
    known = np.isfinite(columns).all(axis=1) & np.isfinite(position).all(axis=1)
    terms[:, ~np.isfinite(terms[known]).any(axis=0)] = 0
    known &= np.isfinite(terms).all(axis=1)
    rows, position, columns, terms = _merge(known, np.asarray(position, float), columns, terms)
    m = len(position)
    if not m:
        nothing, unknown = np.empty((0, 0)), np.full(shape, np.nan)
        trend = np.full((terms.shape[1], *shape), np.nan)
        return Field(
            *(np.nan, np.nan, np.nan, unknown, trend, position, columns, rows),
            *(nothing, nothing, nothing, nothing, columns),
        )

    basis = _orthogonal_basis(terms)
    design = terms @ basis
    left = columns - design @ (design.T @ columns) / m
    varies = np.abs(left).max(axis=0) > 1e-9 * np.abs(columns).max(axis=0)
    sills = None if sill is None else np.broadcast_to(sill, shape).astype(float).ravel()
    fixed, held = (range, smoothness, nugget), None if sills is None else sills[varies]
    range, smoothness, nugget = estimate(position, columns[:, varies], design, fixed, held)
    nugget, whitener = _whitener(matern_matrix(position, position, range, smoothness), nugget)
    white_design, white = whitener @ design, whitener @ columns
    q, r = np.linalg.qr(white_design)
    trend_root = np.linalg.inv(r).T
    beta = trend_root.T @ (q.T @ white)
    residual = (white - white_design @ beta) * varies
    if sills is None:
        sills = (residual**2).sum(axis=0) / m
    return Field(
        range=range,
        smoothness=smoothness,
        nugget=nugget,
        sill=sills.reshape(shape),
        trend=(basis @ beta).reshape(len(basis), *shape),
        position=position,
        values=columns,
        rows=rows,
        basis=basis,
        whitener=whitener,
        trend_root=trend_root,
        trend_weights=whitener.T @ white_design,
        dual=whitener.T @ residual,
    )


def coincident(position: np.ndarray, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the places that lie on a station (within 2 m), and of those stations."""
    rows = np.flatnonzero(np.isfinite(position).all(axis=1))
    reach = _same_place(stations)
    # A sorted projection rules out nearly every cell far faster than the tree does.
    slant = np.array([0.48, 0.6, 0.64])
    marks, along = np.append(np.sort(stations @ slant), np.inf), (position @ slant)[rows]
    rows = rows[marks[np.searchsorted(marks, along - reach)] <= along + reach]
    distance, nearest = spatial.KDTree(stations).query(position[rows], distance_upper_bound=reach)
    return rows[np.isfinite(distance)], nearest[np.isfinite(distance)]


def _same_place(stations: np.ndarray) -> float:
    extent = float(np.ptp(stations, axis=0).max()) if len(stations) else 0.0
    return min(_SAME_PLACE, 1e-4 * extent) or _SAME_PLACE


def _merge(known: np.ndarray, position: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Each row's place, then the means of the positions and of the arrays by place."""
    rows, n = np.full(len(known), -1), int(known.sum())
    if not n:
        return [rows, position[known], *(x[known] for x in arrays)]
    tree = spatial.KDTree(position[known])
    i, j = tree.query_pairs(_same_place(position[known]), output_type="ndarray").T
    links = sparse.coo_array((np.ones(len(i)), (i, j)), (n, n))
    rows[known] = group = sparse.csgraph.connected_components(links, directed=False)[1]
    average = sparse.csr_array((1 / np.bincount(group)[group], (group, np.arange(n))))
    return [rows, *(average @ x[known] for x in (position, *arrays))]


def _orthogonal_basis(terms: np.ndarray) -> np.ndarray:
    """Gram-Schmidt in the given order, passing over terms that add nothing or leave no residual."""
    m, d = terms.shape
    basis = np.eye(d)[:, :1]
    for j in range(1, d):
        combination = np.eye(d)[j] - basis @ (terms @ basis).T @ terms[:, j] / m
        size = np.sqrt(np.mean((terms @ combination) ** 2))
        if size > 1e-6 * np.abs(terms[:, j]).max() and basis.shape[1] + 2 <= m:
            basis = np.column_stack([basis, combination / size])
    return basis


def _whitener(correlation: np.ndarray, nugget: float) -> tuple[float, np.ndarray]:
    """The inverse Cholesky factor, with the nugget raised if a smooth field needs that."""
    while True:
        matrix = correlation * (1 - nugget)
        np.fill_diagonal(matrix, 1)
        root, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed and root.diagonal().min() > 1e-5:
            return nugget, linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        if not nugget < 1:
            raise ValueError("The covariance is not finite: give a positive range and smoothness.")
        nugget = min(max(10 * nugget, 1e-9), 1.0)
