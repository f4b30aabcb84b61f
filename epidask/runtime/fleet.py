"""Worker jobs in a batch queue, kept in step with the work.

Dask's own scaling counts workers but starts and cancels whole jobs, and does not see a job of
several workers end. Here the job is the unit, and the batch system says which are alive.
"""

import itertools
import math
import re
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from epidask.errors import ClusterError, EpidaskWarning
from epidask.runtime.connection import Supply, Worker
from epidask.runtime.queues import JobRefused, JobState, Queue
from epidask.wording import bracketed

# The batch system is asked often at first, then no more than a shared one welcomes.
_QUICKEST_POLL = 2.0
_SLOWEST_POLL = 15.0
# A running job is given up after this long without workers: at its start, when a container may
# have to be fetched, and once it has had some, when its node is probably cut off.
_STARTING_SECONDS = 600.0
_SILENT_SECONDS = 30.0
# A job that is being requeued looks like one that ends, for as long as its nodes take to clear.
_ENDING_SECONDS = 180.0
_MOST_DUDS = 3

_CAUSE = re.compile(r"Error\b|[Tt]imed out|Waiting to connect|not found|[Dd]enied|[Rr]efused")
_RETRY_SECONDS = 60.0
_REFUSED_SECONDS = 600.0


@dataclass
class _Job:
    name: str
    state: JobState = field(default_factory=lambda: JobState(False))
    silent_since: float | None = None
    worked: bool = False

    def among(self, workers: Sequence[Worker]) -> list[Worker]:
        return [worker for worker in workers if worker.name.startswith(f"{self.name}-")]


@dataclass
class Fleet:
    queue: Queue
    script: Callable[[str], str]
    """The job script whose workers' names start with the given one and a hyphen."""
    retire: Callable[[list[str]], object]
    workers_a_job: int
    most_jobs: int
    logs: Path
    clock: Callable[[], float] = time.monotonic

    def __post_init__(self) -> None:
        self._jobs: dict[str, _Job] = {}
        self._numbers = itertools.count()
        self._began = self._polled = self._retry_at = self._stocked = self.clock()
        self._duds: list[str] = []
        """The latest jobs in a row that ended without a worker."""
        self._trouble = ""
        self._accepted = False
        self._unanswered = False

    def tend(self, remaining: float, workers: Sequence[Worker]) -> Supply:
        """Keep as many jobs as `remaining` tasks can use."""
        self._observe(workers)
        wanted = math.ceil(min(remaining / self.workers_a_job, self.most_jobs))
        self._shed(len(self._jobs) - wanted, workers)
        if len(self._duds) >= _MOST_DUDS and not workers:
            raise ClusterError(
                f"{len(self._duds)} worker jobs in a row ended before a worker connected"
                f"{self._last_words()}. See the logs in {self.logs}, and check "
                f"{self.queue.source}: its `python`, prologue, `interface` and `walltime`."
            )
        self._grow(wanted)
        return Supply(True, self._summary())

    def _observe(self, workers: Sequence[Worker]) -> None:
        now = self.clock()
        pause = min(max((now - self._began) / 10, _QUICKEST_POLL), _SLOWEST_POLL)
        states = {key: job.state for key, job in self._jobs.items()}
        if states and now - self._polled >= pause:
            answer = self.queue.states(list(states))
            self._polled = now
            self._unanswered = answer is None
            states = states if answer is None else answer
        for key, job in list(self._jobs.items()):
            if job.among(workers):
                job.state = JobState(True)
                job.worked = True
                job.silent_since = None
                self._duds.clear()
                continue
            if key in states:
                job.state = states[key]
                if not (job.state.running or job.state.ending):
                    # It may have been pre-empted and requeued, and so start afresh.
                    job.worked = False
                    job.silent_since = None
                    continue
                job.silent_since = job.silent_since or now
                patience = _SILENT_SECONDS if job.worked else _STARTING_SECONDS
                if now - job.silent_since < (_ENDING_SECONDS if job.state.ending else patience):
                    continue
                self.queue.cancel([key])
            del self._jobs[key]
            if not job.worked:
                self._duds.append(key)
                self._retry_at = now + _RETRY_SECONDS * bool(workers)

    def _shed(self, surplus: int, workers: Sequence[Worker]) -> None:
        """Cancel so many jobs.

        Jobs that wait go first, the newest of them first; then those whose workers all idle.
        """
        idle = [
            key
            for key, job in reversed(self._jobs.items())
            if not any(worker.tasks for worker in job.among(workers))
        ]
        for key in sorted(idle, key=lambda key: self._jobs[key].worked)[: max(surplus, 0)]:
            if theirs := [worker.address for worker in self._jobs[key].among(workers)]:
                self.retire(theirs)
            if self.queue.cancel([key]):
                del self._jobs[key]

    def _grow(self, wanted: int) -> None:
        now = self.clock()
        self._stocked = now if self._jobs else self._stocked
        while len(self._jobs) < wanted and now >= self._retry_at:
            job = _Job(f"job{next(self._numbers)}")
            try:
                self._jobs[self.queue.submit(self.script(job.name))] = job
                self._trouble = ""
                self._accepted = True
            except JobRefused as refusal:
                # A limit on a user's jobs, or a busy controller, passes; a wrong profile does not.
                if not self._accepted or now - self._stocked > _REFUSED_SECONDS:
                    raise
                self._trouble = str(refusal)
                self._retry_at = now + _RETRY_SECONDS

    def _summary(self) -> str:
        waiting = [job.state.reason for job in self._jobs.values() if not job.state.running]
        reasons = ", ".join(sorted(set(filter(None, waiting))))
        running = len(self._jobs) - len(waiting)
        parts = [f"worker jobs: {len(waiting)} waiting{bracketed(reasons)}, {running} running"]
        if self._unanswered:
            parts.append("the batch system does not answer")
        if self._trouble:
            parts.append(self._trouble)
        return "; ".join(parts)

    def _last_words(self) -> str:
        number = re.split(r"[;.\[]", self._duds[-1])[0]
        # Slurm's and PBS Professional's logs start with the job's number, and Torque's end with it.
        patterns = (f"{number}.*", f"{number}[[]*", f"*.o{number}", f"*.o{number}-*")
        for log in (file for each in patterns for file in self.logs.glob(each)):
            if lines := log.read_text(errors="replace").strip().splitlines():
                # A worker's last line is its farewell, and the cause comes before it.
                causes = [line for line in lines if _CAUSE.search(line)]
                timeouts = [line for line in causes if "connect" in line.lower()]
                return f" (the last said: {(timeouts or causes or lines)[-1].strip()[:300]})"
        return ""

    def close(self) -> None:
        jobs = list(self._jobs)
        # Cancelling a job that has just ended fails too.
        if jobs and not self.queue.cancel(jobs) and self.queue.states(jobs) != {}:
            warnings.warn(
                f"the worker jobs {', '.join(jobs)} could not be cancelled; each ends by itself "
                "a minute after it starts",
                EpidaskWarning,
                stacklevel=1,
            )
