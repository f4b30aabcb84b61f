"""The windows of reports that the screening mends, all of them at once."""

from dataclasses import dataclass

import numpy as np

from epidask.numerics.arrays import Array

LEVEL, CHANCE = range(2)
"""The fields of a report's other reading."""


@dataclass(frozen=True)
class Windows:
    """Each row is the latest steps of one series at one origin, with the oldest step first."""

    raw: Array
    """The counts as they were reported."""
    values: Array
    flags: Array
    other: Array
    """Where one report cannot settle it: the level under the other reading, and its chance."""
    cycle: int


def picked(values: Array, rows: Array, steps: Array) -> Array:
    """Return each row's value at its step, or at its (row, step) steps; NaN outside the window."""
    length = values.shape[1]
    cells = (steps.T + rows * length).T
    return np.where((steps >= 0) & (steps < length), values.take(cells, mode="clip"), np.nan)


def first_of_each(rows: Array) -> Array:
    """Return which of these rows, which are in rising order, are not the same as the one before."""
    return np.asarray(np.diff(rows, prepend=-1) > 0)
