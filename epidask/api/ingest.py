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
    output_path,
    paths_of,
    warn_of_doubts,
)
from epidask.errors import OptionError
from epidask.readers.notes import Notes
from epidask.readers.options import reading_options
from epidask.readers.read import read_files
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
    """Read surveillance files into a tensor of disease x location x time.

    Parameters
    ----------
    files
        CSV, TSV, Excel, Parquet, zip, gzip, NetCDF or zarr files; a pandas DataFrame; or xarray
        data.
    output
        The zarr store to write; by default, a temporary one.
    append
        Add steps, locations and revisions to the tensor at `output`, reading as it was read.
    overwrite
        Replace the epidask store that is at `output`.
    dry_run
        Write nothing. The attributes `columns`, `left_out`, `notes` and `doubts` say what was
        understood.
    **options
        What is not to be detected, named after the flags in `epidask ingest --help`. The columns
        are `time`, `location`, `disease`, `value`, `deaths`, `recovered`, `population`,
        `denominator` and `report_time`. Rows are chosen by `where`, `exclude`, `totals`,
        `keep_totals` and `duplicates`. The layout is given by `wide`, `count_rows`, `disease_name`
        and `location_name`; the values by `measure`, `cumulative` and `year_to_date`; the dates by
        `date_order`, `weeks`, `year`, `start_date`, `complete_until` and `frequency`; and the cells
        by `missing`, `zero`, `decimal`, `encoding` and `sheet`.

    Returns
    -------
    An xarray Dataset with `cases`, and `deaths` and `recovered` if there are any. Where the input
    can be read in several ways, an InputError says which options settle it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"day": ["2024-03-01", "2024-03-02"], "ill": [7, 4], "seen": [9, 30]})
    >>> epidask.ingest(table, value="ill")["cases"].values
    array([[[7., 4.]]])
    """
    paths = paths_of(files)
    reading = reading_options(options)
    notes = Notes()
    if output is None and append:
        raise OptionError("Say with -o which tensor to append to.")
    path = Path(output or ("tensor.zarr" if dry_run else output_path(None)))
    check_apart(paths, path)
    with contextlib.nullcontext() if dry_run else sole_writer(path):
        if append:
            require(path, "tensor")
        elif not dry_run:
            check_replaceable(path, overwrite)
        with advising("ingest", paths, Path(output or "tensor.zarr"), reading):
            tensor = read_files(in_memory(files) or paths, reading, notes, path if append else None)
        said = {
            "notes": notes.lines(),
            "doubts": notes.lines(doubts=True),
            "columns": notes.roles,
            "left_out": notes.left_out,
        }
        tensor.attrs |= {name: json.dumps(each, ensure_ascii=False) for name, each in said.items()}
        if not dry_run:
            with staged(path) as draft:
                start_store(draft, "tensor", **tensor.attrs)
                survey(tensor, copy_to=draft)
                seal(draft)
    warn_of_doubts(notes)
    return tensor if dry_run else open_dataset(path)
