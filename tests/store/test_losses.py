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
from epidask.runtime.runner import Runner
from epidask.store import locks, survey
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
    spread = Runner.map
    monkeypatch.setattr(Runner, "map", lambda *of: answers.extend(spread(*of)) or answers)
    epidask.fit(stores[0], tmp_path / "g.zarr", models="epicast", client=client)
    assert len(answers) == 3
    assert all(answers)
    assert_same_results(tmp_path / "g.zarr", stores[1])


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
