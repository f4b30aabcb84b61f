"""Bounded Levenberg-Marquardt on the normal equations.

A kernel compiles it into itself, for a handful of parameters. FUNNEL runs it from Python, on exact
derivatives. SciPy's solvers can do neither, and factorise the whole Jacobian at each step.
"""

from typing import Any

import numpy as np

from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper_and_kernel, template

_DIFFERENCE = 1e-6


@helper_and_kernel
def dot(one: Array, other: Array) -> float:
    total = 0.0
    for k in range(one.size):
        total += one[k] * other[k]
    return total


@template
def differenced(residuals: Any, x: Array, problem: Any, box: Array, here: Array) -> Array:
    """Return the rows of J'J and then -J'r, given the residuals r `here`."""
    jacobian = np.empty((x.size, here.size))
    system = np.empty((x.size + 1, x.size))
    for k in range(x.size):
        value = x[k]
        is_free = box[0, k] < box[1, k]
        if is_free:
            x[k] = value + _DIFFERENCE
            residuals(x, problem, jacobian[k])
            x[k] = value
        for t in range(here.size):
            jacobian[k, t] = (jacobian[k, t] - here[t]) / _DIFFERENCE if is_free else 0.0
        system[x.size, k] = -dot(jacobian[k], here)
        for other in range(k + 1):
            system[k, other] = system[other, k] = dot(jacobian[k], jacobian[other])
    return system


@helper_and_kernel
def _propose(system: Array, x: Array, box: Array, cost: float, damping: float, out: Array) -> None:
    """Set `out` to x + step, where (J'J + damping diag) step = -J'r for those that are free."""
    count = x.size
    rows = np.empty((count, count + 1))
    for a in range(count):
        descent = system[count, a]
        is_pinned = (x[a] <= box[0, a] and descent <= 0) or (x[a] >= box[1, a] and descent >= 0)
        is_free = not is_pinned and 0 < system[a, a] < np.inf
        for b in range(count):
            rows[a, b] = system[a, b] if is_free else 0.0
        # The floor keeps a parameter with next to no effect from taking a huge step.
        width = box[1, a] - box[0, a]
        rows[a, a] += damping * max(system[a, a], cost / (width * width)) if is_free else 1.0
        rows[a, count] = descent if is_free else 0.0
    # What is free is positive definite, so elimination needs no pivots.
    for a in range(count):
        for b in range(a + 1, count):
            if rows[b, a]:
                factor = rows[b, a] / rows[a, a]
                for c in range(a, count + 1):
                    rows[b, c] -= factor * rows[a, c]
    for a in range(count - 1, -1, -1):
        step = rows[a, count] / rows[a, a]
        for b in range(a):
            rows[b, count] -= rows[b, a] * step
        out[a] = min(max(x[a] + step, box[0, a]), box[1, a])


@template
def minimise(
    residuals: Any,
    equations: Any,
    problem: Any,
    x: Array,
    box: Array,
    size: int,
    iterations: int,
    least_share: float,
    least_gain: float,
) -> float:
    """Move `x` within `box` (2, parameter) to the least sum of squares, and return that sum.

    `residuals(x, problem, out)` fills `size` residuals, and `equations` is as `differenced`, and
    is asked only at the point of the latest residuals. It stops once two steps in a row have each
    gained less than `least_gain` + `least_share` of the sum.
    """
    here = np.empty(size)
    there = np.empty(size)
    trial = np.empty(x.size)
    for k in range(x.size):
        x[k] = min(max(x[k], box[0, k]), box[1, k])
    residuals(x, problem, here)
    cost = dot(here, here)
    damping = 1e-4
    slow_steps = 0
    for _ in range(iterations):
        system = equations(residuals, x, problem, box, here)
        gain = -1.0
        while not gain >= 0 and damping < 1e6:
            _propose(system, x, box, cost, damping, trial)
            residuals(trial, problem, there)
            gain = cost - dot(there, there)
            damping = max(damping / 8, 1e-10) if gain >= 0 else damping * 5
        if not gain > 0:
            break
        here, there = there, here
        cost = dot(here, here)
        for k in range(x.size):
            x[k] = trial[k]
        slow_steps = slow_steps + 1 if gain < least_gain + least_share * cost else 0
        if slow_steps == 2:
            break
    return cost
