"""Batch job scripts, for workers and for the job that drives them. Every path in them is quoted."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob

from epidask.errors import ClusterError
from epidask.places import is_remote
from epidask.runtime.profiles import Profile

_CLUSTER_KEYS = ("scheduler_options", "shared_temp_directory")
_COMMANDS = {
    "slurm": {"submit": "sbatch", "launch": "srun"},
    "pbs": {"submit": "qsub", "launch": "pbsdsh"},
}
_DRIVER_GIB = 4
# Each of these is one word in a job's script. The prologue and the extra arguments are shell text.
_WORDS = (
    "job_name",
    "queue",
    "account",
    "project",
    "job_mem",
    "walltime",
    "interface",
    "death_timeout",
)
# Workers hold no results that could be spilled, so one that paused would never resume.
_WORKER_SETUP = [
    f"export DASK_DISTRIBUTED__WORKER__MEMORY__{step}=False"
    for step in ("TARGET", "SPILL", "PAUSE")
]


def _check_one_line(text: object) -> None:
    # No quoting survives a line break inside a #SBATCH or #PBS line.
    if any(ord(letter) < 32 for letter in str(text)):
        raise ClusterError(
            f"{str(text)!r} has a control character, so no job script can hold it. Rename it."
        )


def quote(word: object) -> str:
    _check_one_line(word)
    return shlex.quote(str(word))


def _quote_but_variables(path: object) -> str:
    """Return a path as one word, in which the node's shell fills in variables such as $TMPDIR."""
    parts = re.split(r"(\$\w+|\$\{[^}\"`]+\})", str(path))
    return "".join(f'"{part}"' if at % 2 else quote(part) for at, part in enumerate(parts) if part)


def require_command(profile: Profile, purpose: str) -> None:
    if shutil.which(command := _COMMANDS[profile.system][purpose]) is None:
        raise ClusterError(
            f"{command} is not on this machine, but {profile.source} needs it. Run on the cluster."
        )


def folder_near(store: Path) -> Path:
    """Return a folder for logs and keys, which a batch system cannot keep in an object store."""
    return Path.cwd() if is_remote(store) else store.parent


def folder_of(profile: Profile, key: str) -> Path | None:
    """Return the folder that a profile's key names, if it names one.

    A batch system would take a variable in a path as it stands, so it is filled in here.
    """
    if key not in profile.settings:
        return None
    text = os.path.expandvars(str(profile.settings[key]))
    if unset := re.search(r"\$\{?\w+\}?", text):
        raise ClusterError(
            f"{profile.source}: `{key.replace('_', '-')}` uses {unset[0]}, which is not set here. "
            "Set it, or write the path out."
        )
    return Path(text).expanduser().resolve()


def log_folder(profile: Profile, store: Path) -> Path:
    return folder_of(profile, "log_directory") or folder_near(store) / f"{store.name}.logs"


def job_settings(profile: Profile, store: Path) -> dict[str, Any]:
    """Return the profile as keyword arguments of a job. dask-jobqueue itself quotes nothing."""
    settings = {
        key: value
        for key, value in profile.settings.items()
        if key not in (*_CLUSTER_KEYS, "log_directory")
    }
    logs = str(log_folder(profile, store))
    # Slurm fills in no %j in a path with a backslash, and PBS reads a colon as ending a host.
    if (mark := "\\" if profile.system == "slurm" else ":") in logs:
        raise ClusterError(
            f"The batch system cannot write logs to {logs}, as that has a {mark!r}. Set another "
            f"`log-directory` in {profile.source}."
        )
    if profile.system == "slurm":
        directives = [f"-o {quote(logs.replace('%', '%%') + '/%j.log')}"]
    else:
        directives = [f"-o {quote(logs + '/')}", "-j oe"]
    settings["job_extra_directives"] = [*directives, *settings.get("job_extra_directives", [])]
    if profile.system == "pbs" and "PBS_ACCOUNT" in os.environ and "project" not in settings:
        settings.setdefault("account", os.environ["PBS_ACCOUNT"])
    settings |= {key: quote(settings[key]) for key in _WORDS if key in settings}
    for line in (settings.get("resource_spec", ""), *settings["job_extra_directives"]):
        _check_one_line(line)
    # As in dask-jobqueue, `python` is shell text, such as a container's command; but a path
    # that exists may hold spaces.
    python = settings.get("python", sys.executable)
    settings["python"] = quote(python) if os.path.isfile(python) else python
    if "local_directory" in settings:
        settings["local_directory"] = _quote_but_variables(settings["local_directory"])
    settings["worker_extra_args"] = [
        *map(str, settings.get("worker_extra_args", [])),
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
    ]
    return settings


def make_job(
    profile: Profile, scheduler: str, settings: dict[str, Any], name: str = "epidask"
) -> Any:
    kind = SLURMJob if profile.system == "slurm" else PBSJob
    try:
        return kind(scheduler, name=name, **settings)
    except (TypeError, ValueError) as error:
        raise ClusterError(
            f"{profile.source}: dask-jobqueue refuses it ({error}). Correct the key."
        ) from None


def worker_script(
    profile: Profile, scheduler: str, settings: dict[str, Any], security: Any, name: str
) -> str:
    """Return a job of workers whose names start with `name`, a shell word, and a hyphen."""
    files = security.get_tls_config_for_role("worker")
    keys = [
        f"--tls-{key.replace('_', '-')}={quote(files[key])}" for key in ("ca_file", "cert", "key")
    ]
    settings = settings | {
        "protocol": "tls://",
        "worker_extra_args": [*settings["worker_extra_args"], *keys],
        "job_script_prologue": [*_WORKER_SETUP, *settings.get("job_script_prologue", [])],
    }
    # With its process id, a requeued job does not clash with workers that Dask has not yet missed.
    return str(make_job(profile, scheduler, settings, f'"{name}-$$"').job_script())


def _pbs_resources(given: str, nodes: int | None) -> str:
    """Return a profile's `resource-spec` for `nodes` nodes, or cut down to the driver's one core.

    PBS Professional asks for `select=1:ncpus=8:mem=16GB`, and Torque for `nodes=1:ppn=8,mem=16gb`.
    Whatever else the site needs stays.
    """
    text = re.sub(r"\b(select|nodes)=(\d+\b)?:?", rf"\g<1>={nodes or 1}:", given, count=1)
    text = re.sub(r":(?=,|\s|$)", "", text)
    if nodes is None:
        text = re.sub(r"\b(ncpus|ppn|mpiprocs|ompthreads)=\d+", r"\1=1", text)
        return re.sub(r"\bmem=\w+", f"mem={_DRIVER_GIB}GB", text)
    if "select=" in text:
        return text
    # Torque's `mem` is for the whole job.
    return re.sub(r"\bmem=(\d+)", lambda size: f"mem={int(size[1]) * nodes}", text)


def driver_script(
    profile: Profile, store: Path, arguments: Sequence[str], nodes: int | None
) -> str:
    """Return the job that runs `epidask arguments`: alone, or on `nodes` nodes with its workers."""
    settings = job_settings(profile, store)
    if "resource_spec" in settings:
        if (nodes or 1) > 1 and not re.search(r"\b(select|nodes)=", settings["resource_spec"]):
            raise ClusterError(
                f"{profile.source}: `resource-spec` has neither select= nor nodes=, so --nodes "
                "cannot be put in it. Write it as select=1:... or nodes=1:..."
            )
        settings["resource_spec"] = _pbs_resources(settings["resource_spec"], nodes)
    if nodes is None:
        settings |= {"cores": 1, "processes": 1, "memory": f"{_DRIVER_GIB}GiB"}
        for key in ("job_cpu", "job_mem"):
            settings.pop(key, None)
    header = make_job(profile, "unused", settings).job_header
    if nodes is not None and profile.system == "slurm":
        # With --no-kill, the run goes on if a node fails.
        spread = [f"-N {nodes}", "--ntasks-per-node=1", "--no-kill"]
        header = "\n".join(
            [
                *(line for line in header.splitlines() if line != "#SBATCH -n 1"),
                *(f"#SBATCH {each}" for each in spread),
            ]
        )
    elif nodes is not None:
        header = header.replace("select=1:", f"select={nodes}:")
        if "select=" in header and "place=" not in header:
            # Otherwise PBS may put several chunks on one node.
            header += "\n#PBS -l place=scatter"
    lines = [
        settings.get("shebang", "#!/usr/bin/env bash"),
        header,
        "",
        *settings.get("job_script_prologue", []),
        f"cd {quote(Path.cwd())} || exit 2",
        f"exec {settings['python']} -m epidask {' '.join(map(quote, arguments))}",
    ]
    return "\n".join(lines) + "\n"
