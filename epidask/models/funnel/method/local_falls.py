"""A location's fall: the nation's course, begun at another time, and to another depth.

Most places begin about when the nation does, with a scatter that is learnt from them, and the rest
at any time. Where the nation has no fall, a place has one of its own only on decisive evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from epidask.models.funnel.method import falls, regression
from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.normal import Likelihood, Posterior, Prior
from epidask.models.funnel.method.regression import DECISIVE
from epidask.numerics.arrays import Array, missing_where

_DEPTH = falls.Depth(mean=1.0, deviation=0.1)
_OWN_PACES = np.array([0.5, 1.0, 2.0])
_OWN_DEPTH = falls.Depth(mean=0.0, deviation=2.0, least=falls.LEAST_DEPTH)
_STARTS_A_YEAR = 2
_MOST_DELAY_YEARS = 16
_LEAST_RECORD = 25
_MOST_OWN_STARTS = 64
# The scatter of the starts is one of these, in years. This share of places lies outside it.
_SCATTERS = np.array([0.5, 1.0, 2.0, 4.0])
FIRST_SCATTER = 2.0
_STRAGGLERS = 1 / 3
# An own fall needs so many years before it, and after it.
_LEAST_YEARS = 3
# Away from its reports, what sets a place's fall apart from the nation's fades over so many years.
_FADING_YEARS = 2.0


@dataclass(frozen=True)
class Evidence:
    """The log Bayes factor and likeliest depth of each (location, start, pace)."""

    starts: Array
    logs: Array
    depths: Array


@dataclass(frozen=True)
class Falls:
    """Each field has a row for each location."""

    start: Array
    """It is the posterior's median, or NaN for no fall."""
    depth: Array
    pace: Array
    draws: Array
    """They are draws of the start, given the nation's."""
    shift: Array
    """It is what the fall adds to the log of the nation's curve at each knot."""


def _year(nation: Nation) -> float:
    """Return the steps in a year, or fewer in a short record, whose falls cannot be years apart."""
    return min(nation.year, nation.length / _LEAST_RECORD)


def _starts(nation: Nation) -> Array:
    """Return an even grid of the steps at which a location's fall may begin."""
    if not nation.model.reduction_rate:
        margin = min(_LEAST_YEARS * nation.year, nation.length / 2)
        count = min(int((nation.length - 2 * margin) / nation.year) + 1, _MOST_OWN_STARTS)
        return np.linspace(margin, nation.length - margin, count)
    spacing = max(_year(nation) / _STARTS_A_YEAR, 1)
    reach = _MOST_DELAY_YEARS * _STARTS_A_YEAR
    starts = nation.model.reduction_start + spacing * np.arange(-reach, reach + 1)
    return np.asarray(starts[(starts >= 1) & (starts < nation.length - 1)])


def _paces(nation: Nation) -> Array:
    return np.ones(1) if nation.model.reduction_rate else _OWN_PACES


def _courses(nation: Nation, starts: Array) -> Array:
    paces = _paces(nation)
    return nation.fall(starts.repeat(paces.size), np.tile(paces, starts.size))


def evidence(nation: Nation, likelihood: Likelihood, prior: Array) -> Evidence:
    """Return the evidence for each location's falls, given the coefficients' prior covariance."""
    starts = _starts(nation)
    columns = len(prior) - nation.knots.size
    courses = np.pad(_courses(nation, starts), ((0, 0), (0, columns)))
    # The nation's curve has the nation's fall, which the location's takes the place of.
    likelihood = likelihood.about(-np.pad(nation.own_fall, (0, columns)))
    # Another fall would give the location another size, so the size is left free.
    found = Posterior(likelihood, Prior(prior + regression.of_size(nation.knots, columns, 1)))
    depth = _DEPTH if nation.model.reduction_rate else _OWN_DEPTH
    logs, depths = falls.evidence(found.curvature_along(courses), found.gradient @ courses.T, depth)
    shape = len(logs), starts.size, -1
    return Evidence(
        starts, logs.reshape(shape) - np.log(_paces(nation).size), depths.reshape(shape)
    )


def _log_prior(nation: Nation, starts: Array, scatter: float) -> Array:
    """Return the (start, 1) log chance of each start."""
    anywhere = np.full(starts.size, 1 / starts.size)
    if not nation.model.reduction_rate:
        return np.log(anywhere)[:, None]
    usual = softmax(
        -(((starts - nation.model.reduction_start) / (scatter * _year(nation))) ** 2) / 2
    )
    return np.log((1 - _STRAGGLERS) * usual + _STRAGGLERS * anywhere)[:, None]


def learnt_scatter(nation: Nation, found: Evidence) -> float:
    """Return the posterior mean of the starts' scatter in years, on the scale of logs."""
    logs = [
        logsumexp(found.logs + _log_prior(nation, found.starts, each), axis=(1, 2)).sum()
        for each in _SCATTERS
    ]
    return float(np.exp(softmax(logs) @ np.log(_SCATTERS)))


def posterior(nation: Nation, found: Evidence, scatter: float, is_reported: Array) -> Falls:
    """Return each location's fall. `is_reported` marks the (location, knot) years with reports."""
    logs = found.logs + _log_prior(nation, found.starts, scatter)
    has_fall = np.full(len(logs), True)
    if not nation.model.reduction_rate:
        has_fall = (logsumexp(logs, axis=(1, 2)) > DECISIVE) & (found.starts.size > 1)
    chances = softmax(logs, axis=(1, 2))
    depths = chances * found.depths
    draws = falls.drawn_starts(found.starts, chances.sum(axis=2))
    if nation.model.reduction_rate:
        # The nation's fall began with its earliest places, about one scatter before the usual one.
        draws = np.minimum(draws + scatter * _year(nation), nation.length - 2)
    course = depths.reshape(len(logs), -1) @ _courses(nation, found.starts)
    years = nation.knots / nation.year
    before = np.maximum.accumulate(np.where(is_reported, years, -np.inf), axis=1)
    after = np.minimum.accumulate(np.where(is_reported, years, np.inf)[:, ::-1], axis=1)[:, ::-1]
    from_a_report = np.minimum(years - before, after - years)
    fading = np.exp(-np.maximum(from_a_report - 1, 0) / _FADING_YEARS)
    return Falls(
        start=missing_where(~has_fall, np.round(np.median(draws, axis=1))),
        depth=depths.sum(axis=(1, 2)),
        pace=np.exp(chances.sum(axis=1) @ np.log(_paces(nation))),
        draws=draws,
        shift=has_fall[:, None] * fading * (course - nation.own_fall),
    )
