"""Each location's season: harmonics on the national curve, drawn toward none.

A Poisson regression with a level for each year measures them, and the differences between years
say how well. How far locations truly differ, and in which ways, is learnt from all of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from epidask.models.funnel.method import seasons
from epidask.models.funnel.method.local_model import SEASON_TERMS, Nation
from epidask.models.funnel.method.parameters import WEEK, harmonics
from epidask.numerics.arrays import Array

# Years differ however many cases they have, so none counts for more than this many.
_CASES_A_YEAR = 200.0
_ITERATIONS = 3
# The likelihood of fewer cases is nothing like a normal one, and says next to nothing.
_LEAST_CASES = 20
# The scatter between years is drawn toward a round one as if by this many years.
_ROUND_YEARS = 6.0
# Before any location is seen: a season is early or late by this share of its cycle, and each
# harmonic differs by this much besides. That weighs as much as this many locations.
_SHIFT = 0.04
_OF_HARMONICS = np.repeat([0.15, 0.06, 0.03], 2)
_PRIOR_LOCATIONS = 2.0
# Student's t with these degrees of freedom lets a few locations be unlike all the rest.
_FREEDOM = 4.0
_LEARNING_ROUNDS = 20
# Where the nation has no season, one that chance would give this seldom is the location's own.
_BY_CHANCE = 1e-3
_DRAWS = 100


@dataclass(frozen=True)
class Evidence:
    """For each location, the log likelihood of its terms x is `pull` . x - x' `precision` x / 2."""

    precision: Array
    pull: Array


def _solved(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])


def _usable_terms(nation: Nation) -> Array:
    """A harmonic needs more than two steps."""
    return np.repeat(nation.period / np.array([1, 2, 3]) > 2, 2)


def _national_profile(nation: Nation) -> Array:
    if nation.model.period in (0, WEEK):
        return np.ones(seasons.POINTS)
    return nation.model.profile(nation.length)


def measured(nation: Nation, counts: Array, expected: Array) -> Evidence:
    """Of (location, time) counts, in cases, and what was expected; both are 0 without a report."""
    ends = np.append(nation.year_starts[1:], nation.length)
    steps = nation.year_starts[:, None] + np.arange((ends - nation.year_starts).max())
    inside = steps < ends[:, None]
    steps = np.where(inside, steps, 0)
    # From here on, arrays are (year, location, step of the year) or (year, step, term).
    waves = (harmonics(nation.period, nation.length).T * _usable_terms(nation))[steps]
    pairs = (waves[..., None] * waves[..., None, :]).reshape(*steps.shape, -1)
    counts, expected = (
        np.ascontiguousarray(each.take(steps, 1).swapaxes(0, 1)) * inside[:, None]
        for each in (counts, expected)
    )
    cases = counts.sum(axis=-1, keepdims=True)
    weight = 1 / (1 + cases / _CASES_A_YEAR)
    seen = counts @ waves
    identity = np.eye(SEASON_TERMS)
    terms = np.zeros((counts.shape[1], SEASON_TERMS))
    for _ in range(_ITERATIONS):
        mean = expected * np.exp(terms @ waves.swapaxes(1, 2))
        total = np.maximum(mean.sum(axis=-1, keepdims=True), 1e-300)
        centre = mean @ waves / total
        scores = weight * (seen - cases * centre)
        second = (mean @ pairs * (weight * cases / total)).sum(axis=0).reshape(-1, *identity.shape)
        information = second - (weight * cases * centre).transpose(1, 2, 0) @ centre.swapaxes(0, 1)
        information += 1e-6 * identity
        target = (information @ terms[..., None])[..., 0] + scores.sum(axis=0)
        terms += np.clip(_solved(information + identity, target) - terms, -1, 1)

    # The sandwich estimate, with each year as one cluster.
    worth = np.maximum((weight * cases).sum(axis=0), 1e-9)
    shares = weight * cases / worth
    departures = (scores - shares * scores.sum(axis=0)).swapaxes(0, 1)
    freedom = np.maximum(1 / np.maximum((shares**2).sum(axis=0), 1e-3) - 1, 0)[..., None]
    scatter = (freedom + 1) * departures.swapaxes(1, 2) @ departures
    dispersion = np.trace(np.linalg.solve(information, scatter), axis1=1, axis2=2)[:, None, None]
    dispersion = (dispersion / _usable_terms(nation).sum() + 0.5) / (freedom + 0.5)
    of_counting = (weight * shares).sum(axis=0)[..., None] + 1e-3
    round_part = _ROUND_YEARS * np.maximum(dispersion, of_counting) * information
    variance = (scatter + round_part) / (freedom + _ROUND_YEARS)
    gain = np.linalg.solve(variance, information).swapaxes(1, 2)
    gain *= cases.sum(axis=0)[..., None] >= _LEAST_CASES
    return Evidence(gain @ information, (gain @ target[..., None])[..., 0])


def first_spread(nation: Nation) -> Array:
    """The covariance of the locations' terms, before any is seen."""
    cos, sin = (
        (2 * seasons.WAVES @ np.log(_national_profile(nation) + 1e-9) / seasons.POINTS)
        .reshape(3, 2)
        .T
    )
    later = (2 * np.pi * np.arange(1, 4) * np.array([-sin, cos])).T.ravel()
    usable = _usable_terms(nation)
    spread = _SHIFT**2 * np.outer(later, later) + np.diag(_OF_HARMONICS**2)
    return np.asarray(spread * np.outer(usable, usable) + 1e-9 * np.eye(SEASON_TERMS))


def _posterior(evidence: Evidence, spread: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The means and covariances, and the next weights of the t's mixture of normals."""
    inverse = np.linalg.inv(spread)
    covariances = np.linalg.inv(evidence.precision + weights[:, None, None] * inverse)
    means = (covariances @ evidence.pull[..., None])[..., 0]
    distance = (means @ inverse * means).sum(axis=1) + (covariances * inverse).sum(axis=(1, 2))
    return means, covariances, (_FREEDOM + SEASON_TERMS) / (_FREEDOM + distance)


def learnt_spread(nation: Nation, evidence: Evidence) -> Array:
    """The covariance of the locations' true terms, by expectation and maximisation."""
    first = spread = first_spread(nation)
    weights = np.ones(len(evidence.pull))
    for _ in range(_LEARNING_ROUNDS):
        means, covariances, weights = _posterior(evidence, spread, weights)
        squares = np.tensordot(weights, covariances + means[..., None] * means[:, None], 1)
        spread = (squares + _PRIOR_LOCATIONS * first) / (weights.sum() + _PRIOR_LOCATIONS)
    return spread


def pooled(nation: Nation, evidence: Evidence, spread: Array) -> tuple[Array, Array]:
    """Each location's terms, which are 0 where it has no season, and their covariance."""
    weights = np.ones(len(evidence.pull))
    for _ in range(_LEARNING_ROUNDS // 2):
        means, covariances, weights = _posterior(evidence, spread, weights)
    if nation.model.period in (0, WEEK):
        deviance = (means * _solved(covariances, means)).sum(axis=1)
        means[deviance < chdtri(SEASON_TERMS, _BY_CHANCE)] = 0
    return means, covariances


def described(
    nation: Nation, terms: Array, covariances: Array, cases: Array, fitted: Array
) -> tuple[seasons.Season, ...]:
    """Each location's season, and the ends of its intervals, given its cases and its curve."""
    draws = np.random.default_rng(0).standard_normal((_DRAWS // 2, SEASON_TERMS))
    draws = np.vstack([draws, -draws])
    # With exactly the right covariance, few draws are enough.
    draws = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / _DRAWS)).T
    symmetric = (covariances + covariances.swapaxes(1, 2)) / 2
    others = terms[:, None] + draws @ np.linalg.cholesky(symmetric).swapaxes(1, 2)
    national = _national_profile(nation)
    profiles, replicates = (national * np.exp(each @ seasons.WAVES) for each in (terms, others))
    seen, meant = (each @ seasons.folding(nation.period, nation.length) for each in (cases, fitted))
    observed = profiles * (seen + _CASES_A_YEAR) / (meant + _CASES_A_YEAR)
    return seasons.described(profiles), seasons.interval(profiles, replicates, observed)
