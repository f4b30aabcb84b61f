"""What a table's labels and names say of its values."""

from dataclasses import replace

import numpy as np

from epidask.errors import InputError
from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import Dates
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns.labels import KINDS_OF_ROW, UNITS
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.measures import find_measure, proposed_kind
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.store.schema import DENOMINATOR, SERIES
from epidask.timeaxis import STEP_DAYS, infer_frequency


def _descriptions(grid: Grid, roles: Roles) -> tuple[list[str], list[str]]:
    """Labels that say what all the values are, and labels that might."""
    named = []
    remarks = []
    for at, name in enumerate(grid.names):
        labels = grid.sample(at)
        if (
            len(labels) == 1
            and at not in (*roles.time, roles.location)
            and not is_number(labels[0])
        ):
            if known.has(name, KINDS_OF_ROW | UNITS):
                named.append(labels[0])
            else:
                remarks.append(labels[0])
    if roles.disease is not None and all(map(proposed_kind, grid.sample(roles.disease))):
        remarks += grid.sample(roles.disease)[:1]
    return named, remarks + grid.titles


def measures_in(
    grid: Grid,
    roles: Roles,
    values: Array,
    dates: Dates,
    outcome: Array,
    options: ReadOptions,
    layout: Layout,
    notes: Notes,
) -> dict[str, Measure]:
    """Of each outcome that the table has. `--measure` and the labels describe the first."""
    present = [SERIES[at] for at in np.unique(outcome)]
    measures = {name: Measure("count", name) for name in present}
    if not roles.counts:
        return measures
    named, remarks = _descriptions(grid, roles)
    first = present[0]
    columns = [at for at, each in enumerate(roles.counts) if each.outcome == first] or [0]
    headers = [grid.names[roles.counts[at].index] for at in columns]
    if roles.across == "time" or len(set(map(proposed_kind, headers))) > 1:
        headers = []
    step = STEP_DAYS[dates.frequency or infer_frequency(dates.days)]
    own = values if len(columns) == values.shape[1] else values[:, columns]
    names = [*named, *headers[:1], *layout.quantity]
    if any(cell.endswith("%") for cell in grid.sample(roles.counts[columns[0]].index)):
        names.insert(0, "%")
    measures[first] = find_measure(first, names, remarks, own, step, options.measure, notes)
    if roles.outcome is not None:
        measures |= {name: replace(measures[first], quantity=name) for name in present[1:]}
    if DENOMINATOR in measures and measures[first].is_count:
        raise InputError(
            f"{grid.source}: --denominator is for percentages and rates, but the values are taken "
            "as counts. Give --measure, or for the people in each location, --population."
        )
    return measures


def kinds_in(grid: Grid, roles: Roles) -> dict[str, str | None]:
    kinds = {
        each.outcome: known.counts_hint(grid.names[each.index])
        for each in roles.counts
        if not each.label or (known.outcome_of(grid.names[each.index]) and each.label != "Total")
    }
    for label in _descriptions(grid, roles)[0] if len(kinds) == 1 else ():
        if known.outcome_of(label):
            kinds = {outcome: hint or known.counts_hint(label) for outcome, hint in kinds.items()}
    return kinds
