"""The reproduction number, by the renewal equation: R(t) = I(t) / sum of w(s) I(t - s).

w is the distribution of the generation time, a gamma one, in days.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import gammainc, gammaincinv

from epidask.forecasting.quantiles import NORMAL, index_of
from epidask.numerics.arrays import (
    Array,
    carry_forward,
    last_reported,
    missing_where,
    nan_mean,
    trailing,
)

WINDOW_DAYS = 7
"""Each number of the past is of the infections in this many days, or in one longer step."""
# The generation time is followed until this share of it is left.
_TAIL = 1e-4
# Cori et al.'s prior on R is a gamma of this shape and rate, and their least count is this.
_PRIOR_SHAPE = 1.0
_PRIOR_RATE = 0.2
_LEAST_CASES = 12
# A number is given once the record covers this share of the generation time.
_COVERED = 0.9


@dataclass(frozen=True)
class Generation:
    mean: float
    deviation: float

    def weights(self) -> Array:
        """Return w(s) for days s from 1 on, which is a gamma's mass about each, and below the
        first.
        """
        shape = (self.mean / self.deviation) ** 2
        scale = self.mean / shape
        longest = int(np.ceil(gammaincinv(shape, 1 - _TAIL) * scale)) + 1
        below = gammainc(shape, (np.arange(1, longest + 1) + 0.5) / scale)
        return np.asarray(np.diff(below, prepend=0) / below[-1])


def steps_needed(generation: Generation, step_days: float) -> int:
    return int(np.ceil((generation.weights().size + WINDOW_DAYS) / step_days)) + 2


def _bridged(counts: Array) -> Array:
    """Return the counts with each gap holding the last report.

    Before the first there were no cases.
    """
    return np.nan_to_num(carry_forward(np.maximum(counts, 0)))


def _by_day(counts: Array, days: int) -> Array:
    """Return the (location, day) cases of steps of so many days, each spread along its own log
    slope.
    """
    if days == 1:
        return counts
    logs = np.log(counts + 0.5)
    slopes = np.gradient(logs, axis=1) if logs.shape[1] > 1 else np.zeros_like(logs)
    shares = np.exp(slopes[..., None] * np.arange(days) / days)
    shares /= shares.sum(axis=-1, keepdims=True)
    return np.asarray((counts[..., None] * shares).reshape(len(counts), -1))


def history(counts: Array, variance: Array, generation: Generation, step_days: float) -> Array:
    """Return, by (location, time, 3), the median and the 90% interval at each step, as Cori et al.
    (2013) do.

    Over a window, R is gamma with the shape a + sum of I and the rate b + sum of the
    infectiousness. The interval is widened by the (location, time) `variance` that late reports
    leave in log I.
    """
    days = round(step_days)
    daily = _by_day(_bridged(counts), days)
    weights = generation.weights()
    infectiousness = scipy.signal.lfilter(np.r_[0, weights], 1, daily, axis=1)
    window = max(WINDOW_DAYS, days)
    cases, force = (
        scipy.signal.lfilter(np.ones(window), 1, each, axis=1)[:, days - 1 :: days]
        for each in (daily, infectiousness)
    )
    levels = np.array([0.5, 0.05, 0.95])
    logs = np.log(
        gammaincinv(_PRIOR_SHAPE + cases[..., None], levels) / (_PRIOR_RATE + force[..., None])
    )
    normal = NORMAL[[index_of(level) for level in levels]]
    spread = np.sign(normal) * np.sqrt(
        (logs - logs[..., :1]) ** 2 + variance[..., None] * normal**2
    )

    recorded = days * (np.cumsum(last_reported(counts) >= 0, axis=1)) - window
    needed = np.searchsorted(np.cumsum(weights), _COVERED) + 1
    unknown = (cases < _LEAST_CASES) | (recorded < needed) | np.isnan(counts)
    return missing_where(unknown[..., None], np.exp(logs[..., :1] + spread))


def at_origin(counts: Array, rates: Array, generation: Generation, step_days: float) -> Array:
    """Return, by (..., location), R for (..., location) growth rates a step, which hold over the
    last week.

    Further back the (location, time) counts themselves stand, which matters to a long generation
    time. For a short one this is the Euler-Lotka equation.
    """
    days = round(step_days)
    weights = generation.weights()
    lags = np.arange(1, weights.size + 1)
    recent = max(WINDOW_DAYS, days)
    daily = _by_day(_bridged(counts), days) + 0.5 / days
    # The mean of a week stands for its middle day.
    level = nan_mean(trailing(daily, WINDOW_DAYS))
    steps = daily.shape[1] - 1 + WINDOW_DAYS // 2 - np.maximum(lags, recent)
    earlier = level[:, np.maximum(steps, 0)]
    course = earlier / earlier[:, :1]
    past = np.exp(-rates[..., None] / step_days * np.minimum(lags, recent)) * course
    return np.asarray(1 / (past @ weights))
