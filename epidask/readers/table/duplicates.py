"""Rows with the same disease, location and date: what tells them apart, and what to ask."""

from collections import defaultdict
from itertools import compress

import numpy as np

from epidask.measure import Measure
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.labels import name_quantities
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.wording import listed

MOST_KINDS = 60
"""A column with more labels than this does not say what kind of row each is."""
# A column with a name like 'unit' or 'type', but more labels than this, may hold places.
_MOST_REMARKS = 8


def picking(column: str, labels: list[str]) -> list[Choice]:
    """A choice for each label, the likeliest count first; rates only if there is nothing else."""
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
