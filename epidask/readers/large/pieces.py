"""The input as pieces that one task can read, and each piece's rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from epidask.errors import InputError
from epidask.readers.formats.containers import grid_of_frame, grids_in
from epidask.readers.formats.folders import parquet_files
from epidask.readers.formats.grid import Grid, pieces
from epidask.readers.formats.header import with_header
from epidask.readers.formats.parquet_columns import plain_column
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions

ROWS_AT_ONCE = 1_500_000
LINE = "__epidask_line__"
"""A column that has each row's line in its file."""
_BYTES_A_LINE = 25
_SAMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Piece:
    file: Path
    rows: int
    """The number of rows, which for a text file is a guess."""
    groups: Sequence[int] = ()
    """The row groups of a Parquet file."""
    first_line: int = 1
    columns: dict[str, str] = field(default_factory=dict)
    """The columns that its folders name."""

    def tables(self, options: ReadOptions) -> Iterator[pa.Table]:
        try:
            yield from self._of_parquet() if self.groups else self._of_text(options)
        except pa.ArrowException as error:
            raise InputError(
                f"{self.file}: the file is damaged ({error}). Fetch it again."
            ) from None

    def samples(self, options: ReadOptions) -> Iterator[Grid]:
        """Return the first rows of each of its tables."""
        if self.groups:
            yield grid_of([next(self.tables(options))[:_SAMPLE_ROWS]], str(self.file))
            return
        for grids in grids_in(self.file, options, Notes(), _SAMPLE_ROWS):
            yield from (with_header(grid, Notes()) for grid in grids)

    def _of_parquet(self) -> Iterator[pa.Table]:
        line = self.first_line
        with self.file.open("rb") as stream:
            for batch in pq.ParquetFile(stream).iter_batches(ROWS_AT_ONCE, self.groups):
                columns = dict(
                    zip(batch.schema.names, map(plain_column, batch.schema, batch), strict=True)
                )
                columns |= {
                    name: pa.repeat(text, len(batch)) for name, text in self.columns.items()
                }
                yield pa.table(columns | {LINE: line + np.arange(len(batch))})
                line += len(batch)

    def _of_text(self, options: ReadOptions) -> Iterator[pa.Table]:
        for grid, *_ in grids_in(self.file, options, Notes()):
            grid = with_header(grid, Notes())
            texts = pa.array(grid.texts, pa.string())
            for rows in map(grid.keep, pieces(len(grid.codes))):
                columns = dict(zip(grid.names, map(texts.take, rows.codes.T), strict=True))
                yield pa.table(columns | {LINE: rows.lines.astype(np.int64)})


def _of_file(file: Path, columns: dict[str, str]) -> Iterator[Piece]:
    with file.open("rb") as stream:
        if stream.read(4) != b"PAR1":
            yield Piece(file, file.stat().st_size // _BYTES_A_LINE)
            return
        try:
            about = pq.read_metadata(stream)
        except pa.ArrowException as error:
            raise InputError(f"{file}: the file is damaged ({error}). Fetch it again.") from None
    rows = np.array([about.row_group(at).num_rows for at in range(about.num_row_groups)], int)
    starts = rows.cumsum() - rows
    for each in np.unique(starts // ROWS_AT_ONCE):
        groups = np.flatnonzero(starts // ROWS_AT_ONCE == each)
        yield Piece(
            file, int(rows[groups].sum()), groups.tolist(), int(starts[groups[0]]) + 1, columns
        )


def pieces_of(paths: Sequence[Path]) -> list[Piece]:
    files = [
        each for path in paths for each in (parquet_files(path) if path.is_dir() else [(path, {})])
    ]
    return [piece for file, columns in files for piece in _of_file(file, columns)]


def joined(tables: Sequence[pa.Table], source: str) -> pa.Table:
    if len({frozenset(table.column_names) for table in tables}) > 1:
        raise InputError(
            f"{source}: the files have different columns. Ingest each kind apart, with --append."
        )
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(
            f"{source}: the files' columns differ in type ({error}). Make them alike."
        ) from None


def grid_of(tables: Sequence[pa.Table], source: str) -> Grid:
    frame = joined(tables, source).to_pandas(strings_to_categorical=True, date_as_object=False)
    lines = frame.pop(LINE).to_numpy()
    return replace(grid_of_frame(frame, source), lines=lines)
