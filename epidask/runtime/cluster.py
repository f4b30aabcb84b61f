"""Getting a Dask client: the user's, a running scheduler's, a batch cluster's or a local one."""

import contextlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from epidask.errors import ClusterError
from epidask.runtime.connection import Connection, Where
from epidask.runtime.warm import interrupts_held, start_method

_CONNECT_SECONDS = 15
CONFIG = {
    # Pre-emption is not the task's fault.
    "distributed.scheduler.allowed-failures": 10,
    # Compiling holds the GIL for seconds, and the profiler costs time for nothing.
    "distributed.admin.tick.limit": "10m",
    "distributed.worker.profile.enabled": False,
    # Each of these would wake every process many times a second, for figures that nobody reads.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Workers hold no results that could be spilled, so one that paused would never resume.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")},
}


@contextlib.contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Hide the user's script, which spawned workers would run again unless it has a `__main__`
    guard.
    """
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


@contextlib.contextmanager
def _local(workers: int) -> Iterator[Connection]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(_main_script_hidden())
        stack.enter_context(
            dask.config.set({"distributed.worker.multiprocessing-method": start_method()})
        )
        scratch = tempfile.TemporaryDirectory(prefix="epidask-", ignore_cleanup_errors=True)
        with interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                local_directory=stack.enter_context(scratch),
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Connection(client, "They may have run out of memory: try fewer with --workers.")


def _running(where: Where) -> Any:
    target = where.scheduler or where.scheduler_file
    file = None if where.scheduler_file is None else str(where.scheduler_file)
    # Dask would wait for the file for ever.
    if file is not None and not os.path.isfile(file):
        raise ClusterError(f"The scheduler file {file} does not exist. Start the scheduler first.")
    try:
        return Client(
            where.scheduler, scheduler_file=file, timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except Exception as error:
        raise ClusterError(
            f"Cannot reach the scheduler at {target} ({error}). Check that it runs, that this node "
            "may connect to it, and the TLS settings in Dask's configuration."
        ) from None


@contextlib.contextmanager
def connect(where: Where, store: Path, tasks: int) -> Iterator[Connection]:
    remedy = "Start workers for the scheduler."
    if where.client is not None:
        if where.client.status != "running":
            raise ClusterError("The Dask client is closed. Make a new one, or pass none.")
        yield Connection(
            where.client,
            remedy,
            True,
            patience=600 if where.client.cluster is None else float("inf"),
        )
    elif where.scheduler or where.scheduler_file:
        with _running(where) as client:
            yield Connection(client, remedy, True)
    elif where.cluster is not None:
        from epidask.runtime import queue_cluster

        with dask.config.set(CONFIG), queue_cluster.cluster(where, store) as connection:
            yield connection
    else:
        with dask.config.set(CONFIG), _local(where.workers or min(CPU_COUNT, tasks)) as connection:
            yield connection
