"""Plain facts of a series, read from the counts alone, that settle what a model may claim."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import WEEK
from epidask.numerics.arrays import Array, missing_where, running_sum, weekday_shares

# A season has this many times the power of the cycles about as long, and swings by this share.
_CLEAR_SEASON = 12.0
_LEAST_SWING = 0.01
_OTHER_CYCLES = np.array([
    0.3, 0.4, 0.6, 0.7, 1.3, 1.4, 1.5, 1.6, 1.7, 2.3,
    2.4, 2.5, 2.6, 2.7, 3.3, 3.5, 3.7, 4.3, 4.5, 4.7,
])  # fmt: skip
# In a short record, this share of it stands for a year.
_SPAN_SHARE = 1 / 8
# The level is a running mean of running means, each over so many years.
_LEVEL_SPANS = 6


def span_of(objective: Objective) -> int:
    return max(round(min(objective.year, _SPAN_SHARE * objective.length)), 1)


def noise(objective: Objective) -> float:
    """A first guess at `Objective.noise`, from the changes over a year, before anything fits."""
    steps = np.flatnonzero(objective.seen)
    lag = min(span_of(objective), steps.size // 2)
    changes = np.zeros(objective.length)
    changes[steps[lag:]] = objective.target[steps[lag:]] - objective.target[steps[:-lag]]
    return objective.noise(changes) / 2


def _logs(objective: Objective) -> Array:
    """Of the counts at full coverage, with gaps bridged."""
    steps = np.flatnonzero(objective.seen)
    counts = objective.counts[steps] / objective.share[steps]
    return np.interp(
        np.arange(objective.length), steps, np.log(counts + objective.unit + 0.01 * counts.mean())
    )


@functools.lru_cache(maxsize=2)
def _turns(period: float, length: int) -> Array:
    return np.exp(-2j * np.pi * np.outer(_OTHER_CYCLES, np.arange(length)) / period)


def harmonic(objective: Objective, period: float) -> tuple[complex, float]:
    """The log counts' wave of this period, and its power over that of other cycles near it.

    wave = 2 / n sum of y(t) exp(-2 pi i t / period), for the logs y less their running mean.
    """
    logs = _logs(objective)
    steps = np.arange(objective.length)
    width = min(round(2 * period), objective.length)
    trend = running_sum(logs, width) / running_sum(np.ones(logs.size), width)
    swings = np.where(objective.seen, logs - trend, 0)
    wave = 2 * swings @ np.exp(-2j * np.pi * steps / period) / objective.observed

    season = (wave * np.exp(2j * np.pi * steps / period)).real
    rest = np.where(objective.seen, swings - season, 0)
    others = _OTHER_CYCLES[period / 2 > _OTHER_CYCLES]
    other_waves = 2 * _turns(period, objective.length)[: others.size] @ rest
    # The power of noise is exponential, with a median of log 2 times its mean.
    noise_power = np.median(np.abs(other_waves / objective.observed) ** 2) / np.log(2)
    return complex(wave), float(abs(wave) ** 2 / (noise_power + 1e-300))


def usual_cases(objective: Objective, period: float) -> Array:
    """What a smooth level and one season for all years would have had reported.

    They are means of cube roots, which an outbreak moves little.
    """
    weight = objective.seen.astype(float)
    roots = np.cbrt(objective.counts / np.maximum(objective.share, 1e-9))
    width = _LEVEL_SPANS * span_of(objective)
    phase = (np.arange(objective.length) % (period or 1)).astype(int)
    season = np.ones(objective.length)
    for _ in range(2):
        cases, weights = running_sum(running_sum(np.array([roots, weight * season]), width), width)
        level = np.maximum(cases, 0) / np.maximum(weights, 1e-6)
        by_phase = [np.bincount(phase, each) for each in (roots, weight * level)]
        cases, usual = gaussian_filter1d(by_phase, period / 52 + 1e-3, mode="wrap")
        season = ((cases + 1e-9) / (usual + 1e-9))[phase]
    expected = objective.share * (level * season) ** 3
    return np.asarray(expected * objective.counts.sum() / max(expected.sum(), 1e-300))


def weekdays(objective: Objective) -> tuple[float, ...]:
    """The usual share of each of the first seven days."""
    counts = objective.counts / missing_where(~objective.seen, objective.share) / objective.unit
    return tuple(weekday_shares(counts, WEEK)[:WEEK])


def season(objective: Objective, periods: Sequence[float]) -> float:
    """The period with the largest clear wave, or 0."""
    best = 0.0
    largest = _LEAST_SWING
    for period in periods:
        wave, clarity = harmonic(objective, period)
        if clarity > _CLEAR_SEASON and abs(wave) > largest:
            best = period
            largest = abs(wave)
    return best
