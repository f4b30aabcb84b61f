import numpy as np
import pytest
from support import YEAR

from epidask.models.funnel import sensitivity
from epidask.models.funnel.objective import Objective
from epidask.models.funnel.parameters import NAMES, bounds, from_point
from epidask.models.funnel.refine import Candidate, NationalRefiner

STEPS = 300
SHOCKS = np.array([[40.0, 51.0, 0.3], [120.0, 125.0, 0.6]])


def reference(model, steps):
    """The paper's equation 3, in people."""
    size = model.population
    s, i = size * model.susceptible, size * model.infected
    v, curve = size - s - i, []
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


@pytest.mark.parametrize("seed", range(10))
def test_the_curve_follows_the_equations(seed):
    model = from_point(random_point(seed), YEAR, SHOCKS)
    np.testing.assert_allclose(model.curve(STEPS), reference(model, STEPS), rtol=1e-9)


@pytest.mark.parametrize("root", [False, True])
def test_the_vectorised_kernel_scores_as_the_equations_do(root):
    counts = 1e5 * reference(from_point(random_point(99), YEAR, SHOCKS), STEPS)
    counts[30:45] = np.nan
    objective, points = Objective(counts, root=root), np.array([random_point(s) for s in range(70)])
    expected = []
    for point in points:
        curve = reference(from_point(point, YEAR, SHOCKS), STEPS)[~np.isnan(counts)]
        curve, target = np.array([curve, counts[~np.isnan(counts)]]) ** (0.5 if root else 1)
        expected.append(1 - (curve @ target) ** 2 / (curve @ curve) / (target @ target))
    found = objective.candidate_errors(points, objective.step_table(YEAR, SHOCKS))
    np.testing.assert_allclose(found, expected, atol=2e-4)


def _derivatives(point, shocks):
    counts = 1e5 * from_point(point, YEAR, shocks).curve(STEPS)
    box = bounds(STEPS, season=True, reduction=True)
    refiner = NationalRefiner(Objective(counts, root=False), YEAR, *box, 64)
    return refiner.derivatives(Candidate(point, from_point(point, YEAR, shocks), 0, 0))


def test_the_jacobian_matches_finite_differences():
    point, shocks = random_point(1) + np.eye(9)[7] * 0.4, SHOCKS + np.array([0.3, 0.6, 0])
    _, matrix = _derivatives(point, shocks)
    x = np.r_[point, shocks.ravel()]

    def curve(x):
        return 1e5 * from_point(x[: len(NAMES)], YEAR, x[len(NAMES) :].reshape(-1, 3)).curve(STEPS)

    for column, step in enumerate(np.eye(x.size) * 1e-6):
        numeric = (curve(x + step) - curve(x - step)) / 2e-6
        np.testing.assert_allclose(matrix[:, column], numeric, atol=1e-5 * np.abs(numeric).max())


def test_the_scan_finds_the_shock_behind_a_residual():
    at, _ = _derivatives(random_point(2), SHOCKS[:0])
    shocked = 1e5 * from_point(random_point(2), YEAR, np.array([[80, 88, 1e-3]])).curve(STEPS)
    residual = (shocked - at.curve)[:, None]
    pull = sensitivity.cumulative_response(at.table, residual)[:, 0].copy()
    table = sensitivity.best_shocks(
        at.table, pull, np.empty((STEPS + 1, 0)), np.array([4, 8, 16]), np.ones(3)
    )
    assert table[:, 0].argmax() == 80
    np.testing.assert_allclose(table[80], [(residual**2).sum(), 8, 1e-3], rtol=0.02)
