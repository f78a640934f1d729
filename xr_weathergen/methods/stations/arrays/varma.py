"""Vector ARMA processes: their correlations, a fit to given correlations, and simulation.

    z(t) = A1 z(t-1) + ... + Ap z(t-p) + e(t) - M1 e(t-1) - ... - Mq e(t-q),   e ~ N(0, S)

Everything works on the state-space form ``x(t) = F x(t-1) + G w(t)``, where ``w`` is standard
white noise and ``z`` is the head of ``x``. Correlations are arrays (lag, i, k) that hold
``corr(z_i(t), z_k(t - lag))``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ....numerics.jit import kernel
from ....numerics.repair import nearest_correlation
from ..tuning import LEAST_EIGENVALUE, MAX_RADIUS, VARIANCE_WEIGHT, VARMA_FORGOTTEN


@dataclass(frozen=True)
class Varma:
    """Coefficients ``ar`` (p, k, k) and ``ma`` (q, k, k), and the noise ``covariance`` (k, k)."""

    ar: np.ndarray
    ma: np.ndarray
    covariance: np.ndarray

    def state_space(self) -> tuple[np.ndarray, np.ndarray]:
        """The transition F and the noise loading G."""
        root = np.linalg.cholesky(self.covariance)
        return _state_space(self.ar, np.concatenate([root[None], -self.ma @ root]))

    def correlations(self, lags: int) -> np.ndarray:
        """Correlations at lags 0 to `lags`."""
        k = len(self.covariance)
        covariances = _state_covariances(*self.state_space(), lags)[:, :k]
        sd = np.sqrt(np.diag(covariances[0]))
        return covariances / np.outer(sd, sd)

    @cached_property
    def burn_in(self) -> int:
        """Days after which a simulation has forgotten its start."""
        transition = self.state_space()[0]
        # Powers rather than the spectral radius: a non-normal matrix may grow before it decays.
        stride = np.linalg.matrix_power(transition, 8)
        power, days = stride, 8
        while np.abs(power).max() > VARMA_FORGOTTEN:
            if days > 20_000:
                raise ValueError("the model's autoregression is not stationary: fit it again")
            power, days = power @ stride, days + 8
        return days

    def run(self, noise: np.ndarray) -> np.ndarray:
        """The series (day, k) driven by standard normal `noise` (day, k), starting from rest."""
        transition, loading = self.state_space()
        always = np.zeros(len(noise), np.int64)
        return recur(transition[None], always, noise @ loading.T)[:, : noise.shape[1]]


def recur(transitions: np.ndarray, which: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """``x(t) = transitions[which[t]] x(t-1) + shocks[t]``, starting from rest."""
    state = np.array(shocks, np.float64, order="C")
    _recur(np.ascontiguousarray(transitions, np.float64), which.astype(np.int64), state)
    return state


@kernel
def _recur(transitions: np.ndarray, which: np.ndarray, state: np.ndarray) -> None:
    for t in range(1, state.shape[0]):
        transition, before = transitions[which[t]], state[t - 1]
        for i in range(before.size):
            total = 0.0
            for k in range(before.size):
                total += transition[i, k] * before[k]
            state[t, i] += total


def yule_walker(correlations: np.ndarray, p: int) -> Varma:
    """The VAR(p) that has these correlations at lags 0 to p.

    Correlations estimated pair by pair need not belong to any process. They are then damped
    until they do, which makes the result stationary.
    """
    k = correlations.shape[1]
    r = correlations[: p + 1].copy()
    r[0] = nearest_correlation(r[0], floor=LEAST_EIGENVALUE)
    while True:
        joint = np.block(
            [[r[j - i] if j >= i else r[i - j].T for j in range(p + 1)] for i in range(p + 1)]
        )
        if np.linalg.eigvalsh(joint)[0] > 1e-4:
            stacked = np.linalg.solve(joint[k:, k:], joint[k:, :k]).T
            ar = stacked.reshape(k, p, k).swapaxes(0, 1)
            process = Varma(ar, np.zeros((0, k, k)), r[0] - stacked @ joint[k:, :k])
            if _radius(process.state_space()[0]) < MAX_RADIUS:
                return process
        r *= 0.99 ** np.arange(p + 1)[:, None, None]


def fit_varma(correlations: np.ndarray, p: int, q: int, *, ridge: float = 1e-8) -> Varma:
    """The stationary, invertible, unit-variance VARMA(p, q) closest to `correlations`.

    Minimises the sum of squared differences over all lags given (Durban and Glasbey 2001,
    equation 4) by Levenberg-Marquardt. Very different coefficients give almost the same
    correlations, so `ridge` times the squared distance from the Yule-Walker VAR(p) is added.
    """
    lags, k = len(correlations) - 1, correlations.shape[1]
    start = yule_walker(correlations, p)
    root = np.linalg.cholesky(start.covariance)
    blocks = np.concatenate([start.ar, root[None], np.zeros((q, k, k))])
    free = np.ones(blocks.shape, bool)
    free[p] = np.tri(k, dtype=bool)
    weight = np.ones(correlations.shape)
    np.fill_diagonal(weight[0], VARIANCE_WEIGHT)
    prior = blocks[free]
    d_transition, d_loading = _unit_changes(free, p)

    def evaluate(values: np.ndarray) -> tuple[float, tuple[np.ndarray, ...]]:
        blocks[free] = values
        transition, loading = _state_space(blocks[:p], blocks[p:])
        if _radius(transition) >= MAX_RADIUS:
            return np.inf, ()
        misfit = weight * (_state_covariances(transition, loading, lags)[:, :k] - correlations)
        cost = np.sum(misfit**2) + ridge * np.sum((values - prior) ** 2)
        return cost, (transition, loading, misfit.ravel())

    values, damping = prior, 1e-2
    cost, state = evaluate(values)
    for _ in range(200):
        transition, loading, misfit = state
        slopes = _slopes(transition, loading, d_transition, d_loading, lags)
        jacobian = (weight * slopes).reshape(len(values), -1)
        curvature, gradient = jacobian @ jacobian.T, jacobian @ misfit + ridge * (values - prior)
        while damping < 1e6:
            damped = curvature + (ridge + damping) * np.eye(len(values))
            trial = values - np.linalg.solve(damped, gradient)
            trial_cost, trial_state = evaluate(trial)
            if trial_cost < cost:
                break
            damping *= 4
        else:
            break
        gain = cost - trial_cost
        values, cost, state, damping = trial, trial_cost, trial_state, max(damping / 5, 1e-10)
        if gain < 1e-6 * cost:
            break
    blocks[free] = values
    return _standard_form(blocks[:p], blocks[p:])


def _standard_form(ar: np.ndarray, loadings: np.ndarray) -> Varma:
    """The process of the same correlations that has unit variances and is invertible."""
    k, q = ar.shape[1], len(loadings) - 1
    sd = np.sqrt(np.diag(_state_covariances(*_state_space(ar, loadings), 0)[0]))
    ar, loadings = ar * sd / sd[:, None], loadings / sd[:, None]
    # A Kalman filter on the moving average alone settles on its innovations form. The small
    # measurement noise keeps the roots off the unit circle and the covariance of full rank.
    shift, loading = _state_space(ar[:0], loadings)
    noise = 1e-5 * np.eye(k)
    error = linalg.solve_discrete_are(shift.T, np.eye(len(shift), k), loading @ loading.T, noise)
    covariance = error[:k, :k] + noise
    ma = -np.linalg.solve(covariance, error[:k, k:]).T.reshape(q, k, k)
    return Varma(ar, ma, covariance)


def _state_space(ar: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    k = loadings.shape[1]
    size = k * max(len(ar), len(loadings))
    transition, loading = np.eye(size, k=k), np.zeros((size, k))
    transition[: k * len(ar), :k] = ar.reshape(-1, k)
    loading[: k * len(loadings)] = loadings.reshape(-1, k)
    return transition, loading


def _radius(transition: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(transition)).max())


def _lyapunov(transition: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Solve ``P = F P F' + source`` by doubling; unlike SciPy's solver, for a stack of sources."""
    while np.abs(transition).max() > 1e-7:
        source = source + transition @ source @ transition.T
        transition = transition @ transition
    return source


def _state_covariances(transition: np.ndarray, loading: np.ndarray, lags: int) -> np.ndarray:
    """``cov(x(t), z(t - lag))``, as (lag, state, k)."""
    out = [_lyapunov(transition, loading @ loading.T)[:, : loading.shape[1]]]
    for _ in range(lags):
        out.append(transition @ out[-1])
    return np.array(out)


def _unit_changes(free: np.ndarray, p: int) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of F and G by each free coefficient; both are linear in them."""
    units = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape)
    transitions, loadings = zip(*(_state_space(u[:p], u[p:]) for u in units), strict=True)
    return np.array(transitions) - np.eye(len(transitions[0]), k=free.shape[1]), np.array(loadings)


def _slopes(
    transition: np.ndarray,
    loading: np.ndarray,
    d_transition: np.ndarray,
    d_loading: np.ndarray,
    lags: int,
) -> np.ndarray:
    """Derivatives of the covariances of z, as (coefficient, lag, k, k)."""
    k = loading.shape[1]
    state = _lyapunov(transition, loading @ loading.T)
    half = d_transition @ (state @ transition.T) + d_loading @ loading.T
    slope = _lyapunov(transition, half + half.swapaxes(1, 2))[:, :, :k]
    covariance = state[:, :k]
    out = [slope[:, :k]]
    for _ in range(lags):
        slope = d_transition @ covariance + transition @ slope
        covariance = transition @ covariance
        out.append(slope[:, :k])
    return np.stack(out, axis=1)
