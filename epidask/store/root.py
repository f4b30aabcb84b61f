"""A store's root: what it is, whether it may be replaced, and the attributes it gets."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epidask.errors import StoreError
from epidask.places import is_remote
from epidask.store.arrays import create_root
from epidask.store.integrity import check_metadata
from epidask.store.schema import FORMAT
from epidask.store.staging import cannot_write, recover
from epidask.version import __version__

_KINDS = {"tensor": "ingest", "fit": "fit", "backtest": "backtest", "groups": "group"}


def own_attrs(path: Path) -> dict[str, Any] | None:
    """Return the root attributes of an epidask store; None for anything else."""
    recover(path)
    try:
        attrs = json.loads((path / "zarr.json").read_text())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if "epidask_format" not in attrs:
        return None
    if not isinstance(attrs["epidask_format"], int) or attrs["epidask_format"] > FORMAT:
        raise StoreError(
            f"{path} has store format {attrs['epidask_format']}, newer than format {FORMAT}, which "
            "this epidask reads. Upgrade epidask."
        )
    return dict(attrs)


def has_fingerprint(path: Path, fingerprint: str) -> bool:
    """Return whether the store has this fingerprint.

    Every task asks, so the store's long description is searched and not parsed.
    """
    try:
        return f'"{fingerprint}"' in (path / "zarr.json").read_text()
    except OSError:
        return False


def require(path: Path, *kinds: str) -> dict[str, Any]:
    """Return the root attributes of a store that must be of one of these kinds."""
    attrs = own_attrs(path)
    if attrs is None or attrs.get("epidask_kind", "tensor") not in kinds:
        state = "is not" if path.exists() else "does not exist. It should be"
        commands = " or ".join(f"`epidask {_KINDS[kind]}`" for kind in kinds)
        raise StoreError(f"{path} {state} a store written by {commands}. Check the path.")
    check_metadata(path)
    return attrs


def check_replaceable(path: Path, overwrite: bool) -> None:
    """Refuse to replace anything but an epidask store, and that only on request."""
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
    """Set attributes of a store that is in use, or remove those given as None.

    Readers see the old description or the new.
    """
    file = path / "zarr.json"
    root = json.loads(file.read_text())
    root["attributes"] |= attrs
    for name in (name for name, value in attrs.items() if value is None):
        del root["attributes"][name]
    try:
        if is_remote(path):
            file.write_text(json.dumps(root))
        else:
            (draft := path / ".zarr.json.draft").write_text(json.dumps(root))
            draft.replace(file)
    except OSError as error:
        raise cannot_write(path, error) from None
