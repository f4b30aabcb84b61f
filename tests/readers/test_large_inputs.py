"""Tables that tasks read, and arrays that are read a piece at a time."""

import json
import re
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support import tensor_of, waves

import epidask
from epidask.readers.large import pieces
from epidask.readers.tensor import from_arrays
from epidask.runtime import cluster
from epidask.store import rechunking


@pytest.fixture
def rows(monkeypatch):
    monkeypatch.setattr(pieces, "ROWS_AT_ONCE", 700)
    tables = [
        tensor_of(waves(70, 40, seed), freq="7D")
        .cases.to_dataframe()
        .reset_index()
        .assign(disease=name)
        for seed, name in enumerate(["measles", "flu"])
    ]
    table = pd.concat(tables, ignore_index=True)
    table["population"] = 1000 + table.location.str[1:].astype(int)
    return table.sample(frac=0.9, random_state=0).sort_values(
        ["time", "disease"], ignore_index=True
    )


def written(rows, folder, kind):
    if kind == "one file":
        rows.to_parquet(folder / "all.parquet", row_group_size=700)
        return [folder / "all.parquet"]
    if kind == "folder":
        rows.to_parquet(folder / "parts", partition_cols=["disease"])
        return [folder / "parts"]
    for name, part in rows.groupby(rows.time.dt.quarter):
        part.to_csv(folder / f"q{name}.csv", index=False)
    return sorted(folder.glob("*.csv"))


def both_ways(files, client, **options):
    """The tensor as tasks read it, which must be as it is read in memory."""
    by_tasks = epidask.ingest(files, client=client, **options)
    in_memory = epidask.ingest(files, dry_run=True, **options)
    # Before version 3, pandas tells dates of different units apart.
    in_memory["time"] = in_memory.time.astype(by_tasks.time.dtype)
    assert "read by tasks" in by_tasks.attrs["notes"]
    xr.testing.assert_equal(by_tasks.drop_vars(["revision", "field"], errors="ignore"), in_memory)
    for name in ("vintages", "total_label", "reading", "frequency"):
        assert by_tasks.attrs.get(name) == in_memory.attrs.get(name)
    balances = [json.loads(each.attrs["notes"])[-1] for each in (by_tasks, in_memory)]
    assert sorted(re.findall(r"[\d,]*\d", balances[0])) == sorted(
        re.findall(r"[\d,]*\d", balances[1])
    )
    return by_tasks


@pytest.mark.parametrize("kind", ["one file", "folder", "many files"])
def test_tasks_read_what_memory_does(rows, tmp_path, client, kind):
    by_tasks = both_ways(written(rows, tmp_path, kind), client, exclude="p007")
    assert by_tasks.cases.sum() == rows.cases[rows.location != "p007"].sum()


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    order=st.sampled_from([["state", "county"], ["date"], ["county"], []]),
    whole=st.sampled_from([None, "nation", "state"]),
    where=st.sampled_from([(), ("state=S3",), ("state=S1", "state=S4"), ("county=Town 7",)]),
    seed=st.integers(0, 9),
)
@example(order=["state", "county"], whole=None, where=(), seed=0)
@example(order=["state", "county"], whole="nation", where=("county=Town 7",), seed=0)
def test_size_changes_nothing(tmp_path, client, monkeypatch, order, whole, where, seed):
    """Counties lie in states, have gaps, and may stand beside their totals."""
    monkeypatch.setattr(pieces, "ROWS_AT_ONCE", 300)
    monkeypatch.setattr(pieces, "_SAMPLE_ROWS", 100)
    rows = tensor_of(waves(30, 30, seed)).cases.to_dataframe().reset_index()
    number = rows.location.str[1:].astype(int)
    rows = pd.DataFrame(
        {
            "date": rows.time,
            "state": "S" + (number // 6).astype(str),
            "county": "Town " + number.astype(str),
            "cases": rows.cases,
        }
    ).sample(frac=0.85, random_state=seed)
    totals = {
        None: rows[:0],
        "nation": rows.groupby("date", as_index=False).cases.sum().assign(state="Total", county=""),
        "state": rows.groupby(["date", "state"], as_index=False).cases.sum().assign(county=""),
    }
    table = pd.concat([rows, totals[whole]])
    (table.sort_values(order) if order else table).to_parquet(tmp_path / "t.parquet", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epidask.EpidaskWarning)
        tensor = both_ways(tmp_path / "t.parquet", client, where=where)
    column = where[0].partition("=")[0] if where else None
    wanted = rows[rows[column].isin([each.partition("=")[2] for each in where])] if where else rows
    assert tensor.cases.sum() == wanted.cases.sum()


def test_a_value_of_where_that_no_share_has_is_refused(rows, tmp_path, client):
    with pytest.raises(epidask.InputError, match="no row has 'p999' in 'location'"):
        epidask.ingest(written(rows, tmp_path, "one file"), where="location=p999", client=client)


def test_tasks_keep_a_record_of_revisions(rows, tmp_path, client):
    early = rows.assign(as_of=rows.time + pd.Timedelta(days=3), cases=rows.cases // 2)
    # Only one location has the last vintage.
    settled = rows.assign(as_of=rows.time + pd.Timedelta(days=10))
    settled = settled[(settled.as_of < early.as_of.max()) | (settled.location == "p001")]
    files = written(pd.concat([early, settled]), tmp_path, "one file")
    assert both_ways(files, client).revisions.notnull().any()


@pytest.mark.filterwarnings("ignore::epidask.EpidaskWarning")
@pytest.mark.parametrize("options", [{}, {"frequency": "weekly"}, {"report_time": "reported"}])
def test_tasks_count_a_line_list(rows, tmp_path, client, options):
    rng = np.random.default_rng(0)
    onset = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.binomial(200, 0.3, 4000), "D")
    cases = pd.DataFrame(
        {
            "date": onset,
            "reported": onset + pd.to_timedelta(rng.poisson(2, 4000), "D"),
            "location": rng.choice([*"ABCDEFGHIJKL", "", "unknown"], 4000),
            "disease": rng.choice(["flu", "measles"], 4000, p=[0.999, 0.001]),
        }
    )
    cases.to_parquet(tmp_path / "cases.parquet")
    tensor = both_ways(tmp_path / "cases.parquet", client, count_rows=True, **options)
    assert 3990 < tensor.cases.sum() <= 4000


def test_a_cluster_does_not_change_how_a_small_file_is_read(rows, tmp_path, client):
    files = written(rows[:1000], tmp_path, "one file")
    assert "read by tasks" not in epidask.ingest(files, client=client).attrs["notes"]


def test_a_bad_cell_is_named_by_its_file_and_line(rows, tmp_path, client):
    files = written(rows, tmp_path, "many files")
    lines = files[-1].read_text().splitlines()
    cells = lines[9].split(",")
    cells[lines[0].split(",").index("cases")] = "many"
    files[-1].write_text("\n".join([*lines[:9], ",".join(cells), *lines[10:]]))
    with pytest.raises(epidask.InputError, match=rf"{files[-1].name}, line 10, column 'cases'"):
        epidask.ingest(files, tmp_path / "t.zarr", client=client)
    assert not (tmp_path / "t.zarr").exists()


def test_a_total_among_the_shares_is_found(rows, tmp_path, client):
    total = (
        rows.groupby(["disease", "time"], as_index=False).cases.sum().assign(location="Woodland")
    )
    files = written(pd.concat([rows, total]), tmp_path, "one file")
    assert "Woodland" not in both_ways(files, client).location
    assert both_ways(files, client, keep_totals=True).is_total.sum() == 1


def test_input_that_is_chunked_along_time_is_read_once(tmp_path, monkeypatch):
    tensor = tensor_of(waves(400, 40), freq="7D")
    tensor.to_zarr(
        tmp_path / "in.zarr", encoding={"cases": {"chunks": (1, 400, 10)}}, consolidated=False
    )
    monkeypatch.setattr(from_arrays, "_LOAD_BYTES", 0)
    copies = []
    copy = rechunking._copy
    monkeypatch.setattr(
        rechunking, "_copy", lambda *given: copies.append(given[0].size) or copy(*given)
    )
    made = epidask.fit(tmp_path / "in.zarr", models="alarms")
    assert sum(copies) == tensor.cases.size
    np.testing.assert_array_equal(made["cases"], tensor.cases)


def test_the_integer_fill_of_a_large_netcdf_file_is_not_data(tmp_path, monkeypatch):
    tensor = tensor_of(waves(3, 40), freq="7D")
    tensor.cases[0, 1, 5] = -2147483647
    tensor.astype("i4").to_netcdf(tmp_path / "in.nc", engine="h5netcdf")
    monkeypatch.setattr(from_arrays, "_LOAD_BYTES", 0)
    with pytest.raises(epidask.InputError, match="default fill"):
        epidask.fit(tmp_path / "in.nc", models="alarms")


def test_one_file_is_not_left_to_one_worker(rows, tmp_path, monkeypatch):
    """The first step is one task, and the cluster that it starts serves the later ones too."""
    monkeypatch.setattr(cluster, "CPU_COUNT", 2)
    with mock.patch.object(cluster, "_local", wraps=cluster._local) as started:
        rows.to_csv(tmp_path / "all.csv", index=False)
        tensor = epidask.ingest(tmp_path / "all.csv", tmp_path / "tensor.zarr")
    started.assert_called_once_with(2)
    assert tensor.cases.sum() == rows.cases.sum()
