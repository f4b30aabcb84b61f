"""Which rows are read: those that `--where` keeps, and of one kind, level and period."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from epidask.errors import InputError
from epidask.readers import vocabulary as known
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.questions import Choice, Question
from epidask.readers.table.duplicates import picking
from epidask.readers.table.records import Records
from epidask.wording import listed

_MOST_LEVELS = 8
# Two levels of one map have the same sum to within this share; the second if the column's name
# says that it holds levels.
_SAME_SUM = 0.02
_SAME_SUM_IF_NAMED = 0.3


def kept_by_where(grid: Grid, where: Sequence[str], notes: Notes) -> Grid:
    """Values for one column are alternatives; each column must match."""
    wanted: dict[int, list[str]] = defaultdict(list)
    for name, _, value in (each.partition("=") for each in where):
        if (column := grid.column(name.strip())) is None:
            raise InputError(
                f"{grid.source}: --where names no column here: {name!r}. Choose from "
                f"{listed(grid.names)}."
            )
        wanted[column].append(value.strip())
    kept = np.ones(len(grid.codes), bool)
    for column, values in wanted.items():
        labels, codes = grid.distinct(column)
        matching = np.zeros(len(labels), bool)
        for value in values:
            if not any(found := [known.identity(each) == known.identity(value) for each in labels]):
                raise InputError(
                    f"{grid.source}: no row has {value!r} in {grid.names[column]!r}. Give --where "
                    f"one of {listed(labels)}."
                )
            matching |= found
        kept &= matching[codes]
    if not kept.any():
        raise InputError(f"{grid.source}: no row meets every --where. Give fewer.")
    if where:
        notes.add(grid.source, f"--where keeps {kept.sum():,} of {kept.size:,} rows")
    return grid.keep(kept)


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
    return grid.keep(~np.isin(codes, rates))


def check_parts(grid: Grid, roles: Roles) -> None:
    """Tests, percentages and detections are not parts of one count."""
    for column in roles.parts:
        labels = grid.distinct(column)[0]
        if (
            1 < len(labels) <= 12
            and any(map(known.is_other_quantity, labels))
            and not known.has(grid.names[column], known.ALL_PLACES)
        ):
            raise Question(
                f"{grid.source}: the rows of {listed(labels)} in {grid.names[column]!r} are "
                "different things, which cannot be added. Keep one with --where.",
                picking(grid.names[column], labels),
            )


def other_columns(grid: Grid, roles: Roles) -> list[int]:
    taken = {
        *roles.time,
        roles.location,
        roles.disease,
        roles.measure,
        roles.as_of,
        roles.population,
    }
    taken |= {column.index for column in roles.counts}
    return [at for at in range(len(grid.names)) if at not in taken]


def check_levels(records: Records, roles: Roles) -> None:
    """Ask where a column sorts the locations into levels that each cover the whole map."""
    grid = records.grid
    if roles.location is None:
        return
    for column in other_columns(grid, roles):
        name = grid.names[column]
        named = known.has(grid.names[column], known.LEVELS)
        sample = grid.sample(column)
        if not 1 < len(sample) <= _MOST_LEVELS or (all(map(is_number, sample)) and not named):
            continue
        labels, level = grid.distinct(column)
        first = combined(grid, [column, roles.location])[0]
        places = [
            set(grid.codes[first[level[first] == at], roles.location]) for at in range(len(labels))
        ]
        sums = np.zeros((len(labels), records.dates.days.size))
        np.add.at(
            sums,
            tuple(np.broadcast_arrays(level[:, None], records.date, records.values)[:2]),
            np.nan_to_num(records.values),
        )
        alike = {
            at
            for pair in combinations(range(len(labels)), 2)
            if min(len(places[at]) for at in pair) > 1
            and (
                places[pair[0]] != places[pair[1]]
                if named
                else len(places[pair[0]]) != len(places[pair[1]])
            )
            and np.abs(sums[pair[0]] - sums[pair[1]]).sum()
            < (_SAME_SUM_IF_NAMED if named else _SAME_SUM) * sums[pair[0]].sum()
            for at in pair
        }
        if alike:
            fullest = sorted(alike, key=lambda at: -len(places[at]))
            raise Question(
                f"{grid.source}: {name!r} sorts the rows into levels that each hold all the cases "
                f"({listed(labels)}), so together they count them several times. Keep one with "
                "--where.",
                [
                    Choice(
                        f"you want the {len(places[at])} locations of {labels[at]!r}",
                        {"where": (f"{name}={labels[at]}",)},
                    )
                    for at in fullest
                ],
            )
