"""FUNNEL's seasonal outlook: each location's latest level, moved along the national curve."""

from functools import partial

import numpy as np

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.models.funnel.method.global_fit import MIN_REPORTS, Record
from epidask.models.funnel.method.national import national_sum
from epidask.numerics.arrays import Array

_LEAST_YEARS = 2
_MOST_YEARS = 10
_REFITS_A_YEAR = 2
# This share of the mean is added to the curve, so that a ratio of tiny values cannot run away.
_OFFSET = 0.05


def _curve(setup: ForecastSetup, refit: int, steps: int) -> Array:
    """Return the national curve from the step `refit` on, as fitted then; NaN without a season."""
    series = setup.source.until(max(refit, 0))
    first = max(refit + 1 - round(_MOST_YEARS * series.year), 0)
    known = series.target[series.parts, first : max(refit + 1, 0)]
    reported = np.count_nonzero(~np.isnan(known).all(axis=0))
    long_enough = reported >= max(_LEAST_YEARS * series.year, MIN_REPORTS)
    if series.year <= 2 or not long_enough or np.nanmax(known) <= 0:
        return np.full(steps, np.nan)
    total, coverage = national_sum(known)
    record = Record.of(total, coverage, series.year, with_shocks=False)
    search = record.search([series.year], "cbrt", {}, extended=True)
    if not search.form.period:
        return np.full(steps, np.nan)
    # The SIRS alone gives the outlook, as a year's own level says little of the weeks to come.
    curve = search.best(with_shocks=False).model.curve(total.size - 1 + steps)[-steps:]
    return np.asarray(curve + _OFFSET * np.nanmean(np.abs(total)))


def _ratios(setup: ForecastSetup, steps: Array) -> Array:
    """Return, by (step, horizon), how the curve moves after each step.

    It is refitted at fixed steps.
    """
    every = max(round(setup.source.year / _REFITS_A_YEAR), 1)
    ahead = np.arange(1, setup.horizon + 1)
    refits = steps - steps % every
    out = np.empty((steps.size, ahead.size))
    for refit in np.unique(refits):
        fit = partial(_curve, setup, refit, every + ahead.size)
        curve = setup.cache.get(("outlook", refit), fit)
        since = steps[refits == refit, None] - refit
        out[refits == refit] = curve[since + ahead] / curve[since]
    return out


def points(setup: ForecastSetup, as_of: AsOf, steps: Array) -> Array:
    """Return, by (location, step, horizon), level(t) curve(t + h) / curve(t)."""
    name = f"outlook/{as_of.origin}/{steps.size}"
    ratios = setup.shared.get(name, partial(_ratios, setup, steps))
    level = as_of.series.latest(steps, as_of.series.smoothing)
    return np.asarray(level[..., None] * ratios)
