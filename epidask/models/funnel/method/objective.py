"""One series as FUNNEL sees it: its error on some scale, and its noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from epidask.model_options import POWERS
from epidask.models.funnel.method import kernels, sensitivity
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import (
    Array,
    count_known,
    gaps,
    lagged_products,
    missing_where,
    nan_mean,
)

WEEKS_A_YEAR = 365.25 / 7
# Residuals stay alike for up to this many years, or this share of a short record.
_MEMORY_YEARS = 4
_MEMORY_SHARE = 0.2
# No data is believed beyond this share of its own size, so that exact data is not overfitted.
_RESOLUTION = 1e-3
# Within a gap, the curve may reach what was reported in this many years on either side.
_FLANK_YEARS = 2
# Residuals are only, or mostly, noise if their roughness is under this.
ONLY_NOISE = 1.4
MOSTLY_NOISE = 2.5


def one_case(counts: Array) -> Array:
    """Return the size of one case in each series, which is 1, or a little of its mean where its
    values are not whole.
    """
    mean = np.nan_to_num(nan_mean(np.maximum(counts, 0)))
    is_whole = 2 * np.count_nonzero(counts == np.floor(counts), axis=-1) > count_known(counts)
    return np.where(is_whole, np.minimum(1.0, 10 * mean), 1e-3 * mean)


def scaled(cases: Array, scale: str, unit: float = 1.0) -> Array:
    """Return the cases on the scale of the errors."""
    if scale == "linear":
        return cases
    shifted = cases + (unit + 1e-300)
    return np.asarray(np.cbrt(shifted) if scale == "cbrt" else np.sqrt(shifted))


@dataclass(frozen=True)
class Run:
    """A model's course, with its residuals and what is needed to differentiate them."""

    model: Parameters
    beta: Array
    eps: Array
    removal: Array
    states: Array
    cases: Array
    curve: Array
    """It is the cases on the scale of the errors."""
    residual: Array


@dataclass(frozen=True)
class Linearised:
    table: Array
    """It is the `linear` table of sensitivity.py."""
    by_population: Array
    """It is the change in the curve with the log of the population."""


class Objective:
    """Squared error on a scale; NaN counts weigh nothing.

    `coverage` is the share of the population that reported at each step, and `year` the steps in
    a year. `is_filled` marks the counts that stand in for missing reports. In a gap of over a year
    that nothing fills, a curve that outgrows the reports beside the gap has an error
    too, or the model would be free to invent an epidemic there.
    """

    def __init__(
        self,
        counts: Array,
        scale: str,
        year: float,
        coverage: Array | float = 1.0,
        is_filled: Array | bool = False,
    ) -> None:
        self.seen = ~np.isnan(counts * coverage)
        self.share = np.where(self.seen, coverage, 0.0)
        self.counts = np.where(self.seen, np.maximum(counts, 0), 0.0)
        self.is_filled = np.broadcast_to(is_filled, counts.shape)
        self._is_reported = self.seen & ~self.is_filled
        self.length = counts.size
        self.observed = int(self.seen.sum())
        self.year = year
        self.scale = scale
        self.mean = self.counts.sum() / max(self.observed, 1)
        self.unit = float(one_case(missing_where(~self._is_reported, self.counts)))
        """One case; of a rate, a small part of its mean."""
        self.target = scaled(self.counts, scale, self.unit)
        self.least_variance = (_RESOLUTION * self.target[self.seen].mean()) ** 2
        self._ceiling = np.full(self.length, np.inf)
        reach = round(_FLANK_YEARS * year)
        for first, end in gaps(np.r_[self.seen, True], year):
            flanks = np.r_[max(first - reach, 0) : first, end : min(end + reach, self.length)]
            self._ceiling[first:end] = self.target[flanks].max()
        self._in_gap = np.flatnonzero(np.isfinite(self._ceiling))
        self._weight = self.share + np.isfinite(self._ceiling)

    def expected(self, model: Parameters) -> Array:
        """Return the cases that were to be reported."""
        return np.asarray(self.share * model.curve(self.length))

    def run(self, model: Parameters) -> Run:
        beta, removal = model.forcing(self.length)
        eps = kernels.shock_factor(model.shocks, self.length)
        states = model.run(beta * eps, removal)
        cases = self._weight * (model.population * model.level(self.length)) * states[1]
        curve = scaled(cases, self.scale, self.unit)
        residual = self.target - curve
        residual[self._in_gap] = np.minimum(self._ceiling[self._in_gap] - curve[self._in_gap], 0)
        return Run(model, beta, eps, removal, states, cases, curve, residual)

    def residual(self, model: Parameters) -> Array:
        return self.run(model).residual

    def error(self, model: Parameters) -> float:
        residual = self.residual(model)
        return float(residual @ residual)

    def roughness(self, model: Parameters) -> float:
        """Return the residuals' variance over that of the noise from one step to the next."""
        residual = self.residual(model)[self._is_reported]
        noise = np.mean(np.diff(residual) ** 2) / 2 + self.least_variance
        return float(np.mean(residual**2) / noise)

    def population_for(self, model: Parameters) -> float:
        """Return the population with which the curve has as many cases as were reported."""
        return float(model.population * self.counts.sum() / max(self.expected(model).sum(), 1e-300))

    def autocovariance(self, residual: Array) -> Array:
        """Return the autocovariance by lag from 0 on, with Bartlett's weights, which keep every
        variance from it positive.
        """
        width = max(round(min(_MEMORY_YEARS * self.year, _MEMORY_SHARE * self.observed)), 1)
        products = lagged_products(residual * self.seen, width)
        return np.asarray(products * (1 - np.arange(width) / width) / self.observed)

    def noise(self, residual: Array) -> float:
        """Return the variance that the errors are weighed by: the peak of the residuals' spectrum.

        Residuals run together for years, or swing at the epidemic's own pace, and then hold far
        less evidence than so many independent ones would.
        """
        covariance = self.autocovariance(residual)
        spectrum = 2 * fft.rfft(covariance, 4 * covariance.size).real - covariance[0]
        return float(max(spectrum.max(), self.least_variance))

    def linearise(self, run: Run) -> Linearised:
        by_population = run.curve * (self.seen | (run.residual < 0))
        if self.scale != "linear":
            by_population *= POWERS[self.scale] * run.cases / (run.cases + (self.unit + 1e-300))
        gain = by_population / run.states[1]
        rates = float(run.model.delta), float(run.model.gamma), float(run.model.imports)
        table = sensitivity.linearise(run.states, run.beta, run.eps, run.removal, *rates, gain)
        return Linearised(table, by_population)
