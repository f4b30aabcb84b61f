"""The locations' latest reports, made ready for fitting."""

from typing import NamedTuple

import numpy as np

from epidask.models.epicast.method.settings import Settings
from epidask.numerics.arrays import Array, count_known, weekday_shares

NEW, RECOVERED, DEAD = range(3)
# Weekday factors come from this many weeks, and are shrunk to 1 by this share.
_CYCLES = 5
_FACTOR_SHRINKAGE = 0.22
# Each step back counts for this share of the one after it.
_DECAY = 0.93
# Daily reports of new cases err for days together, so alone they count for less.
_TRUST = 1.25
_TRUST_IN_DAILY_CASES = 0.6
# Even large counts have noise of this share, and zeros a little.
_LEAST_NOISE = 0.02
_NOISE_OF_ZERO = 0.1


class Windows(NamedTuple):
    """Each is (window, row, age), with the origin at age 0. A window is a location at one step.

    Rows are NEW, and perhaps RECOVERED and DEAD.
    """

    counts: Array
    """It is 0 where nothing was reported."""
    factors: Array
    """The share of its weekday in each count, about 1."""
    weights: Array
    """One over the noise; 0 where nothing was reported."""

    def where(self, chosen: Array) -> "Windows":
        return Windows(self.counts[chosen], self.factors[chosen], self.weights[chosen])

    def levels(self, length: int) -> Array:
        """Return the (window, row) level of the latest steps, whichever weekdays were reported."""
        steps = (self.factors[..., :length] * (self.weights[..., :length] > 0)).sum(axis=-1)
        return np.asarray(self.counts[..., :length].sum(axis=-1) / np.where(steps, steps, np.nan))


def _mean(values: Array) -> Array:
    """Return the mean of the known values on the last axis, or 0 where there is none."""
    return np.asarray(np.nansum(values, axis=-1) / np.maximum(count_known(values), 1))


def _noise(counts: Array, factors: Array, length: int) -> Array:
    """Return a report's deviation over `length` steps: sqrt(scatter + level + (least level)^2)."""
    later, middle, earlier = (np.s_[..., first : first + length] for first in range(3))
    level = _mean(counts[later])
    around = (counts[later] + counts[earlier]) / (factors[later] + factors[earlier])
    # A report less the mean of its neighbours has 1.5 times the variance of one.
    scatter = _mean((counts[middle] - factors[middle] * around) ** 2) / 1.5
    return np.asarray(np.sqrt(scatter + level + (_LEAST_NOISE * level) ** 2 + _NOISE_OF_ZERO))


def latest(screened: Array, settings: Settings) -> Windows:
    """Return the windows of (location, step, row, time) flows, one location after another."""
    rows = screened.shape[2]
    length = max(settings.windows[2], _CYCLES * settings.cycle)
    counts = np.array(screened[..., : -length - 1 : -1], order="C").reshape(-1, rows, length)
    shares = weekday_shares(counts, settings.cycle)
    factors = np.ascontiguousarray(shares + _FACTOR_SHRINKAGE * (1 - shares))
    trust = _TRUST_IN_DAILY_CASES if rows == 1 and settings.cycle > 1 else _TRUST
    noise = _noise(counts, factors, settings.windows[1])
    weights = trust * _DECAY ** np.arange(length) / noise[..., None]
    is_missing = np.isnan(counts)
    counts[is_missing] = weights[is_missing] = 0
    return Windows(counts, factors, weights)
