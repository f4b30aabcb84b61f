"""Least-squares refinement of a national model, on exact derivatives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epidask.models.funnel.method import sensitivity
from epidask.models.funnel.method.coordinates import (
    DEPLETION,
    EXCESS,
    HEALING,
    INFECTED,
    ONSET,
    POPULATION,
    SHAPE,
    UPTAKE,
    Form,
    log_beta,
    shock_bounds,
)
from epidask.models.funnel.method.jacobian import Jacobian, terms_of
from epidask.models.funnel.method.objective import Objective, Run
from epidask.models.funnel.method.parameters import END, START, Parameters, cycle
from epidask.models.funnel.method.priors import Prior
from epidask.numerics.arrays import Array
from epidask.numerics.jit import uncompiled
from epidask.numerics.least_squares import minimise

# A fit stops once its steps lower the objective by less than this much of the noise.
TOLERANCE = 0.02
ROUGH = 0.3
# Iterations for a first look at a start or a date, and for a fit that is to be compared.
GLANCE = 8
FIT = 30
_FINALISTS = 2
# With so many reports, a fit takes its curvature from a third of them. The optimum is where the
# slope is nil, and that is exact.
_LONG_RECORD = 1500
# Beta is no coordinate, so a narrow prior holds its log to within this of the user's limits.
_BETA_SLACK = 1e-3


@dataclass(frozen=True)
class Candidate:
    form: Form
    point: Array
    windows: Array = field(default_factory=lambda: np.empty((0, 3)))
    """Where each shock may lie; see `shock_bounds`."""
    error: float = np.inf
    """The value of the objective, in units of squared error."""

    @property
    def model(self) -> Parameters:
        return self.form.parameters(self.point)

    @property
    def shock_times(self) -> list[int]:
        """Return the coordinates of the shocks' starts and ends."""
        shocks = np.arange(self.form.shocks_from, self.point.size).reshape(-1, 3)
        return [*shocks[:, START], *shocks[:, END]]

    def bounds(self) -> Array:
        """Return the (2, coordinate) lower and upper bounds."""
        return np.concatenate([self.form.bounds(), shock_bounds(self.windows)], axis=1)

    def at(self, changes: dict[int, float]) -> "Candidate":
        point = self.point.copy()
        point[list(changes)] = list(changes.values())
        return replace(self, point=point)

    def with_shocks(self, shocks: Array, windows: Array) -> "Candidate":
        return replace(
            self, point=np.r_[self.point[: self.form.shocks_from], shocks.ravel()], windows=windows
        )

    def with_shock(self, shock: Array, window: Array) -> "Candidate":
        return replace(
            self, point=np.append(self.point, shock), windows=np.vstack([self.windows, window])
        )

    def without_shock(self, index: int) -> "Candidate":
        return self.with_shocks(
            np.delete(self.model.shocks, index, 0), np.delete(self.windows, index, 0)
        )

    def on_whole_steps(self) -> tuple["Candidate", list[int]]:
        """Return the candidate with its shocks in order of time and its times rounded, and those
        times' coordinates.
        """
        order = self.model.shocks[:, START].argsort()
        ordered = self.with_shocks(self.model.shocks[order], self.windows[order])
        times = [ONSET, *self.shock_times]
        return ordered.at({at: np.floor(ordered.point[at] + 0.5) for at in times}), times


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: each.error)


def shock_pulses(shocks: Array) -> Array:
    """Return rows of (start, end, size), which are eps's change per unit of each shock's start, end
    and strength.
    """
    start, end, strength = shocks.T
    first = np.floor(start)
    last = np.ceil(end) - 1
    by_start = [first, first + 1, -strength]
    by_end = [last, last + 1, strength]
    by_strength = [start, end, np.ones_like(start)]
    return np.array([*by_start, *by_end, *by_strength]).T.reshape(-1, 3).copy()


def _base_drive(point: Array, at: Run, table: Array) -> tuple[Array, Array]:
    """Return how the first coordinates change (S, I): (2, coordinate) at the start and at each
    step.
    """
    model = at.model
    excess = 1 - model.delta / model.beta
    initial = np.zeros((2, SHAPE))
    initial[0, EXCESS] = -model.susceptible * point[DEPLETION] * excess
    initial[0, DEPLETION] = -model.susceptible * np.log(model.beta / model.delta)
    initial[0, INFECTED] = -model.susceptible * model.infected / (1 - model.infected)
    initial[1, INFECTED] = model.infected

    drive = sensitivity.base_drive(
        table,
        at.states,
        at.eps,
        at.removal,
        cycle(model.period, at.eps.size),
        math.cos(model.phase),
        math.sin(model.phase),
        model.amplitude,
        excess,
        log_beta(point)[1][HEALING],
        model.delta,
        model.gamma,
        model.imports,
    )
    growing = slice(int(model.reduction_start), int(model.reduction_start + model.uptake))
    susceptible = at.states[0, growing]
    drive[growing, 0, ONSET] = model.reduction_rate / model.uptake * susceptible
    drive[growing, 0, UPTAKE] = at.removal[growing] / model.uptake * susceptible
    return initial, drive


def derivatives(
    objective: Objective, form: Form, point: Array, run: Run | None = None, every: int = 1
) -> Jacobian:
    """Return the derivatives of the curve by the coordinates, at `every` few steps.

    `run` is the objective's at that point, if it is at hand.
    """
    run = run or objective.run(form.parameters(point))
    at = objective.linearise(run)
    initial, drive = _base_drive(point, run, at.table)
    pulses = shock_pulses(run.model.shocks)
    return Jacobian(run, at, initial, drive, terms_of(form), pulses, every=every)


@dataclass(frozen=True)
class Posterior:
    """The objective: squared error + noise x the sum of the priors' squared deviations.

    Over 2 x noise, it is minus the log of a posterior density.
    """

    objective: Objective
    prior: Prior
    noise: float

    def deviations(self, form: Form, point: Array) -> tuple[Array, Array]:
        """Return the priors' standard normal deviates, and their (prior, coordinate)
        derivatives.
        """
        rows = np.zeros((len(self.prior.rows) + 1, point.size))
        rows[:-1, : form.shocks_from] = self.prior.rows
        deviations = rows @ point
        deviations[:-1] -= self.prior.centres
        if "beta" in form.limits:
            low, high = np.log(np.maximum(form.limits["beta"], 1e-300))
            logged, slope = log_beta(point)
            if not low < logged < high:
                deviations[-1] = (logged - np.clip(logged, low, high)) / _BETA_SLACK
                rows[-1] = slope / _BETA_SLACK
        return deviations, rows

    def normal_equations(self, form: Form, point: Array, jacobian: Jacobian) -> Array:
        """Return half the objective's curvature, with a last row of its downward slope."""
        deviations, rows = self.deviations(form, point)
        of_priors = np.vstack([rows.T, -deviations]) @ rows
        return np.asarray(jacobian.normal_equations + self.noise * of_priors)

    def covariance(self, best: Candidate, jacobian: Jacobian, held: Sequence[int] = ()) -> Array:
        """Return the coordinates' covariance by Laplace's approximation, with zero for those that
        are held.
        """
        low, high = best.bounds()
        high[list(held)] = low[list(held)]
        free = np.ix_(low < high, low < high)
        curvature = self.normal_equations(best.form, best.point, jacobian)[:-1]
        # No value strays beyond its bounds, which holds those that neither data nor prior does.
        precision = curvature[free] / self.noise + np.diag((high - low)[low < high] ** -2)
        scale = np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
        covariance = np.zeros_like(curvature)
        covariance[free] = np.linalg.inv(precision / scale + 1e-12 * np.eye(len(scale))) / scale
        return covariance

    def fit(
        self,
        start: Candidate,
        iterations: int,
        held: Sequence[int] = (),
        tolerance: float = TOLERANCE,
    ) -> Candidate:
        """Return the candidate with every coordinate refitted at once, but for those `held`."""
        form = start.form
        box = start.bounds()
        point = np.clip(start.point, *box)
        box[:, list(held)] = point[list(held)]
        every = 3 if self.objective.observed > _LONG_RECORD else 1
        size = form.length + len(self.prior.rows) + 1

        latest = None

        def residuals(x: Array, _: object, out: Array) -> None:
            nonlocal latest
            latest = self.objective.run(form.parameters(x))
            out[: form.length] = latest.residual
            out[form.length :] = math.sqrt(self.noise) * self.deviations(form, x)[0]

        def equations(_: object, x: Array, *unused: object) -> Array:
            return self.normal_equations(
                form, x, derivatives(self.objective, form, x, latest, every)
            )

        # A trial step may be wild enough to overflow; it is then refused like any bad one.
        with np.errstate(over="ignore", invalid="ignore"):
            error = uncompiled(minimise)(
                residuals,
                equations,
                None,
                point,
                box,
                size,
                iterations,
                0,
                tolerance * self.noise,
            )
        return replace(start, point=point, error=error)

    def rescaled(self, start: Candidate) -> Candidate:
        """Return the candidate with the population that suits the rest."""
        start = replace(start, point=np.clip(start.point, *start.bounds()))
        return start.at({POPULATION: np.log(self.objective.population_for(start.model))})

    def fits_from(self, starts: Sequence[Candidate], held: Sequence[int] = ()) -> list[Candidate]:
        """Return the fits from the starts that are most promising after a few steps, the best
        first.
        """
        field = [self.fit(self.rescaled(each), GLANCE, held, ROUGH) for each in starts]
        field.sort(key=lambda each: each.error)
        finalists = [self.fit(each, FIT, held) for each in field[:_FINALISTS]]
        return sorted(finalists, key=lambda each: each.error)
