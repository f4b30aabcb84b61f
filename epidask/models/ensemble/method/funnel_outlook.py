"""FUNNEL's seasonal outlook: each location's latest level, moved along the national curve."""

import numpy as np

from epidask.forecasting.as_of import Situation, View
from epidask.forecasting.series import Stream
from epidask.models.funnel.method.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.method.national import national_sum
from epidask.numerics.arrays import Array

_LEAST_YEARS = 2
_MOST_YEARS = 10
_REFITS_A_YEAR = 2
# This share of the mean is added to the curve, so that a ratio of tiny values cannot run away.
_OFFSET = 0.05


def _curve(stream: Stream, refit: int, steps: int, seed: int) -> Array:
    """The national curve from the step `refit` on, as fitted then; NaN without a season."""
    first = max(refit + 1 - round(_MOST_YEARS * stream.year), 0)
    known = stream.target[stream.parts, first : max(refit + 1, 0)]
    reported = ~np.isnan(known).all(axis=0)
    if (
        stream.year > 2
        and reported.sum() >= max(_LEAST_YEARS * stream.year, MIN_REPORTS)
        and np.nanmax(known) > 0
    ):
        total, coverage = national_sum(known)
        model = global_fit(
            total, [stream.year], coverage=coverage, shocks=False, seed=seed
        ).parameters
        if model.period:
            return np.asarray(
                model.curve(total.size - 1 + steps)[-steps:] + _OFFSET * np.nanmean(np.abs(total))
            )
    return np.full(steps, np.nan)


def ratios(situation: Situation, view: View, steps: Array) -> Array:
    """(step, horizon): how the curve moves after each step. It is refitted at fixed steps."""
    every = max(round(view.stream.year / _REFITS_A_YEAR), 1)
    ahead = np.arange(1, situation.horizon + 1)
    out = np.empty((steps.size, ahead.size))
    for refit in np.unique(steps // every * every):
        if ("outlook", refit) not in situation.memo:
            known = situation.source.until(max(refit, 0))
            situation.memo["outlook", refit] = _curve(
                known, refit, every + ahead.size, situation.seed
            )
        curve = np.asarray(situation.memo["outlook", refit])
        served = steps // every * every == refit
        out[served] = (
            curve[steps[served, None] - refit + ahead] / curve[steps[served, None] - refit]
        )
    return out
