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
    """Each is (row, age), with the origin at age 0.

    Rows are NEW, and perhaps RECOVERED and DEAD.
    """

    counts: Array
    factors: Array
    """The share of its weekday in each count, about 1."""
    weights: Array
    """One over the noise; 0 where nothing was reported."""


def lookback(settings: Settings) -> int:
    return max(settings.windows[2], (_CYCLES + 1) * settings.cycle)


@helper
def empty_window(rows: int, length: int) -> Window:
    shape = (rows, length)
    return Window(np.empty(shape), np.empty(shape), np.empty(shape))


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
def _noise(values: Array, factors: Array, length: int) -> float:
    """A report's deviation over `length` steps: sqrt(scatter + level + (least level)^2)."""
    total = reports = roughness = triples = 0.0
    for t in range(length):
        if not np.isnan(values[t]):
            total += values[t]
            reports += 1
        around = (values[t] + values[t + 2]) / (factors[t] + factors[t + 2])
        if not np.isnan(around + values[t + 1]):
            roughness += (values[t + 1] - factors[t + 1] * around) ** 2
            triples += 1
    level = total / max(reports, 1.0)
    # A report less the mean of its neighbours has 1.5 times the variance of one.
    scatter = roughness / 1.5 / max(triples, 1.0)
    return float(np.sqrt(scatter + level + (_LEAST_NOISE * level) ** 2 + _NOISE_OF_ZERO))


@helper
def fill_window(screened: Array, settings: Settings, window: Window) -> int:
    """Fill `window` from (row, time) flows up to the origin; count its reports of new cases."""
    rows, length = screened.shape
    trust = _TRUST_IN_DAILY_CASES if rows == 1 and settings.cycle > 1 else _TRUST
    reports = 0
    for row in range(rows):
        values = window.counts[row]
        for age in range(values.size):
            values[age] = screened[row, length - 1 - age]
        _cycle_factors(values, settings.cycle, window.factors[row])
        noise = _noise(values, window.factors[row], settings.windows[1])
        for age in range(values.size):
            if np.isnan(values[age]):
                values[age] = window.weights[row, age] = 0.0
                continue
            window.weights[row, age] = trust * _DECAY**age / noise
            if row == NEW and age < settings.windows[1]:
                reports += 1
    return reports


@helper
def mean_of(window: Window, row: int, length: int) -> float:
    """The level of the latest `length` steps, whichever weekdays were reported."""
    total = count = 0.0
    for t in range(length):
        total += window.counts[row, t]
        count += window.factors[row, t] * (window.weights[row, t] > 0)
    return total / count if count else np.nan
