"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

from epidask.errors import InputError
from epidask.readers.formats.grid import Grid
from epidask.readers.notes import Notes
from epidask.readers.options import MAX_UNPACKED_BYTES
from epidask.readers.questions import RowError

Opener = Callable[[], IO[bytes]]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JAPANESE = re.compile("[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2,}")


def _legacy_encoding(source: str, lines: bytes) -> str:
    """Tell Shift-JIS, whose letters come in runs, from Latin-1, whose accents stand alone."""
    japanese = lines.decode("cp932", errors="replace")
    foreign = sum(ord(letter) > 127 for letter in japanese)
    if "\ufffd" not in japanese and sum(map(len, _JAPANESE.findall(japanese))) > 0.6 * foreign:
        return "cp932"
    runs = re.findall(rb"[\x80-\xff]+", lines)
    western = lines.decode("cp1252", errors="replace")
    mixed = any(len(run) > 1 and "\ufffd" not in run.decode(errors="replace") for run in runs)
    if (
        "\ufffd" not in western
        and not mixed
        and sum(len(run) > 2 for run in runs) <= len(runs) / 20
    ):
        return "cp1252"
    raise InputError(
        f"{source}: the text is not all UTF-8, UTF-16, Shift-JIS or Latin-1 (near "
        f"{lines[:50]!r}). Name its encoding with --encoding, or save it as UTF-8."
    )


def _survey(source: str, opener: Opener) -> str:
    """Return the encoding, judged from the whole file, which is also held to the size limit."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    is_utf8 = True
    size = 0
    head = b""
    foreign = b""
    with opener() as stream:
        while block := stream.read(2**22) + stream.readline(2**20):
            head = head or block[:2000]
            size = size + len(block)
            if size > MAX_UNPACKED_BYTES:
                raise too_large(source)
            if len(foreign) < 2**18 and not block.isascii():
                foreign += b"\n".join(line for line in block.splitlines() if not line.isascii())
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                is_utf8 = False
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if abs(odd - even) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even + odd > max(len(head) / 200, 1):
        raise InputError(f"{source}: this is not a table. Give CSV, Excel, Parquet or NetCDF.")
    return "utf-8" if is_utf8 else _legacy_encoding(source, foreign)


def too_large(source: str) -> InputError:
    return InputError(
        f"{source}: it unpacks to over {MAX_UNPACKED_BYTES / 2**30:g} GiB, the limit for one "
        "file. Split it into several files and give them all."
    )


def _separator(lines: list[str]) -> str:
    """Return the separator that gives most lines the same number of fields."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\r\n"))):
        return declared[1]

    def agreement(separator: str) -> tuple[int, int]:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if row[1:])
        except csv.Error:
            # With the wrong separator, a wide table's whole line is one overlong field.
            return 0, 0
        return max(((rows, width) for width, rows in widths.items()), default=(0, 0))

    best = max("\t;|,", key=agreement)
    return best if agreement(best)[0] else " "


def read_text(
    source: str, opener: Opener, encoding: str | None, notes: Notes, most_rows: int | None
) -> Grid:
    encoding = encoding or _survey(source, opener)
    if not encoding.startswith("utf-8"):
        notes.add(source, f"text read as {encoding} (--encoding overrides)")

    def rows(separator: str) -> Iterator[tuple[int, list[str]]]:
        with io.TextIOWrapper(opener(), encoding, newline="") as text:
            reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
            line = 0
            try:
                for row in reader:
                    if reader.line_num > line + 20:
                        raise csv.Error("a quotation mark is never closed")
                    line = reader.line_num
                    yield line, row
            except csv.Error as error:
                problem = f"{source}, line {line + 1}: {error}"
                raise RowError(f"{problem}. Mend the quotes on that line.") from None

    try:
        with io.TextIOWrapper(opener(), encoding, newline="") as text:
            separator = _separator(list(islice(text, 200)))
        return Grid.from_rows(source, islice(rows(separator), most_rows), separator)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{source}: cannot be read as {encoding} ({error}). Name its encoding with --encoding."
        ) from None
