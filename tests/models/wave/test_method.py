"""The wave model against its paper."""

import numpy as np
import pytest

from epidask.methods import fit_wave

# Weekly influenza reports in Mie prefecture, 2001-02, as given by Takahashi, Chihara and Haruyama.
MIE = [1, 1, 1, 1, 1, 6, 9, 15, 19, 114, 271, 589, 1064, 1873, 1533, 2083, 1827, 1379, 1011, 608,
       292, 126, 64, 51, 28, 9, 4, 0]  # fmt: skip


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
