"""Differential evolution on independent islands, scored in one batch per generation."""

from collections.abc import Callable

import numpy as np

from epidask.numerics.arrays import Array

_CROSSOVER = 0.9


def evolve(
    cost: Callable[[Array], Array],
    lower: Array,
    upper: Array,
    rng: np.random.Generator,
    *,
    islands: int,
    size: int,
    generations: int,
) -> Array:
    """Each island's best point, best first. `cost` maps (candidate, parameter) to costs.

    `lower` and `upper` are (parameter,), or (island, parameter) to give each island its own box.
    """
    width = lower.shape[-1]
    low = np.repeat(np.broadcast_to(lower, (islands, width)), size, axis=0)
    high = np.repeat(np.broadcast_to(upper, (islands, width)), size, axis=0)
    count = islands * size
    first = np.repeat(np.arange(islands) * size, size)
    points = low + rng.random((count, width)) * (high - low)
    costs = cost(points)
    for _ in range(generations):
        ranked = np.argsort(costs.reshape(islands, size), axis=1, kind="stable").ravel()
        among_best = rng.integers(max(size // 5, 1), size=count)
        leader = first + ranked[first + among_best]
        one, other = first + rng.integers(size, size=(2, count))
        pull = points[leader] - points + points[one] - points[other]
        pull *= rng.uniform(0.4, 0.95, (count, 1))
        pull[rng.random((count, width)) >= _CROSSOVER] = 0
        # Stopping halfway to a bound keeps the population from collapsing onto it.
        trial = np.clip(points + pull, (low + points) / 2, (high + points) / 2)
        trial_costs = cost(trial)
        better = trial_costs <= costs
        points[better] = trial[better]
        costs[better] = trial_costs[better]
    best = first[::size] + costs.reshape(islands, size).argmin(axis=1)
    return np.asarray(points[best[np.argsort(costs[best], kind="stable")]])
