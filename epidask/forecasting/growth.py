"""How fast a series grows at its origin, from a local trend on a log scale."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from epidask.numerics.arrays import Array, nan_mean, trailing, without_weekdays

# Each pair of these is filtered, and weighed by how well it predicts the series: the noise of a
# log count beyond Poisson's, and how much the weekly growth rate changes in a week.
_NOISES = (0.02, 0.07, 0.15, 0.35)
_DRIFTS = (0.07, 0.15, 0.3, 0.5)
_FIRST_GROWTH = 0.5
_LEAST_REPORTS = 3
_LEAST_CASES = 5
INTERVAL = 0.9


@dataclass(frozen=True)
class Growth:
    """Of the log count, per step, by location; NaN where there are too few cases."""

    rate: Array
    lower: Array
    upper: Array
    rising: Array
    """The chance that it is above zero."""


def growth(counts: Array, cycle: int, *, stock: bool = False) -> Growth:
    """`counts` are the latest (location, time), screened. A `stock` has no noise of counting."""
    counts, shares = without_weekdays(np.maximum(counts, 0), 1 if stock else cycle)
    noise, drift = np.array(list(product(_NOISES, _DRIFTS))).T[..., None]
    noise = noise / (10 if stock else 1)
    drift = drift**2 / cycle**3
    logs = np.log(counts + 0.5)
    shape = (noise.size, len(counts))
    counting = 0.1**stock / (np.fmax(nan_mean(trailing(counts, 3)), 0) * shares + 0.7)
    # A Kalman filter of the level and the slope, with their variances and covariance.
    level, slope, fit, cross = np.zeros((4, *shape))
    of_level = np.full(shape, 1e4)
    of_slope = np.full(shape, (_FIRST_GROWTH / cycle) ** 2)
    started = np.zeros(len(counts), bool)
    for step in range(counts.shape[1]):
        level = level + slope
        of_level = of_level + started * (2 * cross + of_slope)
        cross = cross + started * of_slope
        of_slope = of_slope + started * drift
        seen = ~np.isnan(logs[:, step])
        error = np.nan_to_num(logs[:, step] - level)
        variance = of_level + noise**2 + counting[:, step]
        fit = (
            0.98 * fit
            - seen * started * (np.log(variance) + np.minimum(error**2 / variance, 12)) / 2
        )
        gain = seen / variance
        level = level + gain * of_level * error
        slope = slope + gain * cross * error
        of_slope = of_slope - gain * cross**2
        cross = cross * (1 - gain * of_level)
        of_level = of_level * (1 - gain * of_level)
        started |= seen
    weight = np.exp(fit - fit.max(axis=0))
    weight /= weight.sum(axis=0)
    rate = (weight * slope).sum(axis=0)
    spread = np.sqrt((weight * (of_slope + (slope - rate) ** 2)).sum(axis=0))
    recent = counts[:, -(3 * cycle if cycle > 1 else 6) :]
    enough = ((~np.isnan(recent)).sum(axis=1) >= _LEAST_REPORTS) & (
        np.nansum(recent, axis=1) >= _LEAST_CASES
    )
    rate = np.where(enough, rate, np.nan)
    reach = ndtri((1 + INTERVAL) / 2) * spread
    return Growth(rate, rate - reach, rate + reach, ndtr(rate / spread))


def reproduction_number(daily_rate: Array, mean: float, deviation: float) -> Array:
    """For a gamma-distributed generation time in days, by the Euler-Lotka equation."""
    shape = (mean / deviation) ** 2
    return np.asarray(np.maximum(1 + daily_rate * mean / shape, 0) ** shape)
