"""Dips in weekly reports that come in the same week of every year."""

import numpy as np

from epidask.forecasting.screening.outliers import HIGH
from epidask.forecasting.screening.quality_flags import HOLIDAY, LAST_HOLIDAY
from epidask.forecasting.screening.windows import Windows
from epidask.numerics.arrays import Array, at_steps

# A holiday dip is below this share of the weeks on either side, in each of the last years.
# Making it up halves the error at Christmas on Germany's campylobacteriosis.
_DIP = 0.72
_YEARS = 3
# It is also below this share of the lower one, at a level of this many cases, and is no zero.
_DROP = 0.85
_LEAST_CASES = 30
_LEAST_SHARE = 0.05
# A dip may last two weeks, but one of a single week is taken first.
_LONGEST = 2
_OF_TWO_WEEKS = 0.05


def _dips(counts: Array) -> Array:
    """Return each report as a share of the level on either side; infinite unless it is below both.

    The first and last two steps only serve as sides.
    """
    length = counts.shape[1] - 2 * _LONGEST
    reports = counts[:, _LONGEST:-_LONGEST]
    shares = np.full(reports.shape, np.inf)
    for left, right in ((1, 1), (2, 1), (1, 2)):
        before = counts[:, _LONGEST - left :][:, :length]
        after = counts[:, _LONGEST + right :][:, :length]
        lower = np.minimum(before, after)
        at = np.nonzero((reports < _DROP * lower) & (lower > 0))
        level = before[at] ** (right / (left + right)) * after[at] ** (left / (left + right))
        share = reports[at] / level + _OF_TWO_WEEKS * (left + right - 2)
        shares[at] = np.minimum(shares[at], np.where(level >= _LEAST_CASES, share, np.inf))
    return shares


def reported_shares(counts: Array, steps: Array, year: float, slack: int) -> Array:
    """Return the (series, step) share of its level that is reported in that week of each year.

    It is 1 unless the week always dips. A holiday may fall up to `slack` weeks off.
    """
    shares = np.ones((len(counts), steps.size))
    if not 50 < year < 60:
        return shares
    reach = _LONGEST + slack
    total = np.zeros_like(shares)
    years = np.zeros_like(shares)
    always_dips = np.ones(shares.shape, bool)
    for back in range(1, _YEARS + 1):
        then = steps - int(back * year + 0.5)
        rows = np.flatnonzero(always_dips.any(axis=1))
        spanned = at_steps(counts, np.arange(then.min() - reach, then.max() + reach + 1))[rows]
        dips = _dips(spanned)
        at = then - then.min()
        share = np.min([dips[:, at + shift] for shift in range(2 * slack + 1)], axis=0)
        is_known = ~np.isnan(spanned[:, at + reach])
        is_known &= (then >= reach) & (then + reach < counts.shape[1])
        always_dips[rows] &= ~is_known | ((share > _LEAST_SHARE) & (share < _DIP))
        total[rows] += np.where(is_known, share, 0)
        years[rows] += is_known
    return np.divide(total, years, out=shares, where=always_dips & (years > 1))


def mend_holidays(windows: Windows, shares: Array) -> None:
    """Make up the dips, given the `reported_shares` of the windows' steps."""
    values = windows.values
    last = values.shape[1] - 1
    is_holiday = shares < 1
    # Each dip is held against the step before it as that has been mended.
    for step in 1 + np.flatnonzero(is_holiday[:, 1:].any(axis=0)):
        rows = np.flatnonzero(is_holiday[:, step])
        before = values[rows, step - 1]
        report = values[rows, step]
        after = values[rows, step + 1] if step < last else np.inf
        whole = report / shares[rows, step]
        dips = (report > 0) & (report < _DROP * before) & (report < after)
        # A smaller fall than in other years may be the epidemic's own.
        dips &= whole < HIGH * before
        values[rows[dips], step] = whole[dips]
        windows.flags[rows[dips], step] = HOLIDAY if step < last else LAST_HOLIDAY
