"""Runs of zeros and blanks, and the reports that end them."""

from typing import NamedTuple

import numpy as np

from epidask.forecasting.screening.quality_flags import (
    CATCH_UP,
    FALSE_ZERO,
    ROUTINE_GAP,
    STOPPED,
    WEEKLY,
)
from epidask.forecasting.screening.windows import CHANCE, LEVEL, Windows, first_of_each, picked
from epidask.numerics.arrays import Array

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


class _Gaps(NamedTuple):
    """Runs of zeros and blanks from `start` up to `end`, in order of window and then of time."""

    row: Array
    start: Array
    end: Array

    @property
    def length(self) -> Array:
        return np.asarray(self.end - self.start)

    def where(self, chosen: Array) -> "_Gaps":
        return _Gaps(self.row[chosen], self.start[chosen], self.end[chosen])

    def cells(self) -> tuple[Array, Array]:
        """Return the row and the step of every cell in the gaps."""
        length = self.length
        steps = np.arange(length.sum()) + (self.end - length.cumsum()).repeat(length)
        return self.row.repeat(length), steps

    def marked(self, of_cells: Array) -> Array:
        """Return how many of each gap's `cells` are marked."""
        return np.add.reduceat(of_cells, self.length.cumsum() - self.length, dtype=int)


def _longest(cycle: int) -> int:
    return _LONGEST_DAYS if cycle > 1 else _LONGEST_STEPS


def level_before(values: Array, rows: Array, ends: Array, cycle: int) -> tuple[Array, Array]:
    """Return the mean and the least of the last week's reports, or the last two, before `ends`."""
    wanted = max(cycle, 2)
    latest = picked(values, rows, ends[:, None] - np.arange(1, 3 * wanted + 1))
    is_taken = ~np.isnan(latest)
    is_taken &= is_taken.cumsum(axis=1) <= wanted
    count = is_taken.sum(axis=1)
    mean = np.where(is_taken, latest, 0).sum(axis=1) / np.where(count > 0, count, np.nan)
    return mean, np.fmin.reduce(np.where(is_taken, latest, np.nan), axis=1)


def _is_routine(windows: Windows, rows: Array, steps: Array) -> Array:
    """Return whether each step's weekday had no report in either of the two weeks before."""
    cycle = windows.cycle
    before = np.fmax(*(picked(windows.raw, rows, steps - weeks * cycle) for weeks in (1, 2)))
    return np.asarray((cycle > 1) & (steps >= 2 * cycle) & ~(before > 0))


def _all_routine(windows: Windows, gaps: _Gaps) -> Array:
    return np.asarray(gaps.marked(_is_routine(windows, *gaps.cells())) == gaps.length)


def _spread(windows: Windows, gaps: _Gaps) -> None:
    """Share the report that ends each gap evenly among the steps that it covers."""
    if not gaps.row.size:
        return
    flags = np.where(_all_routine(windows, gaps), ROUTINE_GAP, CATCH_UP)
    if windows.cycle > 1:
        flags[gaps.length >= _WEEKLY_GAP] = WEEKLY
    covered = gaps._replace(end=gaps.end + 1)
    shares = windows.values[gaps.row, gaps.end] / covered.length
    cells = covered.cells()
    windows.values[cells] = shares.repeat(covered.length)
    windows.flags[cells] = flags.repeat(covered.length)


def _mark(windows: Windows, gaps: _Gaps, flag: int) -> None:
    """Take the gaps' steps as missing. A blank is no false zero, and keeps its flag."""
    if not gaps.row.size:
        return
    rows, steps = gaps.cells()
    if flag == FALSE_ZERO:
        is_zero = windows.values[rows, steps] == 0
        rows, steps = rows[is_zero], steps[is_zero]
    windows.values[rows, steps] = np.nan
    windows.flags[rows, steps] = flag


def _zeros(windows: Windows, gaps: _Gaps) -> Array:
    return gaps.marked(windows.values[gaps.cells()] == 0)


def _close_days(windows: Windows, gaps: _Gaps) -> None:
    """Spread or flag the gaps of daily reports that are not the epidemic's own."""
    row, start, end = gaps
    length = gaps.length
    cycle = windows.cycle
    report = windows.values[row, end]
    level, _ = level_before(windows.values, row, start, cycle)
    is_large = report >= _LEAST_CASES

    # With nothing before it, only a gap that comes again a week later shows a rhythm.
    is_first = np.isnan(level) | ((start <= _LONGEST_DAYS) & (level == 0))
    week_later = end + cycle
    comes_again = picked(windows.raw, row, week_later) > 0
    comes_again &= ~(picked(windows.raw, row, week_later - 1) > 0)
    opens = is_first & comes_again & is_large

    was_weekly = (windows.flags[row, start - 1] == WEEKLY) & (length >= _WEEKLY_GAP)
    covers = (report > level * np.sqrt(length + 1.0)) | was_weekly
    covers &= ~is_first & is_large & (level * (length + 1) > 0.1 * report)
    is_missed = ~is_first & ~covers & (np.minimum(level, report) * length >= _LEAST_CASES)
    is_routine = (_zeros(windows, gaps) > 0) & _is_routine(windows, row, start)

    _spread(windows, gaps.where((opens & (start > 0)) | covers | (is_missed & is_routine)))
    _mark(windows, gaps._replace(end=end + 1).where(opens & (start == 0)), CATCH_UP)
    _mark(windows, gaps.where(is_missed & ~is_routine), FALSE_ZERO)


def _close_steps(windows: Windows, gaps: _Gaps) -> None:
    """Spread or flag the gaps of weeks, or longer steps, that are not the epidemic's own."""
    report = windows.values[gaps.row, gaps.end]
    level, least = level_before(windows.values, gaps.row, gaps.start, 1)
    is_missed = (least >= _LEAST_CASES / 2) & (level >= _LEAST_CASES)
    after = picked(windows.values, gaps.row, gaps.end + 1)
    usual = np.where(after > 0, np.sqrt(level * after), level)
    covers = report > usual * (0.5 + 0.6 * (gaps.length + 1))
    _spread(windows, gaps.where(is_missed & covers))
    _mark(windows, gaps.where(is_missed & ~covers), FALSE_ZERO)


def _close(windows: Windows, gaps: _Gaps, summed: bool) -> None:
    """Mend the gaps that a report has ended, each after those before it in its window."""
    is_daily = windows.cycle > 1
    report = windows.values[gaps.row, gaps.end]
    is_large = report * (gaps.length if is_daily else 2) >= _LEAST_CASES
    gaps = gaps.where(is_large & (gaps.length <= _longest(windows.cycle)))
    if not (summed and is_daily):
        gaps = gaps.where(_zeros(windows, gaps) > 0)
    while gaps.row.size:
        is_next = first_of_each(gaps.row)
        (_close_days if is_daily else _close_steps)(windows, gaps.where(is_next))
        gaps = gaps.where(~is_next)


def _flag_open(windows: Windows, gaps: _Gaps) -> None:
    """Flag the gaps that run to the origin, if they are not the epidemic's own."""
    cycle = windows.cycle
    zeros = _zeros(windows, gaps)
    level, least = level_before(windows.values, gaps.row, gaps.start, cycle)
    is_brief = gaps.length < cycle
    is_weekly = is_brief & (windows.flags[gaps.row, gaps.start - 1] == WEEKLY)
    is_routine = is_brief & ~is_weekly & _all_routine(windows, gaps)
    is_routine &= level * cycle >= 2 * _LEAST_CASES
    _mark(windows, gaps.where(is_weekly), WEEKLY)
    _mark(windows, gaps.where(is_routine), ROUTINE_GAP)

    was_steady = least >= _LEAST_CASES
    is_unlikely = (level * zeros >= _LEAST_CASES) & (level >= 3) if cycle > 1 else was_steady
    is_unlikely &= (zeros > 0) & ~is_weekly & ~is_routine
    is_missed = is_unlikely & (zeros <= _longest(cycle))
    _mark(windows, gaps.where(is_missed), FALSE_ZERO)
    true_zero = np.minimum(_TRUE_ZERO + _TRUE_ZERO_MORE * ((zeros - 1) // cycle), 0.4)
    windows.other[gaps.row[is_missed], CHANCE] = true_zero[is_missed] / np.sqrt(cycle)

    has_stopped = is_unlikely & ~is_missed & was_steady
    stopped = gaps.where(has_stopped)
    windows.flags[stopped.cells()] = STOPPED
    windows.other[stopped.row, LEVEL] = level[has_stopped]
    windows.other[stopped.row, CHANCE] = _RESUMES


def mend_gaps(windows: Windows, summed: bool) -> None:
    """Mend and flag the runs of zeros and blanks.

    `summed` is whether a report after blanks may hold their cases too.
    """
    is_gap = ~(windows.values > 0)
    rows, edges = np.nonzero(np.diff(is_gap, prepend=False, append=False))
    gaps = _Gaps(rows[::2], edges[::2], edges[1::2])
    is_open = gaps.end == is_gap.shape[1]
    _close(windows, gaps.where(~is_open), summed)
    if is_open.any():
        _flag_open(windows, gaps.where(is_open))
