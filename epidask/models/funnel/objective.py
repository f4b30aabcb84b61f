"""One series as FUNNEL sees it: squared error, its derivatives, and description length."""

from dataclasses import dataclass, replace

import numpy as np

from epidask.models.funnel import kernels, sensitivity
from epidask.models.funnel.parameters import (
    AMPLITUDE,
    ONSET,
    PHASE,
    Parameters,
    cycle,
    natural,
)
from epidask.numerics.arrays import Array

FLOAT_BITS = 32


@dataclass(frozen=True)
class Linearised:
    """The weighted curve at some parameters, and what is needed to differentiate it."""

    states: Array
    eps: Array
    removal: Array
    table: Array
    curve: Array
    residual: Array


class Objective:
    """Weighted squared error of counts, or of their square roots; NaN counts weigh nothing.

    `coverage` is the share of the population that reported at each step. The population only
    scales the curve, so it is solved in closed form and never searched.
    """

    def __init__(self, counts: Array, *, root: bool, coverage: Array | None = None) -> None:
        seen = ~np.isnan(counts)
        share = np.where(seen, 1.0 if coverage is None else coverage, 0.0)
        counts = np.where(seen, np.maximum(counts, 0), 0.0)
        self.root = root
        self.length = counts.size
        self.observed = int(seen.sum())
        self.weight = np.sqrt(share) if root else share
        self.target = np.sqrt(counts) if root else counts
        self.total = float(self.target @ self.target)
        # Errors below the resolution of the data save no bits, so exact data is not overfitted.
        whole = bool(np.all(counts == np.round(counts)))
        self._least_error = max(1e-6 * self.total, self.observed / 12 * (whole and not root))
        self.shock_bits = FLOAT_BITS + 3 + 2 * float(np.log2(self.length))

    def _scaled(self, infected: Array) -> tuple[float, Array]:
        shape = self.weight * (np.sqrt(infected) if self.root else infected)
        scale = float(shape @ self.target / (shape @ shape))
        return scale, scale * shape

    def residual(self, parameters: Parameters) -> Array:
        return np.asarray(self.target - self._scaled(parameters.states(self.length)[1])[1])

    def error(self, parameters: Parameters) -> float:
        residual = self.residual(parameters)
        return float(residual @ residual)

    def with_population(self, parameters: Parameters) -> Parameters:
        scale, _ = self._scaled(parameters.states(self.length)[1])
        return replace(parameters, population=scale**2 if self.root else scale)

    def data_bits(self, error: float) -> float:
        """The residuals' length under a Gaussian code."""
        variance = (error + self._least_error) / self.observed
        return float(self.observed / 2 * np.log2(2 * np.pi * np.e * variance))

    def bits(self, parameters: Parameters, error: float) -> float:
        model = 6 * FLOAT_BITS + len(parameters.shocks) * self.shock_bits
        # At full precision a season could not pay in a record of a few years, and the model would
        # imitate it with free oscillations. Its two numbers get the digits that the data supports.
        model += (8 + float(np.log2(self.observed))) * bool(parameters.period)
        model += (FLOAT_BITS + float(np.log2(self.length))) * bool(parameters.reduction_rate)
        return model + self.data_bits(error)

    def step_table(self, period: float, shocks: Array) -> Array:
        """What `candidate_errors` needs to know of each step."""
        eps = kernels.shock_factor(shocks, self.length)
        target = self.weight * self.target / np.sqrt(self.total)
        columns = [eps, *(eps * cycle(period, self.length)), target, self.weight**2]
        return np.column_stack(columns).astype(np.float32)

    def candidate_errors(self, points: Array, step_table: Array) -> Array:
        """Squared error of each row of search coordinates, as a share of `total`."""
        beta, delta, gamma, susceptible, infected, theta = natural(points)
        swing, phase = beta * points[:, AMPLITUDE], points[:, PHASE]
        rows = [beta, swing * np.cos(phase), -swing * np.sin(phase), delta, gamma, theta]
        candidates = np.array([*rows, points[:, ONSET] - 0.5, susceptible, infected])
        cross, square = kernels.candidate_moments(candidates, step_table, self.root)
        return np.nan_to_num(1 - cross**2 / np.maximum(square, 1e-300), nan=1.0)

    def linearise(self, parameters: Parameters) -> Linearised:
        beta, removal = parameters.forcing(self.length)
        eps = kernels.shock_factor(parameters.shocks, self.length)
        rates = parameters.delta, parameters.gamma
        start = parameters.susceptible, parameters.infected
        states = kernels.trajectory(beta * eps, removal, *rates, *start)
        _, curve = self._scaled(states[1])
        gain = curve / states[1] * (0.5 if self.root else 1.0)
        table = sensitivity.linearise(states, beta, eps, removal, *rates, gain)
        return Linearised(states, eps, removal, table, curve, self.target - curve)
