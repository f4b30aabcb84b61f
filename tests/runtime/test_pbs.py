"""PBS from end to end, against stand-ins for its commands."""

import os
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest
import yaml
from support import assert_same_results, tensor_of, wait_for, waves

import epidask
from epidask.numerics import jit
from epidask.runtime.connection import Where
from epidask.runtime.runner import Runner

RESOURCES = {"openpbs": "select=1:ncpus=2:mem=2GB:model=bro", "torque": "nodes=1:ppn=2"}


def alive(folder):
    pids = [int(file.read_text()) for file in folder.glob("*.pid")]
    return [
        each
        for each in psutil.process_iter(["status"])
        if each.pid in pids and each.info["status"] != psutil.STATUS_ZOMBIE
    ]


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    for command in ("qsub", "qstat", "qdel", "pbsdsh"):
        stand_in = Path(__file__).with_name("pbs_stand_in.py")
        (tmp_path / command).write_text(
            f'#!/bin/sh\nexec {sys.executable} {stand_in} {command} "$@"'
        )
        (tmp_path / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("STAND_IN", str(tmp_path))

    def profile(kind, *arguments, **settings):
        monkeypatch.setenv("STAND_IN_KIND", kind)
        settings |= {
            "cores": 1,
            "memory": "2GiB",
            "resource-spec": RESOURCES[kind],
            "scheduler-options": {"host": "127.0.0.1"},
            "worker-extra-args": ["--host=127.0.0.1", *arguments],
        }
        (tmp_path / "pbs.yaml").write_text(yaml.safe_dump({"pbs": settings}))
        return tmp_path / "pbs.yaml"

    yield profile
    for each in alive(tmp_path):
        os.killpg(each.pid, 9)


@pytest.mark.parametrize(("kind", "nodes"), [("openpbs", None), ("torque", 2)])
def test_a_submitted_job_ends_with_the_right_result(
    pbs, tmp_path, client, monkeypatch, kind, nodes
):
    # As with `module`, only a login shell has this. The stand-ins start none.
    (tmp_path / ".bash_profile").write_text("site_setup() { touch $HOME/set-up; }")
    epidask.ingest(tensor_of(waves(70, 60)), tmp_path / "t.zarr")
    epidask.fit(tmp_path / "t.zarr", tmp_path / "whole.zarr", models="epicast", client=client)
    prologue = {
        "job-script-prologue": ["site_setup", f"export EPIDASK_CACHE={jit.cache_folder().parent}"]
    }
    monkeypatch.setenv("HOME", str(tmp_path))
    profile = pbs(kind, python=f"env IN_A_CONTAINER=1 {sys.executable}", **prologue)
    job = epidask.submit(
        tmp_path / "t.zarr",
        tmp_path / "f.zarr",
        cluster=profile,
        nodes=nodes,
        workers=1,
        models="epicast",
    )
    assert job == "1.server"
    wait_for(lambda: not alive(tmp_path))
    assert_same_results(tmp_path / "f.zarr", tmp_path / "whole.zarr")
    if nodes:
        assert sorted((tmp_path / "launched").read_text().split()) == ["node0", "node1"]
        assert (tmp_path / "set-up").exists()


def test_jobs_that_start_no_worker_end_in_their_last_words(pbs, simulated):
    with pytest.raises(epidask.ClusterError, match=r"ended before a worker.*no-python.*not found"):
        epidask.fit(simulated, cluster=pbs("torque", python="no-python"))


def test_a_task_longer_than_a_worker_s_life_is_an_error(pbs, tmp_path, monkeypatch):
    monkeypatch.setattr("epidask.runtime.watch._MOST_LIVES", 2)
    where = Where(cluster=pbs("openpbs", "--lifetime=5s"), workers=1)
    with (
        closing(Runner(where, tmp_path / "f.zarr", False, print)) as runner,
        pytest.raises(epidask.ClusterError, match=r"longer than a worker lives \(5 s\)"),
    ):
        runner.map([partial(time.sleep, 600)])
    wait_for(lambda: not alive(tmp_path), 30)
