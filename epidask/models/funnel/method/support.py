"""How firm a national outbreak is: whether it also shows in random halves of the locations."""

import numpy as np

from epidask.models.funnel.method import evidence, outbreaks
from epidask.models.funnel.method.national import Sums, national_series
from epidask.models.funnel.method.objective import Objective
from epidask.numerics.arrays import Array

FIRM = 0.8
"""An outbreak with this support is called firm, and any other tentative."""
_SPLITS = 5

# A half shows an outbreak by an unusual spell within so many years of its peak.
_NEAR_YEARS = 0.25


def _shown(half: Sums, period: float, peaks: Array, year: float) -> Array:
    total, coverage = national_series(half)
    if not np.nansum(total) > 0:
        return np.zeros(peaks.size, bool)
    objective = Objective(total, "linear", year, np.where(coverage > 0, coverage, np.nan))
    usual = evidence.usual_cases(objective, period)
    shown = np.zeros(peaks.size, bool)
    for width, sizes in outbreaks.unusualness(objective, usual):
        reach = width / 2 + _NEAR_YEARS * year
        shown |= (np.abs(np.flatnonzero(sizes) - peaks[:, None]) <= reach).any(axis=1)
        if shown.all():
            break
    return shown


def support(groups: Array, period: float, peaks: Array, year: float, seed: int) -> Array:
    """For each peak, the share of halves with an unusual spell there; NaN with one location.

    `groups` are the (group of locations, field of Sums, time) sums. Each half is held against its
    own smooth level and season.
    """
    groups = groups[Sums(*groups.sum(axis=2).T).total > 0]
    if len(groups) < 2 or not peaks.size:
        return np.full(peaks.size, np.nan)
    rng = np.random.default_rng(seed)
    shown = []
    for _ in range(_SPLITS):
        order = rng.permutation(len(groups))
        for half in (order[::2], order[1::2]):
            shown.append(_shown(Sums(*groups[half].sum(axis=0)), period, peaks, year))
    return np.asarray(np.mean(shown, axis=0))
