"""Bounded Levenberg-Marquardt on the normal equations, for long series with many parameters.

SciPy's solvers factorise the whole Jacobian at each step, which is several times slower here.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from epidask.numerics.arrays import Array


def minimise(
    cost: Callable[[Array], float],
    normal_equations: Callable[[Array], tuple[Array, Array]],
    start: Array,
    lower: Array,
    upper: Array,
    *,
    iterations: int,
    tolerance: float,
) -> tuple[Array, float]:
    """The point reached and its cost. `normal_equations` gives J'J and J'(data - model).

    It stops once two steps in a row have each gained less than `tolerance`.
    """
    point = np.clip(start, lower, upper)
    best = cost(point)
    damping = 1e-4
    slow_steps = 0
    for _ in range(iterations):
        curvature, descent = normal_equations(point)
        scale = np.sqrt(np.diag(curvature))
        pinned = ((point <= lower) & (descent <= 0)) | ((point >= upper) & (descent >= 0))
        free = np.flatnonzero(~pinned & (scale > 0) & np.isfinite(scale))
        if not free.size:
            break
        # The floor keeps a parameter with next to no effect from taking a huge step.
        scale = np.maximum(scale[free], np.sqrt(best) / (upper - lower)[free])
        system = curvature[np.ix_(free, free)] / np.outer(scale, scale)
        while damping < 1e6:
            _, step, failed = dposv(system + damping * np.eye(free.size), descent[free] / scale)
            trial = point.copy()
            trial[free] += step / scale
            trial = np.clip(trial, lower, upper)
            if not failed and (trial_cost := cost(trial)) < best:
                break
            damping *= 5
        else:
            break
        slow_steps = slow_steps + 1 if best - trial_cost < tolerance else 0
        point = trial
        best = trial_cost
        damping = max(damping / 8, 1e-10)
        if slow_steps == 2:
            break
    return point, best
