"""The SIRD model on a window of reports: RK4, residuals and the least-squares fit.

The state is set at the origin, from which the model runs back over the window and on into the
future. A point is the logarithm of (I, beta, gamma, delta, N / I), all at the origin.
"""

from typing import Any, NamedTuple

import numpy as np

from epidask.models.epicast.method.window import DEAD, NEW, RECOVERED, Windows
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel
from epidask.numerics.least_squares import differenced, minimise
from epidask.numerics.sir import rk4_step

INFECTED, BETA, GAMMA, DELTA, ROOM, POINT = range(6)
LOWER, UPPER = range(2)
# A prior has centres, and weights that are one over a standard deviation.
GROWTH, GROWTH_WEIGHT, LOG_GAMMA, LOG_DELTA, RATE_WEIGHT, PRIOR = range(6)
_PRIOR_TERMS = 4
# The prior on log(N / I) makes growth level off unless the window shows that it does not.
USUAL_ROOM = 3.0
_ROOM_WEIGHT = 0.5
# A fit stops once its steps gain less than this share.
_TOLERANCE = 0.03


class Problems(NamedTuple):
    """Each array has a row for each window."""

    windows: Windows
    length: int
    """The steps of the window that are fitted."""
    onsets: Array
    """The steps since the outbreak began; before that there were no cases."""
    boxes: Array
    """The LOWER and UPPER bounds of the point."""


@helper
def _residuals(x: Array, problem: Any, out: Array) -> None:
    """Fill `out` with the window's weighted errors, row after row, and then with the prior's.

    Uncompiled, it serves many points at once, which lie along further axes of all the arrays.
    """
    counts, factors, weights, length, onset, prior = problem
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
        started = t < onset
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
    out[first] = prior[GROWTH_WEIGHT] * (beta - removal - prior[GROWTH])
    out[first + 1] = prior[RATE_WEIGHT] * (x[GAMMA] - prior[LOG_GAMMA])
    out[first + 2] = prior[RATE_WEIGHT] * (x[DELTA] - prior[LOG_DELTA])
    out[first + 3] = _ROOM_WEIGHT * (x[ROOM] - USUAL_ROOM)


@kernel
def _fit_each(
    points: Array,
    priors: Array,
    counts: Array,
    factors: Array,
    weights: Array,
    length: int,
    onsets: Array,
    boxes: Array,
    iterations: int,
    misfits: Array,
) -> None:
    size = counts.shape[1] * length + _PRIOR_TERMS
    for k in range(misfits.size):
        problem = counts[k], factors[k], weights[k], length, onsets[k], priors[k]
        misfits[k] = minimise(
            _residuals, differenced, problem, points[k], boxes[k], size, iterations, _TOLERANCE, 0.0
        )


def fit(starts: Array, priors: Array, problems: Problems, iterations: int) -> tuple[Array, Array]:
    """Return the (window, field) points that fit best from these starts, and their misfits."""
    points = np.array(starts, order="C")
    misfits = np.empty(len(points))
    windows, length, onsets, boxes = problems
    _fit_each(points, priors, *windows, length, onsets, boxes, iterations, misfits)
    return points, misfits


def errors(points: Array, windows: Windows, length: int, onsets: Array) -> Array:
    """Return the (row and age, point, window) weighted errors of (field, point, window) points."""
    by_age = (np.moveaxis(each[..., :length], 0, -1).copy() for each in windows)
    out = np.empty((windows.counts.shape[1] * length + _PRIOR_TERMS, *points.shape[1:]))
    _residuals(points, (*by_age, length, onsets, np.zeros(PRIOR)), out)
    return out[:-_PRIOR_TERMS]


def projected(points: Array, rows: int, horizon: int) -> Array:
    """Return the coming (..., row, horizon) flows from (..., field) points."""
    i, beta, gamma, delta, room = np.exp(np.moveaxis(points, -1, 0), order="C")
    s = i * room
    contact = beta / s
    removal = gamma + delta if rows > 1 else gamma
    flows = np.empty((*i.shape, rows, horizon))
    for ahead in range(horizon):
        before_s = s
        before_i = i
        s, i = rk4_step(s, i, contact, removal, 0.5)
        s, i = rk4_step(s, i, contact, removal, 0.5)
        flows[..., NEW, ahead] = np.maximum(before_s - s, 0)
        if rows > 1:
            removed = np.maximum(before_s - s + before_i - i, 0)
            flows[..., RECOVERED, ahead] = removed * gamma / removal
            flows[..., DEAD, ahead] = removed * (1 - gamma / removal)
    return flows
