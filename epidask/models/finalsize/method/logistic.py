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
from epidask.numerics.small_least_squares import solve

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
def _residuals(x: Array, problem: Any, out: Array) -> None:
    """Weighted errors of the curve or, without weights, deviance residuals of the groups."""
    times, counts, root_weights = problem
    remaining = np.exp(x[0])
    sigma = np.exp(x[1])
    beta = np.exp(x[2])
    at_last = remaining / beta + np.log(-np.expm1(-remaining / beta))
    before = 0.0
    for j in range(times.size):
        z = at_last + (times[-1] - times[j]) / sigma
        curve = counts[-1] * np.exp(remaining - beta * (max(z, 0.0) + np.log1p(np.exp(-abs(z)))))
        if root_weights.size:
            out[j] = root_weights[j] * (curve - counts[j])
        else:
            seen = counts[j] - (counts[j - 1] if j else 0.0)
            expected = max(curve - before, 1e-12)
            deviance = expected - seen + (seen * np.log(seen / expected) if seen > 0 else 0.0)
            out[j] = np.sqrt(2 * max(deviance, 0.0)) * (1.0 if expected > seen else -1.0)
        before = curve


@kernel
def _refine(x: Array, box: Array, times: Array, counts: Array, root_weights: Array) -> float:
    return solve(_residuals, (times, counts, root_weights), x, box, times.size, 200, 1e-9)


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
    held[0, 0] = box[1, 0]
    negligible = 1e-8 * (counts[-1] ** 2 if root_weights.size else counts[-1])
    if _refine(far, held, times, counts, root_weights) <= cost * (1 + 1e-4) + negligible:
        best = far
    return best, cost, box


def _size(coordinate: float, count: float) -> float:
    ratio = np.exp(np.exp(coordinate))
    return float(count * ratio if ratio < DIVERGED_RATIO else np.inf)


def single_ode(times: Array, counts: Array, *, power: float = 0) -> LogisticFit:
    """The best-backward solution of the logistic ODE, which has a closed form."""
    point, cost, _ = _best(times, counts, np.sqrt(recency_weights(times.size, power)))
    return LogisticFit(_size(point[0], counts[-1]), cost)


def truncated(times: Array, counts: Array) -> LogisticFit:
    """Maximum likelihood on the grouped counts, with a 95% profile-likelihood interval."""
    unweighted = np.empty(0)
    point, cost, box = _best(times, counts, unweighted)

    def limit(outside: float) -> float:
        inside = point.copy()
        held = box.copy()
        for _ in range(_BISECTIONS):
            trial = inside.copy()
            held[:, 0] = middle = (inside[0] + outside) / 2
            if _refine(trial, held, times, counts, unweighted) < cost + _CHI_SQUARED_95:
                inside = trial
            else:
                outside = middle
        return _size(inside[0], counts[-1])

    return LogisticFit(_size(point[0], counts[-1]), cost, limit(box[0, 0]), limit(box[1, 0]))
