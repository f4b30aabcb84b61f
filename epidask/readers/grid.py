"""A sheet of text cells, held as integer codes so that each distinct text is parsed once."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers.options import check_cells

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\x00-\x08\x0e-\x1f\x7f]")
_EXCEL_TEXT = re.compile(r'^="(.*)"$|^\'(\d.*)$')


def tidy(text: str) -> str:
    """A cell without stray spaces, invisible marks or Excel's guards for text."""
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
    return _EXCEL_TEXT.sub(lambda match: match[1] or match[2] or "", text)


@dataclass(frozen=True)
class Grid:
    source: str
    codes: Array
    """(row, column) indexes into `texts`; 0 is the empty cell."""
    texts: Array
    lines: Array
    """The line of the file on which each row ends."""
    separator: str | None = None
    """None for a workbook or Parquet."""
    names: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)

    @classmethod
    def from_rows(
        cls, source: str, rows: Iterable[tuple[int, Sequence[str]]], separator: str | None = None
    ) -> "Grid":
        index: dict[str, int] = defaultdict(count().__next__)
        code_of = index.__getitem__
        code_of("")
        flat, lines, widths = array("i"), array("i"), array("i")
        for line, row in rows:
            flat.extend(map(code_of, row))
            lines.append(line)
            widths.append(len(row))
            if not line & 0xFFFF:
                check_cells(len(flat), source)
        width = max(widths, default=0)
        check_cells(width * len(widths), source)
        codes = np.asarray(flat)
        if codes.size != width * len(widths):
            codes = np.zeros((len(widths), width), np.int32)
            codes[np.arange(width) < np.asarray(widths)[:, None]] = flat
        tidied: dict[str, int] = defaultdict(count().__next__)
        recode = np.array([tidied[tidy(text)] for text in index], np.int32)
        codes = codes.reshape(len(widths), width)
        for start in range(0, len(codes), 0x10000):
            codes[start : start + 0x10000] = recode[codes[start : start + 0x10000]]
        return cls(source, codes, np.array(list(tidied), object), np.asarray(lines), separator)

    def row(self, index: int) -> list[str]:
        return list(self.texts[self.codes[index]])

    def distinct(self, columns: int | list[int]) -> tuple[list[str], Array]:
        """The distinct texts of some columns, and each cell's index into them."""
        cells = self.codes[:, columns]
        used = np.zeros(self.texts.size, bool)
        used[cells] = True
        return list(self.texts[used]), (np.cumsum(used, dtype=np.int32) - 1)[cells]

    def sample(self, column: int) -> list[str]:
        """Distinct, non-empty texts from rows spread over the table."""
        codes = np.unique(self.codes[:: len(self.codes) // 400 + 1, column])
        return list(self.texts[codes[codes > 0]])

    def keep(self, rows: Array | slice) -> "Grid":
        if isinstance(rows, np.ndarray) and rows.all():
            return self
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def error(self, row: int, column: int, problem: str) -> InputError:
        text = self.texts[self.codes[row, column]]
        place = f"{self.source}, line {self.lines[row]}, column {self.names[column]!r}"
        return InputError(f"{place}: {text[:60]!r} {problem}")
