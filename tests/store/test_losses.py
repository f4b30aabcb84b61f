"""Files that a purge of scratch space has taken, and locks that a dead run has left."""

import json
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import assert_same_results, tensor_of, waves

import epidask
from epidask.runtime.plan import Plan, Ready
from epidask.store import locks, survey
from epidask.store.root import own_attrs
from epidask.store.staging import sole_writer


@pytest.fixture
def stores(tmp_path, client):
    counts = waves(130, 40)
    counts[128:] = np.nan
    epidask.ingest(tensor_of(counts), tmp_path / "t.zarr")
    epidask.fit(tmp_path / "t.zarr", tmp_path / "f.zarr", models="epicast", client=client)
    return tmp_path / "t.zarr", tmp_path / "f.zarr"


@pytest.mark.parametrize("file", ["cases/c/0/1/0", "cases/zarr.json", "time/c/0", "location/c/0"])
def test_a_tensor_that_has_lost_a_file_is_refused(stores, tmp_path, file):
    (stores[0] / file).unlink()
    with pytest.raises(epidask.StoreError, match=r"t\.zarr has lost"):
        epidask.fit(stores[0], tmp_path / "g.zarr")
    with pytest.raises(epidask.StoreError, match=r"t\.zarr has lost"):
        epidask.ingest(tensor_of(waves(2, 41)), stores[0], append=True)


def test_a_user_s_copy_may_leave_empty_chunks_out(stores, tmp_path):
    xr.open_zarr(stores[0]).to_zarr(tmp_path / "copy.zarr")
    assert not (tmp_path / "copy.zarr/cases/c/0/2/0").exists()
    assert epidask.ingest(tmp_path / "copy.zarr", tmp_path / "u.zarr").sizes["location"] == 130


@pytest.mark.parametrize(
    ("file", "pending"), [("epicast/forecast/c/0/0/0", 130), ("cases/c/0/0/0", 0)]
)
def test_a_result_that_has_lost_a_chunk_says_so_until_it_is_redone(
    stores, tmp_path, client, file, pending
):
    tensor, result = stores
    assert epidask.status(result)["state"] == "complete"
    (result / file).unlink()
    state = epidask.status(result)
    assert (state["state"], state["pending"]) == ("damaged", pending)
    for use, name in ((epidask.collect, "p.csv"), (epidask.report, "r.html"), (epidask.group, "g")):
        with pytest.raises(epidask.StoreError, match="lost or damaged"):
            use(result, tmp_path / name)
    epidask.fit(tensor, result, models="epicast", client=client)
    assert epidask.status(result)["state"] == "complete"
    assert not list(tmp_path.glob(".*"))


def test_workers_copy_a_large_tensor_and_submit_leaves_it_to_them(
    stores, tmp_path, client, monkeypatch
):
    monkeypatch.setattr(survey, "LARGE_CELLS", 1)
    monkeypatch.setattr("epidask.runtime.queues.Queue.submit", lambda *_: "1")
    monkeypatch.setattr(shutil, "which", str)
    epidask.submit(stores[0], tmp_path / "g.zarr", cluster="slurm", models="epicast")
    assert not (tmp_path / "g.zarr/cases").exists()
    assert epidask.status(tmp_path / "g.zarr")["state"] == "unfinished"
    monkeypatch.setattr(survey, "_CELLS_A_TASK", 1)
    answers = []
    take = survey.Pass.take
    monkeypatch.setattr(survey.Pass, "take", lambda *of: answers.extend(of[2:]) or take(*of))
    epidask.fit(stores[0], tmp_path / "g.zarr", models="epicast", client=client)
    assert len(answers) == 3
    assert all(answers)
    assert_same_results(tmp_path / "g.zarr", stores[1])


def test_a_disease_is_fitted_while_another_is_still_being_copied(tmp_path, client, monkeypatch):
    stores = tmp_path / "t.zarr", tmp_path / "f.zarr"
    epidask.simulate(stores[0], diseases=3, locations=2, steps=60)
    epidask.fit(*stores, models="epicast", client=client)
    monkeypatch.setattr(survey, "LARGE_CELLS", 1)
    monkeypatch.setattr(survey, "_CELLS_A_TASK", 1)
    pop, finish = Ready.pop, Plan.finish
    held, ended = [], []

    def holding_one_copy(ready):
        task = pop(ready)
        if task.stage == "copy" and task.disease == 0 and not held:
            held.append(task)
            return pop(ready)
        return task

    def finishing(plan, title, record):
        ended.append(title)
        finish(plan, title, record)
        if len(ended) == 4:
            assert "fingerprint" not in own_attrs(tmp_path / "g.zarr")
            with pytest.raises(epidask.StoreError, match="holds nothing yet"):
                epidask.open_result(tmp_path / "g.zarr")
            plan.ready.append(held[0])

    monkeypatch.setattr(Ready, "pop", holding_one_copy)
    monkeypatch.setattr(Plan, "finish", finishing)
    epidask.fit(stores[0], tmp_path / "g.zarr", models="epicast", client=client)
    before = ended[: ended.index(held[0].title)]
    assert {title.split("/")[1] for title in before if title.startswith("epicast")} <= {"1", "2"}
    assert any(title.startswith("epicast") for title in before)
    assert_same_results(tmp_path / "g.zarr", stores[1])
    assert own_attrs(tmp_path / "g.zarr").keys() == own_attrs(stores[1]).keys()
    assert own_attrs(tmp_path / "g.zarr")["fingerprint"] == own_attrs(stores[1])["fingerprint"]


def test_a_fault_late_in_a_large_input_leaves_no_store_and_spares_an_old_one(
    stores, tmp_path, client, monkeypatch
):
    monkeypatch.setattr(survey, "LARGE_CELLS", 1)
    epidask.ingest(tensor_of(np.ones((70, 30))), tensor := tmp_path / "wide.zarr")
    (tensor / "cases/c/0/1/0").write_bytes(b"damaged")
    with pytest.raises(epidask.EpidaskError, match="damaged"):
        epidask.fit(tensor, tmp_path / "g.zarr", models="epicast", client=client)
    assert not (tmp_path / "g.zarr").exists()
    with pytest.raises(epidask.EpidaskError, match="damaged"):
        epidask.fit(tensor, stores[1], models="epicast", client=client, overwrite=True)
    assert epidask.status(stores[1])["state"] == "complete"


def test_without_flock_a_dead_run_s_lock_says_how_to_clear_it(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "try_flock", lambda *_, **__: None)
    store = tmp_path / "t.zarr"
    lock = tmp_path / ".t.zarr.lock"
    with sole_writer(store), pytest.raises(epidask.StoreError, match="another epidask"):
        epidask.ingest(tensor_of([[1, 2]]), store)
    lock.write_text(json.dumps({"host": "elsewhere", "pid": 1}))
    with pytest.raises(epidask.StoreError, match=f"on elsewhere.*delete {lock}"):
        epidask.ingest(tensor_of([[1, 2]]), store)
    ended = int(subprocess.check_output([sys.executable, "-c", "import os; print(os.getpid())"]))
    lock.write_text(json.dumps({"host": socket.gethostname(), "pid": ended}))
    assert epidask.ingest(tensor_of([[1, 2]]), store).cases.sum() == 3
    assert not lock.exists()
