"""GlobalFit: the season, reduction and shocks of one disease, chosen by description length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidask.models.funnel.mistakes import find_mistakes, mistake_bits
from epidask.models.funnel.objective import Objective
from epidask.models.funnel.parameters import MAX_STRENGTH, NAMES, Parameters, bounds
from epidask.models.funnel.refine import Candidate
from epidask.models.funnel.search import Search
from epidask.models.funnel.shocks import MAX_SHOCKS
from epidask.numerics.arrays import Array

MIN_REPORTS = 20


@dataclass(frozen=True)
class GlobalFit:
    parameters: Parameters
    bits: float
    mistakes: Array
    on_bound: tuple[str, ...]
    """Parameters that ended on a bound of the search, and so are not estimates."""


def _on_bound(best: Candidate, length: int) -> tuple[str, ...]:
    model = best.parameters
    low, high = bounds(length, season=bool(model.period), reduction=bool(model.reduction_rate))
    touching = np.minimum(best.point - low, high - best.point) < 1e-4 * (high - low)
    names = [name for name, flag in zip(NAMES, touching, strict=True) if flag]
    if (model.shocks[:, 2] >= MAX_STRENGTH).any():
        names.append("shock_strength")
    if len(model.shocks) == MAX_SHOCKS:
        names.append("n_shocks")
    return tuple(names)


def global_fit(
    total: Array,
    periods: Sequence[float] = (),
    *,
    coverage: Array | None = None,
    root: bool = False,
    shocks: bool = True,
    seed: int = 0,
) -> GlobalFit:
    """Fit a series of counts (NaN where missing), trying each of `periods` and no season.

    `coverage` is the share of the population behind each step's count; `root` fits square roots.
    Without `shocks`, neither shocks nor mistakes are sought.
    """
    share = np.ones_like(total) if coverage is None else np.where(coverage > 0, coverage, np.nan)
    mistakes = find_mistakes(total / share) * share if shocks else total * 0
    objective = Objective(total - mistakes, root=root, coverage=share)
    search = Search(objective, seed)
    line = search.base(periods)
    if shocks:
        line = search.with_shocks(line, periods)
    best = line.refiner.fit(line.best.point, line.best.parameters.shocks, 100)
    found = best.parameters.shocks
    best = line.refiner.fit(best.point, found[found[:, 0].argsort()], 100, whole_steps=True)
    bits = best.bits + float(mistake_bits(mistakes[np.abs(mistakes) > 0], total.size).sum())
    parameters = objective.with_population(best.parameters)
    return GlobalFit(parameters, bits, mistakes, _on_bound(best, total.size))
