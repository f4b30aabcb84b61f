"""Exact derivatives of FUNNEL's curve, compiled: the Jacobian, and the worth of a new shock.

A `linear` table has one row a step: the matrix that carries a change of (S, I) to the next step
(4 columns), the change of S and of I per unit of eps (2), and the change of the weighted curve
per unit of I (1).
"""

import numpy as np

from epidask.models.funnel.kernels import FLOOR
from epidask.models.funnel.parameters import AMPLITUDE, DELTA, EXCESS, GAMMA, PHASE, REDUCTION
from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel


@kernel
def linearise(
    states: Array, beta: Array, eps: Array, removal: Array, delta: float, gamma: float, gain: Array
) -> Array:
    linear = np.zeros((beta.size, 7))
    for t in range(beta.size):
        s, i = states[0, t], states[1, t]
        force = beta[t] * eps[t] * i
        by_s = min(force, 1.0)
        by_i = beta[t] * eps[t] * s if force < 1.0 else 0.0
        by_eps = beta[t] * s * i if force < 1.0 else 0.0
        later = min(t + 1, beta.size - 1)
        if states[0, later] > FLOOR:
            linear[t, 0], linear[t, 1] = 1.0 - by_s - gamma - removal[t], -by_i - gamma
            linear[t, 4] = -by_eps
        if states[1, later] > FLOOR:
            linear[t, 2], linear[t, 3], linear[t, 5] = by_s, 1.0 + by_i - delta, by_eps
        linear[t, 6] = gain[t]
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
    delta: float,
    gamma: float,
) -> Array:
    """How each search coordinate but the onset changes (S, I) at each step: (time, 2, coordinate).

    `cos` and `sin` are the phase's, and `excess` is 1 - 1 / R.
    """
    drive = np.zeros((eps.size, 2, REDUCTION + 1))
    for t in range(eps.size):
        s, i = states[0, t], states[1, t]
        wave, slope = cycle[0, t] * cos - cycle[1, t] * sin, -cycle[1, t] * cos - cycle[0, t] * sin
        for row in range(2):
            infections = linear[t, 4 + row] * eps[t]
            unseasoned = infections / max(1 + amplitude * wave, 1e-9)
            drive[t, row, EXCESS], drive[t, row, DELTA] = infections * excess, infections
            drive[t, row, AMPLITUDE], drive[t, row, PHASE] = (
                unseasoned * wave,
                unseasoned * amplitude * slope,
            )
        drive[t, 1, DELTA] -= delta * i * (linear[t, 5] > 0)
        drive[t, 0, REDUCTION] = -removal[t] * s
        drive[t, 0, EXCESS] -= removal[t] * s
        drive[t, 0, GAMMA] = gamma * (1 - s - i) - removal[t] * s
    return drive


@kernel
def jacobian(linear: Array, initial: Array, drive: Array, pulses: Array, out: Array) -> None:
    """Fill `out` (time, parameter) with the derivatives of the weighted curve.

    The leading parameters change (S, I) by `initial` (2, parameter) at the start and by `drive`
    (time, 2, parameter) at each step. Each later one changes eps by its row of `pulses`:
    (start, end, size).
    """
    leading, count = initial.shape[1], initial.shape[1] + pulses.shape[0]
    ds, di = np.zeros(count), np.zeros(count)
    for k in range(leading):
        ds[k], di[k] = initial[0, k], initial[1, k]
    for t in range(linear.shape[0]):
        for k in range(count):
            out[t, k] = 0.0
    for k in range(pulses.shape[0]):
        start, end = pulses[k, 0], pulses[k, 1]
        for t in range(max(int(start), 0), min(int(end) + 1, linear.shape[0])):
            out[t, leading + k] = pulses[k, 2] * max(min(end, t + 1.0) - max(start, float(t)), 0.0)
    for t in range(linear.shape[0]):
        ss, si, is_, ii = linear[t, 0], linear[t, 1], linear[t, 2], linear[t, 3]
        push_s, push_i, gain = linear[t, 4], linear[t, 5], linear[t, 6]
        row = out[t]
        for k in range(count):
            s, i, pulse = ds[k], di[k], row[k]
            # Decayed effects are cut off before they become denormal.
            s = s if abs(s) > 1e-60 else 0.0
            i = i if abs(i) > 1e-60 else 0.0
            row[k] = gain * i
            ds[k] = ss * s + si * i + push_s * pulse
            di[k] = is_ * s + ii * i + push_i * pulse
        for k in range(leading):
            ds[k] += drive[t, 0, k]
            di[k] += drive[t, 1, k]


@kernel
def cumulative_response(linear: Array, series: Array) -> Array:
    """Row t: each column of `series` dotted with the effect of raising eps from step t on."""
    length, count = series.shape
    out = np.zeros((length + 1, count))
    by_s, by_i = np.zeros(count), np.zeros(count)
    for t in range(length - 1, -1, -1):
        ss, si, is_, ii = linear[t, 0], linear[t, 1], linear[t, 2], linear[t, 3]
        push_s, push_i, gain = linear[t, 4], linear[t, 5], linear[t, 6]
        for k in range(count):
            s, i = by_s[k], by_i[k]
            out[t, k] = out[t + 1, k] + push_s * s + push_i * i
            by_s[k] = ss * s + is_ * i
            by_i[k] = si * s + ii * i + gain * series[t, k]
    return out


@kernel
def best_shocks(linear: Array, pull: Array, explained: Array, widths: Array, reach: Array) -> Array:
    """For each start, the best shock's (fall in squared error, width, strength), to first order.

    `pull` and `explained` are the cumulative responses of the residual and of an orthonormal basis
    of the present parameters, so the fall allows for refitting them all. `reach` caps the strength
    for each width, beyond which the linear prediction is not believed.
    """
    length = linear.shape[0]
    # (ss, si, ii) of the squared effect, from step t on, of a change of state at t.
    later = np.zeros((length + 1, 3))
    for t in range(length - 1, -1, -1):
        a, b, c, d = linear[t, 0], linear[t, 1], linear[t, 2], linear[t, 3]
        p, q, r = later[t + 1, 0], later[t + 1, 1], later[t + 1, 2]
        later[t, 0] = a * a * p + 2 * a * c * q + c * c * r
        later[t, 1] = a * b * p + (a * d + b * c) * q + c * d * r
        later[t, 2] = b * b * p + 2 * b * d * q + d * d * r + linear[t, 6] ** 2
    out = np.zeros((length, 3))
    for start in range(0, length, 2):
        s = i = within = 0.0
        t = start
        for w in range(widths.size):
            end = start + widths[w]
            if end > length:
                break
            while t < end:
                within += (linear[t, 6] * i) ** 2
                s, i = (
                    linear[t, 0] * s + linear[t, 1] * i + linear[t, 4],
                    linear[t, 2] * s + linear[t, 3] * i + linear[t, 5],
                )
                t += 1
            slope = pull[start] - pull[end]
            if slope <= 0.0:
                continue
            size = (
                within + later[end, 0] * s * s + 2 * later[end, 1] * s * i + later[end, 2] * i * i
            )
            novel = size
            for k in range(explained.shape[1]):
                novel -= (explained[start, k] - explained[end, k]) ** 2
            novel = max(novel, 1e-3 * size)
            strength = min(slope / novel, reach[w])
            fall = strength * (2 * slope - strength * novel)
            if fall > out[start, 0]:
                out[start, 0], out[start, 1], out[start, 2] = fall, widths[w], strength
    return out
