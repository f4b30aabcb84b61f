"""The SIRD model on one window, compiled: RK4, residuals and the least-squares fit.

The state is set at the origin, from which the model runs back over the window and on into the
future. A point is the logarithm of (I, beta, gamma, delta, N / I), all at the origin.

A window is (3, row, step), with the origin first: reported counts, their weekday factors and
their weights. Its rows are new cases, recoveries and deaths, or new cases alone.
"""

from typing import Any

import numpy as np

from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper
from epidask.numerics.small_least_squares import solve

INFECTED, BETA, GAMMA, DELTA, ROOM = range(5)
PRIORS = 4


@helper
def rk4_step(
    s: float, i: float, contact: float, removal: float, step: float
) -> tuple[float, float]:
    """S and I after `step`, for dS = -contact S I and dI = contact S I - removal I."""
    half = step / 2
    a = contact * s * i
    i2 = i + half * (a - removal * i)
    b = contact * (s - half * a) * i2
    i3 = i + half * (b - removal * i2)
    c = contact * (s - half * b) * i3
    i4 = i + step * (c - removal * i3)
    d = contact * (s - step * c) * i4
    infected = step / 6 * (a + 2 * b + 2 * c + d)
    return s - infected, i + infected - step / 6 * removal * (i + 2 * i2 + 2 * i3 + i4)


@helper
def residuals(x: Array, problem: Any, out: Array) -> None:
    """Weighted errors of the window, then the pull towards the prior (centre, weight)."""
    window, rows, length, onset, prior = problem
    i, beta, gamma = np.exp(x[INFECTED]), np.exp(x[BETA]), np.exp(x[GAMMA])
    delta = np.exp(x[DELTA]) if rows > 1 else 0.0
    s, removal = i * np.exp(x[ROOM]), gamma + delta
    contact = beta / s
    for t in range(length):
        before_s, before_i = rk4_step(s, i, contact, removal, -1.0)
        started = 1.0 if t < onset else 0.0
        new = started * (before_s - s)
        out[t] = window[2, 0, t] * (new * window[1, 0, t] - window[0, 0, t])
        if rows > 1:
            removed = (new - started * (i - before_i)) / removal
            out[length + t] = window[2, 1, t] * (
                gamma * removed * window[1, 1, t] - window[0, 1, t]
            )
            out[2 * length + t] = window[2, 2, t] * (
                delta * removed * window[1, 2, t] - window[0, 2, t]
            )
        s, i = before_s, before_i
    first = rows * length
    out[first] = prior[1, 0] * (beta - removal - prior[0, 0])
    out[first + 1] = prior[1, 1] * (x[GAMMA] - prior[0, 1])
    out[first + 2] = prior[1, 2] * (x[DELTA] - prior[0, 2])
    out[first + 3] = prior[1, 3] * (x[ROOM] - prior[0, 3])


@helper
def fit(x: Array, problem: Any, box: Array, iterations: int) -> float:
    return solve(residuals, problem, x, box, problem[1] * problem[2] + PRIORS, iterations, 1e-3)


@helper
def project(x: Array, rows: int, out: Array) -> None:
    """Fill `out` with the coming active cases or, for a fit to new cases alone, the new cases."""
    i = np.exp(x[INFECTED])
    s = i * np.exp(x[ROOM])
    contact = np.exp(x[BETA]) / s
    removal = np.exp(x[GAMMA]) + (np.exp(x[DELTA]) if rows > 1 else 0.0)
    for h in range(out.size):
        before = s
        s, i = rk4_step(s, i, contact, removal, 0.5)
        s, i = rk4_step(s, i, contact, removal, 0.5)
        out[h] = max(i if rows > 1 else before - s, 0.0)
