import warnings

import numpy as np
import pytest
import xarray as xr
from support import assert_same_results, cli, tensor_of, waves

import epidask
from epidask.models.funnel.method import local_fit
from epidask.models.registry import MODELS
from epidask.store import schema


def test_the_simulated_truth_is_recovered(simulated, fitted):
    truth = xr.open_zarr(simulated).load()
    found = xr.open_zarr(fitted, group="funnel").load()
    assert (abs((found.season_peak - truth.true_season_peak + 182) % 365 - 182) < 15).all()
    assert (abs(found.reduction_start - truth.true_reduction_start) < np.timedelta64(70, "D")).all()
    np.testing.assert_array_equal(found.n_shocks, truth.true_n_shocks)
    assert np.nanmax(abs(found.shock_time - truth.true_shock_time) / np.timedelta64(1, "D")) < 30
    shares = [
        each / each.sum("location")
        for each in (found.local_population, truth.true_local_population)
    ]
    np.testing.assert_allclose(*shares, rtol=0.05)
    np.testing.assert_array_equal(found.mistakes > 0, truth.true_mistakes > 0)
    assert truth.cases.isnull().any()
    assert found.fitted.notnull().all()


def test_plain_xarray_opens_a_result_without_warnings(fitted):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(fitted).load()
        xr.open_zarr(fitted, group="epicast")
    assert tree.attrs["epidask_format"] == 1
    assert {"epidask_version", "options", "seed", "fingerprint"} <= set(tree.attrs)
    for name, node in tree.children.items():
        assert set(node.data_vars) == {
            each.name for each in (*MODELS[name].variables, *schema.PROGRESS)
        }
        assert all("long_name" in each.attrs for each in node.variables.values())
        assert (node["forecast_quantiles"].diff("quantile") >= 0).all()
        np.testing.assert_allclose(
            node["forecast_quantiles"].sel(quantile=0.5), node["forecast"], atol=1e-9
        )
    np.testing.assert_allclose(tree["ensemble/weights"].sum("member"), 1)


def test_one_worker_and_two_give_identical_numbers(tmp_path):
    epidask.ingest(tensor_of(waves(70, 60)), tmp_path / "t.zarr")
    for workers in (1, 2):
        done = cli(
            "fit", tmp_path / "t.zarr", "-o", tmp_path / f"{workers}.zarr", "--workers", workers
        )
        assert done.returncode == 0
    assert_same_results(tmp_path / "1.zarr", tmp_path / "2.zarr")
    assert "\n  next: " in done.stdout
    assert "tasks done" in done.stderr


def test_unusable_series_are_skipped_with_their_reason(client):
    counts = waves(4, 60)
    counts[1] = np.nan
    counts[2] = 0
    counts[3, :-2] = np.nan
    tree = epidask.fit(tensor_of(counts), models=list(MODELS), client=client)
    assert "no record of revisions" in tree["nowcast/note"].values[0, 0]
    # A series of zeros is watched too: its first case may be the news.
    assert tree["alarms/status"].values.tolist() == [["done", "skipped", "done", "skipped"]]
    forecasters = {"epicast", "ensemble"}
    for group in map(tree.get, forecasters):
        assert group["status"].values.tolist() == [["done", "skipped", "done", "skipped"]]
    for group in map(tree.get, set(MODELS) - {"nowcast", "alarms", *forecasters}):
        assert group["status"].values.tolist() == [["done", "skipped", "skipped", "skipped"]]
        assert [note[:8] for note in group["note"].values[0, 1:]] == [
            "no repor",
            "all zero",
            "too shor",
        ]
    assert tree["epicast/forecast"][0, 1::2].isnull().all()


@pytest.mark.parametrize(
    "counts",
    [
        [[5.0]],
        [[np.nan] * 30],
        [[0.0] * 29 + [1]],
        [[7.0] * 40],
        [[1e12, 0] * 20],
        [[1e-3, 2e-3] * 20],
    ],
)
def test_degenerate_tensors_do_not_fail(client, tmp_path, counts):
    epidask.fit(tensor_of(counts), tmp_path / "f.zarr", models=list(MODELS), client=client)
    assert epidask.status(tmp_path / "f.zarr")["state"] == "complete"
    assert epidask.report(tmp_path / "f.zarr", tmp_path / "r.html").exists()


def test_a_series_that_raises_is_named_and_retried_by_the_next_run(client, tmp_path, monkeypatch):
    counts = waves(3, 60)
    original = local_fit.measured

    def faulty(nation, block, *args):
        if (block == counts[1]).all(axis=1).any():
            raise ArithmeticError("no luck")
        return original(nation, block, *args)

    with (
        monkeypatch.context() as patch,
        pytest.warns(epidask.EpidaskWarning, match="no luck.*p001"),
    ):
        patch.setattr(local_fit, "measured", faulty)
        tree = epidask.fit(tensor_of(counts), tmp_path / "f.zarr", client=client)
    assert tree["funnel/status"].values.tolist() == [["done", "failed", "done"]]
    assert epidask.status(tmp_path / "f.zarr")["state"] == "failed"
    with pytest.warns(epidask.EpidaskWarning, match="1 failed"):
        epidask.collect(tmp_path / "f.zarr", tmp_path / "f.csv")
    epidask.fit(tensor_of(counts), tmp_path / "f.zarr", client=client)
    assert epidask.status(tmp_path / "f.zarr")["state"] == "complete"


def test_until_hides_the_future_and_selection_ignores_case(client):
    counts = waves(3, 80)
    options = {"locations": ["P002", "p000"], "period": 0, "client": client}
    cut = epidask.fit(tensor_of(counts), until="2020-04-29", **options)
    assert_same_results(
        cut.encoding["source"], epidask.fit(tensor_of(counts[:, :60]), **options).encoding["source"]
    )
    assert cut["location"].values.tolist() == ["p000", "p002"]


def test_recovered_counts_that_stop_give_a_marked_fallback(client):
    cases = waves(2, 80).cumsum(axis=1)
    recovered = np.pad(cases, ((0, 0), (14, 0)))[:, :80]
    recovered[0, 60:] = 0
    tensor = tensor_of(cases, kind="cumulative", recovered=recovered)
    with pytest.warns(epidask.EpidaskWarning, match="recovered counts have stopped.*p000"):
        made = epidask.fit(tensor, models="epicast", target="active", client=client)["epicast"]
    assert made["fallback"].values.tolist() == [[1, 0]]
    assert made["forecast"].values[0, 0, 0] == pytest.approx(cases[0, 59] - recovered[0, 59])


def test_since_selects_one_wave(client):
    first = 1000 / (1 + np.exp(-(np.arange(120) - 20) / 3))
    tensor = tensor_of(
        [np.round(first + 400 / (1 + np.exp(-(np.arange(120) - 85) / 4)))], kind="cumulative"
    )
    found = epidask.fit(tensor, models="finalsize", since="2020-04-30", client=client)["finalsize"]
    assert found["final_size"].sel(
        {"method": "ensemble", "cutoff": "2020-06-04"}
    ).item() == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "arima"}, "Choose from funnel"),
        ({"target": "active"}, "needs `recovered`"),
        ({"diseases": "disease_7"}, "Choose from 'disease_"),
        ({"until": "1900-01-01"}, "leave no data"),
        ({"until": "May"}, "YYYY-MM-DD"),
        ({"horizon": 0}, "--horizon is 0"),
        ({"workers": 0}, "--workers is 0"),
    ],
)
def test_bad_options_are_refused(simulated, tmp_path, options, message):
    with pytest.raises(epidask.EpidaskError, match=message):
        epidask.fit(simulated, tmp_path / "f.zarr", **options)
    assert not (tmp_path / "f.zarr").exists()
