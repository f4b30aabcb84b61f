"""The growth of a series at its last step, from a Kalman filter of its log level and slope."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from epidask.numerics.arrays import Array, nan_mean, trailing, without_weekdays

# Each pair of these is filtered, and weighed by how well it predicts the series: the noise of a
# log count beyond Poisson's, and how much the weekly growth rate changes in a week.
_NOISES = (0.02, 0.07, 0.15, 0.35)
_DRIFTS = (0.003, 0.015, 0.04, 0.08, 0.15, 0.3, 0.5)
# Growth that changes by no more than this is steady.
_STEADY = 0.02
_FIRST_GROWTH = 0.5
# Each step back counts for this share in that weight, and no squared error for more than this.
_MEMORY = 0.98
_LARGEST_ERROR = 12
# Active cases change so smoothly that their noise is this share of that of new ones.
_STOCK_NOISE = 0.1


@dataclass(frozen=True)
class Slope:
    """By location."""

    rate: Array
    """Of the log, per step."""
    variance: Array
    noise: Array
    """The variance of the log of one count about its level."""
    steady: Array
    """The chance that the growth has kept to one rate."""


@dataclass
class _Filter:
    """By pair of settings and location."""

    level: Array
    slope: Array
    level_variance: Array
    slope_variance: Array
    covariance: Array
    log_likelihood: Array

    def predict(self, drift: Array, started: Array) -> None:
        """level' = level + slope, and the slope takes a random step of variance `drift`."""
        self.level += self.slope
        self.level_variance += np.where(started, 2 * self.covariance + self.slope_variance, 0)
        self.covariance += np.where(started, self.slope_variance, 0)
        self.slope_variance += np.where(started, drift, 0)

    def update(self, logs: Array, noise: Array, started: Array) -> None:
        seen = ~np.isnan(logs)
        error = np.nan_to_num(logs - self.level)
        variance = self.level_variance + noise
        surprise = np.log(variance) + np.minimum(error**2 / variance, _LARGEST_ERROR)
        self.log_likelihood = _MEMORY * self.log_likelihood - np.where(
            seen & started, surprise / 2, 0
        )
        precision = np.where(seen, 1 / variance, 0)
        self.level += precision * self.level_variance * error
        self.slope += precision * self.covariance * error
        self.slope_variance -= precision * self.covariance**2
        kept = 1 - precision * self.level_variance
        self.covariance *= kept
        self.level_variance *= kept


def slope(counts: Array, cycle: int, *, stock: bool = False) -> Slope:
    """Of (location, time) counts."""
    counts, shares = without_weekdays(np.maximum(counts, 0), 1 if stock else cycle)
    noise, drift = np.array(list(product(_NOISES, _DRIFTS))).T[..., None]
    is_steady = drift <= _STEADY
    drift = drift**2 / cycle**3
    counting = 1 / (np.fmax(nan_mean(trailing(counts, 3)), 0) * shares + 0.7)
    if stock:
        noise = _STOCK_NOISE * noise
        counting = _STOCK_NOISE * counting
    shape = (noise.size, len(counts))
    state = _Filter(
        level=np.zeros(shape),
        slope=np.zeros(shape),
        level_variance=np.full(shape, 1e4),
        slope_variance=np.full(shape, (_FIRST_GROWTH / cycle) ** 2),
        covariance=np.zeros(shape),
        log_likelihood=np.zeros(shape),
    )
    started = np.zeros(len(counts), bool)
    for step, logs in enumerate(np.log(counts + 0.5).T):
        state.predict(drift, started)
        state.update(logs, noise**2 + counting[:, step], started)
        started |= ~np.isnan(logs)
    weight = np.exp(state.log_likelihood - state.log_likelihood.max(axis=0))
    weight /= weight.sum(axis=0)
    mean = (weight * state.slope).sum(axis=0)
    # The filter's slope is the coming step's. At the last step only half of its change has come.
    variance = state.slope_variance - 0.75 * drift
    return Slope(
        rate=mean,
        variance=(weight * (variance + (state.slope - mean) ** 2)).sum(axis=0),
        noise=(weight * noise**2).sum(axis=0) + counting[:, -1],
        steady=(weight * is_steady).sum(axis=0),
    )
