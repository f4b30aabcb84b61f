"""The learnt member's forecast. It knows weeks and longer steps; days are summed to weeks."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from epidask.forecasting.as_of import Shared, Situation, View
from epidask.forecasting.series import LEVELS, MEDIAN, Forecasts
from epidask.models.ensemble.method.learnt import features
from epidask.models.ensemble.method.learnt.network import networks
from epidask.numerics.arrays import Array, at_steps, nan_mean, without_weekdays
from epidask.timeaxis import YEAR_DAYS

# Weekday shares come from this many days.
_DAYS = 35
# Longer steps than this many a year were not learnt from, and are shown as the longest that were.
_LEAST_YEAR = 12.0
_LEAP = 3
_LEAP_CASES = 10
# A winter disease has this many times its other months' cases in the four months about this day of
# the year, over the last few years.
_WINTRY = 1.25
_MIDWINTER_DAY = 15
_WINTER_YEARS = 4


def _may_be_wintry(counts: Array, view: View, year: float) -> Array:
    """False if whole years of these weekly counts show no peak in the northern winter.

    Most of what the networks learnt from had one, so they are then not told the time of year.
    """
    level = nan_mean(counts[:, -round(_WINTER_YEARS * year) :].T)
    years = int((level.size - np.argmax(level > 0) + 1) / year)
    level = level[::-1][: round(years * year)]
    days = np.array(view.stream.day(view.origin), "M8[D]").astype(int) - 7 * np.arange(level.size)
    winter = np.cos(2 * np.pi * (days - _MIDWINTER_DAY) / YEAR_DAYS) > 0.5
    if np.isnan(level[winter]).all() or np.isnan(level[~winter]).all():
        return np.array(True)
    return np.array(np.nanmean(level[winter]) > _WINTRY * np.nanmean(level[~winter]))


def _by_step(
    situation: Situation, view: View, counts: Array, year: float, horizon: int
) -> tuple[Array, features.Seen]:
    """(location, horizon, level) logs of the count plus its offset."""
    seen = features.look(counts, view.whole, year)
    nation = situation.shared.get(
        f"learnt/{view.origin}", lambda: features.national(seen, view.stream.parts)
    )
    season = features.calendar(view.stream.day(view.origin), year)
    if season[-features.SEASON_INPUTS :].any():
        season[-features.SEASON_INPUTS :] *= situation.shared.get(
            f"wintry/{view.origin}", lambda: _may_be_wintry(counts[view.stream.parts], view, year)
        )
    logs = networks().quantiles(features.inputs(seen, nation, season), horizon)
    return logs + seen.anchor[:, None, None], seen


def _by_day(situation: Situation, view: View) -> tuple[Array, features.Seen]:
    year = view.stream.year / 7
    horizon = situation.horizon
    length = min(7 * features.lookback(year), 7 * (view.origin // 7 + 1) + _DAYS)
    days = at_steps(view.stream.target, view.origin - np.arange(length)[::-1])
    days[:, -_DAYS:], shares = without_weekdays(np.maximum(days[:, -_DAYS:], 0), 7)
    weeks = (horizon + 9) // 7
    ahead = np.arange(1, horizon + 1)
    logs, seen = _by_step(
        situation, view, 7 * nan_mean(days.reshape(len(days), -1, 7)), year, weeks
    )
    # A week's sum stands for its middle day, and the last one is known.
    logs = np.concatenate(
        [np.broadcast_to(seen.anchor[:, None, None], logs[:, :1].shape), logs], axis=1
    )
    between = np.array(
        [np.interp(ahead, 7 * np.arange(weeks + 1) - 3, each) for each in np.eye(weeks + 1)]
    )
    logs = np.einsum("lwq,wh->lhq", logs, between)
    median = logs[..., MEDIAN, None]
    # A second difference has six times the variance of one day.
    bends = np.diff(np.log(7 * days[:, -_DAYS:] + seen.offset[:, None]), 2)
    variance = np.nan_to_num(nan_mean(np.abs(bends)) ** 2 * np.pi / 12, nan=0.1)[:, None, None]
    logs = median + np.sign(LEVELS - 0.5) * np.sqrt(
        (logs - median) ** 2 + variance.clip(max=1) * ndtri(LEVELS) ** 2
    )
    return (np.exp(logs) - seen.offset[:, None, None]) / 7 * shares[
        :, (ahead - 1) % 7 - 7, None
    ], seen


def forecast(situation: Situation, view: View) -> Forecasts:
    """Of new counts; NaN for a location without a recent report."""
    stream = view.stream
    if stream.cycle > 1:
        quantiles, seen = _by_day(situation, view)
    else:
        logs, seen = _by_step(
            situation, view, stream.target, max(stream.year, _LEAST_YEAR), situation.horizon
        )
        quantiles = np.exp(logs) - seen.offset[:, None, None]
    unknown = np.isnan(stream.latest(np.array([view.origin])))
    if stream.cycle > 1:
        # Weekly sums do not show an outbreak that doubles in a day or two.
        days = stream.target[:, -14:]
        unknown |= (
            nan_mean(days[:, -2:])
            > _LEAP * np.fmax.reduce(days[:, :-3], axis=1, initial=0) + _LEAP_CASES
        )[:, None]
    quantiles = np.where(unknown[..., None], np.nan, np.maximum(quantiles, 0))[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, unknown)


def earlier(situation: Situation, view: View, steps: Array) -> Array:
    """(location, step, horizon): its medians from the view's reports up to each step."""
    out = np.full((len(view.whole), steps.size, situation.horizon), np.nan)
    alone = replace(situation, shared=Shared())
    stream = view.stream
    for at in np.flatnonzero(steps >= 0) if not stream.is_active else ():
        step = int(steps[at])
        cut = replace(
            stream, target=stream.target[:, : step + 1], flows=stream.flows[..., : step + 1]
        )
        out[:, at] = forecast(alone, replace(view, origin=step, stream=cut)).median[:, 0]
    return out
