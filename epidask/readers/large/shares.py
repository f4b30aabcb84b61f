"""The tasks: dealing rows into shares, reading a share, and copying shares into the tensor."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
import zarr

from epidask.errors import InputError
from epidask.places import for_zarr
from epidask.readers.formats.containers import grid_of_frame
from epidask.readers.formats.grid import Grid, tidy
from epidask.readers.large.pieces import LINE, Piece, joined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.read import read_files
from epidask.readers.vocabulary import identity
from epidask.store.arrays import Group
from epidask.store.schema import SERIES

# A row's line is kept as one number with the place of its piece, in multiples of this.
_LINES_A_PIECE = 10**10


@dataclass(frozen=True)
class Dealing:
    folder: Path
    column: str
    """Of the locations."""
    shares: int
    source: str

    def share_of(self, label: str) -> int:
        return zlib.crc32(identity(tidy(label)).encode()) % self.shares


def deal(
    dealing: Dealing, piece: Piece, number: int, options: ReadOptions
) -> tuple[list[str], list[str]]:
    """Write files that hold one batch of rows for each share. Returns them, and the locations."""
    files = []
    labels: dict[str, None] = {}
    for part, table in enumerate(piece.tables(options)):
        if dealing.column not in table.column_names:
            raise InputError(
                f"{piece.file} has no column {dealing.column!r}, unlike the first file. Ingest "
                "each "
                "kind of file apart, with --append."
            )
        places = (
            table[dealing.column]
            .cast(pa.string())
            .fill_null("")
            .combine_chunks()
            .dictionary_encode()
        )
        names = places.dictionary.to_pylist()
        labels |= dict.fromkeys(names)
        share = np.array([*map(dealing.share_of, names)])[places.indices.to_numpy()]
        order = np.argsort(share, kind="stable")
        lines = table[LINE].to_numpy() + number * _LINES_A_PIECE
        table = table.drop_columns(LINE).append_column(LINE, pa.array(lines))
        (rows,) = table.take(order).combine_chunks().to_batches()
        ends = np.searchsorted(share[order], np.arange(dealing.shares + 1))
        files.append(f"rows-{number}-{part}.arrow")
        packing = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with (
            (dealing.folder / files[-1]).open("wb") as stream,
            pa.ipc.new_file(stream, rows.schema, options=packing) as writer,
        ):
            for first, end in pairwise(ends):
                writer.write_batch(rows[first:end])
    return files, list(labels)


def grid_of(tables: Sequence[pa.Table], source: str) -> Grid:
    frame = joined(tables, source)
    lines = frame.pop(LINE).to_numpy()
    return replace(grid_of_frame(frame, source), lines=lines)


@dataclass(frozen=True)
class Share:
    """What was read from one share, less its values, which are in `store`."""

    store: Path
    rest: xr.Dataset
    attrs: dict[str, dict[str, Any]]
    """Of each variable in the store."""
    sizes: Any
    """By location, the sum of its cases."""
    notes: Notes


def read(
    dealing: Dealing,
    number: int,
    files: Sequence[str],
    sources: Sequence[Path],
    options: ReadOptions,
) -> Share:
    tables = []
    for name in files:
        with (dealing.folder / name).open("rb") as stream:
            tables.append(pa.table(pa.ipc.open_file(stream).get_batch(number)))
    grid = grid_of(tables, dealing.source)
    tables.clear()
    notes = Notes()
    try:
        tensor = read_files([grid], options, notes)
    except InputError as error:
        raise InputError(_with_true_lines(str(error), dealing.source, sources)) from None
    store = dealing.folder / f"share-{number}"
    names = [name for name in SERIES if name in tensor]
    for name in names:
        values = tensor[name].values
        chunks = (1, max(values.shape[1] // 32, 1), values.shape[2])
        zarr.create_array(for_zarr(store / name), data=values, chunks=chunks)
    sizes = np.nansum(tensor["cases"].values, axis=(0, 2))
    return Share(
        store, tensor.drop_vars(names), {name: tensor[name].attrs for name in names}, sizes, notes
    )


def _with_true_lines(message: str, source: str, files: Sequence[Path]) -> str:
    def true_line(found: re.Match[str]) -> str:
        piece, line = divmod(int(found[1]), _LINES_A_PIECE)
        return f"{files[piece]}, line {line}"

    return re.sub(rf"{re.escape(source)}, line (\d+)", true_line, message)


@dataclass(frozen=True)
class Part:
    """Where some of a batch's series are, in one share."""

    store: Path
    disease: int
    rows: Any
    places: Any
    """In the batch."""
    first_step: int


def gather(
    store: Path, name: str, region: dict[str, Any], shape: tuple[int, int], parts: Sequence[Part]
) -> bool:
    values = np.full(shape, np.nan)
    for part in parts:
        own = zarr.open_array(for_zarr(part.store / name), mode="r")
        steps = slice(part.first_step, part.first_step + own.shape[2])
        values[part.places, steps] = own.oindex[part.disease, part.rows]
    Group(store).write(region, **{name: values})
    return True
