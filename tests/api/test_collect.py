import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import tensor_of, waves

import epidask


def test_netcdf_holds_the_parameter_tensors(fitted, tmp_path):
    written = xr.open_datatree(epidask.collect(fitted, tmp_path / "p.nc"))
    original = xr.open_datatree(fitted)
    for name in (
        "funnel/local_population",
        "funnel/shock_time",
        "funnel/fitted",
        "epicast/forecast",
        "epicast/status",
    ):
        np.testing.assert_array_equal(written[name].values.tolist(), original[name].values.tolist())


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_tidy_tables_hold_numbers_dates_and_text(fitted, tmp_path, suffix):
    table = getattr(pd, f"read_{suffix}")(
        epidask.collect(fitted, tmp_path / f"p.{suffix}", models="funnel")
    )
    rows = dict(list(table.groupby("variable")))
    fit = xr.open_zarr(fitted, group="funnel")
    np.testing.assert_allclose(rows["local_population"].value, fit.local_population.values.ravel())
    np.testing.assert_array_equal(pd.to_datetime(rows["reduction_start"].date), fit.reduction_start)
    assert set(rows["status"].text) == {"done"}
    assert "fitted" not in rows


def test_names_cannot_become_formulas(client, tmp_path):
    epidask.fit(
        tensor_of(waves(3, 40), locations=["=1+1", "@x", "a-b"]),
        tmp_path / "f.zarr",
        models="epicast",
        client=client,
    )
    table = pd.read_csv(epidask.collect(tmp_path / "f.zarr", tmp_path / "p.csv"))
    assert set(table.location.dropna()) == {"'=1+1", "'@x", "a-b"}
    assert not table.text.str.startswith(("=", "@")).any()


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_hubverse_output_obeys_the_hub_s_rules(data, client, tmp_path, suffix):
    (tasks,) = data("flusight/tasks.json")
    epidask.fit(
        data("flusight/target*.csv"),
        tmp_path / "f.zarr",
        models="epicast",
        until="2025-01-04",
        horizon=5,
        client=client,
    )
    with pytest.warns(epidask.EpidaskWarning, match="horizon '4'"):
        path = epidask.collect(tmp_path / "f.zarr", tmp_path / f"hub.{suffix}", hub_tasks=tasks)
    table = (pd.read_csv(path, dtype=str) if suffix == "csv" else pd.read_parquet(path)).astype(str)
    rules = json.loads(tasks.read_text())["rounds"][0]["model_tasks"][1]
    assert list(table) == [
        "reference_date",
        "target",
        "horizon",
        "target_end_date",
        "location",
        "output_type",
        "output_type_id",
        "value",
    ]
    for column, rule in rules["task_ids"].items():
        assert set(table[column]) <= set(map(str, rule["optional"]))
    assert set(table.output_type_id.astype(float)) == set(
        rules["output_type"]["quantile"]["output_type_id"]["required"]
    )
    assert (
        set(table.reference_date)
        == set(table[table.horizon == "0"].target_end_date)
        == {"2025-01-11"}
    )
    assert len(table) == 53 * 4 * 23
    assert (table.value.astype(float) % 1 == 0).all()


def test_groups_from_a_table_and_from_a_fit(fitted, tmp_path):
    points = np.repeat([[0, 0], [10, 0], [5, 9]], 4, axis=0) + np.random.default_rng(0).normal(
        0, 0.3, (12, 2)
    )
    pd.DataFrame(points, list("abcdefghijkl"), ["u", "v"]).to_csv(
        tmp_path / "t.csv", index_label="region"
    )
    groups = epidask.group(tmp_path / "t.csv", tmp_path / "g.zarr")
    assert groups.sizes["cluster"] == 3
    pd.read_csv(tmp_path / "t.csv").to_parquet(tmp_path / "t.parquet")
    xr.testing.assert_allclose(epidask.group(tmp_path / "t.parquet"), groups)
    assert (np.ptp(groups.membership.values.argmax(axis=1).reshape(3, 4), axis=1) == 0).all()
    assert (np.diff(groups.objective) < 0).all()
    assert (
        len(
            pd.read_csv(
                epidask.collect(tmp_path / "g.zarr", tmp_path / "g.csv", variables="membership")
            )
        )
        == 36
    )
    from_fit = epidask.group(fitted, tmp_path / "h.zarr", clusters=2)
    assert "disease_0: log population" in from_fit.feature.values
    np.testing.assert_allclose(from_fit.membership.sum("cluster"), 1)
