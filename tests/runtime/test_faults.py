"""Each fault ends in the right result or a clear error."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import (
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
from epidask.runtime.task import Expected, check_worker

needs_mounts = pytest.mark.skipif(not can_unshare("-m"), reason="needs a mount namespace")


@pytest.fixture(scope="module")
def job(tmp_path_factory, client):
    """The arguments of a fit of several tasks, and its unbroken result."""
    folder = tmp_path_factory.mktemp("faults")
    epidask.ingest(tensor_of(waves(640, 60)), folder / "t.zarr")
    epidask.fit(folder / "t.zarr", folder / "whole.zarr", models="epicast", client=client)
    return ["fit", str(folder / "t.zarr"), "--model", "epicast", "-o"], folder / "whole.zarr"


@pytest.fixture
def start():
    """Starts processes, and at the end kills those that it started."""
    started = []

    def start(*command, **settings):
        usual = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        usual["env"] = slowed(0.7)
        started.append(psutil.Popen([*map(str, command)], **usual | settings))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            for each in [*process.children(recursive=True), process]:
                each.kill()
            process.wait()


def under_way(output):
    wait_for(lambda: any((output / "epicast/task_record/c").glob("*")))


def finish(process):
    errors = process.communicate(timeout=200)[1]
    assert "Traceback" not in errors, errors
    return process.wait(), errors


def test_a_killed_worker_is_replaced(job, start, tmp_path):
    process = start(*EPIDASK, *job[0], tmp_path / "f.zarr", "--workers", 2)
    under_way(tmp_path / "f.zarr")
    # Workers are forked by a child of the client.
    next(worker for child in process.children() for worker in child.children()).kill()
    assert finish(process)[0] == 0
    assert_same_results(tmp_path / "f.zarr", job[1])


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_client_leaves_no_workers_and_resumes(job, start, client, tmp_path, how):
    output = tmp_path / "f.zarr"
    process = start(*EPIDASK, *job[0], output, "--workers", 1, start_new_session=True)
    under_way(output)
    workers = process.children(recursive=True)
    # A terminal sends Ctrl-C to the workers too.
    os.killpg(process.pid, how) if how == signal.SIGINT else process.send_signal(how)
    code, errors = finish(process)
    if how != signal.SIGKILL:
        assert code == 128 + how
        assert "run the same command again" in errors
    alive = psutil.wait_procs(workers, timeout=5)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
    assert epidask.status(output)["state"] == "unfinished"
    epidask.fit(job[0][1], output, models="epicast", client=client)
    assert_same_results(output, job[1])


@pytest.fixture
def scheduler(start, tmp_path):
    """A scheduler on loopback, its file, and a way to give it a worker."""
    file = tmp_path / "scheduler.json"
    quiet = {"stderr": subprocess.DEVNULL}
    local = [
        "--host=127.0.0.1",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
        f"--scheduler-file={file}",
    ]
    process = start(
        sys.executable, "-m", "distributed.cli.dask_scheduler", "--port=0", *local, **quiet
    )
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))

    def add_worker(*prefix, **settings):
        start(
            *prefix,
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            "--nthreads=1",
            "--no-nanny",
            *local,
            **quiet,
            **settings,
        )

    return process, file, add_worker


def test_a_killed_scheduler_is_an_error(job, start, scheduler, tmp_path):
    process, file, add_worker = scheduler
    add_worker()
    fit = start(
        *EPIDASK,
        *job[0],
        tmp_path / "f.zarr",
        "--scheduler",
        json.loads(file.read_text())["address"],
    )
    under_way(tmp_path / "f.zarr")
    process.kill()
    code, errors = finish(fit)
    assert code == 2
    assert "was lost" in errors


@needs_mounts
def test_a_worker_that_cannot_see_the_store(job, scheduler, tmp_path):
    (hidden := tmp_path / "hidden").mkdir()
    scheduler[2](
        "unshare",
        "-m",
        "sh",
        "-c",
        f'mount -t tmpfs none {shlex.quote(str(hidden))} && exec "$@"',
        "sh",
    )
    done = cli(*job[0], hidden / "f.zarr", "--scheduler-file", scheduler[1])
    assert done.returncode == 2
    assert "cannot see" in done.stderr


def test_a_worker_of_another_version(job, scheduler, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import epidask\nepidask.__version__ = '0.0.1'")
    scheduler[2](env=os.environ | {"PYTHONPATH": str(tmp_path)})
    done = cli(*job[0], tmp_path / "f.zarr", "--scheduler-file", scheduler[1])
    assert done.returncode == 2
    assert "0.0.1" in done.stderr
    with pytest.raises(epidask.EpidaskError, match="same version"):
        check_worker(Expected(job[1], "", version="0.0.1"))


def test_an_unreachable_scheduler(job, tmp_path, monkeypatch):
    monkeypatch.setattr("epidask.runtime.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(epidask.EpidaskError, match="Cannot reach the scheduler"):
            epidask.fit(job[0][1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(epidask.EpidaskError, match="does not exist"):
        epidask.fit(job[0][1], scheduler_file=tmp_path / "none.json")


@needs_mounts
def test_a_full_disk_is_an_error_and_the_run_resumes(job, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    script = (
        'mount -t tmpfs -o size=900k none "$DISK"; "$@"; echo "exit $?"; '
        'mount -o remount,size=50m "$DISK"; "$@" && cp -r "$DISK/f.zarr" "$DISK/.."'
    )
    done = cli(
        *job[0],
        disk / "f.zarr",
        "--workers",
        1,
        prefix=["unshare", "-m", "sh", "-c", script, "sh"],
        env=os.environ | {"DISK": str(disk)},
    )
    assert "exit 2" in done.stdout
    assert "No space left on device" in done.stderr.split("tasks done", 1)[1]
    assert_same_results(tmp_path / "f.zarr", job[1])


@needs_mounts
def test_workers_compile_at_once_with_a_read_only_home_and_installation(job, tmp_path):
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()
    script = (
        'for each in "$HOME" "$PACKAGE"; do mount --bind -o ro "$each" "$each" || exit; '
        'done; exec "$@"'
    )
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "tmp"),
        "PACKAGE": str(Path(epidask.__file__).parent),
    }
    done = cli(
        *job[0],
        tmp_path / "f.zarr",
        "--workers",
        2,
        prefix=["unshare", "-m", "sh", "-c", script, "sh"],
        env=environment,
    )
    assert done.returncode == 0, done.stderr
    assert list((tmp_path / "tmp").rglob("*.nbc"))
    assert_same_results(tmp_path / "f.zarr", job[1])
