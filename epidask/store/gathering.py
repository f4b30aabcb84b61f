"""Small variables, whose chunks each hold the values of many tasks.

Clusters limit the number of files, and two writers of one chunk would lose data. So a task keeps
such values in its record, and the last task of their diseases gathers and writes them.
"""

import base64
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from epidask.errors import StoreError
from epidask.numerics.arrays import Array
from epidask.store.arrays import Group, Region, region_in, spelt
from epidask.store.ledger import read_records

Held = tuple[str, dict[str, Any], Array]
"""A variable, a region of it (with slices as pairs), and its values."""


class TaskGroup(Group):
    """It holds back what would not fill a chunk."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, name)
        self.held: list[Held] = []

    def _shares_chunks(self, name: str, region: Region) -> bool:
        layout = self.layout(name)
        for at, size, chunk in zip(
            self.index(name, region), layout.shape, layout.chunks, strict=True
        ):
            first, end, _ = at.indices(size) if isinstance(at, slice) else (at, at + 1, 1)
            if first % chunk or (end % chunk and end < size):
                return True
        return False

    def write(self, region: Region, **variables: Any) -> None:
        for name, given in variables.items():
            if self._shares_chunks(name, region):
                self.held.append((name, spelt(region), self.filled(name, region, given)))
            else:
                super().write(region, **{name: given})

    def read(self, name: str, region: Region | None = None) -> Array:
        same = (each for each in reversed(self.held) if each[:2] == (name, spelt(region or {})))
        held = next(same, None)
        return super().read(name, region) if held is None else held[2]


def packed(held: Iterable[Held]) -> list[Any]:
    """Return the held values as a record can hold them.

    Texts stay legible, so that `status` need not unpack them.
    """

    def form(values: Array) -> Any:
        if values.dtype.kind == "T":
            return {"texts": values.tolist()}
        return base64.b64encode(zlib.compress(values.astype("<f8").tobytes(), 1)).decode()

    return [[name, region, form(values)] for name, region, values in held]


def fill(whole: Array, index: tuple[int | slice, ...], form: Any) -> None:
    """Put one packed value in its place."""
    if isinstance(form, dict):
        whole[index] = form["texts"]
    else:
        values = np.frombuffer(zlib.decompress(base64.b64decode(form)), "<f8")
        whole[index] = values.reshape(np.shape(whole[index]))


def gather(diseases: slice, tasks: slice, group: Group) -> None:
    """Write what these `tasks`, which are all of these diseases', have held."""
    by_name = defaultdict(list)
    for record in read_records(group, tasks):
        if record is None:
            raise StoreError("the record of an earlier task is lost; run the same command again")
        for write in record.held:
            by_name[write[0]].append(write)
    for name, writes in by_name.items():
        shape = [diseases.stop - diseases.start, *group.layout(name).shape[1:]]
        empty = group.array(name).fill_value
        whole = np.full(shape, empty, "T" if isinstance(empty, str) else float)
        for write in writes:
            disease, *rest = group.index(name, region_in(write))
            assert isinstance(disease, int)
            fill(whole, (disease - diseases.start, *rest), write[2])
        group.write({"disease": diseases}, **{name: whole})
