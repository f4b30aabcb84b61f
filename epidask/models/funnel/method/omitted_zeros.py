"""Sources that list only the places that had a case, so that a missing report may be a zero.

Taken as missing at random, their reports would keep every place at one case a step or more.
"""

import numpy as np

from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.national import Sums
from epidask.numerics.arrays import Array, running_sum

# Zeros are taken to be left out in a year with so many reports of one case for each of none.
_ONES_A_ZERO = 20
# A count is then taken as negative binomial with this shape, and this share of the reports as lost.
_SHAPE = 2.0
_LOST = 0.5


def omits_zeros(sums: Sums, year: float) -> Array:
    """Return the steps at which the source evidently leaves out its zeros.

    Where many reports are of one case, about as many would be of none.
    """
    zeros, ones = running_sum(np.array([sums.zeros, sums.ones]), max(round(year), 1))
    return np.asarray((sums.reports > 0) & (ones >= _ONES_A_ZERO * (zeros + 0.5)))


def chances(nation: Nation, reports: Array, offset: Array) -> Array:
    """Return the (location, time) chance that a missing report is a zero that was left out.

    It is p / (p + lost x (1 - p)), where p is the chance of no case at the location's usual share
    of the `offset`.
    """
    is_missing = np.isnan(reports)
    is_doubtful = is_missing & nation.omits_zeros
    if not is_doubtful.any():
        return np.zeros(reports.shape)
    share = np.nansum(reports, axis=1) / ((is_doubtful | ~is_missing) * offset).sum(axis=1)
    of_none = (1 + np.maximum(share, 0)[:, None] * offset / _SHAPE) ** -_SHAPE
    return np.asarray(is_doubtful * of_none / (of_none + _LOST * (1 - of_none)))


def weights(nation: Nation, seen: Array, zeros: Array) -> Array:
    """Return what each step counts for: 1 for a report, and otherwise its chance of being a zero.

    A year without any report counts for nothing, as the place may not have been reporting.
    """
    if not zeros.any():
        return 1.0 * seen
    reports_then = running_sum(1.0 * seen, max(round(nation.year), 1)) > 0.5
    return np.asarray(seen + zeros * reports_then)
