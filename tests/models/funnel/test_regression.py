"""The regression's algebra, held against the same done the long way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import YEAR

from epidask.models.funnel.method import falls, regression
from epidask.models.funnel.method.normal import (
    Likelihood,
    Posterior,
    Prior,
    learnt_variances,
    prior_of,
    symmetric,
)
from epidask.models.funnel.method.parameters import harmonics
from epidask.models.funnel.method.regression import Design


def normal_problem(seed, size):
    """Values seen with noise, their prior's covariance, and their posterior."""
    rng = np.random.default_rng(seed)
    seen = rng.normal(size=size)
    noise = rng.uniform(0.1, 2, size)
    root = rng.normal(size=(size, size))
    prior = root @ root.T + 1e-3 * np.eye(size)
    likelihood = Likelihood(np.flatnonzero(np.eye(size)), 1 / noise[None], (seen / noise)[None])
    return seen, noise, prior, Posterior(likelihood, Prior(prior))


@given(st.integers(0, 999), st.integers(1, 8))
def test_the_evidence_and_the_posterior_are_those_of_a_normal_model(seed, size):
    seen, noise, prior, posterior = normal_problem(seed, size)
    whole = prior + np.diag(noise)
    expected = stats.multivariate_normal(cov=whole).logpdf(seen)
    expected -= stats.multivariate_normal(cov=np.diag(noise)).logpdf(seen)
    assert posterior.log_evidence().item() == pytest.approx(expected)
    np.testing.assert_allclose(posterior.gradient[0], np.linalg.solve(whole, seen), atol=1e-9)
    np.testing.assert_allclose(posterior.curvature(), np.linalg.inv(whole), atol=1e-9)


@pytest.mark.parametrize("depth", [falls.Depth(1.0, 0.3), falls.Depth(0.0, 2.0, 0.4)])
def test_a_fall_s_bayes_factor_is_the_integral_over_its_depth(depth):
    seen, noise, prior, posterior = normal_problem(1, 6)
    course = -np.linspace(0, 1, 6)
    density = stats.multivariate_normal(cov=prior + np.diag(noise)).pdf
    chance = stats.truncnorm((depth.least - depth.mean) / depth.deviation, np.inf, *depth[:2]).pdf
    mean, _ = integrate.quad(lambda x: density(seen - x * course) * chance(x), depth.least, 12)
    curvature = posterior.curvature_along(course[None])
    logs, _ = falls.evidence(curvature, posterior.gradient @ course, depth)
    assert logs.item() == pytest.approx(np.log(mean / density(seen)), abs=1e-5)


def test_the_information_is_that_of_the_whole_design():
    design = Design(np.arange(20.0, 300, 52), harmonics(YEAR, 300), YEAR)
    weights = np.random.default_rng(0).random((2, design.terms.shape[1]))
    expected = design.terms * weights[:, None] @ design.terms.T
    upper = np.zeros_like(expected)
    upper.reshape(2, -1)[:, design.cells] = design.information(weights)
    np.testing.assert_allclose(symmetric(upper), expected, atol=1e-12)
    values = np.arange(12.0)
    likelihood = Likelihood(design.cells, design.information(weights), np.zeros((2, 12)))
    np.testing.assert_allclose(likelihood.times(values), expected @ values, atol=1e-9)


def test_the_pooling_is_learnt_and_the_posterior_holds_the_truth():
    rng = np.random.default_rng(0)
    knots = np.floor(np.arange(26, 1040, YEAR))
    design = Design(knots, harmonics(YEAR, 1040), YEAR)
    parts = regression.prior_parts(knots, YEAR, np.ones((1, 6)))
    known = regression.of_size(knots, 6, 1)
    deviations = np.array([0.4, 0.15, 0.1])
    truth = rng.multivariate_normal(np.zeros(26), np.tensordot(deviations**2, parts, 1), 60)
    counts = rng.poisson(30 * design.factor(truth))
    offset = np.full(counts.shape, 30.0)
    first = regression.fitted(design, counts, offset, Prior(known + parts.sum(axis=0)))
    variances = learnt_variances(first.likelihood, known, parts, np.ones(3))
    np.testing.assert_allclose(np.sqrt(variances), deviations, rtol=0.2)
    fit = regression.fitted(design, counts, offset, prior_of(known, parts, variances))
    errors = np.sqrt(np.diagonal(fit.covariance(), axis1=1, axis2=2))
    assert 0.85 < np.mean(np.abs(fit.coefficients - truth) < 1.645 * errors) < 0.97


def test_without_its_fall_a_series_keeps_the_mean_of_its_six_years_before():
    curve = np.r_[np.full(24, 1000), np.tile([10, 30, 20, 40], 6), np.ones(10)].astype(float)
    curve[25] += 600
    assert falls.kept(curve, 48, 4)[48:53].tolist() == [10, 130, 20, 40, 10]
    assert falls.averted(curve, 48, 4) == pytest.approx((530, 530 / 540))


@pytest.mark.parametrize("size", [1, 47, 48, 49, 150])
def test_a_prior_s_precision_is_the_inverse_of_its_covariance(size):
    root = np.random.default_rng(size).normal(size=(size, 2 * size))
    covariance = root @ root.T
    np.testing.assert_allclose(Prior(covariance).precision @ covariance, np.eye(size), atol=1e-9)


def test_a_matrix_is_mended_only_if_rounding_left_it_short_of_positive():
    assert np.isfinite(Prior(np.ones((5, 5))).precision).all()
    with pytest.raises(np.linalg.LinAlgError):
        Prior(np.ones((5, 5)) - 1e-6 * np.eye(5))
