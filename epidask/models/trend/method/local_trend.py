"""The growth of a series at its last step, from a Kalman filter of its log level.

The state is the level, its slope and the slope's change, which lasts for some weeks as it does in
an epidemic's wave. Without that last part, the slope would lag every turn.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from epidask.numerics.arrays import Array, nan_mean, trailing, weekday_shares

# Each pair of these is filtered, and weighed by how well it predicts the series: the noise of a
# log count beyond Poisson's, and how much the weekly growth rate changes in a week.
_NOISES = (0.02, 0.07, 0.15, 0.35)
_DRIFTS = (0, 0.01, 0.025, 0.06, 0.15, 0.4)
# Growth that changes by no more than this is steady.
_STEADY = 0.01
_FIRST_GROWTH = 0.5
# The share of the slope's change that goes on for another week, or longer step.
_LASTING = 0.6
# The likelihood is raised to this power. At 1, a long steady run is never trusted to be one.
_SHARPENING = 1.7
# No squared error counts for more than so many variances.
_LARGEST_ERROR = 12
# Active cases change so smoothly that their noise is this share of that of new ones.
_STOCK_NOISE = 0.1
_LEVEL, _SLOPE, _CHANGE = range(3)


@dataclass(frozen=True)
class Slope:
    """By location."""

    rate: Array
    """The growth of the log count, per step."""
    variance: Array
    noise: Array
    """The variance of the log of one count about its level."""
    steady: Array
    """The chance that the growth has kept to one rate, up to the last report."""


class _Filtered(NamedTuple):
    """Each is (pair of settings, location)."""

    slope: Array
    variance: Array
    log_likelihood: Array
    foresaw_last: Array


def _filtered(logs: Array, noise: Array, drift: Array, cycle: int) -> _Filtered:
    """Return the last slope, its variance and the likelihood, by a Kalman filter.

    `logs` are (location, time), and the variance of their `noise` is (pair, location, time).
    """
    lasting = _LASTING ** (1 / cycle)
    transition = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, lasting]])
    change = drift**2 / cycle**4
    state = np.zeros((3, *noise.shape[:2]))
    first = np.zeros((3, *state.shape))
    first[_LEVEL, _LEVEL] = 1e4
    first[_SLOPE, _SLOPE] = (_FIRST_GROWTH / cycle) ** 2
    first[_CHANGE, _CHANGE] = change
    covariance = first
    log_likelihood = np.zeros(noise.shape[:2])
    started = np.zeros(len(logs), bool)
    of_covariance = np.kron(transition, transition)
    for step, seen in enumerate(~np.isnan(logs.T)):
        state = (transition @ state.reshape(3, -1)).reshape(state.shape)
        covariance = (of_covariance @ covariance.reshape(9, -1)).reshape(first.shape)
        covariance[_CHANGE, _CHANGE] += (1 - lasting**2) * change
        covariance[..., ~started] = first[..., ~started]
        error = np.where(seen, logs[:, step] - state[_LEVEL], 0)
        variance = covariance[_LEVEL, _LEVEL] + noise[..., step]
        surprise = np.log(variance) + np.minimum(error**2 / variance, _LARGEST_ERROR)
        log_likelihood -= (seen & started) * surprise / 2
        gain = seen * covariance[_LEVEL] / variance
        state += gain * error
        covariance -= gain[:, None] * covariance[_LEVEL]
        started |= seen
    foresaw_last = error**2 < _LARGEST_ERROR * variance
    return _Filtered(state[_SLOPE], covariance[_SLOPE, _SLOPE], log_likelihood, foresaw_last)


def slope(counts: Array, cycle: int, *, stock: bool = False) -> Slope:
    """Return the latest slope of the logs of (location, time) counts."""
    counts = np.maximum(counts, 0)
    shares = weekday_shares(counts, 1 if stock else cycle)
    counts = counts / shares
    noise, drift = np.array(list(product(_NOISES, _DRIFTS))).T[..., None]
    counting = 1 / (np.fmax(nan_mean(trailing(counts, 3)), 0) * shares + 0.7)
    if stock:
        noise = _STOCK_NOISE * noise
        counting = _STOCK_NOISE * counting
    variances = noise[..., None] ** 2 + counting
    found = _filtered(np.log(counts + 0.5), variances, drift, cycle)
    weight = softmax(_SHARPENING * found.log_likelihood, axis=0)
    mean = (weight * found.slope).sum(axis=0)
    return Slope(
        rate=mean,
        variance=(weight * (found.variance + (found.slope - mean) ** 2)).sum(axis=0),
        noise=(weight * variances[..., -1]).sum(axis=0),
        steady=(weight * (drift <= _STEADY) * found.foresaw_last).sum(axis=0),
    )
