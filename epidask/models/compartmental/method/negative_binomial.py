"""The negative binomial's log-likelihood and its derivatives, by its mean and variance."""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from epidask.numerics.arrays import Array

# A variance is at least the mean by this share of it, which is as good as Poisson.
_LEAST_EXCESS = 1e-3
_MOST_INFORMATION = 1e16


class Scores(NamedTuple):
    """A log-likelihood about one point."""

    values: Array
    """The log-likelihood of each report."""
    gradient: Array
    information: Array

    @property
    def is_sound(self) -> bool:
        """Return whether it can be worked with."""
        return bool(
            np.isfinite(self.values).all() and (np.abs(self.information) < _MOST_INFORMATION).all()
        )


def _excess(mean: Array, variance: Array) -> Array:
    return np.maximum(variance - mean, _LEAST_EXCESS * mean)


def log_likelihoods(reports: Array, mean: Array, variance: Array) -> Array:
    """Return the log-likelihood of each report, which need not be whole."""
    excess = _excess(mean, variance)
    size = mean**2 / excess
    return np.asarray(
        gammaln(reports + size)
        - gammaln(size)
        - gammaln(reports + 1)
        - size * np.log1p(excess / mean)
        + reports * np.log(excess / (mean + excess))
    )


def scores(
    reports: Array, mean: Array, variance: Array, mean_slopes: Array, variance_slopes: Array
) -> Scores:
    """Return the scores, given the (report, coordinate) derivatives of the means and variances.

    A negative binomial's mean and size are orthogonal. The mean's information is Fisher's, which is
    1 / variance. The size's has no closed form, so it is the square of its score.
    """
    excess = _excess(mean, variance)
    size = mean**2 / excess
    whole = mean + excess
    by_size = (
        digamma(reports + size)
        - digamma(size)
        - np.log1p(excess / mean)
        + (mean - reports) / (mean + size)
    )
    # The size is mean^2 / excess. Where the excess is at its least, it follows the mean alone.
    by_excess = -by_size * size / excess
    is_poisson = variance - mean < excess
    by_mean = 2 * by_size * size / mean + by_excess * np.where(is_poisson, _LEAST_EXCESS, -1)
    of_size = by_mean[:, None] * mean_slopes
    of_size += np.where(is_poisson, 0, by_excess)[:, None] * variance_slopes
    of_mean = mean_slopes / np.sqrt(whole)[:, None]
    return Scores(
        log_likelihoods(reports, mean, variance),
        (reports - mean) / whole @ mean_slopes + np.ones(mean.size) @ of_size,
        of_mean.T @ of_mean + of_size.T @ of_size,
    )
