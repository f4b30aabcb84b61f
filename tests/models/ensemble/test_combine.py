"""The members' weights, and their forecasts as one."""

import numpy as np
import pytest

import epidask
from epidask.forecasting.learnt import features, network
from epidask.forecasting.quantiles import MEDIAN, NORMAL
from epidask.forecasting.series import Forecasts, Stream
from epidask.models.ensemble.method.combine import combined, for_waves, tilted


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


def test_a_fast_wave_lengthens_the_tails_and_leaves_the_median():
    counts = np.array([[1000.0, 1000, 1000], [250, 500, 1000], [4000, 2000, 1000]])
    before = np.tile(1000 * np.exp(0.1 * NORMAL), (3, 4, 1))
    flat, rising, falling = for_waves(Stream(counts, counts[:, None], "weekly"), before)
    np.testing.assert_allclose(flat, before[0])
    for wave in (rising, falling):
        np.testing.assert_allclose(wave[:, MEDIAN], 1000)
        assert (wave[:, -1] > 1.5 * flat[:, -1]).all()
        assert (np.diff(wave[:, 0]) < 0).all()


def test_weights_that_were_trained_on_other_inputs_are_refused(tmp_path, monkeypatch):
    with np.load(network.WEIGHTS) as file:
        np.savez(tmp_path / "w.npz", **{**file, "inputs": features.names()[::-1]})
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "w.npz")
    with pytest.raises(epidask.EpidaskError, match="trained on other inputs"):
        network.networks()
