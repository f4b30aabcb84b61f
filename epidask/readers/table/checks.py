"""Checks of a table that has been read.

Each column is used, or is left out for a reason that is named. The table's own running totals must
agree with the new counts. A line list whose latest cases seem not to be in it yet gets a warning.
"""

import numpy as np
import pandas as pd

from epidask.readers import vocabulary as known
from epidask.readers.cells.cumulative_counts import looks_cumulative, years_of
from epidask.readers.cells.dates import is_date
from epidask.readers.cells.numbers import numbers_in
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.readers.table.columns import Columns, Roles, name_quantities
from epidask.readers.table.layouts import DELAY, Layout
from epidask.readers.table.records import Records
from epidask.readers.table.rows import other_columns, picking
from epidask.wording import listed

# In a table that is less full than this, a key may well not show by repeating a row.
_FULL = 0.5
_MOST_KINDS = 12


def _used(roles: Roles) -> dict[int, str]:
    single = {
        "location": roles.location,
        "disease": roles.disease,
        "population": roles.population,
        "which measure": roles.outcome,
        "vintage": roles.as_of,
        "report time": roles.report_time,
    }
    used = dict.fromkeys(roles.parts, "summed over") | dict.fromkeys(roles.time, "time")
    used |= dict.fromkeys(roles.covariates, "covariate")
    used |= {at: role for role, at in single.items() if at is not None}
    used |= dict.fromkeys(roles.joint, "location")
    used |= dict.fromkeys(roles.strata, "disease or further dimension")
    for each in roles.counts:
        used[each.index] = f"{each.outcome} by {roles.across}" if roles.across else each.outcome
    return used


def _is_full(columns: Columns, roles: Roles) -> bool:
    """Return whether most series have a row at most dates."""
    grid = columns.thin
    possible = grid.combinations(roles.series) * grid.combinations(roles.time)
    return len(columns.grid.codes) > len(grid.codes) or len(grid.codes) >= _FULL * possible


def _reason(columns: Columns, roles: Roles, at: int) -> str | None:
    """Return why the column can be left out; None if nothing accounts for it."""
    names = columns.names
    if np.ptp(columns.grid.codes[:, at]) == 0:
        return "is the same in every row"
    labels = columns.samples[at]
    if (
        roles.counts
        and len(labels) <= _MOST_KINDS
        and name_quantities(labels)
        and roles.disease is None
    ):
        return None
    for keys in [*([each] for each in roles.series), roles.time]:
        if keys and columns.follows_from(at, keys):
            return f"follows from {listed(names[each] for each in keys)}"
    if columns.is_identifier(at):
        return "numbers the rows"
    if not roles.counts:
        return "describes the single case"
    if columns.is_numeric(at):
        return "is another quantity"
    if columns.mostly(at, is_date):
        return "holds other dates"
    remarks = known.has(names[at], known.REMARKS) or np.mean(columns.grid.codes[:, at] == 0) > 0.5
    if remarks or len(labels) > _MOST_KINDS or _is_full(columns, roles):
        return "describes the single row"
    return None


def _unaccounted(columns: Columns, roles: Roles, at: int) -> Question:
    name = columns.names[at]
    labels = columns.grid.distinct(at)[0]
    # No two rows have the same keys, so to keep one label of parts would drop cases.
    choices = picking(name, labels)[:3] if name_quantities(labels) else []
    if not name_quantities(labels):
        choices.insert(0, Choice("they are parts of one count", {"duplicates": "sum"}))
        if roles.disease is None:
            choices.insert(0, Choice(f"each {name!r} is a disease", {"disease": name}))
    return Question(
        f"{columns.grid.source}: {name!r} varies ({listed(labels, 6)}), and nothing shows that its "
        "rows are of one kind. Keep one with --where, or say what it is.",
        choices,
    )


def _may_hold_cases(columns: Columns, at: int) -> bool:
    name = columns.names[at]
    is_other = known.is_not_count(name) or known.has(name, known.TOTALS)
    return columns.may_hold_values(at) and not is_other and columns.holds_whole_numbers(at)


def _is_unexplained(columns: Columns, roles: Roles, at: int) -> bool:
    """Return whether a column that is left out may hold the true counts or places."""
    name = columns.names[at]
    if roles.counts:
        is_place = known.has(name, known.ALL_PLACES) and not known.has(name, known.NOT_WHERE)
        return is_place and roles.location is None and roles.across != "location"
    # Where each case has its own number, no row stands for several.
    has_ids = any(
        columns.is_unique(each) and not columns.mostly(each, is_date) for each in columns.free
    )
    could_count = _may_hold_cases(columns, at) and not known.has(
        name, known.STRATA | known.ALL_PLACES
    )
    return could_count and not columns.is_flag(at) and (not has_ids or known.is_outcome(name))


def account_for(
    grid: Grid, roles: Roles, options: ReadOptions, layout: Layout, notes: Notes
) -> None:
    """Note each column's role or the reason to leave it out, and ask about one that has neither."""
    columns = Columns(grid, options)
    used = _used(roles)
    is_wide = (roles.across or DELAY in grid.names) and not layout.name
    keys_repeat = columns.thin.combinations(roles.keys) < len(columns.thin.codes)
    for at in dict.fromkeys([*columns.free, *used]):
        name = grid.names[at] or f"(column {at + 1})"
        if (
            name == DELAY
            or (roles.joint and at == roles.location)
            or (roles.strata and at == roles.disease)
        ):
            continue
        notes.roles[name] = used.get(at, "not kept")
        if at in used:
            continue
        reason = _reason(columns, roles, at)
        # Repeated keys get a question of their own, and a publisher's layout vouches for the rest.
        if reason is None and not (keys_repeat or layout.name or options.duplicates):
            question = _unaccounted(columns, roles, at)
            if not (options.time and options.location and options.value):
                raise question
            notes.doubt("", question.problem.removesuffix("."))
        is_bound = (reason or "").startswith(("follows from", "is the same", "numbers the rows"))
        if not is_bound and _is_unexplained(columns, roles, at):
            notes.unexplained.append(name)
        notes.left_out[name] = reason or "describes the single row"
        if is_wide and columns.varies(at) and _may_hold_cases(columns, at):
            remedy = "if it has cases, name it as the other columns of counts are named"
            notes.doubt(grid.source, f"the column {name!r} is left out; {remedy}")


def settle(grid: Grid, roles: Roles, notes: Notes) -> None:
    """Record the columns by which an append is to read."""
    single = {"location": roles.location, "disease": roles.disease, "population": roles.population}
    if roles.strata:
        del single["disease"]
    settled = {role: grid.names[at] for role, at in single.items() if at is not None}
    if roles.across != "time":
        settled["time"] = ",".join(grid.names[at] for at in roles.time)
    if not roles.across and DELAY not in grid.names:
        for each in roles.counts:
            settled["value" if each.outcome == "cases" else each.outcome] = grid.names[each.index]
    notes.settled |= {option: name for option, name in settled.items() if name}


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


# The last week is compared with the usual level of so many before it, which must have so many
# cases.
_WEEKS_BEFORE = 8
_LEAST_CASES = 10
_TAILS_OFF = 0.6


def doubt_late_reports(records: Records, roles: Roles, options: ReadOptions, notes: Notes) -> None:
    grid = records.grid
    if roles.counts or records.published is not None or records.date.size == 1:
        return
    days = records.dates.days[records.date[:, 0]]
    last = np.datetime64(options.complete_until) if options.complete_until else days.max()
    weeks_back = np.asarray(last - days[days <= last]).astype(int) // 7
    weekly = np.bincount(weeks_back, minlength=2)[: _WEEKS_BEFORE + 1]
    usual = np.median(weekly[1:])
    if usual < _LEAST_CASES or weekly[0] >= _TAILS_OFF * usual:
        return
    columns = Columns(grid, options)
    later = [
        grid.names[at]
        for at in columns.free
        if at not in roles.time and columns.mostly(at, is_date)
    ]
    remedy = (
        f"give --report-time {later[0]!r}"
        if later
        else "name a column of the dates of report with --report-time, or give --set-aside"
    )
    notes.doubt(
        grid.source,
        f"the list tails off, with {weekly[0]:,} cases in its last seven days against a usual "
        f"{usual:,.0f}; if cases are reported late, that is no fall: {remedy}",
    )
