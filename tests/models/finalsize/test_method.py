import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epidask.methods import closest_two, final_size
from epidask.models.finalsize.method import logistic, sir
from epidask.models.finalsize.method.predictions import decay_fit, restricted_rmse


def sir_counts(days):
    def slope(_, y):
        return [-0.4 * y[0] * y[1] / 5000, 0.4 * y[0] * y[1] / 5000 - 0.2 * y[1]]

    return (
        5000 - solve_ivp(slope, (0, days), [4990, 10], t_eval=np.arange(days + 1), rtol=1e-10).y[0]
    )


@pytest.mark.parametrize("population", [5000, None])
@pytest.mark.parametrize("power", [0, 2])
def test_the_best_backward_solution_recovers_an_sir(population, power):
    counts = sir_counts(400)
    fit = sir.best_backward(np.arange(41.0), counts[:41].copy(), power=power, population=population)
    assert fit.final_size == pytest.approx(counts[-1], rel=0.01)
    assert (fit.infection_rate, fit.removal_rate) == pytest.approx((0.4, 0.2), rel=0.1)


@pytest.mark.parametrize("forward", [True, False])
def test_differences_give_the_rates_roughly(forward):
    fit = sir.by_differences(np.arange(61.0), sir_counts(60), 5000, 5, forward=forward)
    assert (fit.infection_rate, fit.removal_rate) == pytest.approx((0.4, 0.2), rel=0.3)


def test_both_logistic_fits_recover_their_curve():
    times = np.arange(0.0, 40, 2)
    counts = 3000 / (1 + np.exp(-(times - 25) / 6)) ** 1.5
    assert logistic.single_ode(times, counts).final_size == pytest.approx(3000, rel=1e-3)
    likely = logistic.truncated(times, counts)
    assert likely.final_size == pytest.approx(3000, rel=1e-3)
    assert counts[-1] < likely.lower < 2990 < 3010 < likely.upper < 4000


def test_pure_growth_diverges_and_no_estimate_is_below_the_count():
    assert np.isinf(final_size(10 * 1.3 ** np.arange(20)).estimates["truncated"][-1])
    counts = np.round(sir_counts(60))
    counts[45] = counts[40]
    counts[[20, 21]] = np.nan
    found = final_size(counts)
    assert not any(
        (values < found.count_so_far - 1e-6).any() for values in found.estimates.values()
    )


def test_an_estimate_ignores_what_follows_its_cutoff():
    counts = np.round(sir_counts(40))
    whole = final_size(np.r_[counts, counts[30]])
    part = final_size(counts[:35])
    for name, values in part.estimates.items():
        np.testing.assert_array_equal(whole.estimates[name][:35], values)


def test_prediction_on_predictions():
    assert closest_two([800, 860, 1000]) == 830
    assert closest_two([np.inf, 900, 1000]) == 950
    assert np.isinf(closest_two([np.inf, np.inf, 1000]))
    times = np.arange(20.0)
    assert decay_fit(times, 1000 - 700 * np.exp(-0.1 * times))[-1] == pytest.approx(1000, rel=0.02)
    assert np.isinf(decay_fit(times, 100 + 50 * times)[-1])
    assert restricted_rmse(np.array([100, np.inf, np.nan]), 100) == pytest.approx(100 / np.sqrt(2))
