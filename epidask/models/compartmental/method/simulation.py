"""Forecasts: the model itself, simulated from the filtered state with the parameters' doubt."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammaincinv, ndtr

from epidask.forecasting.quantiles import LEVELS
from epidask.models.compartmental.method.likelihood import Likelihood
from epidask.models.compartmental.method.model_file import (
    RATE_NOISE,
    REPORT_CLUMPING,
    REPORT_NOISE,
    REPORTING,
    ModelFile,
)
from epidask.numerics.arrays import Array

_DRAWS = 32
_DRAWS_OF_A_RECORD = 4
_PATHS_A_DRAW = 16
_MOST_PEOPLE = 1e15


def _roots(covariances: Array) -> Array:
    """Return matrices R with R R' = covariance, less any part of it that is not positive."""
    values, vectors = np.linalg.eigh(covariances)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def _drawn_people(means: Array, covariances: Array, rng: np.random.Generator) -> Array:
    """Return (compartment, path) people: Poisson about gammas, joined by a normal copula."""
    variances = np.maximum(np.einsum("dii->di", covariances), 1e-12)
    deviations = np.sqrt(variances)
    correlations = covariances / deviations[:, :, None] / deviations[:, None, :]
    normal = _roots(correlations.clip(-1, 1)) @ rng.standard_normal((*means.shape, _PATHS_A_DRAW))
    excess = np.maximum(variances - means, 1e-6 * means)[..., None]
    means = means[..., None]
    rates = gammaincinv(means**2 / excess, ndtr(normal.clip(-6, 6))) * excess / means
    people = rng.poisson(np.nan_to_num(rates).clip(0, _MOST_PEOPLE))
    return np.asarray(people.transpose(1, 0, 2).reshape(people.shape[1], -1))


def _gamma_noise(variance: Array, rng: np.random.Generator) -> Array:
    """Return factors with a mean of 1."""
    variance = np.maximum(variance, 1e-12)
    return np.asarray(rng.standard_gamma(1 / variance) * variance)


def substep(
    model: ModelFile,
    people: Array,
    values: Mapping[str, Array],
    days: float,
    rng: np.random.Generator,
) -> Array:
    """Move the (compartment, path) `people` on by so many days, and return the reported flow."""
    known = {**values, **dict(zip(model.compartments, people.astype(float), strict=True))}
    chances = np.empty((len(model.flows), people.shape[1]))
    totals = np.zeros(people.shape)
    for chance, flow in zip(chances, model.flows, strict=True):
        chance[:] = np.fmax(flow.rate.value(known) * days, 0).clip(max=_MOST_PEOPLE)
        if flow.is_noisy:
            chance *= _gamma_noise(values[RATE_NOISE] ** 2 / days, rng)
        if flow.source is not None:
            totals[flow.source] += chance
    # Each flow takes its share of those whom the earlier ones have left.
    left = np.maximum(totals, 1)
    arriving = np.zeros_like(people)
    moved = []
    for chance, flow in zip(chances, model.flows, strict=True):
        if flow.source is None:
            moved.append(rng.poisson(chance))
        else:
            share = chance / np.maximum(left[flow.source], 1e-300)
            moved.append(rng.binomial(people[flow.source], np.minimum(share, 1)))
            people[flow.source] -= moved[-1]
            left[flow.source] -= chance
        if flow.target is not None:
            arriving[flow.target] += moved[-1]
    people += arriving
    return np.asarray(moved[model.reported])


def _reported(cases: Array, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
    """Return negative-binomial reports, with the mean and the variance that the filter gives."""
    mean = values[REPORTING] * cases
    # As in the likelihood, reports vary at least as Poisson counts do.
    excess = (values[REPORT_CLUMPING] - values[REPORTING]) / np.maximum(mean, 1e-9)
    noise = _gamma_noise(excess + values[REPORT_NOISE] ** 2, rng)
    return np.asarray(rng.poisson(np.minimum(mean * noise, _MOST_PEOPLE)))


def _paths(
    likelihood: Likelihood,
    people: Array,
    of_draws: Mapping[str, Array],
    steps: range,
    rng: np.random.Generator,
) -> Array:
    """Return the (step, path) reports from (compartment, path) people, in runs of paths a draw."""
    model, days = likelihood.model, likelihood.location.days
    draws = people.shape[1] // _PATHS_A_DRAW
    draw = np.repeat(np.arange(draws), _PATHS_A_DRAW)
    reports = np.empty((len(steps), draw.size))
    with np.errstate(all="ignore"):
        inputs = {
            name: np.broadcast_to(each, (steps.stop, draws))
            for name, each in likelihood.inputs(of_draws, steps.stop).items()
        }
        values = {name: each[draw] for name, each in of_draws.items()}
        for report, step in zip(reports, steps, strict=True):
            values |= {name: each[step, draw] for name, each in inputs.items()}
            count = int(np.ceil(days[step] * model.substeps_a_day))
            cases = sum(
                substep(model, people, values, days[step] / count, rng) for _ in range(count)
            )
            report[:] = _reported(np.asarray(cases), values, rng)
    return reports


def whole_record(likelihood: Likelihood, rng: np.random.Generator) -> Array:
    """Return (step, path) reports from the first on, of a model whose parameters are all fixed."""
    steps = range(likelihood.location.reports.size)
    values = likelihood.coordinates.values(np.empty((_DRAWS_OF_A_RECORD, 0)))
    means = likelihood.start(values, likelihood.inputs(values, steps.stop), _DRAWS_OF_A_RECORD)
    return _paths(likelihood, rng.poisson(means.repeat(_PATHS_A_DRAW, axis=1)), values, steps, rng)


def forecast(
    likelihood: Likelihood, point: Array, covariance: Array, rng: np.random.Generator
) -> Array:
    """Return the (step, level) quantiles of the reports in the steps that are to be forecast."""
    location, coordinates = likelihood.location, likelihood.coordinates
    normal = rng.standard_normal((_DRAWS // 2, point.size)) @ _roots(covariance).T
    points = np.clip(point + np.vstack([normal, -normal]), *coordinates.bounds)
    _, _, means, covariances = likelihood.filtered(points)
    # A draw with which the filter breaks down has no likelihood, and so no weight.
    is_sound = np.isfinite(covariances).all(axis=(1, 2)) & np.isfinite(means).all(axis=1)
    steps = range(location.reports.size, location.days.size)
    if not is_sound.any():
        return np.full((len(steps), LEVELS.size), np.nan)
    people = _drawn_people(means[is_sound], covariances[is_sound], rng)
    reports = _paths(likelihood, people, coordinates.values(points[is_sound]), steps, rng)
    return np.asarray(np.quantile(reports, LEVELS, axis=1, method="inverted_cdf").T)
