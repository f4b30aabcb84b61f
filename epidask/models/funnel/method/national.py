"""The national series: the sum over locations, and how much of the country reported."""

from typing import NamedTuple

import numpy as np

from epidask.numerics.arrays import Array, missing_where, running_sum

# What is usual is judged over this many steps about each.
_USUAL_STEPS = 105
_LEAST_COVERAGE = 0.05
_MOST_COVERAGE = 3.0


class Sums(NamedTuple):
    """By step, over locations. Those of batches of locations add up."""

    total: Array
    reports: Array
    usual_of_reporting: Array
    """The usual counts of the locations that reported."""
    usual_of_all: Array


def _usual(values: Array, seen: Array) -> Array:
    """The running mean of the values that were seen; the others are zero."""
    reports = running_sum(seen.astype(float), _USUAL_STEPS)
    return np.asarray(running_sum(values, _USUAL_STEPS) / np.maximum(reports, 1))


def partial_sums(counts: Array) -> Sums:
    """Of some (location, time) counts."""
    seen = ~np.isnan(counts)
    known = np.nan_to_num(counts)
    usual = _usual(np.maximum(known, 0), seen)
    return Sums(
        total=known.sum(axis=0),
        reports=seen.sum(axis=0),
        usual_of_reporting=np.where(seen, usual, 0).sum(axis=0),
        usual_of_all=usual.sum(axis=0),
    )


def sums_by_group(counts: Array, first: int, groups: int) -> Array:
    """(group, field of Sums, time), for locations dealt to the groups from the `first` on."""
    group_of = (first + np.arange(len(counts))) % groups
    return np.array([partial_sums(counts[group_of == each]) for each in range(groups)], float)


def national_series(sums: Sums) -> tuple[Array, Array]:
    """The sum of the reports at each step (NaN for none) and their relative coverage.

    Coverage is the share of the usual cases that the reporting locations account for, over its
    own usual value: a late report is not taken for a fall, and the level stays that of the sum.
    """
    reported = sums.reports > 0
    share = sums.usual_of_reporting / np.maximum(sums.usual_of_all, 1e-9)
    share[sums.usual_of_all <= 1e-9] = 1
    share[~reported] = 0
    coverage = share / np.maximum(_usual(share, reported), 1e-9)
    coverage = np.clip(coverage, _LEAST_COVERAGE, _MOST_COVERAGE)
    return missing_where(~reported, sums.total), np.where(reported, coverage, 0)


def national_sum(counts: Array) -> tuple[Array, Array]:
    return national_series(partial_sums(counts))
