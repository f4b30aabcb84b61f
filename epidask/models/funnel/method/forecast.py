"""Forecasts from a fitted curve. They start from the latest reports, and move as the curve does."""

import numpy as np

from epidask.forecasting.as_of import Situation, View
from epidask.forecasting.intervals import SHAPE
from epidask.forecasting.series import MEDIAN, Forecasts
from epidask.models.funnel.method.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.method.local_fit import MIN_LOCAL_REPORTS, local_fit
from epidask.models.funnel.method.national import national_sum
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import Array, at_steps, carry_forward, nan_mean, trailing
from epidask.timeaxis import candidate_periods

# The shares of the last three cycles in the present distance from the curve.
_LATEST = np.array([0.08, 0.22, 0.7])
# That distance shrinks to 1/e in this many years.
_RETURN_YEARS = 0.75
# Errors are taken from this many cycles before the origin; their weight halves in so many.
_CYCLES = 104
_HALF_LIFE = 16
# The curve was fitted to those same steps, and its course ahead is itself in doubt by this share.
_IN_SAMPLE = 1.05
_DOUBT_OF_COURSE = 0.25
# Until errors are known, expect this share for each cycle ahead.
_FIRST_ERROR = 0.2
# The present level is at least this share of the last two days' mean.
_LEAP = 0.6
_OFFSET_OF_MEAN = 0.03
_WIDEST = 1.2
# In a shorter record, a reduction is the end of one wave.
_YEARS_TO_LAST = 3


def curve_ahead(model: Parameters, known: int, horizon: int, year: float) -> Array:
    """The curve over the `known` steps and beyond.

    After a reduction, no year ahead has more cases than the last. Left alone, the model can
    rebound many times over, by rates that the data hardly constrains.
    """
    curve = model.curve(known + horizon)
    if model.reduction_rate and known > _YEARS_TO_LAST * year:
        width = max(round(year), 1)
        yearly = np.convolve(curve[known - width :], np.ones(width), "valid") + 1e-300
        curve[known:] *= np.minimum(yearly[0] / yearly[1:], 1)
    return curve


def from_curves(view: View, curves: Array, horizon: int) -> Forecasts:
    """`curves` are (location, step), and end `horizon` steps after the view's origin.

    Where the curve has lately been no better a guide than a level line, the two are mixed.
    """
    stream = view.stream
    cycle = view.stream.cycle
    span = min((_CYCLES if cycle == 1 else _CYCLES // 8) * cycle, view.origin + 1)
    steps = np.arange(-(span + horizon + 4 * cycle), 0)
    counts, outcomes = (
        np.maximum(at_steps(each.target, view.origin + 1 + steps), 0)
        for each in (stream, view.judged)
    )
    curves = np.maximum(at_steps(curves, curves.shape[1] + np.arange(steps[0] - horizon, 0)), 0)
    offset = 1 + _OFFSET_OF_MEAN * np.nan_to_num(nan_mean(counts))[:, None]
    width = 1 if stream.is_active else cycle
    smooth, level = (np.log(nan_mean(trailing(each, width)) + offset) for each in (curves, counts))
    logs = np.log(curves + offset)
    outcomes = np.log(outcomes + offset)
    distance = carry_forward(level - smooth[:, : steps.size])
    if cycle == 1:
        recent = trailing(distance, _LATEST.size)
        distance = (
            np.nansum(recent * _LATEST, axis=-1) / np.maximum(~np.isnan(recent) @ _LATEST, 1e-9)
            + 0 * distance
        )
    level = carry_forward(level)
    if width > 1:
        # A week's mean lags far behind an outbreak that doubles in a day or two.
        leap = np.fmax(np.log(_LEAP * nan_mean(counts[:, -2:]) + offset[:, 0]) - level[:, -1], 0)
        level[:, -1] += leap
    ends = steps.size - 1 - np.arange(span)
    weight = 0.5 ** (np.arange(span) / (_HALF_LIFE * (1 if cycle == 1 else 1.5))) + 0.1
    quantiles = np.empty((len(counts), 1, horizon, SHAPE.size))
    for ahead in range(1, horizon + 1):
        along = logs[:, ahead : ahead + steps.size] + distance * np.exp(
            -ahead / (_RETURN_YEARS * stream.year)
        )
        rivals = np.array([along, level])
        errors = rivals[..., ends - ahead] - outcomes[:, ends]
        known = weight * ~np.isnan(errors).any(axis=0)
        errors = np.nan_to_num(errors)
        misses = (known * np.abs(errors)).sum(axis=-1) + 1e-6
        trust = (misses[1] ** 4 / (misses**4).sum(axis=0))[:, None]
        centre = level[:, -1:] + trust * (along - level)[:, -1:]
        first = _FIRST_ERROR * np.sqrt(ahead / cycle)
        spread = (
            (known * np.abs(errors[1] + trust * (errors[0] - errors[1]))).sum(axis=1) + first
        ) / (known.sum(axis=1) + 1)
        spread = np.hypot(_IN_SAMPLE * spread[:, None], _DOUBT_OF_COURSE * (along - level)[:, -1:])
        quantiles[:, 0, ahead - 1] = np.maximum(
            np.exp(centre + np.minimum(spread, _WIDEST) * SHAPE) - offset, 0
        )
    median, fallback = stream.or_latest_level(quantiles[..., MEDIAN], np.array([view.origin]))
    # Without a curve there is no forecast; with one but no recent report, only the last level.
    median = np.where(np.isnan(curves[:, -1])[:, None, None], np.nan, median)
    return Forecasts(
        median, np.where(fallback[..., None, None], median[..., None], quantiles), fallback
    )


def refitted(situation: Situation, view: View) -> Forecasts:
    """A whole GlobalFit and LocalFit on what was known at the origin."""
    known = situation.source.until(view.origin)
    horizon = situation.horizon

    def national() -> Array:
        total, coverage = national_sum(known.target[known.parts])
        first = int(np.argmax(total > 0))
        if np.count_nonzero(~np.isnan(total[first:])) < MIN_REPORTS or not (total > 0).any():
            return np.empty(0)
        periods = candidate_periods(known.frequency, total.size - first)
        fit = global_fit(
            total[first:], periods, coverage=coverage[first:], seed=situation.seed, year=known.year
        )
        return np.r_[first, fit.parameters.packed()]

    found = situation.shared.get(f"funnel/{view.origin}", national)
    curves = np.full((len(known.target), view.origin + 1 + horizon), np.nan)
    for row, series in enumerate(known.target[:, int(found[0]) :] if found.size else ()):
        if np.count_nonzero(~np.isnan(series)) >= MIN_LOCAL_REPORTS and (series > 0).any():
            fit = local_fit(series, Parameters.unpacked(found[1:]), year=known.year)
            curves[row, int(found[0]) :] = curve_ahead(
                fit.parameters, series.size, horizon, known.year
            )
    return from_curves(view, curves / situation.units[:, None], horizon)
