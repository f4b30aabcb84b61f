"""A unit of work, and what a worker does with it."""

import ctypes
import datetime
import functools
import pickle
import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from epidask.errors import ClusterError, EpidaskError
from epidask.store.arrays import Group, Region
from epidask.store.gathering import TaskGroup, packed
from epidask.store.ledger import Record, result_of, to_send, write_record
from epidask.store.root import has_fingerprint
from epidask.store.staging import WriteError
from epidask.version import __version__

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


@dataclass(frozen=True)
class Task:
    """`work(group, *results of the tasks in after)` writes, and returns a small value."""

    group: str
    stage: str
    disease: int
    part: int
    work: Callable[..., Any]
    after: tuple["Task", ...] = field(default=(), repr=False)
    answers_for: Region | None = None
    """The series whose `status` this task writes."""
    priority: int = 0
    needs_results: bool = True
    """Whether it takes the results of `after`.

    If not, it only waits, and runs even if they failed.
    """

    @property
    def name(self) -> str:
        return f"{self.stage}/{self.disease}/{self.part}"

    @property
    def title(self) -> str:
        """Return the task's name in the whole run."""
        return f"{self.group or 'backtest'} {self.name}"


@dataclass(frozen=True)
class Expected:
    """What a worker must find before it may write."""

    path: Path
    fingerprint: str
    version: str = __version__


class SeriesFailed(Exception):
    """Some series failed; the task has written them as such, and all the others."""


class WorkersDied:
    """The outcome of a call that every worker that tried it died on."""


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, EpidaskError) else f"{type(error).__name__}: {error}"


def check_worker(expected: Expected) -> None:
    if expected.version != __version__:
        raise ClusterError(
            f"A worker runs epidask {__version__}, but this is {expected.version}. Install the "
            "same version on every node."
        )
    if not has_fingerprint(expected.path, expected.fingerprint):
        raise ClusterError(
            f"A worker cannot see {expected.path}. Put the output on a file system that every "
            "node mounts at the same path."
        )


def _noted(group: Group, task: Task) -> dict[str, list[int]]:
    noted: dict[str, list[int]] = {}
    if (region := task.answers_for) is not None and isinstance(places := region["location"], slice):
        status, notes = (group.read(name, region).tolist() for name in ("status", "note"))
        for place, (state, note) in enumerate(zip(status, notes, strict=True), places.start or 0):
            if state in ("done", "failed") and note:
                for text in note.split("; ") if state == "done" else [f"failed: {note}"]:
                    noted.setdefault(text, []).append(place)
    return noted


def record_failure(path: Path, task: Task, index: int, reason: str, seconds: float = 0.0) -> Record:
    group = TaskGroup(path, task.group)
    if task.answers_for is not None:
        group.write(task.answers_for, note=reason, status="failed")
    record = Record(seconds, _now(), reason, noted=_noted(group, task), held=packed(group.held))
    write_record(group, index, record)
    return to_send(record, index)


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


@functools.cache
def _tune_process() -> None:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own)

    # More threads would oversubscribe the cores, and change the last digits of sums.
    ThreadpoolController().limit(limits=1, user_api="blas")
    if platform.libc_ver()[0] == "glibc":
        # Dask makes glibc hand back every large block at once, so each array would fault in anew.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**27)


def in_turn(calls: Sequence[Callable[[], Record]]) -> list[Record]:
    return [call() for call in calls]


def call_pickled(call: bytes) -> Any:
    """Run a pickled call on a worker, and return its result."""
    _tune_process()
    return pickle.loads(call)()


def unrecorded(work: Callable[[], Any]) -> Record:
    """Return the record of work that has no entry in a ledger."""
    started = time.perf_counter()
    result = work()
    return Record(time.perf_counter() - started, result=result)


def execute(expected: Expected, task: Task, index: int, *earlier: Record) -> Record:
    """Run one task. Only faults that would sink every task are raised."""
    check_worker(expected)
    started = time.perf_counter()
    if reason := next((record.error for record in earlier if record.error), ""):
        return record_failure(expected.path, task, index, reason)
    group = TaskGroup(expected.path, task.group)
    result = None
    error = ""
    try:
        result = task.work(group, *(result_of(group, record) for record in earlier))
    except WriteError:
        raise
    except SeriesFailed as failure:
        error = str(failure)
    except Exception as failure:
        return record_failure(
            expected.path, task, index, describe(failure), time.perf_counter() - started
        )
    noted = _noted(group, task)
    held = packed(group.held)
    record = Record(
        time.perf_counter() - started, _now(), error, result, group.written[:], noted, held
    )
    write_record(group, index, record)
    return to_send(record, index)
