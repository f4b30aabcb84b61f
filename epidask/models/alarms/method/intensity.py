"""The latest level against earlier seasons, by the moving epidemic method (Vega et al., 2015).

The thresholds are quantiles of a log-normal distribution, fitted to the highest values of up to ten
earlier seasons. That of an epidemic comes from the highest values before each season took off.
"""

import numpy as np
from scipy.special import ndtri

from epidask.numerics.arrays import Array, at_steps, count_known, missing_where, nan_mean, trailing

LEVELS = ("baseline", "low", "moderate", "high", "very high")
_MOST_SEASONS = 10
_LEAST_SEASONS = 2
# So many values are taken from all seasons together.
_VALUES = 30
_EPIDEMIC_QUANTILE = 0.95
_PEAK_QUANTILES = np.array([0.4, 0.9, 0.975])
# A week is epidemic if it has this share of its season's total.
_EPIDEMIC_SHARE = 0.028
# A season counts if it has reports in this share of its steps. Some sources are silent in summer.
_LEAST_REPORTED = 0.4


def _earlier_seasons(values: Array, year: float) -> Array:
    """Return the (location, season, step) values of the earlier seasons, newest first.

    Each starts at the location's quietest time of year.
    """
    length = round(year)
    starts = values.shape[1] - np.round(year * np.arange(1, _MOST_SEASONS + 2)).astype(int)
    years = at_steps(values, starts[:, None] + np.arange(length))
    profile = np.nan_to_num(nan_mean(years, axis=1))
    width = max(length // 6, 1)
    smooth = sum(np.roll(profile, shift, axis=1) for shift in range(-width, width + 1))
    steps = (starts[1:, None] + np.arange(length)) + np.argmin(smooth, axis=1)[:, None, None]
    rows = np.arange(len(values))[:, None, None]
    seasons = missing_where(steps < 0, values[rows, np.maximum(steps, 0)])
    return missing_where(count_known(seasons)[..., None] < _LEAST_REPORTED * length, seasons)


def _highest(seasons: Array, count: Array) -> Array:
    """Return, by (location, value), each season's `count` highest."""
    ordered = -np.sort(-seasons, axis=-1)[..., : _VALUES // _LEAST_SEASONS]
    beyond = np.arange(ordered.shape[-1]) >= count[:, None, None]
    return missing_where(beyond, ordered).reshape(len(seasons), -1)


def _quantiles(values: Array, levels: Array) -> Array:
    mean = nan_mean(values)[:, None]
    return np.asarray(mean + np.sqrt(nan_mean((values - mean) ** 2))[:, None] * ndtri(levels))


def thresholds(values: Array, year: float) -> Array:
    """Return, by (location, 4), the values above which each level but the first begins, or NaN."""
    seasons = _earlier_seasons(values, year)
    known = (count_known(seasons) > 0).sum(axis=1)
    # With few seasons, 30 values would reach far below their peaks.
    count = np.clip(np.round(_VALUES / np.maximum(known, 1)), 1, max(round(year / 9), 1))
    peaks = _highest(seasons, count)
    offset = 0.01 * nan_mean(peaks)[:, None] + 1e-12
    of_peaks = np.exp(_quantiles(np.log(peaks + offset), _PEAK_QUANTILES)) - offset

    epidemic = seasons * year / 52.18 > _EPIDEMIC_SHARE * np.nansum(seasons, axis=-1)[..., None]
    before = missing_where(np.cumsum(epidemic, axis=-1) > 0, seasons)
    onset = _quantiles(_highest(before, count), np.array([_EPIDEMIC_QUANTILE]))
    found = np.column_stack([np.fmin(onset[:, 0], of_peaks[:, 0]), of_peaks])
    return missing_where((known < _LEAST_SEASONS)[:, None], np.maximum(found, 0))


def intensity(values: Array, year: float) -> tuple[Array, Array]:
    """Return the place in LEVELS of the last step of (location, time) values, and the `thresholds`.

    Days are taken as the means of whole weeks.
    """
    values = missing_where(values < 0, values)
    if year > 300:
        values = nan_mean(trailing(values, 7)[:, (values.shape[1] - 1) % 7 :: 7])
        year /= 7
    limits = thresholds(values, year) if year >= 4 else np.full((len(values), 4), np.nan)
    latest = values[:, -1]
    level = (latest[:, None] > limits + 1e-9).sum(axis=1)
    return missing_where(np.isnan(latest + limits[:, 0]), level), limits
