"""Calls on a cluster, and their outcomes as they come.

Results come straight back and are not left on workers, so a worker that ends takes nothing with
it but the call that it was on.
"""

import itertools
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from distributed import KilledWorker, as_completed
from distributed.protocol import pickle

from epidask.errors import ClusterError, EpidaskError
from epidask.runtime.connection import Connection
from epidask.runtime.task import Expected, WorkersDied, call_pickled, check_worker, describe
from epidask.runtime.watch import RESUME, Watch
from epidask.version import __version__

_LOOK_SECONDS = 1.0
# With many calls under way, outcomes are left to pile up, so that the next go out together.
_PAUSE_A_CALL = 1.5e-4
_LEAST_PAUSE = 0.002
# Dask warns of 10 MB.
_BYTES_AT_ONCE = 4_000_000


class Dispatch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.doing = ""
        self._watch = Watch(connection)
        self._looked = -_LOOK_SECONDS
        self._ended = as_completed(
            loop=connection.client.loop, with_results=True, raise_errors=False
        )
        self._calls: dict[str, tuple[str, Any]] = {}
        """The name and future of each call under way, by key."""
        if connection.foreign:
            self._check_versions()

    @property
    def threads(self) -> int:
        """Return the threads of all workers, at the last look."""
        return self._watch.threads

    def _check_versions(self) -> None:
        # A lambda travels by value, so it runs even where epidask is missing.
        ask = lambda: __import__("epidask").__version__  # noqa: E731
        client = self.connection.client
        try:
            versions = {client.run_on_scheduler(ask), *client.run(ask).values()}
        except ImportError:
            versions = {"missing"}
        if others := versions - {__version__}:
            raise ClusterError(
                f"The cluster's epidask is {others.pop()}, but this is {__version__}. Install the "
                "same version for the scheduler and every worker."
            )

    def check_store(self, expected: Expected) -> None:
        """Fail before any work if the workers that are up could not do it."""
        if self.connection.foreign:
            self.connection.client.run(check_worker, expected)

    def submit(self, calls: Mapping[str, Callable[[], Any]], priority: int = 0) -> None:
        """Send the calls to the cluster.

        Names are like 'funnel local/2/0'; Dask groups calls by what is before the slash.

        Many at once cost the scheduler far less than one at a time. They travel as bytes, which
        neither the client nor the scheduler then searches, hashes or unpacks.
        """
        pickled = {name: pickle.dumps(call) for name, call in calls.items()}
        # Dask forgets a key only some time after its release, and until then gives its old outcome.
        unique = uuid.uuid4().hex[:12]
        sent = np.cumsum([len(each) for each in pickled.values()]) // _BYTES_AT_ONCE
        for _, part in itertools.groupby(zip(sent, pickled, strict=True), lambda pair: pair[0]):
            names = [name for _, name in part]
            keys = [name.replace(" ", "_").replace("/", f"-{unique}-", 1) for name in names]
            futures = self.connection.client.map(
                call_pickled,
                [pickled[name] for name in names],
                key=keys,
                priority=priority,
                pure=False,
            )
            for name, future in zip(names, futures, strict=True):
                self._calls[future.key] = name, future
            self._ended.update(futures)

    def outcomes(self, remaining: float) -> dict[str, Any]:
        """Return the results, by name, of the calls that end within a moment; WorkersDied
        for some.
        """
        if time.monotonic() - self._looked >= _LOOK_SECONDS:
            names = {key: name for key, (name, _) in self._calls.items()}
            self.doing = self._watch.look(remaining, names)
            self._looked = time.monotonic()
        pause = _PAUSE_A_CALL * len(self._calls)
        time.sleep(pause)
        while not self._ended.has_ready() and time.monotonic() - self._looked < _LOOK_SECONDS:
            time.sleep(max(pause, _LEAST_PAUSE))
        found: dict[str, Any] = {}
        for future, result in self._ended.next_batch(block=False):
            name, _ = self._calls.pop(future.key)
            if future.cancelled():
                raise ClusterError(f"The Dask scheduler was lost, or cancelled the work. {RESUME}")
            if future.status != "error":
                found[name] = result
            elif isinstance(result[1], KilledWorker):
                found[name] = WorkersDied()
            else:
                raise (
                    result[1]
                    if isinstance(result[1], EpidaskError)
                    else ClusterError(describe(result[1]))
                )
            future.release()
        return found

    def cancel(self) -> None:
        if self._calls and self.connection.client.status == "running":
            self.connection.client.cancel([future for _, future in self._calls.values()])
