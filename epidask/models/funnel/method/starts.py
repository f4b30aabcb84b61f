"""Where the search for a national model starts."""

import numpy as np

from epidask.models.funnel.method import priors
from epidask.models.funnel.method.coordinates import (
    AMPLITUDE,
    DEPLETION,
    EXCESS,
    GAMMA,
    HEALING,
    IMPORT,
    INFECTED,
    PHASE,
    REDUCTION,
    SHAPE,
    Form,
    coordinate,
    value,
)
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import STRENGTH
from epidask.models.funnel.method.refine import Candidate
from epidask.numerics.arrays import Array, running_sum

# R - 1, the hazard of healing and gamma, each over its prior's median. They span quick models,
# which follow the season, to those that forget slowly and so have waves of their own.
DESIGN = np.array([(1, 0.7, 10), (1.5, 1.6, 2), (1.5, 0.3, 2.5), (0.75, 0.7, 0.75), (5, 0.35, 0.5)])
_ABOUT_SHIFTED = (0.35, 0.5, 0.7, 1, 1.4, 2)
_MOST_AMPLITUDE = 0.6


def _wave(objective: Objective, period: float) -> complex:
    """Return 2 / n times the sum of y(t) exp(-2 pi i t / period), for detrended log counts y."""
    steps = np.arange(objective.length)
    counts = objective.counts[objective.seen] / objective.share[objective.seen]
    padded = counts + objective.unit + 0.01 * counts.mean()
    logs = np.interp(steps, steps[objective.seen], np.log(padded))
    width = min(round(2 * period), objective.length)
    trend = running_sum(logs, width) / running_sum(np.ones(logs.size), width)
    swings = np.where(objective.seen, logs - trend, 0)
    return complex(2 * swings @ np.exp(-2j * np.pi * steps / period) / objective.observed)


def within_limits(objective: Objective, form: Form) -> Array:
    """Return the design for a search: the usual one, and more where the user's limits move it."""
    shift = np.exp(priors.shift_of_excess(objective.year, form))
    if shift == 1:
        return DESIGN
    return np.vstack([DESIGN, *(DESIGN[0] * [shift * each, 1, 1] for each in _ABOUT_SHIFTED)])


def designed(objective: Objective, like: Candidate, design: Array) -> list[Candidate]:
    """Return endemic models with the data's own season, and with the reduction and shocks of
    `like`.
    """
    form = like.form
    found = []
    wave = _wave(objective, form.period) if form.period else 0j
    medians = priors.EXCESS_MEDIAN, *priors.typical_rates(objective.year)
    low, high = (side[[EXCESS, HEALING, GAMMA]] for side in form.bounds())
    for excess, hazard, gamma in np.exp(np.clip(np.log(design * medians), low, high)):
        delta = value(HEALING, np.log(hazard))
        if "beta" in form.limits:
            beta = np.clip((1 + excess) * delta, *form.limits["beta"])
            delta = np.clip(beta / (1 + excess), *value(HEALING, np.array([low[1], high[1]])))
            excess = max(beta / delta - 1, np.exp(low[0]))
        level = gamma * excess / (1 + excess) / (gamma + delta)
        values = {
            EXCESS: np.log(excess),
            HEALING: coordinate(HEALING, delta),
            GAMMA: np.log(gamma),
            DEPLETION: 1.0,
            INFECTED: np.log(level),
            REDUCTION: np.log(gamma * excess),
            IMPORT: np.log(priors.IMPORTED_SHARE * gamma * excess),
        }
        if form.period and not np.ptp(form.weekdays):
            # The swing of beta that gives this wave of cases, for small swings about equilibrium.
            turn = np.exp(2j * np.pi / form.period) - 1
            swing = wave * (
                turn / delta + (1 + excess) * level * (turn + delta + gamma) / (turn + gamma)
            )
            values |= {AMPLITUDE: min(abs(swing), _MOST_AMPLITUDE), PHASE: np.angle(swing)}
        start = like.at(values)
        start.point[SHAPE : form.shocks_from] = 0
        shocks = like.model.shocks.copy()
        shocks[:, STRENGTH] *= like.model.delta / delta
        found.append(start.with_shocks(shocks, like.windows))
    return found
