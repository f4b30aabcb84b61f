"""The shared pool: a bounded set of the regimes that locations have lately learnt.

The pool at a step depends only on the regimes of the last few steps, in no order. So locations
and steps can be worked on in parallel, and a series gives the same numbers however it is cut up.
"""

from dataclasses import dataclass

import numpy as np

from epidask.models.epicast.method.regimes import CASES, MISFIT
from epidask.models.epicast.method.settings import POOL_SIZE, Settings
from epidask.models.epicast.method.sird import BETA, DELTA
from epidask.numerics.arrays import Array


@dataclass(frozen=True)
class Pools:
    """By step and place in the pool. An empty place has no votes."""

    log_rates: Array
    """(step, place, rate): beta, gamma and delta."""
    votes: Array
    """Each regime's votes, as a share of the leading regime's."""
    location: Array
    age: Array
    """The steps since the regime was learnt."""

    @classmethod
    def empty(cls, steps: int) -> "Pools":
        shape = (steps, POOL_SIZE)
        return cls(
            log_rates=np.zeros((*shape, DELTA + 1 - BETA)),
            votes=np.zeros(shape),
            location=np.zeros(shape, int),
            age=np.zeros(shape, int),
        )


_LEAST_CASES = 30
# A cell's width in the log removal rate, and the share of its vote that a regime keeps each step.
_REMOVAL_CELL = 0.5
_VOTE_DECAY = 0.5
# About the misfit of pure noise, so that a window that fits by luck does not stand for its cell.
_LEAST_MISFIT = 10


def _cells(regimes: Array, settings: Settings) -> Array:
    """Return each regime's cell on a grid of growth and removal rate, numbered from 0."""
    beta, gamma, delta = np.exp(regimes[:, BETA : DELTA + 1]).T
    growth = np.round((beta - gamma - delta) / settings.regime_spread)
    removal = np.round(np.log(gamma + delta) / _REMOVAL_CELL)
    return np.unique(np.column_stack([growth, removal]), axis=0, return_inverse=True)[1]


def build_pools(own: Array, sources: Array, wanted: Array, settings: Settings) -> Pools:
    """Return the pool at the `wanted` steps of `own` (location, step, field), from those and
    earlier ones.

    Regimes vote by cell, and a cell is represented by its youngest member with the most cases for
    its misfit.
    """
    pools = Pools.empty(wanted.size)
    for at, step in enumerate(wanted):
        first = max(step + 1 - settings.regime_life, 0)
        by_age = own[:, first : step + 1][:, ::-1]
        location, age = np.nonzero(by_age[..., CASES] >= _LEAST_CASES)
        regimes = by_age[location, age]
        cell = _cells(regimes, settings)
        votes = np.bincount(cell, _VOTE_DECAY**age)
        winning = np.argsort(-votes, kind="stable")[:POOL_SIZE]
        merit = regimes[:, CASES] / (regimes[:, MISFIT] + _LEAST_MISFIT)
        order = np.lexsort((-merit, age, cell))
        best = order[np.searchsorted(cell[order], winning)]
        filled = slice(winning.size)
        pools.log_rates[at, filled] = regimes[best, BETA : DELTA + 1]
        pools.votes[at, filled] = votes[winning] / votes.max(initial=1e-300)
        pools.location[at, filled] = sources[location[best]]
        pools.age[at, filled] = age[best]
    return pools
