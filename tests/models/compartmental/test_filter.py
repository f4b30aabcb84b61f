"""The compiled filter against a plain NumPy twin, the exact Kalman filter, and simulation."""

import numpy as np
import pytest
from scipy import stats

from epidask.models.compartmental import known
from epidask.models.compartmental.method import compiler, model_file, negative_binomial, simulation
from epidask.models.compartmental.method.neighbours import Tree

SEIR = model_file.read(known.shipped_text("seir"))
# Every function, a power, and rates out of I that together would take more than all of it.
ODD = model_file.read("""
name = "odd"
reported = "admission"
substeps_a_day = 2
[compartments]
S = 5e4
I = 40
H = 3
[flows]
infection = { from = "S", to = "I", rate = "b * I ** 0.9 * exp(-H / 90) / 5e4", noisy = true }
admission = { from = "I", to = "H", rate = "min(0.2 + log(1 + I) / 3, 3)" }
recovery = { from = "I", to = "S", rate = "max(0.3, I / 60)" }
discharge = { from = "H", rate = 0.1 }
[parameters]
b = { value = 3.5 }
""")
LINEAR = model_file.read("""
name = "linear"
reported = "onward"
[compartments]
A = 4000
B = 1000
[flows]
arrival = { to = "A", rate = 900 }
onward = { from = "A", to = "B", rate = 0.2 }
away = { from = "A", rate = 0.1 }
back = { from = "B", to = "A", rate = 0.05 }
""")
VALUES = {
    **{"R0": 17, "latent_days": 8, "infectious_days": 5, "immunity_years": 20, "imports": 2},
    **{"coupling": 0.5, "reporting": 0.4, "report_noise": 0.1, "rate_noise": 0.3, "b": 3.5},
    **{"population": 2e5, "births": 11, "vaccination": 0.1, "neighbours": 3, "season": 1.1},
    "report_clumping": 0.7,
}


def compiled(model, start, reports, days, values=VALUES, lanes=1):
    constant, changing = model.in_rates
    parameters = np.tile(np.array([[values[name]] for name in constant], float), lanes)
    inputs = np.array([np.full((len(reports), lanes), values[name]) for name in changing], float)
    inputs = inputs.reshape(len(changing), len(reports), lanes)
    start = np.tile(np.array(start, float)[:, None], lanes)
    return compiler.filtered(model, start, parameters, inputs, np.array(days, float), reports)


def twin(model, start, reports, days):
    """Dense matrices, and a Jacobian by finite differences."""
    size = len(start) + 1
    moves = np.zeros((len(model.flows), size))
    for move, flow in zip(moves, model.flows, strict=True):
        move[:-1] = [(flow.target == at) - (flow.source == at) for at in range(size - 1)]
    moves[model.reported, -1] = 1
    sources = np.array([-1 if flow.source is None else flow.source for flow in model.flows])

    def flows(mean, dt):
        named = VALUES | dict(zip(model.compartments, mean, strict=False))
        moved = np.array([max(flow.rate.value(named), 0) * dt for flow in model.flows])
        for at in range(size - 1):
            moved[sources == at] *= mean[at] / max(moved[sources == at].sum(), 1)
        return moved

    mean = np.r_[start, 0.0]
    covariance = np.diag(mean)
    rho, psi = VALUES["reporting"], VALUES["report_noise"]
    for report, length in zip(reports, days, strict=True):
        mean[-1] = covariance[-1] = covariance[:, -1] = 0
        dt = 1 / model.substeps_a_day
        for _ in range(length * model.substeps_a_day):
            moved = flows(mean, dt)
            nudges = 1e-5 * np.eye(size) * np.maximum(mean, 1)
            slopes = [(flows(mean + h, dt) - flows(mean - h, dt)) / 2 / h.sum() for h in nudges]
            jacobian = np.eye(size) + (np.array(slopes) @ moves).T
            is_noisy = np.array([flow.is_noisy for flow in model.flows])
            own = np.diag(moved + is_noisy * (VALUES["rate_noise"] * moved) ** 2 / dt)
            together = (sources[:, None] == sources) & (sources >= 0)
            own -= together * np.outer(moved, moved) / np.where(sources >= 0, mean[sources], 1)
            covariance = jacobian @ covariance @ jacobian.T + moves.T @ own @ moves
            mean = mean + moved @ moves
        cases, spread = mean[-1], covariance[-1, -1]
        variance = rho * (1 - rho + VALUES["report_clumping"]) * cases
        variance += rho**2 * (spread + psi**2 * (cases**2 + spread))
        yield rho * cases, variance
        if not np.isnan(report):
            gain = rho * covariance[:, -1] / variance
            ratio = 1 + gain * (report - rho * cases) / mean
            ratio = np.where(ratio < 0.1, 0.01 / (0.2 - ratio), ratio)
            covariance -= variance * np.outer(gain, gain)
            covariance *= np.sqrt(np.outer(ratio, ratio))
            mean = mean * ratio


@pytest.mark.parametrize(("model", "start"), [(SEIR, [12000, 90, 60]), (ODD, [5e4, 40, 3])])
def test_the_compiled_filter_is_its_numpy_twin(model, start):
    reports = np.array([30, 45, np.nan, np.nan, 90, 0, 400, 3, 0, 0, 20, np.nan, 60.0])
    days = [7] * 10 + [31, 28, 1]
    expected = np.array(list(twin(model, start, reports, days))).T
    # More lanes than one call takes, and some beyond the last whole vector.
    predicted = compiled(model, start, reports, days, lanes=compiler.LANES + 5).predicted
    np.testing.assert_allclose(predicted, np.dstack([expected] * predicted.shape[2]), rtol=1e-5)


def kalman(reports, rho):
    """The textbook filter of LINEAR, whose state is A, B and the reported flow."""
    step = np.array([[0.7, 0.05, 0], [0.2, 0.95, 0], [0.2, 0, 1]])
    mean = np.array([4000.0, 1000, 0])
    covariance = np.diag(mean)
    for report in reports:
        mean[2] = covariance[2] = covariance[:, 2] = 0
        for _ in range(7):
            # Where one person of A ends up: onward, away or still there.
            ends, chances = np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]]), [0.2, 0.1, 0.7]
            noise = mean[0] * np.cov(ends.T, aweights=chances, bias=True) + np.diag([900, 0, 0])
            noise += mean[1] * 0.05 * 0.95 * np.outer([1, -1, 0], [1, -1, 0])
            mean, covariance = step @ mean + [900, 0, 0], step @ covariance @ step.T + noise
        variance = rho**2 * covariance[2, 2] + rho * (1 - rho) * mean[2]
        yield rho * mean[2], variance
        if not np.isnan(report):
            gain = rho * covariance[2] / variance
            mean = mean + gain * (report - rho * mean[2])
            covariance = covariance - variance * np.outer(gain, gain)


def test_on_a_linear_model_it_has_the_moments_of_the_kalman_filter():
    exact = VALUES | {"report_noise": 0, "report_clumping": 0}
    unseen = np.full(12, np.nan)
    expected = np.array(list(kalman(unseen, 0.4))).T
    made = compiled(LINEAR, [4000, 1000], unseen, [7] * 12, exact).predicted[..., 0]
    np.testing.assert_allclose(made, expected, rtol=1e-9)

    # After a report the covariance is rescaled as the means move, which is here by under 1%.
    reports = expected[0] + np.random.default_rng(0).normal(size=12) * expected[1] ** 0.5
    updated = np.array(list(kalman(reports, 0.4))).T
    made = compiled(LINEAR, [4000, 1000], reports, [7] * 12, exact).predicted[..., 0]
    assert np.abs(made[0] - updated[0]).max() < 0.01 * np.abs(updated[0] - expected[0]).max()
    np.testing.assert_allclose(made[1], updated[1], rtol=2e-3)


def test_forecasts_simulate_the_model_whose_moments_the_filter_carries():
    rng = np.random.default_rng(0)
    people = rng.poisson([[12000], [90], [60]], (3, 20_000))
    values = VALUES | {"rate_noise": np.full(20_000, 0.3)}
    for _ in range(14):
        simulation.substep(SEIR, people, values, 1.0, rng)
    made = compiled(SEIR, [12000, 90, 60], np.full(2, np.nan), [7, 7])
    np.testing.assert_allclose(people.mean(axis=1), made.last_means[0], rtol=0.01)
    np.testing.assert_allclose(np.cov(people), made.last_covariances[0], rtol=0.08, atol=10)


def test_the_likelihood_is_the_negative_binomial_with_those_moments():
    reports, mean, variance = np.array([[0.0, 3, 250], [0.2, 5, 300], [0.9, 6, 9000]])
    expected = stats.nbinom.logpmf(reports, mean**2 / (variance - mean), mean / variance)
    slopes = np.tile([1.0, 0], (3, 1))
    scores = negative_binomial.scores(reports, mean, variance, slopes, slopes[:, ::-1])
    np.testing.assert_allclose(scores.values, expected)
    nudged = [
        negative_binomial.log_likelihoods(reports, mean + 1e-7 * one, variance + 1e-7 * other).sum()
        for one, other in np.eye(2)
    ]
    np.testing.assert_allclose(scores.gradient, (nudged - expected.sum()) / 1e-7, rtol=1e-3)


@pytest.mark.parametrize("power", [0, 1, 2, 3])
def test_bands_of_distance_are_near_the_sum_over_every_pair(power):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(0, 5, (2, 1500))
    values = (1 + np.sin(lat)[:, None] ** 2 + np.outer(lon, [0, 1, 3])) * rng.gamma(9, 1, (1500, 1))
    tree = Tree(lat, lon, values)
    for place in range(0, 1500, 100):
        distances = np.delete(np.hypot(lat - lat[place], lon - lon[place]), place)
        weights = np.maximum(111.2 * distances, 1) ** -float(power)
        expected = np.average(np.delete(values, place, axis=0), axis=0, weights=weights)
        np.testing.assert_allclose(tree.bands(place).mean(power), expected, rtol=0.05)
        assert tree.bands(place).places.sum() == 1499
