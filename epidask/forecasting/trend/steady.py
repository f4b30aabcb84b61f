"""Growth that has kept to one rate. It is likelier to go on than growth in general is."""

import numpy as np

from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, at_steps, missing_where, steps_up_to

_WEEKS = 4
# Growth is steady if one week's differs from the last by less than this in logs, or than this
# share of itself.
_LEAST_TOLERANCE = 0.05
_TOLERANCE = 0.6

# Growth from step to step is fast above this in logs, and steady if it scatters by this share.
_STEPS = 5
_FAST = 0.08
_STEP_TOLERANCE = 0.2
_LEAST_CASES = 5


def steadiness(stream: Stream) -> Array:
    """By location, from 0 to 1: how closely the last weeks kept to one rate of growth."""
    steps = steps_up_to(stream.target.shape[1] - 1, _WEEKS * stream.cycle)
    weeks = at_steps(stream.target, steps).reshape(-1, _WEEKS, stream.cycle).sum(axis=-1)
    growth = np.diff(np.log(missing_where(weeks <= 0, weeks)))
    share = _TOLERANCE if stream.cycle > 1 else 0
    tolerance = _LEAST_TOLERANCE**2 + (share * growth.mean(axis=1)) ** 2
    return np.nan_to_num(np.exp(-(np.diff(growth) ** 2).mean(axis=1) / tolerance))


def by_step(stream: Stream) -> tuple[Array, Array]:
    """By location: fast growth a step over the last few, and from 0 to 1 how steady it was."""
    values = at_steps(stream.target, steps_up_to(stream.target.shape[1] - 1, _STEPS + 1))
    growth = np.diff(np.log(missing_where(values < _LEAST_CASES, values)))
    rate = np.nan_to_num(growth.mean(axis=1))
    scatter = np.nan_to_num(growth.std(axis=1))
    steady = np.exp(-((scatter / (_STEP_TOLERANCE * np.maximum(rate, _FAST))) ** 2))
    return rate, np.where(rate > _FAST, steady, 0)
