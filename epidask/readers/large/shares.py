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
from epidask.numerics.arrays import Array
from epidask.places import for_zarr
from epidask.readers.covariates.resampling import Covariate
from epidask.readers.formats.grid import tidy
from epidask.readers.large.pieces import LINE, Piece, grid_of, joined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Question
from epidask.readers.read import read_table
from epidask.readers.table.rows import meeting_where, wanted_by_where
from epidask.readers.tensor.assemble import on_axis
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.revisions import History
from epidask.readers.tensor.selection import kept
from epidask.readers.vocabulary import identity
from epidask.store.arrays import Group
from epidask.store.opening import open_dataset

# A row's line is kept as one number with the place of its piece, in multiples of this.
_LINES_A_PIECE = 10**10
_SAMPLED_RUNS = 10


class NeedsMemory(Exception):
    """Shares of this table would not be read as the whole is, so it must be read in one piece."""


def _identity(location: str) -> str:
    return identity(tidy(location)) or "unknown"


@dataclass(frozen=True)
class Dealing:
    folder: Path
    column: str
    """The column of the locations."""
    dates: Sequence[str]
    """The columns that say when a count was, and when it was published."""
    shares: int
    source: str
    sampled_share: float
    """The share of the rows from which the columns' roles are judged."""

    def share_of(self, location: str) -> int:
        return zlib.crc32(_identity(location).encode()) % self.shares

    def one_of_each_date(self, table: pa.Table) -> pa.Table:
        numbered = table.select(self.dates).append_column(LINE, [np.arange(len(table))])
        first = numbered.group_by(self.dates, use_threads=False).aggregate([(LINE, "min")])
        return table.take(first[f"{LINE}_min"])

    def shares_of(self, table: pa.Table) -> Array:
        labels = table[self.column].cast(pa.string()).fill_null("")
        places = labels.combine_chunks().dictionary_encode()
        by_label = np.array([*map(self.share_of, places.dictionary.to_pylist())])
        return np.asarray(by_label[places.indices.to_numpy()])


@dataclass(frozen=True)
class Dealt:
    """What is left of a piece once its rows are in files."""

    files: list[str]
    sample: pa.Table
    """Runs of rows that `--where` keeps, from all over it."""
    labels: dict[str, set[str]]
    """The labels of each column that `--where` names."""


def _meeting_where(
    table: pa.Table, dealing: Dealing, options: ReadOptions, labels: dict[str, set[str]]
) -> pa.Table:
    """Return the rows that `--where` keeps, and add its columns' labels to `labels`."""
    wanted = wanted_by_where(table.column_names, options.where, dealing.source)
    if not wanted:
        return table
    grid = grid_of([table.select([*wanted, table.column_names.index(LINE)])], dealing.source)
    for at, name in enumerate(grid.names):
        labels.setdefault(name, set()).update(grid.distinct(at)[0])
    return table.filter(meeting_where(grid, options.where))


def deal(dealing: Dealing, piece: Piece, number: int, options: ReadOptions) -> Dealt:
    """Write files with a batch of rows for each share, and then one with a row of each date."""
    files, samples = [], []
    labels: dict[str, set[str]] = {}
    for part, table in enumerate(piece.tables(options)):
        lines = table[LINE].to_numpy() + number * _LINES_A_PIECE
        table = table.drop_columns(LINE).append_column(LINE, pa.array(lines))
        wanted = _meeting_where(table, dealing, options, labels)
        run = max(len(table) * dealing.sampled_share // _SAMPLED_RUNS, 1)
        starts = np.linspace(0, max(len(wanted) - run, 0), _SAMPLED_RUNS)
        rows = np.unique((starts[:, None] + np.arange(run)).astype(int))
        samples.append(wanted.take(rows[rows < len(wanted)]))
        share = dealing.shares_of(table)
        order = np.argsort(share, kind="stable")
        dealt = pa.concat_tables([table.take(order), dealing.one_of_each_date(wanted)])
        (batch,) = dealt.combine_chunks().to_batches()
        ends = [*np.searchsorted(share[order], np.arange(dealing.shares + 1)), len(batch)]
        files.append(f"rows-{number}-{part}.arrow")
        packing = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with (
            (dealing.folder / files[-1]).open("wb") as stream,
            pa.ipc.new_file(stream, batch.schema, options=packing) as writer,
        ):
            for first, end in pairwise(ends):
                writer.write_batch(batch[first:end])
    return Dealt(files, joined(samples, dealing.source), labels)


@dataclass(frozen=True)
class Share:
    block: Block
    """What was read, less its values and revisions, which are in `store`."""
    store: Path
    revisions: int
    """The most that a series has."""
    notes: Notes
    sums: dict[str, Array]
    """By outcome, the (disease, location) sums of its values."""

    def array(self, name: str) -> Any:
        return zarr.open_array(for_zarr(self.store / name), mode="r")


def _batches(dealing: Dealing, number: int, files: Sequence[str]) -> list[pa.Table]:
    tables = []
    for name in files:
        with (dealing.folder / name).open("rb") as stream:
            tables.append(pa.table(pa.ipc.open_file(stream).get_batch(number)))
    return tables


def _block(
    dealing: Dealing, number: int, files: Sequence[str], options: ReadOptions, notes: Notes
) -> Block | None:
    """Return the block of one share.

    It is lent other shares' rows, so that all settle on the same axis and vintages.
    """
    own = _batches(dealing, number, files)
    rows = sum(map(len, own))
    if not rows:
        return None
    lent = dealing.one_of_each_date(
        joined(_batches(dealing, dealing.shares, files), dealing.source)
    )
    grid = grid_of([*own, lent.filter(dealing.shares_of(lent) != number)], dealing.source)
    own.clear()
    lenders = grid.texts[np.unique(grid.codes[rows:, grid.names.index(dealing.column)])]
    notes.lent = set(map(_identity, lenders))
    block = read_table(grid, options, notes)
    locations = [each for each in block.locations if not notes.is_lent(each)]
    # A share without a location still has the rows that --where left out, for the balance.
    return kept(block, locations, block.diseases) if locations else replace(block, locations=[])


def _put_aside(covariate: Covariate, locations: Sequence[str], store: Path) -> Covariate:
    """Return the covariate of a share's own locations, with its values on disk and unread."""
    values = xr.Dataset({"values": covariate.values})
    chunks = [
        max(size // 32, 1) if dim == "location" else size for dim, size in values.sizes.items()
    ]
    values.to_zarr(for_zarr(store), consolidated=False, encoding={"values": {"chunks": chunks}})
    rows = {name: (covariate.locations or {})[name] for name in locations}
    return replace(covariate, values=open_dataset(store)["values"].variable, locations=rows)


def read(
    dealing: Dealing,
    number: int,
    files: Sequence[str],
    sources: Sequence[Path],
    options: ReadOptions,
) -> list[Share]:
    """Return the share as it was read, unless it has no rows."""
    notes = Notes()
    try:
        if (block := _block(dealing, number, files, options, notes)) is None:
            return []
        if not block.locations:
            return [Share(replace(block, values={}), dealing.folder, 0, notes, {})]
        block = on_axis(block, None, notes)
    except InputError as error:
        if isinstance(error, Question):
            # No answer can be tried on one share, and none is offered untried.
            error.choices = ()
        error.args = (_with_true_lines(error.args[0], dealing.source, sources),)
        raise
    store = dealing.folder / f"share-{number}"
    arrays = block.values | block.revisions()
    for name, values in arrays.items():
        chunks = (1, max(values.shape[1] // 32, 1), *values.shape[2:])
        zarr.create_array(for_zarr(store / name), data=values, chunks=chunks)
    notes.covariates = [
        _put_aside(each, block.locations, store / f"covariate-{at}")
        for at, each in enumerate(notes.covariates)
    ]
    outline = replace(block, values={}, history=History(block.history.vintages))
    revisions = arrays["revisions"].shape[2] if "revisions" in arrays else 0
    sums = {name: np.nansum(each, axis=2) for name, each in block.values.items()}
    return [Share(outline, store, revisions, notes, sums)]


def _with_true_lines(message: str, source: str, files: Sequence[Path]) -> str:
    def true_line(found: re.Match[str]) -> str:
        return str(int(found[0]) % _LINES_A_PIECE)

    def true_place(found: re.Match[str]) -> str:
        file = files[int(found[2]) // _LINES_A_PIECE]
        return str(file) + re.sub(r"\d+", true_line, found[1])

    return re.sub(rf"{re.escape(source)}(, lines? (\d+)( and \d+)?)", true_place, message)


@dataclass(frozen=True)
class Part:
    """Where some of a batch's series are, in one share."""

    store: Path
    disease: int
    rows: Array
    places: Array
    """The locations' positions in the batch."""
    first_step: int


def gather(store: Path, name: str, region: dict[str, Any], parts: list[Part], fill: float) -> float:
    """Write a batch of the tensor, and return the sum of its values."""
    tensor = Group(store)
    values = tensor.filled(name, region, fill).copy()
    for part in parts:
        own = zarr.open_array(for_zarr(part.store / name), mode="r")
        steps = slice(part.first_step, part.first_step + own.shape[2])
        values[part.places, steps] = own.oindex[part.disease, part.rows]
    tensor.write(region, **{name: values})
    return float(np.nansum(values))
