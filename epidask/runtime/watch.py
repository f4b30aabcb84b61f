"""Watching a cluster, so that no run waits without progress and without saying why."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass

from epidask.errors import ClusterError
from epidask.runtime.connection import Connection, Worker

RESUME = "Finished work is kept: run the same command again to do the rest."
_ANSWER_SECONDS = 120
_PAUSED_SECONDS = 20.0
# A task is given up once it has outlasted this many whole lives of workers. The first may have
# gone on compiling.
_MOST_LIVES = 4
# A worker's life went on one task if it finished none in this last share of it.
_STUCK_SHARE = 0.6


@dataclass
class _Life:
    began: float
    moved: float
    """When a task last left it, or it last had none."""
    tasks: frozenset[str] = frozenset()


class Watch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._hopeful = self._unpaused = time.monotonic()
        self.threads = 0
        self._lives: dict[str, _Life] = {}
        self._outlasted: dict[str, float] = defaultdict(float)

    def _workers(self) -> list[Worker]:
        client = self.connection.client
        if client.status != "running":
            raise ClusterError(f"The Dask scheduler was lost. {RESUME}")
        known = client.sync(
            client.scheduler.identity, n_workers=-1, callback_timeout=_ANSWER_SECONDS
        )
        tasks = client.sync(client.scheduler.processing, callback_timeout=_ANSWER_SECONDS)
        self.threads = sum(each["nthreads"] for each in known["workers"].values())
        return [
            Worker(
                address,
                str(each["name"]),
                frozenset(map(str, tasks.get(address, ()))),
                each["status"] == "paused",
                each["metrics"].get("memory", 0),
                each["memory_limit"] or 0,
            )
            for address, each in known["workers"].items()
        ]

    def look(self, remaining: float, names: dict[str, str]) -> str:
        """Return what the cluster is doing, in a few words.

        `names` has the unfinished tasks by key.
        """
        workers = self._workers()
        now = time.monotonic()
        self._check_lives(workers, names, now)
        supply = self.connection.tend(remaining, workers)
        if workers or supply.coming:
            self._hopeful = now
        elif now - self._hopeful > self.connection.patience:
            raise ClusterError(
                f"No worker for {self.connection.patience:.0f} s. {self.connection.remedy} {RESUME}"
            )
        paused = [worker for worker in workers if worker.paused]
        if not paused or any(worker.tasks and not worker.paused for worker in workers):
            self._unpaused = now
        elif now - self._unpaused > _PAUSED_SECONDS:
            raise ClusterError(
                f"Dask has paused the workers for lack of memory: one uses "
                f"{paused[0].memory / 1e6:,.0f} of its {paused[0].limit / 1e6:,.0f} MB. Give each "
                f"worker 1 GiB or more. {RESUME}"
            )
        parts = [supply.summary, f"workers: {len(workers) or 'none yet'}"]
        parts.append(f"{len(paused)} paused for lack of memory" if paused else "")
        busy = [life for life in self._lives.values() if life.tasks & names.keys()]
        if busy and now - (life := min(busy, key=lambda life: life.moved)).moved >= 30:
            name = names[min(life.tasks & names.keys())]
            parts.append(f"{name} has taken {now - life.moved:.0f} s so far")
        return "; ".join(filter(None, parts))

    def _check_lives(self, workers: list[Worker], names: dict[str, str], now: float) -> None:
        for worker in workers:
            life = self._lives.setdefault(worker.address, _Life(now, now))
            if not life.tasks or life.tasks - worker.tasks:
                life.moved = now
            life.tasks = worker.tasks
        for address in self._lives.keys() - {worker.address for worker in workers}:
            life = self._lives.pop(address)
            if now - life.moved < _STUCK_SHARE * (now - life.began):
                continue
            # A life that was cut short counts for less: it may be bad luck.
            whole = now - life.began > self.connection.lifetime / 2
            for key in life.tasks & names.keys():
                self._outlasted[key] += 1 if whole else 1 / 3
                if self._outlasted[key] >= _MOST_LIVES:
                    limit = self.connection.lifetime
                    lifetime = f" ({limit:.0f} s)" if math.isfinite(limit) else ""
                    raise ClusterError(
                        f"The task {names[key]} takes longer than a worker lives"
                        f"{lifetime}: it was cut off again and "
                        f"again. Give the workers a longer `walltime` or lifetime. {RESUME}"
                    )
