"""Exact derivatives of FUNNEL's steps, compiled, and the best new shock that they point to.

A `linear` table has one row a step: the matrix that carries a change of (S, I) to the next step
(such as S_BY_I), the change of S and of I per unit of eps, and the change of the scaled curve per
unit of I (GAIN).
"""

import numpy as np

from epidask.models.funnel.method.coordinates import (
    AMPLITUDE,
    EXCESS,
    GAMMA,
    HEALING,
    IMPORT,
    PHASE,
    REDUCTION,
    SHAPE,
)
from epidask.models.funnel.method.kernels import FLOOR
from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel

S_BY_S, S_BY_I, I_BY_S, I_BY_I, S_BY_EPS, I_BY_EPS, GAIN = range(7)


@kernel
def linearise(
    states: Array,
    beta: Array,
    eps: Array,
    removal: Array,
    delta: float,
    gamma: float,
    imports: float,
    gain: Array,
) -> Array:
    """Return the `linear` table about (2, time) `states`.

    A state held at its floor does not move.
    """
    linear = np.zeros((beta.size, GAIN + 1))
    for t in range(beta.size):
        s = states[0, t]
        i = states[1, t]
        force = beta[t] * eps[t] * i + imports
        by_s = min(force, 1.0)
        by_i = beta[t] * eps[t] * s if force < 1.0 else 0.0
        by_eps = beta[t] * s * i if force < 1.0 else 0.0
        later = min(t + 1, beta.size - 1)
        if states[0, later] > FLOOR:
            linear[t, S_BY_S] = 1.0 - by_s - gamma - removal[t]
            linear[t, S_BY_I] = -by_i - gamma
            linear[t, S_BY_EPS] = -by_eps
        if states[1, later] > FLOOR:
            linear[t, I_BY_S] = by_s
            linear[t, I_BY_I] = 1.0 + by_i - delta
            linear[t, I_BY_EPS] = by_eps
        linear[t, GAIN] = gain[t]
    return linear


@kernel
def base_drive(
    linear: Array,
    states: Array,
    eps: Array,
    removal: Array,
    cycle: Array,
    cos: float,
    sin: float,
    amplitude: float,
    excess: float,
    healing: float,
    delta: float,
    gamma: float,
    imports: float,
) -> Array:
    """Return how the first coordinates, but the onset, change (S, I) at each step: (time, 2,
    coordinate).

    `cos` and `sin` are the phase's, and `excess` is 1 - 1 / R. `healing` is the derivative of
    log delta by its coordinate.
    """
    drive = np.zeros((eps.size, 2, SHAPE))
    for t in range(eps.size):
        s = states[0, t]
        i = states[1, t]
        wave = cycle[0, t] * cos - cycle[1, t] * sin
        slope = -cycle[1, t] * cos - cycle[0, t] * sin
        for row in range(2):
            infections = linear[t, S_BY_EPS + row] * eps[t]
            unseasoned = infections / max(1 + amplitude * wave, 1e-9)
            drive[t, row, EXCESS] = infections * excess
            drive[t, row, HEALING] = infections * healing
            drive[t, row, AMPLITUDE] = unseasoned * wave
            drive[t, row, PHASE] = unseasoned * amplitude * slope
        drive[t, 0, IMPORT] = -imports * s
        drive[t, 1, IMPORT] = imports * s
        if states[1, min(t + 1, eps.size - 1)] > FLOOR:
            drive[t, 1, HEALING] -= delta * i * healing
        drive[t, 0, REDUCTION] = -removal[t] * s
        drive[t, 0, GAMMA] = gamma * (1 - s - i)
    return drive


@kernel
def best_shock(linear: Array, residual: Array, reach: Array) -> tuple[float, int, int, float]:
    """Return the fall in squared error, start, end and strength of the best shock, to first order.

    `reach` caps the strength for each width from 1 on: the linear prediction holds no further.
    """
    length = linear.shape[0]
    # Backwards: what a change of (S, I) at each step does to all later ones. The columns are the
    # slope by S and by I, and the size by S S, S I and I I.
    later = np.zeros((length + 1, 5))
    for t in range(length - 1, -1, -1):
        a, b, c, d = linear[t, S_BY_S], linear[t, S_BY_I], linear[t, I_BY_S], linear[t, I_BY_I]
        by_s, by_i, ss, si, ii = later[t + 1]
        later[t, 0] = a * by_s + c * by_i
        later[t, 1] = b * by_s + d * by_i + linear[t, GAIN] * residual[t]
        later[t, 2] = a * a * ss + 2 * a * c * si + c * c * ii
        later[t, 3] = a * b * ss + (a * d + b * c) * si + c * d * ii
        later[t, 4] = b * b * ss + 2 * b * d * si + d * d * ii + linear[t, GAIN] ** 2
    most = strongest = 0.0
    first = end = 0
    for start in range(length):
        s = i = slope = size = 0.0
        for t in range(start, min(start + reach.size, length)):
            effect = linear[t, GAIN] * i
            slope += effect * residual[t]
            size += effect**2
            next_s = linear[t, S_BY_S] * s + linear[t, S_BY_I] * i + linear[t, S_BY_EPS]
            i = linear[t, I_BY_S] * s + linear[t, I_BY_I] * i + linear[t, I_BY_EPS]
            s = next_s
            whole_slope = slope + later[t + 1, 0] * s + later[t + 1, 1] * i
            if whole_slope > 0 and t > start:
                whole_size = size + (later[t + 1, 2] * s + 2 * later[t + 1, 3] * i) * s
                whole_size += later[t + 1, 4] * i * i
                strength = min(whole_slope / whole_size, reach[t - start])
                fall = strength * (2 * whole_slope - strength * whole_size)
                if fall > most:
                    most = fall
                    first = start
                    end = t + 1
                    strongest = strength
    return most, first, end, strongest
