"""Covariates follow a fit, and are used by leads, rates and the cases averted."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidask

WEEKS = pd.date_range("2001-01-06", periods=260, freq="7D")


@pytest.fixture(scope="module")
def tensor(tmp_path_factory):
    """Cases follow the temperature of two weeks before, which is often below zero."""
    rng = np.random.default_rng(0)
    temperature = rng.normal(0, 1, (6, 262))
    data = xr.Dataset(
        {
            "cases": (("location", "time"), rng.poisson(300 * np.exp(0.3 * temperature[:, :-2]))),
            "temperature": (("location", "time"), temperature[:, 2:]),
            "births": (("location", "year"), np.full((6, 9), 365.0)),
            "population": (("location", "year"), np.full((6, 9), 1e5) * np.arange(1, 10)),
        },
        {"location": list("abcdef"), "time": WEEKS, "year": np.arange(2000, 2009)},
    )
    path = tmp_path_factory.mktemp("covariates") / "t.zarr"
    epidask.ingest(data, path)
    return path


def test_they_follow_the_selection_and_come_out_in_collect(tensor, client, tmp_path):
    result = epidask.fit(
        tensor, models="alarms", locations=["b", "e"], until="2004-06-30", client=client
    )
    given = xr.open_datatree(tensor)["covariates"].to_dataset()
    expected = given.sel(location=["b", "e"], time=slice("2004-06-30"))
    xr.testing.assert_equal(result["covariates"].to_dataset(), expected)
    assert result["covariates/outside"]["outside_time"].max() < WEEKS[0]
    table = pd.read_csv(epidask.collect(result, tmp_path / "all.csv"), low_memory=False)
    assert table.query("variable == 'births'")["value"].sum() == pytest.approx(
        expected["births"].sum()
    )
    written = xr.open_datatree(epidask.collect(result, tmp_path / "all.nc"))
    np.testing.assert_array_equal(written["covariates/temperature"], expected["temperature"])


def test_a_selection_of_the_opened_tensor_keeps_them(tensor, client):
    result = epidask.fit(xr.open_zarr(tensor).sel(location=["f"]), models="alarms", client=client)
    given = xr.open_datatree(tensor)["covariates/temperature"]
    np.testing.assert_array_equal(result["covariates/temperature"], given[-1:])
    with pytest.warns(epidask.EpidaskWarning, match="'births'.* stayed behind"):
        epidask.fit(xr.open_zarr(tensor).drop_encoding(), models="alarms", client=client)


def test_a_resume_notices_other_covariates_and_mends_lost_ones(tensor, client, tmp_path):
    epidask.fit(tensor, output := tmp_path / "f.zarr", models="alarms", client=client)
    (output / "covariates/births/c/0/0").unlink()
    assert (
        epidask.fit(tensor, output, models="alarms", client=client)["covariates/births"].min() > 6
    )
    pd.DataFrame({"year": [2002], "vaccination": [0.5]}).to_csv(tmp_path / "v.csv", index=False)
    with pytest.raises(epidask.StoreError, match="another input"):
        epidask.fit(tensor, output, models="alarms", covariates=tmp_path / "v.csv", client=client)
    shutil.copytree(tensor, copy := tmp_path / "t.zarr")
    (copy / "covariates/births/c/0/0").unlink()
    with pytest.raises(epidask.StoreError, match="lost 1 of its chunks"):
        epidask.fit(copy, models="alarms", client=client)


def test_a_covariate_leads_and_rates_have_the_people_of_their_time(tensor, client):
    result = epidask.fit(tensor, models="ensemble", lead="temperature", horizon=2, client=client)
    assert result["ensemble/lead_weight"].item() == 1
    assert result["ensemble/lead_lag"].item() == 2
    row = epidask.forecast_table(result).iloc[0]
    # New Year 2006 lies half way between the sixth year's people and the seventh's.
    assert 1e5 * row["forecast"] / row["forecast_per_100k"] == pytest.approx(6.5e5, rel=0.005)
    scores = epidask.backtest(
        tensor, models="naive", start="2002-07-06", end="2002-07-06", client=client
    )
    row = epidask.forecast_table(scores).iloc[0]
    assert 1e5 * row["forecast"] / row["forecast_per_100k"] == pytest.approx(3e5, rel=0.01)


def test_each_stratum_has_its_own_people(client, tmp_path):
    rows = [
        (day, "Ashby", age, people, 100 + at % 2)
        for at, day in enumerate(WEEKS[:60])
        for age, people in (("child", 100_000), ("adult", 900_000))
    ]
    table = pd.DataFrame(rows, columns=["date", "location", "age", "population", "cases"])
    result = epidask.fit(table, models="ensemble", by="age", client=client)
    rates = epidask.forecast_table(result).groupby("age").first()
    people = 1e5 * rates["forecast"] / rates["forecast_per_100k"]
    assert people.to_dict() == pytest.approx({"adult": 900_000, "child": 100_000})


def test_the_cases_averted_allow_for_a_population_that_grows(client):
    weeks = pd.date_range("1950-01-07", periods=30 * 52, freq="7D")
    years = np.arange(weeks.size) / 52.18
    people = 1e6 * np.exp(np.outer([0.0, 0.02, 0.02, 0.04], years))
    usual = people * 2e-4 * np.exp(0.5 * np.cos(2 * np.pi * years))
    mean = usual * np.exp(-3 * np.clip((years - 14) / 3, 0, 1))
    data = xr.Dataset(
        {
            "cases": (("location", "time"), np.random.default_rng(1).poisson(mean)),
            "population": (("location", "time"), people),
        },
        {"location": list("abcd"), "time": weeks},
    )
    result = epidask.fit(data, models="funnel", client=client)
    averted = result["funnel/local_cases_averted"][0]
    np.testing.assert_allclose(averted, (usual - mean).sum(axis=1), rtol=0.07)
    assert (result["funnel/local_cases_averted_lower"][0] < averted).all()
    assert (result["funnel/local_cases_averted_upper"][0] > averted).all()
    by_curves = epidask.curves(result, without="reduction") - epidask.curves(result)
    np.testing.assert_allclose(by_curves.sum("time")[0], averted, rtol=1e-3)
    assert result["funnel/cases_averted"].item() == pytest.approx(averted.sum())


def test_rain_leads_dengue_in_vietnam(data, client):
    file = data("dengue/vietnam-monthly.csv")[0]
    result = epidask.fit(file, models="ensemble", lead="rainfall", client=client)
    assert np.isfinite(result["ensemble/lead_gain"].item())
    assert result["covariates/rainfall"].sum() == pytest.approx(pd.read_csv(file)["rainfall"].sum())
