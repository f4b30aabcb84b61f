"""The national series: the sum over locations, and how much of the country reported."""

from collections.abc import Callable, Iterable

import numpy as np

from epidask.numerics.arrays import Array, nan_mean, neighbours

_USUAL_REACH = 52


def national_sum(blocks: Callable[[], Iterable[Array]]) -> tuple[Array, Array]:
    """The sum of the reports at each step (NaN for none) and their relative coverage.

    Coverage is the share of cases that the reporting locations account for, over its mean within
    52 steps: a late report is not taken for a fall in cases, and the level stays that of the sum.
    `blocks` yields the (location, time) counts a few locations at a time, and is called twice. A
    location's share is its part of the sum over the steps at which it reported.
    """
    sums = [(np.nansum(block, axis=0), (~np.isnan(block)).any(axis=0)) for block in blocks()]
    total = np.sum([part for part, _ in sums], axis=0)
    reported = np.any([seen for _, seen in sums], axis=0)
    covered = np.zeros(total.size)
    for block in blocks():
        seen = ~np.isnan(block)
        share = np.nansum(np.maximum(block, 0), axis=1) / np.maximum(seen @ total.clip(0), 1e-300)
        covered += share @ seen
    covered = np.where(reported & (covered > 0), covered, np.nan)
    usual = nan_mean(np.column_stack([covered, neighbours(covered, _USUAL_REACH)]))
    return np.where(reported, total, np.nan), np.nan_to_num(covered / usual)
