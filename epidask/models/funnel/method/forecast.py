"""Forecasts from a fitted curve. They start from the latest reports, and move as the curve does."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.intervals import SHAPE
from epidask.forecasting.quantiles import MEDIAN
from epidask.forecasting.series import Forecasts, TimeSeries
from epidask.models.funnel.method import local_fit, local_model
from epidask.models.funnel.method.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.national import Sums, national_series, strays, sums_by_group
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import (
    Array,
    at_steps,
    carry_forward,
    count_known,
    missing_where,
    nan_mean,
    steps_up_to,
    trailing,
)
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


def held_down(curves: Array, nation: Nation) -> Array:
    """Return the (location, step) curves beyond the fit, with no year above the last after a
    reduction.

    Left alone, the model can rebound many times over, by rates that the data hardly constrains.
    """
    known = nation.length
    if not nation.model.reduction_rate or known <= _YEARS_TO_LAST * nation.year:
        return curves
    width = max(round(nation.year), 1)
    yearly = sliding_window_view(curves[:, known - width :], width, axis=1).sum(axis=-1) + 1e-300
    return np.hstack(
        [curves[:, :known], curves[:, known:] * np.minimum(yearly[:, :1] / yearly[:, 1:], 1)]
    )


class _Comparison:
    """The latest reports beside the curve, as (location, step) logs of the count plus an offset."""

    def __init__(self, as_of: AsOf, curves: Array, horizon: int) -> None:
        series = as_of.series
        self.cycle = series.cycle
        self.year = series.year
        weekly = self.cycle == 1
        checks = min(_CYCLES if weekly else _CYCLES // 8 * self.cycle, as_of.origin + 1)
        self.length = checks + horizon + 4 * self.cycle
        self.checked = self.length - 1 - np.arange(checks)
        half_life = _HALF_LIFE if weekly else 1.5 * _HALF_LIFE
        self.weight = 0.5 ** (np.arange(checks) / half_life) + 0.1

        steps = steps_up_to(as_of.origin, self.length)
        counts = np.maximum(at_steps(series.target, steps), 0)
        curves = np.maximum(
            at_steps(curves, steps_up_to(as_of.origin + horizon, self.length + horizon)), 0
        )
        self.offset = 1 + _OFFSET_OF_MEAN * np.nan_to_num(nan_mean(counts))[:, None]
        self.curve = self._log(curves)
        self.outcomes = self._log(np.maximum(at_steps(as_of.judged.target, steps), 0))

        level = self._log(nan_mean(trailing(counts, series.smoothing)))
        curve_level = self._log(nan_mean(trailing(curves, series.smoothing)))
        self.distance = carry_forward(level - curve_level[:, : self.length])
        if weekly:
            recent = trailing(self.distance, _LATEST.size)
            shares = np.maximum(~np.isnan(recent) @ _LATEST, 1e-9)
            mean = np.nansum(recent * _LATEST, axis=-1) / shares
            self.distance = missing_where(np.isnan(self.distance), mean)
        self.level = carry_forward(level)
        if series.smoothing > 1:
            # A week's mean lags far behind an outbreak that doubles in a day or two.
            leap = self._log(_LEAP * nan_mean(counts[:, -2:])[:, None])
            self.level[:, -1:] += np.fmax(leap - self.level[:, -1:], 0)

    def _log(self, counts: Array) -> Array:
        return np.asarray(np.log(counts + self.offset))

    def quantiles(self, ahead: int) -> Array:
        """Return, by (location, level), level + trust (along the curve - level), and its past
        errors' spread.

        trust = e_level^4 / (e_level^4 + e_curve^4), from the errors that each made that far ahead.
        """
        fading = np.exp(-ahead / (_RETURN_YEARS * self.year))
        along = self.curve[:, ahead : ahead + self.length] + self.distance * fading
        outcomes = self.outcomes[:, self.checked]
        curve_errors = along[:, self.checked - ahead] - outcomes
        level_errors = self.level[:, self.checked - ahead] - outcomes
        weight = np.where(np.isnan(curve_errors + level_errors), 0, self.weight)

        def summed(errors: Array) -> Array:
            return np.asarray(np.nansum(weight * np.abs(errors), axis=1, keepdims=True))

        curve_miss = (summed(curve_errors) + 1e-6) ** 4
        level_miss = (summed(level_errors) + 1e-6) ** 4
        trust = level_miss / (curve_miss + level_miss)
        course = along[:, -1:] - self.level[:, -1:]
        centre = self.level[:, -1:] + trust * course

        first_guess = _FIRST_ERROR * np.sqrt(ahead / self.cycle)
        mixed_errors = level_errors + trust * (curve_errors - level_errors)
        error = (summed(mixed_errors) + first_guess) / (weight.sum(axis=1, keepdims=True) + 1)
        spread = np.minimum(np.hypot(_IN_SAMPLE * error, _DOUBT_OF_COURSE * course), _WIDEST)
        return np.asarray(np.maximum(np.exp(centre + spread * SHAPE) - self.offset, 0))


def from_curves(as_of: AsOf, curves: Array, horizon: int) -> Forecasts:
    """Return the forecasts that follow the curves from the latest reports.

    `curves` are (location, step), and end `horizon` steps after the origin.

    Where the curve has lately been no better a guide than a level line, the two are mixed.
    """
    comparison = _Comparison(as_of, curves, horizon)
    by_horizon = [comparison.quantiles(ahead) for ahead in range(1, horizon + 1)]
    quantiles = np.stack(by_horizon, axis=1)[:, None]
    median, fallback = as_of.series.or_latest_level(
        quantiles[..., MEDIAN], np.array([as_of.origin])
    )
    # Without a curve there is no forecast; with one but no recent report, only the last level.
    median = missing_where(np.isnan(curves[:, -1, None, None]), median)
    quantiles = np.where(fallback[..., None, None], median[..., None], quantiles)
    return Forecasts(median, quantiles, fallback)


def _national(known: TimeSeries) -> dict[str, Array]:
    """Return the parameters, and the `first` step fitted; nothing if there is too little data."""
    sums = Sums(*sums_by_group(known.target[known.parts], 0, 1)[0])
    total, coverage = national_series(sums)
    total[strays(sums.reports, known.year)] = np.nan
    first = int(np.argmax(total > 0))
    if count_known(total[first:]) < MIN_REPORTS or not (total > 0).any():
        return {}
    periods = candidate_periods(known.frequency, total.size - first)
    fit = global_fit(total[first:], periods, coverage=coverage[first:], year=known.year)
    return fit.parameters.as_arrays() | {"first": np.array(first)}


def refitted(setup: ForecastSetup, as_of: AsOf) -> Forecasts:
    """Return a whole GlobalFit and LocalFit on what was known at the origin."""
    known = setup.source.until(as_of.origin)
    horizon = setup.horizon
    found = setup.shared.get_all(f"funnel/{as_of.origin}", lambda: _national(known))
    curves = np.full((len(known.target), as_of.origin + 1 + horizon), np.nan)
    if found:
        first = int(found["first"])
        counts = known.target[:, first:]
        nation = Nation.of(Parameters.from_arrays(found), counts.shape[1], known.year)
        rows = local_fit.usable(counts)
        for start in range(0, rows.size, local_fit.BLOCK):
            block = rows[start : start + local_fit.BLOCK]
            places = local_fit.alone(nation, counts[block], local_fit.Settings()).places
            cases = local_model.curves(nation, places, nation.length + horizon)
            curves[block, first:] = held_down(
                local_model.without_unfinished(places, cases, nation.length), nation
            )
    return from_curves(as_of, curves / as_of.units[:, None], horizon)
