"""The national series: the sum over locations, and how much of the country reported."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epidask.forecasting import aggregation
from epidask.numerics.arrays import Array, gaps

# Reports that a gap of over a year parts from the rest are stray, if they are under this share of
# all reports and fill under this share of their steps.
_STRAY_REPORTS = 0.05
_STRAY_STEPS = 0.5


class Sums(NamedTuple):
    """By step, over locations. Those of groups of locations add up."""

    total: Array
    reports: Array
    present: Array
    usual: Array
    joining: Array
    """The weight of the locations that join, as `aggregation.presence` gives it."""
    zeros: Array
    ones: Array
    """The numbers of reports of no case, and of one."""


def _sums(counts: Array) -> Sums:
    small = (np.count_nonzero(counts == cases, axis=0) for cases in (0, 1))
    return Sums(*aggregation.sums(counts, np.ones(1)), *aggregation.presence(counts), *small)


def sums_by_group(counts: Array, first: int, groups: int) -> Array:
    """Return the (group, field of Sums, time) sums, for locations dealt to the groups from the
    `first` on.
    """
    group_of = (first + np.arange(len(counts))) % groups
    sums = np.empty((groups, len(Sums._fields), counts.shape[1]))
    for group in range(groups):
        sums[group] = _sums(counts[group_of == group])
    return sums


def national_series(sums: Sums) -> tuple[Array, Array]:
    """Return the sum of the reports at each step (NaN for none), and its coverage."""
    total = aggregation.total(np.array([sums.total, sums.reports]), is_count=True)
    sudden, gradual = aggregation.growth(sums.usual, sums.joining, sums.reports > 0)
    return total, aggregation.coverage(
        sums.present, sums.usual, sums.joining, sums.reports > 0
    ) * sudden / gradual


def joined(sums: Sums) -> Array:
    """Return the factor by which places that joined late raise the national curve at each step."""
    _, gradual = aggregation.growth(sums.usual, sums.joining, sums.reports > 0)
    return np.asarray(gradual / gradual[-1])


def national_sum(counts: Array) -> tuple[Array, Array]:
    return national_series(Sums(*sums_by_group(counts, 0, 1)[0]))


def strays(reports: Array, year: float) -> Array:
    """Return which steps lie apart from the record proper. `reports` counts them at each step."""
    reported = reports > 0
    is_stray = np.zeros(reports.size, bool)
    for start, end in pairwise([reported.argmax(), *gaps(reported, year)[:, 1], reports.size]):
        steps = start + np.flatnonzero(reported[start:end])
        is_sparse = steps.size < _STRAY_STEPS * max(steps.max(initial=start) - start, year)
        is_stray[steps] = is_sparse and reports[steps].sum() < _STRAY_REPORTS * reports.sum()
    # Where scattered reports are most of what there is, they are the record.
    return is_stray & (reports[is_stray].sum() < reports.sum() / 2)
