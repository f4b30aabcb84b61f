"""Prediction on predictions. An estimate is infinite if it diverged, NaN if none was tried."""

import numpy as np

from epidask.numerics.arrays import Array, missing_where

_LEAST_POINTS = 5
_DECAY_RATES = np.geomspace(1e-3, 1, 60)


def closest_two(estimates: Array) -> Array:
    """The mean of the two closest of three estimates.

    Parameters
    ----------
    estimates
        An array with the three along its first axis.

    Returns
    -------
    An array without that axis.

    Examples
    --------
    >>> import numpy as np
    >>> float(epidask.methods.closest_two(np.array([100.0, 110.0, 400.0])))
    105.0
    """
    low, middle, high = np.sort(np.asarray(estimates, float), axis=0)
    with np.errstate(invalid="ignore"):
        return np.where(high - middle < middle - low, middle + high, low + middle) / 2


def decay_fit(times: Array, l_plot: Array, power: float = 1) -> Array:
    """Return the limit c of c - b exp(-a t), fitted up to each cut-off with the weights t^p."""
    usable = np.isfinite(l_plot)
    if not usable.any():
        return l_plot.copy()
    age = times - times[usable][0]
    weight = usable * (np.maximum(age, 0) + 1.0) ** power
    base = l_plot[usable][0]
    y = np.where(usable, l_plot - base, 0.0)
    x = np.exp(-_DECAY_RATES[:, None] * np.maximum(age, 0))

    def mean(values: Array) -> Array:
        return np.asarray(
            np.cumsum(weight * values, axis=-1) / np.maximum(np.cumsum(weight), 1e-300)
        )

    covariance = mean(x * y) - mean(x) * mean(y)
    slope = covariance / np.maximum(mean(x * x) - mean(x) ** 2, 1e-300)
    best = (slope * covariance).argmax(axis=0)
    cutoffs = np.arange(times.size)
    limit = base + (mean(y) - slope * mean(x))[best, cutoffs]
    # The slowest rate wins where the trend is a straight line, which has no limit.
    trending = (slope * covariance)[0] > (1e-3 * base) ** 2
    limit = np.where((best == 0) & trending, np.inf, limit)
    return missing_where((np.cumsum(usable) < _LEAST_POINTS) | np.isnan(l_plot), limit)


def restricted_rmse(l_plot: Array, final_size: float) -> float:
    """Return the RMSE against the true final size, with each estimate capped at twice that."""
    tried = l_plot[~np.isnan(l_plot)]
    return (
        float(np.sqrt(np.mean((np.minimum(tried, 2 * final_size) - final_size) ** 2)))
        if tried.size
        else np.nan
    )
