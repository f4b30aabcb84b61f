"""What a forecaster is, and how point forecasts get their quantiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from epidask.forecasting.as_of import Situation, View
from epidask.forecasting.finishing import in_range
from epidask.forecasting.intervals import calibrated, error_depth
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.series import Forecasts, Stream, steps_behind
from epidask.numerics.arrays import Array

Points = Callable[[Situation, View, Array], Array]
"""(location, step, horizon) medians at some steps, from the view's reports up to each."""


@dataclass(frozen=True)
class Forecaster:
    name: str
    function: Callable[[Situation, View, bool], Forecasts]
    """From the view's origin. The flag is false where only the median is wanted."""
    prior: Callable[[Stream], float] | None = None
    """Of a member of the ensemble: its weight, given the record so far."""
    spreads: Callable[[Stream], bool] = lambda _: False
    """Whether the ensemble also takes its spread."""
    record: Points | None = None
    """Its medians at earlier steps, if their errors are to tilt its weight."""
    screened: bool = True
    """If not, it is given the reports as they are, and its forecast is left as it is."""
    default: bool = False
    """Whether `backtest` runs it when none is named."""


def steps_needed(situation: Situation, origins: Array, spread: bool) -> Array:
    """Quantiles come from the errors of forecasts at the steps before; a median needs none."""
    depth = error_depth(situation.source.frequency, situation.horizon) if spread else 0
    return steps_behind(origins, depth)


def from_points(
    stream: Stream, points: Array, steps: Array, origin: int, spread: bool
) -> Forecasts:
    if spread:
        return calibrated(stream, points, steps, origin)
    median, fallback = stream.or_latest_level(points[:, steps == origin], np.array([origin]))
    return Forecasts(median, np.repeat(median[..., None], LEVELS.size, -1), fallback)


def shared_points(
    situation: Situation,
    view: View,
    name: str,
    spread: bool,
    points: Callable[[Stream, Array], Array],
) -> tuple[Array, Array]:
    """`points(stream, steps)`, and those steps.

    Unless the past changes, all origins share them.
    """
    if situation.past_changes:
        steps = steps_needed(situation, np.array([view.origin]), spread)
        return points(view.reported, steps), steps
    steps = steps_needed(situation, situation.origins, spread)
    make = partial(points, situation.until_last_origin, steps)
    return situation.cache.get((name, spread), make), steps


def calibrating(points: Points, situation: Situation, view: View, spread: bool) -> Forecasts:
    steps = steps_needed(situation, np.array([view.origin]), spread)
    return from_points(view.judged, points(situation, view, steps), steps, view.origin, spread)


def _baseline(
    function: Callable[[Stream, Array, int], Array], situation: Situation, view: View, spread: bool
) -> Forecasts:
    known = (
        situation.source.until(view.origin)
        if situation.past_changes
        else situation.until_last_origin
    )

    def on_plain_reports(_: Stream, steps: Array) -> Array:
        return function(known, steps, situation.horizon)

    points, steps = shared_points(situation, view, repr(function), spread, on_plain_reports)
    return in_range(view, from_points(known, points, steps, view.origin, spread))


def from_reports(
    name: str, function: Callable[[Stream, Array, int], Array], *, default: bool = False
) -> Forecaster:
    """Of a function that gives (location, step, horizon) points from the reports up to a step."""
    return Forecaster(name, partial(_baseline, function), screened=False, default=default)
