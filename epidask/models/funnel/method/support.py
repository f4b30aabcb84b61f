"""How firm a national outbreak is: whether it also shows in halves of the locations."""

import numpy as np
from scipy.linalg import hadamard

from epidask.models.funnel.method import outbreaks
from epidask.models.funnel.method.description import span_of
from epidask.models.funnel.method.national import Sums, joined, national_series
from epidask.models.funnel.method.objective import one_case
from epidask.numerics.arrays import Array

FIRM = 0.8
"""An outbreak with this support is called firm, and any other tentative."""
_PATTERNS = 16


def _halves(sizes: Array) -> Array:
    """Return (half, group): the members of each half of groups that have so many cases.

    Groups are paired in order of size, and each half has one of each pair. The halves are the rows
    of a Hadamard matrix and their complements, as in balanced repeated replication (McCarthy, 1969).
    """
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    signs = hadamard(_PATTERNS)[:, rank // 2 % _PATTERNS] * (-1) ** rank
    return np.asarray(np.vstack([signs, -signs]) > 0)


def support(groups: Array, shapes: Array, peaks: Array, year: float) -> Array:
    """Return, for each outbreak, the share of halves with an outbreak that holds its peak.

    `groups` are the (group of locations, field of Sums, time) sums, and `shapes` are those of the
    nation's Description. With one group the share is NaN.
    """
    sizes = Sums(*groups.sum(axis=2).T).total
    groups = groups[sizes > 0]
    if len(groups) < 2 or not peaks.size:
        return np.full(peaks.size, np.nan)
    halves = np.tensordot(_halves(sizes[sizes > 0]), groups, 1)
    totals, shares = np.stack([national_series(Sums(*half)) for half in halves], axis=1)
    shares *= [joined(Sums(*half)) for half in halves]
    totals /= np.maximum(one_case(totals), 1e-300)[:, None]
    shown = np.zeros((len(halves), peaks.size), bool)
    span = span_of(totals.shape[1], year)
    for scan in outbreaks.scans(totals, shares * shapes[:, None], span, outbreaks.NATIONAL):
        overlaps = (scan.firsts <= peaks[:, None]) & (peaks[:, None] < scan.firsts + scan.width)
        shown |= (scan.scores > 0) @ overlaps.T
    return np.asarray(shown.mean(axis=0))
