"""The array type and the few NaN-aware array operations that several models need."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[Any]
_BLOCK = 32


def nan_median(values: Array) -> Array:
    """Median over the last axis, ignoring NaN; NaN, without a warning, where there is nothing."""
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=-1)
    high = np.take_along_axis(ordered, count // 2, axis=-1)
    return np.asarray((low + high)[..., 0] / 2)


def nan_mean(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Mean ignoring NaN; NaN, without a warning, where there is nothing."""
    count = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.nan)


def trailing(values: Array, length: int) -> Array:
    """For each step of the last axis, the `length` values that end there, padded with NaN."""
    padding = [(0, 0)] * (values.ndim - 1) + [(length - 1, 0)]
    return sliding_window_view(np.pad(values, padding, constant_values=np.nan), length, axis=-1)


def neighbours(values: Array, reach: int, steps: Array | None = None) -> Array:
    """For all `steps` of a series, the `reach` values on either side of each, padded with NaN."""
    padded = np.full(values.size + 2 * reach, np.nan)
    padded[reach:-reach] = values
    sides = np.arange(2 * reach)
    sides[reach:] += 1
    return padded[(np.arange(values.size) if steps is None else steps)[:, None] + sides]


def at_steps(values: Array, steps: Array) -> Array:
    """`values[..., steps]`, with NaN for steps outside the last axis."""
    length = values.shape[-1]
    inside = (steps >= 0) & (steps < length)
    return np.where(inside, values[..., np.clip(steps, 0, length - 1)], np.nan)


def last_reported(values: Array) -> Array:
    """For each step of the last axis, the latest step up to it with a value, or -1."""
    steps = np.where(np.isnan(values), -1, np.arange(values.shape[-1]))
    return np.maximum.accumulate(steps, axis=-1)


def carry_forward(values: Array) -> Array:
    """Each NaN replaced by the last value before it."""
    return np.take_along_axis(values, np.maximum(last_reported(values), 0), axis=-1)


def changes(values: Array) -> Array:
    """For each step but the first, its change since the last value before it."""
    return values[..., 1:] - carry_forward(values)[..., :-1]


def without_weekdays(counts: Array, cycle: int) -> tuple[Array, Array]:
    """The counts over their weekday's usual share, and those shares."""
    if cycle == 1 or counts.shape[1] < 2 * cycle:
        return counts, np.ones_like(counts)
    centred = np.roll(trailing(counts, cycle).mean(axis=-1), -(cycle // 2), axis=1)
    weekday = np.arange(counts.shape[1])[:, None] % cycle == np.arange(cycle)
    weight = np.nan_to_num(1 / np.sqrt(centred + 1))
    shares = (np.nan_to_num(counts * weight) @ weekday + 3) / (
        np.nan_to_num(centred * weight) @ weekday + 3
    )
    shares = (shares / shares.mean(axis=1, keepdims=True)) @ weekday.T
    return counts / shares, shares


def running_sum(values: Array, width: int) -> Array:
    """For each step of the last axis, the sum of the `width` values about it."""
    length = values.shape[-1]
    first = width // 2 + 1
    summed = np.zeros((*values.shape[:-1], length + width))
    values.cumsum(axis=-1, out=summed[..., first : first + length])
    summed[..., first + length :] = summed[..., first + length - 1, None]
    return np.asarray(summed[..., width:] - summed[..., :-width])


def by_blocks(function: Callable[[Array], Array], rows: Array) -> Array:
    """`function` of the rows, taken in blocks of one shape.

    A block stays in the cache, and its matrix products give a row the same digits in any batch.
    """
    padded = np.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0)))
    blocks = padded.reshape(-1, _BLOCK, rows.shape[1])
    return np.concatenate([function(block) for block in blocks])[: len(rows)]
