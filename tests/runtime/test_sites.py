"""What differs from one site to the next: profiles, shared folders, full disks and hang-ups."""

import os
import resource
import shlex
import shutil
import signal
import subprocess

import dask.config
import pytest
from distributed import Client
from support import EPIDASK, cli, tensor_of, wait_for, waves

import epidask
from epidask.runtime import job_scripts, profiles
from epidask.runtime.fleet import Fleet


def profile(tmp_path, lines, system="slurm"):
    text = f"jobqueue:\n  {system}:\n    cores: 1\n    memory: 1GB\n"
    (tmp_path / "p.yaml").write_text(text + "".join(f"    {line}\n" for line in lines))
    return profiles.load(tmp_path / "p.yaml")


def script_of(tmp_path, *lines):
    return job_scripts.driver_script(profile(tmp_path, lines), tmp_path / "f.zarr", ["fit"], None)


def test_older_keys_and_a_prologue_as_one_string_are_honoured(tmp_path):
    script = script_of(tmp_path, "env-extra: module load gcc", "job-extra: ['--qos=long']")
    assert {"module load gcc", "#SBATCH --qos=long"} <= set(script.splitlines())
    assert profile(tmp_path, ["extra: ['--nthreads=1']"]).settings["worker_extra_args"] == [
        "--nthreads=1"
    ]
    with pytest.raises(epidask.ClusterError, match="older name"):
        profile(tmp_path, ["env-extra: [a]", "job-script-prologue: [b]"])


def test_dask_s_configuration_fills_in_what_the_profile_leaves(tmp_path):
    site = {
        "job-script-prologue": ["module load site"],
        "python": "site-python",
        "job-extra-directives": ["-C fast"],
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script = script_of(tmp_path, "job-script-prologue: []")
        assert all(text in script for text in ("module load site", "exec site-python", "-C fast"))
        assert "module load site" not in script_of(tmp_path, "job-script-prologue: [mine]")


@pytest.mark.parametrize(("system", "seconds"), [("pbs", 3600), ("slurm", 216_000)])
def test_a_bare_walltime_is_in_the_batch_system_s_unit(tmp_path, system, seconds):
    assert profile(tmp_path, ["walltime: '3600'"], system).walltime_seconds == seconds


def test_torques_walltime_may_have_days(tmp_path):
    assert profile(tmp_path, ['walltime: "02:00:00:00"'], "pbs").walltime_seconds == 2 * 86400
    with pytest.raises(epidask.ClusterError, match="is not a time"):
        profile(tmp_path, ['walltime: "02:00:00:00"'])


@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_each_value_is_one_word_in_a_job_script(tmp_path, system):
    lines = ["account: Public Health's", "queue: a b", "local-directory: $TMPDIR/my `dir`"]
    site = profile(tmp_path, lines, system)
    settings = job_scripts.job_settings(site, tmp_path / "f.zarr")
    script = job_scripts.make_job(site, "unused", settings).job_script().splitlines()
    words = [shlex.split(line)[1:] for line in script if line.startswith(("#SBATCH", "#PBS"))]
    assert ["-A", "Public Health's"] in words
    assert ["-p" if system == "slurm" else "-q", "a b"] in words
    echo = ["bash", "-c", f"printf '%s|' {settings['local_directory']}"]
    assert subprocess.check_output(echo, env={"TMPDIR": "/a b"}, text=True) == "/a b/my `dir`|"
    with pytest.raises(epidask.ClusterError, match="control character"):
        job_scripts.job_settings(profile(tmp_path, ['queue: "a\\nb"'], system), tmp_path)


def test_variables_in_the_log_folder_are_filled_in(tmp_path, monkeypatch):
    monkeypatch.setenv("SCRATCH", str(tmp_path))
    assert f"{tmp_path}/logs/%j.log" in script_of(tmp_path, "log-directory: $SCRATCH/logs")
    monkeypatch.delenv("SCRATCH")
    with pytest.raises(epidask.ClusterError, match=r"\$SCRATCH, which is not set"):
        script_of(tmp_path, "log-directory: $SCRATCH/logs")


def test_the_cause_is_quoted_when_workers_cannot_connect(tmp_path):
    (tmp_path / "7.log").write_text(
        "OSError: Timed out trying to connect to tls://head:1\nTimeoutError\nINFO - End worker\n"
    )
    fleet = Fleet(None, None, None, 1, 1, tmp_path)
    fleet._duds.append("7")
    assert "trying to connect to tls://head:1" in fleet._last_words()


def test_a_closed_client_is_named(client):
    closed = Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(epidask.ClusterError, match="client is closed"):
        epidask.fit(tensor_of(waves(1, 30)), client=closed)


def test_a_hang_up_cancels_queued_jobs_and_removes_the_keys(tmp_path, simulated):
    profile(tmp_path, ["interface: lo"])
    commands = {
        "sbatch": "echo 41; touch submitted",
        "squeue": "echo '41|PD|Priority'",
        "scancel": "touch cancelled",
    }
    for name, text in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    run = subprocess.Popen(
        [*EPIDASK, "fit", simulated, "-o", "f.zarr", "--cluster=p.yaml", "--workers=1"],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    wait_for((tmp_path / "submitted").exists)
    next(line for line in run.stderr if "1 waiting" in line)
    run.send_signal(signal.SIGHUP)
    run.communicate(timeout=60)
    assert run.returncode == 128 + signal.SIGHUP
    assert (tmp_path / "cancelled").exists()
    assert not list(tmp_path.glob(".epidask-tls-*"))


def test_a_store_that_cannot_be_deleted_never_comes_back(tmp_path, monkeypatch):
    out = tmp_path / "t.zarr"
    epidask.simulate(out, steps=60)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        for steps in (70, 80):
            with pytest.warns(epidask.EpidaskWarning, match="ask their owner"):
                assert epidask.simulate(out, steps=steps, overwrite=True).sizes["time"] == steps
    shutil.rmtree(out)
    with pytest.raises(epidask.InputError, match="does not exist"):
        epidask.fit(out)


def test_netcdf_on_a_full_disk_is_an_error_and_no_crash(tmp_path, client):
    epidask.fit(tensor_of(waves(40, 60)), tmp_path / "f.zarr", models="ensemble", client=client)
    done = cli(
        *["collect", "f.zarr", "-o", "f.nc"],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert done.returncode == 2
    assert "Free some space" in done.stderr
    assert os.listdir(tmp_path) == ["f.zarr"]
