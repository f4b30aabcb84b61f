"""When each row became known: from a vintage, a date of report, or a triangle's delay."""

from dataclasses import replace

import numpy as np

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers.cells.dates import (
    DateProblem,
    read_dates,
)
from epidask.readers.columns.reshaping import DELAY
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid, combined, looked_up
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.table.records import Records
from epidask.timeaxis import DAY, STEP_DAYS, TimeAxis, infer_frequency

_LEAST_RISES = 5


def _days_in(grid: Grid, column: int, options: ReadOptions) -> Array:
    texts, codes = grid.distinct(column)
    try:
        return looked_up(read_dates(texts, "", options).days, codes)
    except DateProblem as problem:
        row = int(np.argmax(codes == problem.index))
        raise grid.error(row, column, str(problem), problem.choices) from None


def _is_cumulative_triangle(values: Array, delays: int) -> bool:
    """Whether each delay's column holds all that was known by then, and not what was added."""
    changes = np.diff(values[:, 0].reshape(-1, delays), axis=1)
    return bool(np.sum(changes < 0) < 0.1 * np.sum(changes > 0))


def _repeat_and_grow(records: Records, roles: Roles, published: Array) -> bool:
    """Return whether a date's later reports hardly ever have less than the one before."""
    if not roles.counts:
        return False
    cell = combined(records.grid, [*roles.series, *roles.time])[1]
    order = np.lexsort((published, cell))
    is_next = (np.diff(cell[order]) == 0) & (np.diff(published[order]).astype(int) > 0)
    changes = np.diff(records.values[order, 0])[is_next]
    rises = np.sum(changes > 0)
    return bool(rises >= _LEAST_RISES and np.sum(changes < 0) < 0.1 * rises)


def with_publication(records: Records, roles: Roles, options: ReadOptions, notes: Notes) -> Records:
    """Return the records with the day on which each row became known."""
    grid = records.grid
    if roles.report_time is None:
        if roles.as_of is None:
            return records
        return replace(records, published=_days_in(grid, roles.as_of, options))
    days = records.dates.days
    frequency = records.dates.frequency or infer_frequency(days)
    if grid.names[roles.report_time] == DELAY:
        texts, codes = grid.distinct(roles.report_time)
        unit = {"w": 7, "d": 1}.get(texts[0][-1], STEP_DAYS[frequency])
        delays = np.round([int(text.rstrip("wd")) * unit for text in texts]).astype(int)
        published = days[records.date[:, 0]] + delays[codes] * DAY
        adds_up = not _is_cumulative_triangle(records.values, len(texts))
        # What is not yet known is blank, and must not make a vintage of its own.
        published = np.minimum(published, published[~np.isnan(records.values[:, 0])].max())
        records = replace(records, published=published, adds_up=adds_up)
    else:
        published = _days_in(grid, roles.report_time, options)
        adds_up = options.duplicates == "sum" or not _repeat_and_grow(records, roles, published)
        records = replace(records, published=published, adds_up=adds_up)
        notes.conventions["reports add up"] = adds_up
        if not adds_up:
            notes.add(
                grid.source,
                "each report repeats the count so far, so the latest stands (--duplicates sum "
                "adds them)",
            )
        elif not (records.values == 0).any():
            records = _to_the_last_report(records, frequency, published.max())
    measure = records.measures[records.first_outcome]
    if records.adds_up and not measure.is_count:
        raise InputError(
            f"{grid.source}: reports add up, but {measure.plural} do not. If each row replaces the "
            "earlier ones, call its date of publication as_of."
        )
    return records


def _to_the_last_report(records: Records, frequency: str, last: np.datetime64) -> Records:
    """A table without zeros has rows only where there were cases, up to its last report."""
    days = records.dates.days
    axis = TimeAxis.spanning(days, frequency)
    axis = replace(axis, length=max(axis.last_ended_by(last) + 1, axis.length))
    return replace(
        records,
        dates=replace(records.dates, days=axis.dates),
        date=axis.step_of(days)[records.date],
        omits_zeros=True,
    )
