"""Replacing a store in an object store, which cannot rename.

A finished draft is marked, and then copied over the store. The store's root description goes first
and comes back last, so a reader never sees a mixture. A copy that was cut off is done again.
"""

import contextlib
import errno
from pathlib import Path

from epidask.places import file_system, key_of
from epidask.store import leases
from epidask.store.locks import beside

_ROOT = "zarr.json"


def remove(path: Path) -> None:
    """Delete all that lies under the path, or raise an OSError."""
    files = file_system(path)
    if keys := files.find(key_of(path)):
        files.rm(keys)
        # s3fs passes over the keys that a bulk delete refuses. Some servers still list an emptied
        # folder, which has no size.
        found = files.find(key_of(path), detail=True)
        if left := [key for key, about in found.items() if about.get("size")]:
            raise PermissionError(
                errno.EACCES, f"{len(left):,} old objects, such as {left[0]}, may not be deleted"
            )


def is_cut_off(path: Path) -> bool:
    return beside(path, "ready").is_file()


def finish(path: Path) -> None:
    """Make the marked draft the store."""
    files = file_system(path)
    draft = beside(path, "draft")
    with contextlib.suppress(FileNotFoundError):
        (path / _ROOT).unlink()
    remove(path)
    root = key_of(draft / _ROOT)
    for keys in ([key for key in files.find(key_of(draft)) if key != root], [root]):
        files.copy(keys, [key_of(path) + key.removeprefix(key_of(draft)) for key in keys])
    beside(path, "ready").unlink()
    remove(draft)


def replace_with_draft(path: Path) -> None:
    leases.confirm(path)
    beside(path, "ready").write_text("The draft is whole, and replaces the store.\n")
    finish(path)
