"""Clusters on Slurm or PBS: worker jobs that scale with the work, or workers inside this job."""

import contextlib
import logging
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dask.utils import parse_timedelta
from distributed import Client, Scheduler, Security, SpecCluster

from epidask.errors import ClusterError
from epidask.runtime import job_scripts, profiles
from epidask.runtime.connection import Connection, Supply, Where
from epidask.runtime.fleet import Fleet
from epidask.runtime.profiles import Profile
from epidask.runtime.queues import queue_of
from epidask.store.staging import cannot_write

_DEFAULT_JOBS = 4
# Workers retire at this share of the walltime, give or take the other.
_LIFE_SHARE = 0.88
_STAGGER_SHARE = 0.04
_LAUNCH_SECONDS = 10
_STOP_SECONDS = 30


@contextlib.contextmanager
def private_keys(parent: Path) -> Iterator[Security]:
    """Yield TLS keys for this run alone, in files that only the user can read."""
    made = Security.temporary().get_tls_config_for_role("worker")
    with tempfile.TemporaryDirectory(
        prefix=".epidask-tls-", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        cert = str(Path(folder, "cert.pem"))
        key = str(Path(folder, "key.pem"))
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


def _retiring(profile: Profile, settings: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """Return settings by which workers retire before the walltime, and their lifetime in seconds.

    Otherwise the running task would be blamed for its worker's death.
    """
    arguments = settings["worker_extra_args"]
    if given := re.search(r"--lifetime[= ]['\"]?([\w.]+)", " ".join(arguments)):
        return settings, float(parse_timedelta(given[1]))
    life, stagger = (profile.walltime_seconds * share for share in (_LIFE_SHARE, _STAGGER_SHARE))
    flags = [f"--lifetime={life:.0f}s", f"--lifetime-stagger={stagger:.0f}s"]
    return settings | {"worker_extra_args": [*arguments, *flags]}, life


def _launchers(profile: Profile, cores: int) -> list[list[str]]:
    """Return commands that between them run a program once on each node of this job."""
    if profile.system == "slurm":
        # A node that fails or ends must not take the others' workers with it.
        hardy = ["--no-kill", "--kill-on-bad-exit=0", "--wait=0"]
        return [["srun", "--ntasks-per-node=1", f"--cpus-per-task={cores}", *hardy]]
    try:
        hosts = Path(os.environ["PBS_NODEFILE"]).read_text().split()
    except (KeyError, OSError):
        raise ClusterError("PBS_NODEFILE cannot be read. Use `epidask submit --nodes`.") from None
    # pbsdsh would run once for each line, and a node may have a line for each core. Torque's
    # takes `--` too, as the end of its options.
    return [["pbsdsh", "-n", str(hosts.index(host)), "--"] for host in dict.fromkeys(hosts)]


@contextlib.contextmanager
def _this_allocation(profile: Profile, cores: int, script: str) -> Iterator[Callable[..., Supply]]:
    # srun refuses to start where a job has inherited a second way of asking for memory.
    memory = [name for name in os.environ if name.startswith("SLURM_MEM_PER_")]
    environment = {k: v for k, v in os.environ.items() if len(memory) < 2 or k not in memory}
    started: list[subprocess.Popen[bytes]] = []
    try:
        for launcher in _launchers(profile, cores):
            # pbsdsh passes on no environment, so `module` and the like need a login shell.
            login = ["-l"] if profile.system == "pbs" else []
            command = [*launcher, "/bin/bash", *login, "-c", script]
            started.append(subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment))
        yield lambda *_: Supply(any(each.poll() is None for each in started))
    finally:
        for each in started:
            each.terminate()
        for each in started:
            with contextlib.suppress(subprocess.TimeoutExpired):
                each.wait(_STOP_SECONDS)


@contextlib.contextmanager
def _scheduler(profile: Profile, security: Security) -> Iterator[Any]:
    """Yield a client of a new scheduler in this process."""
    given = {
        key.replace("-", "_"): value
        for key, value in profile.settings.get("scheduler_options", {}).items()
    }
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "port": 0} | given
    options |= {"protocol": "tls://", "security": security}
    if "host" not in options:
        options.setdefault("interface", profile.settings.get("interface"))
    try:
        started = SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        )
    except (RuntimeError, ValueError, TypeError) as error:
        raise ClusterError(
            f"The cluster did not start ({error}). Check {profile.source}."
        ) from None
    with started, Client(started, security=security, set_as_default=False) as client:
        yield client


@contextlib.contextmanager
def cluster(where: Where, store: Path) -> Iterator[Connection]:
    profile = profiles.load(where.cluster or "")
    job_scripts.require_command(profile, "launch" if where.in_allocation else "submit")
    if where.in_allocation and not {"SLURM_JOB_ID", "PBS_JOBID"} & set(os.environ):
        raise ClusterError(
            "--in-allocation works only inside a batch job. Use `epidask submit --nodes`."
        )
    settings = job_scripts.job_settings(profile, store)
    logs = job_scripts.log_folder(profile, store)
    job_scripts.make_job(profile, "unused", settings)
    keys = job_scripts.folder_of(profile, "shared_temp_directory") or job_scripts.folder_near(store)
    remedy = f"See the logs in {logs}, and check {profile.source}."
    with contextlib.ExitStack() as stack:
        try:
            logs.mkdir(parents=True, exist_ok=True)
            security = stack.enter_context(private_keys(keys))
        except OSError as error:
            raise cannot_write(error.filename, error) from None
        client = stack.enter_context(_scheduler(profile, security))
        scheduler = client.cluster.scheduler
        script = partial(
            job_scripts.worker_script, profile, scheduler.contact_address or scheduler.address
        )
        if where.in_allocation:
            everywhere = script(settings, security, "$(hostname)")
            tend = stack.enter_context(_this_allocation(profile, settings["cores"], everywhere))
            yield Connection(client, remedy, tend=tend, patience=_LAUNCH_SECONDS)
        else:
            settings, lifetime = _retiring(profile, settings)
            size = settings["processes"]
            most = max(where.workers // size, 1) if where.workers else _DEFAULT_JOBS
            fleet = Fleet(
                queue_of(profile),
                partial(script, settings, security),
                client.retire_workers,
                size,
                most,
                logs,
            )
            stack.callback(fleet.close)
            yield Connection(client, remedy, tend=fleet.tend, lifetime=lifetime)
