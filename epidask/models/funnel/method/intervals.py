"""90% intervals of the national values, from the objective that gave their estimates.

Near the optimum, a value moves by w . e for errors e of the reports, and by u . z for errors z of
the priors' centres. So its variance is w' C w + u . u, where C is the covariance of the residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from epidask.models.funnel.method import seasons
from epidask.models.funnel.method.coordinates import (
    AMPLITUDE,
    EXCESS,
    GAMMA,
    HEALING,
    NAMES,
    POPULATION,
    REDUCTION,
    SHAPE,
    UPTAKE,
    log_beta,
    value,
)
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import Parameters
from epidask.models.funnel.method.refine import Candidate, Posterior, design_matrix
from epidask.numerics.arrays import Array, lagged_products, running_sum

DEVIATIONS = ndtri(seasons.TAILS)
# The residuals' size is a mean over so many years.
_SIZE_YEARS = 8
# The fit has taken from the residuals the very waves that its values respond to. This factor
# makes up for it, as measured on simulations with process noise.
_USED_UP = 2.5
# The cases that there would have been without a reduction are in doubt by this share besides.
_UNSEEN = 0.08
_STEP = 1e-5


@dataclass(frozen=True)
class Intervals:
    ends: dict[str, Array]
    """The lower and the upper, by the stored name. The season's peak is a share of its cycle."""
    undetermined: tuple[str, ...]
    """The values whose variance the data has not even halved."""


class _Residuals:
    """As a stationary series, times a size that changes slowly."""

    def __init__(self, objective: Objective, residual: Array) -> None:
        seen = objective.seen.astype(float)
        width = round(_SIZE_YEARS * objective.year)
        squares, reports = running_sum(np.array([seen * residual**2, seen]), max(width, 9))
        self._size = seen * np.sqrt(squares / np.maximum(reports, 1) + objective.least_variance)
        self._covariance = objective.autocovariance(residual / np.maximum(self._size, 1e-300))

    def variance(self, weights: Array) -> float:
        """That of `weights` . residuals."""
        terms = self._covariance * lagged_products(weights * self._size, self._covariance.size)
        return float(_USED_UP * max(2 * terms.sum() - terms[0], 0))


def _slope(function: Callable[[Parameters], float], best: Candidate, free: Array) -> Array:
    here = function(best.model)
    slope = np.zeros(best.point.size)
    for at in np.flatnonzero(free[: best.form.shocks_from]).tolist():
        slope[at] = (function(best.at({at: best.point[at] + _STEP}).model) - here) / _STEP
    return slope


def _beforehand(by_prior: Array, matrix: Array, free: Array) -> Array:
    """The first coordinates' covariance by the priors, were only the usual count known."""
    level = np.zeros(SHAPE)
    rates = [EXCESS, HEALING, GAMMA, POPULATION]
    level[rates] = matrix[:, rates].sum(axis=0) / matrix[:, POPULATION].sum()
    rows = np.vstack([by_prior[:, :SHAPE], 100 * level]) * free[:SHAPE]
    return np.asarray(np.linalg.pinv(rows.T @ rows, 1e-14, hermitian=True))


def _unseen(best: Candidate, objective: Objective) -> float:
    """The variance of the log odds of the share averted, from years that were never seen."""
    averted = max(best.model.averted(objective.length), 0.1)
    return float((_UNSEEN / averted) ** 2)


def _of_season(objective: Objective, model: Parameters) -> dict[str, Array]:
    """From the reports themselves, so they also allow for a season that the curve cannot follow."""
    plain = model.with_shocks(np.empty(0)).curve(objective.length)
    calm = objective.counts * plain / model.curve(objective.length)
    usual = objective.share * seasons.trend(plain, model.period)
    profile = seasons.profile(plain, model.period)
    others = seasons.resampled(calm, usual, model.period, seasons.PLACES[profile.argmin()])
    ends = seasons.interval(profile, others, others.mean(axis=0))
    return {"season_peak": ends.peak, "season_strength": ends.strength}


def intervals(posterior: Posterior, best: Candidate, *rivals: Candidate) -> Intervals:
    """They are stretched to hold the values of `rivals`, other optima that are about as good."""
    form = best.form
    model = best.model
    low, high = best.bounds()
    free = low < high
    matrix = design_matrix(posterior.objective, form, best.point)
    covariance = posterior.covariance(best, matrix, [UPTAKE] if model.uptake <= 1 else [])
    _, by_prior = posterior.deviations(form, best.point)
    residuals = _Residuals(posterior.objective, matrix[:, -1])
    beforehand = _beforehand(by_prior, matrix, free)
    undetermined = []

    def about(name: str, centre: float, slope: Array, more: float = 0.0) -> Array:
        response = covariance @ slope
        of_priors = (by_prior @ response) ** 2
        variance = residuals.variance(matrix[:, :-1] @ response / posterior.noise) + of_priors.sum()
        if variance > slope[:SHAPE] @ beforehand @ slope[:SHAPE] / 2 > 0:
            undetermined.append(name)
        return np.asarray(centre + DEVIATIONS * np.sqrt(variance + more))

    ends = {"beta": np.exp(about("beta", *log_beta(best.point)))}
    for at in sorted({POPULATION, HEALING, GAMMA, AMPLITUDE, REDUCTION} - form.absent):
        coordinates = about(NAMES[at], best.point[at], np.eye(free.size)[at])
        ends[NAMES[at]] = value(at, np.clip(coordinates, low[at], high[at]))
    if form.reduction:

        def odds(each: Parameters) -> float:
            return float(logit(np.clip(each.averted(form.length), 1e-6, 1 - 1e-9)))

        slope = _slope(odds, best, free)
        logits = about("reduction_averted", odds(model), slope, _unseen(best, posterior.objective))
        ends["reduction_averted"] = expit(logits)
    for rival in rivals:
        for name, (lower, upper) in ends.items():
            other = (
                rival.model.averted(form.length)
                if name == "reduction_averted"
                else rival.model.named(name)
            )
            ends[name] = np.array([min(lower, other), max(upper, other)])
    if form.period:
        ends |= _of_season(posterior.objective, model)
    return Intervals(ends, tuple(undetermined))
