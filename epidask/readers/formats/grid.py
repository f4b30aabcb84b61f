"""A sheet of text cells, held as integer codes so that each distinct text is parsed once."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary
from epidask.readers.options import check_cells, check_columns
from epidask.readers.questions import Choice, Question, RowError

_PIECE = 2**18

_RUNS = 10
_WIDE = 1000
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\x00-\x08\x0e-\x1f\x7f]")
_EXCEL_TEXT = re.compile(r'^="(.*)"$|^\'(\d.*)$')


def tidy(text: str) -> str:
    """Return a cell without stray spaces, invisible marks or Excel's guards for text."""
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
    return _EXCEL_TEXT.sub(lambda match: match[1] or match[2] or "", text)


def pieces(rows: int) -> Iterator[slice]:
    """Return the pieces in which a long table is worked on, so that no temporary array is as long
    as it.
    """
    return (slice(start, min(start + _PIECE, rows)) for start in range(0, rows, _PIECE))


def looked_up(table: Array, codes: Array) -> Array:
    """Return `table[codes]`, without widening all the codes to eight bytes as NumPy would."""
    out = np.empty(codes.shape, table.dtype)
    for piece in pieces(len(codes)):
        out[piece] = table[codes[piece]]
    return out


def column_among(names: Sequence[str], name: str) -> int | None:
    """Return the place of the column of that name, or else of one that is only typed otherwise."""
    if name in names:
        return names.index(name)
    keys = [*map(vocabulary.key, names)]
    return keys.index(vocabulary.key(name)) if vocabulary.key(name) in keys else None


@dataclass(frozen=True)
class Grid:
    source: str
    codes: Array
    """(row, column) indexes into `texts`; 0 is the empty cell."""
    texts: Array
    lines: Array
    """The line of the file on which each row ends."""
    separator: str | None = None
    """The character between cells, or None for a workbook or Parquet."""
    names: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)

    @classmethod
    def from_rows(
        cls, source: str, rows: Iterable[tuple[int, Sequence[str]]], separator: str | None = None
    ) -> "Grid":
        index: dict[str, int] = defaultdict(count().__next__)
        code_of = index.__getitem__
        code_of("")
        # Two bytes a cell, until there are too many distinct texts for that.
        flat = array("H")
        lines = array("i")
        widths = array("I")
        for line, row in rows:
            if flat.typecode == "H" and len(index) + len(row) > 0xFFFF:
                flat = array("i", flat)
            flat.extend(map(code_of, row))
            lines.append(line)
            widths.append(len(row))
            if not line & 0xFFFF or len(row) > _WIDE:
                check_columns(len(row), source)
                check_cells(len(flat), source)
        width = max(widths, default=0)
        check_cells(width * len(widths), source)
        codes = np.asarray(flat)
        if codes.size != width * len(widths):
            codes = np.zeros((len(widths), width), codes.dtype)
            codes[np.arange(width) < np.asarray(widths)[:, None]] = flat
        tidied: dict[str, int] = defaultdict(count().__next__)
        recode = np.array([tidied[tidy(text)] for text in index], np.int32)
        codes = codes.reshape(len(widths), width)
        for piece in pieces(len(codes)):
            codes[piece] = recode[codes[piece]]
        return cls(source, codes, np.array(list(tidied), object), np.asarray(lines), separator)

    def row(self, index: int) -> list[str]:
        return list(self.texts[self.codes[index]])

    def distinct(self, columns: int | list[int]) -> tuple[list[str], Array]:
        """Return the distinct texts of some columns, and each cell's index into them."""
        cells = self.codes[:, columns]
        used = np.zeros(self.texts.size, bool)
        for piece in pieces(len(cells)):
            used[cells[piece]] = True
        place = (np.cumsum(used) - 1).astype(np.int16 if used.sum() < 2**15 else np.int32)
        return list(self.texts[used]), looked_up(place, cells)

    def column(self, name: str) -> int | None:
        return column_among(self.names, name)

    def has_column(self, name: str) -> bool:
        return self.column(name) is not None

    def sample(self, column: int) -> list[str]:
        """Return a column's distinct, non-empty texts from rows spread over the table."""
        codes = np.unique(self.codes[:: len(self.codes) // 400 + 1, column])
        return list(self.texts[codes[codes > 0]])

    def keep(self, rows: Array | slice) -> "Grid":
        if isinstance(rows, np.ndarray) and rows.all():
            return self
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def thinned(self, most: int) -> "Grid":
        """Return runs of rows from all over a long table, so that neighbours stay together."""
        if len(self.codes) <= most:
            return self
        starts = np.linspace(0, len(self.codes) - most // _RUNS, _RUNS).astype(int)
        rows = (starts[:, None] + np.arange(most // _RUNS)).ravel()
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def with_column(self, name: str, texts: Sequence[str], cells: Array) -> "Grid":
        """Return the grid with a further column, whose `cells` are places in `texts`."""
        codes = np.where(np.array(texts, object)[cells] == "", 0, cells + self.texts.size)
        return replace(
            self,
            codes=np.column_stack([self.codes, codes.astype(np.int32)]),
            texts=np.concatenate([self.texts, np.array(texts, object)]),
            names=[*self.names, name],
        )

    def stacked(self, name: str, by_label: Mapping[str, Mapping[str, int]]) -> "Grid":
        """Return the grid with a row for each label, in the column `name`.

        `by_label` has its columns, by name.
        """
        names = list(dict.fromkeys(each for columns in by_label.values() for each in columns))
        places = np.array([[own.get(each, -1) for each in names] for own in by_label.values()])
        others = [at for at in range(len(self.names)) if at not in places]
        rows = np.repeat(np.arange(len(self.codes)), len(places))
        values = np.where(places < 0, 0, self.codes[:, places]).reshape(rows.size, -1)
        long = replace(
            self,
            codes=np.column_stack([self.codes[:, others][rows], values]),
            lines=self.lines[rows],
            names=[*(self.names[at] for at in others), *names],
        )
        return long.with_column(name, list(by_label), np.arange(rows.size) % len(places))

    def without(self, columns: Collection[int]) -> "Grid":
        kept = [at for at in range(len(self.names)) if at not in columns]
        return replace(self, codes=self.codes[:, kept], names=[self.names[at] for at in kept])

    def combinations(self, columns: list[int]) -> int:
        """Return how many distinct rows those columns have."""
        return int(combined(self, columns)[0].size)

    def error(
        self, row: int, column: int, problem: str, choices: Sequence[Choice] = ()
    ) -> InputError:
        text = self.texts[self.codes[row, column]]
        place = f"{self.source}, line {self.lines[row]}, column {self.names[column]!r}"
        message = f"{place}: {text[:60]!r} {problem}"
        return Question(message, choices, in_a_row=True) if choices else RowError(message)


def combined(grid: Grid, columns: list[int]) -> tuple[Array, Array]:
    """Return the first row of each distinct combination of some columns, and each row's
    combination.
    """
    seen: dict[bytes, int] = {}
    first = []
    code = np.empty(len(grid.codes), np.int32)
    for piece in pieces(len(code)):
        cells = grid.codes[piece][:, columns]
        local = np.zeros(code[piece].size, np.int64)
        for column in cells.T:
            local = pd.factorize(local * grid.texts.size + column)[0]
        starts = np.flatnonzero(np.diff(np.maximum.accumulate(local), prepend=-1))
        known = len(seen)
        numbers = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in cells[starts]])
        first.append(piece.start + starts[numbers >= known])
        code[piece] = numbers[local]
    return np.concatenate(first), code
