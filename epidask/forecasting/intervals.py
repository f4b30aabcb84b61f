"""Quantiles around point forecasts, scaled by the errors that were known at each origin."""

import numpy as np
from scipy.special import stdtrit

from epidask.forecasting.series import LEVELS, MEDIAN, Forecasts, Stream
from epidask.numerics.arrays import Array, at_steps, last_reported

_POWER = 0.1
# Student's t with 4 degrees of freedom has a mean absolute value of 1.
SHAPE = 1.05 * stdtrit(4, LEVELS)
# Over the errors that are used, the weight of one halves this many times.
_HALVINGS = 4
# Until this many errors are known, expect this share for each week, or longer step, ahead.
_ERRORS_NEEDED = 2
_FIRST_ERROR = 0.2
_LASTING_PRIOR = 0.02
_CEILING = 20
_LONGEST_GAP = 30


def errors_used(frequency: str) -> int:
    return 28 if frequency == "daily" else 16


def error_depth(frequency: str, horizon: int) -> int:
    """How many steps before an origin the forecasts that calibrate it reach."""
    return errors_used(frequency) + horizon - 1


def steadied(counts: Array) -> Array:
    """A scale on which errors are about as large at low counts as at high ones."""
    return np.asarray((np.maximum(counts, 0) + 0.5) ** _POWER)


def unsteadied(values: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(values, 0) ** (1 / _POWER) - 0.5, 0))


def _errors(stream: Stream, points: Array, steps: Array, origin: int) -> tuple[Array, Array, Array]:
    """The steadied forecast, its mean absolute error so far, and the largest recent outcome."""
    ahead = np.arange(1, points.shape[-1] + 1)
    ages = np.arange(errors_used(stream.frequency))
    checked = origin - ages
    recency = 0.5 ** (_HALVINGS * ages / ages.size)[:, None]
    past = points[:, np.searchsorted(steps, checked[:, None] - ahead), ahead - 1]
    outcome = at_steps(stream.target, checked)[..., None]
    errors = np.abs(steadied(outcome) - steadied(past))
    centre = steadied(points[:, np.searchsorted(steps, origin)])
    weight = (recency * ~np.isnan(errors)).sum(axis=1)
    guess = centre * _POWER * _FIRST_ERROR * np.sqrt(ahead / stream.cycle)
    prior = np.maximum(_ERRORS_NEEDED - weight, 0) + _LASTING_PRIOR
    spread = (np.nansum(recency * errors, axis=1) + prior * guess) / (weight + prior)
    # Errors made on older reports say nothing of the steps without any.
    gap = (
        _LONGEST_GAP
        - 1
        - last_reported(at_steps(stream.target, origin - np.arange(_LONGEST_GAP)[::-1]))[:, -1:]
    )
    return (
        centre,
        spread * np.sqrt(1 + gap / (ahead + stream.cycle - 1)),
        np.fmax.reduce(outcome, axis=1),
    )


def calibrated(stream: Stream, points: Array, steps: Array, origin: int) -> Forecasts:
    """The full forecast at `origin`, from `points` at `steps`, which reach
    `error_depth` before it.
    """
    used = (steps <= origin) & (steps >= origin - error_depth(stream.frequency, points.shape[-1]))
    steps = steps[used]
    points, fallback = stream.or_latest_level(points[:, used], steps)
    centre, spread, largest = _errors(stream, points, steps, origin)
    # A run of empty reports can make errors so large that the tail would be absurd.
    ceiling = _CEILING * (np.fmax(largest, unsteadied(centre)) + 1)
    quantiles = np.minimum(
        unsteadied(centre[..., None] + spread[..., None] * SHAPE), ceiling[..., None]
    )
    quantiles[..., MEDIAN] = points[:, -1]
    return Forecasts(points[:, -1:], quantiles[:, None], fallback[:, -1:])
