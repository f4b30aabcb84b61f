"""The national series: the sum over locations, and how much of the country reported."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epidask.numerics.arrays import Array, gaps, missing_where, running_sum

# What is usual is judged over this many steps about each.
_USUAL_STEPS = 105
_LEAST_COVERAGE = 0.05
_MOST_COVERAGE = 3.0
# One wild report would set a location's usual count for two years, so it counts for at most this
# many times the square of the usual root.
_WILD = 10.0
# Reports that a gap of over a year parts from the rest are stray, if they are under this share of
# all reports and fill under this share of their steps.
_STRAY_REPORTS = 0.05
_STRAY_STEPS = 0.5


class Sums(NamedTuple):
    """By step, over locations. Those of groups of locations add up."""

    total: Array
    reports: Array
    cases_of_reporting: Array
    """The cases about that step, of the locations that reported."""
    cases_by_reports: Array
    """Those of every location, times its number of reports there."""


def _terms(counts: Array) -> Array:
    """(location, field of Sums, time), of (location, time) counts."""
    seen = ~np.isnan(counts)
    known = np.where(seen, counts, 0)
    positive = np.maximum(known, 0)
    reports = running_sum(seen.astype(float), _USUAL_STEPS)
    usual_root = running_sum(np.sqrt(positive), _USUAL_STEPS) / np.maximum(reports, 1)
    cases = running_sum(np.minimum(positive, _WILD * usual_root**2 + 1), _USUAL_STEPS)
    return np.stack([known, seen, seen * cases, reports * cases], axis=1)


def sums_by_group(counts: Array, first: int, groups: int) -> Array:
    """(group, field of Sums, time), for locations dealt to the groups from the `first` on."""
    group_of = (first + np.arange(len(counts))) % groups
    return np.array([_terms(counts[group_of == each]).sum(axis=0) for each in range(groups)])


def national_series(sums: Sums) -> tuple[Array, Array]:
    """The sum of the reports at each step (NaN for none) and their relative coverage.

    Coverage is the cases that the reporting locations have about then, over what it is at the
    usual step: a late report is not taken for a fall, and the level stays that of the sum.
    """
    reported = sums.reports > 0
    usual = sums.cases_by_reports / np.maximum(running_sum(1.0 * reported, _USUAL_STEPS), 1)
    coverage = np.where(usual > 1e-9, sums.cases_of_reporting / np.maximum(usual, 1e-9), 1)
    coverage = np.clip(coverage, _LEAST_COVERAGE, _MOST_COVERAGE)
    return missing_where(~reported, sums.total), np.where(reported, coverage, 0)


def national_sum(counts: Array) -> tuple[Array, Array]:
    return national_series(Sums(*sums_by_group(counts, 0, 1)[0]))


def strays(reports: Array, year: float) -> Array:
    """Which steps lie apart from the record proper. `reports` counts them at each step."""
    reported = reports > 0
    is_stray = np.zeros(reports.size, bool)
    for start, end in pairwise([reported.argmax(), *gaps(reported, year)[:, 1], reports.size]):
        steps = start + np.flatnonzero(reported[start:end])
        is_sparse = steps.size < _STRAY_STEPS * max(steps.max(initial=start) - start, year)
        is_stray[steps] = is_sparse and reports[steps].sum() < _STRAY_REPORTS * reports.sum()
    # Where scattered reports are most of what there is, they are the record.
    return is_stray & (reports[is_stray].sum() < reports.sum() / 2)
