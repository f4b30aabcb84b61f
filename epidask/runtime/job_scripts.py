"""Batch job scripts, for workers and for the job that drives them. Every path in them is quoted."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob
from distributed.deploy.spec import ProcessInterface

from epidask.errors import ClusterError
from epidask.runtime.profiles import Profile

_CLUSTER_KEYS = ("scheduler_options", "shared_temp_directory")
_COMMANDS = {
    "slurm": {"submit": "sbatch", "launch": "srun"},
    "pbs": {"submit": "qsub", "launch": "pbsdsh"},
}
_DRIVER_MEMORY = "4GiB"


def quote(word: object) -> str:
    # No quoting survives a line break inside a #SBATCH or #PBS line.
    if any(ord(letter) < 32 for letter in str(word)):
        raise ClusterError(
            f"{str(word)!r} has a control character, so no job script can hold it. Rename it."
        )
    return shlex.quote(str(word))


def require_command(profile: Profile, purpose: str) -> None:
    if shutil.which(command := _COMMANDS[profile.system][purpose]) is None:
        raise ClusterError(
            f"{command} is not on this machine, but {profile.source} needs it. Run on the cluster."
        )


def log_folder(profile: Profile, store: Path) -> Path:
    chosen = profile.settings.get("log_directory")
    return Path(chosen).expanduser().resolve() if chosen else store.with_name(f"{store.name}.logs")


def job_settings(profile: Profile, store: Path) -> dict[str, Any]:
    """The profile as keyword arguments of a job. dask-jobqueue itself quotes nothing."""
    settings = {
        key: value
        for key, value in profile.settings.items()
        if key not in (*_CLUSTER_KEYS, "log_directory")
    }
    logs = str(log_folder(profile, store))
    if profile.system == "slurm":
        directives = [f"-o {quote(logs.replace('%', '%%') + '/%j.log')}"]
    else:
        directives = [f"-o {quote(logs + '/')}", "-j oe"]
    settings["job_extra_directives"] = [*directives, *settings.get("job_extra_directives", [])]
    settings["job_name"] = quote(settings["job_name"])
    settings["python"] = quote(settings.get("python", sys.executable))
    if "$" not in settings.get("local_directory", "$"):
        settings["local_directory"] = quote(settings["local_directory"])
    settings["worker_extra_args"] = [
        *map(str, settings.get("worker_extra_args", [])),
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
    ]
    return settings


def job_class(profile: Profile) -> Any:
    class WorkerJob(SLURMJob if profile.system == "slurm" else PBSJob):  # type: ignore[misc]
        refusal = ""
        """The batch system's last reason for refusing a job."""

        def __init__(self, *args: Any, security: Any = None, **settings: Any) -> None:
            if security is not None:
                files = security.get_tls_config_for_role("worker")
                flags = [
                    f"--tls-{key.replace('_', '-')}={quote(files[key])}"
                    for key in ("ca_file", "cert", "key")
                ]
                settings["worker_extra_args"] = [*settings["worker_extra_args"], *flags]
            super().__init__(*args, **settings)

        async def start(self) -> None:
            try:
                await super().start()
            except RuntimeError as error:
                # Dask would log it, and then be unable to close a job that never started.
                WorkerJob.refusal = str(error).rpartition("stderr:")[2].strip() or "no reason given"
                await ProcessInterface.start(self)

    return WorkerJob


def make_job(profile: Profile, scheduler: str, settings: dict[str, Any]) -> Any:
    try:
        return job_class(profile)(scheduler, name="epidask", **settings)
    except (TypeError, ValueError) as error:
        raise ClusterError(
            f"{profile.source}: dask-jobqueue refuses it ({error}). Correct the key."
        ) from None


def driver_script(
    profile: Profile, store: Path, arguments: Sequence[str], nodes: int | None
) -> str:
    """The job that runs `epidask arguments`: alone, or on `nodes` nodes with its workers."""
    settings = job_settings(profile, store)
    if nodes is None:
        settings |= {"cores": 1, "processes": 1, "memory": _DRIVER_MEMORY}
        for key in ("job_cpu", "job_mem", "resource_spec"):
            settings.pop(key, None)
    header = make_job(profile, "unused", settings).job_header
    if nodes is not None:
        header = header.replace("#SBATCH -n 1", f"#SBATCH -N {nodes}\n#SBATCH --ntasks-per-node=1")
        header = header.replace("select=1:", f"select={nodes}:")
    lines = [
        settings.get("shebang", "#!/usr/bin/env bash"),
        header,
        "",
        *settings.get("job_script_prologue", []),
        f"cd {quote(Path.cwd())} || exit 2",
        f"exec {settings['python']} -m epidask {' '.join(map(quote, arguments))}",
    ]
    return "\n".join(lines) + "\n"


def submit_script(profile: Profile, script: str) -> str:
    """Hand a script to the batch system and return the job's id."""
    command = ["sbatch", "--parsable"] if profile.system == "slurm" else ["qsub"]
    try:
        done = subprocess.run(
            command, input=script, capture_output=True, text=True, timeout=120, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ClusterError(
            f"Cannot run {command[0]} ({error}). Submit from a login node, or use --dry-run."
        ) from None
    if done.returncode:
        raise ClusterError(
            f"{command[0]} refused the job: {done.stderr.strip()}. Check {profile.source}."
        )
    return done.stdout.strip().split(";")[0]
