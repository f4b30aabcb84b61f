"""The root of a new store: whether it may be written there, and the attributes it gets."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epidask.errors import StoreError
from epidask.places import is_remote
from epidask.store.arrays import create_root
from epidask.store.opening import own_attrs
from epidask.store.schema import FORMAT
from epidask.store.staging import cannot_write
from epidask.version import __version__


def check_replaceable(path: Path, overwrite: bool) -> None:
    """Only an epidask store is ever replaced, and only on request."""
    attrs = own_attrs(path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if attrs is None:
        raise StoreError(
            f"{path} exists and is not an epidask store, so it is left alone. Choose another -o."
        )
    if not overwrite:
        raise StoreError(f"{path} exists already. Choose another -o, or give --overwrite.")


def start_store(
    path: Path, kind: str, options: Mapping[str, Any] | None = None, **attrs: Any
) -> None:
    marks = {"epidask_format": FORMAT, "epidask_kind": kind, "epidask_version": __version__}
    # As text, because NetCDF attributes cannot nest.
    create_root(path, marks | ({"options": json.dumps(options)} if options else {}) | attrs)


def amend(path: Path, **attrs: Any) -> None:
    """Set attributes of a store that is in use. Readers see the old description or the new."""
    file = path / "zarr.json"
    root = json.loads(file.read_text())
    root["attributes"] |= attrs
    try:
        if is_remote(path):
            file.write_text(json.dumps(root))
        else:
            (draft := path / ".zarr.json.draft").write_text(json.dumps(root))
            draft.replace(file)
    except OSError as error:
        raise cannot_write(path, error) from None
