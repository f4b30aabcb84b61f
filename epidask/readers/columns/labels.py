"""The columns that say what a row is of: its disease, its location, and the parts of a location.

A name proposes a role, and the content must bear it out. Where no name proposes one, the content
alone may.
"""

import re

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.measures import window_days
from epidask.readers.notes import Notes
from epidask.readers.questions import Choice, Question

KINDS_OF_ROW = frozenset(
    {"indicator", "target", "metric", "measure", "variable", "outcome", "signal", "statistic"}
)
UNITS = frozenset({"unit", "units", "einheit", "unite", "unidad"})
_NOT_PLACES = KINDS_OF_ROW | {"category", "model", "strain", "variant", "serotype", "subtype"}
_MOST_SEXES = 5
_MOST_SUMMED = 60

_AGE_GROUP = re.compile(r"(\d\d? ?[-–~] ?\d{1,3}|\d\d? ?\+|[<>≥]=? ?\d\d?) ?[^\W\d]?")


def name_quantities(labels: list[str]) -> bool:
    """Whether they tell apart what is counted, such as cases, deaths and running totals."""
    described = [
        label for label in labels if known.outcome_of(label) or known.is_other_quantity(label)
    ]
    kinds = {
        (
            known.outcome_of(label),
            known.counts_hint(label),
            known.is_other_quantity(label),
            window_days(label),
        )
        for label in described
    }
    return len(kinds) > 1 and len(described) > len(labels) / 2


def disease_column(columns: Columns) -> int | None:
    labelled = [
        at
        for at in columns.free
        if not columns.is_numeric(at)
        and not columns.mostly(at, is_date)
        and not known.has(columns.names[at], frozenset({"source", "date"}))
    ]
    for at in columns.called(known.DISEASE):
        # 'Place of infection' proposes two roles, and so settles neither.
        if at in labelled and not known.has(columns.names[at], known.ALL_PLACES):
            return columns.take(at)
    for at in labelled:
        names_diseases = columns.mostly(at, lambda cell: known.has(cell, known.DISEASE_NAMES))
        if names_diseases and not name_quantities(columns.samples[at]):
            return columns.take(at)
    return None


def _holds_places(columns: Columns, at: int) -> bool:
    """'New York State' heads counts in a wide table; 'state code' does not."""
    name = columns.names[at]
    if not columns.samples[at] or columns.is_count(at) or columns.mostly(at, is_date):
        return False
    if not columns.mostly(at, is_number) or columns.is_code(at):
        return True
    return known.has(name, frozenset({"code", "id", "fips"})) or known.key(name) in known.ALL_PLACES


def _named_location(columns: Columns) -> int | None:
    """A column called location; or else the coarsest place that varies, by name before code."""
    names = columns.names
    exact = [
        at for at in columns.free if known.key(names[at]) in known.PLACES[0] and columns.samples[at]
    ]
    if exact:
        return min(exact, key=lambda at: len(names[at]))
    places = [
        at
        for level in known.PLACES
        for at in sorted(
            columns.called(level), key=lambda at: known.has(names[at], known.NOT_COUNTS)
        )
        if _holds_places(columns, at)
    ]
    # 'geo_type' and 'country of birth' are taken only for want of another.
    places = [at for at in places if not known.has(names[at], known.NOT_WHERE)] or [
        at for at in places if not known.has(names[at], known.LEVELS)
    ]
    varying = [at for at in places if columns.varies(at)]
    coded = [at for at in columns.free if known.key(names[at]) in ("fips", "geoid")]
    return next(iter(varying or places[-1:] or coded), None)


def _holds_strata(columns: Columns, at: int) -> bool:
    """By its cells alone: age groups, or sexes."""
    cells = [
        cell for cell in columns.samples[at] if not (known.is_total(cell) or known.is_unknown(cell))
    ]
    if len(cells) < 2 or columns.mostly(at, is_date):
        return False
    ages = [cell for cell in cells if _AGE_GROUP.fullmatch(cell)]
    years = [cell for cell in cells if cell.isdecimal() and len(cell) < 3]
    are_ages = len(ages) > len(years) and len(ages) + len(years) == len(cells)
    return are_ages or all(cell.casefold() in known.SEXES for cell in cells)


def _unnamed_location(columns: Columns) -> int | None:
    """The one column of labels under a name that says nothing."""
    grid = columns.grid
    labels = [
        at
        for at in columns.free
        if columns.is_label(at)
        and not known.has(columns.names[at], known.STRATA | known.REMARKS | _NOT_PLACES)
        and not any(map(known.is_other_quantity, columns.samples[at][:50]))
        and not name_quantities(columns.samples[at])
        and np.count_nonzero(grid.codes[:, at]) > 0.9 * len(grid.codes)
    ]
    labels = [at for at in labels if columns.varies(at)] or labels[:1]
    labels = [at for at in labels if not _holds_strata(columns, at)] or labels
    if any(
        not columns.follows_from(at, labels[:1])
        or len(columns.samples[at]) != len(columns.samples[labels[0]])
        for at in labels[1:]
    ):
        if columns.options.location_name:
            return None
        raise _which_location(columns, labels)
    return labels[0] if labels else None


def _which_location(columns: Columns, labels: list[int]) -> Question:
    names = columns.names
    choices = [
        Choice(f"{names[at]!r} names the locations", {"location": names[at]}) for at in labels[:4]
    ]
    if not any(map(columns.is_count, columns.free)) and not columns.called(known.GENERIC_COUNT):
        whole = {"location_name": "all", "count_rows": True}
        choices.append(Choice("each row is one case, and all are of one place", whole))
    remedy = "Name the columns with --location and --disease"
    return columns.question("cannot tell which holds the location:", labels, remedy, choices)


def location_column(columns: Columns, layout: Layout, notes: Notes) -> int | None:
    found = _named_location(columns)
    if found is None:
        found = _unnamed_location(columns)
        if found is not None and columns.varies(found) and not layout.name:
            notes.doubt(
                columns.grid.source,
                f"{columns.names[found]!r} is taken as the location, being the only column of "
                "names (--location or --disease overrides)",
            )
    return None if found is None else columns.take(found)


def _is_part(columns: Columns, at: int, layout: Layout) -> bool:
    """Whether there is evidence that its labels divide a location's cases among them."""
    name = columns.names[at]
    labels = columns.samples[at]
    if known.key(name) in map(known.key, layout.parts) or _holds_strata(columns, at):
        return True
    if not known.is_part(name, columns.mostly(at, is_number)):
        return False
    if known.has(name, known.AGES):
        return len(labels) <= _MOST_SEXES or columns.mostly(at, lambda cell: re.search(r"\d", cell))
    if known.has(name, known.STRATA):
        return True
    return known.has(name, frozenset().union(*known.PLACES[1:])) and not known.has(
        name, known.LEVELS
    )


def _lies_within(columns: Columns, at: int, location: int, keys: list[int]) -> bool:
    """Return whether each of its labels lies in one location, and tells rows apart there."""
    thin = columns.thin
    return (
        columns.varies(location)
        and columns.is_label(at)
        and not known.has(columns.names[at], known.REMARKS | known.LEVELS | _NOT_PLACES)
        and thin.combinations([location]) < thin.combinations([at]) < len(thin.codes) / 2
        and columns.follows_from(location, [at])
        and thin.combinations(keys) < thin.combinations([*keys, at])
    )


def part_columns(
    columns: Columns, keys: list[int], layout: Layout, location: int | None
) -> list[int]:
    """The free columns that rows are summed over."""
    if layout.count_columns or layout.zero_flag:
        return []
    parts = [at for at in columns.free if _is_part(columns, at, layout)]
    if location is not None and not layout.name and not columns.options.duplicates:
        parts += [
            at
            for at in columns.free
            if at not in parts and _lies_within(columns, at, location, keys + parts)
        ]
    if columns.options.duplicates == "sum" and "duplicates" not in layout.defaults:
        # The user vouches for the rest. They are checked for totals, like any other part.
        for at in columns.free:
            few = 1 < len(columns.samples[at]) <= _MOST_SUMMED
            if (
                few
                and at not in parts
                and (columns.is_label(at) or columns.splits(at, keys + parts))
            ):
                parts.append(at)
    return parts
