"""A location's latest reports, made ready for fitting: compiled."""

from typing import NamedTuple

import numpy as np

from epidask.models.epicast.method.settings import Settings
from epidask.numerics.arrays import Array, weekday_shares
from epidask.numerics.jit import helper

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


class Window(NamedTuple):
    """Each is (row, age), with the origin at age 0.

    Rows are NEW, and perhaps RECOVERED and DEAD.
    """

    counts: Array
    factors: Array
    """The share of its weekday in each count, about 1."""
    weights: Array
    """One over the noise; 0 where nothing was reported."""


def latest(screened: Array, settings: Settings) -> tuple[Array, Array]:
    """Return the `counts` and `factors` of the windows of (..., time) flows."""
    length = max(settings.windows[2], _CYCLES * settings.cycle)
    counts = np.array(screened[..., : -length - 1 : -1], order="C")
    shares = weekday_shares(counts, settings.cycle)
    return counts, np.ascontiguousarray(shares + _FACTOR_SHRINKAGE * (1 - shares))


@helper
def _noise(values: Array, factors: Array, length: int) -> float:
    """Return a report's deviation over `length` steps: sqrt(scatter + level + (least level)^2)."""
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
def weigh(window: Window, settings: Settings) -> int:
    """Fill its weights, and zero what is missing. Returns its number of reports of new cases."""
    rows = len(window.counts)
    trust = _TRUST_IN_DAILY_CASES if rows == 1 and settings.cycle > 1 else _TRUST
    reports = 0
    for row in range(rows):
        values = window.counts[row]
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
    """Return the level of the latest `length` steps, whichever weekdays were reported."""
    total = count = 0.0
    for t in range(length):
        total += window.counts[row, t]
        count += window.factors[row, t] * (window.weights[row, t] > 0)
    return total / count if count else np.nan
