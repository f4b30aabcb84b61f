"""What the networks see of a series: ratios, so that its size and unit hardly matter.

Every input has a name, and the weights file lists the names that it was trained on. A ratio here
is log(count + offset) less the same of the last step.
"""

from dataclasses import dataclass

import numpy as np

from epidask.numerics.arrays import (
    Array,
    at_steps,
    carry_forward,
    last_reported,
    missing_where,
    nan_mean,
    steps_since_report,
    steps_up_to,
)
from epidask.timeaxis import DAY, YEAR_DAYS

Features = dict[str, Array]
"""By name: one value for each location, or one for all."""

HORIZONS = 8
LONGEST_GAP = 4
_YEARS = 3
_LAGS = 12
_SHARED_LAGS = 6
# Steps from the origin at which earlier years are looked at.
_SEASON_STEPS = np.array([-4, 2, 4, 8])
# Weeks from the origin to Christmas, around which both contacts and reporting change.
_CHRISTMAS_WEEKS = range(-3, 6)
_CHRISTMAS_DAY = 358
# A location's say in the national features grows as this power of its recent mean.
_SIZE_POWER = 0.5
# Ratios are taken to the count plus these shares of its recent mean and of its peak.
_OFFSET_OF_MEAN = 0.1
_OFFSET_OF_PEAK = 0.002
# A change in one step counts as at most this in the national mean.
_LARGEST_CHANGE = 1.2

_CHANGES = [f"change {lag} back" for lag in reversed(range(_SHARED_LAGS))]
_COURSE = [f"earlier years at {step:+}" for step in _SEASON_STEPS]
_EARLIER_YEARS = ["seasonality", *_COURSE, "earlier years' level"]
_EXTREMES = ["year's highest", "year's lowest", "lowest of 20", "highest of 20", "highest"]


def _national(names: list[str]) -> list[str]:
    return [f"national {name}" for name in names]


GROUPS = {
    "latest": [f"ratio {lag} back" for lag in range(1, 5)],
    "earlier years": [*_EARLIER_YEARS, "years known", *_national(_EARLIER_YEARS)],
    "national changes": _national(_CHANGES),
    "national standing": _national(["ratio 10 back", *_EXTREMES, *_EARLIER_YEARS]),
    "christmas": [f"christmas in {weeks} weeks" for weeks in _CHRISTMAS_WEEKS],
    "time of year": ["year's cosine", "year's sine", "half year's cosine", "half year's sine"],
}
"""Inputs that training blurs or withholds together."""


def lookback(year: float) -> int:
    return max(round(_YEARS * year) + 8, 60)


@dataclass(frozen=True)
class Seen:
    """By location. A forecast is `exp(anchor + output) - offset`."""

    own: Features
    shared: Features
    """The features that are averaged over locations, with NaN where a location has no say."""
    say: Array
    anchor: Array
    offset: Array


def _filled(values: Array) -> Array:
    """Return the values with gaps bridged by straight lines, and with both ends held level."""
    steps = np.arange(values.shape[1])
    backwards = values[:, ::-1]
    before = last_reported(values)
    after = steps[-1] - last_reported(backwards)[:, ::-1]
    left = carry_forward(values)
    right = carry_forward(backwards)[:, ::-1]
    line = left + (right - left) * (steps - before) / np.maximum(after - before, 1)
    return np.where(np.isnan(line), np.fmax(left, right), line)


def _seasonality(logs: Array, reported: Array, year: float) -> Array:
    """Return how well the changes a of the last year followed those b before: 2 a.b / (a.a
    + b.b).
    """
    lag = round(year)
    span = min(lag, 40)
    change = missing_where(~reported[:, 4:], logs[:, 4:] - logs[:, :-4])
    now = change[:, -span:]
    then = change[:, -span - lag : -lag]
    return np.asarray(2 * np.nansum(now * then, 1) / (np.nansum(now**2 + then**2, 1) + 0.5))


def _earlier_years(logs: Array, reported: Array, year: float) -> tuple[Features, Array]:
    """Return the earlier years' mean course from this time of year, their level then, and their
    number.
    """
    smooth = (logs + np.roll(logs, 1, axis=1) + np.roll(logs, -1, axis=1)) / 3
    then = logs.shape[1] - 1 - np.round(np.arange(1, _YEARS + 1) * year).astype(int)
    known = reported[:, then[:, None] + np.arange(-1, 5)].mean(axis=-1) > 0.5
    level = missing_where(~known, smooth[:, then])
    course = nan_mean(smooth[:, then[:, None] + _SEASON_STEPS] - level[..., None], axis=1)
    found = {
        "seasonality": _seasonality(logs, reported, year),
        **dict(zip(_COURSE, course.T, strict=True)),
        "earlier years' level": (nan_mean(level) - logs[:, -1]) / 2,
    }
    return found, known.sum(axis=1)


def _noise(ratios: Array) -> Features:
    bends = np.abs(np.diff(ratios, 2, axis=1))
    return {
        f"noise over {span}": np.log(nan_mean(bends[:, -span:]) + 0.02) + 1 for span in (4, 12, 40)
    }


def look(counts: Array, whole: Array, year: float) -> Seen:
    """Return what the networks see of each location.

    `counts` is (location, time), ending at the origin; `whole` says which count single cases.
    """
    counts = at_steps(counts, steps_up_to(counts.shape[1] - 1, lookback(year)))
    counts = missing_where(counts < 0, counts)
    reported = ~np.isnan(counts)
    reports = reported.sum(axis=1)
    gap = steps_since_report(counts)
    last_year = slice(-max(round(1.1 * year), 26), None)

    filled = np.nan_to_num(_filled(counts))
    mean = filled[:, -8:].mean(axis=1)
    peak = filled[:, last_year].max(axis=1)
    one_case = np.where(whole, 1.0, 0.003 * filled.max(axis=1) + 1e-12)
    offset = _OFFSET_OF_MEAN * mean + _OFFSET_OF_PEAK * peak + one_case
    logs = np.log(filled + offset[:, None])
    ratios = logs - logs[:, -1:]
    reported_ratios = missing_where(~reported, ratios)

    earlier_years, years = _earlier_years(logs, reported, year)
    standing = {
        "year's highest": ratios[:, last_year].max(axis=1),
        "year's lowest": ratios[:, last_year].min(axis=1),
        "lowest of 20": ratios[:, -20:].min(axis=1),
        "highest of 20": ratios[:, -20:].max(axis=1),
        "highest": ratios.max(axis=1),
        **earlier_years,
    }
    own = {
        **{f"ratio {lag} back": ratios[:, -1 - lag] for lag in range(1, _LAGS + 1)},
        "mean ratio 13 to 19 back": ratios[:, -20 : -1 - _LAGS].mean(axis=1),
        "year's mean ratio": nan_mean(reported_ratios[:, last_year]),
        **standing,
        **_noise(reported_ratios),
        "counting noise": np.where(whole, 3 / np.sqrt(1 + filled[:, -3:].mean(axis=1)), 0),
        "is a count": whole,
        "years known": years / _YEARS,
        "gap": np.minimum(gap, LONGEST_GAP) / 2,
        "very short record": np.exp(-reports / 4),
        "short record": np.exp(-reports / 30),
    }
    changes = np.diff(reported_ratios[:, -1 - _SHARED_LAGS :], axis=1)
    changes = 3 * changes.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
    shared = {
        **dict(zip(_CHANGES, changes.T, strict=True)),
        "ratio 10 back": own["ratio 10 back"],
        **standing,
    }
    size = np.where(whole, mean**_SIZE_POWER, 1)
    say = np.where((gap <= LONGEST_GAP) & (mean > 0), size, 0)
    return Seen(own=own, shared=shared, say=say, anchor=logs[:, -1], offset=offset)


def national(seen: Seen, parts: Array | bool = True) -> Features:
    """Return what all locations are doing, how far they differ, and how many they are in effect."""
    values = np.array(list(seen.shared.values()))
    has_say = parts & ~np.isnan(values)
    say = np.where(has_say, seen.say, 0)
    values = np.where(has_say, values, 0)
    total = np.maximum(say.sum(axis=1), 1e-300)
    means = (say * values).sum(axis=1) / total
    spreads = np.sqrt((say * (values - means[:, None]) ** 2).sum(axis=1) / total)
    effective = total**2 / np.maximum((say**2).sum(axis=1), 1e-300)
    changes = [list(seen.shared).index(name) for name in _CHANGES]
    found = dict(zip(_national(list(seen.shared)), means, strict=True))
    found["spread of changes"] = spreads[changes].mean()
    found["few locations"] = 1 / np.sqrt(max(effective[changes[-1]], 1))
    return found


def calendar(day: np.datetime64 | None, year: float) -> Features:
    """Return the features of the time of year, for a step that ends on `day`.

    Steps longer than a week are told no time of year.
    """
    weeks_to_christmas = np.inf
    season = np.zeros(len(GROUPS["time of year"]))
    if day is not None and year > 50:
        # Until March, the last Christmas is the nearer one.
        new_year = (day - 60 * DAY).astype("M8[Y]").astype("M8[D]")
        weeks_to_christmas = ((new_year - day).astype(int) + _CHRISTMAS_DAY + 3) / 7
        angle = 2 * np.pi * (day - day.astype("M8[Y]")).astype(int) / YEAR_DAYS
        season = np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
    nearness = np.maximum(1 - np.abs(weeks_to_christmas - np.array(_CHRISTMAS_WEEKS)), 0)
    return {
        **dict(zip(GROUPS["christmas"], nearness, strict=True)),
        "longer steps": np.array(year < 50),
        **dict(zip(GROUPS["time of year"], season, strict=True)),
    }


def as_inputs(features: Features) -> Array:
    """Return the networks' (location, input) values in their order, with large ratios drawn in."""
    columns = np.empty((max(each.size for each in features.values()), len(features)))
    for at, each in enumerate(features.values()):
        columns[:, at] = each
    return np.arcsinh(np.nan_to_num(columns)).astype(np.float32)


def names() -> list[str]:
    """Return the names of all the inputs, in order."""
    year = YEAR_DAYS / 7
    seen = look(np.ones((1, 1)), np.ones(1, bool), year)
    return list(seen.own | national(seen) | calendar(None, year))
