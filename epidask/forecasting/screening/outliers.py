"""Reports far above or below those around them: compiled. Oldest step first."""

from typing import NamedTuple

import numpy as np

from epidask.forecasting.nowcast.short_reports import USUAL_CHANCE
from epidask.forecasting.screening.quality_flags import (
    BACKLOG,
    FALL_OR_LATE,
    HOLIDAY,
    LAST_HOLIDAY,
    SHORT,
    SOUND,
    SURGE_OR_BACKLOG,
)
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper

# A report is odd only if it is both this many times off, and this many standard deviations.
_HIGH = 2.0
_LOW = 0.55
_DEVIATIONS = 3.5
# Short last weeks are common, so they need fewer.
_SHORT_WEEK = 2.0
# The noise of a log count, beyond Poisson's, until a series has shown its own.
_USUAL_NOISE = 0.12
# The share of the latest growth that is expected to go on.
_MOMENTUM = 0.8
# The chance that a report at twice its expectation is a true surge, and the factor by which that
# falls with each further doubling. Days are too short for an epidemic to leap.
_SURGE_IN_A_STEP = 0.7
_SURGE_IN_A_DAY = 0.35
_SURGE_DECAY = 0.45

_LEAST_SURGE = 0.07
# The chance that a short last day is a true fall. A longer step's is judged from the evidence.
_TRUE_FALL_IN_A_DAY = 0.08
LEVEL, CHANCE = range(2)
"""The fields of a report's other reading."""
# A holiday dip is below this share of the weeks on either side, in each of the last years.
# Making it up halves the error at Christmas on Germany's campylobacteriosis.
_HOLIDAY_DIP = 0.72
_HOLIDAY_YEARS = 3
# It is also below this share of the lower one, at a level of this many cases, and is no zero.
_HOLIDAY_DROP = 0.85
_HOLIDAY_CASES = 30
_LEAST_HOLIDAY = 0.05


@helper
def noise_of(values: Array, cycle: int) -> float:
    """Return the usual noise of a log count beyond Poisson's, from its bends; robust to odd
    ones.
    """
    bends = np.empty(values.size)
    count = 0
    for t in range(cycle + 1, values.size - 1):
        # Like weekdays are compared, so that the weekly cycle is no noise.
        a = values[t] + 1
        b = values[t - 1] + 1
        c = values[t - cycle] + 1
        d = values[t - cycle - 1] + 1
        if min(a, b, c, d) > 5 and not np.isnan(a + b + c + d):
            # A day's bend is of four reports; a longer step's is of three, with one of them twice.
            bends[count] = np.log(a * d / (b * c)) ** 2 / (4 if cycle > 1 else 6)
            count = count + 1
    limit = 4 * _USUAL_NOISE**2
    variance = _USUAL_NOISE**2
    for _ in range(4):
        total = 3 * _USUAL_NOISE**2
        for k in range(count):
            total += min(bends[k], limit)
        variance = total / (count + 3)
        limit = 6 * variance
    return float(np.sqrt(variance))


@helper
def _deviations(value: float, expected: float, noise: float) -> float:
    """Return the standard deviations by which a value is above the expected one, on a log scale and
    with the noise of both.
    """
    poisson = 1 / (max(value, expected) + 1) + 1 / (expected + 1)
    return float(np.log((value + 1) / (expected + 1)) / np.sqrt(2 * noise**2 + poisson))


@helper
def _expected(values: Array, step: int, cycle: int) -> tuple[float, float]:
    """Return what the reports before `step` lead one to expect, and the same without any growth."""
    if cycle == 1:
        last = step - 1 if step and not np.isnan(values[step - 1]) else step - 2
        if last < 0:
            return np.nan, np.nan
        before = values[last - 1] if last > 0 else np.nan
        growth = 1.0 if np.isnan(before) else (values[last] + 3) / (before + 3)
        return values[last] * min(max(growth, 0.6), 3.0) ** _MOMENTUM, values[last]
    recent = earlier = 0.0
    for t in range(max(step - cycle, cycle), step):
        if not np.isnan(values[t] + values[t - cycle]):
            recent = recent + values[t]
            earlier = earlier + values[t - cycle]
    weekday = values[step - cycle] if step >= cycle else np.nan
    if step >= 2 * cycle and not np.isnan(values[step - 2 * cycle]):
        # One odd report a week ago must not make this one look odd.
        older = values[step - 2 * cycle] * (recent + 5) / (earlier + 5)
        weekday = older if np.isnan(weekday) else (weekday + older) / 2
    expected = weekday * (recent + 5) / (earlier + 5)
    return expected, expected


class _Around(NamedTuple):
    largest: float
    least: float
    mean: float
    on_both_sides: bool


@helper
def _around(values: Array, step: int, reach: int) -> _Around:
    """Return the largest, the least and the mean of the other reports within `reach` of a step."""
    largest = total = 0.0
    least = np.inf
    count = 0
    before = after = False
    for t in range(max(step - reach, 0), min(step + reach + 1, values.size)):
        if t != step and not np.isnan(values[t]):
            largest = max(largest, values[t])
            least = min(least, values[t])
            total += values[t]
            count += 1
            before = before or t < step
            after = after or t > step
    return _Around(largest, least, total / max(count, 1), before and after)


@helper
def _is_high(value: float, highest: float, noise: float, cycle: int) -> bool:
    # The highest of a week of days is itself high, so a day needs fewer deviations.
    needed = _DEVIATIONS / np.sqrt(2) if cycle > 1 else _DEVIATIONS
    return value > _HIGH * highest and _deviations(value, highest, noise) > needed


@helper
def mend_inner(values: Array, flags: Array, cycle: int, noise: float) -> None:
    """Mend the backlogs and short reports that later reports have shown to be no surge and
    no fall.
    """
    for t in range(1, values.size - 1):
        value = values[t]
        if np.isnan(value) or (cycle > 1 and value <= _HIGH * min(values[t - 1], values[t + 1])):
            continue
        around = _around(values, t, cycle)
        if cycle == 1 and not around.on_both_sides:
            around = _around(values, t, 2)
        if not (around.on_both_sides and around.mean > 0):
            continue
        is_low = (
            value < _LOW * around.least and _deviations(value, around.least, noise) < -_DEVIATIONS
        )
        if _is_high(value, around.largest, noise, cycle):
            expected = _expected(values, t, cycle)[0] if cycle > 1 else around.mean
            values[t] = min(expected, around.largest) if expected > 0 else around.mean
            flags[t] = BACKLOG
        elif cycle == 1 and is_low:
            values[t] = around.mean
            flags[t] = SHORT


@helper
def _is_short(value: float, expected: float, flat: float, noise: float, cycle: int) -> bool:
    if (
        value < min(_LOW * expected, 0.7 * flat)
        and _deviations(value, expected, noise) < -_DEVIATIONS
    ):
        return True
    # Growth that was expected and did not come is no sign: that is how a wave turns.
    least = min(expected, flat)
    return cycle == 1 and value < _LOW * least and _deviations(value, least, noise) < -_SHORT_WEEK


@helper
def flag_last(values: Array, flags: Array, cycle: int, noise: float, other: Array) -> None:
    """Give an odd last report two readings, as one report cannot settle what it is.

    `values` has the likelier one, which forecasts start from, and `other` has the other.
    """
    last = values.size - 1
    while last > max(values.size - 3, 0) and np.isnan(values[last]):
        last -= 1
    value = values[last]
    expected, flat = _expected(values, last, cycle)
    if np.isnan(value + expected) or flags[last] in (HOLIDAY, LAST_HOLIDAY) or other[CHANCE] > 0:
        return
    highest = max(expected, flat, _around(values, last, cycle).largest)
    if cycle > 1 and last >= 2:
        # A day's expectation knows nothing of growth within the last days.
        growth = min((values[last - 1] + 3) / (values[last - 2] + 3), 2.5)
        highest = max(highest, values[last - 1] * growth)

    if highest > 0 and _is_high(value, highest, noise, cycle):
        flags[last] = SURGE_OR_BACKLOG
        doublings = np.log2(value / highest / _HIGH)
        surge = (_SURGE_IN_A_DAY if cycle > 1 else _SURGE_IN_A_STEP) * _SURGE_DECAY**doublings
        if surge >= 0.5:
            other[LEVEL] = expected
            other[CHANCE] = 1 - surge
        else:
            values[last] = expected
            other[LEVEL] = value
            other[CHANCE] = max(surge, _LEAST_SURGE)
    elif flags[last] == SOUND and _is_short(value, expected, flat, noise, cycle):
        flags[last] = FALL_OR_LATE
        if cycle > 1:
            values[last] = np.nan
            other[LEVEL] = value
            other[CHANCE] = _TRUE_FALL_IN_A_DAY
        else:
            other[LEVEL] = np.sqrt(expected * flat)
            other[CHANCE] = USUAL_CHANCE


@helper
def _dip(series: Array, step: int) -> float:
    """Return the report as a share of the level on either side; infinite unless it is below
    both.
    """
    share = np.inf
    # A dip may last two weeks, but one of a single week is taken first.
    for left, right in ((1, 1), (2, 1), (1, 2)):
        before = series[step - left]
        after = series[step + right]
        level = before ** (right / (left + right)) * after ** (left / (left + right))
        if level >= _HOLIDAY_CASES and series[step] < _HOLIDAY_DROP * min(before, after):
            share = min(share, series[step] / level + (0.05 if left + right > 2 else 0.0))
    return share


@helper
def holiday_share(series: Array, step: int, known: int, year: float, slack: int) -> float:
    """Return the share of its level that is reported in this week of each year; 1 unless it always
    dips.

    A holiday may fall up to `slack` weeks off. Only the first `known` steps are looked at.
    """
    total = 0.0
    years = 0
    for back in range(1, _HOLIDAY_YEARS + 1):
        then = step - int(back * year + 0.5)
        if then < 2 + slack or then + 2 + slack >= known or np.isnan(series[then]):
            continue
        share = np.inf
        for shift in range(-slack, slack + 1):
            share = min(share, _dip(series, then + shift))
        if not _LEAST_HOLIDAY < share < _HOLIDAY_DIP:
            return 1.0
        total = total + share
        years = years + 1
    return total / years if years > 1 else 1.0


@helper
def mend_holidays(series: Array, first: int, values: Array, flags: Array, year: float) -> None:
    """Make up the dips that come in the same week of every year.

    `values` are the steps of `series` from `first` on.
    """
    for t in range(1, values.size):
        after = values[t + 1] if t + 1 < values.size else np.inf
        if 0 < values[t] < _HOLIDAY_DROP * values[t - 1] and values[t] < after:
            share = holiday_share(series, first + t, first + values.size, year, 1)
            # A smaller fall than in other years may be the epidemic's own.
            if share < 1 and values[t] / share < _HIGH * values[t - 1]:
                values[t] = values[t] / share
                flags[t] = HOLIDAY if t + 1 < values.size else LAST_HOLIDAY
