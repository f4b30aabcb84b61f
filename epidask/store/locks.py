"""One writer at a time. Its lock is a file beside the store, which lasts as long as the writing."""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from epidask.errors import StoreError
from epidask.numerics.flock import try_flock

# A reader that tests the lock holds it for a moment.
_WAIT_SECONDS = 1.0
_BEAT_SECONDS = 10.0
_LAPSE_SECONDS = 60.0


def beside(path: Path, suffix: str) -> Path:
    path = path.resolve()
    return path.with_name(f".{path.name}.{suffix}")


def _holder(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _may_live(holder: dict[str, Any]) -> bool:
    """Return whether a lock's holder may still be running.

    Only a process of this machine can be seen to have ended.
    """
    return bool(holder) and (
        holder["host"] != socket.gethostname() or psutil.pid_exists(holder["pid"])
    )


def _beats_elsewhere(holder: dict[str, Any]) -> bool:
    """Return whether another machine's writer has spoken lately.

    Some file systems grant a lock on every node at once, so this counts as much as the lock.
    """
    is_fresh = time.time() - holder.get("at", 0) < _LAPSE_SECONDS
    return bool(is_fresh and holder.get("host") != socket.gethostname())


def _after_a_colleague(path: Path, file: Path) -> int | None:
    """Return the lock in place of one that another user has left, or None while it is held.

    Another user's lock file cannot be opened, so it is for the user to judge.
    """
    if activity(path) is not None:
        return None
    holder = _holder(file)
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    raise StoreError(
        f"{path} has another user's lock{who}, from a run that seems to have ended. Delete {file}, "
        "and run the command again."
    )


def _try_lock(path: Path, file: Path) -> int | None:
    """Return the open lock file, or None if another process has it."""
    try:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        made = True
    except FileExistsError:
        try:
            descriptor = os.open(file, os.O_RDWR)
            made = False
        except FileNotFoundError:
            return None
        except PermissionError:
            return _after_a_colleague(path, file)
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, descriptor)
        taken = try_flock(descriptor)
        if taken is not False and not made:
            holder = _holder(file)
            if taken is None and _may_live(holder):
                raise StoreError(
                    f"{path} is being written by another epidask (process {holder['pid']} on "
                    f"{holder['host']}), or was when that died: this file system has no locks that "
                    f"could tell. If it has ended, delete {file} and run the command again."
                )
            if _beats_elsewhere(holder):
                raise StoreError(
                    f"{path} is being written by another epidask (process {holder['pid']} on "
                    f"{holder['host']}). Wait for it. If it has died, its lock lapses within "
                    f"{_LAPSE_SECONDS:.0f} s."
                )
            # An empty file may be one that its maker is about to fill.
            taken = bool(holder) or time.time() - os.fstat(descriptor).st_mtime > _WAIT_SECONDS / 2
        # Its last holder may have removed the file since it was opened.
        with contextlib.suppress(FileNotFoundError):
            if taken is not False and os.path.samestat(os.fstat(descriptor), file.stat()):
                stack.pop_all()
                return descriptor
    return None


def _release(file: Path, descriptor: int) -> None:
    """Give up the lock.

    A lock file goes while it is still held, but Windows deletes no open file.
    """
    try:
        file.unlink()
    except OSError:
        os.close(descriptor)
        with contextlib.suppress(OSError):
            file.unlink()
    else:
        os.close(descriptor)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Callable[[str], None]]:
    """Hold the store's lock, and yield the function by which the writer says what it is doing."""
    file = beside(path, "lock")
    deadline = time.monotonic() + _WAIT_SECONDS
    while (descriptor := _try_lock(path, file)) is None:
        if time.monotonic() > deadline:
            raise StoreError(
                f"{path} is being written by another epidask. Wait for it, or stop it."
            )
        time.sleep(0.05)
    said = ""
    writing = threading.Lock()
    released = threading.Event()

    def beat() -> None:
        holder = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "doing": said,
            "at": time.time(),
        }
        with writing, contextlib.suppress(OSError):
            os.lseek(descriptor, 0, os.SEEK_SET)
            os.ftruncate(descriptor, os.write(descriptor, json.dumps(holder).encode()))
            os.fsync(descriptor)

    def keep_beating() -> None:
        while not released.wait(_BEAT_SECONDS):
            beat()

    def announce(doing: str) -> None:
        nonlocal said
        if doing != said:
            said = doing
            beat()

    # A thread keeps the heartbeat going through long work that announces nothing.
    keeper = threading.Thread(target=keep_beating, daemon=True)
    try:
        beat()
        keeper.start()
        yield announce
    finally:
        released.set()
        if keeper.is_alive():
            keeper.join()
        _release(file, descriptor)


def activity(path: Path) -> str | None:
    """Return what the store's writer is doing; None if it has none."""
    file = beside(path, "lock")
    try:
        with file.open("rb") as opened:
            free = try_flock(opened.fileno(), shared=True)
    except OSError:
        return None
    holder = _holder(file)
    is_here = holder.get("host") == socket.gethostname()
    alive = (
        free is False
        or _beats_elsewhere(holder)
        or (is_here and free is None and _may_live(holder))
    )
    return str(holder.get("doing", "")) if alive else None
