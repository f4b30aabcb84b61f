"""FUNNEL's parameters, the curve they give, and the coordinates in which they are searched."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epidask.models.funnel import kernels
from epidask.numerics.arrays import Array

MAX_STRENGTH = 20.0


@functools.lru_cache(maxsize=8)
def cycle(period: float, length: int) -> Array:
    """Cosine and sine of the seasonal angle at each step; zero for no season."""
    if not period:
        return np.zeros((2, length))
    angle = 2 * np.pi * np.arange(length) / period
    return np.array([np.cos(angle), np.sin(angle)])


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
    shocks: Array = field(default_factory=lambda: np.empty((0, 3)))
    """Rows of (start, end, strength): eps rises by `strength` for start <= t < end."""

    @property
    def swing(self) -> tuple[float, float]:
        return self.amplitude * math.cos(self.phase), self.amplitude * math.sin(self.phase)

    def forcing(self, length: int) -> Array:
        """beta(t) and theta(t): (2, time)."""
        reduction = float(self.reduction_start), float(self.reduction_rate)
        return kernels.forcing(
            cycle(self.period, length), float(self.beta), *self.swing, *reduction
        )

    def states(self, length: int) -> Array:
        """Susceptible and infected fractions: (2, time)."""
        beta, removal = self.forcing(length)
        contact = beta * kernels.shock_factor(self.shocks, length)
        rates = float(self.delta), float(self.gamma)
        start = float(self.susceptible), float(self.infected)
        return kernels.trajectory(contact, removal, *rates, *start)

    def curve(self, length: int) -> Array:
        """Cases at each of `length` steps."""
        return np.asarray(self.population * self.states(length)[1])

    def seasonal_profile(self, length: int) -> tuple[Array, Array]:
        """Steps through one cycle, and the usual ratio there of cases to their running mean.

        It is a median over the cycles, weighted by their cases: a few shocks do not move it, but
        those that come every year are part of the season.
        """
        width = min(round(self.period), length)
        curve, steps = self.curve(length), np.arange(length)
        trend = np.convolve(curve, np.ones(width) / width, "valid")
        trend = np.interp(steps, steps[: trend.size] + (width - 1) / 2, trend)
        phases = np.arange(365) * self.period / 365
        phases = phases[phases <= length - 1]
        at = np.arange(0, length, self.period)[:, None] + phases
        ratio, weight = (np.interp(at, steps, each, right=0) for each in (curve / trend, trend))
        usual = np.quantile(ratio, 0.5, axis=0, weights=weight, method="inverted_cdf")
        return phases, gaussian_filter1d(usual, 10, mode="wrap")

    def with_shocks(self, shocks: Array) -> "Parameters":
        return replace(self, shocks=np.ascontiguousarray(shocks, dtype=float).reshape(-1, 3))


# Search coordinates. With R = beta / delta they are log(R - 1), log delta, log gamma, the
# depletion u in S(0) = (1 - I(0)) R^-u (1 at equilibrium), log I(0), amplitude, phase, the start
# of the reduction, and the log of its effect theta / (gamma (R - 1)), the share by which it lowers
# the endemic level (1 or more eliminates the disease).
NAMES = (
    "beta", "delta", "gamma", "initial_susceptible", "initial_infected",
    "season_amplitude", "season_phase", "reduction_start", "reduction_rate",
)  # fmt: skip
EXCESS, DELTA, GAMMA, DEPLETION, INFECTED, AMPLITUDE, PHASE, ONSET, REDUCTION = range(9)
MAX_REDUCTION = 0.95


def bounds(length: int, *, season: bool, reduction: bool) -> tuple[Array, Array]:
    """The box of the search coordinates; a part that is switched off is pinned at zero."""
    box = np.zeros((len(NAMES), 2))
    box[:5] = [*np.log([[0.01, 19], [0.01, 1], [1e-5, 0.5]]), [0, 12], np.log([1e-9, 0.5])]
    if season:
        box[AMPLITUDE], box[PHASE] = (0, 1), (-2 * np.pi, 2 * np.pi)
    if reduction:
        # A reduction needs some record before it, or it is only another way to write the base
        # rates.
        box[ONSET] = max(length // 25, 2), length - 2
        box[REDUCTION] = np.log([0.05, 1e3])
    return box[:, 0], box[:, 1]


def natural(point: Array) -> tuple[Array, ...]:
    """Search coordinates (..., 9) as beta, delta, gamma, S(0), I(0) and theta."""
    ratio = 1 + np.exp(point[..., EXCESS])
    delta, gamma, infected = (np.exp(point[..., k]) for k in (DELTA, GAMMA, INFECTED))
    theta = np.minimum(gamma * np.exp(point[..., REDUCTION] + point[..., EXCESS]), MAX_REDUCTION)
    susceptible = (1 - infected) * ratio ** -point[..., DEPLETION]
    return ratio * delta, delta, gamma, susceptible, infected, theta * (point[..., ONSET] > 0)


def from_point(point: Array, period: float, shocks: Array) -> Parameters:
    """The parameters at `point`, for a population of one."""
    beta, delta, gamma, susceptible, infected, theta = map(float, natural(point))
    season = period, float(point[AMPLITUDE]), float(point[PHASE])
    reduction = float(point[ONSET]), theta
    return Parameters(1.0, beta, delta, gamma, susceptible, infected, *season, *reduction, shocks)
