"""A forecast, widened for what the screening doubted and put back in the terms of the reports."""

import numpy as np

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.quantiles import (
    LEVELS,
    MEDIAN,
    NORMAL,
    about_median,
    mixture,
    widened,
    with_median,
)
from epidask.forecasting.screening.gaps import level_before
from epidask.forecasting.screening.holidays import reported_shares
from epidask.forecasting.screening.screen import reporting_days
from epidask.forecasting.series import Forecasts, TimeSeries
from epidask.numerics.arrays import (
    Array,
    at_steps,
    carry_forward,
    missing_where,
    nan_mean,
    steps_since_report,
    steps_up_to,
    trailing,
)

# After this many days or longer steps without a report, a location's last level says little.
_SILENT_DAYS = 14
_SILENT_STEPS = 4
# What a level is worth falls by 1/e in this share of a year.
_MEMORY_YEARS = 0.25
_LEAST_SPREAD = 0.4
_SILENT_MARGIN = 1.2
_OFFSET = 1.0
_ALLOWS_A_CASE = 0.97

# An error in the last week's level is carried on as growth too, so it counts this often.
_LEVERAGE = 1.5

# Under a report's other reading, growth is at most this a step in logs, and fades by this share.
_STEEPEST = 0.3
_DAMPING = 0.8

# Growth over so many steps of so many cases is fast above this in logs, and steady if it scatters
# by this share. It then fades by this share a step.
_FAST_STEPS = 5
_LEAST_CASES = 5
_FAST = 0.08
_SCATTER = 0.2
_STEADY_DAMPING = 0.75


def _other_course(series: Array, level: float, horizon: int) -> Array:
    """Return, by horizon, the median if the last of some weeks or longer steps was really at
    `level`.
    """
    before = carry_forward(series[:-1])[-1]
    growth = np.nan_to_num(np.log((level + _OFFSET) / (before + _OFFSET)))
    growth = np.clip(growth, -_STEEPEST, _STEEPEST)
    return np.asarray(level * np.exp(growth * np.cumsum(_DAMPING ** np.arange(horizon))))


def _with_other_readings(as_of: AsOf, quantiles: Array) -> Array:
    """Return the (location, horizon, level) quantiles, mixed with those under a last report's other
    reading.
    """
    cycle = as_of.series.cycle
    horizon = quantiles.shape[1]
    mixed = quantiles.copy()
    rows = np.flatnonzero((as_of.other_chance > 0) & np.isfinite(quantiles).all(axis=(1, 2)))
    recent = as_of.series.target[rows, -3 * max(cycle, 2) :]
    ends = np.full(rows.size, recent.shape[1])
    latest_levels, _ = level_before(recent, np.arange(rows.size), ends, cycle)
    for row, series, latest in zip(rows, recent, latest_levels, strict=True):
        level = as_of.other_level[row]
        if cycle > 1:
            taken = np.full(horizon, latest)
            course = np.full(horizon, level)
        else:
            # A turn that the likelier reading shows is no part of the other.
            taken = quantiles[row, :, MEDIAN]
            course = _other_course(series, level, horizon)
        for ahead in np.flatnonzero(~np.isnan(taken)):
            likelier = quantiles[row, ahead]
            # From a level of under one case, a ratio leads nowhere.
            shape = likelier / taken[ahead] if taken[ahead] >= 1 else np.exp(_LEAST_SPREAD * NORMAL)
            mixed[row, ahead] = mixture(likelier, course[ahead] * shape, as_of.other_chance[row])
    # The likelier reading stays the forecast.
    return with_median(mixed, quantiles[..., MEDIAN])


def _with_late_reports(quantiles: Array, mean: Array, variance: Array) -> Array:
    logs = np.log(quantiles + _OFFSET) + _LEVERAGE * mean[:, None, None]
    spread = widened(about_median(logs), _LEVERAGE * variance[:, None])
    return np.asarray(np.maximum(np.exp(logs[..., MEDIAN, None] + spread) - _OFFSET, 0))


def _after_silence(
    series: TimeSeries, known: Array, yearly_change: float, gap: int, horizon: int
) -> Array:
    """Return the (horizon, level) quantiles after a long silence, in which the last level gives way
    to the range of the `known` year.
    """
    logs = np.log(np.maximum(nan_mean(trailing(known, series.smoothing)), 0) + _OFFSET)
    kept = np.exp(-(gap + np.arange(horizon)) / (_MEMORY_YEARS * series.year))
    # Active cases are a stock, which does not return to any mean.
    usual = logs[-1] if series.is_active else np.nanmean(logs)
    # Nor does a level that has been falling from year to year.
    usual = max(usual + min(yearly_change, 0), min(usual, logs[-1]))
    centre = kept * logs[-1] + (1 - kept) * usual
    spread = _SILENT_MARGIN * max(float(np.nanstd(logs)), _LEAST_SPREAD) * np.sqrt(1 - kept**2)
    return np.asarray(np.maximum(np.exp(centre[:, None] + spread[:, None] * NORMAL) - _OFFSET, 0))


def _for_the_silent(as_of: AsOf, quantiles: Array, fallback: Array) -> None:
    series = as_of.series
    year = round(max(series.year, 6))
    recent = series.target[:, -3 * year :]
    gaps = steps_since_report(recent)
    longest = _SILENT_DAYS if series.cycle > 1 else _SILENT_STEPS
    for row in np.flatnonzero((gaps > longest) & np.isfinite(quantiles).all(axis=(1, 2))):
        before_silence = recent[row, : -gaps[row]]
        known = before_silence[-year:]
        if known.size:
            earlier, later = (
                np.log1p(np.maximum(nan_mean(each), 0))
                for each in (before_silence[-2 * year : -year], known)
            )
            quantiles[row] = _after_silence(
                series, known, np.nan_to_num(later - earlier), gaps[row], quantiles.shape[1]
            )
            fallback[row] = True


def as_reported(setup: ForecastSetup, as_of: AsOf) -> Array:
    """Return, by (location, horizon), the factor from a forecast of the epidemic to one of the
    reports.
    """
    series = as_of.reported
    horizon = setup.horizon
    factor = np.ones((len(series.target), horizon))
    if series.cycle > 1 and not series.is_active:
        factor = reporting_days(
            as_of.flags, at_steps(series.target, as_of.origin - np.arange(14)[::-1]), horizon
        )
    elif not series.is_active:
        known = series.target[:, : as_of.origin + 1]
        factor = reported_shares(known, as_of.origin + 1 + np.arange(horizon), series.year, slack=0)
    return np.asarray(factor * as_of.units[:, None])


def fast_growth(series: TimeSeries) -> tuple[Array, Array]:
    """Return, by location, fast growth a step over the last few, and from 0 to 1 how steady
    it was.
    """
    values = at_steps(series.target, steps_up_to(series.target.shape[1] - 1, _FAST_STEPS + 1))
    growth = np.diff(np.log(missing_where(values < _LEAST_CASES, values)))
    rate = np.nan_to_num(growth.mean(axis=1))
    scatter = np.nan_to_num(growth.std(axis=1))
    steady = np.exp(-((scatter / (_SCATTER * np.maximum(rate, _FAST))) ** 2))
    return rate, np.where(rate > _FAST, steady, 0)


def with_steady_growth(as_of: AsOf, quantiles: Array) -> Array:
    """Return the (location, horizon, level) quantiles, raised towards fast growth that has kept to
    one rate.

    Forecasters that go by weekly sums, or by what growth usually does, would have it stop at once.
    """
    rate, steady = fast_growth(as_of.series)
    fading = np.cumsum(_STEADY_DAMPING ** np.arange(quantiles.shape[1]))
    course = np.log(np.fmax(as_of.series.target[:, -1:], 0) + _OFFSET) + rate[:, None] * fading
    behind = np.maximum(course - np.log(quantiles[..., MEDIAN] + _OFFSET), 0)
    return moved(quantiles, steady[:, None] * behind)


def moved(quantiles: Array, logs: Array) -> Array:
    """Return the (location, horizon, level) quantiles, with (location, horizon) amounts added to
    their logs.
    """
    return np.asarray(np.maximum(quantiles + (quantiles + _OFFSET) * np.expm1(logs)[..., None], 0))


def possible(as_of: AsOf, values: Array) -> Array:
    """Return the (location, ...) values as they can be reported: counts whole, and percentages up
    to 100.
    """
    whole = as_of.whole.reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(
        np.minimum(np.where(whole, np.round(values), values), as_of.series.measure.ceiling)
    )


def in_range(as_of: AsOf, made: Forecasts) -> Forecasts:
    return Forecasts(possible(as_of, made.median), possible(as_of, made.quantiles), made.fallback)


def with_flagged_reports(setup: ForecastSetup, as_of: AsOf, quantiles: Array) -> Array:
    """Return the (location, horizon, level) quantiles, widened for late reports and for a last
    report in doubt.
    """
    mean, variance = as_of.level_error(setup.set_aside)
    if variance.any():
        quantiles = _with_late_reports(quantiles, mean, variance)
    return quantiles.copy() if as_of.series.is_active else _with_other_readings(as_of, quantiles)


def finished(setup: ForecastSetup, as_of: AsOf, made: Forecasts) -> Forecasts:
    """Return the forecasts as they are stored, with the doubt in the latest reports and within what
    is possible.

    `made` is from the origin alone.
    """
    quantiles = with_flagged_reports(setup, as_of, with_steady_growth(as_of, made.quantiles[:, 0]))
    fallback = made.fallback[:, 0].copy()
    _for_the_silent(as_of, quantiles, fallback)
    quantiles *= as_reported(setup, as_of)[..., None]
    # However long there has been none, a case may come.
    quantiles = np.maximum(quantiles, as_of.whole[:, None, None] * (LEVELS > _ALLOWS_A_CASE))
    return in_range(
        as_of, Forecasts(quantiles[:, None, :, MEDIAN], quantiles[:, None], fallback[:, None])
    )
