"""Runs of zeros and blanks, and the reports that end them: compiled. Oldest step first."""

import numpy as np

from epidask.forecasting.screening.outliers import CHANCE, LEVEL
from epidask.forecasting.screening.quality_flags import (
    CATCH_UP,
    FALSE_ZERO,
    ROUTINE_GAP,
    STOPPED,
    WEEKLY,
)
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper

# With this many cases to be expected in it, a run of zeros is no chance. Taken as true, one
# missed report would turn the trend and the forecast, at a small cost in the league.
_LEAST_CASES = 14.0
# A report covers at most two weeks of days, or three longer steps.
_LONGEST_DAYS = 13
_LONGEST_STEPS = 3
_WEEKLY_GAP = 4
# The chance that zeros at the end are true, for one and for each further one.
_TRUE_ZERO = 0.12
_TRUE_ZERO_MORE = 0.06
_RESUMES = 0.15


@helper
def level_before(values: Array, end: int, cycle: int) -> tuple[float, float]:
    """Return the mean and the least of the last week's reports, or the last two's, before `end`."""
    total = 0.0
    least = np.inf
    count = 0
    for t in range(end - 1, max(end - 3 * max(cycle, 2), 0) - 1, -1):
        if not np.isnan(values[t]) and count < max(cycle, 2):
            total = total + values[t]
            least = min(least, values[t])
            count = count + 1
    return (total / count, least) if count else (np.nan, np.nan)


@helper
def _is_routine(raw: Array, step: int, cycle: int) -> bool:
    """Return whether that weekday had no report in either of the two weeks before."""
    return (
        cycle > 1 and step >= 2 * cycle and not (raw[step - cycle] > 0 or raw[step - 2 * cycle] > 0)
    )


@helper
def _spread(raw: Array, values: Array, flags: Array, start: int, end: int, cycle: int) -> None:
    routine = True
    for t in range(start, end):
        routine = routine and _is_routine(raw, t, cycle)
    flag = ROUTINE_GAP if routine else CATCH_UP
    if cycle > 1 and end - start >= _WEEKLY_GAP:
        flag = WEEKLY
    share = values[end] / (end - start + 1)
    for t in range(start, end + 1):
        values[t] = share
        flags[t] = flag


@helper
def _mark(values: Array, flags: Array, start: int, end: int, flag: int) -> None:
    for t in range(start, end):
        if values[t] == 0 or flag != FALSE_ZERO:
            values[t] = np.nan
            flags[t] = flag


@helper
def _close_gap(
    raw: Array, values: Array, flags: Array, start: int, end: int, cycle: int, summed: bool
) -> None:
    """Spread or flag a gap that a report has ended, if it is not the epidemic's own.

    `values[start:end]` are zero or blank, and `values[end]` is a report.
    """
    length = end - start
    report = values[end]
    zeros = 0
    for t in range(start, end):
        if values[t] == 0:
            zeros += 1
    if length > (_LONGEST_DAYS if cycle > 1 else _LONGEST_STEPS) or not (
        zeros or (summed and cycle > 1)
    ):
        return
    level, least = level_before(values, start, cycle)
    if np.isnan(level) or (cycle > 1 and start <= _LONGEST_DAYS and level == 0):
        # With nothing before it, only a gap that comes again a week later shows a rhythm.
        again = end + cycle < raw.size and raw[end + cycle] > 0 and not raw[end + cycle - 1] > 0
        if cycle > 1 and again and report >= _LEAST_CASES:
            if start:
                _spread(raw, values, flags, start, end, cycle)
            else:
                _mark(values, flags, 0, end + 1, CATCH_UP)
    elif cycle > 1:
        covered = report > level * np.sqrt(length + 1.0) or (
            flags[start - 1] == WEEKLY and length >= _WEEKLY_GAP
        )
        if covered and report >= _LEAST_CASES and level * (length + 1) > 0.1 * report:
            _spread(raw, values, flags, start, end, cycle)
        elif min(level, report) * length >= _LEAST_CASES:
            if zeros and _is_routine(raw, start, cycle):
                _spread(raw, values, flags, start, end, cycle)
            else:
                _mark(values, flags, start, end, FALSE_ZERO)
    elif min(least, report) >= _LEAST_CASES / 2 and level >= _LEAST_CASES:
        after = values[end + 1] if end + 1 < values.size else np.nan
        usual = np.sqrt(level * after) if after > 0 else level
        if report > usual * (0.5 + 0.6 * (length + 1)):
            _spread(raw, values, flags, start, end, cycle)
        else:
            _mark(values, flags, start, end, FALSE_ZERO)


@helper
def _open_gap(
    raw: Array, values: Array, flags: Array, start: int, cycle: int, other: Array
) -> None:
    """Flag a gap that runs from `start` to the origin, if it is not the epidemic's own.

    `other` gets the other reading's level and chance.
    """
    end = values.size
    zeros = 0
    routine = True
    for t in range(start, end):
        if values[t] == 0:
            zeros += 1
        routine = routine and _is_routine(raw, t, cycle)
    level, least = level_before(values, start, cycle)
    before = flags[start - 1] if start else 0
    if before == WEEKLY and end - start < cycle:
        _mark(values, flags, start, end, WEEKLY)
    elif routine and level > 0 and end - start < cycle and level * cycle >= 2 * _LEAST_CASES:
        _mark(values, flags, start, end, ROUTINE_GAP)
    elif zeros and (
        level * zeros >= _LEAST_CASES and level >= 3 if cycle > 1 else least >= _LEAST_CASES
    ):
        if zeros <= (_LONGEST_DAYS if cycle > 1 else _LONGEST_STEPS):
            _mark(values, flags, start, end, FALSE_ZERO)
            other[LEVEL] = 0.0
            other[CHANCE] = min(
                _TRUE_ZERO + _TRUE_ZERO_MORE * ((zeros - 1) // cycle), 0.4
            ) / np.sqrt(cycle)
        elif least >= _LEAST_CASES:
            for t in range(start, end):
                flags[t] = STOPPED
            other[LEVEL] = level
            other[CHANCE] = _RESUMES


@helper
def mend_gaps(
    raw: Array, values: Array, flags: Array, cycle: int, summed: bool, other: Array
) -> None:
    """Mend and flag the runs of zeros and blanks in a window.

    `summed` is whether a report after blanks may hold their cases too.
    """
    start = -1
    for t in range(values.size):
        if not values[t] > 0:
            start = t if start < 0 else start
        elif start >= 0:
            _close_gap(raw, values, flags, start, t, cycle, summed)
            start = -1
    if start >= 0:
        _open_gap(raw, values, flags, start, cycle, other)
