"""Replacing a store in an object store, which cannot rename.

A finished draft is marked, and then copied over the store. The store's root description goes first
and comes back last, so a reader never sees a mixture. A copy that was cut off is done again.
"""

import contextlib
from pathlib import Path

from epidask.places import file_system, key_of
from epidask.store import leases
from epidask.store.locks import beside

_ROOT = "zarr.json"


def remove(path: Path) -> None:
    if keys := file_system(path).find(key_of(path)):
        file_system(path).rm(keys)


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
