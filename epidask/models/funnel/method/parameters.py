"""FUNNEL's parameters, and the curves that they give."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from epidask.models.funnel.method import kernels
from epidask.models.funnel.method.regression import between_knots
from epidask.numerics.arrays import Array

MAX_STRENGTH = 20.0
# The cosine and sine of the second and third harmonic.
SHAPE_TERMS = 4
SEASON_TERMS = 6
WEEK = 7
FIELDS = {"season_amplitude": "amplitude", "import_rate": "imports", "reduction_uptake": "uptake"}
"""The fields whose names in the store differ."""
START, END, STRENGTH = range(3)
"""The columns of a table of shocks."""


@functools.lru_cache(maxsize=8)
def _steps(length: int) -> Array:
    return np.arange(length, dtype=float)


@functools.lru_cache(maxsize=8)
def cycle(period: float, length: int) -> Array:
    """Return the cosine and sine of the seasonal angle at each step, which are zero for no
    season.
    """
    if not period:
        return np.zeros((2, length))
    angle = 2 * np.pi * np.arange(length) / period
    return np.array([np.cos(angle), np.sin(angle)])


@functools.lru_cache(maxsize=8)
def harmonics(period: float, length: int) -> Array:
    """Return the (term, time) cosines and sines of the first three harmonics."""
    return np.vstack([cycle(period / order, length) for order in (1, 2, 3)])


@functools.lru_cache(maxsize=8)
def _stretches(knot_steps: float, knots: int, until: float, length: int) -> tuple[Array, Array]:
    """Return how many steps follow each knot of the drift, and each step's way to the next knot."""
    place = np.minimum(_steps(length), until) / knot_steps
    before = np.minimum(place.astype(int), knots)
    return np.bincount(before, minlength=knots + 1), place - before


def _empty(*shape: int) -> Array:
    return field(default_factory=lambda: np.zeros(shape))


@dataclass(frozen=True)
class Parameters:
    """Rates are per step, and times are steps from the first one fitted."""

    population: float
    beta: float
    delta: float
    gamma: float
    susceptible: float
    infected: float
    period: float = 0.0
    amplitude: float = 0.0
    phase: float = 0.0
    """Radians: beta(t) = beta (1 + amplitude cos(2 pi t / period + phase))."""
    reduction_start: float = 0.0
    reduction_rate: float = 0.0
    shocks: Array = _empty(0, 3)  # noqa: RUF009
    """Rows of (start, end, strength): eps rises by `strength` for start <= t < end."""
    imports: float = 0.0
    """The share of the susceptible that is infected from outside in each step."""
    shape: Array = _empty(SHAPE_TERMS)  # noqa: RUF009
    drift: Array = _empty(0)  # noqa: RUF009
    knot_steps: float = 0.0
    drift_until: float = math.inf
    uptake: float = 1.0
    """The steps over which the reduction grows to its full rate."""
    weekdays: Array = field(default_factory=lambda: np.ones(WEEK))
    """The usual share that is reported on each day of the week, from the first step on."""
    knots: Array = _empty(0)  # noqa: RUF009
    levels: Array = _empty(0)  # noqa: RUF009
    """What the regression adds to the log of the cases at each of the yearly `knots`."""
    waves: Array = _empty(SEASON_TERMS)  # noqa: RUF009
    """What each of the season's `harmonics` adds to the log of the cases."""

    def named(self, name: str) -> float:
        """Return a value, by its name in the store."""
        return float(getattr(self, FIELDS.get(name, name)))

    def forcing(self, length: int) -> tuple[Array, Array]:
        """Return beta(t) and theta(t)."""
        swing = self.beta * self.amplitude
        beta = np.dot(
            [swing * math.cos(self.phase), -swing * math.sin(self.phase)],
            cycle(self.period, length),
        )
        beta += self.beta
        if self.shape.any() or self.drift.any():
            beta *= np.exp(self.shape @ harmonics(self.period, length)[2:] + self.log_drift(length))
        if not self.reduction_rate:
            return beta, np.zeros(length)
        since = _steps(length) - (self.reduction_start - 1)
        return beta, (since * (self.reduction_rate / self.uptake)).clip(0, self.reduction_rate)

    def log_drift(self, length: int) -> Array:
        """Return the log of the slow factor on beta.

        It is zero at the first step, straight between knots, and level after the last.
        """
        steps, progress = _stretches(
            self.knot_steps or 1, self.drift.size, self.drift_until, length
        )
        at_knots = np.concatenate([[0], self.drift, self.drift[-1:] if self.drift.size else [0]])
        rises = at_knots[1:] - at_knots[:-1]
        return np.asarray(at_knots[:-1].repeat(steps) + rises.repeat(steps) * progress)

    @property
    def rates_and_start(self) -> tuple[float, ...]:
        """Return the last arguments of the kernels."""
        numbers = self.delta, self.gamma, self.imports, self.susceptible, self.infected
        return tuple(map(float, numbers))

    def run(self, contact: Array, removal: Array) -> Array:
        return kernels.trajectory(contact, removal, *self.rates_and_start)

    def states(self, length: int) -> Array:
        """Return the (2, time) susceptible and infected shares."""
        beta, removal = self.forcing(length)
        return self.run(beta * kernels.shock_factor(self.shocks, length), removal)

    def log_factor(self, length: int) -> Array:
        """Return what the regression's levels and waves add to the log of the cases."""
        logs = between_knots(self.knots, self.levels, length) if self.levels.size else 0
        return np.asarray(logs + self.waves @ harmonics(self.period, length))

    def level(self, length: int) -> Array | float:
        """Return the factor from the infected to the cases: the weekday's and the regression's."""
        weekday = self.weekdays[np.arange(length) % WEEK] if self.period == WEEK else 1.0
        return weekday * np.exp(self.log_factor(length)) if self.levels.size else weekday

    def curve(self, length: int) -> Array:
        """Return the cases N I(t) level(t) at each of `length` steps."""
        _, infected = self.states(length)
        return np.asarray(self.population * infected * self.level(length))

    def without_reduction(self) -> "Parameters":
        """Return the model without its reduction, and without the later drift and shocks that were
        fitted to it.
        """
        if not self.reduction_rate:
            return self
        start = self.reduction_start
        earlier = self.with_shocks(self.shocks[self.shocks[:, START] < start])
        return replace(earlier, reduction_rate=0.0, drift_until=start)

    def as_arrays(self) -> dict[str, Array]:
        """Return the parameters in the form in which tasks hand them on."""
        return {name: np.asarray(value, float) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Parameters":
        values: dict[str, Any] = {}
        for each in fields(cls):
            array = arrays[each.name]
            values[each.name] = array if array.ndim else float(array)
        return cls(**values)

    def with_shocks(self, shocks: Array) -> "Parameters":
        return replace(self, shocks=np.ascontiguousarray(shocks, dtype=float).reshape(-1, 3))
