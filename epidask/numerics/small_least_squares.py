"""Levenberg-Marquardt for a handful of parameters, compiled into the kernel that uses it."""

from typing import Any

import numpy as np

from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, template

_STEP = 1e-6


@helper
def sum_of_squares(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


@helper
def _damped_step(
    jacobian: Array, residual: Array, damping: float, system: Array, step: Array
) -> None:
    """Solve (J'J + damping diag) step = -J'r by elimination; the matrix is positive definite."""
    count = step.size
    for a in range(count):
        step[a] = 0.0
        for t in range(residual.size):
            step[a] -= jacobian[a, t] * residual[t]
        for b in range(a + 1):
            total = 0.0
            for t in range(residual.size):
                total += jacobian[a, t] * jacobian[b, t]
            system[a, b] = system[b, a] = total
        system[a, a] = system[a, a] * (1.0 + damping) + 1e-30
    for a in range(count):
        for b in range(a + 1, count):
            factor = system[b, a] / system[a, a]
            step[b] -= factor * step[a]
            for c in range(a, count):
                system[b, c] -= factor * system[a, c]
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            step[a] -= system[a, b] * step[b]
        step[a] /= system[a, a]


@template
def solve(
    residuals: Any, problem: Any, x: Array, box: Array, size: int, iterations: int, tolerance: float
) -> float:
    """Move `x` within `box` (2, parameter) to the least sum of squares, and return that sum.

    `residuals(x, problem, out)` fills `size` residuals. A parameter with equal bounds is fixed.
    """
    count = x.size
    residual = np.empty(size)
    moved = np.empty(size)
    jacobian = np.empty((count, size))
    system = np.empty((count, count))
    trial = np.empty(count)
    step = np.empty(count)
    for k in range(count):
        x[k] = min(max(x[k], box[0, k]), box[1, k])
    residuals(x, problem, residual)
    cost = sum_of_squares(residual)
    damping = 1e-3
    for _ in range(iterations):
        for k in range(count):
            slope = 0.0
            if box[0, k] < box[1, k]:
                here = x[k]
                x[k] = here + _STEP
                residuals(x, problem, moved)
                x[k] = here
                for t in range(size):
                    jacobian[k, t] = (moved[t] - residual[t]) / _STEP
                    slope += jacobian[k, t] * residual[t]
            if (x[k] <= box[0, k] and slope >= 0.0) or (x[k] >= box[1, k] and slope <= 0.0):
                for t in range(size):
                    jacobian[k, t] = 0.0
        gain = -1.0
        while gain < 0.0 and damping < 1e8:
            _damped_step(jacobian, residual, damping, system, step)
            for k in range(count):
                trial[k] = min(max(x[k] + step[k], box[0, k]), box[1, k])
            residuals(trial, problem, moved)
            trial_cost = sum_of_squares(moved)
            if trial_cost < cost:
                gain = cost - trial_cost
                cost = trial_cost
                damping = damping / 6
                for k in range(count):
                    x[k] = trial[k]
                for t in range(size):
                    residual[t] = moved[t]
            else:
                damping = max(damping * 8, 1e-9)
        if gain < tolerance * cost:
            break
    return cost
