"""One writer at a time, and stores and files that appear whole or not at all."""

import contextlib
import errno
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from epidask.errors import StoreError
from epidask.store.locks import activity, beside, locked


class WriteError(StoreError):
    """Nothing more can be stored, so the whole run stops."""


def _cut_off(path: Path) -> bool:
    return not path.exists() and beside(path, "previous").is_dir()


def cannot_write(path: Path | str, error: OSError) -> WriteError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space" if full else "Check the folder and its permissions"
    return WriteError(
        f"{path}: cannot write ({error.strerror or error}). {remedy}, then run the same "
        "command again."
    )


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[Callable[[str], None]]:
    """Yields the function by which the writer tells `status` what it is doing."""
    with contextlib.ExitStack() as stack:
        try:
            path.resolve().parent.mkdir(parents=True, exist_ok=True)
            announce = stack.enter_context(locked(path))
        except OSError as error:
            raise cannot_write(path, error) from None
        if _cut_off(path):
            beside(path, "previous").rename(path.resolve())
        yield announce


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def recover(path: Path) -> None:
    """Put back a store whose replacement was cut off between its two renames."""
    if _cut_off(path) and activity(path) is None:
        with sole_writer(path):
            pass


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to build what replaces `path` if all goes well."""
    draft = beside(path, "draft")
    previous = beside(path, "previous")
    target = path.resolve()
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
