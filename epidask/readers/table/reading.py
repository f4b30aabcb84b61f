"""From a grid whose columns have roles to its records."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    DateProblem,
    Dates,
    check_strays,
    decimal_years,
    is_date,
    read_dates,
    spelling,
    undo_excel_swaps,
    without_week_word,
)
from epidask.readers.cells.numbers import is_missing, is_number, read_counts
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid, combined, looked_up
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.readers.table.meaning import kinds_in, measures_in
from epidask.readers.table.periods import dated_by_period
from epidask.readers.table.publication import with_publication
from epidask.readers.table.records import Labels, Records
from epidask.store.schema import SERIES
from epidask.timeaxis import TimeAxis, parse_date
from epidask.wording import listed

UNNAMED = {"disease": "unspecified", "location": "all"}


def _time_texts(grid: Grid, time: list[int]) -> tuple[list[str], Array, Array]:
    first, code = combined(grid, time)
    texts = []
    for cells in grid.texts[grid.codes[first][:, time]]:
        parts = [cell.removesuffix(".0") for cell in cells]
        if len(parts) == 2:
            parts[1] = without_week_word(parts[1])
        texts.append("-".join(parts))
    return texts, first, code


def _dated_cases(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """The rows of a line list that have a date."""
    undated = np.zeros(len(grid.codes), bool)
    dated_by = roles.time if roles.report_time is None else [*roles.time, roles.report_time]
    for texts, codes in map(grid.distinct, dated_by):
        undated |= np.array([is_missing(text) for text in texts])[codes]
    if undated.all():
        raise InputError(f"{grid.source}: no row has a date. Check --time.")
    if undated.any():
        notes.doubt(
            grid.source,
            f"{undated.sum():,} of {undated.size:,} cases have no date, and are left out",
        )
    return notes.leave_out(grid, undated, "without a date")


def data_rows(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """The grid without footers, headings and rows of totals."""
    if not roles.counts:
        return _dated_cases(grid, roles, notes)
    texts, cells = grid.distinct([column.index for column in roles.counts])
    counted = np.asarray(
        looked_up(np.array([is_number(text) for text in texts]), cells).any(axis=1)
    )
    if roles.time:
        texts, _, code = _time_texts(grid, roles.time)
        bare = ("number",) if roles.time[1:] else ()
        decimal = decimal_years(texts) is not None
        spelled = map(spelling, texts)
        unplaced = looked_up(
            np.array([not decimal and (each is None or each.kind in bare) for each in spelled]),
            code,
        )
    else:
        below_the_counts = np.cumsum(counted[::-1])[::-1] == 0
        # A footnote may hold the separator.
        filled = np.count_nonzero(grid.codes, axis=1)
        unplaced = below_the_counts & (filled <= max(len(grid.names) // 3, 1))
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
    return notes.leave_out(grid, idle, "in footers")


def _has_rows_in_order(grid: Grid, roles: Roles, options: ReadOptions) -> bool:
    """Return whether a table without dates repeats a series, with no rule for repeats."""
    repeats = grid.combinations(roles.series) < len(grid.codes)
    return bool(roles.counts) and repeats and not options.duplicates


def _in_order(
    grid: Grid, roles: Roles, start: str, frequency: str, notes: Notes
) -> tuple[Dates, Array]:
    """Return the dates of a table without any, in which each series' rows are its steps."""
    series = pd.Series(combined(grid, roles.series)[1])
    # A row of blanks has been dropped, but its line still counts as a step.
    steps = (
        series.groupby(series).cumcount().to_numpy() if roles.series else grid.lines - grid.lines[0]
    )
    first = np.array([parse_date(start, "--start-date")])
    days = TimeAxis.spanning(first, frequency).date_of(np.arange(steps.max() + 1))
    notes.add(grid.source, f"time from the order of the rows: {frequency} steps from {days[0]}")
    return Dates(days.astype("M8[D]"), frequency, "steps"), steps[:, None]


def dates_in(
    grid: Grid, roles: Roles, options: ReadOptions, layout: Layout, notes: Notes
) -> tuple[Dates, Array]:
    """The dates as written, and each count's index into them."""
    name = " ".join(grid.names[column] for column in roles.time)
    in_header = roles.across == "time"
    if in_header:
        years, year = grid.distinct(roles.time[0]) if roles.time else ([""], np.zeros(1, int))
        labels = [str(column.label) for column in roles.counts]
        name = "week" if roles.time and labels[0].isdigit() else name
        texts = [each.removesuffix(".0") + label for each in years for label in labels]
        code = year[:, None].astype(int) * len(labels) + np.arange(len(labels))
    elif roles.time:
        texts, first, code = _time_texts(grid, roles.time)
        code = code[:, None]
    elif options.start_date and options.frequency and _has_rows_in_order(grid, roles, options):
        return _in_order(grid, roles, options.start_date, options.frequency, notes)
    else:
        # One report a file: the date is in its title.
        texts = [options.start_date] if options.start_date else [*filter(is_date, grid.titles)]
        code = np.zeros((1, 1), int)
        if len(texts) != 1:
            stand_in = {"start_date": "2020-01-01"}, {"start_date": "YYYY-MM-DD"}
            choice = Choice("the file is one report, whose date you put in", *stand_in)
            if _has_rows_in_order(grid, roles, options):
                steps = stand_in[0] | {"frequency": "weekly"}, stand_in[1] | {"frequency": "STEP"}
                choice = Choice(
                    "the rows are steps in order, whose start and length you put in", *steps
                )
            raise Question(
                f"{grid.source}: no dates found among the columns {listed(grid.names)}. Name the "
                "column with --time, or give the date of the whole file with --start-date. With "
                "--frequency too, the rows are steps from that date on.",
                [choice],
            )
    try:
        dates = read_dates(texts, name, options)
        check_strays(dates.days)
    except DateProblem as problem:
        if roles.time and not in_header:
            raise grid.error(
                first[problem.index], roles.time[-1], str(problem), problem.choices
            ) from None
        raise Question(
            f"{grid.source}, header: {texts[problem.index]!r} {problem}", problem.choices
        ) from None
    if dates.doubt:
        notes.doubt(grid.source, dates.doubt)
    if in_header and ((mended := undo_excel_swaps(dates.days)) != dates.days).any():
        dates = replace(
            dates, days=mended, reading=f"{dates.reading}; Excel's swaps of day and month undone"
        )
    elif roles.time and not in_header and not layout.year_to_date_column:
        dates = dated_by_period(grid, roles, dates, first, code[:, 0], options, notes)
    where = "the header" if in_header else repr(name) if roles.time else "the title"
    notes.add(grid.source, f"time from {where}: {dates.reading}")
    notes.settled |= dates.settled
    if roles.time and options.start_date:
        notes.settled["start_date"] = options.start_date
    return dates, code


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
    names, codes = grid.distinct(column)
    if names[0] == "" and not roles.counts:
        names[0] = "unknown"
        notes.doubt(
            grid.source, f"{(codes == 0).sum():,} cases without a {role} are under 'unknown'"
        )
    if names[0] == "":
        problem = f"is blank. Fill in the {role}, or leave such rows out with --exclude ''."
        raise grid.error(
            int(codes.argmin()),
            column,
            problem,
            [Choice(f"rows without a {role} are to be left out", {"exclude": ("",)})],
        )
    return Labels(names, codes[:, None])


def flagged(grid: Grid, name: str | None, flag: str = "1") -> Array:
    """The rows in which the column called `name`, if there is one, holds `flag`."""
    if name is None or (column := grid.column(name)) is None:
        return np.zeros(len(grid.codes), bool)
    return looked_up(grid.texts == flag, grid.codes[:, column])


def read_records(
    grid: Grid, roles: Roles, options: ReadOptions, layout: Layout, notes: Notes
) -> Records:
    if "" in options.exclude:
        labelled = [at for at in (roles.location, roles.disease, *roles.time) if at is not None]
        blank = (grid.codes[:, labelled] == 0).any(axis=1)
        notes.add(grid.source, f"{blank.sum()} rows without a label or a date left out")
        grid = notes.leave_out(grid, blank, "without a label or a date")
    columns = [column.index for column in roles.counts]
    values = (
        read_counts(grid, columns, options, notes) if columns else np.ones((len(grid.codes), 1))
    )
    if layout.zero_flag:
        suffix, flag = layout.zero_flag
        for at, column in enumerate(columns):
            means_zero = flagged(grid, f"{grid.names[column]} {suffix}", flag)
            values[means_zero & np.isnan(values[:, at]), at] = 0
        notes.add(grid.source, f"a blank with the flag {flag!r} is zero, with another flag missing")

    outcome = np.array([[SERIES.index(column.outcome) for column in roles.counts] or [0]], np.int8)
    if roles.outcome is not None:
        names, codes = grid.distinct(roles.outcome)
        by_name = [SERIES.index(known.outcome_of(name) or "cases") for name in names]
        outcome = np.array(by_name, np.int8)[codes, None]
    elif layout.deaths_column:
        outcome = flagged(grid, layout.deaths_column).astype(np.int8)[:, None]
    dates, date = dates_in(grid, roles, options, layout, notes)
    days, position = np.unique(dates.days, return_inverse=True)
    population = None
    if roles.population is not None:
        population = read_counts(grid, [roles.population], options, Notes())[:, 0]
    records = Records(
        grid=grid,
        values=values,
        outcome=outcome,
        disease=_labels(grid, roles, "disease", options.disease_name, notes),
        location=_labels(grid, roles, "location", options.location_name, notes),
        dates=replace(dates, days=days),
        date=looked_up(position.astype(np.int32), date),
        kinds=kinds_in(grid, roles),
        measures=measures_in(grid, roles, values, dates, outcome, options, layout, notes),
        population=population,
    )
    return with_publication(records, roles, options, notes)
