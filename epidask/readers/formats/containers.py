"""Files and archives, opened into grids. The kind is told by content, not by name."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.places import is_remote
from epidask.readers.formats.grid import Grid, tidy
from epidask.readers.formats.json_records import looks_like_json, read_json
from epidask.readers.formats.parquet_columns import plain_column
from epidask.readers.formats.text import Opener, read_text, too_large
from epidask.readers.notes import Notes
from epidask.readers.options import MAX_UNPACKED_BYTES, ReadOptions, check_cells, check_columns
from epidask.wording import listed

_TABLE_SUFFIXES = {
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".gz",
    ".json",
    ".jsonl",
}
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    CalamineError,
    pa.ArrowException,
)
_PARQUET_ROWS = 1_000_000


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = "" if value != value else str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal keeps a true number from looking like text with a thousands mark.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, pd.Period):
        weekly = value.freqstr.startswith("W")
        return (value.end_time if weekly else value.start_time).date().isoformat()
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def _sheets(source: str, opener: Opener, wanted: str | None) -> list[Grid]:
    with opener() as stream:
        book = CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
    names = book.sheet_names
    if wanted is not None and wanted not in names:
        raise InputError(f"{source}: no sheet {wanted!r}. Give --sheet one of {listed(names)}.")
    grids = []
    for name in names if wanted is None else [wanted]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        numbered = ((line, [*map(_cell_text, row)]) for line, row in enumerate(rows, 1))
        grids.append(Grid.from_rows(f"{source}, sheet {name!r}", numbered))
    return grids


def _parquet(source: str, opener: Opener) -> Grid:
    with opener() as stream:
        file = pq.ParquetFile(stream)
        check_columns(file.metadata.num_columns, source)
        check_cells(file.metadata.num_rows * file.metadata.num_columns, source)
        # The header is a row like the others, as in a text file.
        texts = {"": 0}
        codes = np.zeros((file.metadata.num_rows + 1, len(file.schema_arrow.names)), np.int32)
        codes[0] = _codes(file.schema_arrow.names, texts)
        done = 1
        for batch in file.iter_batches(_PARQUET_ROWS):
            for at, column in enumerate(map(plain_column, batch.schema, batch)):
                if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
                    found = _codes(column.to_pylist(), texts)
                else:
                    # Each distinct value is spelt only once.
                    column = column.dictionary_encode()
                    places = column.indices.cast(pa.int32()).fill_null(-1).to_numpy()
                    found = _codes([*column.dictionary.to_pylist(), None], texts)[places]
                codes[done : done + len(batch), at] = found
            done += len(batch)
    return Grid(source, codes, np.array(list(texts), object), np.arange(len(codes)))


def _codes(values: Iterable[object], texts: dict[str, int]) -> Array:
    """Return each value's place in `texts`, to which new ones are added."""
    return np.array([texts.setdefault(tidy(_cell_text(each)), len(texts)) for each in values], int)


def grid_of_frame(frame: pd.DataFrame, source: str) -> Grid:
    """Return the grid of a DataFrame.

    An index counts as columns unless it only numbers the rows.
    """
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    names = [
        " ".join(map(_cell_text, name if isinstance(name, tuple) else [name])).strip()
        for name in frame.columns
    ]
    texts = {"": 0}
    codes = np.zeros(frame.shape, np.int32)
    for at in range(len(names)):
        cells, values = pd.factorize(frame.iloc[:, at])
        codes[:, at] = _codes([*values.tolist(), None], texts)[cells]
    if not codes.size:
        raise InputError(f"{source} is empty. It needs dates and counts.")
    return Grid(source, codes, np.array(list(texts), object), np.arange(len(codes)), names=names)


def _is_table(member: str) -> bool:
    path = PurePosixPath(member.lower())
    hidden = any(part.startswith((".", "__macosx")) for part in path.parts)
    prose = path.suffix == ".txt" and any(word in path.name for word in ("readme", "licen"))
    return path.suffix in _TABLE_SUFFIXES and not hidden and not prose


def _unpack(
    source: str,
    opener: Opener,
    options: ReadOptions,
    notes: Notes,
    most_rows: int | None,
    depth: int = 0,
) -> Iterator[list[Grid]]:
    with opener() as stream:
        head = stream.read(256)
    if depth > 2:
        raise InputError(f"{source}: archives are nested too deeply. Unpack it first.")
    if codec := next((c for mark, c in _COMPRESSED.items() if head.startswith(mark)), None):
        with opener() as packed:

            def inner() -> IO[bytes]:
                packed.seek(0)
                return cast(IO[bytes], codec.open(packed))

            yield from _unpack(source, inner, options, notes, most_rows, depth + 1)
    elif head.startswith(b"PK"):
        with opener() as stream, zipfile.ZipFile(stream) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large(source)
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{source}: the archive has a password. Unpack it first.")
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
            if {"[Content_Types].xml", "content.xml"} & set(names):
                yield _sheets(source, opener, options.sheet)
                return
            tables = [name for name in names if _is_table(name)]
            if not tables:
                raise InputError(
                    f"{source}: holds no CSV, Excel or Parquet file. Check the download."
                )
            if others := [name for name in names if name not in tables]:
                notes.add(source, f"left out, as they are not tables: {listed(others, 4)}")
            for name in tables:
                member = partial(archive.open, name)
                yield from _unpack(f"{source}/{name}", member, options, notes, most_rows, depth + 1)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        yield _sheets(source, opener, options.sheet)
    elif head.startswith(b"PAR1"):
        yield [_parquet(source, opener)]
    elif looks_like_json(head):
        yield [grid_of_frame(read_json(source, opener, options.encoding), source)]
    else:
        yield [read_text(source, opener, options.encoding, notes, most_rows)]


def _opened(path: Path) -> IO[bytes]:
    """Return a file, open for reading. fsspec's own files lack part of what a buffered one
    offers.
    """
    stream: Any = path.open("rb")
    return io.BufferedReader(stream) if is_remote(path) else cast(IO[bytes], stream)


def grids_in(
    path: Path, options: ReadOptions, notes: Notes, most_rows: int | None = None
) -> Iterator[list[Grid]]:
    """Yield the grids of each table at `path`, which are one, or a workbook's sheets.

    Text may be cut short.
    """
    try:
        yield from _unpack(str(path), partial(_opened, path), options, notes, most_rows)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path and file.") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: the file is damaged ({error}). Fetch it again.") from None
