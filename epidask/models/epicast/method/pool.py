"""The shared pool: a bounded set of the regimes that locations have lately learnt.

The pool at a step depends only on the regimes of the last few steps, in no order. So locations
and steps can be worked on in parallel, and a stream gives the same numbers however it is cut up.
"""

import numpy as np

from epidask.models.epicast.method.kernels import CASES, MISFIT, VOTES
from epidask.models.epicast.method.settings import POOL_SIZE, Settings
from epidask.models.epicast.method.sird import BETA, DELTA
from epidask.numerics.arrays import Array

# After its rates and VOTES, a place has the location and the age of its regime.
LOCATION = VOTES + 1
AGE = VOTES + 2
_LEAST_CASES = 30
# A cell's width in the log removal rate, and the share of its vote that a regime keeps each step.
_REMOVAL_CELL = 0.5
_VOTE_DECAY = 0.5
# About the misfit of pure noise, so that a window that fits by luck does not stand for its cell.
_LEAST_MISFIT = 10


def build_pools(own: Array, sources: Array, wanted: Array, settings: Settings) -> Array:
    """The pool at the `wanted` steps of `own` (location, step, field), from those and earlier ones.

    Regimes vote by cell of growth and removal rate, and a cell is represented by its member with
    the most cases for its misfit. An empty place has no votes.
    """
    pools = np.zeros((wanted.size, POOL_SIZE, AGE + 1))
    for pool, step in zip(pools, wanted, strict=True):
        recent = own[:, max(step + 1 - settings.regime_life, 0) : step + 1][:, ::-1]
        location, age = np.nonzero(recent[..., CASES] >= _LEAST_CASES)
        found = recent[location, age]
        beta, gamma, delta = np.exp(found[:, BETA : DELTA + 1]).T
        growth = np.round((beta - gamma - delta) / settings.regime_spread)
        removal = np.round(np.log(gamma + delta) / _REMOVAL_CELL)
        cell = np.unique(growth + 1j * removal, return_inverse=True)[1]
        votes = np.bincount(cell, _VOTE_DECAY**age)
        order = np.lexsort((-found[:, CASES] / (found[:, MISFIT] + _LEAST_MISFIT), age, cell))
        top = np.argsort(-votes, kind="stable")[:POOL_SIZE]
        best = order[np.searchsorted(cell[order], top)]
        shares = votes[top] / votes.max(initial=1e-300)
        pool[: top.size] = np.column_stack(
            [found[best, BETA : DELTA + 1], shares, sources[location[best]], age[best]]
        )
    return pools
