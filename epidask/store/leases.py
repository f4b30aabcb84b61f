"""One writer at a time in an object store, which has no locks.

The writer holds a lease: an object beside the store, made by a conditional put and renewed as long
as the writer lives.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from epidask.errors import StoreError
from epidask.places import file_system, key_of
from epidask.store.locks import beside

_BEAT_SECONDS = 10.0
LAPSE_SECONDS = 120.0
"""A lease that was not renewed for this long may be taken over."""
_held: dict[str, "_Lease"] = {}


def _holder(file: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads(file.read_bytes()))
    except FileNotFoundError:
        return None


def _lives(holder: dict[str, Any]) -> bool:
    has_ended = holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
    return not has_ended and time.time() - holder["at"] < LAPSE_SECONDS


def _created(file: Path, content: bytes) -> bool:
    """False if it exists already."""
    try:
        file_system(file).pipe_file(key_of(file), content, mode="create")
    except FileExistsError:
        return False
    return True


class _Lease:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = beside(path, "lock")
        self.token = uuid.uuid4().hex
        self.doing = ""
        self.lost = False
        self.released = threading.Event()

    def _content(self) -> bytes:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "token": self.token}
        return json.dumps(holder | {"doing": self.doing, "at": time.time()}).encode()

    def take(self) -> None:
        if not _created(self.file, self._content()):
            self._take_over()
        if _created(self.file, self._content()):
            self.file.unlink()
            raise StoreError(
                f"{self.path}: this object store ignores conditional writes, so two writers could "
                "not be kept apart. Write to a file system, and copy the store there."
            )

    def _take_over(self) -> None:
        """Of all who find a dead writer's lease, the one who can make its claim gets it."""
        holder = _holder(self.file)
        if holder is not None and not _lives(holder):
            claim = beside(self.path, f"claim-{holder['token']}")
            if _created(claim, b""):
                unchanged = _holder(self.file) == holder
                if unchanged:
                    self.file.write_bytes(self._content())
                claim.unlink()
                if unchanged:
                    return
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        raise StoreError(
            f"{self.path} is being written by another epidask{who}. Wait for it. If it has died, "
            f"its lease lapses within {LAPSE_SECONDS:.0f} s; or delete {self.file}."
        )

    def is_ours(self) -> bool:
        self.lost |= (_holder(self.file) or {}).get("token") != self.token
        return not self.lost

    def keep(self) -> None:
        while not self.released.wait(_BEAT_SECONDS):
            # One renewal may fail with the network; the lease outlasts many.
            with contextlib.suppress(Exception):
                if self.is_ours():
                    self.file.write_bytes(self._content())

    def announce(self, doing: str) -> None:
        self.doing = doing
        if self.lost:
            raise StoreError(
                f"{self.path}: this run lost its lease, and another epidask may be writing there. "
                "Run the same command again."
            )


@contextlib.contextmanager
def leased(path: Path) -> Iterator[Callable[[str], None]]:
    """Yields the function by which the writer says what it is doing."""
    lease = _Lease(path)
    lease.take()
    keeper = threading.Thread(target=lease.keep, daemon=True)
    keeper.start()
    _held[str(path)] = lease
    try:
        yield lease.announce
    finally:
        del _held[str(path)]
        lease.released.set()
        keeper.join()
        with contextlib.suppress(OSError):
            if lease.is_ours():
                lease.file.unlink()


def is_held(path: Path) -> bool:
    """Whether this process still has the store's lease."""
    return str(path) in _held and _held[str(path)].is_ours()


def confirm(path: Path) -> None:
    """Raise if this process has lost the store's lease."""
    if not is_held(path):
        _held[str(path)].announce("")


def activity(path: Path) -> str | None:
    holder = _holder(beside(path, "lock"))
    return str(holder["doing"]) if holder and _lives(holder) else None
