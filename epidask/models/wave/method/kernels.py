"""The wave model's updates, compiled: I += alpha I (1 - I / (N - c)) - beta I, and c += beta I."""

import numpy as np

from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel

_FLOOR = 1e-12


@helper
def _update(i: float, uncured: float, alpha: float, beta: float) -> tuple[float, float]:
    infected = i + alpha * i * (1 - i / uncured) - beta * i
    return max(infected, _FLOOR), max(uncured - beta * i, _FLOOR)


@kernel
def curves(
    alpha: Array, beta: Array, population: Array, first: Array, steps: int, updates: int
) -> Array:
    """Return the (step, candidate) curves. Candidates are the inner loop, so that it vectorises."""
    out = np.empty((steps, alpha.size))
    i = first.copy()
    uncured = population.copy()
    for t in range(steps):
        for k in range(alpha.size):
            out[t, k] = i[k]
        for _ in range(updates):
            for k in range(alpha.size):
                i[k], uncured[k] = _update(i[k], uncured[k], alpha[k], beta[k])
    return out


@kernel
def follow(target: Array, alpha: float, beta: float, population: float) -> Array:
    """Return rows of I, alpha and beta, with the non-negative rates nearest the constants that
    reach the next value of `target` at each update.
    """
    out = np.empty((3, target.size))
    i = target[0]
    uncured = population
    for t in range(target.size):
        room = 1 - i / uncured
        growth = target[min(t + 1, target.size - 1)] / i - 1
        # Project onto the line a room - b = growth, then slide along it into the quadrant.
        miss = (growth - alpha * room + beta) / (room * room + 1)
        a = alpha + miss * room
        b = beta - miss
        if b < 0:
            a = growth / room if room != 0 else 0.0
            b = 0.0
        if a < 0:
            a = 0.0
            b = max(-growth, 0.0)
        # With hardly anyone left to infect, no rate would do, and the curve falls short.
        a = min(a, 1.0)
        out[0, t] = i
        out[1, t] = a
        out[2, t] = b
        i, uncured = _update(i, uncured, a, b)
    return out
