"""The national series: the sum over locations, and how much of the country reported."""

import numpy as np

from epidask.numerics.arrays import Array, running_sum

# What is usual is judged over this many steps about each.
_USUAL_STEPS = 105
_LEAST_COVERAGE = 0.05
_MOST_COVERAGE = 3.0


def partial_sums(counts: Array) -> Array:
    """(4, time) sums over some (location, time) counts, which add up over batches of locations.

    They are the reports; how many there are; and the usual counts of the locations that reported,
    and of all.
    """
    seen = ~np.isnan(counts)
    known = np.nan_to_num(counts)
    usual = running_sum(np.maximum(known, 0), _USUAL_STEPS) / np.maximum(
        running_sum(seen * 1.0, _USUAL_STEPS), 1
    )
    return np.array([each.sum(axis=0) for each in (known, seen, usual * seen, usual)])


def national_series(sums: Array) -> tuple[Array, Array]:
    """The sum of the reports at each step (NaN for none) and their relative coverage.

    Coverage is the share of the usual cases that the reporting locations account for, over its
    own usual value: a late report is not taken for a fall, and the level stays that of the sum.
    """
    total, reports, covered, expected = sums
    share = np.where(expected > 1e-9, covered / np.maximum(expected, 1e-9), 1.0) * (reports > 0)
    usual = running_sum(share, _USUAL_STEPS) / np.maximum(
        running_sum((reports > 0) * 1.0, _USUAL_STEPS), 1
    )
    coverage = np.clip(share / np.maximum(usual, 1e-9), _LEAST_COVERAGE, _MOST_COVERAGE)
    return np.where(reports > 0, total, np.nan), coverage * (reports > 0)


def national_sum(counts: Array) -> tuple[Array, Array]:
    return national_series(partial_sums(counts))
