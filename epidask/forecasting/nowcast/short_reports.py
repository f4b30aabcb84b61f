"""Whether a last report that is far short is incomplete: the evidence for it and against it."""

from dataclasses import dataclass

import numpy as np

from epidask.forecasting.nowcast.triangle import Triangle
from epidask.numerics.arrays import Array, at_steps, steps_up_to

# A report is short at under this share of the one before it, of at least so many cases. It proved
# incomplete if it then grew by more than the usual factor times this.
_SHORT = 0.55
_LEAST_CASES = 20
_GREW = 1.4
# Without a record, one short report in so many is incomplete; the record counts against so many.
USUAL_CHANCE = 0.3
_PRIOR_REPORTS = 4
# Where other locations fell too, the chance is at most this, which a 90% interval still covers.
_CHANCE_IN_A_COMMON_FALL = 0.15
_COMMON_FALL = np.log(0.8)
LIKELY = 0.7
"""The report is replaced only if it is incomplete with at least this chance."""


@dataclass(frozen=True)
class Record:
    """By location: how many first reports were short, and how many of those proved incomplete."""

    short: Array
    incomplete: Array


def record_of(found: Triangle, factors: Array) -> Record:
    """Return how often each location's last report was short, and how often it was then incomplete.

    `factors` are those that all locations share, by delay.
    """
    first = found.earlier[..., 0] * factors[0]
    before = found.earlier[..., 1] * factors[min(1, factors.size - 1)]
    short = (first > 0) & (first < _SHORT * before) & (before >= _LEAST_CASES)
    incomplete = short & (found.now(0) > _GREW * first)
    return Record(short.sum(axis=1), incomplete.sum(axis=1))


def common_change(counts: Array) -> Array:
    """Return the median log change into the last step of (location, time) counts; 0 for under
    three.
    """
    last_two = at_steps(counts, steps_up_to(counts.shape[1] - 1, 2))
    telling = last_two[(last_two[:, 0] >= _LEAST_CASES) & (last_two[:, 1] > 0)]
    changes = np.log(telling[:, 1] / telling[:, 0])
    return np.array(np.median(changes) if changes.size >= 3 else 0.0)


def chance_incomplete(own: Record, of_all: Record, change: Array) -> Array:
    """Return, by location, its share of incomplete reports, drawn to that of all, and so to the
    usual.
    """
    shared = (of_all.incomplete + _PRIOR_REPORTS * USUAL_CHANCE) / (of_all.short + _PRIOR_REPORTS)
    chance = (own.incomplete + _PRIOR_REPORTS * shared) / (own.short + _PRIOR_REPORTS)
    if change < _COMMON_FALL:
        chance = np.minimum(chance, _CHANCE_IN_A_COMMON_FALL)
    return np.asarray(chance)
