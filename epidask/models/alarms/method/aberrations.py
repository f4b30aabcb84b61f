"""Each step against what the steps before it led one to expect.

A step alarms if its own count is too high, or if it is raised and so is the sum of the last few.
"""

from dataclasses import dataclass

import numpy as np

from epidask.models.alarms.method import baseline
from epidask.models.alarms.method.baseline import Calendar
from epidask.models.alarms.method.tails import Count, surprise, variances
from epidask.numerics.arrays import (
    Array,
    at_steps,
    count_known,
    missing_where,
    nan_mean,
    steps_up_to,
    weekday_shares,
)

_YEARS = 6
_LEAST_YEARS = 1.5
# The steps that are summed, in weeks or longer steps and in days, and each sum's share of the rate
# of false alarms. The shares add up to over 1, as the sums mostly alarm together.
_WINDOWS = {1: (1, 2, 4), 7: (1, 3, 7)}
_SHARES = (0.4, 0.85, 0.1)
# A sum alarms only if the step's own p-value is within this many times the rate.
_RAISED = 10
# An earlier step adds at most so many deviations to a sum, or one spike would alarm for weeks.
_MOST_CARRIED = 3.5
# A past step with this standard score was an outbreak, and is not learnt from.
_OUTBREAK = 2.9
_PASSES = 2
# The baseline is learnt anew every so many weeks, counted from the start of the record.
_REFIT_WEEKS = 8
_EARLY_WEEKS = 2.0
_SHORT_STEPS = {1: 12, 7: 28}
_SHORT_GUARD = 2
_LEAST_SHORT = 7
# What is no whole count is counted in this share of its mean, or if often zero in its least value.
_FINEST = 1e-4
_OFTEN = 0.1


@dataclass(frozen=True)
class Aberrations:
    """By location and step; NaN where a step cannot be judged."""

    expected: Array
    threshold: Array
    """The highest value that gives no alarm."""
    p_value: Array
    short: Array
    """Whether the baseline was only the last few steps."""


@dataclass(frozen=True)
class _Expected:
    """By window, location and step: of the sum of that many steps."""

    mean: Array
    variance: Array
    earlier: Array
    """What the steps before the judged one add to the sum."""
    freedom: Array


def _summed(values: Array, width: int) -> Array:
    """Return, for each step, the sum of the `width` values that end there."""
    total = values.copy()
    for lag in range(1, width):
        total[:, lag:] += values[:, :-lag]
    return total


def _swing(means: Array, calendar: Calendar) -> Array:
    apart = max(round(calendar.steps(_EARLY_WEEKS)), 1)
    steps = np.arange(means.shape[1])
    return np.asarray(means**2 + (means[:, np.minimum(steps + apart, steps[-1])] - means) ** 2)


def _in_outbreak(scores: Array, learnt: int) -> Array:
    """Return the steps whose (location, time) standard scores are far too high, alone or as
    a pair.
    """
    pair = _summed(scores, 2) / np.sqrt(2) > _OUTBREAK
    outbreak = pair & (scores > 0) | (scores > _OUTBREAK)
    # Only among the steps that are learnt from may a later one speak for an earlier.
    outbreak[:, : learnt - 1] |= pair[:, 1:learnt] & (scores[:, : learnt - 1] > 0)
    return np.asarray(outbreak)


def _long_baseline(counts: Array, learnt: int, calendar: Calendar, steps: Array) -> _Expected:
    """Return what is expected at some `steps` of (location, time) counts, of which the first
    `learnt` are learnt from.
    """
    reported = ~np.isnan(counts)
    counts = np.nan_to_num(counts)
    past = np.arange(counts.shape[1]) < learnt
    trusted = reported
    cap = counts
    for _ in range(_PASSES):
        usual = baseline.usual(counts, trusted & past, calendar)
        daily = usual
        if calendar.cycle > 1:
            daily = baseline.with_weekdays(missing_where(~trusted, counts), learnt, usual)
        # An outbreak that goes on becomes the recent level, but one spike must not.
        capped = np.where(trusted, counts, cap)
        means = baseline.with_recent_level(capped, reported, daily, trusted & past, calendar)
        swing = _swing(usual, calendar) * (means / usual) ** 2
        variance = variances(counts, means, swing, trusted & past)
        cap = means + _MOST_CARRIED * np.sqrt(variance)
        learnt_from = trusted & past
        trusted = reported & ~_in_outbreak(
            missing_where(~reported, surprise(counts, means, variance)), learnt
        )

    carried = np.where(reported, np.minimum(counts, cap), means)
    errors = np.where(learnt_from, counts - means, 0)
    plain = np.where(learnt_from, variance, 0)
    parts = []
    for width in _WINDOWS[calendar.cycle]:
        # Errors that last make a sum vary more than its steps' variances add up to.
        scatter = _summed(errors, width) ** 2 / (_summed(plain, width) + 1)
        independent = _summed(errors**2, width) / (_summed(plain, width) + 1)
        lasting = np.maximum((scatter.sum(axis=1) + 1) / (independent.sum(axis=1) + 1), 1)
        parts.append(
            (
                _summed(means, width)[:, steps],
                lasting[:, None] * _summed(variance, width)[:, steps],
                (_summed(carried, width) - carried)[:, steps],
            )
        )
    mean, variance, earlier = np.swapaxes(np.array(parts), 0, 1)
    freedom = np.maximum(learnt_from.sum(axis=1, keepdims=True) / calendar.cycle, 1)
    return _Expected(mean, variance, earlier, np.broadcast_to(freedom, mean.shape).copy())


def _short_baseline(counts: Array, cycle: int, steps: Array) -> _Expected:
    """Return the mean and the variance of the last few steps before a guard, as EARS's C2 does."""
    lags = _SHORT_GUARD + 1 + np.arange(_SHORT_STEPS[cycle])
    recent = at_steps(counts, steps[:, None] - lags)
    size = count_known(recent)
    level = (np.nansum(recent, axis=-1) + 0.5) / np.maximum(size, 1)
    # Column k of these is the weekday of k days before the judged one.
    shares = weekday_shares(recent, cycle)[..., (np.arange(cycle) - lags[0]) % cycle]
    fitted = level[..., None] * shares[..., lags % cycle]
    freedom = np.maximum(size - np.where(size >= 2 * cycle, cycle, 1), 1)
    dispersion = np.maximum(np.nansum((recent - fitted) ** 2 / fitted, axis=-1) / freedom, 1)
    level = missing_where(size < _LEAST_SHORT, level)
    parts = []
    for width in _WINDOWS[cycle]:
        means = level[..., None] * shares[..., np.arange(width) % cycle]
        cap = means + _MOST_CARRIED * np.sqrt(dispersion[..., None] * means)
        values = at_steps(counts, steps[:, None] - np.arange(width))
        carried = np.where(np.isnan(values), means, np.minimum(values, cap))
        mean = means.sum(axis=-1)
        of_level = 1 + max(width, cycle) / np.maximum(size, 1)
        parts.append((mean, dispersion * of_level * mean, carried[..., 1:].sum(axis=-1), freedom))
    return _Expected(*np.swapaxes(np.array(parts), 0, 1))


def _units(past: Array, is_count: bool) -> Array:
    """Return, by location, the value that is taken as one case."""
    positive = missing_where(~(past > 0), past)
    least = np.fmin.reduce(positive, axis=1, initial=np.inf)
    often_zero = (past == 0).sum(axis=1) > _OFTEN * count_known(past)
    units = np.fmax(_FINEST * nan_mean(positive), np.where(often_zero, least, 0))
    whole = is_count & ((np.nan_to_num(past) % 1 != 0).sum(axis=1) <= count_known(positive) / 3)
    return np.where(whole | np.isinf(least), 1.0, units)


def _tested(counts: Array, expected: _Expected, rate: float) -> tuple[Array, Array]:
    """Return the p-values, and the thresholds at which they pass the `rate`."""
    sums = [*map(Count, expected.mean, expected.variance, expected.freedom)]
    own = sums[0].p_value(counts)
    raised = sums[0].limit(_RAISED * rate)
    p_value = own / _SHARES[0]
    threshold = sums[0].limit(_SHARES[0] * rate)
    for total, earlier, share in zip(
        sums[1:], expected.earlier[1:].round(), _SHARES[1:], strict=True
    ):
        of_sum = np.maximum(total.p_value(counts + earlier) / share, own / _RAISED)
        p_value = np.minimum(p_value, of_sum)
        threshold = np.minimum(threshold, np.maximum(total.limit(share * rate) - earlier, raised))
    return np.minimum(p_value, 1), threshold


def _from_one_fit(
    values: Array, learnt: int, steps: Array, calendar: Calendar, rate: float, is_count: bool
) -> Array:
    """Return the (field of Judged, location, step) judgements of steps that follow the `learnt`
    ones.
    """
    first = max(learnt - round(_YEARS * calendar.year), 0)
    units = _units(values[:, first : max(learnt, _LEAST_SHORT)], is_count)[:, None]
    # The window's length is fixed, so that a step's result does not depend on which others are
    # judged.
    end = learnt + calendar.guard + _refit(calendar) + round(calendar.steps(_EARLY_WEEKS))
    counts = np.round(at_steps(values, np.arange(first, max(end, steps[-1] + 1))) / units)
    steps = steps - first
    learnt = max(learnt - first, 0)

    expected = _short_baseline(counts, calendar.cycle, steps)
    long = count_known(counts[:, :learnt]) >= _LEAST_YEARS * calendar.year
    long &= count_known(counts[:, :learnt]) >= 2 * _LEAST_SHORT
    if long.any():
        found = _long_baseline(counts[long], learnt, calendar, steps)
        for name, each in vars(found).items():
            getattr(expected, name)[:, long] = each
    p_value, threshold = _tested(counts[:, steps], expected, rate)
    threshold = np.where(units == 1, threshold, (threshold + 0.5) * units)
    short = np.broadcast_to(~long[:, None], p_value.shape)
    return np.array([expected.mean[0] * units, threshold, p_value, short])


def _refit(calendar: Calendar) -> int:
    return max(round(calendar.steps(_REFIT_WEEKS)), 1)


def detect(
    values: Array, last: int, watch: int, year: float, rate: float, is_count: bool = True
) -> Aberrations:
    """Return the judgement of the `watch` steps up to `last` of (location, time) reports, oldest
    first.

    `year` is in steps, and `rate` is the share of quiet steps that may alarm.
    """
    cycle = 7 if year > 300 else 1
    calendar = Calendar(year, cycle, guard=_WINDOWS[cycle][-1] - 1)
    values = missing_where(values < 0, values)
    steps = steps_up_to(last, watch)
    learnt = (steps - calendar.guard) // _refit(calendar) * _refit(calendar)
    found = np.full((4, len(values), watch), np.nan)
    for each in np.unique(learnt[steps >= 0]):
        together = (learnt == each) & (steps >= 0)
        found[..., together] = _from_one_fit(
            values, max(each, 0), steps[together], calendar, rate, is_count
        )
    expected, threshold, p_value, short = found
    return Aberrations(expected, threshold, missing_where(np.isnan(expected), p_value), short == 1)
