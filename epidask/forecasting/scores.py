"""Scores of forecasts, as plain functions of arrays."""

import numpy as np

from epidask.numerics.arrays import Array, nan_mean, trailing

SCORES = ("mae", "rmse", "wis", "coverage_50", "coverage_90")


def weighted_interval_score(observed: Array, quantiles: Array, levels: Array) -> Array:
    """Score quantile forecasts; lower is better.

    Parameters
    ----------
    observed
        The outcomes.
    quantiles
        The forecasts, with the levels on the last axis.
    levels
        The quantiles' levels, symmetric about 0.5.

    Returns
    -------
    Each forecast's score, which is twice its mean pinball loss.

    Examples
    --------
    >>> import numpy as np
    >>> levels, forecast = np.array([0.25, 0.5, 0.75]), np.array([8, 10, 12])
    >>> float(epidask.methods.weighted_interval_score(np.array(14), forecast, levels).round(2))
    3.33
    """
    error = np.asarray(observed)[..., None] - quantiles
    return np.asarray(2 * np.mean(np.maximum(levels * error, (levels - 1) * error), axis=-1))


def covered(observed: Array, quantiles: Array, levels: Array, width: float) -> Array:
    """Return 1 where the central interval holds the outcome, 0 where it does not, and NaN where
    either is missing.
    """
    low, high = (
        quantiles[..., np.abs(levels - (1 + side * width) / 2).argmin()] for side in (-1, 1)
    )
    return np.where(np.isnan(observed + low), np.nan, (low <= observed) & (observed <= high))


def losses(observed: Array, median: Array, quantiles: Array, levels: Array) -> Array:
    """Return each forecast's contribution to each of SCORES, on a new last axis."""
    error = np.abs(observed - median)
    intervals = [covered(observed, quantiles, levels, width) for width in (0.5, 0.9)]
    return np.stack(
        [error, error**2, weighted_interval_score(observed, quantiles, levels), *intervals], -1
    )


def from_mean_losses(means: Array) -> Array:
    scores = means.copy()
    scores[..., SCORES.index("rmse")] **= 0.5
    return scores


def peak_stages(target: Array, origins: Array, cycle: int, span: int) -> Array:
    """Return, by (location, origin, 2), whether an origin is in the `span` steps before or after
    the peak.
    """
    smooth = np.nan_to_num(nan_mean(trailing(target, cycle)), nan=-np.inf)
    after = origins - np.maximum(smooth.argmax(axis=1) - cycle // 2, 0)[:, None]
    return np.stack([(-span <= after) & (after < 0), (after >= 0) & (after < span)], axis=-1)
