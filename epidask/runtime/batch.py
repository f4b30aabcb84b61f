"""Clusters on Slurm or PBS: worker jobs that scale with the work, or workers inside this job."""

import contextlib
import logging
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dask_jobqueue.core import JobQueueCluster
from distributed import Client, Scheduler, Security, SpecCluster

from epidask.errors import ClusterError
from epidask.runtime import job_scripts, profiles
from epidask.runtime.connection import Connection, Where
from epidask.runtime.profiles import Profile
from epidask.store.staging import cannot_write

_DEFAULT_JOBS = 4
_QUEUE_POLL_SECONDS = 15


@contextlib.contextmanager
def private_keys(parent: Path) -> Iterator[Security]:
    """TLS for this run alone, in files that only the user can read."""
    made = Security.temporary().get_tls_config_for_role("worker")
    with tempfile.TemporaryDirectory(
        prefix=".epidask-tls-", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        cert, key = str(Path(folder, "cert.pem")), str(Path(folder, "key.pem"))
        for file, text in ((cert, made["cert"]), (key, made["key"])):
            with open(os.open(file, os.O_WRONLY | os.O_CREAT, 0o600), "w") as opened:
                opened.write(text)
        roles = ("client", "scheduler", "worker")
        files = {
            f"tls_{role}_{part}": file
            for role in roles
            for part, file in (("cert", cert), ("key", key))
        }
        yield Security(require_encryption=True, tls_ca_file=cert, **files)


def _scheduler_options(profile: Profile) -> dict[str, Any]:
    given = {
        key.replace("-", "_"): value
        for key, value in profile.settings.get("scheduler_options", {}).items()
    }
    return {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | given


def _jobs_in_queue(profile: Profile, cluster: Any) -> Callable[[], bool]:
    """Whether any worker job still waits or runs, asking the batch system only now and then."""
    asked, answer = 0.0, True

    def ask() -> bool:
        nonlocal asked, answer
        if time.monotonic() - asked > _QUEUE_POLL_SECONDS:
            ids = [job.job_id for job in list(cluster.workers.values()) if job.job_id]
            command = (
                ["squeue", "-h", "-j", ",".join(ids)]
                if profile.system == "slurm"
                else ["qstat", *ids]
            )
            answer = bool(
                ids
                and subprocess.run(command, capture_output=True, timeout=120, check=False).stdout
            )
            asked = time.monotonic()
        if not answer and cluster.job_cls.refusal:
            raise ClusterError(
                f"The worker jobs were refused ({cluster.job_cls.refusal}). Check {profile.source}."
            )
        return answer

    return ask


@contextlib.contextmanager
def _worker_jobs(
    profile: Profile, settings: dict[str, Any], security: Security, most: int
) -> Iterator[tuple[Any, Callable[[], bool]]]:
    if not any(arg.startswith("--lifetime") for arg in settings["worker_extra_args"]):
        # Retire before the walltime, or the running task is blamed for its worker's death.
        seconds = profile.walltime_seconds
        settings["worker_extra_args"] += [
            f"--lifetime={seconds * 0.88:.0f}s",
            f"--lifetime-stagger={seconds * 0.04:.0f}s",
        ]
    started = JobQueueCluster(
        job_cls=job_scripts.job_class(profile),
        security=security,
        scheduler_options=_scheduler_options(profile),
        silence_logs=logging.ERROR,
        **settings,
    )
    try:
        # A short target asks for a worker for each ready task; their lengths are not known yet.
        jobs = max(most // settings["processes"], 1)
        started.adapt(minimum_jobs=1, maximum_jobs=jobs, target_duration="100ms", wait_count=30)
        yield started, _jobs_in_queue(profile, started)
    finally:
        started.close()


@contextlib.contextmanager
def _this_allocation(
    profile: Profile, settings: dict[str, Any], security: Security
) -> Iterator[tuple[Any, Callable[[], bool]]]:
    options = {"protocol": "tls://", "security": security, "port": 0} | _scheduler_options(profile)
    if "host" not in options:
        options.setdefault("interface", settings.get("interface"))
    with SpecCluster(
        scheduler={"cls": Scheduler, "options": options},
        security=security,
        silence_logs=logging.ERROR,
    ) as started:
        job = job_scripts.make_job(
            profile,
            started.scheduler_address,
            settings | {"security": security, "protocol": "tls://"},
        )
        script = job.job_script().replace("--name epidask", '--name "$(hostname)-$$"')
        launcher = (
            ["srun", "--ntasks-per-node=1", f"--cpus-per-task={settings['cores']}"]
            if profile.system == "slurm"
            else ["pbsdsh", "--"]
        )
        workers = subprocess.Popen([*launcher, "/bin/bash", "-c", script], stdin=subprocess.DEVNULL)
        try:
            yield started, lambda: workers.poll() is None
        finally:
            workers.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                workers.wait(30)


@contextlib.contextmanager
def cluster(where: Where, store: Path, tasks: int) -> Iterator[Connection]:
    profile = profiles.load(where.cluster or "")
    job_scripts.require_command(profile, "launch" if where.in_allocation else "submit")
    if where.in_allocation and not {"SLURM_JOB_ID", "PBS_JOBID"} & set(os.environ):
        raise ClusterError(
            "--in-allocation works only inside a batch job. Use `epidask submit --nodes`."
        )
    settings, logs = (
        job_scripts.job_settings(profile, store),
        job_scripts.log_folder(profile, store),
    )
    job_scripts.make_job(profile, "unused", settings)
    keys = Path(
        os.path.expandvars(profile.settings.get("shared_temp_directory", store.parent))
    ).expanduser()
    most = min(
        where.workers or _DEFAULT_JOBS * settings["processes"], max(tasks, settings["processes"])
    )
    with contextlib.ExitStack() as stack:
        try:
            logs.mkdir(parents=True, exist_ok=True)
            security = stack.enter_context(private_keys(keys))
        except OSError as error:
            raise cannot_write(error.filename, error) from None
        try:
            started, coming = stack.enter_context(
                _this_allocation(profile, settings, security)
                if where.in_allocation
                else _worker_jobs(profile, settings, security, most)
            )
        except (RuntimeError, ValueError, TypeError) as error:
            raise ClusterError(
                f"The cluster did not start ({error}). Check {profile.source}."
            ) from None
        client = stack.enter_context(Client(started, security=security, set_as_default=False))
        yield Connection(
            client, f"See the logs in {logs}, and check {profile.source}.", workers_coming=coming
        )
