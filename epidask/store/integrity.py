"""Finding what a store has lost. zarr reads a lost chunk as if nothing had been reported."""

import json
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

from epidask.errors import StoreError
from epidask.places import file_system, is_remote, key_of
from epidask.store import covariates
from epidask.store.arrays import Group
from epidask.store.ledger import Record
from epidask.store.schema import COVARIATES, OF_TENSOR, OUTSIDE


def lost_metadata(path: Path) -> list[str]:
    """Return the arrays whose description is gone, and the coordinates whose labels are."""
    root = json.loads((path / "zarr.json").read_text())
    nodes: dict[str, Any] = (root.get("consolidated_metadata") or {}).get("metadata", {})
    listed = set(file_system(path).find(key_of(path))) if is_remote(path) else None

    def exists(file: Path) -> bool:
        return file.is_file() if listed is None else key_of(file) in listed

    lost = []
    for name, node in nodes.items():
        # A lone zero is the fill value, which needs no chunk.
        labels = node.get("dimension_names") == [name.rpartition("/")[2]] and (
            node["shape"][0] > 1 or node["data_type"] not in ("int64", "float64")
        )
        group, _, own = name.rpartition("/")
        labels |= own in nodes.get(group, root)["attributes"].get("coordinates", "").split()
        needed = ["zarr.json", "c/0"] if labels else ["zarr.json"]
        if not all(exists(path / name / file) for file in needed):
            lost.append(name)
    return lost


def check_metadata(path: Path) -> None:
    if lost := lost_metadata(path):
        raise StoreError(
            f"{path} has lost files, such as those of `{lost[0]}`; scratch folders are purged of "
            "old ones. Make it anew with --overwrite."
        )


def lost_counts(path: Path) -> list[str]:
    """Return the chunks of the tensor that are gone, as paths within the store."""
    arrays = [(Group(path), name) for name in OF_TENSOR]
    arrays += product([Group(path, COVARIATES), Group(path, OUTSIDE)], covariates.names_in(path))
    return [
        str(file.relative_to(path))
        for group, name in arrays
        if group.keeps_every_chunk(name)
        for file in group.missing_chunks(name, {})
    ]


def lost_writes(group: Group, finished: Iterable[Record | None], thorough: bool) -> list[Any]:
    """Return the finished tasks' writes that no longer read back.

    Unless `thorough`, only those with an absent file are read: it may just have been empty.
    """
    return [
        write
        for record in finished
        for write in (record.written if record else ())
        if (thorough or group.lacks_files(write)) and not group.holds([write])
    ]
