"""Files of counts, to a tensor."""

import contextlib
import json
from pathlib import Path
from typing import Any

import xarray as xr

from epidask.api.inputs import (
    Inputs,
    PathLike,
    advising,
    check_apart,
    in_memory,
    paths_of,
    warn_of_doubts,
)
from epidask.errors import OptionError
from epidask.readers.files import read_files
from epidask.readers.notes import Notes
from epidask.readers.options import reading_options
from epidask.store.arrays import seal
from epidask.store.opening import open_dataset, require
from epidask.store.root import check_replaceable, start_store
from epidask.store.staging import sole_writer, staged
from epidask.store.survey import survey


def ingest(
    files: Inputs,
    output: PathLike | None = None,
    *,
    append: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Read files of counts into a tensor."""
    paths, reading, notes = paths_of(files), reading_options(options), Notes()
    if output is None and (append or not dry_run):
        raise OptionError("Say where the tensor is with -o, or give --dry-run to write nothing.")
    path = Path(output or "tensor.zarr")
    check_apart(paths, path)
    with contextlib.nullcontext() if dry_run else sole_writer(path):
        if append:
            require(path, "tensor")
        elif not dry_run:
            check_replaceable(path, overwrite)
        with advising("ingest", paths, path, reading):
            tensor = read_files(in_memory(files) or paths, reading, notes, path if append else None)
        said = {"notes": notes.lines(), "doubts": notes.lines(doubts=True), "columns": notes.roles}
        tensor.attrs |= {name: json.dumps(each, ensure_ascii=False) for name, each in said.items()}
        if not dry_run:
            with staged(path) as draft:
                start_store(draft, "tensor", **tensor.attrs)
                survey(tensor, copy_to=draft)
                seal(draft)
    warn_of_doubts(notes)
    return tensor if dry_run else open_dataset(path)
