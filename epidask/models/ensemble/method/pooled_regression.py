"""A ridge regression of growth, pooled over locations, on their own and the national past."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, at_steps, nan_mean, trailing

_POWER = 1 / 3
_RIDGE = 0.008**2
_TRAINING_STEPS = 420
_PEAK_YEARS = 2
_LEAST_MEMORY = 10
_PEAK_OFFSET = 5
# A location's say in the national mean grows as this power of its peak.
_SIZE_POWER = 0.75
# Below about this many cases a week, growth is mostly noise.
_NOISY_CASES = 20
# The size of these two terms sets how strongly the ridge shrinks them.
_OWN_LEVELLING = 0.3
_NATIONAL_LEVELLING = 3
_LEAST_SAMPLES = 100


def _level(counts: Array, peak: Array) -> Array:
    """Counts as a root of their share of the location's recent peak, so that all are alike."""
    return np.asarray(((counts + 0.5) / peak) ** _POWER)


def _growths(smooth: Array, peak: Array, cycle: int) -> Array:
    """(3, location, time): the level, and its change over the last cycle and over the
    one before.
    """
    times = np.arange(smooth.shape[1])
    level, *earlier = (_level(at_steps(smooth, times - lag * cycle), peak) for lag in range(3))
    return np.array([level, level - earlier[0], earlier[0] - earlier[1]])


def _features(own: Array, national: Array, smooth: Array, cycle: int) -> Array:
    """(location, time, feature)."""
    noisy = 1 / np.sqrt(1 + smooth * cycle / _NOISY_CASES)
    # High levels tend to fall.
    levelling = [
        _OWN_LEVELLING * (own[0] - 0.5),
        _NATIONAL_LEVELLING * national[1] * (national[0] - 0.5),
    ]
    columns = [*own[1:], *national[1:], *(noisy * growth for growth in own[1:]), *levelling]
    return np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _training_sums(per_step: Array, known: Array) -> Array:
    """For each count of `known` steps, the sum over the latest of them."""
    summed = np.cumsum(np.concatenate([per_step[:1] * 0, per_step]), axis=0)
    return np.asarray(summed[known] - summed[np.maximum(known - _TRAINING_STEPS, 0)])


class _Design:
    """The last `length` steps of a stream, as the regression sees them."""

    def __init__(self, stream: Stream, length: int) -> None:
        memory = max(round(_PEAK_YEARS * stream.year), _LEAST_MEMORY)
        self.cycle = stream.cycle
        counts = np.maximum(
            at_steps(
                stream.target,
                stream.target.shape[1] - np.arange(length + memory + 3 * self.cycle, 0, -1),
            ),
            0,
        )
        smooth = nan_mean(trailing(counts, 1 if stream.is_active else self.cycle))
        peak = (
            maximum_filter1d(
                np.nan_to_num(smooth), memory, mode="constant", origin=(memory - 1) // 2
            )
            + _PEAK_OFFSET
        )
        self.own = _growths(smooth[:, memory:], peak[:, memory:], self.cycle)[..., -length:]
        self.counts = counts[:, memory:]
        self.smooth = smooth[:, -length:]
        self.peak = peak[:, -length:]
        self.size = self.peak**_SIZE_POWER * stream.parts[:, None]

    def level_at(self, shift: int) -> Array:
        """The level of the report `shift` steps after each."""
        return _level(
            at_steps(self.counts, np.arange(self.peak.shape[1]) + 3 * self.cycle + shift), self.peak
        )

    def national(self) -> Array:
        share = self.size * ~np.isnan(self.smooth)
        return np.asarray(np.nansum(share * self.own, axis=1) / np.maximum(share.sum(axis=0), 1e-9))

    def inputs(self, national: Array, horizon: int) -> Iterator[Array]:
        features = _features(self.own, national, self.smooth, self.cycle)
        for ahead in range(1, horizon + 1):
            # The last report on the target's weekday carries the reporting cycle.
            weekday = self.level_at(-(-ahead % self.cycle)) - self.own[0]
            yield np.concatenate([features, np.nan_to_num(weekday)[..., None]], axis=-1)


def regression(stream: Stream, count: int, horizon: int) -> Array:
    """For the last `count` steps: the national series, then the slopes for each step ahead.

    Each step's slopes come from the outcomes known at it, and are NaN if those are too few.
    """
    length = max(min(count + horizon + _TRAINING_STEPS, stream.target.shape[1]), count)
    design = _Design(stream, length)
    rows = np.arange(length - count, length)
    national = design.national()
    found = []
    for ahead, x in enumerate(design.inputs(national, horizon), 1):
        change = design.level_at(ahead) - design.own[0]
        # Scores are in counts, so high levels in large locations matter most.
        weight = np.where(np.isnan(change), 0.0, design.own[0] ** 2 * design.size)
        weighted = (x * weight[..., None]).transpose(1, 2, 0)
        known = np.maximum(rows - ahead + 1, 0)
        gram = _training_sums(weighted @ x.transpose(1, 0, 2), known)
        moment = _training_sums(weighted @ np.nan_to_num(change).T[..., None], known)
        ridge = _RIDGE * _training_sums(weight.sum(axis=0), known) + 1e-6
        slopes = np.linalg.solve(gram + ridge[:, None, None] * np.eye(x.shape[-1]), moment)[..., 0]
        enough = _training_sums((weight > 0).sum(axis=0), known) >= _LEAST_SAMPLES
        found.append(np.where(enough[:, None], slopes, np.nan))
    return np.column_stack([national[:, rows].T, *found])


def point_forecasts(stream: Stream, fitted: Array, horizon: int) -> Array:
    """(location, step, horizon) for the last steps, from their `regression`."""
    design = _Design(stream, len(fitted))
    slopes = fitted[:, 3:].reshape(len(fitted), horizon, -1)
    changes = [
        np.einsum("lsf,sf->ls", x, slopes[:, at])
        for at, x in enumerate(design.inputs(fitted[:, :3].T, horizon))
    ]
    predicted = np.maximum(design.own[0][..., None] + np.stack(changes, axis=-1), 0)
    return np.asarray(np.maximum(predicted ** (1 / _POWER) * design.peak[..., None] - 0.5, 0))
