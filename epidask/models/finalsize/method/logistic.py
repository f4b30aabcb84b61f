"""The generalised logistic curve, fitted backward (sODE) or by truncated maximum likelihood.

F(t) = (1 + exp(-(t - mu) / sigma))^-beta. A point is the logarithm of (log(N / count), sigma,
beta), so the final size N is a coordinate and the curve passes through the last report.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epidask.models.finalsize.method.sir import DIVERGED_RATIO, recency_weights
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel
from epidask.numerics.least_squares import differenced, minimise

_REMAINING, _SIGMA, _BETA = range(3)

_CHI_SQUARED_95 = 3.841
_BISECTIONS = 14


@dataclass(frozen=True)
class LogisticFit:
    final_size: float
    """Infinite where the estimate diverged."""
    cost: float
    """Weighted squared error, or deviance."""
    lower: float = np.nan
    upper: float = np.nan


@helper
def _deviance_residual(seen: float, expected: float) -> float:
    """Return sign(m - y) sqrt(2 (m - y + y log(y / m))), for a Poisson count y of mean m."""
    deviance = expected - seen
    if seen > 0:
        deviance += seen * np.log(seen / expected)
    size = float(np.sqrt(2 * max(deviance, 0.0)))
    return size if expected > seen else -size


@helper
def _residuals(x: Array, problem: Any, out: Array) -> None:
    """Fill `out` with the curve's weighted errors or, without weights, the groups' deviance
    residuals.
    """
    times, counts, root_weights = problem
    remaining = np.exp(x[_REMAINING])
    sigma = np.exp(x[_SIGMA])
    beta = np.exp(x[_BETA])
    # z = -(t - mu) / sigma, with mu such that F(last) = exp(-remaining).
    last_z = remaining / beta + np.log(-np.expm1(-remaining / beta))
    curve_before = count_before = 0.0
    for j in range(times.size):
        z = last_z + (times[-1] - times[j]) / sigma
        softplus = max(z, 0.0) + np.log1p(np.exp(-abs(z)))
        curve = counts[-1] * np.exp(remaining - beta * softplus)
        if root_weights.size:
            out[j] = root_weights[j] * (curve - counts[j])
        else:
            out[j] = _deviance_residual(counts[j] - count_before, max(curve - curve_before, 1e-12))
        curve_before = curve
        count_before = counts[j]


@kernel
def _refine(x: Array, box: Array, times: Array, counts: Array, root_weights: Array) -> float:
    return minimise(
        _residuals, differenced, (times, counts, root_weights), x, box, times.size, 200, 1e-9, 0.0
    )


def _best(times: Array, counts: Array, root_weights: Array) -> tuple[Array, float, Array]:
    span = times[-1] - times[0]
    box = np.log([[1e-12, 0.05, 1e-2], [np.log(10 * DIVERGED_RATIO), 20 * span, 1e3]])
    starts = np.log(
        [(0.01, span / 10, 1.0), (0.7, span / 4, 1.0), (2.0, span, 10.0), (0.3, span / 20, 0.2)]
    )
    costs = np.nan_to_num(
        [_refine(x, box, times, counts, root_weights) for x in starts], nan=np.inf
    )
    best = starts[costs.argmin()]
    cost = float(costs.min())
    # While growth is exponential every large size fits as well, and the search stops anywhere.
    far = best.copy()
    held = box.copy()
    held[0, _REMAINING] = box[1, _REMAINING]
    negligible = 1e-8 * (counts[-1] ** 2 if root_weights.size else counts[-1])
    if _refine(far, held, times, counts, root_weights) <= cost * (1 + 1e-4) + negligible:
        best = far
    return best, cost, box


def _size(coordinate: float, count: float) -> float:
    ratio = np.exp(np.exp(coordinate))
    return float(count * ratio if ratio < DIVERGED_RATIO else np.inf)


def single_ode(times: Array, counts: Array, *, power: float = 0) -> LogisticFit:
    """Return the best-backward solution of the logistic ODE, which has a closed form."""
    point, cost, _ = _best(times, counts, np.sqrt(recency_weights(times.size, power)))
    return LogisticFit(_size(point[_REMAINING], counts[-1]), cost)


def truncated(times: Array, counts: Array) -> LogisticFit:
    """Return the maximum-likelihood fit to the grouped counts, with a 95% profile-likelihood
    interval.
    """
    unweighted = np.empty(0)
    point, cost, box = _best(times, counts, unweighted)

    def limit(outside: float) -> float:
        inside = point.copy()
        held = box.copy()
        for _ in range(_BISECTIONS):
            trial = inside.copy()
            held[:, _REMAINING] = middle = (inside[_REMAINING] + outside) / 2
            if _refine(trial, held, times, counts, unweighted) < cost + _CHI_SQUARED_95:
                inside = trial
            else:
                outside = middle
        return _size(inside[_REMAINING], counts[-1])

    return LogisticFit(
        _size(point[_REMAINING], counts[-1]),
        cost,
        limit(box[0, _REMAINING]),
        limit(box[1, _REMAINING]),
    )
