"""Counts as people write them: decimal commas, thousands marks, and tokens for missing or zero."""

import functools
import re
import unicodedata

import numpy as np

from epidask.numerics.arrays import Array
from epidask.readers.formats.grid import Grid, looked_up
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice
from epidask.readers.vocabulary import MISSING
from epidask.wording import listed

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(({mark}\d{{3}})+|({mark}\d\d)+{mark}\d{{3}})"
_VALID = {
    point: re.compile(
        rf"({_GROUPED.format(mark=marks)}|[-+]?\d*)({re.escape(point)}\d*)?([eE][-+]?\d+)?"
    )
    for point, marks in {".": "[,' ]", ",": "[.' ]"}.items()
}
_RANGE = re.compile(
    r"(?i)(?:(?P<at_most><=|≤)|<|under|(?:fewer|less) than|weniger als|menos de|moins de) ?"
    r"(?P<limit>\d\d?)\*?|(?P<low>[01]) ?(?:to|bis|a|à|–|-) ?(?P<high>\d\d?)\*?"
)
_SENTINELS = (-99, -999, -9999, -99999)
# More than these are a sentence, and no mark for a missing count.
_MOST_WORDS = 3


def _plain(text: str) -> str:
    """Return a text in ASCII where it can be, and without a final percent sign."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    return text.removesuffix("%").rstrip() if text[:1].isdigit() else text


@functools.lru_cache(maxsize=2**16)
def is_number(text: str) -> bool:
    plain = _plain(text)
    return bool(_NUMBER.fullmatch(plain)) and any(v.fullmatch(plain) for v in _VALID.values())


def _hidden_count(text: str) -> float | None:
    """Return the middle of a range that hides a small count, such as '<5' or '1 to 4'."""
    if not (match := _RANGE.fullmatch(text)):
        return None
    if match["limit"]:
        highest = int(match["limit"]) - (not match["at_most"])
        return (1 + highest) / 2 if highest > 1 else None
    return (int(match["low"]) + int(match["high"])) / 2


def is_missing(text: str) -> bool:
    return not text or text.casefold() in MISSING


def _decimal_mark(grid: Grid, texts: list[str]) -> tuple[str, str | None]:
    """Return the decimal mark, and a doubtful text if the table does not settle it."""
    marked = [text for text in texts if ("." in text or "," in text) and is_number(text)]
    fits = {point: sum(bool(v.fullmatch(text)) for text in marked) for point, v in _VALID.items()}
    if fits["."] != fits[","] or not marked:
        return max(fits, key=lambda point: fits[point]), None
    mark = "." if "." in marked[0] else ","
    if any(text.isdigit() and len(text) > 3 for text in texts):
        return mark, None
    # Counts are whole, so a locale's usual thousands mark is taken as one.
    usual_point = "," if grid.separator == ";" else "."
    return usual_point, marked[0] if mark == usual_point else None


def _digits(text: str, point: str) -> str | None:
    """Return a number without its thousands marks, or None if the text is no number."""
    if _NUMBER.fullmatch(text) and _VALID[point].fullmatch(text):
        return re.sub("[,' ]" if point == "." else "[.' ]", "", text)
    return None


def numbers_in(grid: Grid, columns: list[int], point: str) -> Array:
    """Return the (row, column) numbers, with NaN for any other text."""
    texts, cells = grid.distinct(columns)
    digits = (_digits(_plain(text), point) or "nan" for text in texts)
    return looked_up(np.array([float(each.replace(",", ".")) for each in digits]), cells)


def read_counts(grid: Grid, columns: list[int], options: ReadOptions, notes: Notes) -> Array:
    """Return the numbers in `columns`, (row, column); NaN where nothing was reported."""
    written, cells = grid.distinct(columns)
    texts = [_plain(text) for text in written]

    def refuse(index: int, problem: str, *choices: Choice) -> Exception:
        row, column = np.argwhere(cells == index)[0]
        return grid.error(row, columns[column], problem, choices)

    point, doubtful = (options.decimal, None) if options.decimal else _decimal_mark(grid, texts)
    if doubtful:
        problem = "could have a decimal or a thousands mark. Say which mark is decimal: --decimal."
        mark = "." if "." in doubtful else ","
        choices = (
            Choice(f"{doubtful} is over a thousand", {"decimal": "," if mark == "." else "."}),
            Choice(f"{doubtful} has a fraction", {"decimal": mark}),
        )
        raise refuse(texts.index(doubtful), problem, *choices)
    values = np.full(len(texts), np.nan)
    meaning: dict[str, list[str]] = {"zero": [], "missing": [], "having thousands marks": []}
    hidden = []
    for index, text in enumerate(texts):
        if written[index] in options.zero:
            values[index] = 0
            meaning["zero"].append(text)
        elif written[index] in options.missing or is_missing(text):
            meaning["missing"].append(text)
        elif (middle := _hidden_count(text)) is not None:
            values[index] = middle
            hidden.append(index)
        elif digits := _digits(text, point):
            values[index] = float(digits.replace(",", "."))
            if digits != text:
                meaning["having thousands marks"][:] = [text]
        if not np.isfinite(values[index]) and text not in meaning["missing"]:
            if len(text.split()) > _MOST_WORDS:
                raise refuse(index, "is not a count. If it is a footnote, delete it.")
            remedy = f"Correct it, or say what it means with --missing {text[:60]!r} or --zero."
            choice = Choice(f"{text[:60]!r} means not reported", {"missing": (written[index],)})
            raise refuse(index, f"is not a count. {remedy}", choice)
    if hidden:
        ranges = listed(texts[at] for at in hidden)
        which = f"{np.isin(cells, hidden).sum():,} small counts hidden as {ranges}"
        notes.doubt(
            grid.source, f"{which} are taken as the middle of their range (--missing overrides)"
        )
    negative = np.flatnonzero(values < 0)
    if (
        negative.size == 1
        and values[negative[0]] in _SENTINELS
        and (cells == negative[0]).sum() > 1
    ):
        text = written[negative[0]]
        raise refuse(
            negative[0],
            f"looks like a code, not a count. Give --missing={text}.",
            Choice(f"{text} means not reported", {"missing": (text,)}),
        )
    for what, tokens in meaning.items():
        if tokens:
            notes.add(
                grid.source, f"cells like {listed(tokens)} read as {what}".replace("''", "blank")
            )
    if point == ",":
        notes.settled["decimal"] = point
        notes.add(grid.source, "the decimal mark is a comma (--decimal overrides)")
    return looked_up(values, cells)
