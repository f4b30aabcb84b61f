"""The levels at which forecasts are given, and arithmetic on quantiles at those levels."""

import numpy as np
from scipy.special import ndtri

from epidask.numerics.arrays import Array

# The forecast hubs' 23 levels.
LEVELS = np.array([1, 2.5, *range(5, 96, 5), 97.5, 99]) / 100
NORMAL = ndtri(LEVELS)
"""The quantiles of a standard normal."""
SHARES_IN_MEAN = np.diff(np.r_[0, (LEVELS[1:] + LEVELS[:-1]) / 2, 1])
"""The weight of each quantile in the mean."""


def index_of(level: float) -> int:
    return int(np.abs(LEVELS - level).argmin())


MEDIAN = index_of(0.5)


def about_median(quantiles: Array) -> Array:
    """Return each of (..., level) quantiles less its median."""
    return np.asarray(quantiles - quantiles[..., MEDIAN, None])


def with_median(quantiles: Array, median: Array) -> Array:
    """Return the (..., level) quantiles with this (...) median, and none on its wrong side."""
    median = median[..., None]
    sides = [np.minimum(quantiles, median), np.maximum(quantiles, median)]
    return np.select([LEVELS < 0.5, LEVELS > 0.5], sides, median)


def widened(spread: Array, variance: Array) -> Array:
    """Return a (..., level) spread about the median, with an independent normal error of (...)
    variance.

    spread' = sign(z) sqrt(spread^2 + variance z^2), for the normal quantile z of each level.
    """
    return np.asarray(np.sign(NORMAL) * np.sqrt(spread**2 + variance[..., None] * NORMAL**2))


# A mixture is worked out on this many levels.
_GRID = (np.arange(200) + 0.5) / 200


def mixture(one: Array, other: Array, chance: float) -> Array:
    """Return the quantiles of an outcome that follows `other` with that chance, and otherwise
    `one`.
    """
    values = np.concatenate([np.interp(_GRID, LEVELS, each) for each in (one, other)])
    weights = np.repeat([1 - chance, chance], _GRID.size) / _GRID.size
    order = np.argsort(values)
    share_below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(LEVELS, share_below, values[order]))
