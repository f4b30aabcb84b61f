"""`update` agrees with `fit`."""

import numpy as np
import pytest
import xarray as xr
from support import assert_same_results, tensor_of, waves

import epidask
from epidask.models.epicast import tasks as epicast
from epidask.models.epicast.method import forecast as epicast_forecast


def test_updating_day_by_day_equals_one_pass(client, tmp_path, monkeypatch):
    whole = tensor_of(waves(66, 75))
    tensor = tmp_path / "t.zarr"
    result = tmp_path / "f.zarr"
    options = {"models": ["epicast", "ensemble"], "client": client}
    epidask.ingest(whole.isel(time=slice(70)), tensor)
    epidask.fit(tensor, result, **options)
    learnt = []
    read = epicast_forecast.read
    for days in (slice(70, 71), slice(71, 72), slice(72, 75)):
        epidask.ingest(whole.isel(time=days), tensor, append=True)
        with monkeypatch.context() as patch:
            patch.setattr(
                epicast_forecast,
                "read",
                lambda *of: learnt.append(of[-1].size) or read(*of),
            )
            epidask.update(result, client=client)
    epidask.fit(whole, tmp_path / "once.zarr", **options)
    assert_same_results(result, tmp_path / "once.zarr")
    # EpiCast works on the new steps alone, and the ensemble on a fixed number.
    assert sorted(learnt)[:3] == [1, 1, 3]
    assert len(set(sorted(learnt)[3:])) == 1


def test_update_takes_new_locations_and_keeps_the_other_models(client, tmp_path):
    whole = tensor_of(waves(4, 70))
    result = tmp_path / "f.zarr"
    models = ["funnel", "epicast", "finalsize"]
    before = epidask.fit(
        whole.isel(location=slice(3), time=slice(60)), result, models=models, client=client
    ).load()
    after = epidask.update(result, whole, client=client)
    assert after["epicast/origin"].values[0] == whole.time.values[-1]
    assert after["epicast/status"].values.tolist() == [["done"] * 4]
    assert after["funnel/status"].values.tolist() == [["done"] * 3 + ["skipped"]]
    np.testing.assert_array_equal(after["funnel/fitted"][:, :3, :60], before["funnel/fitted"])
    np.testing.assert_array_equal(after["funnel/origin"], before["funnel/origin"])
    assert epidask.status(result)["state"] == "complete"


def test_an_interrupted_update_leaves_the_result_whole(client, tmp_path, monkeypatch):
    whole = tensor_of(waves(3, 70))
    result = tmp_path / "f.zarr"
    before = epidask.fit(whole.isel(time=slice(60)), result, models="epicast", client=client).load()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(epicast, "forecast_tasks", interrupt)
    with pytest.raises(KeyboardInterrupt):
        epidask.update(result, whole, client=client)
    xr.testing.assert_equal(
        xr.open_datatree(result)["epicast"].to_dataset(), before["epicast"].to_dataset()
    )
