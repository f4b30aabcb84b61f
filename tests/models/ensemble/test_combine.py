"""The members' weights, and their forecasts as one."""

from dataclasses import replace

import numpy as np
import pytest

import epidask
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.finishing import with_flagged_reports
from epidask.forecasting.learnt import features, network
from epidask.forecasting.quantiles import MEDIAN, NORMAL
from epidask.forecasting.series import Forecasts, TimeSeries
from epidask.models.ensemble.method.combine import combined, spread_factor, tilted


def test_the_weights_favour_the_member_that_did_best():
    outcomes = np.full((3, 9, 2), 400.0)
    points = np.array([outcomes * 1.2, outcomes * 1.05, outcomes * 1.6, outcomes * np.nan])
    leader, better, worse, unknown = tilted(np.ones(4), points, outcomes)
    assert better > leader == unknown == 1 > worse


def member(median, fallback=False):
    quantiles = median * np.exp(0.1 * NORMAL)[None, None, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, np.array([[fallback]]))


def test_the_median_follows_the_weights_and_the_spread_its_factor():
    def of(*members, factor=1):
        return combined(members, np.array([3.0, 1.0]), np.ones(2, bool), factor)[0]

    apart = of(member(100), member(200))
    assert apart.median.item() == pytest.approx(100 * 2**0.25, rel=0.01)
    wider = of(member(100), member(200), factor=2)
    assert np.ptp(wider.quantiles) == pytest.approx(2 * np.ptp(apart.quantiles), rel=0.05)
    assert of(member(100, fallback=True), member(200)).median.item() == pytest.approx(200)


@pytest.mark.parametrize("too_narrow", [0.5, 1, 2])
def test_the_spread_follows_the_recent_errors(too_narrow):
    forecasts = np.tile(1000 * np.exp(0.1 * NORMAL), (50, 9, 4, 1))
    outcomes = 1000 * np.random.default_rng(0).lognormal(0, 0.1 * too_narrow, (50, 9, 4))
    assert spread_factor(forecasts, outcomes) == pytest.approx(too_narrow, rel=0.15)
    assert spread_factor(forecasts, outcomes * np.nan) == 1


def test_a_doubted_report_beside_a_median_of_nearly_nothing_gives_no_absurd_tail():
    counts = np.array([[90.0, 100, 110, 100, 105, 0]])
    setup = ForecastSetup(TimeSeries(counts, counts[:, None], "weekly"), np.array([5]), 1)
    as_of = replace(setup.as_of(5), other_level=np.array([100.0]), other_chance=np.array([0.3]))
    quantiles = np.maximum(50 * NORMAL, 1e-6)[None, None]
    assert 100 < with_flagged_reports(setup, as_of, quantiles).max() < 400


def test_weights_that_were_trained_on_other_inputs_are_refused(tmp_path, monkeypatch):
    with np.load(network.WEIGHTS) as file:
        np.savez(tmp_path / "w.npz", **{**file, "inputs": features.names()[::-1]})
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "w.npz")
    with pytest.raises(epidask.EpidaskError, match="trained on other inputs"):
        network.networks()
