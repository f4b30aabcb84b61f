"""Weak normal priors on sums of FUNNEL's coordinates, which give the fit one optimum.

Where the susceptible are hardly used up, N is free and the drift can stand in for the rates, so
least squares alone ends anywhere on a flat ridge. docs/funnel.md has the table of these priors.
"""

from dataclasses import dataclass

import numpy as np

from epidask.models.funnel.method.coordinates import (
    AMPLITUDE,
    DEPLETION,
    DRIFT,
    EXCESS,
    GAMMA,
    HEALING,
    IMPORT,
    ONSET,
    POPULATION,
    REDUCTION,
    SHAPE,
    UPTAKE,
    Form,
)
from epidask.models.funnel.method.objective import WEEKS_A_YEAR, Objective
from epidask.numerics.arrays import Array

# An endemic disease stays near its threshold, is infectious for about a week, and has its
# susceptible renewed in about a year.
EXCESS_MEDIAN = 0.2
HAZARD_A_WEEK = 1.0
GAMMA_A_WEEK = 0.02
IMPORTED_SHARE = 0.003
# No generation is shorter than a step, so on longer steps than weeks the rates stop growing.
_MOST_HAZARD = 1.5
_MOST_GAMMA = 0.2
_UPTAKE_YEARS = 3.0
# The standard deviations: a factor of e for the rates, and more for what follows from them.
_OF_RATES = 1.0
_OF_RATIOS = 2.0
_OF_DEPLETION = 1.0
_OF_AMPLITUDE = 0.5
_OF_SHAPE = 0.1
# Contacts change by about this share in a year, as a random walk.
_DRIFT_A_YEAR = 0.018


@dataclass(frozen=True)
class Prior:
    """Each of `rows @ point - centres` is standard normal. The point is without its shocks."""

    rows: Array
    centres: Array


def typical_rates(year: float) -> tuple[float, float]:
    """Return the medians of the hazard of healing and of gamma, per step."""
    weeks = WEEKS_A_YEAR / year
    return min(HAZARD_A_WEEK * weeks, _MOST_HAZARD), min(GAMMA_A_WEEK * weeks, _MOST_GAMMA)


def flat(form: Form) -> Prior:
    return Prior(np.empty((0, form.shocks_from)), np.empty(0))


def shift_of_excess(year: float, form: Form) -> float:
    """Return the change in log(R - 1) that makes up for the user's limits on delta and gamma.

    Counts tell little but the product of the three, which sets the time between epidemics.
    """
    medians = np.log(typical_rates(year))
    low, high = (side[[HEALING, GAMMA]] for side in form.bounds())
    shift = np.sum(medians - np.clip(medians, low, high))
    most = form.bounds()[1][EXCESS] - np.log(EXCESS_MEDIAN)
    return float(min(shift, most))


def weak(
    objective: Objective, form: Form, starts: Array | None, times: Array | float = 1.0
) -> Prior:
    """Return the prior, given draws of the fall's start from the regression.

    `times` multiply the medians of R - 1, the hazard of healing and gamma.
    """
    low, high = (np.exp(side[[HEALING, GAMMA]]) for side in form.bounds())
    # With limits, the prior of R - 1 spans its usual median and the one that makes up for them.
    half_shift = shift_of_excess(objective.year, form) / 2
    medians = EXCESS_MEDIAN * np.exp(half_shift), *np.clip(typical_rates(objective.year), low, high)
    excess, hazard, gamma = np.multiply(medians, times)
    endemic = gamma * excess / (1 + excess) / (gamma - np.expm1(-hazard))
    # The endemic incidence is about gamma (R - 1), and imports and removals are measured by it.
    per_incidence = {GAMMA: -1, EXCESS: -1}
    terms: list[tuple[dict[int, int], float, float]] = [
        ({EXCESS: 1}, np.log(excess), np.hypot(_OF_RATES, half_shift)),
        ({HEALING: 1}, np.log(hazard), _OF_RATES),
        ({GAMMA: 1}, np.log(gamma), _OF_RATES),
        ({POPULATION: 1}, np.log(objective.mean / endemic), _OF_RATIOS),
        ({DEPLETION: 1}, 1.0, _OF_DEPLETION),
        ({AMPLITUDE: 1}, 0.0, _OF_AMPLITUDE),
        ({IMPORT: 1} | per_incidence, np.log(IMPORTED_SHARE), _OF_RATIOS),
        ({REDUCTION: 1} | per_incidence, 0.0, _OF_RATIOS),
        ({UPTAKE: 1}, 1.0, _UPTAKE_YEARS * objective.year),
    ]
    if starts is not None:
        terms.append(({ONSET: 1}, float(np.median(starts)), max(float(starts.std()), 1)))
    terms = [each for each in terms if not each[0].keys() & form.absent]

    terms += [({at: 1}, 0.0, _OF_SHAPE) for at in range(SHAPE, DRIFT)]
    a_knot = _DRIFT_A_YEAR * np.sqrt(form.knot_steps / objective.year)
    for at in range(DRIFT, form.shocks_from):
        terms.append(({at: 1} | ({at - 1: -1} if at > DRIFT else {}), 0.0, a_knot))

    rows = np.zeros((len(terms), form.shocks_from))
    centres = np.empty(len(terms))
    for row, (weights, centre, deviation) in enumerate(terms):
        rows[row, list(weights)] = np.array(list(weights.values())) / deviation
        centres[row] = centre / deviation
    return Prior(rows, centres)
