"""Reports far above or below those around them."""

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
from epidask.forecasting.screening.windows import CHANCE, LEVEL, Windows, first_of_each, picked
from epidask.numerics.arrays import Array

# A report is odd only if it is both this many times off, and this many standard deviations.
HIGH = 2.0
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


def noise_of(windows: Windows) -> Array:
    """Return each window's usual noise of a log count beyond Poisson's.

    It is judged from the bends of the logs, and odd ones count for little.
    """
    values = windows.values[:, :-1]
    cycle = windows.cycle
    # Like weekdays are compared, so that the weekly cycle is no noise.
    rises = np.diff(np.log(np.where(values > 4, values + 1, np.nan)))
    # A day's bend is of four reports; a longer step's is of three, with one of them twice.
    bends = (rises[:, cycle:] - rises[:, :-cycle]) ** 2 / (4 if cycle > 1 else 6)
    count = np.count_nonzero(bends >= 0, axis=1)
    bends = np.fmax(bends, 0)
    limit = np.full(len(bends), 4 * _USUAL_NOISE**2)
    for _ in range(4):
        total = np.minimum(bends, limit[:, None]).sum(axis=1)
        variance = (total + 3 * _USUAL_NOISE**2) / (count + 3)
        limit = 6 * variance
    return np.asarray(np.sqrt(variance))


def _deviations(value: Array, expected: Array, noise: Array) -> Array:
    """Return the standard deviations by which a value is above the expected one.

    They are on a log scale, and with the noise of both.
    """
    poisson = 1 / (np.maximum(value, expected) + 1) + 1 / (expected + 1)
    return np.asarray(np.log((value + 1) / (expected + 1)) / np.sqrt(2 * noise**2 + poisson))


def _expected(windows: Windows, rows: Array, steps: Array) -> tuple[Array, Array]:
    """Return what the reports before each step lead one to expect, and the same without growth."""
    values = windows.values
    cycle = windows.cycle
    if cycle == 1:
        latest = steps - 1 - np.isnan(picked(values, rows, steps - 1))
        flat = picked(values, rows, latest)
        growth = np.nan_to_num((flat + 3) / (picked(values, rows, latest - 1) + 3), nan=1.0)
        return flat * growth.clip(0.6, 3.0) ** _MOMENTUM, flat
    two_weeks = picked(values, rows, steps[:, None] + np.arange(-2 * cycle, 0))
    earlier, recent = two_weeks[:, :cycle], two_weeks[:, cycle:]
    in_both = ~np.isnan(earlier + recent)
    then, now = (np.where(in_both, week, 0).sum(axis=1) + 5 for week in (earlier, recent))
    # One odd report a week ago must not make this one look odd.
    weekdays = recent[:, 0], earlier[:, 0] * now / then
    expected = (np.fmin(*weekdays) + np.fmax(*weekdays)) / 2 * now / then
    return expected, expected


class _Around(NamedTuple):
    largest: Array
    least: Array
    mean: Array
    on_both_sides: Array


def _around(near: Array) -> _Around:
    """Return the largest, the least and the mean of (side, distance, step) nearby reports."""
    counts = np.count_nonzero(~np.isnan(near), axis=1)
    reports = near.reshape(2 * near.shape[1], -1)
    return _Around(
        largest=np.fmax.reduce(reports, initial=0),
        least=np.fmin.reduce(reports, initial=np.inf),
        # Added one by one, so that the digits do not depend on the number of steps.
        mean=sum(np.fmax(reports, 0)) / np.maximum(counts.sum(axis=0), 1),
        on_both_sides=counts.all(axis=0),
    )


def _near(values: Array, rows: Array, steps: Array, reach: int) -> Array:
    """Return the (side, distance, step) reports within `reach` of each step."""
    distances = np.outer([-1, 1], np.arange(1, reach + 1))
    near = picked(values, rows, steps[:, None] + distances.ravel())
    return np.ascontiguousarray(near.T).reshape(2, reach, -1)


def _is_high(value: Array, highest: Array, noise: Array, cycle: int) -> Array:
    # The highest of a week of days is itself high, so a day needs fewer deviations.
    needed = _DEVIATIONS / np.sqrt(2) if cycle > 1 else _DEVIATIONS
    return np.asarray((value > HIGH * highest) & (_deviations(value, highest, noise) > needed))


def _standing_out(values: Array, cycle: int) -> Array:
    """Return which inner reports are far from those next to them, as every odd one is."""
    reports = values[:, 1:-1]
    before, after = values[:, :-2], values[:, 2:]
    is_usual = reports <= HIGH * np.fmax(before, after)
    if cycle == 1:
        is_usual &= reports >= _LOW * np.fmin(before, after)
    return np.asarray(~is_usual & ~np.isnan(reports))


def _mend_earliest(
    windows: Windows, rows: Array, steps: Array, noise: Array
) -> tuple[Array, Array]:
    """Mend each window's earliest odd report among these, and return their rows and steps."""
    values = windows.values
    cycle = windows.cycle
    reports = values[rows, steps]
    near = _near(values, rows, steps, max(cycle, 2))
    if cycle == 1:
        # The second step on either side counts only where a first is missing.
        near[:, 1, ~np.isnan(near[:, 0]).any(axis=0)] = np.nan
    around = _around(near)
    is_between = around.on_both_sides & (around.mean > 0)
    least = np.where(is_between, around.least, np.nan)
    is_high = is_between & _is_high(reports, around.largest, noise[rows], cycle)
    is_low = (reports < _LOW * least) & (_deviations(reports, least, noise[rows]) < -_DEVIATIONS)
    odd = np.flatnonzero(is_high | is_low if cycle == 1 else is_high)
    odd = odd[first_of_each(rows[odd])]
    rows, steps = rows[odd], steps[odd]
    level = around.mean[odd]
    if cycle > 1:
        expected, _ = _expected(windows, rows, steps)
        level = np.where(expected > 0, np.minimum(expected, around.largest[odd]), level)
    values[rows, steps] = level
    windows.flags[rows, steps] = np.where(is_high[odd], BACKLOG, SHORT)
    return rows, steps


def mend_inner(windows: Windows, noise: Array) -> None:
    """Mend the backlogs and short reports that later reports show to be no surge and no fall.

    They are mended in order of time, as each is held against the earlier ones as mended.
    """
    inner = np.arange(1, windows.values.shape[1] - 1)
    rows = np.arange(len(noise))
    mended = np.zeros_like(rows)
    while rows.size:
        stands_out = _standing_out(windows.values[rows], windows.cycle)
        among, at = np.nonzero(stands_out & (inner > mended[:, None]))
        rows, mended = _mend_earliest(windows, rows[among], inner[at], noise)


def _is_short(value: Array, expected: Array, flat: Array, noise: Array, cycle: int) -> Array:
    is_short = value < np.minimum(_LOW * expected, 0.7 * flat)
    is_short &= _deviations(value, expected, noise) < -_DEVIATIONS
    if cycle == 1:
        # Growth that was expected and did not come is no sign: that is how a wave turns.
        least = np.minimum(expected, flat)
        is_short |= (value < _LOW * least) & (_deviations(value, least, noise) < -_SHORT_WEEK)
    return np.asarray(is_short)


def _highest(windows: Windows, rows: Array, last: Array, expected: Array) -> Array:
    """Return the highest level that the reports before the `last` one account for."""
    values = windows.values
    highest = np.maximum(expected, _around(_near(values, rows, last, windows.cycle)).largest)
    if windows.cycle == 1:
        return np.asarray(highest)
    # A day's expectation knows nothing of growth within the last days.
    yesterday = values[rows, last - 1]
    growth = np.minimum((yesterday + 3) / (values[rows, last - 2] + 3), 2.5)
    return np.asarray(np.fmax(highest, yesterday * growth))


def flag_last(windows: Windows, noise: Array) -> None:
    """Give an odd last report two readings, as one report cannot settle what it is.

    `values` has the likelier one, which forecasts start from, and `other` has the other.
    """
    values, flags, other = windows.values, windows.flags, windows.other
    cycle = windows.cycle
    rows = np.arange(len(values))
    last = values.shape[1] - 1 - np.isnan(values[:, :-3:-1]).cumprod(axis=1).sum(axis=1)
    reports = values[rows, last]
    flag = flags[rows, last]
    expected, flat = _expected(windows, rows, last)
    highest = _highest(windows, rows, last, np.maximum(expected, flat))
    is_open = ~np.isnan(expected) & (flag != HOLIDAY) & (flag != LAST_HOLIDAY)
    is_open &= other[:, CHANCE] == 0
    is_high = is_open & (highest > 0) & _is_high(reports, highest, noise, cycle)
    is_short = is_open & (flag == SOUND) & _is_short(reports, expected, flat, noise, cycle)

    high = np.flatnonzero(is_high)
    doublings = np.log2(reports[high] / highest[high] / HIGH)
    surge = (_SURGE_IN_A_DAY if cycle > 1 else _SURGE_IN_A_STEP) * _SURGE_DECAY**doublings
    is_surge = surge >= 0.5
    flags[high, last[high]] = SURGE_OR_BACKLOG
    values[high, last[high]] = np.where(is_surge, reports[high], expected[high])
    other[high, LEVEL] = np.where(is_surge, expected[high], reports[high])
    other[high, CHANCE] = np.where(is_surge, 1 - surge, np.maximum(surge, _LEAST_SURGE))

    short = np.flatnonzero(is_short)
    flags[short, last[short]] = FALL_OR_LATE
    if cycle > 1:
        values[short, last[short]] = np.nan
        other[short, LEVEL] = reports[short]
        other[short, CHANCE] = _TRUE_FALL_IN_A_DAY
    else:
        other[short, LEVEL] = np.sqrt(expected[short] * flat[short])
        other[short, CHANCE] = USUAL_CHANCE
