"""Files of counts, to a tensor."""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from epidask.errors import OptionError
from epidask.jobs.inputs import (
    Inputs,
    advising,
    check_apart,
    in_memory,
    logger,
    open_inputs,
    output_path,
    paths_of,
    suits_arrays,
    warn_of_doubts,
)
from epidask.places import PathLike, place
from epidask.readers.large import ingest as large
from epidask.readers.large import pieces
from epidask.readers.large.shares import NeedsMemory
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, reading_options
from epidask.readers.read import read_files
from epidask.readers.tensor.from_arrays import holds_arrays
from epidask.runtime.connection import Where
from epidask.runtime.runner import Runner
from epidask.store import covariates
from epidask.store.arrays import seal, set_attrs
from epidask.store.labels import attributes_of
from epidask.store.opening import open_dataset
from epidask.store.root import check_replaceable, require, start_store
from epidask.store.schema import COVARIATES
from epidask.store.staging import scratch_beside, sole_writer, staged
from epidask.store.survey import LARGE_CELLS, survey

_KEPT = ("frequency", "vintages", "total_label", COVARIATES)


def _said(notes: Notes, paths: Sequence[Path]) -> dict[str, str]:
    said = {
        "notes": notes.lines(),
        "doubts": notes.lines(doubts=True),
        "columns": notes.roles,
        "left_out": notes.left_out,
        # A title names the last, and says whether there were others.
        "source_files": [path.name for path in paths[-2:]],
    }
    return {name: json.dumps(each, ensure_ascii=False) for name, each in said.items()}


def _are_large_arrays(paths: Sequence[Path], reading: ReadOptions) -> bool:
    if len(paths) != 1 or not holds_arrays(paths[0]) or not suits_arrays(reading):
        return False
    return any(each.size >= LARGE_CELLS for each in open_dataset(paths[0]).data_vars.values())


def _written_by_tasks(
    paths: Sequence[Path], store: Path, reading: ReadOptions, runner: Runner
) -> bool:
    """Return whether tasks have written the tensor.

    They write nothing of an input that is read in memory.

    The input alone decides that, so a cluster never changes the tensor.
    """
    if not paths or any(map(holds_arrays, paths)):
        return False
    parts = pieces.pieces_of([path.resolve() for path in paths])
    rows = sum(piece.rows for piece in parts)
    if rows < 2 * pieces.ROWS_AT_ONCE or not (columns := large.columns_to_deal_by(parts, reading)):
        return False
    try:
        with staged(store) as draft, scratch_beside(store) as scratch:
            start_store(draft, "tensor")
            attrs, notes = large.write(draft, scratch, parts, columns, reading, runner.map)
            set_attrs(draft, **attrs | _said(notes, paths))
            seal(draft)
    except NeedsMemory:
        logger.info("the table's locations cannot be read apart, so it is read in memory")
        return False
    warn_of_doubts(notes)
    return True


def ingest(
    files: Inputs,
    output: PathLike | None = None,
    *,
    append: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Read surveillance files into a tensor of disease x location x time.

    Parameters
    ----------
    files
        CSV, TSV, Excel, Parquet, zip, gzip, NetCDF or zarr files, as paths or s3:// URLs; a folder
        of Parquet; a pandas DataFrame; or xarray data.
    output
        The zarr store to write; by default, a temporary one.
    append
        Add steps, locations and revisions to the tensor at `output`, reading as it was read.
    overwrite
        Replace the epidask store that is at `output`.
    dry_run
        Write nothing. The attributes `columns`, `left_out`, `notes` and `doubts` say what was
        understood.
    client, workers, scheduler, scheduler_file, cluster, progress
        As for `fit`. A long table of over three million rows is read there by tasks, and need not
        fit in memory.
    **options
        What is not to be detected, named after the flags in `epidask ingest --help`. The columns
        are `time`, `location`, `disease`, `value`, `deaths`, `recovered`, `population`,
        `denominator` and `report_time`; `by` keeps others as further dimensions, and `covariate`
        beside the cases. `covariates` names further tables, by location, by date or by both.
        Rows are chosen by `where`, `exclude`, `totals`,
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
    where = Where(client, workers, scheduler, scheduler_file, cluster)
    path = place(output or ("tensor.zarr" if dry_run else output_path(None)))
    check_apart(paths, path)
    with contextlib.ExitStack() as stack:
        announce = (lambda _: None) if dry_run else stack.enter_context(sole_writer(path))
        if append:
            require(path, "tensor")
        elif not dry_run:
            check_replaceable(path, overwrite)
        runner = stack.enter_context(contextlib.closing(Runner(where, path, progress, announce)))
        stack.enter_context(advising("ingest", paths, place(output or "tensor.zarr"), reading))
        if not (append or dry_run) and _written_by_tasks(paths, path, reading, runner):
            return open_dataset(path)
        if not append and _are_large_arrays(paths, reading):
            tensor = open_inputs(files, reading)
            kept = {name: tensor.attrs[name] for name in _KEPT if name in tensor.attrs}
            tensor.attrs = kept | attributes_of(tensor.attrs)
        else:
            tensor = read_files(in_memory(files) or paths, reading, notes, path if append else None)
        tensor.attrs |= _said(notes, paths)
        if not dry_run:
            with staged(path) as draft:
                start_store(draft, "tensor", **tensor.attrs)
                survey(tensor, draft, runner.map)
                seal(draft)
    warn_of_doubts(notes)
    return covariates.without(tensor) if dry_run else open_dataset(path)
