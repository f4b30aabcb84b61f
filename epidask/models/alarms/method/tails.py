"""How far a count may go above its mean: a negative binomial, whose variance is learnt."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import betainc, ndtr, ndtri, stdtr, stdtrit

from epidask.numerics.arrays import Array

_ITERATIONS = 3
# A variance is at least this many times the mean, which keeps the distribution a proper one.
_LEAST_DISPERSION = 1.001
_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Count:
    """Arrays of one shape."""

    mean: Array
    variance: Array
    freedom: Array
    """The degrees of freedom behind the variance. With few, the tail is longer."""

    @property
    def _size_and_chance(self) -> tuple[Array, Array]:
        dispersion = np.maximum(self.variance / self.mean, _LEAST_DISPERSION)
        return self.mean / (dispersion - 1), 1 / dispersion

    def p_value(self, counts: Array) -> Array:
        """Return the chance of at least so many cases."""
        size, chance = self._size_and_chance
        tail = np.maximum(betainc(np.maximum(counts, 1), size, 1 - chance), _SMALLEST_P)
        return np.where(counts <= 0, 1, stdtr(self.freedom, ndtri(tail)))

    def limit(self, p_value: float) -> Array:
        """Return the highest count whose p-value is above this."""
        tail = ndtr(stdtrit(self.freedom, min(p_value, 0.999)))
        return np.asarray(
            scipy.stats.nbinom.isf(np.maximum(tail, _SMALLEST_P), *self._size_and_chance)
        )


def surprise(counts: Array, means: Array, variance: Array) -> Array:
    """Return standard scores of square roots, on which a count's tail is no longer than normal."""
    return np.asarray(2 * (np.sqrt(counts * means) - means) / np.sqrt(variance))


def variances(counts: Array, means: Array, swing: Array, known: Array) -> Array:
    """Return, by (location, time), a x mean + b x swing, with a >= 1 and b >= 0 fitted to squared
    errors.

    `swing` is the squared size of what a larger or an earlier season would add.
    """
    squares = np.where(known, counts - means, 0) ** 2

    def summed(values: Array) -> Array:
        return np.asarray(values.sum(axis=1, keepdims=True))

    # The 1 keeps one case where next to none were expected from deciding all.
    fitted = means + 1
    for _ in range(_ITERATIONS):
        weight = known / fitted**2
        by_mean = weight * means
        by_swing = weight * swing
        mean_mean = summed(by_mean * means) + 1e-12
        mean_swing = summed(by_mean * swing)
        swing_swing = summed(by_swing * swing) + 1e-12
        mean_error = summed(by_mean * squares)
        swing_error = summed(by_swing * squares)
        determinant = np.maximum(mean_mean * swing_swing - mean_swing**2, 1e-30)
        b = np.maximum((mean_mean * swing_error - mean_swing * mean_error) / determinant, 0)
        a = np.maximum((mean_error - b * mean_swing) / mean_mean, 1)
        b = np.maximum((swing_error - a * mean_swing) / swing_swing, 0)
        variance = a * means + b * swing
        fitted = variance + 1
    return np.asarray(variance)
