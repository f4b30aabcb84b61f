"""What a table's other columns say of its locations: their names, and who lies in whom."""

import re
from collections import Counter, defaultdict

import numpy as np

from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.numbers import is_missing
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.table.columns import Roles
from epidask.readers.table.rows import other_columns
from epidask.readers.totals.arithmetic import Hints


def _shape(text: str) -> str:
    """Return a code's shape, such as 'AA99' for 'DE11'.

    Names have one shape, whatever their length.
    """
    if is_missing(text) and text != "NA":
        return ""
    if " " in text or not (text.isupper() or any(map(str.isdigit, text))):
        return "NAME" if text.isupper() else "name"
    return (
        "NAME"
        if text.isalpha() and len(text) > 3
        else re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "A", text))
    )


def _names_places(column: str, texts: list[str], labels: list[str]) -> bool:
    """Return whether a column spells out the locations' codes."""
    if not known.has(column, known.ALL_PLACES | {"name"}):
        return False
    codes = sum(_shape(label).casefold() != "name" for label in labels)
    names = sum(_shape(text).casefold() == "name" for text in texts)
    return min(codes, names, len(set(texts))) > len(labels) / 2


def location_hints(grid: Grid, roles: Roles, notes: Notes) -> Hints:
    """Return what the columns that describe each location tell: codes unlike most, and who lies in
    whom.
    """
    if roles.location is None:
        return Hints()
    if roles.joint:
        return Hints(joint=True)
    first, place = combined(grid, [roles.location])
    names = list(grid.texts[grid.codes[first, roles.location]])
    marked: set[str] = set()
    children: dict[str, list[str]] = defaultdict(list)
    spelt: dict[str, str] = {}
    some: Array = np.arange(0, len(place), len(place) // 50_000 + 1)
    for column in (roles.location, *other_columns(grid, roles)):
        if (grid.codes[some, column] != grid.codes[first[place[some]], column]).any():
            continue
        texts = list(grid.texts[grid.codes[first, column]])
        if not spelt and _names_places(grid.names[column], texts, names):
            spelt = dict(zip(names, texts, strict=True))
            notes.roles[grid.names[column]] = "location's name"
            notes.left_out.pop(grid.names[column], None)
        coded = column == roles.location or known.has(grid.names[column], known.CODES)
        level = known.has(grid.names[column], known.LEVELS)
        shapes = texts if level else [_shape(text) if coded else bool(text) for text in texts]
        plain = [
            shape for name, shape in zip(names, shapes, strict=True) if not known.is_total(name)
        ]
        usual, count = Counter(plain or shapes).most_common(1)[0]
        if count >= len(plain) / 2 and (usual or level):
            marked |= {name for name, shape in zip(names, shapes, strict=True) if shape != usual}
        by_text = dict(zip(texts, names, strict=True)) if coded else {}
        for name, text in zip(names, texts, strict=True):
            # 'DE11' lies in 'DE1'.
            within = (
                by_text.get(text[:end])
                for end in range(len(text) - 1, 1, -1)
                if any(map(str.isdigit, text))
            )
            parent = text if column != roles.location and text != name else None
            for each in {next(filter(None, within), None), parent} - {None, ""}:
                children[str(each)].append(name)
    present = set(names)
    return Hints(
        frozenset(marked),
        {name: sorted(set(held)) for name, held in children.items() if name in present},
        spelt,
    )
