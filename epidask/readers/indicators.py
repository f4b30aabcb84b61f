"""A table of indicators: one row a location, one column a feature."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.readers.containers import grids_in
from epidask.readers.header import with_header
from epidask.readers.numbers import is_missing, is_number, read_counts
from epidask.readers.options import Notes, ReadOptions, listed


def read_indicators(
    path: Path, location: str | None, features: Sequence[str], notes: Notes
) -> pd.DataFrame:
    """Rows are named by the column `location`, by default the first that is not numbers."""
    grids = [grid for file in grids_in(path, ReadOptions(), notes) for grid in file]
    grid = with_header(max(grids, key=lambda each: each.codes.size), notes)
    if location is not None and location not in grid.names:
        raise InputError(
            f"{grid.source}: no column {location!r}. Give --location one of {listed(grid.names)}."
        )

    def is_numeric(column: int) -> bool:
        cells = [cell for cell in grid.sample(column) if not is_missing(cell)]
        return sum(map(is_number, cells)) > len(cells) / 2

    columns = range(len(grid.names))
    label = (
        grid.names.index(location)
        if location
        else next((i for i in columns if not is_numeric(i)), 0)
    )
    numeric = [i for i in columns if i != label and grid.names[i] and is_numeric(i)]
    numeric = [i for i in numeric if grid.names[i] in features] or numeric
    labels = pd.Index(grid.texts[grid.codes[:, label]])
    if labels.has_duplicates:
        problem = (
            "is named twice. Give one row for each location, or another column with --location."
        )
        raise grid.error(int(np.argmax(labels.duplicated())), label, problem)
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
