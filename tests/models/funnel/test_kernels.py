import numpy as np
import pytest
from support import YEAR

from epidask.models.funnel.method import sensitivity, starts
from epidask.models.funnel.method.coordinates import IMPORT, Form
from epidask.models.funnel.method.objective import POWERS, Objective
from epidask.models.funnel.method.refine import design_matrix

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
    low = [-3, -1.5, -4.5, 0.5, -6, 0.05, -3, 150, -1.5]
    high = [-0.5, -0.3, -3, 1.5, -4, 0.2, 3, 250, 0]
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


@pytest.mark.parametrize("scale", ["linear", "sqrt"])
def test_the_vectorised_kernel_scores_as_the_equations_do(scale):
    counts = reference(paper_model(99), STEPS)
    counts[30:45] = np.nan
    expected = []
    for seed in range(70):
        curve = reference(paper_model(seed), STEPS)[~np.isnan(counts)]
        curve, target = np.array([curve, counts[~np.isnan(counts)]]) ** POWERS[scale]
        expected.append(1 - (curve @ target) ** 2 / (curve @ curve) / (target @ target))
    table = starts.step_table(Objective(counts, scale, YEAR), YEAR, SHOCKS)
    points = np.array([random_point(seed) for seed in range(70)])
    np.testing.assert_allclose(
        starts.candidate_errors(points, table, scale == "sqrt"), expected, atol=2e-4
    )


@pytest.mark.parametrize("scale", POWERS)
def test_the_jacobian_of_every_part_matches_finite_differences(scale):
    form = Form(
        STEPS, YEAR, reduction=True, shape=True, drift=True, imports=True, knots=2, uptake=True
    )
    shocks = SHOCKS + np.array([0.3, 0.6, 0])
    first = random_point(1) + np.eye(IMPORT)[7] * 0.4
    point = np.r_[first, -9, 11, 3, 0.05, -0.02, 0.01, 0.03, 0.04, -0.03, shocks.ravel()]
    objective = Objective(paper_model(2).curve(STEPS), scale, YEAR)
    matrix = design_matrix(objective, form, point)
    for column, step in enumerate(np.eye(point.size) * 1e-6):
        less, more = (objective.residual(form.parameters(point + sign * step)) for sign in (-1, 1))
        numeric = (less - more) / 2e-6
        np.testing.assert_allclose(matrix[:, column], numeric, atol=1e-5 * np.abs(numeric).max())


def test_the_scan_finds_the_shock_behind_a_residual():
    shocked = paper_model(2, np.array([[80, 88, 1e-3]])).curve(STEPS)
    at = Objective(shocked, "linear", YEAR).linearise(paper_model(2, SHOCKS[:0]))
    window = slice(70, 110)
    found = sensitivity.best_shock(
        at.table[window], at.residual[window], np.array([4, 8, 16]), np.ones(3)
    )
    np.testing.assert_allclose(found, [(at.residual[window] ** 2).sum(), 10, 18, 1e-3], rtol=0.02)
