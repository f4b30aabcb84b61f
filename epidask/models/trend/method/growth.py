"""The growth at the origin, which describes the reports, and the chance of a rise, a forecast.

A rise is an outcome. For weeks and longer steps, the step after the origin is above the step before
it. For days, the next seven have more than the last seven. Both are of the values as they will be
once all reports are in.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.finishing import fast_growth, with_flagged_reports
from epidask.forecasting.intervals import SHAPE
from epidask.forecasting.learnt import forecast as learnt
from epidask.forecasting.quantiles import (
    LEVELS,
    MEDIAN,
    NORMAL,
    about_median,
    index_of,
    mixture,
    widened,
)
from epidask.forecasting.screening import quality_flags as flag
from epidask.models.trend.method import local_trend
from epidask.numerics.arrays import Array, at_steps, count_known, missing_where

_LEAST_REPORTS = 3
_LEAST_CASES = 5
# The least share of the local trend in the growth of days, and of longer steps. The networks have
# the rest: they know that growth seldom lasts.
_LOCAL_SHARE_OF_DAYS = 0.45
_LOCAL_SHARE = 0.15

# The quantiles of a forecast's errors, at a standard deviation of about 1.
_UNIT_SHAPE = SHAPE / 1.3
# With a last report in doubt, there is this chance that it shows no direction at all.
_UNREAD = 0.3
# In standard deviations.
_CLEAR = 4


@dataclass(frozen=True)
class Growth:
    """Of the log, per step, by location; NaN where there are too few cases."""

    rate: Array
    lower: Array
    upper: Array
    """The ends of its 90% interval."""
    rising: Array
    """The chance that it is above zero."""


def _slope(setup: ForecastSetup, as_of: AsOf) -> local_trend.Slope:
    series = as_of.series
    window = series.target[:, -as_of.flags.shape[1] :]
    found = local_trend.slope(window, series.cycle, stock=series.is_active)
    _, late = as_of.level_error(setup.set_aside)
    return replace(found, variance=found.variance + late / series.cycle**2)


def _by_forecast_of_days(setup: ForecastSetup, as_of: AsOf) -> Array:
    ahead = learnt.forecast(replace(setup, horizon=7), as_of).quantiles[:, 0]
    next_week = with_flagged_reports(setup, as_of, ahead).sum(axis=1)
    last_week = 7 * as_of.series.latest(np.array([as_of.origin]), 7)
    last_week += np.where(as_of.whole, 0.5, 0)[:, None]
    return np.asarray(np.log((next_week + 1) / (last_week + 1)) / 7)


def _of_outcome(setup: ForecastSetup, as_of: AsOf, slope: local_trend.Slope) -> Array:
    """Return, by (location, level), the log ratio that makes a rise, per step between its two
    sides.
    """
    cycle = as_of.series.cycle
    # Each side is the mean of a cycle of counts, and they are a week or two steps apart.
    noise = 2 * slope.noise / cycle / max(cycle, 2) ** 2
    local = slope.rate[:, None] + np.sqrt(slope.variance + noise)[:, None] * _UNIT_SHAPE
    if as_of.series.is_active:
        return local
    if as_of.series.cycle > 1:
        by_forecast = _by_forecast_of_days(setup, as_of)
        least = _LOCAL_SHARE_OF_DAYS
    else:
        by_forecast = _by_forecast(setup, as_of)
        least = _LOCAL_SHARE
    # A long steady run goes on, if it is clearly a rise or a fall.
    is_clear = np.abs(slope.rate) > _CLEAR * np.sqrt(slope.variance)
    share = least + (1 - least) * (is_clear * slope.steady)[:, None]
    blended = np.where(np.isnan(by_forecast), local, share * local + (1 - share) * by_forecast)
    rate, steady = fast_growth(as_of.series)
    return np.asarray(blended + (steady * (rate - blended[:, MEDIAN]))[:, None])


def _by_forecast(setup: ForecastSetup, as_of: AsOf) -> Array:
    ahead = learnt.forecast(replace(setup, horizon=1), as_of).quantiles[:, 0]
    ahead = with_flagged_reports(setup, as_of, ahead)[:, 0]
    before = as_of.series.latest(np.array([as_of.origin - 1]))
    # A count has risen only if it is higher by a whole case.
    before = before + np.where(as_of.whole, 0.5, 0)[:, None]
    quantiles = np.log((ahead + 1) / (before + 1)) / 2
    doubt_of_before = np.nan_to_num(at_steps(as_of.nowcast.variance, np.array(1))) / 4
    spread = widened(about_median(quantiles), doubt_of_before)
    return np.asarray(quantiles[:, MEDIAN, None] + spread)


def _chance_above_zero(quantiles: Array) -> Array:
    """Return the chance above zero of (location, level) quantiles, which go on beyond the outermost
    as a normal's would.
    """
    below = (quantiles <= 0).sum(axis=1)
    upper = np.clip(below, 1, LEVELS.size - 1)
    rows = np.arange(len(quantiles))
    low = quantiles[rows, upper - 1]
    share = -low / np.maximum(quantiles[rows, upper] - low, 1e-12)
    return np.asarray(ndtr(-(NORMAL[upper - 1] + share * np.diff(NORMAL)[upper - 1])))


def _has_enough(as_of: AsOf) -> Array:
    cycle = as_of.series.cycle
    recent = as_of.series.target[:, -(3 * cycle if cycle > 1 else 6) :]
    return np.asarray(
        (count_known(recent) >= _LEAST_REPORTS) & (np.nansum(recent, axis=1) >= _LEAST_CASES)
    )


def growth(setup: ForecastSetup, as_of: AsOf) -> Growth:
    slope = _slope(setup, as_of)
    too_few = ~_has_enough(as_of)
    quantiles = missing_where(too_few[:, None], _of_outcome(setup, as_of, slope))

    # One reading of an odd report never feeds a sure claim.
    odd = (as_of.other_chance > 0) | np.isin(as_of.flags[:, -1], (flag.LAST_HOLIDAY, flag.SILENT))
    for row in np.flatnonzero(odd & np.isfinite(quantiles).all(axis=1)):
        quantiles[row] = mixture(quantiles[row], about_median(quantiles[row]), _UNREAD)
    rate = missing_where(too_few, slope.rate)
    reach = NORMAL[index_of(0.95)] * np.sqrt(slope.variance)
    return Growth(
        rate=rate,
        lower=rate - reach,
        upper=rate + reach,
        rising=_chance_above_zero(quantiles),
    )
