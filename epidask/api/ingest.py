"""Files of counts, to a tensor."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from epidask.api.inputs import Inputs, PathLike, check_apart, paths_of
from epidask.readers.arrays import as_dataset
from epidask.readers.files import read_files
from epidask.readers.options import Notes, ReadOptions
from epidask.store.arrays import seal
from epidask.store.opening import open_dataset, require
from epidask.store.root import check_replaceable, start_store
from epidask.store.staging import sole_writer, staged
from epidask.store.survey import survey


def ingest(
    files: Inputs,
    output: PathLike,
    *,
    append: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Read `files` into a tensor at `output`, and return it.

    With `append`, they add steps, locations and revisions to the tensor there. `options` are the
    flags of `epidask ingest`, such as `time="date"` or `cumulative=True`. The attribute `notes`
    of the result is a JSON list of what was understood, merged and left out.
    """
    path, paths, reading, notes = Path(output), paths_of(files), ReadOptions(**options), Notes()
    check_apart(paths, path)
    with sole_writer(path):
        if append:
            require(path, "tensor")
        else:
            check_replaceable(path, overwrite)
        in_memory = [as_dataset(files)] if isinstance(files, xr.Dataset | xr.DataArray) else []
        tensor = read_files(in_memory or paths, reading, notes, path if append else None)
        with staged(path) as draft:
            said = json.dumps(notes.lines(), ensure_ascii=False)
            start_store(draft, "tensor", frequency=tensor.attrs["frequency"], notes=said)
            survey(tensor, copy_to=draft)
            seal(draft)
    return open_dataset(path)
