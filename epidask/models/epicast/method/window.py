"""A location's latest reports, made ready for fitting: compiled."""

from typing import NamedTuple

import numpy as np

from epidask.models.epicast.method.settings import Settings
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper

NEW, RECOVERED, DEAD = range(3)
# Weekday factors come from this many weeks. They are shrunk to 1 by this many cases and this share.
_CYCLES = 4
_FACTOR_CASES = 5.0
_FACTOR_SHRINKAGE = 0.22
# Each step back counts for this share of the one after it.
_DECAY = 0.93
# Daily reports of new cases err for days together, so alone they count for less.
_TRUST = 1.25
_TRUST_IN_DAILY_CASES = 0.6
# Even large counts have noise of this share, and zeros a little.
_LEAST_NOISE = 0.02
_NOISE_OF_ZERO = 0.1


class Window(NamedTuple):
    """Each is (row, age), with the origin at age 0. The rows are NEW, and perhaps RECOVERED and
    DEAD.
    """

    counts: Array
    factors: Array
    """The share of its weekday in each count, about 1."""
    weights: Array
    """One over the noise; 0 where nothing was reported."""


def lookback(settings: Settings) -> int:
    return max(settings.windows[2], (_CYCLES + 1) * settings.cycle)


@helper
def _cycle_factors(values: Array, cycle: int, out: Array) -> None:
    """Each weekday's reports over the centred weekly mean."""
    total = 0.0
    for phase in range(cycle):
        seen = expected = _FACTOR_CASES
        for t in range(phase, values.size - cycle // 2, cycle):
            mean = 0.0
            for other in range(max(t - cycle // 2, 0), t + cycle // 2 + 1):
                mean += values[other] / cycle
            if t >= cycle // 2 and not np.isnan(mean):
                seen = seen + values[t]
                expected = expected + mean
        out[phase] = (1 - _FACTOR_SHRINKAGE) * seen / expected + _FACTOR_SHRINKAGE
        total += out[phase]
    for t in range(out.size - 1, -1, -1):
        out[t] = out[t % cycle] * cycle / total


@helper
def fill_window(screened: Array, settings: Settings, window: Window) -> int:
    """Fill `window` from (row, time) flows that end at the origin; return the reports
    of new cases.
    """
    reports = 0
    trust = _TRUST_IN_DAILY_CASES if screened.shape[0] == 1 and settings.cycle > 1 else _TRUST
    for row in range(screened.shape[0]):
        values = window.counts[row]
        factor = window.factors[row]
        weight = window.weights[row]
        for t in range(values.size):
            values[t] = screened[row, screened.shape[1] - 1 - t]
        _cycle_factors(values, settings.cycle, factor)
        level = roughness = count = triples = 0.0
        for t in range(settings.windows[1]):
            if not np.isnan(values[t]):
                level = level + values[t]
                count = count + 1
            around = (values[t] + values[t + 2]) / (factor[t] + factor[t + 2])
            if not np.isnan(around + values[t + 1]):
                roughness += (values[t + 1] - factor[t + 1] * around) ** 2
                triples += 1
        level /= max(count, 1.0)
        # A report less the mean of its neighbours has 1.5 times the variance of one.
        scatter = roughness / 1.5 / max(triples, 1.0)
        noise = np.sqrt(scatter + level + (_LEAST_NOISE * level) ** 2 + _NOISE_OF_ZERO)
        for t in range(values.size):
            weight[t] = 0.0 if np.isnan(values[t]) else trust * _DECAY**t / noise
            values[t] = 0.0 if np.isnan(values[t]) else values[t]
        reports = int(count) if row == NEW else reports
    return reports


@helper
def mean_of(window: Window, row: int, length: int) -> float:
    """The level of the latest `length` steps, whichever weekdays were reported."""
    total = count = 0.0
    for t in range(length):
        total += window.counts[row, t]
        count += window.factors[row, t] * (window.weights[row, t] > 0)
    return total / count if count else np.nan
