"""Which rows of a table are read.

They are those that `--where` keeps, of one kind, level and period. Rows that still have the same
disease, location and date must be told apart, or the user is asked about them.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, compress

import numpy as np

from epidask.errors import InputError
from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date
from epidask.readers.cells.numbers import is_number
from epidask.readers.formats.grid import Grid, column_among, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.readers.table.columns import KINDS_OF_ROW, UNITS, Columns, Roles, name_quantities
from epidask.readers.table.measures import proposed_kind
from epidask.readers.table.records import Records
from epidask.wording import listed

MOST_KINDS = 60
"""A column with more labels than this does not say what kind of row each is."""
# A column with a name like 'unit' or 'type', but more labels than this, may hold places.
_MOST_REMARKS = 8


def picking(column: str, labels: list[str]) -> list[Choice]:
    """Return a choice for each label, the likeliest count first; rates only if there is nothing
    else.
    """
    labels = [label for label in labels if label]
    counts = [label for label in labels if not known.is_other_quantity(label)] or labels
    counts.sort(key=lambda label: (not known.is_total(label), known.outcome_of(label) != "cases"))
    return [
        Choice(f"you want the rows of {label!r}", {"where": (f"{column}={label}",)})
        for label in counts
    ]


def parts_do_not_add(grid: Grid, roles: Roles, measure: Measure) -> Question:
    name = grid.names[roles.parts[0]]
    choices = picking(name, grid.distinct(roles.parts[0])[0])[:3]
    return Question(
        f"{grid.source}: {measure.plural} cannot be summed over "
        f"{listed(grid.names[at] for at in roles.parts)}, and there is no row for the whole. Keep "
        "them apart with --location, weigh them with --denominator, or keep one with --where.",
        [_kept_apart(grid, roles, name), *choices],
    )


def _kept_apart(grid: Grid, roles: Roles, name: str) -> Choice:
    if roles.location is None or len(grid.sample(roles.location)) == 1:
        return Choice(f"each {name!r} is a location", {"location": name})
    both = f"{grid.names[roles.location]},{name}"
    return Choice(f"each {name!r} is to be kept apart in each location", {"location": both})


def _of_most_cells(grid: Grid, roles: Roles, at: int) -> list[str]:
    """Return a column's labels that have a row for most series and dates, as a kind of row does."""
    labels, codes = grid.distinct(at)
    keys = [*roles.series, *roles.time]
    cells = np.bincount(codes[combined(grid, [at, *keys])[0]])
    return list(compress(labels, cells >= grid.combinations(keys) / 2))


def _repeated_column(grid: Grid, roles: Roles) -> Question:
    by_label = defaultdict(list)
    for each in roles.counts:
        by_label[each.outcome, known.identity(each.label or "")].append(each.index)
    repeated = max(by_label.values(), key=len)
    which = (
        f"the columns {repeated[0] + 1} and {repeated[-1] + 1} are both {grid.names[repeated[0]]!r}"
    )
    return Question(
        f"{grid.source}, header: {which if repeated[1:] else 'two columns have the same date'}. If "
        "they are two things, rename one. If they are one, give --duplicates sum, first or last.",
        in_a_row=True,
    )


def _told_apart_by(grid: Grid, roles: Roles, at: int, problem: str) -> Question:
    name = grid.names[at]
    labels = grid.distinct(at)[0]
    if all(map(is_date, filter(None, labels))):
        adding = Choice(f"each row became known on {name!r}", {"report_time": name})
        return Question(
            f"{problem} If it has the day on which each count became known, give --report-time "
            f"{name!r}.",
            [adding],
            in_a_row=True,
        )
    choices = (
        picking(name, _of_most_cells(grid, roles, at))[:4] if len(labels) <= MOST_KINDS else []
    )
    remedy = f"{name!r} has {listed(labels, 8)}. Keep one kind of row with --where {name}=..."
    are_quantities = any(map(known.is_other_quantity, labels)) or name_quantities(labels)
    are_remarks = known.has(name, known.REMARKS) and len(labels) <= _MOST_REMARKS
    if all(map(is_number, filter(None, labels))):
        remedy += ", or give --duplicates sum if they are parts of a whole"
        summed = Choice(f"the rows of each {name!r} are parts of a whole", {"duplicates": "sum"})
        choices = [summed, _kept_apart(grid, roles, name)]
    elif not are_quantities and not are_remarks:
        remedy += ", or name a column that tells them apart with --location or --disease"
        if roles.across != "location" and (
            roles.location is None or len(grid.sample(roles.location)) == 1
        ):
            choices.append(_kept_apart(grid, roles, name))
        if roles.across != "disease" and (
            roles.disease is None or len(grid.sample(roles.disease)) == 1
        ):
            choices.append(Choice(f"each {name!r} is a disease", {"disease": name}))
    return Question(f"{problem} {remedy}", choices, in_a_row=True)


def question(
    grid: Grid, roles: Roles, one: int, other: int, repeats: int, are_copies: bool
) -> Question:
    """Return the question on the rows `one` and `other`, which have the same keys."""
    if one == other:
        return _repeated_column(grid, roles)
    differing = np.flatnonzero(grid.codes[one] != grid.codes[other]).tolist()
    how = f"differing in {listed(grid.names[at] for at in differing)}" if differing else "repeated"
    problem = (
        f"{grid.source}, lines {grid.lines[one]} and {grid.lines[other]}: the same disease, "
        f"location and date, {how} ({repeats:,} repeats in all)."
    )
    columns = Columns(grid, ReadOptions())
    values = {each.index for each in roles.counts}
    telling = [
        at
        for at in differing
        if at not in values
        and not columns.is_identifier(at)
        and (not columns.is_numeric(at) or columns.splits(at, [*roles.series, *roles.time]))
    ]
    if telling:
        fewest = min(telling, key=lambda at: len(columns.samples[at]))
        return _told_apart_by(grid, roles, fewest, problem)
    choices = [
        Choice("the later row corrects the earlier", {"duplicates": "last"}),
        Choice("each row has cases of its own", {"duplicates": "sum"}),
    ]
    # Copies would be doubled, unless each is the row of a single case.
    if are_copies and any(grid.sample(at) != ["1"] for at in values):
        choices.pop()
    return Question(f"{problem} Give --duplicates sum, first or last.", choices, in_a_row=True)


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
    """Return the grid without a proportion that a hub's table holds as a further target, beside its
    counts.
    """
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
    """Refuse rows in different units, such as numbers and percentages, which cannot share a
    tensor.
    """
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
    """Refuse to add up tests, percentages and detections as parts of one count."""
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
    """Return whether two levels hold the same cases, from their (level, date) sums and their
    locations.
    """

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
    """Return the grid without deaths that are listed among diseases, as no one disease owns
    them.
    """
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
