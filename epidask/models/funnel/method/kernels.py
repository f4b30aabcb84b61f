"""FUNNEL's equations, compiled."""

import numpy as np

from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel

# Keeps a dying epidemic clear of denormal numbers.
FLOOR = 1e-15


@helper
def _step(
    s: float, i: float, contact: float, removal: float, delta: float, gamma: float, imports: float
) -> tuple[float, float]:
    """Return the next susceptible and infected shares, for contact beta(t) eps(t) and removal
    theta(t).

    new = min(contact I + imports, 1) S
    S' = S - new + gamma (1 - S - I) - theta S
    I' = I + new - delta I
    """
    # Written so, the limits compile to one instruction each, and few operations wait on `force`.
    force = contact * i + imports
    force = force if force < 1.0 else 1.0
    next_s = (s * (1.0 - gamma - removal) + gamma * (1.0 - i)) - force * s
    next_i = i * (1.0 - delta) + force * s
    return (next_s if next_s > FLOOR else FLOOR), (next_i if next_i > FLOOR else FLOOR)


@kernel
def trajectory(
    contact: Array, removal: Array, delta: float, gamma: float, imports: float, s: float, i: float
) -> Array:
    """Return the (2, time) susceptible and infected shares."""
    out = np.empty((2, contact.size))
    for t in range(contact.size):
        out[0, t] = s
        out[1, t] = i
        s, i = _step(s, i, contact[t], removal[t], delta, gamma, imports)
    return out


@kernel
def infected_side_by_side(
    beta: Array,
    removal: Array,
    shocks: Array,
    delta: float,
    gamma: float,
    imports: float,
    first_s: float,
    first_i: float,
) -> Array:
    """Return the (time, location) infected shares, for (location, shock, field) `shocks` on whole
    steps.

    Each step waits on the last, so one series cannot use vector instructions. Here the inner
    loop is over locations, and can.
    """
    count = len(shocks)
    # It holds eps - 1, until that step is reached.
    out = np.zeros((beta.size, count))
    for k in range(count):
        for shock in range(shocks.shape[1]):
            for t in range(int(shocks[k, shock, 0]), min(int(shocks[k, shock, 1]), beta.size)):
                out[t, k] += shocks[k, shock, 2]
    s = np.empty(count)
    i = np.empty(count)
    for k in range(count):
        s[k] = first_s
        i[k] = first_i
    for t in range(beta.size):
        row = out[t]
        rate = beta[t]
        theta = removal[t]
        for k in range(count):
            contact = rate + rate * row[k]
            row[k] = i[k]
            s[k], i[k] = _step(s[k], i[k], contact, theta, delta, gamma, imports)
    return out


@kernel
def shock_factor(shocks: Array, length: int) -> Array:
    """Return eps(t) for rows of (start, end, strength), in which a step that is partly covered
    counts in part.
    """
    out = np.ones(length)
    for k in range(shocks.shape[0]):
        start = shocks[k, 0]
        end = shocks[k, 1]
        for t in range(max(int(start), 0), min(int(end) + 1, length)):
            out[t] += shocks[k, 2] * max(min(end, t + 1.0) - max(start, float(t)), 0.0)
    return out
