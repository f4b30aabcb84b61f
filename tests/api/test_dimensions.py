"""A researcher's own tensor: further dimensions, labels and attributes."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import waves

import epidask
from epidask.readers.tensor import from_arrays

WEEKS = pd.date_range("2020-01-04", periods=60, freq="7D")


def counts(**sizes):
    values = waves(np.prod(list(sizes.values())), 60).reshape(*sizes.values(), 60)
    return xr.DataArray(values, {"week": WEEKS}, (*sizes, "week"), "cases", {"counts": "new"})


@pytest.fixture(scope="module")
def by_age():
    cases = counts(disease=2, fips=3, age=2).assign_coords(
        disease=["mumps", "flu"],
        fips=[17, 6, 36],
        age=["young", "old"],
        icd=("disease", ["B26", "J10"]),
        lat=("fips", [40.0, 37.2, 42.9]),
        region=("fips", ["mid", "west", "mid"]),
        age_from=("age", [0, 65]),
        beta=("fips", [1, 2, 3]),
    )
    return cases.to_dataset().assign_attrs(title="Ours", license="CC BY", seed=7)


@pytest.fixture(scope="module")
def result(by_age, client):
    return epidask.fit(by_age, models=["funnel", "epicast"], client=client)


def test_each_stratum_is_fitted_as_a_disease_is(by_age, result, client):
    assert result["disease"].values.tolist()[:2] == ["mumps, age young", "mumps, age old"]
    restored = epidask.open_result(result)
    assert restored["funnel/fitted"].dims == ("disease", "age", "location", "time")
    assert restored["age"].values.tolist() == ["young", "old"]
    np.testing.assert_array_equal(restored["cases"], by_age.cases.transpose("disease", "age", ...))
    alone = epidask.fit(by_age.sel(disease="flu", age="old"), models="funnel", client=client)
    chosen = {"disease": "flu", "age": "old"}
    np.testing.assert_array_equal(restored["funnel/fitted"].sel(chosen), alone["funnel/fitted"][0])
    np.testing.assert_allclose(epidask.curves(restored), restored["funnel/fitted"], rtol=1e-6)


def test_curves_follow_edits_and_selections_of_further_dimensions(result):
    restored = epidask.open_result(result)
    fitted = restored["funnel/fitted"].load()
    times = xr.DataArray([1, 2], {"age": restored["age"]})
    restored["funnel/local_population"] = restored["funnel/local_population"] * times
    np.testing.assert_allclose(epidask.curves(restored), fitted * times, rtol=1e-6)
    chosen = {"age": "old", "time": fitted.time[10:20].values}
    np.testing.assert_allclose(epidask.curves(restored.sel(chosen)), 2 * fitted.sel(chosen), 1e-6)


def test_a_stratum_s_settings_go_over_its_disease_s_and_those_over_the_rest(
    by_age, client, tmp_path
):
    config = tmp_path / "settings.toml"
    config.write_text(
        "fix = {delta = 0.3, import_rate = 0.001}\n"
        "[disease.flu]\nfix = {delta = 0.5}\n"
        '[disease."flu, age old"]\nfix = {gamma = 0.01}\n'
    )
    made = epidask.fit(by_age, models="funnel", config=config, client=client)["funnel"]
    assert made["delta"].values.tolist() == [0.3, 0.3, 0.5, 0.5]
    assert (made["gamma"] == 0.01).values.tolist() == [False, False, False, True]
    assert (made["import_rate"] == 0.001).all()


def test_labels_and_attributes_are_in_every_group_and_export(result, tmp_path):
    exported = xr.open_datatree(epidask.collect(result, tmp_path / "p.nc"))
    for tree in (epidask.open_result(result), exported):
        for group in (tree["funnel"], tree["epicast"]):
            assert (group.attrs["title"], group.attrs["source_seed"]) == ("Ours", 7)
            assert group["icd"].values.tolist() == ["B26", "J10"]
            assert group["age_from"].dims == ("age",)
            assert group["source_beta"].values.tolist() == [1, 2, 3]
            assert group["forecast"].groupby("region").sum().sizes["region"] == 2
    assert result["funnel/local_population"].groupby("region").sum().shape == (4, 2)
    table = pd.read_parquet(
        epidask.collect(result, tmp_path / "p.parquet", variables="local_population")
    )
    row = table.query("disease == 'flu' and age == 'old' and location == '6'").iloc[0]
    assert (row.icd, row.lat, row.region) == ("J10", 37.2, "west")
    assert row.value == result["funnel/local_population"][3, 1]
    assert {"age", "region"} <= set(epidask.forecast_table(result))


def test_labels_outlast_ingest_append_and_update(by_age, client, tmp_path):
    epidask.ingest(by_age.isel(week=slice(58)), tmp_path / "t.zarr")
    made = epidask.fit(tmp_path / "t.zarr", models="epicast", diseases="flu", client=client)
    epidask.ingest(by_age, tmp_path / "t.zarr", append=True)
    restored = epidask.open_result(epidask.update(made, client=client))
    assert restored["epicast/forecast"].shape == (1, 2, 3, 4)
    assert restored["epicast"]["lat"].sel(location="6") == 37.2
    assert (restored.sizes["time"], restored.attrs["license"]) == (60, "CC BY")


@pytest.mark.parametrize("lazily", [False, True])
def test_a_grid_s_cells_are_locations(client, tmp_path, monkeypatch, lazily):
    grid = counts(replicate=2, lat=3, lon=70).assign_coords(
        lat=[50.0, 49.5, 49.0], lon=np.arange(70) / 10
    )
    grid.transpose("week", ...).to_dataset().to_zarr(
        tmp_path / "g.zarr", consolidated=False, encoding={"cases": {"chunks": (10, 1, 3, 70)}}
    )
    if lazily:
        monkeypatch.setattr(from_arrays, "_LOAD_BYTES", 0)
    made = epidask.open_result(epidask.fit(tmp_path / "g.zarr", models="alarms", client=client))
    assert made["alarms/reported"].dims == ("disease", "replicate", "lat", "lon", "steps_back")
    np.testing.assert_array_equal(made["cases"][0], grid)
    np.testing.assert_array_equal(made["lat"], grid.lat)


def test_each_variable_of_a_zipped_zarr_is_a_disease(tmp_path):
    cases = counts(state=3).assign_coords(state=["a", "b", "c"])
    xr.Dataset({"flu": cases, "rsv": cases + 1}).to_zarr(tmp_path / "d.zarr", consolidated=False)
    for inside in (".", "d.zarr"):
        root = tmp_path if inside != "." else tmp_path / "d.zarr"
        tensor = epidask.ingest(shutil.make_archive(tmp_path / "d", "zip", root, inside))
        np.testing.assert_array_equal(tensor.cases.sel(disease="rsv"), cases + 1)


def test_by_keeps_a_table_s_column(by_age, client):
    table = by_age.cases.reset_coords(drop=True).rename(fips="state").to_dataframe().reset_index()
    table["state"] = table.state.map({17: "IL", 6: "CA", 36: "NY"})
    table = table.query("disease != 'flu' or age != 'old'")
    made = epidask.open_result(epidask.fit(table, by="age", models="epicast", client=client))
    totals = made["cases"].sum(["location", "time"], min_count=1).to_series().dropna()
    assert totals.to_dict() == table.groupby(["disease", "age"]).cases.sum().to_dict()
    with pytest.raises(epidask.InputError, match="agee"):
        epidask.ingest(table, by="agee")
