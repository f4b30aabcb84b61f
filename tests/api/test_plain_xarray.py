"""Everyday operations work on every group of a result, as plain xarray opens it."""

import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import epidask

MODELS = ["funnel", "epicast", "ensemble", "alarms", "wave", "finalsize"]


@pytest.fixture(scope="module")
def result(simulated, client, tmp_path_factory):
    cases = xr.open_zarr(simulated)["cases"].isel(disease=[0], time=slice(160)).load()
    data = xr.Dataset({"cases": cases, "rain": np.cos(cases[0].drop_vars("disease"))})
    path = tmp_path_factory.mktemp("plain") / "fit.zarr"
    data = data.assign_coords(region=("location", list("nnssn")))
    epidask.fit(data, path, models=MODELS, client=client)
    return path


@pytest.mark.filterwarnings("ignore:The data type", "ignore:Consolidated metadata")
@pytest.mark.parametrize("group", [None, "covariates", *MODELS])
def test_everyday_operations(result, group, tmp_path):
    data = xr.open_zarr(result, group=group)
    names = [name for name, each in data.items() if "location" in each.dims and each.dtype == float]
    values = data[max(names, key=lambda name: data[name].count().compute())]
    values = values.isel(dict.fromkeys(set(values.dims) - {"location", values.dims[-1]}, 0))
    places = data["location"].values.tolist()
    largest = values.fillna(0).idxmax("location").values
    assert largest.tolist() == np.array(places)[values.fillna(0).argmax("location")].tolist()
    if values.ndim == 2:
        assert values.plot(ax=Figure().subplots()).get_array().size == values.size
    # xarray groups by no coordinate that it has not read, in any store.
    assert values.groupby(data["region"].compute()).count().sum() == values.count()
    unchunked = xr.open_zarr(result, group=group, chunks=None)
    assert unchunked[values.name].groupby("region").mean().sizes["region"] == 2
    xr.testing.assert_equal(xr.open_zarr(result, group=group, chunks="auto"), data)
    assert data.chunk("auto").sel(location=places[1])["region"] == "n"
    assert data.sortby("location", ascending=False)["location"][0] == max(places)
    assert data.reindex(location=[*places, "new"])[values.name].sel(location="new").isnull().all()
    assert values.where(unchunked["region"] == "s", drop=True).sizes["location"] == 2
    assert len(values.to_dataframe()) == values.size
    assert xr.concat([values, values], "run").sizes["run"] == 2
    assert data["location"].str.startswith("location").all()
    assert values.stack(all=values.dims).unstack().shape == values.shape
    if "status" in data:
        assert (
            data.where(data["status"] == "done")[values.name].count() <= data[values.name].count()
        )
    data.to_netcdf(tmp_path / "copy.nc")
    data.to_zarr(tmp_path / "copy.zarr")
    for copy in ("copy.nc", "copy.zarr"):
        xr.testing.assert_equal(xr.open_dataset(tmp_path / copy)[names], data[names])


def test_the_whole_tree_opens_with_any_chunks(result):
    xr.testing.assert_equal(xr.open_datatree(result, chunks="auto"), xr.open_datatree(result))


@pytest.mark.parametrize("as_table", [False, True])
def test_a_dimension_may_have_a_slash_in_its_name(simulated, client, as_table):
    cases = xr.open_zarr(simulated)["cases"].isel(disease=[0], time=slice(160)).load()
    data = xr.concat([cases, 2 * cases], "race/ethnicity").assign_coords(
        {"race/ethnicity": ["a", "b"]}
    )
    options = {"by": "race/ethnicity"} if as_table else {}
    given = data.to_dataframe().reset_index() if as_table else data
    opened = epidask.open_result(epidask.fit(given, models="epicast", client=client, **options))
    forecast = opened["epicast/forecast"]
    assert forecast.dims == ("disease", "race_ethnicity", "location", "horizon")
    assert (forecast.sum("horizon").idxmax("race_ethnicity") == "b").all()
    opened["cases"][0, :, 0].plot(ax=Figure().subplots())


def test_a_damaged_chunk_is_named_when_it_is_read(result, tmp_path):
    shutil.copytree(result, copy := tmp_path / "fit.zarr")
    chunk = copy / "funnel/fitted/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-5] + b"12345")
    opened = epidask.open_result(copy)
    with pytest.raises(epidask.StoreError, match="funnel/fitted: a chunk is damaged"):
        opened["funnel/fitted"].load()
