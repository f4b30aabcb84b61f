"""One writer at a time, and stores and files that appear whole or not at all."""

import contextlib
import errno
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from epidask.errors import StoreError


class WriteError(StoreError):
    """Nothing more can be stored, so the whole run stops."""


def _beside(path: Path, suffix: str) -> Path:
    path = path.resolve()
    return path.with_name(f".{path.name}.{suffix}")


def _cut_off(path: Path) -> bool:
    return not path.exists() and _beside(path, "previous").is_dir()


def cannot_write(path: Path | str, error: OSError) -> WriteError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space" if full else "Check the folder and its permissions"
    return WriteError(
        f"{path}: cannot write ({error.strerror or error}). {remedy}, then run the same "
        "command again."
    )


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system holds the lock, so it ends with its process, however that dies."""
    lock = FileLock(_beside(path, "lock"), timeout=1)
    try:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise StoreError(
            f"{path} is being written by another epidask. Wait for it, or stop it."
        ) from None
    except OSError as error:
        raise cannot_write(path, error) from None
    try:
        if _cut_off(path):
            _beside(path, "previous").rename(path.resolve())
        yield
    finally:
        lock.release()


def is_being_written(path: Path) -> bool:
    if not _beside(path, "lock").exists():
        return False
    try:
        with FileLock(_beside(path, "lock"), timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def recover(path: Path) -> None:
    """Put back a store whose replacement was cut off between its two renames."""
    if _cut_off(path) and not is_being_written(path):
        with sole_writer(path):
            pass


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to build what replaces `path` if all goes well."""
    draft, previous, target = _beside(path, "draft"), _beside(path, "previous"), path.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove(draft)
        yield draft
        if target.is_dir() and draft.is_dir():
            _remove(previous)
            target.rename(previous)
        draft.replace(target)
        _remove(previous)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            _remove(draft)
