"""FluSight's categories of change, from quantiles of the weekly admissions."""

import numpy as np

from epidask.forecasting.quantiles import LEVELS
from epidask.numerics.arrays import Array

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# By step ahead, the changes per 100,000 at which a change, and a large one, begin. The hub set new
# ones for the season of 2024-25.
_LIMITS_BEFORE = np.array([[1, 2], [1, 3], [2, 4], [2.5, 5]])
_LIMITS = np.array([[0.3, 1.7], [0.5, 3], [0.7, 4], [1, 5]])
_CHANGED_ON = np.datetime64("2024-08-01")
_LEAST_CHANGE = 10


def chances(quantiles: Array, latest: Array, people: Array, origin: np.datetime64) -> Array:
    """Return the (location, step ahead, category) chances of a change from each location's `latest`
    count.
    """
    limits = (_LIMITS if origin >= _CHANGED_ON else _LIMITS_BEFORE)[: quantiles.shape[1]]
    found = np.full((len(quantiles), len(limits), len(CATEGORIES)), np.nan)
    for row, ahead in np.ndindex(found.shape[:2]):
        known = quantiles[row, ahead]
        if np.isnan(known + latest[row] + people[row]).any():
            continue
        # Counts are whole, so each border lies half way between two of them.
        some, large = np.ceil(np.maximum(limits[ahead] * people[row] / 1e5, _LEAST_CHANGE)) - 0.5
        borders = np.round(latest[row]) + np.array([-large, -some, some, large])
        # The outermost hundredths reach down to no cases, and up to twice the highest quantile.
        values = np.r_[-0.5, known, 2 * known[-1] + 1]
        below = np.interp(borders, values, np.r_[0, LEVELS, 1])
        found[row, ahead] = np.diff(np.r_[0, below, 1])
    return found
