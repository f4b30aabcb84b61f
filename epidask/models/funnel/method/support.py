"""How firm a national outbreak is: whether it also shows in halves of the locations."""

import numpy as np

from epidask.models.funnel.method import scan
from epidask.models.funnel.method.description import Description, span_of
from epidask.models.funnel.method.national import Sums, joined, national_series
from epidask.models.funnel.method.objective import one_case
from epidask.models.funnel.method.regression import random_numbers
from epidask.numerics.arrays import Array

FIRM = 0.8
"""An outbreak with this support is called firm, and any other tentative."""
_SPLITS = 12


def _halves(sizes: Array) -> Array:
    """Return (half, group): the members of each half of groups that have so many cases.

    The splits are random, but always the same, and do not depend on the order of the locations.
    """
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    even = np.tile(np.arange(sizes.size) % 2 == 0, (_SPLITS, 1))
    chosen = random_numbers().permuted(even, axis=1)[:, rank]
    return np.vstack([chosen, ~chosen])


def support(groups: Array, description: Description, peaks: Array, year: float) -> Array:
    """Return, for each outbreak, the share of halves with an outbreak that holds its peak.

    `groups` are the (group of locations, field of Sums, time) sums. With one group it is NaN.
    """
    sizes = Sums(*groups.swapaxes(0, 1)).total.sum(axis=1)
    has_cases = sizes > 0
    if has_cases.sum() < 2 or not peaks.size:
        return np.full(peaks.size, np.nan)
    members = np.zeros((2 * _SPLITS, sizes.size))
    members[:, has_cases] = _halves(sizes[has_cases])
    halves = np.tensordot(members, groups, 1)
    totals, shares = np.stack([national_series(Sums(*half)) for half in halves], axis=1)
    shares *= [joined(Sums(*half)) for half in halves]
    totals /= np.maximum(one_case(totals), 1e-300)[:, None]
    shown = np.zeros((len(halves), peaks.size), bool)
    span = span_of(totals.shape[1], year)
    kind = scan.national(description.cycle_years)
    found = scan.candidates(totals, shares * description.shapes[:, None], span, kind)
    since = peaks - found.first[:, None]
    spell, peak = np.nonzero((since >= 0) & (since < found.width[:, None]))
    shown[found.row[spell], peak] = True
    return np.asarray(shown.mean(axis=0))
