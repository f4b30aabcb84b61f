"""FUNNEL's equations, compiled: one trajectory, and many candidates side by side."""

import numpy as np

from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel, template

# Keeps a dying epidemic, and its square in single precision, clear of denormal numbers.
FLOOR = 1e-15
LANES = 64
# The rows of a table of candidates, and then the two sums that a lane gathers.
(
    BETA, BETA_COS, BETA_SIN, DELTA, GAMMA, THETA, ONSET, SUSCEPTIBLE, INFECTED, _CROSS, _SQUARE,
) = range(11)  # fmt: skip
CANDIDATE_ROWS = INFECTED + 1
# The columns of a table of steps: eps, eps cos, eps sin, w y and w.
EPS, EPS_COS, EPS_SIN, WEIGHTED_TARGET, WEIGHT = range(5)


@kernel
def trajectory(
    contact: Array, removal: Array, delta: float, gamma: float, imports: float, s: float, i: float
) -> Array:
    """Susceptible and infected fractions, (2, time), for contact beta(t) eps(t) and theta(t).

    new = min(contact I + imports, 1) S
    S' = S - new + gamma (1 - S - I) - theta S
    I' = I + new - delta I
    """
    out = np.empty((2, contact.size))
    for t in range(contact.size):
        out[0, t] = s
        out[1, t] = i
        infected = min(contact[t] * i + imports, 1.0) * s
        s = max(s - infected + gamma * (1.0 - s - i) - removal[t] * s, FLOOR)
        i = max(i + infected - delta * i, FLOOR)
    return out


@template
def _advance(lane: Array, steps: Array, root: bool) -> None:
    zero = np.float32(0)
    one = np.float32(1)
    floor = np.float32(FLOOR)
    for t in range(steps.shape[0]):
        now = np.float32(t)
        eps = steps[t, EPS]
        cos = steps[t, EPS_COS]
        sin = steps[t, EPS_SIN]
        weighted_target = steps[t, WEIGHTED_TARGET]
        weight = steps[t, WEIGHT]
        for k in range(LANES):
            s = lane[SUSCEPTIBLE * LANES + k]
            i = lane[INFECTED * LANES + k]
            curve = np.sqrt(i) if root else i
            lane[_CROSS * LANES + k] += weighted_target * curve
            lane[_SQUARE * LANES + k] += weight * curve * curve
            contact = (
                lane[BETA * LANES + k] * eps
                + lane[BETA_COS * LANES + k] * cos
                + lane[BETA_SIN * LANES + k] * sin
            )
            theta = lane[THETA * LANES + k]
            theta = theta if now >= lane[ONSET * LANES + k] else zero
            force = contact * i
            infected = (force if force < one else one) * s
            s = s - infected + lane[GAMMA * LANES + k] * (one - s - i) - theta * s
            i = i + infected - lane[DELTA * LANES + k] * i
            lane[SUSCEPTIBLE * LANES + k] = s if s > floor else floor
            lane[INFECTED * LANES + k] = i if i > floor else floor


@kernel
def candidate_moments(candidates: Array, steps: Array, root: bool) -> Array:
    """Sum of w y g and of w g g for each candidate, where g is its curve: (2, candidate).

    `candidates` is (row, candidate) and `steps` is (time, column), as named above.

    Time is the outer loop and candidates the inner one, which has no branches, a fixed length and
    one buffer at fixed offsets, so LLVM vectorises it without checks for aliasing. Single
    precision doubles the lanes; the winners are refined in double.
    """
    count = candidates.shape[1]
    out = np.empty((2, count))
    lane = np.empty((_SQUARE + 1) * LANES, np.float32)
    for first in range(0, count, LANES):
        for k in range(LANES):
            for row in range(CANDIDATE_ROWS):
                lane[row * LANES + k] = candidates[row, min(first + k, count - 1)]
            lane[_CROSS * LANES + k] = lane[_SQUARE * LANES + k] = 0
        # Two copies of the loop, or the square root would be taken in both cases.
        if root:
            _advance(lane, steps, True)
        else:
            _advance(lane, steps, False)
        for k in range(min(LANES, count - first)):
            out[0, first + k] = lane[_CROSS * LANES + k]
            out[1, first + k] = lane[_SQUARE * LANES + k]
    return out


@kernel
def shock_factor(shocks: Array, length: int) -> Array:
    """eps(t) for rows of (start, end, strength); a step that is partly covered counts in part."""
    out = np.ones(length)
    for k in range(shocks.shape[0]):
        start = shocks[k, 0]
        end = shocks[k, 1]
        for t in range(max(int(start), 0), min(int(end) + 1, length)):
            out[t] += shocks[k, 2] * max(min(end, t + 1.0) - max(start, float(t)), 0.0)
    return out


@kernel
def forcing(
    cycle: Array,
    beta: float,
    swing_cos: float,
    swing_sin: float,
    onset: float,
    uptake: float,
    theta: float,
) -> Array:
    """beta(t) and theta(t), (2, time), given the cosine and sine of the seasonal angle."""
    out = np.empty(cycle.shape)
    for t in range(cycle.shape[1]):
        out[0, t] = beta * (1.0 + swing_cos * cycle[0, t] - swing_sin * cycle[1, t])
        out[1, t] = theta * min(max((t + 1.0 - onset) / uptake, 0.0), 1.0)
    return out
