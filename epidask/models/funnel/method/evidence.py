"""Plain facts of a series, read from the counts alone, that settle what a model may claim."""

from collections.abc import Sequence

import numpy as np

from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import WEEK
from epidask.numerics.arrays import Array, running_sum, without_weekdays

# A season has this many times the power of the cycles about as long, and swings by this share.
_CLEAR_SEASON = 12.0
_LEAST_SWING = 0.01
_OTHER_CYCLES = np.array([
    0.3, 0.4, 0.6, 0.7, 1.3, 1.4, 1.5, 1.6, 1.7, 2.3,
    2.4, 2.5, 2.6, 2.7, 3.3, 3.5, 3.7, 4.3, 4.5, 4.7,
])  # fmt: skip
# In a short record, this share of it stands for a year.
_SPAN_SHARE = 1 / 8


def span_of(objective: Objective) -> int:
    return max(round(min(objective.year, _SPAN_SHARE * objective.length)), 1)


def _logs(objective: Objective) -> Array:
    """Of the counts at full coverage, with gaps bridged."""
    steps = np.flatnonzero(objective.seen)
    counts = objective.counts[steps] / objective.share[steps]
    return np.interp(
        np.arange(objective.length), steps, np.log(counts + objective.unit + 0.01 * counts.mean())
    )


def harmonic(objective: Objective, period: float) -> tuple[complex, float]:
    """The log counts' wave of this period, and its power over that of other cycles near it."""
    logs = _logs(objective)
    steps = np.arange(objective.length)
    width = min(round(2 * period), objective.length)
    logs = (
        logs - running_sum(logs, width) / running_sum(np.ones(logs.size), width)
    ) * objective.seen
    wave = 2 * logs @ np.exp(-2j * np.pi * steps / period) / objective.observed
    rest = (logs - (wave * np.exp(2j * np.pi * steps / period)).real) * objective.seen
    others = _OTHER_CYCLES[period / 2 > _OTHER_CYCLES]
    power = (
        np.abs(
            2 * np.exp(-2j * np.pi * np.outer(others, steps) / period) @ rest / objective.observed
        )
        ** 2
    )
    return complex(wave), float(abs(wave) ** 2 / (np.median(power) / np.log(2) + 1e-300))


def weekdays(objective: Objective) -> tuple[float, ...]:
    counts = objective.counts / np.where(objective.seen, objective.share, np.nan) / objective.unit
    return tuple(without_weekdays(counts[None], WEEK)[1][0, :WEEK])


def season(objective: Objective, periods: Sequence[float]) -> float:
    """The period with the largest clear wave, or 0."""
    found = [
        (abs(wave), period)
        for period in periods
        for wave, ratio in [harmonic(objective, period)]
        if ratio > _CLEAR_SEASON
    ]
    swing, period = max(found, default=(0.0, 0.0))
    return period if swing > _LEAST_SWING else 0.0
