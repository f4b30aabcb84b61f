"""Resume, refusals, damage and the format."""

import json
import os
import shutil
import time

import numpy as np
import pytest
import xarray as xr
from support import assert_same_results, cli, tensor_of, wait_for, waves

import epidask
from epidask.store.staging import sole_writer


@pytest.fixture
def job(client, tmp_path):
    epidask.ingest(tensor_of(waves(600, 50)), tmp_path / "t.zarr")

    def run(output="f.zarr", **options):
        return epidask.fit(
            tmp_path / "t.zarr",
            tmp_path / output,
            **{"models": "epicast", "client": client} | options,
        )

    run()
    return run


@pytest.mark.parametrize(
    "chunk", ["epicast/screened/c/0/1/0", "epicast/task_record/c/2", "cases/c/0/1/0"]
)
@pytest.mark.parametrize("damage", ["corrupt", "lost"])
def test_a_resume_redoes_only_what_is_damaged(job, tmp_path, chunk, damage):
    shutil.copytree(tmp_path / "f.zarr", tmp_path / "whole.zarr")
    file = tmp_path / "f.zarr" / chunk
    file.unlink() if damage == "lost" else file.write_bytes(file.read_bytes()[:-5] + b"12345")
    after = job()
    before = xr.open_datatree(tmp_path / "whole.zarr")
    assert_same_results(tmp_path / "f.zarr", tmp_path / "whole.zarr")
    np.testing.assert_array_equal(after["cases"], before["cases"])
    redone = after["epicast/task_record"].values != before["epicast/task_record"].values
    # The total and the gathering follow from any other task.
    assert redone[:-2].sum() == chunk.startswith("epicast")


def test_a_resume_mends_a_lost_chunk_of_gathered_values(job, tmp_path):
    shutil.copytree(tmp_path / "f.zarr", tmp_path / "whole.zarr")
    (tmp_path / "f.zarr/epicast/forecast/c/0/0/0").unlink()
    with pytest.raises(epidask.StoreError):
        epidask.collect(tmp_path / "f.zarr", tmp_path / "f.nc")
    job()
    assert_same_results(tmp_path / "f.zarr", tmp_path / "whole.zarr")


def test_a_corrupt_input_is_named(job, tmp_path):
    (tmp_path / "t.zarr/cases/c/0/1/0").write_bytes(b"rubbish")
    with pytest.raises(
        epidask.EpidaskError, match=r"t\.zarr: cases of 'flu', from location 'p064'.*damaged"
    ):
        job("other.zarr")
    assert not (tmp_path / "other.zarr").exists()


def test_a_changed_option_or_input_is_refused(job, tmp_path):
    with pytest.raises(epidask.EpidaskError, match=r"--seed 0, not 1.*--overwrite"):
        job(seed=1)
    epidask.ingest(tensor_of(waves(600, 50, seed=1)), tmp_path / "t.zarr", overwrite=True)
    with pytest.raises(epidask.EpidaskError, match="another input"):
        job()
    assert job(seed=1, overwrite=True).attrs["seed"] == 1


def test_overwrite_spares_what_is_not_an_epidask_result(job, tmp_path):
    tensor_of([[1, 2]]).to_zarr(tmp_path / "theirs.zarr", zarr_format=2)
    for output, message in (
        ("theirs.zarr", "left alone"),
        ("t.zarr", "overwrite the input"),
        (".", "overwrite the input"),
    ):
        with pytest.raises(epidask.EpidaskError, match=message):
            job(output, overwrite=True)
    assert xr.open_zarr(tmp_path / "theirs.zarr").cases.sum() == 3


def test_a_second_writer_is_refused(simulated, tmp_path):
    with sole_writer(tmp_path / "f.zarr"):
        done = cli("fit", simulated, "-o", tmp_path / "f.zarr")
    assert done.returncode == 2
    assert "being written by another" in done.stderr


def test_a_heartbeat_from_another_node_keeps_a_writer_out_where_locks_are_local(tmp_path):
    theirs = {"host": "node7", "pid": 1, "doing": "", "at": time.time() - 20}
    (lock := tmp_path / ".f.zarr.lock").write_text(json.dumps(theirs))
    with (
        pytest.raises(epidask.StoreError, match="process 1 on node7"),
        sole_writer(tmp_path / "f.zarr"),
    ):
        pass
    assert json.loads(lock.read_text()) == theirs
    lock.write_text(json.dumps(theirs | {"at": time.time() - 70}))
    with sole_writer(tmp_path / "f.zarr"):
        assert json.loads(lock.read_text())["pid"] == os.getpid()


def test_the_heartbeat_goes_on_while_the_writer_says_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("epidask.store.locks._BEAT_SECONDS", 0.05)
    with sole_writer(tmp_path / "f.zarr"):
        first = (tmp_path / ".f.zarr.lock").read_text()
        wait_for(lambda: (tmp_path / ".f.zarr.lock").read_text() != first, 10)


def test_a_replacement_cut_off_between_its_renames_is_undone(tmp_path):
    tensor = tensor_of([[1, 2, 1]])
    epidask.ingest(tensor.isel(time=[0, 1]), tmp_path / "t.zarr")
    (tmp_path / "t.zarr").rename(tmp_path / ".t.zarr.previous")
    np.testing.assert_array_equal(
        epidask.ingest(tensor.isel(time=[2]), tmp_path / "t.zarr", append=True).cases, tensor.cases
    )


def test_an_axis_too_long_for_nanoseconds_keeps_its_dates(tmp_path):
    tensor = epidask.simulate(tmp_path / "t.zarr", diseases=1, locations=1, steps=20_000)
    assert str(tensor.time.values[0])[:4] == "1636"
