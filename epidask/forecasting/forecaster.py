"""What a forecaster is, and how point forecasts get their quantiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.finishing import in_range
from epidask.forecasting.intervals import calibrated, error_depth
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.series import Forecasts, TimeSeries, steps_behind
from epidask.numerics.arrays import Array

Points = Callable[[ForecastSetup, AsOf, Array], Array]
"""(location, step, horizon) medians at some steps, from the reports up to each."""


@dataclass(frozen=True)
class Forecaster:
    name: str
    function: Callable[[ForecastSetup, AsOf, bool], Forecasts]
    """It forecasts from the origin. Its flag is false where only the median is wanted."""
    prior: Callable[[TimeSeries], float] | None = None
    """It gives a member's weight in the ensemble, given the record so far."""
    spreads: Callable[[TimeSeries], bool] = lambda _: False
    """Whether the ensemble also takes its spread."""
    record: Points | None = None
    """Its medians at earlier steps, if their errors are to tilt its weight."""
    screened: bool = True
    """Whether it gets screened reports. If not, its forecast is left as it is too."""
    default: bool = False
    """Whether `backtest` runs it when none is named."""


def steps_needed(setup: ForecastSetup, origins: Array, spread: bool) -> Array:
    """Return the steps at which a forecaster must give points.

    Quantiles come from the errors of forecasts at the steps before; a median needs none.
    """
    depth = error_depth(setup.source.frequency, setup.horizon) if spread else 0
    return steps_behind(origins, depth)


def from_points(
    series: TimeSeries, points: Array, steps: Array, origin: int, spread: bool
) -> Forecasts:
    if spread:
        return calibrated(series, points, steps, origin)
    median, fallback = series.or_latest_level(points[:, steps == origin], np.array([origin]))
    return Forecasts(median, np.repeat(median[..., None], LEVELS.size, -1), fallback)


def shared_points(
    setup: ForecastSetup,
    as_of: AsOf,
    name: str,
    spread: bool,
    points: Callable[[TimeSeries, Array], Array],
) -> tuple[Array, Array]:
    """Return `points(series, steps)` and those steps.

    Unless the past changes, all origins share them.
    """
    if setup.past_changes:
        steps = steps_needed(setup, np.array([as_of.origin]), spread)
        return points(as_of.reported, steps), steps
    steps = steps_needed(setup, setup.origins, spread)
    make = partial(points, setup.until_last_origin, steps)
    return setup.cache.get((name, spread), make), steps


def calibrating(points: Points, setup: ForecastSetup, as_of: AsOf, spread: bool) -> Forecasts:
    steps = steps_needed(setup, np.array([as_of.origin]), spread)
    return from_points(as_of.judged, points(setup, as_of, steps), steps, as_of.origin, spread)


def _baseline(
    function: Callable[[TimeSeries, Array, int], Array],
    setup: ForecastSetup,
    as_of: AsOf,
    spread: bool,
) -> Forecasts:
    known = setup.source.until(as_of.origin) if setup.past_changes else setup.until_last_origin

    def on_plain_reports(_: TimeSeries, steps: Array) -> Array:
        return function(known, steps, setup.horizon)

    points, steps = shared_points(setup, as_of, repr(function), spread, on_plain_reports)
    return in_range(as_of, from_points(known, points, steps, as_of.origin, spread))


def from_reports(
    name: str, function: Callable[[TimeSeries, Array, int], Array], *, default: bool = False
) -> Forecaster:
    """Return the forecaster of a function that gives (location, step, horizon) points from the
    reports up to a step.
    """
    return Forecaster(name, partial(_baseline, function), screened=False, default=default)
