"""Running a plan of tasks to its end, skipping what the store already holds."""

import queue
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distributed import Future, KilledWorker

from epidask.errors import ClusterError
from epidask.runtime.cluster import connect
from epidask.runtime.connection import Connection, Where
from epidask.runtime.progress import progress
from epidask.runtime.task import Expected, Task, check_worker, describe, execute, record_failure
from epidask.store.arrays import Group
from epidask.store.ledger import Record, read_record

_POLL_SECONDS = 2.0
_RESUME = "Finished work is kept: run the same command again to do the rest."
Key = tuple[str, str, int, int]


def _ledger_places(tasks: Sequence[Task]) -> dict[Key, int]:
    counts: Counter[str] = Counter()
    places = {}
    for task in tasks:
        places[task.key] = counts[task.group]
        counts[task.group] += 1
    return places


def _finished(
    expected: Expected, tasks: Sequence[Task], places: dict[Key, int]
) -> dict[Key, Record]:
    """The tasks whose data reads back as written, and whose inputs stand too."""
    groups = {name: Group(expected.path, name) for name in {task.group for task in tasks}}
    done: dict[Key, Record] = {}
    for task in tasks:
        if all(earlier.key in done for earlier in task.after):
            record = read_record(groups[task.group], places[task.key])
            if record and not record.error and groups[task.group].holds(record.written):
                done[task.key] = replace(record, written=[])
    return done


def _check_nodes(connection: Connection, expected: Expected) -> None:
    """Fail before any work if the nodes that are up could not do it."""
    # A lambda travels by value, so it runs even where epidask is missing.
    ask = lambda: __import__("epidask").__version__  # noqa: E731
    client = connection.client
    try:
        versions = {client.run_on_scheduler(ask), *client.run(ask).values()}
    except ImportError:
        versions = {"missing"}
    if others := versions - {expected.version}:
        raise ClusterError(
            f"The cluster's epidask is {others.pop()}, but this is {expected.version}. Install the "
            "same version for the scheduler and every worker."
        )
    client.run(check_worker, expected)


class _Watchdog:
    """Turns a lost scheduler, or workers that never come, into an error."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.last_hope = time.monotonic()

    def check(self) -> None:
        client = self.connection.client
        if client.status != "running":
            raise ClusterError(f"The Dask scheduler was lost. {_RESUME}")
        if (
            client.sync(client.scheduler.ncores, callback_timeout=120)
            or self.connection.workers_coming()
        ):
            self.last_hope = time.monotonic()
        elif time.monotonic() - self.last_hope > self.connection.patience:
            raise ClusterError(
                f"No worker for {self.connection.patience:.0f} s. {self.connection.remedy} "
                f"{_RESUME}"
            )


def _run(
    connection: Connection,
    expected: Expected,
    todo: list[Task],
    done: dict[Key, Record],
    places: dict[Key, int],
    show: bool,
) -> None:
    client, run = connection.client, uuid.uuid4().hex[:8]
    inputs: dict[Key, Any] = dict(done)
    waiting: dict[Future[Record], Task] = {}
    ended: queue.SimpleQueue[Future[Record]] = queue.SimpleQueue()
    watchdog = _Watchdog(connection)
    try:
        for task in todo:
            inputs[task.key] = future = client.submit(
                execute,
                expected,
                replace(task, after=()),
                places[task.key],
                *(inputs[earlier.key] for earlier in task.after),
                key=(f"{task.group or 'root'}_{task.stage}-{run}", task.disease, task.part),
                priority=task.priority,
            )
            waiting[future] = task
            future.add_done_callback(ended.put)
        inputs.clear()
        with progress(len(todo) + len(done), len(done), show) as advance:
            while waiting:
                try:
                    future = ended.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    watchdog.check()
                    continue
                task = waiting.pop(future)
                if future.cancelled():
                    raise ClusterError(
                        f"The Dask scheduler was lost, or cancelled the work. {_RESUME}"
                    )
                error = future.exception() if future.status == "error" else None
                if isinstance(error, KilledWorker):
                    reason = "its workers died repeatedly; they may need more memory or time"
                    record_failure(expected.path, task, places[task.key], reason)
                elif error is not None:
                    raise ClusterError(describe(error))
                advance()
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting))


def run_tasks(expected: Expected, tasks: Sequence[Task], where: Where, show: bool) -> None:
    """`tasks` lists each task after those that it needs, and each group's in ledger order."""
    places = _ledger_places(tasks)
    done = _finished(expected, tasks, places)
    todo = [task for task in tasks if task.key not in done]
    if todo:
        with connect(where, expected.path, len(todo)) as connection:
            try:
                if connection.foreign:
                    _check_nodes(connection, expected)
                _run(connection, expected, todo, done, places, show)
            except (OSError, TimeoutError) as error:
                raise ClusterError(
                    f"The connection to Dask was lost ({error}). {_RESUME}"
                ) from error
