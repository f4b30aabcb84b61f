"""The shared pool: a bounded set of the regimes that locations have lately learnt.

The pool at a step depends only on the regimes of the last few steps, in no order. So locations
and steps can be worked on in parallel, and a stream gives the same numbers however it is cut up.
"""

from dataclasses import dataclass

import numpy as np

from epidask.models.epicast.kernels import CASES, MISFIT
from epidask.models.epicast.settings import POOL_SIZE, Settings
from epidask.models.epicast.sird import BETA, DELTA
from epidask.numerics.arrays import Array

_LEAST_CASES = 30


@dataclass(frozen=True)
class Pools:
    """By step and place; an empty place has no votes and source -1."""

    regimes: Array
    """Log beta, log gamma, log delta, and the regime's votes over the leader's."""
    location: Array
    age: Array
    """Steps since the regime was learnt."""


def build_pools(own: Array, settings: Settings, *, sharing: bool = True) -> Pools:
    """The pool at each step of `own` (location, step, field), from that step and those before.

    Regimes vote by cell of growth and removal rate, and a cell is represented by its member with
    the most cases for its misfit.
    """
    steps = own.shape[1]
    pools = Pools(np.zeros((steps, POOL_SIZE, 4)), *np.full((2, steps, POOL_SIZE), -1))
    for step in range(steps if sharing else 0):
        recent = own[:, max(step + 1 - settings.regime_life, 0) : step + 1][:, ::-1]
        location, age = np.nonzero(recent[..., CASES] >= _LEAST_CASES)
        found = recent[location, age]
        beta, gamma, delta = np.exp(found[:, BETA : DELTA + 1]).T
        growth = np.round((beta - gamma - delta) / settings.regime_spread)
        _, cell = np.unique(growth * 100 + np.round(2 * np.log(gamma + delta)), return_inverse=True)
        votes = np.bincount(cell, 0.5**age)
        order = np.lexsort((-found[:, CASES] / (found[:, MISFIT] + 10), age, cell))
        best = order[np.searchsorted(cell[order], np.arange(votes.size))]
        top = np.argsort(-votes, kind="stable")[:POOL_SIZE]
        places = slice(top.size)
        pools.regimes[step, places, :3] = found[best[top], BETA : DELTA + 1]
        pools.regimes[step, places, 3] = votes[top] / votes.max(initial=1e-300)
        pools.location[step, places], pools.age[step, places] = location[best[top]], age[best[top]]
    return pools
