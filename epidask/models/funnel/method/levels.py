"""The regression on the SIRS curve, which brings the national curve to each year's reports.

The SIRS cannot follow a century of changes in reporting, nor every shape of season. The regression
adds a level for each year and three harmonics, by as much as the reports warrant.
"""

from dataclasses import replace

import numpy as np

from epidask.models.funnel.method import regression, seasons
from epidask.models.funnel.method.normal import learnt_variances, prior_of
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import SEASON_TERMS, WEEK, Parameters, harmonics
from epidask.models.funnel.method.regression import OF_SIZE, Design
from epidask.numerics.arrays import Array

# Standard deviations of the slow level, the yearly level and each harmonic: wide ones for a first
# fit, and guesses for those that are learnt from it.
_WIDE = np.array([2.0, 0.5, 0.5, 0.3, 0.3])
_GUESSES = np.array([0.1, 0.1, 0.1, 0.05, 0.05])


def knots_of(cases: Array, year: float) -> Array:
    """Return a knot in each year, and one beyond, where a forecast loses the last year's level."""
    knots = regression.yearly_knots(cases, year)
    return np.append(knots, np.floor(knots[-1] + max(year, 1)))


def adjusted(
    objective: Objective, model: Parameters, joined: Array | float
) -> tuple[Parameters, Array | None]:
    """Return the model with its levels and waves, and the posterior covariance of the waves.

    `joined` is the part of the objective's coverage that the levels are to take up.
    """
    period = 0.0 if model.period == WEEK else model.period
    knots = knots_of(objective.counts, objective.year)
    design = Design(knots, harmonics(period, objective.length), objective.year, period)
    parts = regression.prior_parts(knots, objective.year, seasons.harmonic_orders(period))
    known = regression.of_size(knots, SEASON_TERMS, OF_SIZE)
    counts, offset = (
        each[None] / objective.unit
        for each in (objective.counts, objective.expected(model) / joined)
    )
    first = regression.fitted(design, counts, offset, prior_of(known, parts, _WIDE**2))
    variances = learnt_variances(first.likelihood, known, parts, _GUESSES)
    fit = regression.fitted(design, counts, offset, prior_of(known, parts, variances), first)
    levels, waves = np.split(fit.coefficients[0], [knots.size])
    covariance = fit.covariance(slice(knots.size, None))
    waves = waves * seasons.harmonic_orders(period).sum(axis=0)
    return replace(model, knots=knots, levels=levels, waves=waves), covariance if period else None
