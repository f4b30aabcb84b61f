"""Quantiles around point forecasts, scaled by the errors that were known at each origin."""

import numpy as np
from scipy.special import stdtrit

from epidask.models.stream import LEVELS, Forecasts, Stream
from epidask.numerics.arrays import Array, nan_median

_POWER = 0.1
# Student's t with 4 degrees of freedom has a mean absolute value of 1.
_SHAPE = 1.05 * stdtrit(4, LEVELS)
_POOLED_SHARE = 0.75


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


def checked_forecasts(
    stream: Stream, points: Array, steps: Array, origin: int
) -> tuple[Array, Array, Array]:
    """The latest forecasts whose outcome `origin` knew, those outcomes, and weights by age.

    All broadcast to (location, age, horizon). `points` is (location, step, horizon).
    """
    ahead, ages = np.arange(1, points.shape[-1] + 1), np.arange(errors_used(stream.frequency))
    checked = origin - ages
    past = points[:, np.searchsorted(steps, checked[:, None] - ahead), ahead - 1]
    outcome = np.where(checked >= 0, stream.target[:, np.maximum(checked, 0)], np.nan)
    return past, outcome[..., None], 0.5 ** (4 * ages / ages.size)[:, None]


def _quantiles(stream: Stream, points: Array, steps: Array, origin: int, pooled: bool) -> Array:
    past, outcome, recency = checked_forecasts(stream, points, steps, origin)
    errors = np.abs(steadied(outcome) - steadied(past))
    centre = steadied(points[:, np.searchsorted(steps, origin)])
    weight = (recency * ~np.isnan(errors)).sum(axis=1)
    # Until errors are known, expect a fifth either way for each week, or longer step, ahead.
    guess = centre * _POWER * 0.2 * np.sqrt(np.arange(1, points.shape[-1] + 1) / stream.cycle)
    prior = np.maximum(2 - weight, 0) + 0.02
    spread = (np.nansum(recency * errors, axis=1) + prior * guess) / (weight + prior)
    if pooled:
        # Locations of like size share their errors; a small one says little about a large one.
        size = np.floor(np.log10(1 + np.nan_to_num(unsteadied(centre[:, 0]), nan=0.0)) / 1.5)
        for members in (size == each for each in np.unique(size)):
            spread[members] += _POOLED_SHARE * (nan_median(spread[members].T) - spread[members])
    # A run of empty reports can make errors so large that the tail would be absurd.
    ceiling = 20 * (np.fmax(np.fmax.reduce(outcome, axis=1), unsteadied(centre)) + 1)
    return np.minimum(
        unsteadied(centre[..., None] + spread[..., None] * _SHAPE), ceiling[..., None]
    )


def calibrated(
    stream: Stream, points: Array, steps: Array, origins: Array, *, pooled: bool = False
) -> Forecasts:
    """Full forecasts at `origins`, from `points` at `steps`, which reach `error_depth` before each.

    With `pooled`, each location's spread is shrunk towards that of the others.
    """
    points, fallback = stream.or_latest_level(points, steps)
    quantiles = np.stack(
        [_quantiles(stream, points, steps, origin, pooled) for origin in origins], axis=1
    )
    wanted = np.searchsorted(steps, origins)
    return Forecasts(points[:, wanted], quantiles, fallback[:, wanted])
