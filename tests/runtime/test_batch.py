"""Job scripts, and a real Slurm. PBS is checked only as far as its script."""

import os
import shlex
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import EPIDASK, assert_same_results, can_unshare, cli, tensor_of, wait_for, waves

import epidask
from epidask.runtime import batch, job_scripts, profiles

AWKWARD = "it's a $(dir) 100%"
PROFILE = """
jobqueue:
  slurm:
    cores: 1
    memory: 2GiB
    walltime: "00:10:00"
    scheduler-options: {host: 127.0.0.1}
    worker-extra-args: ["--host=127.0.0.1"]
"""


@pytest.mark.parametrize("system", ["slurm", "pbs"])
@pytest.mark.parametrize("nodes", [None, 3])
def test_job_scripts_quote_paths_and_names(tmp_path, simulated, system, nodes):
    output = tmp_path / AWKWARD / "f.zarr"
    script = epidask.submit(
        simulated,
        output,
        cluster=system,
        nodes=nodes,
        diseases=AWKWARD,
        sharing=False,
        dry_run=True,
    )
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert {str(output), f"--disease={AWKWARD}", "--no-sharing"} <= set(
        shlex.split(script.splitlines()[-1])
    )
    size = {
        "slurm": ("--cpus-per-task=1", "#SBATCH -N 3"),
        "pbs": ("select=1:ncpus=1", "select=3:ncpus=8"),
    }
    assert size[system][bool(nodes)] in script
    assert not output.parent.exists()
    with pytest.raises(epidask.EpidaskError, match="control character"):
        epidask.submit(simulated, tmp_path / "a\nb", cluster=system, dry_run=True)


@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_workers_get_private_keys_and_no_dashboard(tmp_path, system):
    (folder := tmp_path / AWKWARD).mkdir()
    profile = profiles.load(system)
    with batch.private_keys(folder) as security:
        settings = job_scripts.job_settings(profile, folder / "f.zarr") | {"security": security}
        words = shlex.split(
            job_scripts.make_job(profile, "tls://127.0.0.1:1", settings)
            .job_script()
            .splitlines()[-1]
        )
        key = Path(security.tls_worker_key)
        assert {f"--tls-key={key}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"} <= set(
            words
        )
        assert (stat.S_IMODE(key.stat().st_mode), stat.S_IMODE(key.parent.stat().st_mode)) == (
            0o600,
            0o700,
        )
    assert not key.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slurm: {cores: 1}", "`memory` is not set"),
        ("lsf: {}", "one section"),
        ("slurm: [", "cannot read"),
        ("slurm: {cores: 1, memory: 1GB, walltime: 1:00:00}", "in quotes"),
        ("slurm: {cores: 1, memory: 1GB, qeue: a}", "qeue"),
    ],
)
def test_bad_profiles_are_refused(tmp_path, simulated, text, message):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(epidask.EpidaskError, match=message):
        epidask.submit(simulated, tmp_path / "f.zarr", cluster=tmp_path / "p.yaml", dry_run=True)


def test_refused_jobs_give_the_batch_system_s_reason(tmp_path, simulated):
    (tmp_path / "slurm.yaml").write_text(PROFILE)
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    for command in ("fit", "submit"):
        done = cli(
            command,
            simulated,
            "-o",
            "f.zarr",
            "--cluster=slurm.yaml",
            cwd=tmp_path,
            env=environment,
        )
        assert done.returncode == 2
        assert "invalid partition" in done.stderr


@pytest.mark.skipif(
    not (shutil.which("slurmctld") and can_unshare("-n")),
    reason="needs Slurm and a network namespace",
)
def test_on_a_real_slurm(tmp_path, client):
    (folder := tmp_path / AWKWARD).mkdir()
    (folder / "slurm.yaml").write_text(PROFILE)
    epidask.ingest(tensor_of(waves(640, 60)), folder / "t.zarr")
    epidask.fit(folder / "t.zarr", folder / "whole.zarr", models="epicast", client=client)
    # A short path, as sockets go in it.
    with tempfile.TemporaryDirectory() as state:
        namespace = ["unshare", "-n", "-p", "-f", "--mount-proc", "--kill-child"]
        command = [
            *namespace,
            Path(__file__).with_name("with_slurm.sh"),
            state,
            sys.executable,
            __file__,
        ]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=500
        )
    logs = "".join(file.read_text() for file in folder.glob("*.logs/*"))
    assert done.returncode == 0, done.stderr + logs
    assert "tls://127.0.0.1" in logs
    assert "tcp://" not in logs
    assert not list(folder.glob(".epidask-tls-*"))
    for name in ("jobs.zarr", "allocation.zarr"):
        assert_same_results(folder / name, folder / "whole.zarr")
    assert (folder / "parameters.nc").exists()


def queued():
    return subprocess.run(
        ["squeue", "-h", "-o", "%i"], capture_output=True, text=True, check=True
    ).stdout.split()


def submit(output, *flags):
    command = [
        *EPIDASK,
        "submit",
        "t.zarr",
        "-o",
        output,
        "--model=epicast",
        "--cluster=slurm.yaml",
        *flags,
    ]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def inside_the_namespace():
    """A user's session: submit, cancel midway, submit again, look, collect; then one allocation."""
    job = submit("jobs.zarr", "--workers=2")
    wait_for(lambda: len(queued()) == 3, 60)
    wait_for(lambda: any(Path("jobs.zarr/epicast/task_record/c").glob("*")))
    assert epidask.status("jobs.zarr")["state"] == "running"
    subprocess.run(["scancel", job], check=True)
    wait_for(lambda: not queued())
    assert epidask.status("jobs.zarr")["state"] == "unfinished"

    submit("jobs.zarr", "--workers=2")
    wait_for(lambda: not queued())
    assert "complete" in cli("status", "jobs.zarr").stdout
    assert cli("collect", "jobs.zarr", "-o", "parameters.nc").returncode == 0

    submit("allocation.zarr", "--nodes=1")
    wait_for(lambda: not queued())


if __name__ == "__main__":
    inside_the_namespace()
