"""One writer at a time in an object store, which has no locks.

The writer holds a lease: an object beside the store, which it renews as long as it lives. Every
write of it is conditional on the version that was last seen, so of several who try, one succeeds.
Its age is judged by the server's clock alone.
"""

import contextlib
import json
import os
import socket
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import psutil

from epidask.errors import StoreError
from epidask.places import file_system, key_of
from epidask.store.locks import beside

_BEAT_SECONDS = 10.0
LAPSE_SECONDS = 120.0
"""A lease that was not renewed for this long may be taken over."""
# The statuses of a put whose condition failed: the lease is gone, in another's hands, or changed.
_REFUSED = (404, 409, 412)
_held: dict[str, "_Lease"] = {}


@dataclass(frozen=True)
class _Seen:
    holder: dict[str, Any]
    version: str
    age: float

    @property
    def lives(self) -> bool:
        is_here = self.holder["host"] == socket.gethostname()
        return self.age < LAPSE_SECONDS and not (
            is_here and not psutil.pid_exists(self.holder["pid"])
        )


def _call(file: Path, method: str, **arguments: Any) -> Any:
    bucket, _, key = key_of(file).partition("/")
    return file_system(file).call_s3(method, Bucket=bucket, Key=key, **arguments)


def _seen(file: Path) -> _Seen | None:
    try:
        # In this order, a renewal between the two only makes the version stale.
        head = _call(file, "head_object")
        holder = json.loads(file_system(file).cat_file(key_of(file)))
    except FileNotFoundError:
        return None
    now = parsedate_to_datetime(head["ResponseMetadata"]["HTTPHeaders"]["date"])
    return _Seen(holder, head["ETag"], (now - head["LastModified"]).total_seconds())


class _Lease:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = beside(path, "lock")
        self.token = uuid.uuid4().hex
        self.doing = ""
        self.lost = False
        self.released = threading.Event()

    def _put(self, **condition: str) -> bool:
        """Write the lease on a condition, and return whether that held."""
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "token": self.token}
        # A version is a hash of the content, so each renewal must differ.
        content = json.dumps(holder | {"doing": self.doing, "renewal": uuid.uuid4().hex})
        try:
            _call(self.file, "put_object", Body=content.encode(), **condition)
        except OSError as error:
            # s3fs gives each server's refusal another class, so its status is asked.
            reply = getattr(error.__cause__, "response", {}).get("ResponseMetadata", {})
            if isinstance(error, FileExistsError) or reply.get("HTTPStatusCode") in _REFUSED:
                return False
            raise
        return True

    def take(self) -> None:
        # It is looked for first, as a client or a server that drops conditions would overwrite it.
        if _seen(self.file) or not self._put(IfNoneMatch="*"):
            self._take_over()
        if self._put(IfNoneMatch="*") or self._put(IfMatch=f'"{"0" * 32}"'):
            self.file.unlink()
            raise StoreError(
                f"{self.path}: this object store ignores conditional writes, so two writers could "
                "not be kept apart. Write to a file system, and copy the store there."
            )

    def _take_over(self) -> None:
        seen = _seen(self.file)
        if seen is None:
            self._put(IfNoneMatch="*")
        elif not seen.lives:
            self._put(IfMatch=seen.version)
        # A put that was sent again is refused although it was done, so the lease itself tells.
        seen = _seen(self.file)
        if seen is None or seen.holder["token"] != self.token:
            who = f" (process {seen.holder['pid']} on {seen.holder['host']})" if seen else ""
            raise StoreError(
                f"{self.path} is being written by another epidask{who}. Wait for it. If it has "
                f"died, its lease lapses within {LAPSE_SECONDS:.0f} s; or delete {self.file}."
            )

    def _own(self) -> _Seen | None:
        seen = _seen(self.file)
        self.lost |= seen is None or seen.holder["token"] != self.token
        return None if self.lost else seen

    def is_ours(self) -> bool:
        return self._own() is not None

    def renew(self) -> None:
        if seen := self._own():
            self._put(IfMatch=seen.version)

    def keep(self) -> None:
        while not self.released.wait(_BEAT_SECONDS):
            # One renewal may fail with the network; the lease outlasts many.
            with contextlib.suppress(Exception):
                self.renew()

    def announce(self, doing: str) -> None:
        self.doing = doing
        if self.lost:
            raise StoreError(
                f"{self.path}: this run lost its lease, and another epidask may be writing there. "
                "Run the same command again."
            )


@contextlib.contextmanager
def leased(path: Path) -> Iterator[Callable[[str], None]]:
    """Hold the store's lease, and yield the function by which the writer says what it is doing."""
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
    """Return whether this process still has the store's lease."""
    return str(path) in _held and _held[str(path)].is_ours()


def confirm(path: Path) -> None:
    """Raise if this process has lost the store's lease."""
    if not is_held(path):
        _held[str(path)].announce("")


def activity(path: Path) -> str | None:
    seen = _seen(beside(path, "lock"))
    return str(seen.holder["doing"]) if seen and seen.lives else None
