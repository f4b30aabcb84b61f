"""How the latest reports are likely to be revised, from how earlier ones were."""

from dataclasses import dataclass

import numpy as np

from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, at_steps

_VINTAGES = 12
# Each older vintage counts for this share of the one after it.
_MEMORY = 0.85
# A location's own revisions are shrunk to those of all, as if by this many vintages.
_SHRINKAGE = 2.0
# A larger log ratio is a one-off correction, not a habit.
_LEAST_RATIO = -0.4
_LARGEST_RATIO = 1.2
_OFFSET = 3.0


def delays(stream: Stream) -> int:
    """How many of the latest steps are corrected."""
    return 3 if stream.cycle == 1 else 10


@dataclass(frozen=True)
class Habits:
    """Weighted sums over past vintages, by location and by delay, newest step first."""

    weight: Array
    ratio: Array
    """Of the log ratio of today's value to the one first seen at that delay."""
    square: Array
    size: Array


def habits(stream: Stream, origin: int, units: Array) -> Habits:
    """`stream` is as it was known at `origin`."""
    sums = np.zeros((4, len(stream.target), delays(stream)))
    earlier = stream.vintages[stream.vintages < origin][::-1][:_VINTAGES]
    for age, vintage in enumerate(earlier if stream.as_known else ()):
        assert stream.as_known is not None
        steps = vintage - np.arange(delays(stream))
        then, now = (
            np.maximum(at_steps(each.flows[:, 0], steps), 0) / units[:, None]
            for each in (stream.as_known(vintage), stream)
        )
        ratio = np.log((now + _OFFSET) / (then + _OFFSET))
        # A missing report that came as a zero is the screening's business.
        weight = _MEMORY**age * (~np.isnan(ratio) & ((then > 0) | (now < 10)))
        ratio = np.nan_to_num(ratio).clip(_LEAST_RATIO, _LARGEST_RATIO)
        sums += weight * np.array([ratio * 0 + 1, ratio, ratio**2, np.sqrt(np.nan_to_num(now) + 1)])
    return Habits(*sums)


def usual(found: Habits, parts: Array) -> Array:
    """(2, delay): the mean log ratio over locations, and its variance; larger ones
    count for more.
    """
    say = (found.size / np.maximum(found.weight, 1e-9))[parts]
    total = (say * found.weight[parts]).sum(axis=0) + 1e-9
    mean, square = ((say * each[parts]).sum(axis=0) / total for each in (found.ratio, found.square))
    return np.array([mean, np.maximum(square - mean**2, 0)])


def correction(found: Habits, common: Array) -> tuple[Array, Array]:
    """(location, delay): the expected log ratio, and its variance."""
    weight = found.weight + _SHRINKAGE
    mean = (found.ratio + _SHRINKAGE * common[0]) / weight
    scatter = found.square - 2 * mean * found.ratio + mean**2 * found.weight
    return mean, np.maximum(scatter + _SHRINKAGE * common[1], 0) / weight
