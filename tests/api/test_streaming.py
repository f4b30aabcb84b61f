"""`update` and `backtest` agree with `fit`, and nothing sees past its origin."""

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


def test_no_forecast_sees_data_after_its_origin(simulated, client):
    tensor = xr.open_zarr(simulated)[["cases"]].isel(disease=[0], time=slice(135)).load()
    changed = tensor.copy(deep=True)
    changed["cases"][:, :, 125:] *= np.random.default_rng(0).uniform(0, 50, (5, 10))
    dates = tensor.time.values
    models = ["ensemble", "funnel", "naive", "drift", "seasonal_naive", "sir"]
    options = {
        "models": models,
        "start": dates[124],
        "end": dates[130],
        "every": 6,
        "client": client,
    }
    one, other = (epidask.backtest(each, **options) for each in (tensor, changed))
    assert (one.fallback == 0).any("location").all()
    for name in ("forecast", "forecast_quantiles"):
        xr.testing.assert_equal(one[name].isel(origin=0), other[name].isel(origin=0))
    # Once the change is past, it shows; only the seasonal baseline looks further back.
    moved = (one.forecast != other.forecast).isel(origin=1).drop_sel(model="seasonal_naive")
    assert moved.any(["disease", "location", "horizon"]).all()


def test_a_backtest_forecasts_as_fit_would_have_and_scores_it(client):
    tensor = tensor_of(waves(66, 110))
    made = epidask.backtest(tensor, models=["epicast", "naive"], start="2020-04-20", client=client)
    then = epidask.fit(tensor, models="epicast", until="2020-06-01", client=client)["epicast"]
    np.testing.assert_array_equal(
        made.forecast_quantiles.sel(model="epicast", origin="2020-06-01"),
        then["forecast_quantiles"],
    )
    np.testing.assert_array_equal(
        made.observed.sel(origin="2020-06-01"),
        tensor.cases.sel(time=slice("2020-06-02", "2020-06-08")),
    )
    error = made.forecast - made.observed
    xr.testing.assert_allclose(made.mae, abs(error).mean("origin"))
    xr.testing.assert_allclose(made.rmse, np.sqrt((error**2).mean("origin")))
    assert made.wis.sel(model="epicast").mean() < made.wis.sel(model="naive").mean()
    assert made.stage_scores.notnull().any("location").all()
