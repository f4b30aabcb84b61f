"""A forecast, widened for what the screening doubted and put back in the terms of the reports."""

import numpy as np
from scipy.special import ndtri

from epidask.forecasting.as_of import Situation, View
from epidask.forecasting.quantiles import LEVELS, MEDIAN, mixture
from epidask.forecasting.screening.gaps import level_before
from epidask.forecasting.screening.screen import holidays_ahead, reporting_days
from epidask.forecasting.series import Forecasts
from epidask.numerics.arrays import Array, at_steps, last_reported, nan_mean, trailing

# After this many days or longer steps without a report, a location's last level says little.
_SILENT_DAYS = 14
_SILENT_STEPS = 4
# What a level is worth falls by 1/e in this share of a year.
_MEMORY_YEARS = 0.25
_LEAST_SPREAD = 0.4
_SILENT_MARGIN = 1.2
_OFFSET = 1.0


def _with_other_readings(view: View, quantiles: Array) -> None:
    cycle = view.stream.cycle
    for row in np.flatnonzero(view.other[:, 1] > 0):
        (level, chance) = view.other[row]
        series = view.stream.target[row, -3 * max(cycle, 2) :]
        taken = (
            level_before(series, series.size, cycle)[0]
            if cycle > 1
            else series[last_reported(series)[-1]]
        )
        for each in quantiles[row] if np.isfinite(taken + quantiles[row]).all() else ():
            # From a level of nothing, a ratio leads nowhere.
            other = (
                each * level / taken if taken > 0 else level * np.exp(_LEAST_SPREAD * ndtri(LEVELS))
            )
            each[:] = mixture(each, other, chance)


def _with_revisions(view: View, quantiles: Array) -> Array:
    logs = np.log(quantiles + _OFFSET)
    spread = logs - logs[..., MEDIAN, None]
    wider = np.sign(spread) * np.sqrt(
        spread**2 + view.revision_variance[:, None, None] * ndtri(LEVELS) ** 2
    )
    return np.asarray(np.maximum(np.exp(logs - spread + wider) - _OFFSET, 0))


def _for_the_silent(view: View, quantiles: Array, fallback: Array) -> None:
    """A level that is long out of date gives way to the range of the location's last year."""
    stream = view.stream
    recent = stream.target[:, -round(2 * max(stream.year, 3)) :]
    gap = recent.shape[1] - 1 - last_reported(recent)[:, -1]
    for row in np.flatnonzero(gap > (_SILENT_DAYS if stream.cycle > 1 else _SILENT_STEPS)):
        known = recent[row, : recent.shape[1] - gap[row]][-round(max(stream.year, 6)) :]
        if np.isfinite(quantiles[row]).all() and known.size:
            logs = np.log(np.maximum(nan_mean(trailing(known, stream.smoothing)), 0) + _OFFSET)
            kept = np.exp(
                -(gap[row] + np.arange(quantiles.shape[1])) / (_MEMORY_YEARS * stream.year)
            )
            # Active cases are a stock, which does not return to any mean.
            centre = logs[-1] + (1 - kept) * (np.nanmean(logs) - logs[-1]) * (not stream.is_active)
            spread = (
                _SILENT_MARGIN * max(float(np.nanstd(logs)), _LEAST_SPREAD) * np.sqrt(1 - kept**2)
            )
            quantiles[row] = np.maximum(
                np.exp(centre[:, None] + spread[:, None] * ndtri(LEVELS)) - _OFFSET, 0
            )
            fallback[row] = True


def as_reported(situation: Situation, view: View) -> Array:
    """(location, horizon): the factor from a forecast of the epidemic to one of the reports."""
    stream = view.reported
    horizon = situation.horizon
    factor = np.ones((len(stream.target), horizon))
    if stream.cycle > 1 and not stream.is_active:
        factor = reporting_days(
            view.doubts, at_steps(stream.target, view.origin - np.arange(14)[::-1]), horizon
        )
    elif not stream.is_active:
        factor = holidays_ahead(
            np.ascontiguousarray(stream.target), view.origin, horizon, stream.year
        )
    return np.asarray(factor * situation.units[:, None])


def finished(situation: Situation, view: View, made: Forecasts) -> Forecasts:
    """`made` is from the view's origin alone."""
    quantiles = made.quantiles[:, 0].copy()
    fallback = made.fallback[:, 0].copy()
    if view.revision_variance.any():
        quantiles = _with_revisions(view, quantiles)
    if not view.stream.is_active:
        median = quantiles[..., MEDIAN, None].copy()
        _with_other_readings(view, quantiles)
        # The likelier reading stays the forecast.
        quantiles = np.where(
            LEVELS < 0.5, np.minimum(quantiles, median), np.maximum(quantiles, median)
        )
        quantiles[..., MEDIAN] = median[..., 0]
    _for_the_silent(view, quantiles, fallback)
    quantiles *= as_reported(situation, view)[..., None]
    return Forecasts(quantiles[:, None, :, MEDIAN], quantiles[:, None], fallback[:, None])
