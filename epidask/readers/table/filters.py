"""Which rows are read: those that `--where` keeps, and of one kind, level and period."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns.labels import KINDS_OF_ROW, UNITS, name_quantities
from epidask.readers.columns.measures import proposed_kind
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid, column_among, combined
from epidask.readers.notes import Notes
from epidask.readers.questions import Choice, Question
from epidask.readers.table.duplicates import MOST_KINDS, picking
from epidask.readers.table.records import Records
from epidask.wording import listed

_MOST_LEVELS = 8
# Two levels of one map have the same sum to within this share; the second if the column's name
# says that it holds levels.
_SAME_SUM = 0.02
_SAME_SUM_IF_NAMED = 0.3


def wanted_by_where(
    names: Sequence[str], where: Sequence[str], source: str
) -> dict[int, list[str]]:
    """Return the values that `--where` asks for, by the place of their column among `names`."""
    wanted: dict[int, list[str]] = defaultdict(list)
    for name, _, value in (each.partition("=") for each in where):
        if (column := column_among(names, name.strip())) is None:
            raise InputError(
                f"{source}: --where names no column here: {name!r}. Choose from {listed(names)}."
            )
        wanted[column].append(value.strip())
    return wanted


def check_present(values: Sequence[str], labels: Sequence[str], column: str, source: str) -> None:
    """Refuse a value of `--where` that is not among a column's `labels`."""
    present = set(map(known.identity, labels))
    for value in (each for each in values if known.identity(each) not in present):
        raise InputError(
            f"{source}: no row has {value!r} in {column!r}. Give --where one of {listed(labels)}."
        )


def meeting_where(grid: Grid, where: Sequence[str]) -> Array:
    """Return which rows `--where` keeps. Values for one column are alternatives."""
    kept = np.ones(len(grid.codes), bool)
    for column, values in wanted_by_where(grid.names, where, grid.source).items():
        labels, codes = grid.distinct(column)
        wanted = set(map(known.identity, values))
        kept &= np.array([known.identity(each) in wanted for each in labels])[codes]
    return kept


def kept_by_where(grid: Grid, where: Sequence[str], notes: Notes) -> Grid:
    """Return the grid with the rows that meet every `--where`."""
    if not where:
        return grid
    # A value need not be in every share of a table, so those are checked together.
    if notes.lent is None:
        for column, values in wanted_by_where(grid.names, where, grid.source).items():
            check_present(values, grid.distinct(column)[0], grid.names[column], grid.source)
    kept = meeting_where(grid, where)
    if not kept.any():
        raise InputError(f"{grid.source}: no row meets every --where. Give fewer.")
    notes.add(grid.source, f"--where keeps {kept.sum():,} of {kept.size:,} rows")
    return notes.leave_out(grid, ~kept, "in rows that --where does not keep")


def without_rates(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """A hub's table may hold a proportion as a further target, beside its counts."""
    if roles.disease is None or len(roles.counts) != 1:
        return grid
    labels, codes = grid.distinct(roles.disease)
    named = [at for at, label in enumerate(labels) if known.is_rate(label)]
    texts, cells = grid.distinct(roles.counts[0].index) if named else ([], codes)
    fraction = np.array([bool(re.search(r"[.,]\d*[1-9]", text)) for text in texts])
    rates = [at for at in named if fraction[cells[codes == at]].any()]
    if not 0 < len(rates) < len(labels):
        return grid
    flag = f"--where '{grid.names[roles.disease]}={labels[rates[0]]}'"
    notes.doubt(
        grid.source,
        f"left out, as they are rates among counts: {listed(labels[at] for at in rates)}; {flag} "
        "reads one",
    )
    return notes.leave_out(grid, np.isin(codes, rates), "in rows of rates")


def check_units(grid: Grid, roles: Roles) -> None:
    """Rows in different units, such as numbers and percentages, cannot share a tensor."""
    for column, name in enumerate(grid.names):
        if not known.has(name, KINDS_OF_ROW | UNITS) or column in (roles.location, roles.disease):
            continue
        labels = grid.sample(column)
        if len(labels) <= MOST_KINDS and len(set(map(proposed_kind, labels))) > 1:
            raise Question(
                f"{grid.source}: {name!r} has {listed(labels, 8)}, which are not measured alike. "
                f"Keep one kind of row with --where {name}=...",
                picking(name, labels)[:4],
            )


def check_parts(grid: Grid, roles: Roles) -> None:
    """Tests, percentages and detections are not parts of one count."""
    for column in roles.parts:
        name = grid.names[column]
        labels = grid.distinct(column)[0]
        differ = any(map(known.is_other_quantity, labels)) or name_quantities(labels)
        if 1 < len(labels) <= 12 and differ and not known.has(name, known.ALL_PLACES):
            raise Question(
                f"{grid.source}: the rows of {listed(labels)} in {name!r} are different things, "
                "which cannot be added. Keep one with --where.",
                picking(name, labels),
            )


def other_columns(grid: Grid, roles: Roles) -> list[int]:
    taken = {*roles.keys, *roles.joint, roles.population, *(each.index for each in roles.counts)}
    return [at for at in range(len(grid.names)) if at not in taken or at in roles.parts]


def _overlapping(sums: Array, places: list[set[int]], named: bool) -> bool:
    """Whether two levels hold the same cases, from their (level, date) sums and their locations."""

    def alike(one: Array, other: Array, share: float) -> bool:
        return bool(np.abs(one - other).sum() < share * one.sum())

    for one, other in combinations(range(len(sums)), 2):
        sizes = sorted([len(places[one]), len(places[other])])
        if sizes[0] > 1:
            differ = places[one] != places[other] if named else sizes[0] != sizes[1]
            if differ and alike(sums[one], sums[other], _SAME_SUM_IF_NAMED if named else _SAME_SUM):
                return True
        elif named and sizes[1] > 1 and alike(sums[one], sums[other], _SAME_SUM):
            # A nation is left out as a total, unless one level makes it up and there are others.
            beyond = sums.sum() - sums[one].sum() - sums[other].sum()
            if beyond > _SAME_SUM * sums[one].sum():
                return True
    return False


def check_levels(records: Records, roles: Roles) -> None:
    """Ask where a column sorts the locations into levels that each cover the whole map."""
    grid = records.grid
    if roles.location is None:
        return
    for column in other_columns(grid, roles):
        name = grid.names[column]
        named = known.has(name, known.LEVELS)
        sample = grid.sample(column)
        if not 1 < len(sample) <= _MOST_LEVELS or (all(map(is_number, sample)) and not named):
            continue
        labels, level = grid.distinct(column)
        first = combined(grid, [column, roles.location])[0]
        places = [
            set(grid.codes[first[level[first] == at], roles.location]) for at in range(len(labels))
        ]
        sums = np.zeros((len(labels), records.dates.days.size))
        levels, dates, values = np.broadcast_arrays(level[:, None], records.date, records.values)
        np.add.at(sums, (levels, dates), np.nan_to_num(values))
        if not _overlapping(sums, places, named):
            continue
        fullest = sorted(range(len(labels)), key=lambda at: -len(places[at]))
        wholes = [
            at
            for at in fullest
            if sums[at].sum() > (1 - _SAME_SUM_IF_NAMED) * sums.sum(axis=1).max()
        ]
        raise Question(
            f"{grid.source}: {name!r} sorts the rows into levels that each hold all the cases "
            f"({listed(labels)}), so together they count them several times. Keep one with "
            "--where.",
            [
                Choice(f"you want the level {labels[at]!r}", {"where": (f"{name}={labels[at]}",)})
                for at in wholes
            ],
        )


def without_outcomes(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """Deaths that are listed among diseases are no disease, and no one disease owns them."""
    if roles.disease is None:
        return grid
    labels, codes = grid.distinct(roles.disease)
    is_other = np.array(
        [known.is_outcome(each) and known.outcome_of(each) != "cases" for each in labels]
    )
    if is_other.all() or not is_other.any():
        return grid
    names = np.array(labels)[is_other].tolist()
    remedy = "to read them, give --where " + repr(f"{grid.names[roles.disease]}={names[0]}")
    notes.doubt(
        grid.source, f"rows of {listed(names)} belong to no one disease, and are left out; {remedy}"
    )
    return notes.leave_out(grid, is_other[codes], "in rows that belong to no disease")
