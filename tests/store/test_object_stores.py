"""Every command on s3:// URLs, against a moto server on loopback."""

import json
import os
import subprocess
import sys
import time
import uuid

import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer
from support import EPIDASK, cli, slowed, tensor_of, wait_for, waves

import epidask
from epidask.places import place
from epidask.store import leases, objects
from epidask.store.locks import beside
from epidask.store.staging import sole_writer


@pytest.fixture(scope="module")
def files():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(use_listings_cache=False)
    server.stop()


@pytest.fixture
def bucket(files):
    name = uuid.uuid4().hex
    files.call_s3("create_bucket", Bucket=name)
    return f"s3://{name}"


def table(steps, locations=3):
    rows = tensor_of(waves(locations, 60)[:, :steps], freq="7D").cases.to_dataframe()
    return rows.reset_index()


def test_the_weekly_routine_runs_on_urls(files, bucket, tmp_path):
    for steps in (59, 60):
        files.pipe(f"{bucket}/{steps}.csv", table(steps).to_csv(index=False).encode())
    for command in (
        f"ingest {bucket}/59.csv -o {bucket}/t.zarr",
        f"fit {bucket}/t.zarr -o {bucket}/f.zarr --model ensemble",
        f"ingest {bucket}/60.csv -o {bucket}/t.zarr --append",
        f"update {bucket}/f.zarr",
        f"collect {bucket}/f.zarr -o {bucket}/f.parquet --variable forecast",
        f"report {bucket}/f.zarr -o {bucket}/f.html",
    ):
        done = cli(*command.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert not os.listdir(tmp_path)
    assert not [key for key in files.find(bucket) if "/." in key]
    here = epidask.fit(table(60), models="ensemble")["ensemble/forecast"].values.ravel()
    np.testing.assert_array_equal(pd.read_parquet(f"{bucket}/f.parquet").value, here)


def test_a_killed_run_refuses_a_second_writer_and_is_then_resumed(files, bucket, tmp_path):
    epidask.ingest(table(60, 200), tmp_path / "t.zarr")
    out = f"{bucket}/f.zarr"
    command = ["fit", str(tmp_path / "t.zarr"), "-o", out, "--model=alarms", "--workers=1"]
    run = subprocess.Popen([*EPIDASK, *command], env=slowed(5), start_new_session=True)
    try:
        wait_for(lambda: files.exists(f"{out}/alarms/task_record/c/0"))
        with pytest.raises(epidask.StoreError, match="being written by another"):
            epidask.fit(tmp_path / "t.zarr", out, models="alarms")
    finally:
        os.killpg(run.pid, 9)
        run.wait()
    assert epidask.status(out)["state"] == "unfinished"
    resumed = epidask.fit(tmp_path / "t.zarr", out, models="alarms")
    whole = epidask.fit(tmp_path / "t.zarr", models="alarms")
    xr.testing.assert_equal(resumed["alarms/p_value"], whole["alarms/p_value"])
    assert epidask.status(resumed)["state"] == "complete"


def test_a_replacement_that_was_cut_off_is_finished(bucket, monkeypatch):
    out = f"{bucket}/t.zarr"
    epidask.ingest(table(50), out)
    with pytest.raises(epidask.StoreError, match="exists already"):
        epidask.ingest(table(60), out)

    def cut_off(path):
        objects.remove(path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(objects, "finish", cut_off)
        with pytest.raises(KeyboardInterrupt):
            epidask.ingest(table(60), out, overwrite=True)
    assert epidask.ingest(out, dry_run=True).sizes["time"] == 60


def test_a_lease_elsewhere_holds_until_it_lapses_and_a_lost_one_writes_nothing(bucket):
    path = place(f"{bucket}/t.zarr")
    holder = {"host": "node7", "pid": 1, "token": "theirs", "doing": ""}
    beside(path, "lock").write_text(json.dumps(holder | {"at": time.time()}))
    with pytest.raises(epidask.StoreError, match="process 1 on node7"):
        epidask.ingest(table(50), path)
    beside(path, "lock").write_text(json.dumps(holder | {"at": time.time() - leases.LAPSE_SECONDS}))
    with sole_writer(path):
        beside(path, "lock").write_text(json.dumps(holder | {"at": time.time()}))
        with pytest.raises(epidask.StoreError, match="lost its lease"):
            objects.replace_with_draft(path)
    assert beside(path, "lock").is_file()


def test_what_cannot_be_reached_is_refused_by_name(files, tmp_path, monkeypatch):
    done = cli("simulate", "-o", "gs://bucket/t.zarr", cwd=tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (2, [])
    assert "gs:// is not supported" in done.stderr
    with pytest.raises(epidask.StoreError, match="cannot reach the bucket 'absent'"):
        epidask.status("s3://absent/f.zarr")
    monkeypatch.setitem(sys.modules, "upath", None)
    with pytest.raises(epidask.OptionError, match="needs the extra `s3`"):
        epidask.status("s3://absent/f.zarr")
