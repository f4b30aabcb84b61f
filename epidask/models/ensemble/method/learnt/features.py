"""What the networks see of a series: ratios, so that its size and unit hardly matter."""

from dataclasses import dataclass

import numpy as np

from epidask.numerics.arrays import Array, carry_forward, last_reported, nan_mean
from epidask.timeaxis import DAY, YEAR_DAYS

HORIZONS = 8
_YEARS = 3
_LAGS = 12
_SHARED_LAGS = 6
# Steps from the origin at which earlier years are looked at.
_SEASON_STEPS = np.array([-4, 2, 4, 8])
# Weeks from the origin to Christmas, around which both contacts and reporting change.
_CHRISTMAS_WEEKS = np.arange(-3, 6)
_CHRISTMAS_DAY = 358
LONGEST_GAP = 4
# A location's say in the national features grows as this power of its recent mean.
_SIZE_POWER = 0.5
# Ratios are taken to the count plus these shares of its recent mean and of its peak.
_OFFSET_OF_MEAN = 0.1
_OFFSET_OF_PEAK = 0.002


# Where groups of inputs stand among them all.
GROUPS = {
    "latest": list(range(4)),
    "earlier years": [*range(19, 25), 30, *range(46, 52)],
    "national changes": list(range(34, 40)),
    "national standing": list(range(40, 52)),
    "christmas": list(range(54, 63)),
    "time of year": list(range(64, 68)),
}
SEASON_INPUTS = len(GROUPS["time of year"])


def lookback(year: float) -> int:
    return max(round(_YEARS * year) + 8, 60)


@dataclass(frozen=True)
class Seen:
    """By location. A forecast is `exp(anchor + output) - offset`."""

    own: Array
    shared: Array
    """The features that are averaged over locations; NaN where a location has no say."""
    say: Array
    anchor: Array
    offset: Array
    gap: Array
    """Steps since the last report."""


def _filled(values: Array) -> Array:
    """Gaps bridged by straight lines, and both ends held level."""
    length = values.shape[1]
    before = last_reported(values)
    after = length - 1 - last_reported(values[:, ::-1])[:, ::-1]
    left = carry_forward(values)
    right = carry_forward(values[:, ::-1])[:, ::-1]
    line = left + (right - left) * (np.arange(length) - before) / np.maximum(after - before, 1)
    return np.where(np.isnan(line), np.fmax(left, right), line)


def _earlier_years(logs: Array, reported: Array, year: float) -> tuple[Array, Array, Array]:
    """Their mean course from this time of year, their level then, and how many there are."""
    smooth = (logs + np.roll(logs, 1, axis=1) + np.roll(logs, -1, axis=1)) / 3
    then = logs.shape[1] - 1 - np.round(np.arange(1, _YEARS + 1) * year).astype(int)
    known = reported[:, then[:, None] + np.arange(-1, 5)].mean(axis=-1) > 0.5
    level = np.where(known, smooth[:, then], np.nan)
    course = smooth[:, then[:, None] + _SEASON_STEPS] - level[..., None]
    return nan_mean(course, axis=1), nan_mean(level) - logs[:, -1], known.sum(axis=1)


def _seasonality(logs: Array, reported: Array, year: float) -> Array:
    """How well the changes of the last year followed those of the year before."""
    span = min(round(year), 40)
    lag = round(year)
    change = np.where(reported[:, 4:], logs[:, 4:] - logs[:, :-4], np.nan)
    now = change[:, -span:]
    then = change[:, -span - lag : -lag]
    return np.asarray(2 * np.nansum(now * then, 1) / (np.nansum(now**2 + then**2, 1) + 0.5))


def look(counts: Array, whole: Array, year: float) -> Seen:
    """`counts` is (location, time), ending at the origin; `whole` says which count single cases."""
    length = lookback(year)
    rows = np.arange(len(counts))
    counts = counts[:, -length:]
    counts = np.pad(counts, ((0, 0), (length - counts.shape[1], 0)), constant_values=np.nan)
    counts = np.where(counts >= 0, counts, np.nan)
    reported = ~np.isnan(counts)
    recent = slice(-max(round(1.1 * year), 26), None)
    gap = length - 1 - last_reported(counts)[:, -1]
    plain = np.nan_to_num(_filled(counts))
    mean = plain[:, -8:].mean(axis=1)
    peak = plain[:, recent].max(axis=1)
    unit = np.where(whole, 1.0, 0.003 * plain.max(axis=1) + 1e-12)
    offset = _OFFSET_OF_MEAN * mean + _OFFSET_OF_PEAK * peak + unit
    logs = np.log(plain + offset[:, None])
    ratios = logs - logs[:, -1:]
    seen = np.where(reported, ratios, np.nan)
    bends = np.abs(np.diff(seen, 2, axis=1))
    noise = [np.log(nan_mean(bends[:, -span:]) + 0.02) + 1 for span in (4, 12, 40)]
    course, level_then, years = _earlier_years(logs, reported, year)
    standing = np.column_stack(
        [
            ratios[:, recent].max(axis=1),
            ratios[:, recent].min(axis=1),
            ratios[:, -20:].min(axis=1),
            ratios[:, -20:].max(axis=1),
            ratios.max(axis=1),
            _seasonality(logs, reported, year),
            *course.T,
            level_then / 2,
        ]
    )
    own = np.column_stack(
        [
            ratios[:, -2 : -2 - _LAGS : -1],
            ratios[:, -20 : -1 - _LAGS].mean(axis=1),
            np.nan_to_num(nan_mean(seen[:, recent])),
            standing,
            *noise,
            np.where(whole, 3 / np.sqrt(1 + plain[rows, -3:].mean(axis=1)), 0),
            whole,
            years / _YEARS,
            np.minimum(gap, LONGEST_GAP) / 2,
            np.exp(-reported.sum(axis=1) / 4),
            np.exp(-reported.sum(axis=1) / 30),
        ]
    )
    changes = np.diff(seen[:, -1 - _SHARED_LAGS :], axis=1).clip(-1.2, 1.2)
    shared = np.column_stack([3 * changes, ratios[:, -11], standing])
    say = np.where((gap <= LONGEST_GAP) & (mean > 0), np.where(whole, mean**_SIZE_POWER, 1), 0)
    return Seen(np.nan_to_num(own), shared, say, logs[:, -1], offset, gap)


def national(seen: Seen, parts: Array | bool = True) -> Array:
    """What all locations are doing, and how many they are in effect."""
    weight = (seen.say * parts)[:, None] * ~np.isnan(seen.shared)
    total = np.maximum(weight.sum(axis=0), 1e-300)
    mean = np.nansum(weight * seen.shared, axis=0) / total
    spread = np.sqrt(np.nansum(weight * (seen.shared - mean) ** 2, axis=0) / total)
    count = total**2 / np.maximum((weight**2).sum(axis=0), 1e-300)
    latest = _SHARED_LAGS - 1
    return np.r_[mean, spread[:_SHARED_LAGS].mean(), 1 / np.sqrt(np.maximum(count[latest], 1))]


def calendar(day: np.datetime64 | None, year: float) -> Array:
    """For a week that ends on `day`: how near Christmas is; whether steps are longer;
    the season.
    """
    weeks = np.inf
    season = np.zeros(4)
    if day is not None and year > 50:
        # Until March, the last Christmas is the nearer one.
        new_year = (day - 60 * DAY).astype("M8[Y]").astype("M8[D]")
        weeks = ((new_year - day).astype(int) + _CHRISTMAS_DAY + 3) / 7
        angle = 2 * np.pi * (day - day.astype("M8[Y]")).astype(int) / YEAR_DAYS
        season = np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
    return np.r_[np.maximum(1 - np.abs(weeks - _CHRISTMAS_WEEKS), 0), year < 50, season]


def inputs(seen: Seen, nation: Array, season: Array) -> Array:
    """(location, input), with large ratios drawn in."""
    common = np.broadcast_to(np.r_[nation, season], (len(seen.own), nation.size + season.size))
    return np.arcsinh(np.column_stack([seen.own, common])).astype(np.float32)
