"""Stores that earlier releases wrote. Never write them anew: every release must open them."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import epidask
from epidask.store import schema


@pytest.fixture(
    params=[
        "format-1.zip",
        *(f"stores-{each}.zip" for each in ("0.2.0", "0.3.0", "0.4.0", "0.4.1")),
    ]
)
def format_1(tmp_path, request):
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_format_1_opens_whole(format_1, client):
    tree = xr.open_datatree(format_1 / "fit.zarr").load()
    stores = [format_1 / f"{name}.zarr" for name in ("fit", "backtest", "groups")]
    assert set(tree.children) == {"funnel", "epicast", "ensemble", "finalsize", "wave"}
    settled = xr.open_zarr(format_1 / "tensor.zarr").cases[..., :-3]
    assert tree["cases"][..., :-1].sum() == settled.sum() > 0
    for store in stores:
        assert epidask.collect(store, store.with_suffix(".nc")).exists()
    assert epidask.status(stores[0])["done"] == 15
    assert epidask.report(stores, format_1 / "r.html").exists()
    assert set(epidask.findings_table(stores[0]).model) >= {"funnel", "wave"}
    np.testing.assert_array_equal(
        epidask.forecast_table(stores[0]).forecast, tree["ensemble/forecast"].values.ravel()
    )
    if "local_level" in tree["funnel"]:
        np.testing.assert_allclose(epidask.curves(stores[0]), tree["funnel/fitted"], 1e-3)
    else:
        with pytest.raises(epidask.StoreError, match="Fit it again"):
            epidask.curves(stores[0])
    updated = epidask.update(stores[0], format_1 / "tensor.zarr", client=client)
    assert updated["epicast/origin"].values[0] > tree["epicast/origin"].values[0]
    np.testing.assert_array_equal(updated["funnel/fitted"][..., :-2], tree["funnel/fitted"])
    assert epidask.status(stores[0])["state"] == "complete"


def test_a_newer_format_is_refused(format_1):
    root = format_1 / "tensor.zarr/zarr.json"
    metadata = json.loads(root.read_text())
    metadata["attributes"]["epidask_format"] = schema.FORMAT + 1
    root.write_text(json.dumps(metadata))
    with pytest.raises(epidask.EpidaskError, match="Upgrade epidask"):
        epidask.fit(format_1 / "tensor.zarr")
