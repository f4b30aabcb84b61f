"""A table of any shape as counts, each with its measure, disease, location and date."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.columns import Roles
from epidask.readers.dates import (
    DateProblem,
    Dates,
    check_strays,
    is_date,
    read_dates,
    spelling,
    undo_excel_swaps,
)
from epidask.readers.grid import Grid
from epidask.readers.layouts import Layout
from epidask.readers.numbers import is_number, read_counts
from epidask.readers.options import Notes, ReadOptions, listed
from epidask.store.schema import MEASURES
from epidask.timeaxis import DAY

UNNAMED = {"disease": "unspecified", "location": "all"}


@dataclass(frozen=True)
class Labels:
    """Each count's index into `names`; `codes` broadcasts against the table of counts."""

    names: list[str]
    codes: Array


@dataclass(frozen=True)
class Records:
    grid: Grid
    values: Array
    """(row, count column)."""
    measure: Array
    disease: Labels
    location: Labels
    dates: Dates
    """The distinct dates, in order."""
    date: Array
    hints: dict[str, str | None]
    """What each measure's column name says of its kind of counts."""


def combined(grid: Grid, columns: list[int]) -> tuple[Array, Array]:
    """The first row of each distinct combination of some columns, and each row's combination."""
    code = np.zeros(len(grid.codes), np.int64)
    for column in columns:
        code = pd.factorize(code * grid.texts.size + grid.codes[:, column])[0]
    first = np.empty(code.max() + 1, int)
    first[code[::-1]] = np.arange(code.size)[::-1]
    return first, code.astype(np.int32)


def _time_texts(grid: Grid, time: list[int]) -> tuple[list[str], Array, Array]:
    first, code = combined(grid, time)
    texts = []
    for cells in grid.texts[grid.codes[first][:, time]]:
        parts = [cell.removesuffix(".0") for cell in cells]
        if len(parts) == 2:
            parts[1] = parts[1].lstrip("Ww")
        texts.append("-".join(parts))
    return texts, first, code


def data_rows(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """The grid without footers, headings and rows of totals."""
    columns = [column.index for column in roles.counts]
    texts, cells = grid.distinct(columns)
    counted = np.asarray(np.array([is_number(text) for text in texts])[cells].any(axis=1))
    unplaced = np.zeros(len(grid.codes), bool)
    if roles.time:
        texts, _, code = _time_texts(grid, roles.time)
        spelled = map(spelling, texts)
        bare = ("number",) if roles.time[1:] else ()
        unplaced = np.array([each is None or each.kind in bare for each in spelled])[code]
    else:
        below_the_counts = np.cumsum(counted[::-1])[::-1] == 0
        unplaced = below_the_counts & (np.count_nonzero(grid.codes, axis=1) == 1)
    if roles.location is not None:
        unplaced |= grid.codes[:, roles.location] == 0
    idle = unplaced & ~counted
    for row in np.flatnonzero(unplaced & counted)[:10_000]:
        idle[row] = any(known.is_total(cell) for cell in grid.row(row))
    if idle.all():
        raise InputError(f"{grid.source}: no row has a date and a count. Check --time and --value.")
    if idle.any():
        lines = listed(grid.lines[idle], 5).replace("'", "")
        notes.add(grid.source, f"notes or totals left out: lines {lines}")
    return grid.keep(~idle)


def _dates(grid: Grid, roles: Roles, options: ReadOptions, notes: Notes) -> tuple[Dates, Array]:
    """The dates as written, and each count's index into them."""
    name = " ".join(grid.names[column] for column in roles.time)
    if roles.across == "time":
        texts = [str(column.label) for column in roles.counts]
        code = np.arange(len(texts))[None]
    elif roles.time:
        texts, first, code = _time_texts(grid, roles.time)
        code = code[:, None]
    else:
        # One report a file: the date is in its title.
        texts = [options.start_date] if options.start_date else [*filter(is_date, grid.titles)]
        code = np.zeros((1, 1), int)
        if len(texts) != 1:
            raise InputError(
                f"{grid.source}: no dates found among the columns {listed(grid.names)}. Name the "
                "column with --time, or give the date of the whole file with --start-date."
            )
    try:
        dates = read_dates(texts, name, options)
        check_strays(dates.days)
    except DateProblem as problem:
        if roles.time:
            raise grid.error(first[problem.index], roles.time[-1], str(problem)) from None
        raise InputError(f"{grid.source}, header: {texts[problem.index]!r} {problem}") from None
    days, reading = dates.days, dates.reading
    if roles.across == "time" and ((mended := undo_excel_swaps(days)) != days).any():
        days, reading = mended, f"{reading}; Excel's swaps of day and month undone"
    if not dates.frequency and known.has(name, known.WEEK) and known.has(name, known.STARTS):
        days, reading = days + 6 * DAY, "weeks, moved from their first day to their last"
    where = repr(name) if roles.time else "the header" if roles.across == "time" else "the title"
    notes.add(grid.source, f"time from {where}: {reading}")
    return Dates(days, dates.frequency, reading), code


def _labels(grid: Grid, roles: Roles, role: str, fixed: str | None, notes: Notes) -> Labels:
    column: int | None = getattr(roles, role)
    if roles.across == role:
        notes.add(grid.source, f"one column for each {role} (--wide overrides)")
        return Labels(
            [str(each.label) for each in roles.counts], np.arange(len(roles.counts))[None]
        )
    if column is None:
        name = (fixed or UNNAMED[role]).replace("{file}", PurePath(grid.source).name.split(".")[0])
        notes.add(grid.source, f"no {role} column: called {name!r} (--{role}-name overrides)")
        return Labels([name], np.zeros((1, 1), int))
    notes.add(grid.source, f"{role} from {grid.names[column]!r}")
    names, codes = grid.distinct(column)
    if names[0] == "":
        problem = f"is blank. Fill in the {role}, or leave such rows out with --exclude ''."
        raise grid.error(int(codes.argmin()), column, problem)
    return Labels(names, codes[:, None])


def flagged(grid: Grid, name: str | None, flag: str = "1") -> Array:
    """The rows in which the column called `name`, if there is one, holds `flag`."""
    keys = [known.key(each) for each in grid.names]
    if name is None or known.key(name) not in keys:
        return np.zeros(len(grid.codes), bool)
    return np.asarray((grid.texts == flag)[grid.codes[:, keys.index(known.key(name))]])


def read_records(
    grid: Grid, roles: Roles, options: ReadOptions, layout: Layout, notes: Notes
) -> Records:
    grid = data_rows(grid, roles, notes)
    if "" in options.exclude:
        labelled = [column for column in (roles.location, roles.disease) if column is not None]
        blank = (grid.codes[:, labelled] == 0).any(axis=1)
        notes.add(grid.source, f"{blank.sum()} rows without a label left out")
        grid = grid.keep(~blank)
    columns = [column.index for column in roles.counts]
    values = read_counts(grid, columns, options, notes)
    if layout.zero_flag:
        suffix, flag = layout.zero_flag
        for at, column in enumerate(columns):
            values[
                flagged(grid, f"{grid.names[column]} {suffix}", flag) & np.isnan(values[:, at]), at
            ] = 0
        notes.add(grid.source, f"a blank with the flag {flag!r} is zero, with another flag missing")

    measure = np.array([[MEASURES.index(column.measure) for column in roles.counts]], np.int8)
    if roles.measure is not None:
        names, codes = grid.distinct(roles.measure)
        by_name = [MEASURES.index(known.measure_of(name) or "cases") for name in names]
        measure = np.array(by_name, np.int8)[codes, None]
    elif layout.deaths_column:
        measure = flagged(grid, layout.deaths_column).astype(np.int8)[:, None]
    for name in MEASURES:
        if used := [grid.names[c.index] for c in roles.counts if c.measure == name]:
            notes.add(grid.source, f"{name} from {listed(used, 2)}")
    roled = {*columns, *roles.time, roles.location, roles.disease, roles.measure}
    if unused := [name for i, name in enumerate(grid.names) if name and i not in roled]:
        notes.add(grid.source, f"columns not kept: {listed(unused, 8)}")

    dates, date = _dates(grid, roles, options, notes)
    days, position = np.unique(dates.days, return_inverse=True)
    return Records(
        grid,
        values,
        measure,
        _labels(grid, roles, "disease", options.disease_name, notes),
        _labels(grid, roles, "location", options.location_name, notes),
        Dates(days, dates.frequency, dates.reading),
        position.astype(np.int32)[date],
        {
            c.measure: known.counts_hint(grid.names[c.index])
            for c in roles.counts
            if not c.label or (known.measure_of(grid.names[c.index]) and c.label != "Total")
        },
    )
