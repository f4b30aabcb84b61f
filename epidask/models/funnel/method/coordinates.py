"""The coordinates in which FUNNEL's parameters are searched, and their bounds.

With R = beta / delta they are: log(R - 1); the log of the hazard h in delta = 1 - exp(-h); log
gamma; the depletion u in S(0) = (1 - I(0)) R^-u, which is 1 at equilibrium; log I(0); the season's
amplitude and phase; the start of the reduction; the logs of its rate, of the import and of N; and
the reduction's uptake. Then come the season's shape, the drift's knots, and three for each
shock.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epidask.models.funnel.method.parameters import MAX_STRENGTH, SHAPE_TERMS, WEEK, Parameters
from epidask.numerics.arrays import Array

NAMES = (
    "beta", "delta", "gamma", "initial_susceptible", "initial_infected", "season_amplitude",
    "season_phase", "reduction_start", "reduction_rate", "import_rate", "population",
    "reduction_uptake",
)  # fmt: skip
(
    EXCESS,
    HEALING,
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
Limits = Mapping[str, tuple[float, float]]
"""The lowest and highest value that the user allows, by the names above."""

# Wide enough for any epidemic; they only keep the shares of the population valid.
_RANGES = {
    "delta": (1e-3, 0.999),
    "gamma": (1e-6, 0.5),
    "initial_infected": (1e-12, 0.5),
    "season_amplitude": (0.0, 1.0),
    "season_phase": (-4 * math.pi, 4 * math.pi),
    "reduction_rate": (1e-9, 0.95),
    "import_rate": (1e-15, 0.1),
    "population": (1e-12, 1e20),
}
_EXCESS_RANGE = (1e-3, 49.0)
_MOST_DEPLETION = 12.0
_MOST_LOG_FACTOR = 2.0
_LOGGED = (GAMMA, INFECTED, REDUCTION, IMPORT, POPULATION)


def coordinate(at: int, value: Array | float) -> Array:
    """Return the coordinate of a value, for all but beta and the susceptible share, which take
    several.
    """
    if at == HEALING:
        return np.log(-np.log1p(-np.clip(value, 1e-12, 1 - 1e-12)))
    return np.log(np.maximum(value, 1e-300)) if at in _LOGGED else np.asarray(value, float)


def value(at: int, coordinate: Array | float) -> Array:
    if at == HEALING:
        return -np.expm1(-np.exp(coordinate))
    return np.exp(coordinate) if at in _LOGGED else np.asarray(coordinate, float)


def log_beta(point: Array) -> tuple[float, Array]:
    """Return the log of beta, and its derivative by each coordinate."""
    excess = math.exp(point[EXCESS])
    hazard = math.exp(point[HEALING])
    slope = np.zeros(point.size)
    slope[EXCESS] = excess / (1 + excess)
    slope[HEALING] = hazard / math.expm1(hazard)
    return math.log1p(excess) + math.log(-math.expm1(-hazard)), slope


@dataclass(frozen=True)
class Form:
    """Which parts a model has. The coordinates of the others are held at zero."""

    length: int
    period: float = 0.0
    reduction: bool = False
    extended: bool = False
    """Whether it has the season's shape, drift, import and uptake, which the paper lacks."""
    knot_steps: float = 1.0
    weekdays: tuple[float, ...] = (1.0,) * WEEK
    limits: Limits = field(default_factory=dict)

    @property
    def knots(self) -> int:
        return math.ceil((self.length - 1) / self.knot_steps) if self.extended else 0

    @property
    def shocks_from(self) -> int:
        return DRIFT + self.knots

    @cached_property
    def absent(self) -> set[int]:
        absent = set() if self.extended else {IMPORT, UPTAKE}
        if not self.period:
            absent |= {AMPLITUDE, PHASE}
        if not self.reduction:
            absent |= {ONSET, REDUCTION, UPTAKE}
        return absent

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and the upper bounds of all the coordinates but the shocks'."""
        low, high = self._box.T.copy()
        return low, high

    @cached_property
    def _box(self) -> Array:
        ranges = _RANGES | {
            "reduction_start": (1, self.length - 2),
            "reduction_uptake": (1, self.length),
        }
        box = np.zeros((self.shocks_from, 2))
        box[EXCESS] = np.log(_EXCESS_RANGE)
        box[DEPLETION] = 0, _MOST_DEPLETION
        for at, name in enumerate(NAMES):
            if name in ranges and at not in self.absent:
                ends = np.array(ranges[name])
                if name in self.limits:
                    ends = np.clip(ends, *self.limits[name])
                if at == GAMMA:
                    # Priors are stated on its log. A lower limit is met exactly after the search.
                    ends = np.maximum(ends, ranges[name][0])
                box[at] = coordinate(at, ends)
        # A week's rhythm is one of reporting, and a harmonic needs more than two steps.
        if self.extended and self.period != WEEK:
            harmonics = sum(self.period / order > 2 for order in (2, 3))
            box[SHAPE : SHAPE + 2 * harmonics] = -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR
        box[DRIFT:] = -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR
        return box

    def parameters(self, point: Array) -> Parameters:
        absent = self.absent

        def of(at: int, otherwise: float = 0.0) -> float:
            return otherwise if at in absent else float(value(at, point[at]))

        ratio = 1 + math.exp(point[EXCESS])
        delta = of(HEALING)
        infected = of(INFECTED)
        return Parameters(
            population=of(POPULATION),
            beta=ratio * delta,
            delta=delta,
            gamma=of(GAMMA),
            susceptible=(1 - infected) * ratio ** -of(DEPLETION),
            infected=infected,
            period=self.period,
            amplitude=of(AMPLITUDE),
            phase=of(PHASE),
            reduction_start=of(ONSET),
            reduction_rate=of(REDUCTION),
            shocks=point[self.shocks_from :].reshape(-1, 3),
            imports=of(IMPORT),
            shape=point[SHAPE:DRIFT],
            drift=point[DRIFT : self.shocks_from],
            knot_steps=self.knot_steps,
            uptake=of(UPTAKE, 1.0),
            weekdays=np.array(self.weekdays),
        )


def shock_bounds(windows: Array) -> tuple[Array, Array]:
    """Return flat bounds for rows of (earliest start, a step that it must cover, latest end)."""
    first, middle, last = windows.T
    low = np.column_stack([first, middle + 1, np.zeros_like(middle)])
    high = np.column_stack([middle - 1, last, np.full_like(middle, MAX_STRENGTH)])
    return low.ravel(), high.ravel()
