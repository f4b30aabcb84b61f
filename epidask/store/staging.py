"""One writer at a time, and stores and files that appear whole or not at all."""

import contextlib
import errno
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from epidask.errors import EpidaskWarning, StoreError
from epidask.places import file_system, is_remote, key_of
from epidask.store import leases, locks, objects
from epidask.store.locks import beside, locked


class WriteError(StoreError):
    """Nothing more can be stored, so the whole run stops."""


def _cut_off(path: Path) -> bool:
    if is_remote(path):
        return objects.is_cut_off(path)
    return not path.exists() and beside(path, "previous").is_dir()


def activity(path: Path) -> str | None:
    """Return what the store's writer is doing; None if it has none."""
    return leases.activity(path) if is_remote(path) else locks.activity(path)


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[Callable[[str], None]]:
    """Keep other writers out, and yield the function by which this one tells `status` what it is
    doing.
    """
    with contextlib.ExitStack() as stack:
        try:
            make_folder(path.resolve().parent)
            announce = stack.enter_context(leases.leased(path) if is_remote(path) else locked(path))
            if _cut_off(path):
                _mend(path)
        except OSError as error:
            raise cannot_write(path, error) from None
        yield announce


def _mend(path: Path) -> None:
    if is_remote(path):
        objects.finish(path)
    else:
        beside(path, "previous").rename(path.resolve())


def make_folder(path: Path) -> None:
    """Make a folder, unless the path is in an object store, which has none."""
    if not is_remote(path):
        path.mkdir(parents=True, exist_ok=True)


def remove(path: Path) -> None:
    if is_remote(path):
        objects.remove(path)
    elif path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _discard(folder: Path) -> None:
    """Delete a folder, or else move it out of the way.

    What is a colleague's cannot be deleted, but it must not pass for a draft or a backup.
    """
    remove(folder)
    if not is_remote(folder) and folder.exists():
        kept = folder.rename(folder.with_name(f"{folder.name}-{uuid.uuid4().hex[:8]}"))
        warnings.warn(
            f"some old files may not be deleted by you; ask their owner to delete {kept}",
            EpidaskWarning,
            stacklevel=2,
        )


def recover(path: Path) -> None:
    """Mend a store whose replacement was cut off."""
    if _cut_off(path) and activity(path) is None:
        with sole_writer(path):
            pass


def _replace(path: Path, draft: Path) -> None:
    if is_remote(path):
        objects.replace_with_draft(path)
        return
    target = path.resolve()
    previous = beside(path, "previous")
    if target.is_dir() and draft.is_dir():
        _discard(previous)
        target.rename(previous)
    draft.replace(target)
    _discard(previous)


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a place to build the store that replaces `path` if all goes well."""
    draft = beside(path, "draft")
    try:
        make_folder(draft.parent)
        _discard(draft)
        yield draft
        _replace(path, draft)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            if not is_remote(path) or (leases.is_held(path) and not objects.is_cut_off(path)):
                remove(draft)


@contextlib.contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a place on this machine to write the file that replaces `path` if all goes well."""
    if not is_remote(path):
        with staged(path) as draft:
            yield draft
        return
    with tempfile.TemporaryDirectory(prefix="epidask-") as folder:
        draft = Path(folder, path.name)
        try:
            yield draft
            file_system(path).put_file(str(draft), key_of(path))
        except OSError as error:
            raise cannot_write(path, error) from None


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yield a folder that workers can see, for as long as it is needed."""
    folder = beside(path, "scratch")
    try:
        remove(folder)
        make_folder(folder)
        yield folder
    except OSError as error:
        raise cannot_write(folder, error) from None
    finally:
        with contextlib.suppress(OSError):
            remove(folder)


def cannot_write(path: Path | str, error: OSError) -> WriteError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space" if full else "Check the folder and its permissions"
    return WriteError(
        f"{path}: cannot write ({error.strerror or error}). {remedy}, then run the same "
        "command again."
    )
