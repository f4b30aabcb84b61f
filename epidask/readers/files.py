"""Any mix of files, read into one tensor."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from epidask.errors import EpidaskError, InputError
from epidask.readers.arrays import as_tensor, holds_arrays
from epidask.readers.assemble import assemble, block_of
from epidask.readers.blocks import Block, to_block
from epidask.readers.columns import find_roles
from epidask.readers.containers import grids_in
from epidask.readers.grid import Grid
from epidask.readers.header import with_header
from epidask.readers.layouts import layout_of
from epidask.readers.options import Notes, ReadOptions, check_cells, listed
from epidask.readers.records import read_records


def _read_table(grid: Grid, options: ReadOptions, notes: Notes) -> Block:
    grid = with_header(grid, notes)
    layout = layout_of(grid.names)
    if layout.name:
        notes.add(grid.source, f"the layout is {layout.name}")
    options = layout.options(options)
    roles = find_roles(grid, options, layout)
    records = read_records(grid, roles, options, layout, notes)
    return to_block(records, roles.parts, options, layout, notes)


def _read_workbook(sheets: list[Grid], options: ReadOptions, notes: Notes) -> Block:
    """The one sheet that holds counts. If none does, the largest sheet's problem is raised."""
    readable, problems = [], []
    for sheet in sorted(sheets, key=lambda sheet: -sheet.codes.size):
        try:
            _read_table(sheet, options, Notes())
            readable.append(sheet)
        except EpidaskError as problem:
            # A small summary must not stand in for a larger sheet that has a fault.
            if not readable and ", line " in str(problem):
                raise
            problems.append(problem)
    if not readable:
        raise problems[0]
    if len(readable) > 1:
        names = "; ".join(sheet.source for sheet in readable)
        raise InputError(f"Several sheets hold counts: {names}. Choose one with --sheet.")
    others = [
        sheet.source.rpartition("sheet ")[2].strip("'")
        for sheet in sheets
        if sheet is not readable[0]
    ]
    notes.add(readable[0].source, f"sheets without a table of counts left out: {listed(others)}")
    return _read_table(readable[0], options, notes)


def _blocks(path: Path | xr.Dataset, options: ReadOptions, notes: Notes) -> Iterator[Block]:
    if isinstance(path, xr.Dataset) or holds_arrays(path):
        source = str(path) if isinstance(path, Path) else "the xarray data"
        tensor = as_tensor(path, options, notes)
        check_cells(tensor["cases"].size, source)
        cumulative = {tensor[name].attrs["counts"] == "cumulative" for name in tensor.data_vars}
        stated = cumulative.pop() if len(cumulative) == 1 else None
        yield block_of(tensor, source, replace(options, cumulative=stated))
    elif path.is_dir():
        raise InputError(f"{path}: this folder is not a zarr store. Name its files: {path}/*.csv")
    else:
        for grids in grids_in(path, options, notes):
            yield (
                _read_workbook(grids, options, notes)
                if grids[1:]
                else _read_table(grids[0], options, notes)
            )


def read_files(
    paths: Sequence[Path | xr.Dataset],
    options: ReadOptions,
    notes: Notes,
    append_to: Path | None = None,
) -> xr.Dataset:
    old = None
    if append_to is not None:
        old = block_of(as_tensor(append_to, ReadOptions(), notes), str(append_to), options)
        # A file with no column for them continues the tensor's only disease or location.
        if len(old.diseases) == 1 and not options.disease_name:
            options = replace(options, disease_name=old.diseases[0])
        if len(old.locations) == 1 and not options.location_name:
            options = replace(options, location_name=old.locations[0])
    return assemble(
        [block for path in paths for block in _blocks(path, options, notes)], old, notes
    )
