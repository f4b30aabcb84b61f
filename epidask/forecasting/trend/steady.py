"""Growth that has kept to one rate. It is likelier to go on than growth in general is."""

import numpy as np

from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, at_steps, missing_where, steps_up_to

_WEEKS = 4
# Growth is steady if one week's differs from the last by less than this in logs, or than this
# share of itself.
_LEAST_TOLERANCE = 0.05
_TOLERANCE = 0.6


def steadiness(stream: Stream) -> Array:
    """By location, from 0 to 1: how closely the last weeks kept to one rate of growth."""
    steps = steps_up_to(stream.target.shape[1] - 1, _WEEKS * stream.cycle)
    weeks = at_steps(stream.target, steps).reshape(-1, _WEEKS, stream.cycle).sum(axis=-1)
    growth = np.diff(np.log(missing_where(weeks <= 0, weeks)))
    share = _TOLERANCE if stream.cycle > 1 else 0
    tolerance = _LEAST_TOLERANCE**2 + (share * growth.mean(axis=1)) ** 2
    return np.nan_to_num(np.exp(-(np.diff(growth) ** 2).mean(axis=1) / tolerance))
