"""The mode of a posterior with independent normal priors, by Levenberg-Marquardt.

The curvature is the likelihood's information, corrected along the latest steps by how the gradient
changed there, as in BFGS.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epidask.models.compartmental.method.negative_binomial import Scores
from epidask.numerics.arrays import Array

_MOST_ITERATIONS = 150
_LONGEST_STEP = 1.5
_REMEMBERED = 6
_NEAR_MISS = 10.0
_MOST_DAMPING = 1e6
TOLERANCE = 0.01
"""A search ends where its next step promises less than this, in the log of the posterior."""


@dataclass(frozen=True)
class Prior:
    means: Array
    deviations: Array
    bounds: Array
    """The bounds, by (lower or upper, coordinate)."""

    def log_density(self, point: Array) -> float:
        return float(-(((point - self.means) / self.deviations) ** 2).sum() / 2)


@dataclass(frozen=True)
class Mode:
    point: Array
    log_likelihoods: Array
    """The log-likelihood of each report."""
    log_posterior: float
    """It is minus infinity where the likelihood could not be worked out."""
    promise: float
    """What a further step was expected to gain when the search ended."""


def bounded_step(curvature: Array, gradient: Array, point: Array, bounds: Array) -> Array:
    """Return Newton's step, in which coordinates that press against a bound stay there."""
    is_free = np.where(gradient < 0, point > bounds[0], point < bounds[1])
    step = np.zeros(point.size)
    step[is_free] = np.linalg.solve(curvature[np.ix_(is_free, is_free)], gradient[is_free])
    return step


def _corrected(curvature: Array, secants: list[tuple[Array, Array]]) -> Array:
    for step, fall in secants[-_REMEMBERED:]:
        expected = curvature @ step
        along = step @ expected
        # Powell's damping keeps the matrix positive definite.
        share = min(0.8 * along / max(along - step @ fall, 1e-300), 1.0)
        fall = share * fall + (1 - share) * expected
        curvature = (
            curvature - np.outer(expected, expected) / along + np.outer(fall, fall) / (step @ fall)
        )
    return curvature


def mode(
    scores_at: Callable[[Array], Scores], prior: Prior, start: Array, tolerance: float = TOLERANCE
) -> Mode:
    """Return the mode that is reached from `start`."""
    precision = prior.deviations**-2.0

    def at(point: Array) -> tuple[float, Array, Scores]:
        """Return the log of the posterior, its gradient, and the likelihood's own scores."""
        scores = scores_at(point)
        if not scores.is_sound:
            return -np.inf, point, scores
        value = scores.values.sum() + prior.log_density(point)
        return value, scores.gradient - precision * (point - prior.means), scores

    point = np.clip(start, *prior.bounds)
    best, gradient, scores = at(point)
    if best == -np.inf or not point.size:
        return Mode(point, scores.values, best, 0.0)
    damping = 0.0
    secants: list[tuple[Array, Array]] = []
    for _ in range(_MOST_ITERATIONS):
        # The small addition keeps the matrix invertible where the information dwarfs the priors.
        plain = scores.information + np.diag(precision + 1e-10 * np.diag(scores.information))
        curvature = _corrected(plain, secants)
        promise = float(gradient @ bounded_step(curvature, gradient, point, prior.bounds)) / 2
        if promise < tolerance or damping > _MOST_DAMPING:
            break
        step = bounded_step(curvature + damping * plain, gradient, point, prior.bounds)
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        trial = np.clip(point + step, *prior.bounds)
        value, new_gradient, new_scores = at(trial)
        # A step that fails tells of the curvature too, as where it crosses a kink of min or max.
        if value > best - _NEAR_MISS:
            secants.append((trial - point, gradient - new_gradient))
        if value > best:
            point, best, gradient, scores = trial, value, new_gradient, new_scores
            damping = damping / 8 if damping > 0.05 else 0.0
        else:
            damping = max(4 * damping, 1.0)
    return Mode(point, scores.values, best, promise)
