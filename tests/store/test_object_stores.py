"""Every command on s3:// URLs, against a SeaweedFS server on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr
from fsspec.asyn import sync_wrapper
from support import EPIDASK, cli, slowed, tensor_of, wait_for, waves

import epidask
from epidask.places import place
from epidask.store import leases, objects
from epidask.store.locks import beside
from epidask.store.staging import sole_writer


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def takes_writes(files):
    try:
        if not files.exists("probe"):
            files.call_s3("create_bucket", Bucket="probe")
        files.pipe("probe/key", b"value")
    except Exception:
        return False
    return True


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    if not shutil.which("weed"):
        pytest.skip("needs SeaweedFS's `weed` on the PATH; .ci/run installs it")
    folder = tmp_path_factory.mktemp("seaweedfs")
    names = [
        f"{part}.port{kind}"
        for part in ("s3", "master", "volume", "filer")
        for kind in ("", ".grpc")
    ]
    ports = free_ports(len(names))
    command = ["weed", "server", "-s3", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]
    command += ["-s3.ip.bind=127.0.0.1", "-s3.port.iceberg=0", "-master.telemetry=false"]
    command += ["-volume.max=200", "-master.volumeSizeLimitMB=64"]
    command += [f"-{name}={port}" for name, port in zip(names, ports, strict=True)]
    with pytest.MonkeyPatch.context() as patch, (folder / "log").open("w") as log:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{ports[0]}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        try:
            s3fs.S3FileSystem.clear_instance_cache()
            made = s3fs.S3FileSystem(use_listings_cache=False)
            wait_for(lambda: server.poll() is not None or takes_writes(made))
            assert server.poll() is None, (folder / "log").read_text()
            yield made
        finally:
            server.kill()
            server.wait()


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


THEIRS = json.dumps({"host": "node7", "pid": 1, "token": "theirs", "doing": ""})


def test_a_lease_holds_by_the_server_s_clock_and_a_lost_one_writes_nothing(bucket, monkeypatch):
    path = place(f"{bucket}/t.zarr")
    lock = beside(path, "lock")
    # Release 0.3.0 went by this field, which a host with a slow clock would write.
    lock.write_text(json.dumps(json.loads(THEIRS) | {"at": time.time() - 3600}))
    with pytest.raises(epidask.StoreError, match="process 1 on node7"):
        epidask.ingest(table(50), path)
    monkeypatch.setattr(leases, "LAPSE_SECONDS", 2)
    wait_for(lambda: leases.activity(path) is None)
    with sole_writer(path):
        lock.write_text(THEIRS)
        with pytest.raises(epidask.StoreError, match="lost its lease"):
            objects.replace_with_draft(path)
    assert lock.read_text() == THEIRS


def test_a_live_lease_stays_though_the_conditions_of_writes_are_dropped(bucket, monkeypatch):
    path = place(f"{bucket}/t.zarr")
    beside(path, "lock").write_text(THEIRS)
    call = leases._call
    monkeypatch.setattr(
        leases, "_call", lambda *what, IfMatch=None, IfNoneMatch=None, **rest: call(*what, **rest)
    )
    with pytest.raises(epidask.StoreError, match="process 1 on node7"):
        epidask.ingest(table(50), path)
    assert beside(path, "lock").read_text() == THEIRS


def test_a_reader_sees_the_variables_that_another_process_has_written_since(bucket, tmp_path):
    assert "deaths" not in epidask.ingest(table(50), f"{bucket}/t.zarr")
    table(50).assign(deaths=1).to_csv(tmp_path / "t.csv", index=False)
    assert (
        cli("ingest", tmp_path / "t.csv", "-o", f"{bucket}/t.zarr", "--overwrite").returncode == 0
    )
    assert "deaths" in epidask.ingest(f"{bucket}/t.zarr", dry_run=True)


def test_old_chunks_that_may_not_be_deleted_stop_a_replacement(bucket, monkeypatch):
    epidask.ingest(table(50), out := f"{bucket}/t.zarr")
    delete = s3fs.S3FileSystem._bulk_delete

    async def refusing(self, keys, **options):
        return await delete(self, [key for key in keys if "/t.zarr/cases/c/" not in key], **options)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_bulk_delete", refusing)
        with pytest.raises(epidask.StoreError, match="may not be deleted"):
            epidask.ingest(table(60), out, overwrite=True)
    assert epidask.ingest(out, dry_run=True).sizes["time"] == 60


def test_rights_to_one_prefix_are_enough(bucket, monkeypatch):
    call = s3fs.S3FileSystem._call_s3

    async def guarded(self, method, *more, **options):
        name = options.get("Key") or options.get("Prefix") or ""
        if "Delete" not in options and not name.startswith("mine/"):
            raise PermissionError("Forbidden")
        return await call(self, method, *more, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", guarded)
    monkeypatch.setattr(s3fs.S3FileSystem, "call_s3", sync_wrapper(guarded))
    s3fs.S3FileSystem.clear_instance_cache()
    assert epidask.ingest(table(50), f"{bucket}/mine/t.zarr").sizes["time"] == 50
    with pytest.raises(epidask.StoreError, match="cannot reach the bucket"):
        epidask.ingest(table(50), f"{bucket}/theirs/t.zarr")
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_renewal_does_not_overwrite_one_who_has_just_taken_over(bucket, monkeypatch):
    lease = leases._Lease(place(f"{bucket}/t.zarr"))
    lease.take()
    before = leases._seen(lease.file)
    lease.renew()
    assert leases._seen(lease.file).version != before.version
    stale = leases._seen(lease.file)
    lease.file.write_text(THEIRS)
    monkeypatch.setattr(leases, "_seen", lambda _: stale)
    lease.renew()
    assert lease.file.read_text() == THEIRS


def test_one_of_many_takes_a_dead_writer_s_lease(bucket):
    path = place(f"{bucket}/t.zarr")
    dead = json.loads(THEIRS) | {"host": socket.gethostname(), "pid": 2**22 + 1}
    beside(path, "lock").write_text(json.dumps(dead))
    # What a writer of release 0.3.0 left if it died while taking over.
    beside(path, "claim-theirs").write_text("")

    def takes(_):
        try:
            leases._Lease(path).take()
        except epidask.StoreError:
            return False
        return True

    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(takes, range(8))) == 1


def test_what_cannot_be_reached_is_refused_by_name(files, tmp_path, monkeypatch):
    done = cli("simulate", "-o", "gs://bucket/t.zarr", cwd=tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (2, [])
    assert "gs:// is not supported" in done.stderr
    with pytest.raises(epidask.StoreError, match="cannot reach the bucket 'absent'"):
        epidask.status("s3://absent/f.zarr")
    monkeypatch.setitem(sys.modules, "upath", None)
    with pytest.raises(epidask.OptionError, match="needs the extra `s3`"):
        epidask.status("s3://absent/f.zarr")
