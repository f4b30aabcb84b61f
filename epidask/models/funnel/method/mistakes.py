"""Input mistakes: single reports that cost fewer bits to write down than to explain as noise."""

import numpy as np
from scipy.special import xlogy

from epidask.numerics.arrays import Array, missing_where, nan_mean, neighbours

_NEAR = 3
_WIDE = 15
_MEDIAN_OF_CHI_SQUARED = 0.455


def _median_of_neighbours(values: Array) -> Array:
    """Return the median of the three values on either side of each."""
    lows, highs = [], []
    for apart in range(1, _NEAR + 1):
        # Beyond an end, the other side's neighbour stands in.
        before = np.concatenate([values[apart : 2 * apart], values[:-apart]])
        after = np.concatenate([values[apart:], values[-2 * apart : -apart]])
        lows.append(np.minimum(before, after))
        highs.append(np.maximum(before, after))
    # The two middle ones of six are left once the least and the greatest are twice set aside.
    low = np.maximum(lows[0], lows[1])
    other_low = np.maximum(np.minimum(lows[0], lows[1]), lows[2])
    high = np.minimum(highs[0], highs[1])
    other_high = np.minimum(np.maximum(highs[0], highs[1]), highs[2])
    four = np.array([low, other_low, high, other_high])
    return np.asarray((four.sum(axis=0) - four.min(axis=0) - four.max(axis=0)) / 2)


def _deviance(count: Array, mean: Array, size: float) -> Array:
    """Return the negative-binomial deviance, which is twice the nats that a count costs beyond its
    expectation.
    """
    return np.asarray(
        2 * (xlogy(count, count / mean) - (count + size) * np.log((count + size) / (mean + size)))
    )


def mistake_bits(excess: Array, length: int) -> Array:
    """Return the cost of writing down each mistake's step and size."""
    return np.asarray(np.log2(length) + np.log2(2 + np.abs(excess)) + 3)


def _median(values: Array) -> float:
    """Return the median, for which NumPy's own takes several times as long."""
    ordered = np.partition(values, values.size // 2)
    return float(ordered[: (values.size + 1) // 2].max() + ordered[values.size // 2]) / 2


def _dispersion_size(values: Array, mean: Array) -> float:
    """Return the k of variance = mean + mean^2 / k, robustly, from the larger half of the
    counts.
    """
    large = mean >= _median(mean)
    variance = (values - mean) ** 2 / _MEDIAN_OF_CHI_SQUARED
    inverse = _median(((variance - mean) / mean**2)[large])
    return 1 / min(max(inverse, 1e-6), 10)


def _noise_about(values: Array, mean: Array, size: float, steps: Array) -> Array:
    """Return the mean deviance about those steps, and at least 1. Noise changes over the years."""
    deviance = _deviance(neighbours(values, _WIDE, steps), neighbours(mean, _WIDE, steps), size)
    nearby = np.sort(np.where(np.isnan(deviance), -1, deviance), axis=1)
    # The two worst neighbours may be mistakes themselves.
    nearby = nearby[:, :-2]
    return np.asarray(np.maximum(nan_mean(missing_where(nearby < 0, nearby)), 1))


def _stands_alone(values: Array, excess: Array, steps: Array) -> Array:
    """Return which steps are far from the reports beside them too.

    The top of a sharp peak is far from the median too, but not from the reports beside it.
    """
    # An end has one neighbour, so the trend towards it stands in for the other.
    near, far = values[[1, -2]], values[[2, -3]]
    first, last = near * (near + 1) / (far + 1)
    padded = np.concatenate([[first], values, [last]])
    beside = padded[[steps, steps + 2]]
    nearest = np.where(excess > 0, beside.max(axis=0), beside.min(axis=0))
    return np.asarray((values[steps] - nearest) * np.sign(excess) > 0.5 * np.abs(excess))


def find_mistakes(counts: Array, fitted: Array | None = None) -> Array:
    """Return each mistake's excess over what was expected; zero elsewhere, NaN where nothing was
    reported.

    The expectation is the median of the nearest reports, along the shape of `fitted` if given, so
    a run of high reports is left for a shock to explain.
    """
    seen = ~np.isnan(counts)
    out = np.where(seen, 0.0, np.nan)
    values = np.maximum(counts[seen], 0)
    if values.size <= 2 * _NEAR:
        return out
    shape = np.ones_like(values) if fitted is None else fitted[seen] + 1
    expected = np.maximum(_median_of_neighbours((values + 1) / shape) * shape - 1, 0)
    excess = values - expected
    mean = np.maximum(expected, 0.5)
    size = _dispersion_size(values, mean)
    # The deviance is at most the squared error over the variance at the lesser of the two values.
    lesser = np.minimum(values, mean)
    least_cost = 2 * np.log(2) * mistake_bits(np.zeros(1), counts.size)
    suspects = np.flatnonzero((values - mean) ** 2 > least_cost * lesser * (1 + lesser / size))
    deviance = _deviance(values[suspects], mean[suspects], size)
    cost = 2 * np.log(2) * mistake_bits(excess[suspects], counts.size)
    suspects, deviance, cost = (each[deviance > cost] for each in (suspects, deviance, cost))
    if not suspects.size:
        return out

    wrong = np.zeros(values.size, bool)
    wrong[suspects] = deviance > _noise_about(values, mean, size, suspects) * cost
    wrong[suspects] &= _stands_alone(values, excess[suspects], suspects)
    # Where isolated cases are all that a series has, they are its data.
    if np.where(wrong, expected, values).any():
        out[seen] = np.where(wrong, counts[seen] - expected, 0.0)
    return out
