"""Quantiles around point forecasts, scaled by the errors that were known at each origin."""

import numpy as np
from scipy.special import stdtrit

from epidask.forecasting.quantiles import LEVELS, MEDIAN
from epidask.forecasting.series import Forecasts, TimeSeries
from epidask.numerics.arrays import Array, at_steps, steps_since_report, steps_up_to

_POWER = 0.1
# Student's t with 4 degrees of freedom has a mean absolute value of 1.
SHAPE = 1.05 * stdtrit(4, LEVELS)
# Over the errors that are used, the weight of one halves this many times.
_HALVINGS = 4
# Until this many errors are known, expect this share for each week, or longer step, ahead.
_ERRORS_NEEDED = 2
_FIRST_ERROR = 0.2
_LASTING_PRIOR = 0.02
# No quantile is above this many times the largest recent report.
_CEILING = 20
_LONGEST_GAP = 30


def errors_used(frequency: str) -> int:
    return 28 if frequency == "daily" else 16


def error_depth(frequency: str, horizon: int) -> int:
    """Return how many steps before an origin the forecasts that calibrate it reach."""
    return errors_used(frequency) + horizon - 1


def steadied(counts: Array) -> Array:
    """Return a scale on which errors are about as large at low counts as at high ones."""
    return np.asarray((np.maximum(counts, 0) + 0.5) ** _POWER)


def unsteadied(values: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(values, 0) ** (1 / _POWER) - 0.5, 0))


def _mean_error(series: TimeSeries, points: Array, steps: Array, origin: int) -> Array:
    """Return, by (location, horizon), the steadied absolute error to expect of the forecast from
    `origin`.

    error = (sum of w |outcome - forecast| + p guess) / (sum of w + p), where w falls with the age
    of a past forecast, and the weight p of the first guess falls as errors become known.
    """
    ahead = np.arange(1, points.shape[-1] + 1)
    ages = np.arange(errors_used(series.frequency))
    checked = origin - ages
    made_at = np.searchsorted(steps, checked[:, None] - ahead)
    outcomes = at_steps(series.target, checked)[..., None]
    errors = np.abs(steadied(outcomes) - steadied(points[:, made_at, ahead - 1]))

    recency = 0.5 ** (_HALVINGS * ages / ages.size)[:, None]
    weight = (recency * ~np.isnan(errors)).sum(axis=1)
    guess = steadied(points[:, -1]) * _POWER * _FIRST_ERROR * np.sqrt(ahead / series.cycle)
    prior = np.maximum(_ERRORS_NEEDED - weight, 0) + _LASTING_PRIOR
    error = (np.nansum(recency * errors, axis=1) + prior * guess) / (weight + prior)

    # Errors made on older reports say nothing of the steps without any.
    gap = steps_since_report(at_steps(series.target, steps_up_to(origin, _LONGEST_GAP)))
    return np.asarray(error * np.sqrt(1 + gap[:, None] / (ahead + series.cycle - 1)))


def calibrated(series: TimeSeries, points: Array, steps: Array, origin: int) -> Forecasts:
    """Return the full forecast at `origin`, from (location, step, horizon) `points`.

    They were made at `steps`, which reach `error_depth` before the origin.
    """
    depth = error_depth(series.frequency, points.shape[-1])
    used = (origin - depth <= steps) & (steps <= origin)
    steps = steps[used]
    points, fallback = series.or_latest_level(points[:, used], steps)
    median = points[:, -1]
    error = _mean_error(series, points, steps, origin)
    quantiles = unsteadied(steadied(median)[..., None] + error[..., None] * SHAPE)

    # A run of empty reports can make errors so large that the tail would be absurd.
    recent = at_steps(series.target, steps_up_to(origin, errors_used(series.frequency)))
    largest = np.fmax(np.fmax.reduce(recent, axis=1, keepdims=True), np.maximum(median, 0))
    quantiles = np.minimum(quantiles, _CEILING * (largest[..., None] + 1))
    quantiles[..., MEDIAN] = median
    return Forecasts(median[:, None], quantiles[:, None], fallback[:, -1:])
