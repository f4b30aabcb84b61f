"""Profiles, job scripts, and what is said to the batch system."""

import os
import shlex
import stat
import subprocess
from pathlib import Path

import pytest
from support import (
    AWKWARD,
    cli,
)

import epidask
from epidask.runtime import job_scripts, profiles, queue_cluster, queues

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
    with queue_cluster.private_keys(folder) as security:
        settings = job_scripts.job_settings(profile, folder / "f.zarr")
        script = job_scripts.worker_script(profile, "tls://127.0.0.1:1", settings, security, "job")
        words = shlex.split(script.splitlines()[-1])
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


@pytest.mark.parametrize(
    ("given", "nodes", "expected"),
    [
        ("nodes=1:ppn=8", None, "nodes=1:ppn=1"),
        ("nodes=1:ppn=8:fast,mem=16gb", 3, "nodes=3:ppn=8:fast,mem=48gb"),
        ("select=1:ncpus=8:mem=16GB:model=bro", None, "select=1:ncpus=1:mem=4GB:model=bro"),
        ("select=ncpus=8:model=bro", 3, "select=3:ncpus=8:model=bro"),
    ],
)
def test_pbs_resources_keep_what_the_site_needs(tmp_path, simulated, given, nodes, expected):
    (tmp_path / "p.yaml").write_text(f"pbs: {{cores: 8, memory: 16GiB, resource-spec: '{given}'}}")
    script = epidask.submit(
        simulated, tmp_path / "f.zarr", cluster=tmp_path / "p.yaml", nodes=nodes, dry_run=True
    )
    assert f"#PBS -l {expected}" in script.splitlines()


def test_a_job_on_another_slurm_cluster_is_asked_after_and_cancelled_there(tmp_path, monkeypatch):
    """Stand-ins, as `--clusters` needs Slurm's accounting database."""
    there = 'case "$*" in *--clusters=far*) ;; *) exit 1;; esac'
    for name, body in {
        "sbatch": "echo 'Welcome to the site'; echo '7;far'",
        "squeue": f"{there}; echo 'CLUSTER: far'; echo '7|PD|Priority'",
        "scancel": there,
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    queue = queues.queue_of(profiles.load("slurm"))
    job = queue.submit("")
    assert queue.states([job]) == {job: queues.JobState(False, "Priority")}
    assert queue.cancel([job])


def test_requeued_jobs_and_arrays_have_not_ended(tmp_path, monkeypatch):
    lines = [
        "7|CG|None",
        "8_[3-4]|PD|Resources",
        "8_2|R|None",
        "8_1|CG|None",
        "9_[1-2]|PD|Priority",
    ]
    (tmp_path / "squeue").write_text("#!/bin/sh\n" + "".join(f"echo '{each}'\n" for each in lines))
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert queues.queue_of(profiles.load("slurm")).states(["7", "8", "9", "10"]) == {
        "7": queues.JobState(False, ending=True),
        "8": queues.JobState(True),
        "9": queues.JobState(False, "Priority"),
    }
