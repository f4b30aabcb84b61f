"""The nowcast: each recent report times its factor, steadied by the step before it."""

from dataclasses import dataclass

import numpy as np

from epidask.forecasting.intervals import SHAPE
from epidask.forecasting.nowcast.factors import OFFSET, Common, counting_variance, local_delays
from epidask.forecasting.nowcast.triangle import Triangle
from epidask.forecasting.quantiles import LEVELS
from epidask.numerics.arrays import Array, nan_mean, steps_since_report

# How much a series changes in a week is judged from so many changes, and is at least this.
_CHANGES = 12
_LEAST_CHANGE = 0.1
# A step without any report is still estimated if the last report is at most so many weeks older.
_LONGEST_SILENCE = 3


@dataclass(frozen=True)
class Nowcast:
    """By location and age, with the origin at age 0. Older steps stand as they are."""

    median: Array
    variance: Array
    """The variance of the log of the settled count."""
    shape: Array
    """The error's standardised quantiles, by (age, level)."""
    bias: Array
    """The mean of its log less the log of its median."""

    @classmethod
    def settled(cls, latest: Array) -> "Nowcast":
        none = np.zeros_like(latest)
        return cls(latest, none, np.zeros((latest.shape[1], LEVELS.size)), none)

    def quantiles(self) -> Array:
        """Return the (location, age, level) quantiles of the settled counts."""
        spread = np.sqrt(self.variance)[..., None] * self.shape
        return np.asarray(
            np.maximum((self.median[..., None] + OFFSET) * np.exp(spread) - OFFSET, 0)
        )


def _change_variance(values: Array, cycle: int) -> Array:
    """Return, by location, the variance of the log change over a cycle, in (location, age)
    values.
    """
    logs = np.log(values[:, : (_CHANGES + 1) * cycle] + OFFSET)
    changes = logs[:, cycle:] - logs[:, :-cycle]
    return np.asarray(np.fmax(nan_mean(changes**2), _LEAST_CHANGE**2))


def nowcast(found: Triangle, common: Common, cycle: int) -> Nowcast:
    """Return each location's nowcast.

    Two estimates of each step are weighed by their precisions, from the oldest step on.

    One is its report times its factor, and the other the estimate of a week before. That matters
    only where little has been reported yet.
    """
    own = local_delays(found, common)
    depth = common.factor.size
    length = max(depth, _LONGEST_SILENCE * cycle)
    median = found.latest.copy()
    median[:, :depth] *= own.factor
    variance = np.zeros_like(median)
    shape = np.tile(SHAPE, (length, 1))
    shape[:depth] = common.shape
    change = _change_variance(median[:, cycle:], cycle)
    silence = steps_since_report(found.latest[:, ::-1])

    for age in reversed(range(min(length, median.shape[1] - cycle))):
        before = median[:, age + cycle]
        doubt_of_before = variance[:, age + cycle] + change + 1 / (before + OFFSET)
        if age < depth:
            level = np.fmax(before, median[:, age])
            doubt = own.variance[:, age] + counting_variance(own.factor[:, age], level)
            # A report that is not expected to change is never moved towards its neighbour.
            to_come = np.clip(1 - 1 / np.maximum(own.factor[:, age], 1e-9), 0, 1)
            shrinkage = np.nan_to_num(to_come * doubt / (doubt + doubt_of_before))
            steadied = median[:, age] + shrinkage * np.nan_to_num(before - median[:, age])
            median[:, age] = np.where(
                shrinkage > 0, np.maximum(steadied, found.latest[:, age]), steadied
            )
            variance[:, age] = doubt * (1 - shrinkage)
        awaited = (age < silence) & (silence <= _LONGEST_SILENCE * cycle)
        median[awaited, age] = before[awaited]
        variance[awaited, age] = doubt_of_before[awaited]
    return Nowcast(median[:, :length], variance[:, :length], shape, own.bias)
