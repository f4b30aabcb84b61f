"""The learnt member's forecast. It knows weeks and longer steps; days are summed to weeks."""

from dataclasses import replace

import numpy as np

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.learnt import features
from epidask.forecasting.learnt.network import networks
from epidask.forecasting.quantiles import LEVELS, MEDIAN, about_median, widened
from epidask.forecasting.series import Forecasts
from epidask.forecasting.sharing import Shared
from epidask.numerics.arrays import (
    Array,
    at_steps,
    ceil_divide,
    interpolation_weights,
    missing_where,
    nan_mean,
    steps_up_to,
    weekday_shares,
)
from epidask.timeaxis import YEAR_DAYS

# Weekday shares come from this many days.
_DAYS = 35
# Longer steps than this many a year were not learnt from, and are shown as the longest that were.
_LEAST_YEAR = 12.0
# The last two days have leapt if they are this many times all before them, and this many more.
_LEAP = 3
_LEAP_CASES = 10
# A winter disease has this many times its other months' cases in the four months about this day of
# the year, over the last few years.
_WINTRY = 1.25
_MIDWINTER_DAY = 15
_WINTER_YEARS = 4


def _may_be_wintry(counts: Array, as_of: AsOf, year: float) -> Array:
    """Return whether the disease may peak in the northern winter, which whole years of weekly
    counts can rule out.

    Most of what the networks learnt from had one, so they are then not told the time of year.
    That gains 4% on ILINet when it is dated half a year later, as in the south.
    """
    level = nan_mean(counts[:, -round(_WINTER_YEARS * year) :].T)
    years = int((level.size - np.argmax(level > 0) + 1) / year)
    level = level[::-1][: round(years * year)]
    days = np.array(as_of.series.day(as_of.origin), "M8[D]").astype(int) - 7 * np.arange(level.size)
    winter = np.cos(2 * np.pi * (days - _MIDWINTER_DAY) / YEAR_DAYS) > 0.5
    if np.isnan(level[winter]).all() or np.isnan(level[~winter]).all():
        return np.array(True)
    return np.array(np.nanmean(level[winter]) > _WINTRY * np.nanmean(level[~winter]))


def _by_step(
    setup: ForecastSetup, as_of: AsOf, counts: Array, year: float, horizon: int
) -> tuple[Array, features.Seen]:
    """Return the (location, horizon, level) logs of the count plus its offset."""
    parts = as_of.series.parts
    seen = features.look(counts, as_of.whole, year)
    nation = setup.shared.get_all(f"learnt/{as_of.origin}", lambda: features.national(seen, parts))
    calendar = features.calendar(as_of.series.day(as_of.origin), year)
    time_of_year = features.GROUPS["time of year"]
    if any(calendar[name] for name in time_of_year):
        wintry = setup.shared.get(
            f"wintry/{as_of.origin}", lambda: _may_be_wintry(counts[parts], as_of, year)
        )
        if not wintry:
            calendar |= dict.fromkeys(time_of_year, np.zeros(()))
    ratios = networks().quantiles(features.as_inputs(seen.own | nation | calendar), horizon)
    return ratios + seen.anchor[:, None, None], seen


def _daily_variance(days: Array, offset: Array) -> Array:
    """Return, by location, the variance of a day's log count about its week's level."""
    bends = np.diff(np.log(7 * days + offset[:, None]), 2)
    # A normal's variance is pi / 2 times its squared mean size, and a bend has six times a day's.
    variance = nan_mean(np.abs(bends)) ** 2 * np.pi / 12
    return np.asarray(np.nan_to_num(variance, nan=0.1).clip(max=1))


def _by_day(setup: ForecastSetup, as_of: AsOf) -> Array:
    """Return, by (location, horizon, level), the weeks' forecast, drawn through their days."""
    year = as_of.series.year / 7
    length = min(7 * features.lookback(year), 7 * (as_of.origin // 7 + 1) + _DAYS)
    days = at_steps(as_of.series.target, steps_up_to(as_of.origin, length))
    latest = np.maximum(days[:, -_DAYS:], 0)
    shares = weekday_shares(latest, 7)
    days[:, -_DAYS:] = latest / shares
    weekly = 7 * nan_mean(days.reshape(len(days), -1, 7))
    weeks = ceil_divide(setup.horizon + 3, 7)
    logs, seen = _by_step(setup, as_of, weekly, year, weeks)

    # A week's sum stands for its middle day, and the last one is known.
    logs = np.insert(logs, 0, seen.anchor[:, None], axis=1)
    middles = 7 * np.arange(weeks + 1) - 3
    ahead = np.arange(1, setup.horizon + 1)
    logs = np.einsum("lwq,wh->lhq", logs, interpolation_weights(ahead, middles))
    variance = _daily_variance(days[:, -_DAYS:], seen.offset)
    logs = logs[..., MEDIAN, None] + widened(about_median(logs), variance[:, None])
    level = (np.exp(logs) - seen.offset[:, None, None]) / 7
    coming_shares = shares[:, -7:][:, (ahead - 1) % 7]
    return np.asarray(level * coming_shares[..., None])


def _has_leapt(days: Array) -> Array:
    """Return which locations' last two days are far above those before.

    Weekly sums do not show an outbreak that doubles in a day or two.
    """
    before = np.fmax.reduce(days[:, -14:-3], axis=1, initial=0)
    return np.asarray(nan_mean(days[:, -2:]) > _LEAP * before + _LEAP_CASES)


def forecast(setup: ForecastSetup, as_of: AsOf) -> Forecasts:
    """Return the networks' forecast of new counts, with NaN for a location without a recent
    report.
    """
    series = as_of.series
    unknown = np.isnan(series.latest(np.array([as_of.origin])))
    if series.cycle > 1:
        quantiles = _by_day(setup, as_of)
        unknown |= _has_leapt(series.target)[:, None]
    else:
        year = max(series.year, _LEAST_YEAR)
        logs, seen = _by_step(setup, as_of, series.target, year, setup.horizon)
        quantiles = np.exp(logs) - seen.offset[:, None, None]
    quantiles = missing_where(unknown[..., None], np.maximum(quantiles, 0))[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, fallback=unknown)


def earlier(setup: ForecastSetup, as_of: AsOf, steps: Array) -> Array:
    """Return, by (location, step, horizon, level), its forecasts from the reports up to
    each step.
    """
    out = np.full((len(as_of.whole), steps.size, setup.horizon, LEVELS.size), np.nan)
    series = as_of.series
    if series.is_active:
        return out
    alone = replace(setup, shared=Shared())
    for at in np.flatnonzero(steps >= 0):
        end = int(steps[at]) + 1
        cut = replace(series, target=series.target[:, :end], flows=series.flows[..., :end])
        out[:, at] = forecast(alone, replace(as_of, origin=end - 1, series=cut)).quantiles[:, 0]
    return out
