"""A user's forecaster is added as a function."""

import numpy as np
import pytest
from support import tensor_of, waves

import epidask


def last_value(history, horizon):
    return np.repeat(history[:, -1:], horizon, axis=1)


def test_a_user_s_function_is_scored_beside_ours_on_what_was_known(client):
    own = {"mine": last_value, "sure": lambda *of: last_value(*of)[..., None] + np.arange(-11, 12)}
    made = epidask.backtest(
        tensor_of(waves(3, 80)), models="naive", forecasters=own, every=5, client=client
    )
    for name in own:
        np.testing.assert_allclose(made.mae.sel(model=name), made.mae.sel(model="naive"))
    assert (
        made.coverage_90.sel(model="sure").mean() < 0.3 < made.coverage_90.sel(model="mine").mean()
    )


def test_a_wrong_shape_is_named(client):
    with pytest.warns(epidask.EpidaskWarning, match=r"'odd' returned the shape \(2,\)"):
        epidask.backtest(
            tensor_of(waves(3, 40)), forecasters={"odd": lambda *_: [1, 2]}, client=client
        )


def test_an_installed_forecaster_is_found_by_its_entry_point(client, tmp_path, monkeypatch):
    (tmp_path / "seven.py").write_text(
        "def forecast(history, horizon):\n    return [[7] * horizon] * len(history)\n"
    )
    (folder := tmp_path / "seven-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: seven\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[epidask.forecasters]\nseven = seven:forecast\n")
    monkeypatch.syspath_prepend(tmp_path)
    made = epidask.backtest(tensor_of(waves(2, 60)), models="seven", every=9, client=client)
    np.testing.assert_allclose(made.forecast, 7)
