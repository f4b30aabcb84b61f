import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epidask.methods import closest_two, final_size, fit_wave, fuzzy_c_means
from epidask.models.finalsize.method import logistic, sir
from epidask.models.finalsize.method.predictions import decay_fit, restricted_rmse

# Weekly influenza reports in Mie prefecture, 2001-02, and UNAIDS' regional percentages of women
# and children at the end of 2001, as given by Takahashi, Chihara and Haruyama.
MIE = [1, 1, 1, 1, 1, 6, 9, 15, 19, 114, 271, 589, 1064, 1873, 1533, 2083, 1827, 1379, 1011, 608,
       292, 126, 64, 51, 28, 9, 4, 0]  # fmt: skip
REGIONS = [[50, 7], [50, 4.8], [35.7, 3.9], [52.6, 9.1], [20, 1.1], [28.7, 2.7], [23, 0.3],
           [25.5, 0.9], [26, 1.5], [6.7, 1.3]]  # fmt: skip


def test_the_wave_model_reproduces_mie():
    fit = fit_wave(MIE, population=18600)
    assert (fit.grid_alpha, fit.grid_beta) == pytest.approx((0.0125, 0.009))
    assert fit.grid_rmse == pytest.approx(165.19, abs=0.01)
    assert fit_wave(MIE).rmse < fit.rmse < fit.grid_rmse < fit.logistic_rmse


def test_varying_rates_follow_the_data_and_stay_near_the_constants():
    fit = fit_wave(MIE, population=18600)
    np.testing.assert_allclose(fit.fitted_varying, MIE, atol=0.02)
    assert min(fit.alpha_varying.min(), fit.beta_varying.min()) >= 0
    assert np.median(np.abs(fit.alpha_varying - fit.alpha)) < 0.002


@pytest.mark.parametrize(
    ("standardise", "expected"),
    [(False, [0.9996, 0.9901, 0.6332]), (True, [0.9838, 0.5653, 0.9635])],
)
def test_fuzzy_c_means_reproduces_the_regional_tables(standardise, expected):
    found = fuzzy_c_means(REGIONS, 3, standardise=standardise)
    np.testing.assert_allclose(found.membership.max(axis=1)[:3], expected, atol=1e-4)
    np.testing.assert_allclose(found.membership.sum(axis=1), 1)


def test_fuzzy_c_means_places_a_row_with_a_missing_value():
    found = fuzzy_c_means([[0, 0], [1, 0], [10, 10], [11, 10], [np.nan, 10]], 2)
    assert found.membership.argmax(axis=1).tolist() == [1, 1, 0, 0, 0]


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
