"""What was run, where, and for how long. Each attempt at a run is one of the store's `sittings`."""

import contextlib
import datetime
import importlib.metadata
import json
import os
import platform
import shlex
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from epidask.runtime.plan import Plan
from epidask.runtime.runner import Runner
from epidask.store.root import amend, own_attrs

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "scikit-learn",
    "pandas",
    "xarray",
    "zarr",
    "dask",
    "distributed",
)


def attributes() -> dict[str, str]:
    """Return the command, the versions and the job's id, as attributes of a result.

    From Python, the command is that of the user's program.
    """
    program = "epidask" if "epidask" in Path(sys.argv[0]).parts[-2:] else sys.argv[0]
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {
        "command": shlex.join([program, *sys.argv[1:]]),
        "versions": json.dumps({"python": platform.python_version()} | versions),
        "job_id": os.environ.get("SLURM_JOB_ID") or os.environ.get("PBS_JOBID", ""),
    }


@contextlib.contextmanager
def recorded(path: Path, plan: Plan, runner: Runner) -> Iterator[None]:
    """Record this attempt at the run, of which only the start is kept if it is killed."""
    earlier = json.loads((own_attrs(path) or {}).get("sittings", "[]"))
    waited = datetime.timedelta(seconds=time.monotonic() - runner.began)
    started = datetime.datetime.now(datetime.UTC) - waited
    about = attributes()
    sitting: dict[str, Any] = {"started": started.isoformat(timespec="seconds"), **about}
    done_before = set(plan.done)
    # The first command stands, and each sitting has its own.
    latest = {name: each for name, each in about.items() if each and name != "command"}
    amend(path, **latest, sittings=json.dumps([*earlier, sitting]))
    yield
    sitting["wall_seconds"] = round(time.monotonic() - runner.began, 2)
    sitting["worker_seconds"] = round(runner.worker_seconds, 2)
    work = sum(record.seconds for title, record in plan.done.items() if title not in done_before)
    sitting["task_seconds"] = round(work, 2)
    amend(path, sittings=json.dumps([*earlier, sitting]))
