"""How firm a national outbreak is: whether it also shows in random halves of the locations."""

from dataclasses import replace

import numpy as np

from epidask.models.funnel.method import outbreaks
from epidask.models.funnel.method.local_fit import with_levels
from epidask.models.funnel.method.national import Sums, national_series
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import Array

FIRM = 0.8
"""An outbreak with this support is called firm, and any other tentative."""
_SPLITS = 8

# A half shows an outbreak only by a spell this far above the bar, as its own fit would differ.
_CLEARLY = 1.8
# A half shows an outbreak if one of its unusual spells is within so many years of the peak.
_NEAR_YEARS = 0.25


def _shown(half: Sums, plain: Parameters, peaks: Array, scale: str, year: float) -> Array:
    total, coverage = national_series(half)
    if not np.nansum(total) > 0:
        return np.zeros(peaks.size, bool)
    objective = Objective(total, scale, year, np.where(coverage > 0, coverage, np.nan))
    model = replace(plain, population=objective.population_for(plain))
    reach = _NEAR_YEARS * year
    shown = np.zeros(peaks.size, bool)
    for spell in outbreaks.spells(objective, with_levels(objective, model)):
        if spell.strength >= _CLEARLY:
            shown |= (spell.first - reach <= peaks) & (peaks <= spell.end + reach)
    return shown


def support(
    groups: Array, model: Parameters, peaks: Array, scale: str, year: float, seed: int
) -> Array:
    """For each peak, the share of halves with an unusual spell there; NaN with one location.

    `groups` are the (group of locations, field of Sums, time) sums. Each half is held against the
    national curve without its shocks, at the half's own level.
    """
    groups = groups[Sums(*groups.sum(axis=2).T).total > 0]
    if len(groups) < 2 or not peaks.size:
        return np.full(peaks.size, np.nan)
    rng = np.random.default_rng(seed)
    plain = model.with_shocks(np.empty(0))
    shown = []
    for _ in range(_SPLITS):
        order = rng.permutation(len(groups))
        for half in (order[::2], order[1::2]):
            shown.append(_shown(Sums(*groups[half].sum(axis=0)), plain, peaks, scale, year))
    return np.asarray(np.mean(shown, axis=0))
