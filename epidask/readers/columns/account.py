"""The account of a table's columns: each is used, or is left out for a reason that is named."""

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.labels import name_quantities
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.reshaping import DELAY
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.readers.table.duplicates import picking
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
    """Whether most series have a row at most dates."""
    grid = columns.thin
    possible = grid.combinations(roles.series) * grid.combinations(roles.time)
    return len(columns.grid.codes) > len(grid.codes) or len(grid.codes) >= _FULL * possible


def _reason(columns: Columns, roles: Roles, at: int) -> str | None:
    """Why the column can be left out; None if nothing accounts for it."""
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
    """The columns by which an append is to read."""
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
