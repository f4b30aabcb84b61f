"""FUNNEL's seasonal outlook: each location's latest level, moved along the national curve."""

import numpy as np

from epidask.models.funnel.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.national import national_sum
from epidask.models.stream import Stream
from epidask.numerics.arrays import Array

_LEAST_YEARS, _MOST_YEARS = 2, 10
_REFITS_A_YEAR = 4


def point_forecasts(stream: Stream, steps: Array, horizon: int, seed: int) -> Array:
    """(location, step, horizon); NaN where there are under two years of record, or no season.

    The curve is refitted at fixed steps of the axis, each time on what was known by then.
    """
    out = np.full((len(stream.target), steps.size, horizon), np.nan)
    every = round(stream.year / _REFITS_A_YEAR)
    level = stream.latest(steps, stream.cycle)
    for refit in np.unique(steps // every * every):
        first = max(refit + 1 - round(_MOST_YEARS * stream.year), 0)
        known = stream.target[:, first : max(refit + 1, 0)]
        reported = ~np.isnan(known).all(axis=0)
        if reported.sum() < max(_LEAST_YEARS * stream.year, MIN_REPORTS) or np.nanmax(known) <= 0:
            continue
        total, coverage = national_sum([known].copy)
        model = global_fit(
            total, [stream.year], coverage=coverage, root=True, shocks=False, seed=seed
        ).parameters
        if model.period:
            # The offset keeps the ratio of two tiny values from running away.
            curve = model.curve(total.size + every + horizon) + 0.05 * np.nanmean(np.abs(total))
            served = steps // every * every == refit
            at = steps[served, None] - first
            out[:, served] = (
                level[:, served, None] * curve[at + np.arange(1, horizon + 1)] / curve[at]
            )
    return out
