"""The coordinates in which FUNNEL's parameters are searched, and their bounds.

With R = beta / delta they are: log(R - 1); log delta; log gamma; the depletion u in
S(0) = (1 - I(0)) R^-u, which is 1 at equilibrium; log I(0); the season's amplitude and phase; the
start of the reduction; the log of its effect theta / (gamma (R - 1)), the share by which it
lowers the endemic level; the log of the import; log N; and the log of the reduction's uptake. Then
come the season's shape, the drift's knots, and three for each shock.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epidask.models.funnel.method.parameters import MAX_STRENGTH, SHAPE_TERMS, WEEK, Parameters
from epidask.numerics.arrays import Array

NAMES = (
    "beta", "delta", "gamma", "initial_susceptible", "initial_infected", "season_amplitude",
    "season_phase", "reduction_start", "reduction_rate", "import_rate", "population",
)  # fmt: skip
(
    EXCESS,
    DELTA,
    GAMMA,
    DEPLETION,
    INFECTED,
    AMPLITUDE,
    PHASE,
    ONSET,
    REDUCTION,
    IMPORT,
    POPULATION,
    UPTAKE,
    SHAPE,
) = range(13)
DRIFT = SHAPE + SHAPE_TERMS
MAX_REDUCTION = 0.95
_RANGES: dict[int, Array | tuple[float, float]] = {
    EXCESS: np.log([0.01, 19]),
    DELTA: np.log([0.01, 1]),
    GAMMA: np.log([1e-5, 0.5]),
    DEPLETION: (0, 12),
    INFECTED: np.log([1e-9, 0.5]),
    AMPLITUDE: (0, 1),
    PHASE: (-2 * np.pi, 2 * np.pi),
    REDUCTION: np.log([0.2, 1e3]),
    IMPORT: np.log([1e-12, 1e-2]),
    POPULATION: (-30, 60),
}
_MOST_SHAPE = 0.6
_MOST_DRIFT = 2.0


@dataclass(frozen=True)
class Form:
    """Which parts a model has. The coordinates of the others are held at zero."""

    length: int
    period: float = 0.0
    reduction: bool = False
    shape: bool = False
    drift: bool = False
    imports: bool = False
    knots: int = 0
    weekdays: tuple[float, ...] = (1.0,) * WEEK
    uptake: bool = False

    @property
    def shocks_from(self) -> int:
        return DRIFT + self.knots

    def without(self, *parts: str) -> "Form":
        return replace(self, **dict.fromkeys(parts, False))  # type: ignore[arg-type]

    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper, of all but the shocks."""
        ranges = _RANGES | {ONSET: (1, self.length - 2), UPTAKE: (0, np.log(self.length / 2))}
        absent = []
        if not self.period:
            absent += [AMPLITUDE, PHASE]
        if not self.reduction:
            absent += [ONSET, REDUCTION]
        if not (self.reduction and self.uptake):
            absent.append(UPTAKE)
        if not self.imports:
            absent.append(IMPORT)
        box = np.zeros((self.shocks_from, 2))
        for at in ranges.keys() - absent:
            box[at] = ranges[at]
        if self.shape:
            # A harmonic needs more than two steps.
            harmonics = sum(self.period / order > 2 for order in (2, 3))
            box[SHAPE : SHAPE + 2 * harmonics] = -_MOST_SHAPE, _MOST_SHAPE
        if self.drift:
            box[DRIFT:] = -_MOST_DRIFT, _MOST_DRIFT
        return box[:, 0], box[:, 1]

    def parameters(self, point: Array) -> Parameters:
        rates = natural(point)
        return Parameters(
            population=float(np.exp(point[POPULATION])),
            beta=float(rates.beta),
            delta=float(rates.delta),
            gamma=float(rates.gamma),
            susceptible=float(rates.susceptible),
            infected=float(rates.infected),
            period=self.period,
            amplitude=float(point[AMPLITUDE]),
            phase=float(point[PHASE]),
            reduction_start=float(point[ONSET]),
            reduction_rate=float(rates.theta),
            shocks=point[self.shocks_from :].reshape(-1, 3),
            imports=float(np.exp(point[IMPORT])) if self.imports else 0.0,
            shape=point[SHAPE:DRIFT],
            drift=point[DRIFT : self.shocks_from],
            knot_steps=self.length / max(self.knots, 1),
            uptake=float(np.exp(point[UPTAKE])) if self.uptake else 1.0,
            weekdays=np.array(self.weekdays),
        )


class Natural(NamedTuple):
    beta: Array
    delta: Array
    gamma: Array
    susceptible: Array
    infected: Array
    theta: Array


def natural(point: Array) -> Natural:
    """Coordinates, on the last axis, as rates and starting shares."""
    ratio = 1 + np.exp(point[..., EXCESS])
    delta = np.exp(point[..., DELTA])
    gamma = np.exp(point[..., GAMMA])
    infected = np.exp(point[..., INFECTED])
    susceptible = (1 - infected) * ratio ** -point[..., DEPLETION]
    theta = np.minimum(gamma * np.exp(point[..., REDUCTION] + point[..., EXCESS]), MAX_REDUCTION)
    theta = np.where(point[..., ONSET] > 0, theta, 0.0)
    return Natural(ratio * delta, delta, gamma, susceptible, infected, theta)


def shock_bounds(windows: Array) -> tuple[Array, Array]:
    """Flat bounds for rows of (earliest start, a step that it must cover, latest end)."""
    first, middle, last = windows.T
    low = np.column_stack([first, middle + 1, np.zeros_like(middle)])
    high = np.column_stack([middle - 1, last, np.full_like(middle, MAX_STRENGTH)])
    return low.ravel(), high.ravel()
