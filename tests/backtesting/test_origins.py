"""`backtest` agrees with `fit`, and nothing sees past its origin."""

import numpy as np
import pytest
import xarray as xr
from support import tensor_of, vintages_of, waves

import epidask
from epidask.models.ensemble.method.forecasters import FORECASTERS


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
    assert (one.fallback == 0).drop_sel(model="trees").any("location").all()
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


def test_a_backtest_and_until_see_the_values_of_their_day(client):
    """Later vintages treble the past, which nothing at the origin could have known."""
    table = vintages_of(np.random.default_rng(0).poisson(300, (3, 50)), [], range(40, 50))
    origin = table.as_of.unique()[4]
    then = epidask.ingest(table[table.as_of <= origin])
    table.loc[table.as_of > origin, "cases"] *= 3
    now = epidask.ingest(table)
    expected = epidask.fit(then, models="ensemble", client=client)
    cut = epidask.fit(now, models="ensemble", until=origin, client=client)
    replayed = epidask.backtest(now, models="ensemble", start=origin, end=origin, client=client)
    np.testing.assert_array_equal(cut["cases"], then.cases)
    assert "revisions" not in cut or cut["revisions"].isnull().all()
    for made in (cut["ensemble/forecast"], replayed.forecast.sel(model="ensemble", origin=origin)):
        np.testing.assert_allclose(made, expected["ensemble/forecast"], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_published_after_an_origin_changes_any_model_s_forecast(client, seed):
    rng = np.random.default_rng(seed)
    truth = waves(4, 190, seed)
    published = np.sort(rng.choice(np.arange(170, 186), 10, replace=False))
    table = vintages_of(truth, rng.uniform(0.4, 1.1, 3), [*published, 189])
    table["deaths"] = rng.binomial(table.cases.astype(int), 0.3)
    origin = table.as_of.unique()[rng.integers(3, 9)]
    changed = table.copy()
    later = changed.as_of > origin
    changed.loc[later, ["cases", "deaths"]] *= rng.integers(0, 9, (later.sum(), 2))
    options = {"models": [*FORECASTERS, "ensemble", "nowcast"], "start": origin, "end": origin}
    options["target"] = ["cases", "deaths"][seed % 2]
    one, other = (
        epidask.backtest(epidask.ingest(each), client=client, **options)
        for each in (table, changed)
    )
    assert one.forecast.notnull().all()
    for name in ("forecast_quantiles", "nowcast_quantiles"):
        xr.testing.assert_equal(*xr.align(one[name], other[name]))


def test_an_origin_without_a_vintage_is_skipped(client):
    tensor = epidask.ingest(vintages_of(np.full((2, 60), 1000), [0.7], range(50, 60)))
    options = {"models": "naive", "start": tensor.time.values[47], "end": tensor.time.values[52]}
    with pytest.warns(epidask.EpidaskWarning, match="3 .*vintage"):
        made = epidask.backtest(tensor, client=client, **options)
    np.testing.assert_array_equal(made.forecast.dropna("origin"), np.full((1, 1, 2, 3, 4), 700))
    final = epidask.backtest(tensor, final_values=True, client=client, **options)
    assert (final.forecast == 1000).all()


def test_locations_that_share_through_the_store_get_the_same_forecasts(client, monkeypatch):
    monkeypatch.setattr("epidask.engine.spec._PANEL", 64)
    tensor = tensor_of(waves(70, 40), freq="7D")
    options = {"models": "ensemble", "start": "2020-09-20", "client": client}
    monkeypatch.setattr("epidask.store.ledger._LONGEST_SENT", 0)
    in_blocks = epidask.backtest(tensor, **options)
    monkeypatch.setattr("epidask.store.ledger._LONGEST_SENT", 10**9)
    monkeypatch.setattr("epidask.backtesting.tasks._SHARED_BLOCK", 40)
    at_once = epidask.backtest(tensor, **options)
    assert in_blocks.sizes["task"] > at_once.sizes["task"]
    assert in_blocks.forecast.notnull().all()
    np.testing.assert_array_equal(in_blocks.forecast_quantiles, at_once.forecast_quantiles)
