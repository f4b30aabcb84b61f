"""LocalFit: one location's population, shock strengths and mistakes, given the national fit."""

from dataclasses import dataclass

import numpy as np

from epidask.models.funnel.mistakes import find_mistakes
from epidask.models.funnel.objective import Linearised, Objective
from epidask.models.funnel.parameters import Parameters
from epidask.models.funnel.refine import (
    Candidate,
    design_matrix,
    normal_equations,
    shock_box,
    shock_pulses,
)
from epidask.models.funnel.shocks import add_shocks
from epidask.numerics.arrays import Array
from epidask.numerics.least_squares import minimise

MIN_LOCAL_REPORTS = 5
MAX_OWN_SHOCKS = 3
_LEAST_CASES_FOR_OWN_SHOCKS = 200
# Successive residuals are far from independent, so the data counts for less than its length.
_PRIOR_WEIGHT = 8.0


@dataclass(frozen=True)
class LocalFit:
    parameters: Parameters
    """The national shocks with their local strengths come first, then the location's own."""
    mistakes: Array


class _LocalRefiner:
    """Searches the strength of each national shock, then all three numbers of each own shock."""

    def __init__(self, objective: Objective, national: Parameters) -> None:
        self.objective = objective
        self.national = national
        self.longest = int(np.clip(objective.length // 4, 2, 64))
        self.count = len(national.shocks)
        # A prior about as wide as the national strength keeps sparse locations near it.
        variance = objective.error(national) / objective.observed
        self.precision = _PRIOR_WEIGHT * variance / (national.shocks[:, 2] + 0.01) ** 2

    def _free(self, shocks: Array) -> Array:
        return np.r_[2 : 3 * self.count : 3, 3 * self.count : shocks.size]

    def _matrix(self, model: Parameters) -> tuple[Linearised, Array]:
        at = self.objective.linearise(model)
        pulses = shock_pulses(model.shocks)[self._free(model.shocks)]
        return at, design_matrix(at, np.empty((2, 0)), np.empty((at.curve.size, 2, 0)), pulses)

    def derivatives(self, candidate: Candidate) -> tuple[Linearised, Array]:
        return self._matrix(candidate.parameters)

    def refit(self, candidate: Candidate, shocks: Array, iterations: int) -> Candidate:
        free, shared = self._free(shocks), np.arange(self.count)

        def model(x: Array) -> Parameters:
            flat = shocks.flatten()
            flat[free] = x
            return self.national.with_shocks(flat)

        def cost(x: Array) -> float:
            offset = x[shared] - self.national.shocks[:, 2]
            return self.objective.error(model(x)) + float(self.precision @ offset**2)

        def equations(x: Array) -> tuple[Array, Array]:
            curvature, descent = normal_equations(self._matrix(model(x))[1])
            curvature[shared, shared] += self.precision
            descent[shared] -= self.precision * (x[shared] - self.national.shocks[:, 2])
            return curvature, descent

        low, high = (side[free] for side in shock_box(shocks, self.objective.length, self.longest))
        best, error = minimise(
            cost,
            equations,
            shocks.ravel()[free],
            low,
            high,
            iterations=iterations,
            tolerance=1.5 / self.objective.observed,
        )
        fitted = model(best)
        return Candidate(candidate.point, fitted, error, self.objective.bits(fitted, error))


def local_fit(counts: Array, national: Parameters, *, root: bool = False) -> LocalFit:
    """Fit one location's counts (NaN where missing), on the steps of the national fit."""
    scaled = Objective(counts, root=root).with_population(national)
    mistakes = find_mistakes(counts, scaled.curve(counts.size))
    objective = Objective(counts - mistakes, root=root)
    refiner = _LocalRefiner(objective, national)
    best = refiner.refit(Candidate(np.empty(0), national, np.inf, np.inf), national.shocks, 15)
    if np.nansum(counts - mistakes) >= _LEAST_CASES_FOR_OWN_SHOCKS:
        # Every location is searched, so its own shock pays double.
        best = add_shocks(
            refiner, best, most=refiner.count + MAX_OWN_SHOCKS, patience=1, discount=-1
        )
    return LocalFit(objective.with_population(best.parameters), mistakes)
