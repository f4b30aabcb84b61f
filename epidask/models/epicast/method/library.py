"""The library of past regimes: what some location was going through, and how it went on.

A location borrows from the entries that are most like its own last weeks. That matters most while
it has little record of its own, and at the turn of a wave, which it cannot see until it is over.
An entry depends only on reports up to the step at which it is filed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from epidask.models.epicast.method.settings import Settings
from epidask.numerics.arrays import Array, by_blocks, nan_mean

# An entry: the step at which it was filed, its location, its description, and what followed.
FILED, SOURCE = range(2)
_DESCRIPTION = slice(2, 8)
_SEQUEL = slice(8, 11)
_ENTRIES_A_STEP = 32
_LEAST_CASES = 5
# Ratios are of counts plus this many cases a week, or a longer step.
_OFFSET = 3.0
# How far apart two descriptions may be in each field and still be alike.
_REACH = np.array([0.25, 0.25, 0.3, 1.0, 1.5, 1.0])
_RIDGE = 0.3
# A log ratio beyond these is more likely a fault in the reports than something to expect again.
_SEQUEL_RANGE = (-1, 0.8)
# Entries that are alike overlap in time, so it takes this much of their weight to be half trusted.
_HALF_TRUSTED = 1.0
# Beyond the last step that entries know, growth keeps this share each week or longer step.
_DAMPING = 0.5


def _sums(windows: Array, back: int, length: int, cycle: int) -> Array:
    """The cases in a cycle, at the level of the `length` steps that end `back` before the last."""
    end = windows.shape[-1] - back
    return cycle * nan_mean(windows[..., end - length : end])


def describe(windows: Array, cycle: int) -> tuple[Array, Array]:
    """For (..., time) screened new cases: their description, and their level over a cycle."""
    sums = [_sums(windows, back * cycle, cycle, cycle) for back in range(6)]
    level = np.where(np.isnan(sums[0]), sums[1], sums[0])
    logs = np.log(np.array([level, *sums[1:]]) + _OFFSET)
    # The latest days against the same weekdays before; for longer steps, the slope over three.
    latest = np.log(
        (_sums(windows, 0, 3, cycle) + _OFFSET) / (_sums(windows, cycle, 3, cycle) + _OFFSET)
    )
    growth = np.nan_to_num(logs[0] - logs[1])
    fields = [
        growth,
        np.where(np.isnan(latest), growth, latest) if cycle > 1 else (logs[0] - logs[3]) / 3,
        logs[1] - logs[2],
        logs[0] - np.fmax.reduce(logs),
        logs[0],
        # Youth: the share of the window's cases that came in the last cycle.
        np.log((np.nansum(windows, axis=-1) + _OFFSET) / (level + _OFFSET)),
    ]
    return np.nan_to_num(np.stack(fields, axis=-1)), level


def filing_steps(steps: Array, settings: Settings) -> Array:
    """The steps whose entries the forecasts at `steps` may borrow."""
    every = np.arange(max(steps.min() - settings.library_life + 1, 0), steps.max() + 1)
    return every[every % settings.library_stride == 0]


def entries(windows: Array, filed: int, sources: Array, settings: Settings) -> Array:
    """(entry, field) from the (location, time) windows that end at the step `filed`."""
    lag = settings.sequel[-1]
    cycle = settings.cycle
    description, level = describe(windows[:, :-lag], cycle)
    later = np.column_stack([_sums(windows, lag - each, cycle, cycle) for each in settings.sequel])
    sequel = np.log((later + _OFFSET) / (level[:, None] + _OFFSET))
    usable = np.flatnonzero((level >= _LEAST_CASES) & np.isfinite(sequel).all(axis=1))
    # Locations of every size, and others at each step.
    usable = usable[np.argsort(level[usable], kind="stable")]
    stride = -(-usable.size // _ENTRIES_A_STEP) or 1
    kept = usable[filed // settings.library_stride % stride :: stride]
    return np.column_stack(
        [np.full(kept.size, filed), sources[kept], description[kept], sequel[kept]]
    )


@dataclass(frozen=True)
class Loan:
    """By location."""

    cases: Array
    """(location, horizon): new cases, if it goes on as those like it did."""
    trust: Array
    """From 0 to 1, by how many are like it."""
    nearest: Array
    """The entry most like it."""


def _near_sums(theirs: Array, products: Array, ours: Array) -> Array:
    """For each of `ours`: its nearest entry, then the sum of `products` weighed by nearness."""
    distance = (ours**2).sum(axis=1)[:, None] + (theirs**2).sum(axis=1) - 2 * ours @ theirs.T
    weight = np.square(np.square(4 / (4 + distance)))
    return np.column_stack([distance.argmin(axis=1), weight @ products])


def borrow(windows: Array, library: Array, step: int, horizon: int, settings: Settings) -> Loan:
    """A regression of the sequel on the description, over the entries near each location's own."""
    description, level = describe(windows, settings.cycle)
    held = library[(library[:, FILED] <= step) & (library[:, FILED] > step - settings.library_life)]
    if not held.size:
        return Loan(
            np.zeros((len(level), horizon)), np.zeros(len(level)), np.full((len(level), 2), np.nan)
        )
    ours = description / _REACH
    theirs = held[:, _DESCRIPTION] / _REACH
    x = np.column_stack([np.ones(len(held)), theirs])
    products = (
        x[:, :, None] * np.column_stack([x, held[:, _SEQUEL].clip(*_SEQUEL_RANGE)])[:, None]
    ).reshape(len(held), -1)
    near = by_blocks(partial(_near_sums, theirs, products), ours)
    sums = near[:, 1:].reshape(len(level), x.shape[1], -1)
    nearest = near[:, 0].astype(int)
    ridge = np.diag([1e-6, *[_RIDGE] * theirs.shape[1]])
    slopes = np.linalg.solve(sums[..., : x.shape[1]] + ridge, sums[..., x.shape[1] :])
    sequel = slopes[:, 0] + np.einsum("lf,lfs->ls", ours, slopes[:, 1:])
    # A cycle's mean stands for its middle.
    known = np.array(settings.sequel) - settings.cycle // 2
    ahead = np.arange(1, horizon + 1)
    path = sequel @ np.array([np.interp(ahead, known, each) for each in np.eye(known.size)])
    beyond = (
        _DAMPING
        * (1 - _DAMPING ** (np.maximum(ahead - known[-1], 0) / settings.cycle))
        / (1 - _DAMPING)
    )
    path += np.outer(
        (sequel[:, -1] - sequel[:, -2]) / (known[-1] - known[-2]) * settings.cycle, beyond
    )
    cases = np.maximum((level[:, None] + _OFFSET) * np.exp(path) - _OFFSET, 0) / settings.cycle
    trust = np.where(level > 0, sums[:, 0, 0] / (sums[:, 0, 0] + _HALF_TRUSTED), 0)
    return Loan(np.nan_to_num(cases), trust, held[nearest, : SOURCE + 1])
