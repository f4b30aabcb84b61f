"""Running a plan of tasks to its end: in this process if it is small, else on a cluster."""

import contextlib
import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from epidask.errors import ClusterError
from epidask.numerics import jit
from epidask.runtime.connection import Where
from epidask.runtime.plan import Plan
from epidask.runtime.progress import Show, progress
from epidask.runtime.task import Task, WorkersDied, in_turn
from epidask.runtime.watch import RESUME

if TYPE_CHECKING:
    from epidask.runtime.dispatch import Dispatch

# Starting and ending local workers takes about this long.
_SECONDS_FOR_WORKERS = 4.0
# So many calls are under way for each thread, and at least so many in all. The rest wait here.
_CALLS_A_THREAD = 1.3
_LEAST_CALLS = 128
# A scheduler takes milliseconds for each call. While tasks are many, a call holds so much of them.
_SECONDS_A_CALL = 8.0
# After so many tasks in a row that kill their workers, the fault is the workers'.
_MOST_FATAL_AT_FIRST = 2
_MOST_FATAL_IN_A_ROW = 4
_DIED = "its workers died repeatedly; they may need more memory or time"


def _seconds_in_process() -> float:
    """Return how long a small run may go on without workers.

    By then they would have made up for their start, and that is later the fewer cores there are.
    """
    return _SECONDS_FOR_WORKERS * CPU_COUNT / (CPU_COUNT - 1) if CPU_COUNT > 1 else math.inf


def _bundle(plan: Plan, most: int) -> list[Task]:
    """Return the next tasks for one call."""
    bundle = [plan.ready.pop()]
    while len(bundle) < most and sum(map(plan.seconds, bundle)) < _SECONDS_A_CALL:
        bundle.append(plan.ready.pop())
    return bundle


def _send(plan: Plan, dispatch: "Dispatch", bundles: Sequence[list[Task]]) -> None:
    by_priority = defaultdict[int, dict[str, Callable[[], Any]]](dict)
    for bundle in bundles:
        call = partial(in_turn, [*map(plan.call, bundle)])
        by_priority[bundle[0].priority][bundle[0].title] = call
    for priority, calls in by_priority.items():
        dispatch.submit(calls, priority)


@dataclass
class Runner:
    """Connects to the cluster when work first needs it, and stays connected until `close`."""

    where: Where
    store: Path
    loud: bool
    announce: Callable[[str], None]
    """Told what the cluster is doing, for `status` to see."""

    def __post_init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._dispatch: Dispatch | None = None
        self.began = time.monotonic()
        self.worker_seconds = 0.0
        """How long workers were there for the plan's tasks, busy or not."""

    def close(self) -> None:
        self._stack.close()

    @contextlib.contextmanager
    def _connected(self, tasks: int) -> Iterator["Dispatch"]:
        from epidask.runtime import cluster
        from epidask.runtime.dispatch import Dispatch

        try:
            if self._dispatch is None:
                connection = cluster.connect(self.where, self.store.resolve(), tasks)
                self._dispatch = Dispatch(self._stack.enter_context(connection))
                self._stack.callback(self._dispatch.cancel)
            yield self._dispatch
        except (OSError, TimeoutError) as error:
            raise ClusterError(f"The connection to Dask was lost ({error}). {RESUME}") from error

    def map(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the results of `calls`, which prepare for a plan; None where their workers
        died.
        """
        results: dict[str, Any] = {}
        by_name = {f"input/{at}": call for at, call in enumerate(calls)}
        # Any number of tasks may follow these, so a local cluster gets every core.
        with self._connected(sys.maxsize) as dispatch, progress(len(calls), self.loud) as show:

            def run(names: Sequence[str]) -> None:
                dispatch.submit({name: by_name[name] for name in names})
                ended = len(results) + len(names)
                while len(results) < ended:
                    # The plan comes next, so no job is let go.
                    results.update(dispatch.outcomes(math.inf))
                    show(len(results), f"reading the input; {dispatch.doing}")
                    self.announce(f"reading the input; {dispatch.doing}")

            run(list(by_name))
            blamed = [name for name in by_name if isinstance(results[name], WorkersDied)]
            # Dask blames the calls that only waited at a dead worker too, so each is tried alone.
            for name in blamed if blamed[1:] else ():
                del results[name]
                run([name])
                if isinstance(results[name], WorkersDied):
                    break
        ordered = (results[name] for name in by_name)
        return [None if isinstance(each, WorkersDied) else each for each in ordered]

    def run(self, plan: Plan, small: bool) -> None:
        if not plan.remaining:
            return
        with progress(len(plan.tasks), self.loud) as show:
            show(len(plan.done), "")
            if small and self.where == Where():
                started = time.monotonic()
                self._run_here(plan, show)
                self.worker_seconds += time.monotonic() - started
            if plan.remaining:
                with self._connected(plan.remaining) as dispatch:
                    dispatch.check_store(plan.expected)
                    self._run_there(plan, dispatch, show)

    def _run_here(self, plan: Plan, show: Show) -> None:
        import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own)

        deadline = time.monotonic() - jit.seconds_compiling() + _seconds_in_process()
        # With more threads, the last digits of sums would differ from a worker's.
        with threadpool_limits(1, "blas"):
            while plan.ready and (
                time.monotonic() - jit.seconds_compiling() < deadline or plan.remaining < 3
            ):
                task = plan.ready.pop()
                plan.finish(task.title, plan.call(task)())
                show(len(plan.done), "")

    def _run_there(self, plan: Plan, dispatch: "Dispatch", show: Show) -> None:
        fatal = 0
        most_fatal = _MOST_FATAL_AT_FIRST
        bundles: dict[str, list[Task]] = {}
        singly = False
        # Dask blames a worker's death on all the calls that waited there. So a task that it has
        # blamed is tried again with nothing else under way, and fails only if it then dies too.
        suspects: list[Task] = []
        on_trial = None
        counted = time.monotonic()
        while plan.remaining:
            room = max(round(_CALLS_A_THREAD * dispatch.threads), _LEAST_CALLS)
            starting = []
            if suspects and not bundles:
                starting.append([on_trial := suspects.pop()])
            while plan.ready and len(bundles) + len(starting) < room and not (suspects or on_trial):
                # Fewer go together as they run out, so that the workers end at once.
                starting.append(_bundle(plan, 1 if singly else len(plan.ready) // room))
            _send(plan, dispatch, starting)
            bundles |= {bundle[0].title: bundle for bundle in starting}
            for title, outcome in dispatch.outcomes(plan.remaining).items():
                bundle = bundles.pop(title)
                if not isinstance(outcome, WorkersDied):
                    fatal, most_fatal = 0, _MOST_FATAL_IN_A_ROW
                    for task, record in zip(bundle, outcome, strict=True):
                        plan.finish(task.title, record)
                elif on_trial:
                    fatal += 1
                    plan.fail(title, _DIED)
                elif len(bundle) == 1:
                    suspects += bundle
                else:
                    singly = True
                    for task in bundle:
                        plan.ready.append(task)
                on_trial = None
            if fatal >= most_fatal and plan.remaining:
                raise ClusterError(
                    "The workers keep dying, most likely for lack of memory. Give each 1 GiB or "
                    f"more. {dispatch.connection.remedy} {RESUME}"
                )
            self.worker_seconds += dispatch.threads * (time.monotonic() - counted)
            counted = time.monotonic()
            show(len(plan.done), dispatch.doing)
            self.announce(dispatch.doing)
