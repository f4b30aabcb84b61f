"""The library of past regimes: what some location was going through, and how it went on.

A location borrows from the entries that are most like its own last weeks. That matters most while
it has little record of its own, and at the turn of a wave, which it cannot see until it is over.
An entry depends only on reports up to the step at which it is filed.
"""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from epidask.models.epicast.method.settings import Settings
from epidask.numerics.arrays import (
    Array,
    by_blocks,
    ceil_divide,
    interpolation_weights,
    nan_mean,
)

_ENTRIES_A_STEP = 32
_LEAST_CASES = 5
# Ratios are of counts plus this many cases a week, or a longer step.
_OFFSET = 3.0
# The fields of a description, and how far apart two may be in each and still be alike.
_REACH = {
    "growth": 0.25,
    "latest growth": 0.25,
    "earlier growth": 0.3,
    "below the peak": 1.0,
    "size": 1.5,
    "youth": 1.0,
}
_RIDGE = 0.3
# A log ratio beyond these is more likely a fault in the reports than something to expect again.
_SEQUEL_RANGE = (-1, 0.8)
# Entries that are alike overlap in time, so it takes this much of their weight to be half trusted.
_HALF_TRUSTED = 1.0
# Beyond the last step that entries know, growth keeps this share each week or longer step.
_DAMPING = 0.5


@dataclass(frozen=True)
class Library:
    """By entry."""

    filed: Array
    """The step by which its sequel was known."""
    location: Array
    description: Array
    """The descriptions by (entry, field), each field in units of its reach."""
    sequel: Array
    """(entry, step of the sequel): the log ratio of the later level to the one described."""

    @classmethod
    def empty(cls) -> "Library":
        return cls(*(np.empty(0) for _ in fields(cls)))


def _sums(windows: Array, back: int, length: int, cycle: int) -> Array:
    """Return the cases in a cycle, at the level of the `length` steps that end `back` before the
    last.
    """
    end = windows.shape[-1] - back
    return cycle * nan_mean(windows[..., end - length : end])


def _log_ratio(cases: Array, to: Array) -> Array:
    return np.asarray(np.log((cases + _OFFSET) / (to + _OFFSET)))


def describe(windows: Array, cycle: int) -> tuple[Array, Array]:
    """Return the description of (..., time) screened new cases, and their level over a cycle."""
    sums = [_sums(windows, back * cycle, cycle, cycle) for back in range(6)]
    level = np.where(np.isnan(sums[0]), sums[1], sums[0])
    logs = np.log(np.array([level, *sums[1:]]) + _OFFSET)
    growth = np.nan_to_num(logs[0] - logs[1])
    if cycle > 1:
        # The last three days, against the same weekdays before.
        latest = _log_ratio(_sums(windows, 0, 3, cycle), _sums(windows, cycle, 3, cycle))
        latest = np.where(np.isnan(latest), growth, latest)
    else:
        latest = (logs[0] - logs[3]) / 3
    found = {
        "growth": growth,
        "latest growth": latest,
        "earlier growth": logs[1] - logs[2],
        "below the peak": logs[0] - np.fmax.reduce(logs),
        "size": logs[0],
        "youth": _log_ratio(np.nansum(windows, axis=-1), level),
    }
    description = np.stack([found[name] / reach for name, reach in _REACH.items()], axis=-1)
    return np.nan_to_num(description), level


def filing_steps(steps: Array, settings: Settings) -> Array:
    """Return the steps whose entries the forecasts at `steps` may borrow."""
    every = np.arange(max(steps.min() - settings.library_life + 1, 0), steps.max() + 1)
    return every[every % settings.library_stride == 0]


def entries(windows: Array, filed: Array, sources: Array, settings: Settings) -> Library:
    """Return the library of the (location, step, time) windows that end at the steps `filed`."""
    lag = settings.sequel[-1]
    cycle = settings.cycle
    description, level = describe(windows[..., :-lag], cycle)
    later = [_sums(windows, lag - each, cycle, cycle) for each in settings.sequel]
    sequel = _log_ratio(np.stack(later, axis=-1), level[..., None])
    is_usable = (level >= _LEAST_CASES) & np.isfinite(sequel).all(axis=-1)
    is_kept = np.zeros(is_usable.shape, bool)
    for at, turn in enumerate(filed // settings.library_stride):
        # Locations of every size, and others at each step.
        usable = np.flatnonzero(is_usable[:, at])
        by_size = usable[np.argsort(level[usable, at], kind="stable")]
        stride = max(ceil_divide(usable.size, _ENTRIES_A_STEP), 1)
        is_kept[by_size[turn % stride :: stride], at] = True
    steps, rows = np.nonzero(is_kept.T)
    return Library(filed[steps], sources[rows], description[rows, steps], sequel[rows, steps])


@dataclass(frozen=True)
class Loan:
    """By location."""

    cases: Array
    """(location, horizon): new cases, if it goes on as those like it did."""
    trust: Array
    """The weight of what is borrowed, from 0 to 1, by how many entries are alike."""
    nearest: Array
    """The entry most like it; -1 for none."""


def _squared_distances(theirs: Array, ours: Array) -> Array:
    return np.asarray(
        (ours**2).sum(axis=1)[:, None] + (theirs**2).sum(axis=1) - 2 * ours @ theirs.T
    )


def _near_sums(theirs: Array, terms: Array, ours: Array) -> Array:
    """Return the nearest entry to each of `ours`, and `terms` summed by the weights (4 / (4 +
    d^2))^4.
    """
    distance = _squared_distances(theirs, ours)
    weight = np.square(np.square(4 / (4 + distance)))
    return np.column_stack([distance.argmin(axis=1), weight @ terms])


def _path(sequel: Array, horizon: int, settings: Settings) -> Array:
    """Return the (location, horizon) log ratios: straight through the sequel, then with its growth
    damped.
    """
    # A cycle's mean stands for its middle.
    known = np.array(settings.sequel) - settings.cycle // 2
    ahead = np.arange(1, horizon + 1)
    last_growth = (sequel[:, -1] - sequel[:, -2]) / (known[-1] - known[-2]) * settings.cycle
    cycles_beyond = np.maximum(ahead - known[-1], 0) / settings.cycle
    damped_cycles = _DAMPING * (1 - _DAMPING**cycles_beyond) / (1 - _DAMPING)
    within = sequel @ interpolation_weights(ahead, known)
    return np.asarray(within + np.outer(last_growth, damped_cycles))


def borrow(windows: Array, library: Library, step: int, horizon: int, settings: Settings) -> Loan:
    """Return a regression of the sequel Y on the description X, over the entries near each
    location's own.

    slopes = (X'WX + ridge)^-1 X'WY, where W weighs each entry by its nearness.
    """
    ours, level = describe(windows, settings.cycle)
    count = len(level)
    age = step - library.filed
    held = np.flatnonzero((age >= 0) & (age < settings.library_life))
    if not held.size:
        return Loan(np.zeros((count, horizon)), trust=np.zeros(count), nearest=np.full(count, -1))

    theirs = library.description[held]
    x = np.column_stack([np.ones(held.size), theirs])
    y = library.sequel[held].clip(*_SEQUEL_RANGE)
    terms = np.einsum("ei,ej->eij", x, np.column_stack([x, y])).reshape(held.size, -1)
    # Single precision halves the time of the largest step of EpiCast.
    near = by_blocks(
        partial(_near_sums, theirs.astype("f4"), terms.astype("f4")), ours.astype("f4")
    )
    nearest = held[near[:, 0].astype(int)]
    sums = near[:, 1:].astype(float).reshape(count, x.shape[1], -1)
    gram, moment = np.split(sums, [x.shape[1]], axis=-1)
    ridge = np.diag(np.r_[1e-6, np.full(len(_REACH), _RIDGE)])
    slopes = np.linalg.solve(gram + ridge, moment)
    sequel = slopes[:, 0] + np.einsum("lf,lfs->ls", ours, slopes[:, 1:])

    in_a_cycle = (level[:, None] + _OFFSET) * np.exp(_path(sequel, horizon, settings)) - _OFFSET
    cases = np.nan_to_num(np.maximum(in_a_cycle, 0) / settings.cycle)
    weight = gram[:, 0, 0]
    trust = np.where(level > 0, weight / (weight + _HALF_TRUSTED), 0)
    return Loan(cases, trust, nearest)
