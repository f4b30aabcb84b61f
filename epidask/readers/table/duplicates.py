"""Rows with the same disease, location and date: what tells them apart, and what to ask."""

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid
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
    counts.sort(key=lambda label: (not known.is_total(label), known.measure_of(label) != "cases"))
    return [
        Choice(f"you want the rows of {label!r}", {"where": (f"{column}={label}",)})
        for label in counts
    ]


def question(grid: Grid, roles: Roles, one: int, other: int, repeats: int) -> Question:
    differing = np.flatnonzero(grid.codes[one] != grid.codes[other]).tolist()
    how = f"differing in {listed(grid.names[i] for i in differing)}" if differing else "repeated"
    problem = (
        f"{grid.source}, lines {grid.lines[one]} and {grid.lines[other]}: the same disease, "
        f"location and date, {how} ({repeats:,} repeats in all)."
    )
    counted = {column.index for column in roles.counts}
    kinds = {at: grid.distinct(at)[0] for at in differing if at not in counted}
    labelled = [at for at, labels in kinds.items() if not all(map(is_number, filter(None, labels)))]
    if len(roles.time) == 1 and known.has(grid.names[roles.time[0]], known.YEAR):
        for at in (at for at, labels in kinds.items() if at not in labelled and len(labels) <= 53):
            time = f"{grid.names[roles.time[0]]},{grid.names[at]}"
            choice = Choice(f"{grid.names[at]!r} numbers the weeks of the year", {"time": time})
            return Question(f"{problem} Name both columns of the date with --time.", [choice], True)
    if not labelled:
        choices = [Choice("the later row corrects the earlier", {"duplicates": "last"})]
        choices.append(Choice("each row has cases of its own", {"duplicates": "sum"}))
        return Question(f"{problem} Give --duplicates sum, first or last.", choices, True)
    at = min(labelled, key=lambda at: len(kinds[at]))
    name = grid.names[at]
    labels = kinds[at]
    choices = picking(name, labels)[:4] if len(labels) <= MOST_KINDS else []
    remedy = f"{name!r} has {listed(labels, 8)}. Keep one kind of row with --where {name}=..."
    if not any(map(known.is_other_quantity, labels)):
        remedy += ", or name a column that tells them apart with --location or --disease"
        for role in ("location", "disease"):
            if (
                (getattr(roles, role) is None or len(grid.sample(getattr(roles, role))) == 1)
                and roles.across != role
                and not (known.has(name, known.REMARKS) and len(labels) <= _MOST_REMARKS)
            ):
                choices.append(Choice(f"each {name!r} is a {role}", {role: name}))
    return Question(f"{problem} {remedy}", choices, True)
