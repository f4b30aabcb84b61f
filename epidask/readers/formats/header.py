"""Where a table starts: titles above it, one or two header rows, and rows that hold no data."""

import re
from collections import Counter
from dataclasses import replace
from itertools import dropwhile, pairwise

import numpy as np

from epidask.errors import InputError
from epidask.readers import vocabulary
from epidask.readers.cells.dates import is_date, is_year
from epidask.readers.cells.numbers import is_missing, is_number
from epidask.readers.formats.grid import Grid, looked_up
from epidask.readers.notes import Notes
from epidask.readers.questions import RowError
from epidask.wording import listed

_SEARCHED_ROWS = 300


def _is_spanning_years(row: list[str]) -> bool:
    """Return whether it ends in years that each head several columns, repeated or merged."""
    cells = list(dropwhile(lambda cell: not is_year(cell), row))
    years = {cell.rstrip("*") for cell in cells if cell}
    return 1 < len(years) <= len(cells) / 2 and all(map(is_year, years))


def _is_words(row: list[str]) -> bool:
    return _is_spanning_years(row) or not any(
        is_number(cell) or is_date(cell) or (cell and is_missing(cell)) for cell in row
    )


def _names_roles(row: list[str]) -> bool:
    roles = vocabulary.DATE | vocabulary.WEEK | vocabulary.YEAR
    cells = [cell for cell in row if cell]
    return any(vocabulary.has(cell, roles) for cell in cells) and len(set(cells)) == len(cells)


def _is_tags(row: list[str]) -> bool:
    """Return whether it is a row of HXL hashtags, such as #date and #affected+infected."""
    cells = [cell for cell in row if cell]
    return len(cells) > 1 and all(re.fullmatch(r"#[a-z]\w*( ?\+ ?\w+)*", cell) for cell in cells)


def _is_comment(grid: Grid, index: int) -> bool:
    """Return whether a row is a comment, as one that starts with # is unless it is the last row of
    names above the data.
    """
    row = grid.row(index)
    if not row[0].startswith("#") or row[0] == "#":
        return False
    below = [grid.row(at) for at in range(index + 1, min(index + 3, len(grid.codes)))]
    below = [each for each in below if not _is_tags(each)]
    above_data = bool(below) and not _is_words(below[0]) and not below[0][0].startswith("#")
    is_first_table_row = not any(
        np.count_nonzero(grid.codes[at]) >= sum(map(bool, row)) for at in range(index)
    )
    return not (above_data and is_first_table_row and _is_words(row) and _names_roles(row))


def _header_row(grid: Grid) -> int:
    """Return the first row about as full as the table, unless a fuller row of names follows it."""
    filled = np.count_nonzero(grid.codes[:_SEARCHED_ROWS], axis=1)
    # R and pandas leave the name of their index blank.
    if grid.codes.shape[1] == 2 and filled[:1].sum() == 1 and not grid.codes[0, 0]:
        filled[0] = 2
    rows = [index for index in map(int, np.flatnonzero(filled > 1)) if not _is_comment(grid, index)]
    if len(rows) < 2:
        raise InputError(
            f"{grid.source}: no table found. It needs a header row, then rows with dates and "
            "counts."
        )
    width = np.quantile(filled[rows], 0.9, method="higher")
    rows = [index for index in rows if filled[index] >= min(width - 1, 0.9 * width)]
    for index, following in pairwise(rows):
        fuller = filled[following] > filled[index]
        below = grid.row(following)
        names_below = _is_words(below) or sum(map(is_date, below)) > max(len(below) / 2, 2)
        if not names_below or (_names_roles(grid.row(index)) and not fuller):
            return index
    return rows[0]


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Return two header rows as one. A merged upper cell spans the blanks after it."""
    uses = Counter(filter(None, lower))
    names = []
    span = ""
    repeats = False
    for above, below in zip(upper, lower, strict=True):
        span = above or span
        repeats = repeats or uses[below] > 1
        names.append(f"{span} {below}".strip() if repeats and below else below or above)
    return names


def with_header(grid: Grid, notes: Notes) -> Grid:
    """Return the table's body, with its column names and the titles above it."""
    if grid.names:
        return grid
    at = _header_row(grid)
    names = grid.row(at)
    above = at
    if at and np.count_nonzero(grid.codes[at - 1]) > 1 and _is_words(grid.row(at - 1)):
        names = _joined(grid.row(at - 1), names)
        above = at - 1
    if names[0].startswith("#") and names[0] != "#":
        names = [name.lstrip("# ") for name in names]
    titles = [cell for index in range(above) for cell in grid.row(index) if cell]
    if titles:
        notes.add(grid.source, f"title left out: {listed((title[:60] for title in titles), 3)}")
    body = grid.keep(slice(at + 1, None))
    is_comment = np.array([text.startswith("#") and not is_missing(text) for text in grid.texts])
    # A label such as '#1 Clinic' has counts beside it; a comment has none.
    is_count = np.array([text[:1].isdigit() and is_number(text) for text in grid.texts])
    counted = np.asarray(looked_up(is_count, body.codes).any(axis=1))
    idle = (looked_up(is_comment, body.codes[:, 0]) & ~counted) | (
        body.codes == grid.codes[at]
    ).all(axis=1)
    if idle.any():
        notes.add(
            grid.source,
            f"comments or repeated headers left out: lines {listed(body.lines[idle], 5)}",
        )
    kept = ~idle & body.codes.any(axis=1)
    body = body.keep(kept)
    if not len(body.codes):
        raise InputError(f"{grid.source}: there are no rows below the header. Check the download.")
    below = body.row(0)
    if any(is_date(name) and is_date(cell) for name, cell in zip(names, below, strict=True)):
        raise RowError(
            f"{grid.source}, line {grid.lines[at]}: there is no header, as this first row already "
            "holds data. Put a row of column names above it, such as date,location,cases."
        )
    last_named = max(index for index, name in enumerate(names) if name)
    spilled = body.codes[:, last_named + 1 :].any(axis=1) & counted[kept]
    if spilled.any() and not spilled.all():
        raise RowError(
            f"{grid.source}, line {body.lines[spilled.argmax()]}: more cells than the header has. "
            "Put quotes round any value that holds the separator, or name the extra column."
        )
    return replace(body, names=names, titles=titles)
