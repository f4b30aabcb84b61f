"""The members' weights, and their forecasts as one."""

import numpy as np
import pytest

import epidask
from epidask.forecasting.learnt import features, network
from epidask.forecasting.quantiles import MEDIAN, NORMAL
from epidask.forecasting.series import Forecasts
from epidask.models.ensemble.method.combine import combined, tilted


def test_the_weights_favour_the_member_that_did_best():
    outcomes = np.full((3, 9, 2), 400.0)
    points = np.array([outcomes * 1.2, outcomes * 1.05, outcomes * 1.6, outcomes * np.nan])
    leader, better, worse, unknown = tilted(np.ones(4), points, outcomes)
    assert better > leader == unknown == 1 > worse


def member(median, fallback=False):
    quantiles = median * np.exp(0.1 * NORMAL)[None, None, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, np.array([[fallback]]))


def test_the_median_follows_the_weights_and_disagreement_widens_the_interval():
    def of(*members):
        return combined(members, np.array([3.0, 1.0]), np.ones(2, bool))[0]

    apart = of(member(100), member(200))
    assert apart.median.item() == pytest.approx(100 * 2**0.25, rel=0.01)
    assert np.ptp(apart.quantiles) > 2 * np.ptp(of(member(119), member(119)).quantiles)
    assert of(member(100, fallback=True), member(200)).median.item() == pytest.approx(200)


def test_weights_that_were_trained_on_other_inputs_are_refused(tmp_path, monkeypatch):
    with np.load(network.WEIGHTS) as file:
        np.savez(tmp_path / "w.npz", **{**file, "inputs": features.names()[::-1]})
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "w.npz")
    with pytest.raises(epidask.EpidaskError, match="trained on other inputs"):
        network.networks()
