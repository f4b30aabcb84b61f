"""A ridge regression of growth, pooled over locations, on their own and the national past."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from epidask.models.stream import Stream
from epidask.numerics.arrays import Array, at_steps, nan_mean, trailing

_POWER = 1 / 3
_RIDGE = 0.008**2
_TRAINING_STEPS = 420
_PEAK_YEARS = 2
_LEAST_SAMPLES = 100


def _level(counts: Array, peak: Array) -> Array:
    """Counts as a root of their share of the location's recent peak, so that all are alike."""
    return np.asarray(((counts + 0.5) / peak) ** _POWER)


def _features(smooth: Array, peak: Array, size: Array, cycle: int) -> Array:
    """(location, time, feature). `size` is each location's weight in the national mean."""
    times = np.arange(smooth.shape[1])
    level, *earlier = (_level(at_steps(smooth, times - lag * cycle), peak) for lag in range(3))
    share = size * ~np.isnan(smooth)

    def national(values: Array) -> Array:
        return np.asarray(np.nansum(share * values, axis=0) / np.maximum(share.sum(axis=0), 1e-9))

    own = [level - earlier[0], earlier[0] - earlier[1]]
    common = [national(growth) for growth in own]
    noisy = 1 / np.sqrt(1 + smooth * cycle / 20)
    # High levels tend to fall. The factors set how strongly the ridge shrinks each term.
    levelling = [0.3 * (level - 0.5), 3 * common[0] * (national(level) - 0.5)]
    columns = [*own, *common, *(noisy * growth for growth in own), *levelling]
    return np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _training_sums(per_step: Array, known: Array) -> Array:
    """For each count of `known` steps, the sum over the latest of them."""
    summed = np.cumsum(np.concatenate([per_step[:1] * 0, per_step]), axis=0)
    return np.asarray(summed[known] - summed[np.maximum(known - _TRAINING_STEPS, 0)])


def point_forecasts(stream: Stream, steps: Array, horizon: int) -> Array:
    """(location, step, horizon), each from a regression on the outcomes known at its step."""
    memory = round(_PEAK_YEARS * stream.year)
    first = max(int(steps[0]) - _TRAINING_STEPS - horizon - memory - 3 * stream.cycle, 0)
    counts = np.maximum(stream.target[:, first : max(steps[-1], 0) + 1], 0)
    smooth = nan_mean(trailing(counts, 1 if stream.is_active else stream.cycle))
    peak = (
        maximum_filter1d(np.nan_to_num(smooth), memory, mode="constant", origin=(memory - 1) // 2)
        + 5
    )
    level, size = _level(smooth, peak), peak**0.75
    features = _features(smooth, peak, size, stream.cycle)
    times, rows = np.arange(counts.shape[1]), np.maximum(steps - first, 0)
    out = np.full((len(counts), steps.size, horizon), np.nan)
    for ahead in range(1, horizon + 1):
        # The last report on the target's weekday carries the reporting cycle.
        weekday = _level(at_steps(counts, times - (-ahead % stream.cycle)), peak) - level
        x = np.concatenate([features, np.nan_to_num(weekday)[..., None]], axis=-1)
        change = _level(at_steps(counts, times + ahead), peak) - level
        # Scores are in counts, so high levels in large locations matter most.
        weight = np.where(np.isnan(change), 0.0, level**2 * size)
        weighted = (x * weight[..., None]).transpose(1, 2, 0)
        known = np.maximum(rows - ahead + 1, 0)
        gram = _training_sums(weighted @ x.transpose(1, 0, 2), known)
        moment = _training_sums(weighted @ np.nan_to_num(change).T[..., None], known)
        ridge = _RIDGE * _training_sums(weight.sum(axis=0), known) + 1e-6
        slopes = np.linalg.solve(gram + ridge[:, None, None] * np.eye(x.shape[-1]), moment)[..., 0]
        predicted = np.maximum(level[:, rows] + np.einsum("lsf,sf->ls", x[:, rows], slopes), 0)
        enough = (_training_sums((weight > 0).sum(axis=0), known) >= _LEAST_SAMPLES) & (steps >= 0)
        out[..., ahead - 1] = np.where(
            enough, np.maximum(predicted ** (1 / _POWER) * peak[:, rows] - 0.5, 0), np.nan
        )
    return out
