"""One series as FUNNEL sees it: its error on some scale, and what a better fit is worth."""

from dataclasses import dataclass

import numpy as np

from epidask.models.funnel.method import kernels, sensitivity
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import Array, running_sum

POWERS = {"cbrt": 1 / 3, "sqrt": 1 / 2, "linear": 1.0}
"""The scales on which errors are taken. Cube roots suit counts, whose noise grows with them."""
# Residuals stay alike for up to this many years, or this share of a short record.
_MEMORY_YEARS = 2
_MEMORY_SHARE = 0.1
# No data is believed beyond this share of its own size, so that exact data is not overfitted.
_RESOLUTION = 1e-3
# However residuals run together, this many steps are worth one that is independent.
_MOST_DISCOUNT = 8
# Residuals are only, or mostly, noise if their roughness is under this.
ONLY_NOISE = 1.4
MOSTLY_NOISE = 2.0


@dataclass(frozen=True)
class Linearised:
    """The curve at some parameters, and what is needed to differentiate it."""

    states: Array
    eps: Array
    removal: Array
    table: Array
    by_population: Array
    residual: Array


class Objective:
    """Squared error on a scale; NaN counts weigh nothing.

    `coverage` is the share of the population that reported at each step, and `year` the steps in
    a year.
    """

    def __init__(
        self, counts: Array, scale: str, year: float, coverage: Array | float = 1.0
    ) -> None:
        self.seen = ~np.isnan(counts * coverage)
        self.share = np.where(self.seen, coverage, 0.0)
        self.counts = np.where(self.seen, np.maximum(counts, 0), 0.0)
        self.length = counts.size
        self.observed = int(self.seen.sum())
        self.year = year
        self.power = POWERS[scale]
        mean = self.counts.sum() / max(self.observed, 1)
        whole = np.mean(self.counts[self.seen] % 1 == 0) > 0.5
        self.unit = min(1.0, 10 * mean) if whole else 1e-3 * mean
        """One case; of a rate, a small part of its mean."""
        self._offset = (self.unit if self.power < 1 else 0) + 1e-300
        self.target = self._scaled(self.counts)
        self.least_variance = (_RESOLUTION * self.target[self.seen].mean()) ** 2

    def _scaled(self, counts: Array) -> Array:
        shifted = counts + self._offset
        return np.cbrt(shifted) if self.power == POWERS["cbrt"] else shifted**self.power

    def expected(self, model: Parameters) -> Array:
        """The cases that were to be reported."""
        return np.asarray(self.share * model.curve(self.length))

    def residual(self, model: Parameters) -> Array:
        return np.asarray(self.target - self._scaled(self.expected(model)))

    def error(self, model: Parameters) -> float:
        residual = self.residual(model)
        return float(residual @ residual)

    def roughness(self, model: Parameters) -> float:
        """The residuals' variance over that of the noise from one step to the next."""
        residual = self.residual(model)[self.seen]
        noise = np.mean(np.diff(residual) ** 2) / 2 + self.least_variance
        return float(np.mean(residual**2) / noise)

    def population_for(self, model: Parameters) -> float:
        """The one with which the curve has as many cases as were reported."""
        return float(model.population * self.counts.sum() / max(self.expected(model).sum(), 1e-300))

    def noise(self, residual: Array, change: Array | None = None) -> float:
        """The variance of the residuals, allowing for their running together.

        It is that which matters to a given `change` of the curve, by default a slow one: the
        Bartlett estimate of the long-run variance of change x residual, over change . change.
        """
        if change is None:
            change = self.seen.astype(float)
        terms = change * residual
        size = max(float(change @ change), 1e-300)
        width = max(round(min(_MEMORY_YEARS * self.year, _MEMORY_SHARE * self.length)), 1)
        lasting = running_sum(np.pad(terms, width), width)
        long_run = lasting @ lasting / width / size
        independent = terms @ terms / size
        return float(max(long_run, independent, self.least_variance))

    def bits_saved(self, simple: Array, rich: Array, numbers: float) -> float:
        """From their residuals: how much shorter the description is with `numbers` more of them.

        saved = (fall in squared error) / (2 ln 2 noise) - numbers (log2(n) / 2 + 1), where n is the
        number of steps that are independent in effect.
        """
        change = simple - rich
        plain = float((change * rich) @ (change * rich)) / max(float(change @ change), 1e-300)
        noise = min(self.noise(rich, change), _MOST_DISCOUNT * plain + self.least_variance)
        independent = max(float(rich @ rich) / noise, 2.0)
        gain = float(simple @ simple - rich @ rich) / (2 * noise * np.log(2))
        return float(gain - numbers * (np.log2(independent) / 2 + 1))

    def linearise(self, model: Parameters) -> Linearised:
        beta, removal = model.forcing(self.length)
        eps = kernels.shock_factor(model.shocks, self.length)
        states = model.run(beta * eps, removal)
        cases_per_share = self.share * (model.population * model.level(self.length))
        cases = cases_per_share * states[1]
        curve = self._scaled(cases)
        gain = self.power * curve / (cases + self._offset) * cases_per_share
        rates = float(model.delta), float(model.gamma), float(model.imports)
        table = sensitivity.linearise(states, beta, eps, removal, *rates, gain)
        return Linearised(states, eps, removal, table, gain * states[1], self.target - curve)
