"""Least-squares refinement of a national model, on exact derivatives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epidask.models.funnel.method import sensitivity
from epidask.models.funnel.method.coordinates import (
    DEPLETION,
    DRIFT,
    EXCESS,
    INFECTED,
    MAX_REDUCTION,
    ONSET,
    POPULATION,
    SHAPE,
    UPTAKE,
    Form,
    shock_bounds,
)
from epidask.models.funnel.method.objective import Linearised, Objective
from epidask.models.funnel.method.parameters import Parameters, basis, cycle
from epidask.numerics.arrays import Array
from epidask.numerics.least_squares import minimise

# A fit stops once a step lowers the error by less than this share.
TOLERANCE = 2e-4
ROUGH = 2e-3
# Iterations for a first look at a start or a date, and for a fit that is to be compared.
GLANCE = 8
FIT = 30


@dataclass(frozen=True)
class Candidate:
    form: Form
    point: Array
    windows: Array = field(default_factory=lambda: np.empty((0, 3)))
    """Where each shock may lie; see `shock_bounds`."""
    error: float = np.inf
    """With the drift's penalty."""

    @property
    def model(self) -> Parameters:
        return self.form.parameters(self.point)

    def at(self, changes: dict[int, float]) -> "Candidate":
        point = self.point.copy()
        point[list(changes)] = list(changes.values())
        return replace(self, point=point)

    def with_shocks(self, shocks: Array, windows: Array) -> "Candidate":
        return replace(
            self, point=np.r_[self.point[: self.form.shocks_from], shocks.ravel()], windows=windows
        )

    def without_shock(self, index: int) -> "Candidate":
        return self.with_shocks(
            np.delete(self.model.shocks, index, 0), np.delete(self.windows, index, 0)
        )


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: each.error)


def shock_pulses(shocks: Array) -> Array:
    """Rows of (start, end, size): eps's change per unit of each shock's start, end, strength."""
    start, end, strength = shocks.T
    first = np.floor(start)
    last = np.ceil(end) - 1
    by_start = [first, first + 1, -strength]
    by_end = [last, last + 1, strength]
    by_strength = [start, end, np.ones_like(start)]
    return np.column_stack([*by_start, *by_end, *by_strength]).reshape(-1, 3)


def _base_drive(point: Array, model: Parameters, at: Linearised) -> tuple[Array, Array]:
    """How the first coordinates change (S, I): (2, coordinate) at the start and at each step."""
    excess = 1 - model.delta / model.beta
    initial = np.zeros((2, SHAPE))
    initial[0, EXCESS] = -model.susceptible * point[DEPLETION] * excess
    initial[0, DEPLETION] = -model.susceptible * np.log(model.beta / model.delta)
    initial[0, INFECTED] = -model.susceptible * model.infected / (1 - model.infected)
    initial[1, INFECTED] = model.infected

    theta_is_free = 0 < model.reduction_rate < MAX_REDUCTION
    drive = sensitivity.base_drive(
        at.table,
        at.states,
        at.eps,
        at.removal if theta_is_free else np.zeros_like(at.removal),
        cycle(model.period, at.eps.size),
        math.cos(model.phase),
        math.sin(model.phase),
        model.amplitude,
        excess,
        model.delta,
        model.gamma,
        model.imports,
    )
    growing = slice(int(model.reduction_start), int(model.reduction_start + model.uptake))
    susceptible = at.states[0, growing]
    drive[growing, 0, ONSET] = model.reduction_rate / model.uptake * susceptible
    drive[growing, 0, UPTAKE] = at.removal[growing] * susceptible
    return initial, drive


def design_matrix(objective: Objective, form: Form, point: Array) -> Array:
    """(time, coordinate) derivatives of the curve, then the residual."""
    model = form.parameters(point)
    at = objective.linearise(model)
    matrix = np.empty((form.length, point.size + 1))
    terms = basis(form.period, model.knot_steps, form.knots, form.length)
    sensitivity.jacobian(
        at.table, at.eps, *_base_drive(point, model, at), terms, shock_pulses(model.shocks), matrix
    )
    matrix[:, POPULATION] = at.by_population
    matrix[:, -1] = at.residual
    return matrix


@dataclass
class Refiner:
    objective: Objective
    stiffness: float = 0.0
    """The penalty on each squared change from one knot of the drift to the next."""

    def fit(
        self,
        start: Candidate,
        iterations: int,
        held: Sequence[int] = (),
        tolerance: float = TOLERANCE,
    ) -> Candidate:
        """Refit every coordinate at once, but those `held`."""
        form = start.form
        objective = self.objective
        low, high = np.concatenate([form.bounds(), shock_bounds(start.windows)], axis=1)
        point = np.clip(start.point, low, high)
        knots = slice(DRIFT, form.shocks_from)
        low[list(held)] = high[list(held)] = point[list(held)]
        changes = np.diff(np.eye(form.knots + 1), axis=0)[:, 1:]
        penalty = self.stiffness * changes.T @ changes

        def cost(x: Array) -> float:
            return objective.error(form.parameters(x)) + float(x[knots] @ penalty @ x[knots])

        def equations(x: Array) -> tuple[Array, Array]:
            matrix = design_matrix(objective, form, x)
            gram = matrix.T @ matrix
            gram[knots, knots] += penalty
            gram[knots, -1] -= penalty @ x[knots]
            return gram[:-1, :-1], gram[:-1, -1]

        # A trial step may be wild enough to overflow; it is then refused like any bad one.
        with np.errstate(over="ignore", invalid="ignore"):
            point, error = minimise(
                cost, equations, point, low, high, iterations=iterations, tolerance=tolerance
            )
        return replace(start, point=point, error=error)

    def rescaled(self, start: Candidate) -> Candidate:
        """With the population that suits the rest."""
        low, high = start.form.bounds()
        point = start.point.copy()
        point[: low.size] = np.clip(point[: low.size], low, high)
        start = replace(start, point=point)
        return start.at({POPULATION: np.log(self.objective.population_for(start.model))})
