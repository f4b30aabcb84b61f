"""A real Slurm of two nodes. Each session below runs inside its namespaces."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import xarray as xr
import yaml
from support import (
    AWKWARD,
    EPIDASK,
    assert_same_results,
    can_unshare,
    cli,
    slowed,
    tensor_of,
    wait_for,
    waves,
)

import epidask

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("slurmctld") and can_unshare("-n")),
        reason="needs Slurm and a network namespace",
    ),
]


@pytest.fixture(scope="module")
def job(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("slurm")
    diseases = [tensor_of(waves(640, 60, k)).assign_coords(disease=[f"d{k}"]) for k in range(4)]
    epidask.ingest(xr.concat(diseases, "disease"), folder / "t.zarr")
    epidask.fit(folder / "t.zarr", folder / "whole.zarr", models="epicast", client=client)
    return folder


@pytest.mark.parametrize("session", ["cancelling", "waiting", "losing_a_node", "one_allocation"])
def test_on_a_real_slurm(job, tmp_path, session):
    shutil.copytree(job / "t.zarr", (folder := tmp_path / AWKWARD) / "t.zarr")
    # A short path, as sockets go in it.
    with tempfile.TemporaryDirectory() as state:
        namespace = ["unshare", "-n", "-p", "-f", "--mount-proc", "--kill-child"]
        slurm = [Path(__file__).with_name("with_slurm.sh"), state]
        done = subprocess.run(
            [*namespace, *slurm, sys.executable, __file__, session],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
            capture_output=True,
            text=True,
            timeout=500,
        )
    logs = "".join(file.read_text() for file in folder.glob("*.logs/*"))
    assert done.returncode == 0, done.stderr + logs
    assert "tls://192.0.2." in logs
    assert "tcp://" not in logs
    assert not list(folder.glob(".*"))
    assert_same_results(folder / "f.zarr", job / "whole.zarr")


def queued(*flags):
    return subprocess.check_output(["squeue", "-h", "-o", "%i", *flags], text=True).split()


def command(verb, *flags, **settings):
    usual = {"cores": 1, "memory": "2GiB", "walltime": "00:10:00", "interface": "eth0"}
    Path("slurm.yaml").write_text(yaml.safe_dump({"slurm": usual | settings}))
    return [
        *EPIDASK,
        verb,
        "t.zarr",
        "-o",
        "f.zarr",
        "--model=epicast",
        "--cluster=slurm.yaml",
        *flags,
    ]


def under_way():
    wait_for(lambda: any(Path("f.zarr/epicast/task_record/c").glob("*")))


def cancelling():
    """Submit, cancel midway, submit again with jobs that end before the work does, collect."""
    submit = command("submit", "--workers=2")
    driver = subprocess.check_output(submit, text=True, env=slowed(2)).strip()
    wait_for(lambda: len(queued()) == 3, 60)
    under_way()
    assert epidask.status("f.zarr")["state"] == "running"
    subprocess.run(["scancel", driver], check=True)
    wait_for(lambda: not queued())
    assert epidask.status("f.zarr")["state"] == "unfinished"

    # Shorter than the slowed tasks together, but ample for a worker's start on a busy machine.
    brief = {"cores": 2, "worker-extra-args": ["--lifetime=20s"]}
    fit = subprocess.Popen(command("fit", "--workers=2", **brief), env=slowed(3))
    wait_for(lambda: queued("-t", "R"))
    (first,) = queued()
    subprocess.run(["scancel", first], check=True)
    wait_for(lambda: set(queued()) - {first})
    assert fit.wait() == 0
    wait_for(lambda: not queued(), 30)
    assert cli("collect", "f.zarr", "-o", "parameters.nc").returncode == 0


def waiting():
    """Jobs of several workers keep their place through a wait, and are counted."""
    late = {"cores": 2, "job-extra-directives": ["--begin=now+35"]}
    fit = subprocess.Popen(command("fit", "--workers=4", **late), stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(queued()) == 2)
    wait_for(lambda: "2 waiting (BeginTime), 0 running" in epidask.status("f.zarr")["activity"], 30)
    assert "2 waiting" in cli("status", "f.zarr").stdout
    said = fit.communicate()[1]
    assert fit.returncode == 0, said
    assert "2 waiting (BeginTime)" in said
    assert re.findall(r"JobId=(\d+)", subprocess.getoutput("scontrol show jobs")) == ["1", "2"]
    wait_for(lambda: not queued(), 30)


def losing_a_node():
    fit = subprocess.Popen(command("fit", "--workers=2"), env=slowed(1))
    wait_for(lambda: queued("-w", "n2"))
    wait_for(lambda: "workers: 2" in epidask.status("f.zarr")["activity"])
    under_way()
    subprocess.run(["ip", "link", "set", "to-n2", "down"], check=True)
    assert epidask.status("f.zarr")["state"] == "running"
    assert fit.wait() == 0
    wait_for(lambda: not queued("-t", "PD,R"), 30)


def one_allocation():
    """Submitted from inside a job that asked for its memory in another way."""
    inside = ["srun", "--mem-per-cpu=1G", "--cpus-per-task=2"]
    subprocess.run([*inside, *command("submit", "--nodes=2")], check=True)
    wait_for(lambda: not queued())
    (log,) = Path("f.zarr.logs").glob("*")
    assert set(re.findall(r"Nanny at: 'tls://192.0.2.(\d)", log.read_text())) == {"1", "2"}


if __name__ == "__main__":
    # Loaded now, as the run would go on meanwhile.
    assert epidask.status
    globals()[sys.argv[1]]()
