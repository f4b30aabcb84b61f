"""The array type and the few NaN-aware array operations that several models need."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

Record = TypeVar("Record")
_BLOCK = 32
# For windows up to this width, adding shifted copies is quicker than a running total.
_ADDED_ONE_BY_ONE = 7
_WEEKDAY_PRIOR = 3


def missing_where(missing: ArrayLike, values: Array) -> Array:
    """Return `values`, with NaN where `missing` is true."""
    return np.where(missing, np.nan, values)


def count_known(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    return np.asarray(np.count_nonzero(~np.isnan(values), axis=axis))


def nan_sum(values: Array, axis: int = 0) -> Array:
    """Sum ignoring NaN; NaN, and not zero, where there is nothing."""
    return missing_where(np.isnan(values).all(axis=axis), np.nansum(values, axis=axis))


def ceil_divide(total: int, size: int) -> int:
    return (total + size - 1) // size


def interpolation_weights(wanted: Array, known: Array) -> Array:
    """Return, by (known, wanted), the matrix that draws straight lines between values at
    `known`.
    """
    place = np.interp(wanted, known, np.arange(known.size))
    return np.asarray(np.maximum(1 - np.abs(np.subtract.outer(np.arange(known.size), place)), 0))


def nan_median(values: Array) -> Array:
    """Return the median over the last axis without the NaNs, or NaN where there is nothing, and
    never warn.
    """
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=-1)
    high = np.take_along_axis(ordered, count // 2, axis=-1)
    return np.asarray((low + high)[..., 0] / 2)


def nan_mean(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Return the mean without the NaNs, or NaN where there is nothing, and never warn."""
    is_known = ~np.isnan(values)
    count = is_known.sum(axis=axis)
    total = np.where(is_known, values, 0).sum(axis=axis)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def trailing(values: Array, length: int) -> Array:
    """Return, for each step of the last axis, the `length` values that end there, padded
    with NaN.
    """
    padding = [(0, 0)] * (values.ndim - 1) + [(length - 1, 0)]
    return sliding_window_view(np.pad(values, padding, constant_values=np.nan), length, axis=-1)


def neighbours(values: Array, reach: int, steps: Array | None = None) -> Array:
    """Return the `reach` values on either side of each of a series' `steps`, padded with NaN."""
    padded = np.full(values.size + 2 * reach, np.nan)
    padded[reach:-reach] = values
    sides = np.arange(2 * reach)
    sides[reach:] += 1
    return padded[(np.arange(values.size) if steps is None else steps)[:, None] + sides]


def at_steps(values: Array, steps: Array) -> Array:
    """Return `values[..., steps]`, with NaN for steps outside the last axis."""
    length = values.shape[-1]
    inside = (steps >= 0) & (steps < length)
    return np.where(inside, values[..., np.clip(steps, 0, length - 1)], np.nan)


def last_reported(values: Array) -> Array:
    """Return, for each step of the last axis, the latest step up to it with a value, or -1."""
    steps = np.where(np.isnan(values), -1, np.arange(values.shape[-1]))
    return np.maximum.accumulate(steps, axis=-1)


def steps_since_report(values: Array) -> Array:
    """Return how many steps at the end of the last axis have no value."""
    return np.asarray(values.shape[-1] - 1 - last_reported(values)[..., -1])


def gaps(seen: Array, longer_than: float) -> Array:
    """Return rows of (first, end) for the runs of steps between two reports that have none."""
    steps = np.flatnonzero(seen)
    before = np.flatnonzero(np.diff(steps) - 1 > longer_than)
    return np.column_stack([steps[before] + 1, steps[before + 1]])


def steps_up_to(last: int, count: int) -> Array:
    """Return the `count` steps that end at `last`, oldest first."""
    return np.arange(last + 1 - count, last + 1)


def carry_forward(values: Array) -> Array:
    """Return the values with each NaN replaced by the last value before it."""
    return np.take_along_axis(values, np.maximum(last_reported(values), 0), axis=-1)


def changes(values: Array) -> Array:
    """Return, for each step but the first, its change since the last value before it."""
    return values[..., 1:] - carry_forward(values)[..., :-1]


def weekday_shares(counts: Array, cycle: int) -> Array:
    """Return, for each of (..., time) counts, the usual share of its weekday. The shares average 1.

    share(weekday) = (sum of w count + prior) / (sum of w level + prior), where the level is the
    centred mean over a cycle and w = 1 / sqrt(level + 1).
    """
    if cycle == 1 or counts.shape[-1] < 2 * cycle:
        return np.ones_like(counts)
    length = counts.shape[-1]
    is_known = ~np.isnan(counts)
    # Time comes first, so that each sum is of a few long rows.
    cases = np.moveaxis(np.where(is_known, counts, 0), -1, 0).copy()
    is_known = np.moveaxis(is_known, -1, 0).copy()
    weeks = length + 1 - cycle
    reports = sum(is_known[day : day + weeks] for day in range(cycle))
    level = sum(cases[day : day + weeks] for day in range(cycle)) / np.maximum(reports, 1)
    inner = slice(cycle // 2, cycle // 2 + weeks)
    is_told = is_known[inner] & (reports > cycle / 2) & (level > -1)
    weight = 1 / np.sqrt(np.where(is_told, level + 1, np.inf))
    weekday = np.arange(length) % cycle
    seen, expected = (
        np.moveaxis(each * weight, 0, -1) @ np.eye(cycle)[weekday[inner]] + _WEEKDAY_PRIOR
        for each in (cases[inner], level)
    )
    shares = seen / expected
    return np.asarray((shares / shares.mean(axis=-1, keepdims=True))[..., weekday])


def running_sum(values: Array, width: int) -> Array:
    """Return, for each step of the last axis, the sum of the `width` values about it."""
    length = values.shape[-1]
    first = width // 2 + 1
    summed = np.zeros((*values.shape[:-1], length + width))
    if width <= _ADDED_ONE_BY_ONE:
        summed[..., first : first + length] = values
        total = summed[..., 1 : length + 1].copy()
        for shift in range(2, width + 1):
            total += summed[..., shift : shift + length]
        return total
    values.cumsum(axis=-1, out=summed[..., first : first + length])
    summed[..., first + length :] = summed[..., first + length - 1, None]
    return np.asarray(summed[..., width:] - summed[..., :-width])


def lagged_products(values: Array, lags: int) -> Array:
    """Return the sum of values(t) values(t + lag), for so many lags from 0 on."""
    length = 1 << (values.size + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(values, length)) ** 2)[:lags]


def by_blocks(function: Callable[[Array], Array], rows: Array) -> Array:
    """Return `function` of the rows, taken in blocks of one shape.

    A block stays in the cache, and its matrix products give a row the same digits in any batch.
    """
    padded = np.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0)))
    blocks = padded.reshape(-1, _BLOCK, rows.shape[1])
    return np.concatenate([function(block) for block in blocks])[: len(rows)]


def concatenated(records: Sequence[Record]) -> Record:
    """Return dataclasses of arrays as one, with each field joined along its first axis."""
    joined = {
        name: np.concatenate([getattr(each, name) for each in records]) for name in vars(records[0])
    }
    return type(records[0])(**joined)
