"""The 90% intervals of the curve's constants, and which of them the priors decide.

The posterior is taken as normal in the coordinates, about its mode (Laplace's approximation).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from epidask.models.funnel.method.coordinates import (
    AMPLITUDE,
    DEPLETION,
    EXCESS,
    GAMMA,
    HEALING,
    IMPORT,
    INFECTED,
    NAMES,
    ONSET,
    POPULATION,
    REDUCTION,
    UPTAKE,
    log_beta,
    value,
)
from epidask.models.funnel.method.parameters import STRENGTH, Parameters
from epidask.models.funnel.method.refine import Candidate, derivatives
from epidask.models.funnel.method.regression import TAILS
from epidask.models.funnel.method.search import Search
from epidask.numerics.arrays import Array

DEVIATIONS = ndtri(TAILS)
# A value is undetermined if it moves by this factor when the priors' medians move by that one.
_MOVED = 1.5
_MEDIANS_MOVE = 3.0
# A move is only estimated, and a value wrongly trusted does more harm than one wrongly doubted. So
# this share of that move, on the scale of logs, is enough.
_ENOUGH = 0.5
_JUDGED = {
    EXCESS: "beta", HEALING: "delta", GAMMA: "gamma", DEPLETION: "susceptible",
    INFECTED: "infected", AMPLITUDE: "amplitude", REDUCTION: "reduction_rate", IMPORT: "imports",
    POPULATION: "population", UPTAKE: "uptake",
}  # fmt: skip
_SEARCHED = np.array([[1, 0, -1], [-1, 0, 1]])
_STEP = 0.01


@dataclass(frozen=True)
class Intervals:
    ends: dict[str, Array]
    """The lower and the upper end of each value, by its stored name."""
    undetermined: tuple[str, ...]
    onset_error: float
    """The standard deviation of the reduction's start, in steps."""


def _logs(model: Parameters) -> Array:
    """Return the logs of the values that are judged, and then those of the shocks' strengths."""
    values = [getattr(model, name) for name in _JUDGED.values()]
    return np.log(np.r_[values, model.shocks[:, STRENGTH]] + 1e-300)


def _undetermined(search: Search, best: Candidate, covariance: Array) -> tuple[str, ...]:
    """Return the values that move by half or more when the priors' medians move threefold.

    The medians move together, each in the direction that moves the value most. The optimum then
    follows them, which is taken to first order. Another optimum may overtake it, so the search is
    also run again with R - 1 and gamma moved apart, along the ridge that the counts leave open.
    """
    form = best.form
    posterior = search.posterior(form)
    deviations, rows = posterior.deviations(form, best.point)
    moves = [
        deviations - search.posterior(form, _MEDIANS_MOVE**each).deviations(form, best.point)[0]
        for each in np.eye(3)
    ]
    for at in {IMPORT, REDUCTION} - form.absent:
        moves.append(rows[:, at] * np.log(_MEDIANS_MOVE))
    low, high = best.bounds()
    here = _logs(best.model)
    moved = np.zeros(here.size)
    for response in np.array(moves) @ rows @ covariance:
        nudged = form.parameters(np.clip(best.point + _STEP * response, low, high))
        moved += np.abs(_logs(nudged) - here) / _STEP

    for times in () if search.explains(best) else _MEDIANS_MOVE**_SEARCHED:
        moved = np.maximum(moved, np.abs(_logs(search.with_medians(best, times).model) - here))
    names = [*(NAMES[at] for at in _JUDGED), *["shock_strength"] * len(best.windows)]
    return tuple(dict.fromkeys(np.compress(moved >= _ENOUGH * np.log(_MOVED), names).tolist()))


def intervals(search: Search, best: Candidate) -> Intervals:
    """Return what the posterior about the `best` model says of its values."""
    form = best.form
    low, high = best.bounds()
    jacobian = derivatives(search.objective, form, best.point)
    posterior = search.posterior(form)
    covariance = posterior.covariance(best, jacobian, [UPTAKE] if best.model.uptake <= 1 else [])
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))

    logged, slope = log_beta(best.point)
    ends = {"beta": np.exp(logged + DEVIATIONS * np.sqrt(max(slope @ covariance @ slope, 0)))}
    for at in sorted({POPULATION, HEALING, GAMMA, AMPLITUDE, REDUCTION} - form.absent):
        coordinates = best.point[at] + DEVIATIONS * errors[at]
        ends[NAMES[at]] = value(at, np.clip(coordinates, low[at], high[at]))
    for name in ends.keys() & form.limits.keys():
        ends[name] = np.clip(ends[name], *form.limits[name])
    held = [ONSET, *best.shock_times]
    undetermined = _undetermined(search, best, posterior.covariance(best, jacobian, held))
    return Intervals(ends, undetermined, float(errors[ONSET]))
