"""A table's own running totals, held against the new counts that are read from it."""

import numpy as np
import pandas as pd

from epidask.readers import vocabulary as known
from epidask.readers.cells.cumulative_counts import looks_cumulative, years_of
from epidask.readers.cells.numbers import numbers_in
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import combined
from epidask.readers.notes import Notes
from epidask.readers.table.filters import other_columns
from epidask.readers.table.records import Records

_YEARLY = frozenset({"ytd", "yeartodate"})
_RUNNING = frozenset({"cum", "cumul", "cumulative", "acumulado", "acumulados", "kumuliert"})
_OF_ANOTHER_TIME = frozenset({"previous", "prior", "last", "flag"})
_TOLERATED = 0.02
_FIRST_WEEK_DAYS = 10


def _is_yearly(name: str) -> bool:
    return any(word in known.key(name) for word in _YEARLY)


def _runs_with(name: str, counts: str, outcome: str) -> bool:
    """Return whether a column's name says that it is the running total of the column `counts`."""
    if known.has(name, _OF_ANOTHER_TIME | known.RATES) or known.is_not_count(name):
        return False
    if _is_yearly(name):
        return known.outcome_of(name) in (None, outcome) and not known.is_other_quantity(name)
    return (
        known.has(name, _RUNNING)
        and known.outcome_of(name) in (None, outcome)
        and known.label_in(name) == known.label_in(counts)
    )


def doubt_disagreement(records: Records, roles: Roles, layout: Layout, notes: Notes) -> None:
    """Warn where a column of year-to-date or cumulative counts does not come to ours."""
    grid = records.grid
    if roles.across or not roles.time or records.published is not None:
        return
    name, outcome = grid.names[roles.counts[0].index], roles.counts[0].outcome
    if _is_yearly(name) or known.counts_hint(name) == "cumulative":
        return
    wholes = set(map(known.key, layout.totals))
    is_part = np.array(
        [
            not (known.is_total(each) or known.key(each) in wholes or notes.is_lent(each))
            for each in records.location.names
        ]
    )[records.location.codes[:, 0]]
    for at in other_columns(grid, roles):
        if not _runs_with(grid.names[at], name, outcome):
            continue
        days = records.dates.days[records.date[:, 0]]
        years = years_of(days, records.dates.frequency)
        is_yearly = _is_yearly(grid.names[at])
        rows = pd.DataFrame(
            {
                "series": combined(grid, roles.series)[1],
                "year": years.astype(int) * is_yearly,
                "day": (days - years).astype(int) if is_yearly else days.astype(int),
                "ours": np.nan_to_num(records.values[:, 0]),
                "theirs": numbers_in(grid, [at], notes.decimal)[:, 0],
            }
        )
        rows = rows[np.broadcast_to(is_part, len(rows))].sort_values(["series", "year", "day"])
        if rows.empty or looks_cumulative(rows["ours"].to_numpy()[None, None]):
            continue
        runs = rows.groupby(["series", "year"])
        first = runs.first(skipna=False)
        # A run that the file enters midway has counts from before its first row.
        is_whole = is_yearly & (first["day"] < _FIRST_WEEK_DAYS)
        earlier = (first["theirs"] - first["ours"]).where(~is_whole, 0)
        by_run = (runs["theirs"].last() - earlier).dropna()
        theirs, ours = by_run.sum(), runs["ours"].sum()[by_run.index].sum()
        if abs(theirs - ours) > _TOLERATED * theirs + 1:
            kind = "year-to-date" if is_yearly else "cumulative"
            notes.doubt(
                grid.source,
                f"the file's own {kind} counts come to {theirs:,.0f}, but {name!r} adds up to "
                f"{ours:,.0f}; late reports may be only in the former, which --value "
                f"{grid.names[at]!r} {'--year-to-date' if is_yearly else '--cumulative'} reads",
            )
