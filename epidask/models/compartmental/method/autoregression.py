"""The benchmark: a seasonal negative-binomial autoregression, as in Held, Höhle and Hofmann (2005).

mean(t) = season(t) (endemic + a x last report + b x the report before)
variance = mean + (psi mean)^2
"""

import numpy as np

from epidask.models.compartmental.method import negative_binomial, search
from epidask.models.compartmental.method.likelihood import Location
from epidask.numerics.arrays import Array

_WAVES = 6


def log_likelihoods(location: Location) -> Array:
    """Return the log-likelihood of each report under the fitted benchmark."""
    reports = location.reports[location.is_reported]
    waves = location.waves[: location.reports.size, :_WAVES][location.is_reported]
    usual = reports.mean()
    # Before the first report, the mean stands for the earlier ones.
    earlier = np.r_[usual, usual, reports]
    terms = np.column_stack([np.full(reports.size, usual), earlier[1:-1], earlier[:-2]])

    def scores(point: Array) -> negative_binomial.Scores:
        parts = terms * np.exp(point[:3]) * np.exp(waves @ point[4:])[:, None]
        mean = parts.sum(axis=1)
        excess = (np.exp(point[3]) * mean) ** 2
        mean_slopes = np.column_stack([parts, 0 * mean, mean[:, None] * waves])
        variance_slopes = (1 + 2 * excess / mean)[:, None] * mean_slopes
        variance_slopes[:, 3] = 2 * excess
        return negative_binomial.scores(reports, mean, mean + excess, mean_slopes, variance_slopes)

    means = np.r_[np.log([0.1, 0.6, 0.2, 0.5]), np.zeros(_WAVES)]
    deviations = np.r_[np.full(4, 3.0), np.ones(_WAVES)]
    prior = search.Prior(means, deviations, means + 6 * np.outer([-1, 1], deviations))
    return search.mode(scores, prior, means).log_likelihoods
