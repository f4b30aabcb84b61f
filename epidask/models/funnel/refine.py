"""Least-squares refinement of a candidate model, nationally or for one location."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epidask.models.funnel import sensitivity
from epidask.models.funnel.objective import Linearised, Objective
from epidask.models.funnel.parameters import (
    DEPLETION,
    EXCESS,
    INFECTED,
    MAX_REDUCTION,
    MAX_STRENGTH,
    NAMES,
    ONSET,
    Parameters,
    cycle,
    from_point,
)
from epidask.numerics.arrays import Array
from epidask.numerics.least_squares import minimise

_BASE = len(NAMES)


@dataclass(frozen=True)
class Candidate:
    """A model with its search coordinates, squared error and description length."""

    point: Array
    parameters: Parameters
    error: float
    bits: float


class Refiner(Protocol):
    """What the search for shocks needs of the national and the local problem."""

    @property
    def objective(self) -> Objective: ...

    @property
    def longest(self) -> int:
        """The most steps that a shock may last."""

    def derivatives(self, candidate: Candidate) -> tuple[Linearised, Array]: ...

    def refit(self, candidate: Candidate, shocks: Array, iterations: int) -> Candidate: ...


def shock_pulses(shocks: Array) -> Array:
    """The change of eps per unit of each shock's start, end and strength."""
    start, end, strength = shocks.T
    first, last = np.floor(start), np.ceil(end) - 1
    columns = [first, first + 1, -strength, last, last + 1, strength, start, end, start * 0 + 1]
    return np.column_stack(columns).reshape(-1, 3)


def shock_box(shocks: Array, length: int, longest: int) -> tuple[Array, Array]:
    """Flat bounds. Each edge keeps to its side of the middle, so a shock lasts 2 steps or more."""
    middle = np.clip(shocks[:, :2].mean(axis=1), 1, length - 1)
    first, last = np.clip([middle - longest / 2, middle + longest / 2], 0, length)
    low = np.column_stack([first, middle + 1, np.zeros_like(middle)])
    high = np.column_stack([middle - 1, last, np.full_like(middle, MAX_STRENGTH)])
    return low.ravel(), high.ravel()


def design_matrix(at: Linearised, initial: Array, drive: Array, pulses: Array) -> Array:
    """The Jacobian, then the curve itself (the population's column), then the residual."""
    matrix = np.empty((at.curve.size, initial.shape[1] + len(pulses) + 2))
    sensitivity.jacobian(at.table, initial, drive, pulses, matrix)
    matrix[:, -2], matrix[:, -1] = at.curve, at.residual
    return matrix


def normal_equations(matrix: Array) -> tuple[Array, Array]:
    """J'J and J'r of a design matrix, with the population projected out."""
    gram = matrix.T @ matrix
    gram -= np.outer(gram[-2], gram[-2]) / max(gram[-2, -2], 1e-300)
    np.fill_diagonal(gram, np.maximum(np.diag(gram), 0))
    return gram[:-2, :-2], gram[:-2, -1]


def _base_drive(point: Array, model: Parameters, at: Linearised) -> tuple[Array, Array]:
    """How each search coordinate changes (S, I) at the start, and at each step."""
    excess = 1 - model.delta / model.beta
    initial = np.zeros((2, _BASE))
    initial[0, EXCESS] = -model.susceptible * point[DEPLETION] * excess
    initial[0, DEPLETION] = -model.susceptible * np.log(model.beta / model.delta)
    initial[:, INFECTED] = (
        -model.susceptible * model.infected / (1 - model.infected),
        model.infected,
    )

    season = (
        cycle(model.period, at.curve.size),
        math.cos(model.phase),
        math.sin(model.phase),
        model.amplitude,
    )
    free_theta = 0 < model.reduction_rate < MAX_REDUCTION
    drive = sensitivity.base_drive(
        at.table,
        at.states,
        at.eps,
        at.removal * free_theta,
        *season,
        excess,
        model.delta,
        model.gamma,
    )
    onset = int(model.reduction_start)
    drive[onset, 0, ONSET] = model.reduction_rate * at.states[0, onset]
    return initial, drive


@dataclass(frozen=True)
class NationalRefiner:
    """Refits every parameter at once, inside the box `low`..`high` of search coordinates.

    Times move continuously unless `whole_steps` holds them.
    """

    objective: Objective
    period: float
    low: Array
    high: Array
    longest: int

    def _matrix(self, point: Array, model: Parameters) -> tuple[Linearised, Array]:
        at = self.objective.linearise(model)
        return at, design_matrix(at, *_base_drive(point, model, at), shock_pulses(model.shocks))

    def derivatives(self, candidate: Candidate) -> tuple[Linearised, Array]:
        return self._matrix(candidate.point, candidate.parameters)

    def refit(self, candidate: Candidate, shocks: Array, iterations: int) -> Candidate:
        return self.fit(candidate.point, shocks, iterations)

    def fit(
        self, point: Array, shocks: Array, iterations: int, whole_steps: bool = False
    ) -> Candidate:
        low, high = shock_box(shocks, self.objective.length, self.longest)
        low, high = np.r_[self.low, low], np.r_[self.high, high]
        start = np.clip(np.r_[point, shocks.ravel()], low, high)
        if whole_steps:
            times = np.r_[ONSET, _BASE : start.size : 3, _BASE + 1 : start.size : 3]
            low[times] = high[times] = np.floor(start[times] + 0.5)

        def model(x: Array) -> Parameters:
            return from_point(x[:_BASE], self.period, x[_BASE:].reshape(-1, 3))

        best, error = minimise(
            lambda x: self.objective.error(model(x)),
            lambda x: normal_equations(self._matrix(x, model(x))[1]),
            start,
            low,
            high,
            iterations=iterations,
            # Stop once a step saves under a bit, or a hundredth of that on long runs.
            tolerance=(1.5 if iterations < 50 else 0.015) / self.objective.observed,
        )
        return Candidate(best[:_BASE], model(best), error, self.objective.bits(model(best), error))
