"""What a series is expected to be: trend x season x weekday x recent level.

Each past step is predicted as a coming one is, from other years and from steps well before it. So
past errors show how far the next may go, and each series takes the forms that predicted it best.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from epidask.numerics.arrays import Array, at_steps, running_sum, weekday_shares

# A season is the mean of other years, within so many weeks either side.
_SEASON_WEEKS = (1, 3, 7)
# The recent level forgets by half in so many weeks.
_LEVEL_WEEKS = (26.0, 6.0, 1.5)
# Every ratio of cases to expected ones is drawn to 1 as if by this many cases.
_PRIOR_CASES = 3.0
# A more flexible form must lower the loss by this share.
_WORTHWHILE = 0.015
_STEEPEST_A_YEAR = 0.7
_NEWTON_STEPS = 3
_QUARTER = 91
_TINY = 1e-9


@dataclass(frozen=True)
class Calendar:
    year: float
    """The steps in a year."""
    cycle: int
    """7 for days, else 1."""
    guard: int
    """So many steps before a judged one may belong to its outbreak, and are not learnt from."""

    def steps(self, weeks: float) -> float:
        return weeks * self.year / 52.18


def _ratio(cases: Array, expected: Array) -> Array:
    return (cases + _PRIOR_CASES) / (expected + _PRIOR_CASES)


def _trend(counts: Array, exposure: Array, year: float) -> Array:
    """Return the trend exp(a + b t) of a Poisson regression, with b shrunk by 1 - 4 / z^2.

    z is b over its standard error, which comes from the scatter of whole quarters.
    """
    years = (np.arange(counts.shape[1]) - counts.shape[1]) / year
    starts = np.arange(0, years.size, max(round(year / 4), 1))
    cases = np.add.reduceat(counts, starts, axis=1)
    exposed = np.add.reduceat(exposure, starts, axis=1)
    when = years[starts] + 1 / 8

    def fitted(slope: Array, times: Array) -> Array:
        level = (cases.sum(axis=1) + 0.5) / ((exposed * np.exp(slope * when)).sum(axis=1) + _TINY)
        return np.asarray(level[:, None] * np.exp(slope * times))

    slope = np.zeros((len(counts), 1))
    for _ in range(_NEWTON_STEPS):
        mean = exposed * fitted(slope, when)
        centred = when - (mean * when).sum(axis=1, keepdims=True) / (
            mean.sum(axis=1)[:, None] + _TINY
        )
        score = (cases - mean) * centred
        information = (mean * centred**2).sum(axis=1, keepdims=True) + 1
        slope += score.sum(axis=1, keepdims=True) / information
        slope = np.clip(slope, -_STEEPEST_A_YEAR, _STEEPEST_A_YEAR)
    variance = np.maximum((score**2).sum(axis=1, keepdims=True), information) / information**2
    return fitted(slope * np.maximum(1 - 4 * variance / (slope**2 + _TINY), 0), years)


def _of_other_years(values: Array, year: float) -> Array:
    """Return, for each step, the sum of `values` at the same time of every other year."""
    summed = np.zeros_like(values)
    for apart in np.round(year * np.arange(1, values.shape[1] / year)).astype(int):
        summed[:, apart:] += values[:, :-apart]
        summed[:, :-apart] += values[:, apart:]
    return summed


def _best(candidates: list[Array], counts: Array, known: Array) -> Array:
    """Return, for each series, the (location, time) means with the least squared error of roots."""
    roots = np.sqrt(counts + 0.4)
    losses = [(known * (np.sqrt(each + 0.4) - roots) ** 2).sum(axis=1) for each in candidates]
    handicap = 1 + _WORTHWHILE * np.arange(len(candidates))[:, None]
    choice = np.argmin(handicap * losses, axis=0)
    return np.asarray(np.array(candidates)[choice, np.arange(len(counts))])


def _with_season(counts: Array, known: Array, trend: Array, calendar: Calendar) -> Array:
    cases = _of_other_years(counts, calendar.year)
    expected = _of_other_years(known * trend, calendar.year)
    candidates = [trend]
    for weeks in sorted(_SEASON_WEEKS, reverse=True):
        width = 2 * round(calendar.steps(weeks)) + 1
        candidates.append(trend * _ratio(running_sum(cases, width), running_sum(expected, width)))
    return _best(candidates, counts, known)


def usual(counts: Array, trusted: Array, calendar: Calendar) -> Array:
    """Return, by (location, time), trend x season at every step, learnt from the `trusted` ones."""
    counts = np.where(trusted, counts, 0)
    known = trusted.astype(float)
    flat = _trend(counts, known, calendar.year)
    seasonal = _with_season(counts, known, flat, calendar)
    # Part of a year would pass for a trend, unless its season is allowed for.
    trend = _trend(counts, known * seasonal / flat, calendar.year)
    return _with_season(counts, known, trend, calendar)


def _remembered(values: Array, half_life: float, lag: int) -> Array:
    """Return, for each step, a fading sum of `values` from `lag` steps before it."""
    memory = [1, -(0.5 ** (1 / half_life))]
    return np.asarray(scipy.signal.lfilter(np.r_[np.zeros(lag), 1], memory, values, axis=1))


def with_weekdays(counts: Array, learnt: int, means: Array) -> Array:
    """Return `means` times each weekday's share in its quarter. Those last learnt then hold."""
    days = np.arange(learnt % _QUARTER - _QUARTER, learnt)
    shares = weekday_shares(at_steps(counts, days).reshape(len(counts), -1, _QUARTER), 7)
    steps = np.arange(means.shape[1])
    steps = np.minimum(steps, learnt - 7 + (steps - learnt) % 7)
    return np.asarray(means * shares.reshape(len(counts), -1)[:, steps - days[0]])


def with_recent_level(
    counts: Array, trusted: Array, means: Array, learnt_from: Array, calendar: Calendar
) -> Array:
    """Return `means`, moved as far as the steps before the guard were, as a season may be early or
    large.

    How far back that looks is chosen on the steps `learnt_from`.
    """
    counts = np.where(trusted, counts, 0)
    candidates = [means]
    for weeks in _LEVEL_WEEKS:
        half_life = max(calendar.steps(weeks), 1)
        cases, expected = (
            _remembered(each, half_life, calendar.guard + 1) for each in (counts, trusted * means)
        )
        candidates.append(means * _ratio(cases, expected))
    return _best(candidates, counts, learnt_from.astype(float))
