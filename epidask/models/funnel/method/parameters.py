"""FUNNEL's parameters, and the curves that they give."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epidask.models.funnel.method import kernels
from epidask.numerics.arrays import Array

MAX_STRENGTH = 20.0
# The cosine and sine of the second and third harmonic.
SHAPE_TERMS = 4
WEEK = 7
START, END, STRENGTH = range(3)
"""The columns of a table of shocks."""
_PROFILE_POINTS = 365
_PROFILE_SMOOTHING = 10


@functools.lru_cache(maxsize=8)
def cycle(period: float, length: int) -> Array:
    """Cosine and sine of the seasonal angle at each step; zero for no season."""
    if not period:
        return np.zeros((2, length))
    angle = 2 * np.pi * np.arange(length) / period
    return np.array([np.cos(angle), np.sin(angle)])


@functools.lru_cache(maxsize=8)
def basis(period: float, knot_steps: float, knots: int, length: int) -> Array:
    """(time, term): what the season's shape and then each knot of the drift add to log beta.

    The drift is zero at the first step, straight between knots, and level after the last.
    """
    places = knot_steps * np.arange(knots + 1)
    hats = [np.interp(np.arange(length), places, each) for each in np.eye(knots + 1)[1:]]
    return np.column_stack([*cycle(period / 2, length), *cycle(period / 3, length), *hats])


class _Rates(NamedTuple):
    """The arguments of `kernels.forcing`."""

    beta: float
    swing_cos: float
    swing_sin: float
    onset: float
    uptake: float
    theta: float


@functools.lru_cache(maxsize=2)
def _forcing(length: int, period: float, knot_steps: float, rates: _Rates, terms: bytes) -> Array:
    """Every location of a disease has the same, so it is kept."""
    out = kernels.forcing(cycle(period, length), *map(float, rates))
    sizes = np.frombuffer(terms)
    if sizes.any():
        knots = sizes.size - SHAPE_TERMS
        out[0] *= np.exp(basis(period, knot_steps, knots, length) @ sizes)
    return out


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
    uptake: float = 1.0
    """The steps over which the reduction grows to its full rate."""
    weekdays: Array = field(default_factory=lambda: np.ones(WEEK))
    """The usual share that is reported on each day of the week, from the first step on."""
    levels: Array = _empty(0, 2)  # noqa: RUF009
    """Of one location: rows of a step, and its cases then over what the rest would give."""
    contained: Array = _empty(0, 3)  # noqa: RUF009
    """Of one location: shocks that raise its cases but spread no further, as from one meal."""

    def forcing(self, length: int) -> Array:
        """beta(t) and theta(t): (2, time)."""
        rates = _Rates(
            beta=self.beta,
            swing_cos=self.amplitude * math.cos(self.phase),
            swing_sin=self.amplitude * math.sin(self.phase),
            onset=self.reduction_start,
            uptake=self.uptake,
            theta=self.reduction_rate,
        )
        terms = np.concatenate([self.shape, self.drift], dtype=float).tobytes()
        return _forcing(length, self.period, self.knot_steps, rates, terms)

    def log_drift(self, steps: Array) -> Array:
        knots = self.knot_steps * np.arange(self.drift.size + 1)
        return np.asarray(np.interp(steps, knots, np.r_[0, self.drift]))

    def run(self, contact: Array, removal: Array) -> Array:
        numbers = (self.delta, self.gamma, self.imports, self.susceptible, self.infected)
        return kernels.trajectory(contact, removal, *map(float, numbers))

    def states(self, length: int) -> Array:
        """Susceptible and infected fractions: (2, time)."""
        beta, removal = self.forcing(length)
        return self.run(beta * kernels.shock_factor(self.shocks, length), removal)

    def level(self, length: int) -> Array | float:
        """The factor from the infected to the reports: local levels, weekdays and outbreaks."""
        level: Array | float = 1.0
        if len(self.levels):
            level = np.interp(np.arange(length), *self.levels.T)
        if self.period == WEEK:
            level = level * self.weekdays[np.arange(length) % WEEK]
        if len(self.contained):
            level = level * kernels.shock_factor(self.contained, length)
        return level

    def curve(self, length: int) -> Array:
        """Cases at each of `length` steps: N I(t) level(t)."""
        _, infected = self.states(length)
        return np.asarray(self.population * infected * self.level(length))

    def seasonal_profile(self, length: int) -> tuple[Array, Array]:
        """Steps through one cycle, and the usual ratio there of cases to their running mean.

        It is a median over the cycles, weighted by their cases, so a few shocks do not move it.
        """
        width = min(round(self.period), length)
        curve = self.curve(length)
        steps = np.arange(length)
        trend = np.convolve(curve, np.ones(width) / width, "valid")
        trend = np.interp(steps, steps[: trend.size] + (width - 1) / 2, trend)
        phases = np.arange(_PROFILE_POINTS) * self.period / _PROFILE_POINTS
        phases = phases[phases <= length - 1]
        at = np.arange(0, length, self.period)[:, None] + phases
        ratio, weight = (np.interp(at, steps, each, right=0) for each in (curve / trend, trend))
        usual = np.quantile(ratio, 0.5, axis=0, weights=weight, method="inverted_cdf")
        return phases, gaussian_filter1d(usual, _PROFILE_SMOOTHING, mode="wrap")

    def as_arrays(self) -> dict[str, Array]:
        """The form in which tasks hand it on."""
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
