"""A table of indicators: one row a location, one column a feature."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.readers import vocabulary as known
from epidask.readers.cells.numbers import is_missing, is_number, read_counts
from epidask.readers.formats.containers import grid_of_frame, grids_in
from epidask.readers.formats.grid import combined
from epidask.readers.formats.header import with_header
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice
from epidask.readers.table.rows import kept_by_where
from epidask.wording import listed


def read_indicators(
    source: Path | pd.DataFrame,
    location: str | None,
    features: Sequence[str],
    notes: Notes,
    where: Sequence[str] = (),
) -> pd.DataFrame:
    """Return a table with a row for each location and a column for each feature.

    Rows are named by the column `location`, by default the first that is not numbers.
    """
    if isinstance(source, pd.DataFrame):
        grids = [grid_of_frame(source, "the DataFrame")]
    else:
        grids = [grid for file in grids_in(source, ReadOptions(), notes) for grid in file]
    grid = with_header(max(grids, key=lambda each: each.codes.size), notes)
    grid = kept_by_where(grid, where, notes)
    fixed = {grid.column(each.partition("=")[0]) for each in where}
    if location is not None and location not in grid.names:
        raise InputError(
            f"{grid.source}: no column {location!r}. Give --location one of {listed(grid.names)}."
        )

    def is_numeric(column: int) -> bool:
        cells = [cell for cell in grid.sample(column) if not is_missing(cell)]
        return sum(map(is_number, cells)) > len(cells) / 2

    columns = [at for at in range(len(grid.names)) if at not in fixed]
    label = (
        grid.names.index(location)
        if location
        else next((i for i in columns if not is_numeric(i)), 0)
    )
    numeric = [i for i in columns if i != label and grid.names[i] and is_numeric(i)]
    numeric = [i for i in numeric if grid.names[i] in features] or numeric
    labels = pd.Index(grid.texts[grid.codes[:, label]])
    if labels.has_duplicates:
        # A column that tells the repeated rows apart, such as the year.
        telling = [at for at in columns if combined(grid, [label, at])[0].size == len(labels)]
        at = min(telling, key=lambda at: len(grid.sample(at)), default=label)
        picks = [f"{grid.names[at]}={value}" for value in grid.distinct(at)[0][::-1][:3] if telling]
        problem = (
            "is named twice. Keep one row for each location with --where, or name another column "
            "with --location."
        )
        choices = [Choice(f"you want {pick}", {"where": (pick,)}) for pick in picks]
        raise grid.error(int(np.argmax(labels.duplicated())), label, problem, choices)
    if not numeric or len({grid.names[i] for i in numeric}) < len(numeric):
        raise InputError(f"{grid.source}: it needs columns of numbers, each with its own name.")
    notes.add(
        grid.source,
        f"locations from {grid.names[label]!r}; features {listed(grid.names[i] for i in numeric)}",
    )
    values = read_counts(
        grid, numeric, ReadOptions(decimal="." if grid.separator in (",", None) else None), notes
    )
    return pd.DataFrame(values, index=labels, columns=[grid.names[i] for i in numeric])


def read_populations(path: Path) -> dict[str, float]:
    """Return the populations of a table that has a location's name or code, and its population, in
    each row.
    """
    grids = [grid for file in grids_in(path, ReadOptions(), Notes()) for grid in file]
    grid = with_header(max(grids, key=lambda each: each.codes.size), Notes())
    named = [at for at, name in enumerate(grid.names) if known.has(name, known.POPULATION)]
    if len(named) != 1 and len(grid.names) != 2:
        raise InputError(f"{grid.source}: call one of {listed(grid.names)} 'population'.")
    column = named[0] if len(named) == 1 else 1
    sizes = read_counts(grid, [column], ReadOptions(), Notes())[:, 0]
    found: dict[str, float] = {}
    # The tensor may have either the names or the codes.
    for at in (at for at in range(len(grid.names)) if at != column):
        labels = grid.texts[grid.codes[:, at]]
        found |= dict(zip(labels, sizes, strict=True)) if len(set(labels)) == len(labels) else {}
    if not found:
        raise InputError(f"{grid.source}: locations repeat. Give one row for each.")
    return found
