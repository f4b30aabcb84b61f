"""The SIRD model on one window, compiled: RK4, residuals and the least-squares fit.

The state is set at the origin, from which the model runs back over the window and on into the
future. A point is the logarithm of (I, beta, gamma, delta, N / I), all at the origin.
"""

from typing import NamedTuple

import numpy as np

from epidask.models.epicast.method.window import DEAD, NEW, RECOVERED, Window
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper
from epidask.numerics.least_squares import differenced, minimise
from epidask.numerics.sir import rk4_step

INFECTED, BETA, GAMMA, DELTA, ROOM, POINT = range(6)
PRIORS = 4
# A fit stops once its steps gain less than this share.
_TOLERANCE = 0.03


class Prior(NamedTuple):
    """Centres, and weights that are one over a standard deviation."""

    growth: float
    growth_weight: float
    log_gamma: float
    log_delta: float
    rate_weight: float
    log_room: float
    room_weight: float


class Problem(NamedTuple):
    window: Window
    length: int
    """The steps of the window that are fitted."""
    onset: int
    """The steps since the outbreak began; before that there were no cases."""
    prior: Prior


@helper
def residuals(x: Array, problem: Problem, out: Array) -> None:
    """Fill `out` with the window's weighted errors, row after row, and then with the prior's."""
    (counts, factors, weights) = problem.window
    length = problem.length
    prior = problem.prior
    rows = counts.shape[0]
    i = np.exp(x[INFECTED])
    beta = np.exp(x[BETA])
    gamma = np.exp(x[GAMMA])
    delta = np.exp(x[DELTA]) if rows > 1 else 0.0
    s = i * np.exp(x[ROOM])
    removal = gamma + delta
    contact = beta / s
    for t in range(length):
        before_s, before_i = rk4_step(s, i, contact, removal, -1.0)
        started = 1.0 if t < problem.onset else 0.0
        new = started * (before_s - s)
        out[t] = weights[NEW, t] * (new * factors[NEW, t] - counts[NEW, t])
        if rows > 1:
            removed = (new - started * (i - before_i)) / removal
            for row, rate in ((RECOVERED, gamma), (DEAD, delta)):
                out[row * length + t] = weights[row, t] * (
                    rate * removed * factors[row, t] - counts[row, t]
                )
        s = before_s
        i = before_i
    first = rows * length
    out[first] = prior.growth_weight * (beta - removal - prior.growth)
    out[first + 1] = prior.rate_weight * (x[GAMMA] - prior.log_gamma)
    out[first + 2] = prior.rate_weight * (x[DELTA] - prior.log_delta)
    out[first + 3] = prior.room_weight * (x[ROOM] - prior.log_room)


@helper
def fit(x: Array, problem: Problem, box: Array, iterations: int) -> float:
    size = problem.window.counts.shape[0] * problem.length + PRIORS
    return minimise(residuals, differenced, problem, x, box, size, iterations, _TOLERANCE, 0.0)


@helper
def project(x: Array, out: Array) -> None:
    """Fill (row, horizon) `out` with the coming flows."""
    i = np.exp(x[INFECTED])
    gamma = np.exp(x[GAMMA])
    s = i * np.exp(x[ROOM])
    contact = np.exp(x[BETA]) / s
    removal = gamma + (np.exp(x[DELTA]) if out.shape[0] > 1 else 0.0)
    for h in range(out.shape[1]):
        before_s = s
        before_i = i
        s, i = rk4_step(s, i, contact, removal, 0.5)
        s, i = rk4_step(s, i, contact, removal, 0.5)
        out[NEW, h] = max(before_s - s, 0.0)
        if out.shape[0] > 1:
            removed = max(before_s - s + before_i - i, 0.0)
            out[RECOVERED, h] = removed * gamma / removal
            out[DEAD, h] = removed * (1 - gamma / removal)
