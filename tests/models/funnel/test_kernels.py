from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import YEAR

from epidask.model_options import POWERS
from epidask.models.funnel.method import local_model, mistakes, sensitivity
from epidask.models.funnel.method.coordinates import IMPORT, Form
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.refine import derivatives

STEPS = 300
SHOCKS = np.array([[40.0, 51.0, 0.3], [120.0, 125.0, 0.6]])


def reference(model, steps):
    """The paper's equation 3, in people."""
    size = model.population
    s = size * model.susceptible
    i = size * model.infected
    v = size - s - i
    curve = []
    for t in range(steps):
        curve.append(i)
        beta = (
            model.beta / size * (1 + model.amplitude * np.cos(2 * np.pi * t / YEAR + model.phase))
        )
        eps = 1 + sum(strength for start, end, strength in model.shocks if start <= t < end)
        theta = model.reduction_rate * (t >= model.reduction_start)
        s, i, v = (
            s - beta * eps * s * i + model.gamma * v - theta * s,
            i + beta * eps * s * i - model.delta * i,
            v + model.delta * i - model.gamma * v + theta * s,
        )
    return np.array(curve)


def random_point(seed):
    low = [-3, -1.5, -4.5, 0.5, -6, 0.05, -3, 150, -7]
    high = [-0.5, -0.3, -3, 1.5, -4, 0.2, 3, 250, -5]
    point = np.random.default_rng(seed).uniform(low, high)
    point[7] = round(point[7])
    return point


def paper_model(seed, shocks=SHOCKS):
    rest = np.r_[0, np.log(1e5), np.zeros(5), shocks.ravel()]
    return Form(STEPS, YEAR, reduction=True).parameters(np.r_[random_point(seed), rest])


@pytest.mark.parametrize("seed", range(10))
def test_the_curve_follows_the_equations(seed):
    model = paper_model(seed)
    np.testing.assert_allclose(model.curve(STEPS), reference(model, STEPS), rtol=1e-9)


@given(
    st.integers(0, 99),
    arrays(float, st.tuples(st.integers(1, 20), st.just(2)), elements=st.floats(0, 1)),
)
def test_locations_side_by_side_follow_the_equations(seed, strengths):
    model = paper_model(seed)
    nation = local_model.Nation.of(model, STEPS, YEAR)
    places = replace(local_model.Locations.like(nation, len(strengths)), strengths=strengths)
    expected = [
        reference(model.with_shocks(np.c_[SHOCKS[:, :2], each]), STEPS) for each in strengths
    ]
    np.testing.assert_allclose(
        local_model.curves(nation, places, STEPS), expected, rtol=1e-8, atol=1e-6
    )


@given(arrays(float, st.integers(7, 30), elements=st.integers(0, 9)))
def test_the_median_of_six_neighbours(values):
    expected = [np.median(np.delete(values[t - 3 : t + 4], 3)) for t in range(3, values.size - 3)]
    np.testing.assert_array_equal(mistakes._median_of_neighbours(values)[3:-3], expected)


@pytest.mark.parametrize("scale", POWERS)
def test_the_jacobian_of_every_part_matches_finite_differences(scale):
    form = Form(STEPS, YEAR, reduction=True, extended=True, knot_steps=150)
    shocks = SHOCKS + np.array([0.3, 0.6, 0])
    first = random_point(1) + np.eye(IMPORT)[7] * 0.4
    point = np.r_[first, -9, 11, 20.3, 0.05, -0.02, 0.01, 0.03, 0.04, -0.03, shocks.ravel()]
    objective = Objective(paper_model(2).curve(STEPS), scale, YEAR)
    matrix = derivatives(objective, form, point).times(np.eye(point.size)).T
    for column, step in enumerate(np.eye(point.size) * 1e-6):
        less, more = (objective.residual(form.parameters(point + sign * step)) for sign in (-1, 1))
        numeric = (less - more) / 2e-6
        np.testing.assert_allclose(matrix[:, column], numeric, atol=1e-5 * np.abs(numeric).max())


@pytest.mark.parametrize("every", [1, 3])
def test_the_normal_equations_are_the_products_of_the_whole_jacobian(every):
    length = 2000
    form = Form(length, YEAR, reduction=True, extended=True, knot_steps=450.5)
    shocks = [[1700.2, 1710.7, 0.3], [0, 6.5, 0.2], [900, 912, 0.4], [1990, length, 0.1]]
    point = np.r_[random_point(1), -9, 11, 20.3, np.linspace(-0.04, 0.05, 9), np.ravel(shocks)]
    objective = Objective(paper_model(2).curve(length), "sqrt", YEAR)
    whole = derivatives(objective, form, point).times(np.eye(point.size))
    residual = objective.residual(form.parameters(point))
    some = whole[:, ::every]
    found = derivatives(objective, form, point, every=every).normal_equations
    np.testing.assert_allclose(found, [*(every * some @ some.T), whole @ residual], rtol=1e-7)


def test_the_scan_finds_the_shock_behind_a_residual():
    shocked = paper_model(2, np.array([[80, 88, 1e-3]])).curve(STEPS)
    objective = Objective(shocked, "linear", YEAR)
    at = objective.run(paper_model(2, SHOCKS[:0]))
    table = objective.linearise(at).table
    window = slice(70, 110)
    found = sensitivity.best_shock(table[window], at.residual[window], np.ones(16))
    np.testing.assert_allclose(found, [(at.residual[window] ** 2).sum(), 10, 18, 1e-3], rtol=0.02)
