"""Which column holds what: the time, the location, the disease and the counts."""

import os
import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date, spelling
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns import time_columns
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.layouts import Layout
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice
from epidask.wording import listed

_MANY_PLACES = 8


@dataclass(frozen=True)
class CountColumn:
    index: int
    measure: str = "cases"
    label: str | None = None
    """The location, disease or date that the column stands for in a wide table."""


@dataclass(frozen=True)
class Roles:
    time: list[int]
    """A date column; year and week or month; or year, month and day. Empty for none."""
    location: int | None
    disease: int | None
    measure: int | None
    counts: list[CountColumn]
    """Empty in a line list."""
    across: str | None
    """What the count columns' labels are: 'time', 'location' or 'disease'."""
    parts: list[int]
    """Columns that split a location's count: places within it, ages, sexes."""
    as_of: int | None = None
    population: int | None = None


def _by_measure(columns: Columns, numeric: list[int]) -> list[CountColumn]:
    """A long table's count columns: the plainest name for each measure."""
    options = columns.options
    names = columns.names
    given = {"cases": options.value, "deaths": options.deaths, "recovered": options.recovered}
    flags = {"cases": "--value", "deaths": "--deaths", "recovered": "--recovered"}
    chosen = {m: columns.named(name, flags[m]) for m, name in given.items() if name}
    for measure in [measure for measure in given if measure not in chosen]:
        found = [i for i in numeric if known.measure_of(names[i]) == measure and i in columns.free]
        if not found and measure == "cases":
            plain = [i for i in numeric if not known.has(names[i], known.NOT_COUNTS | known.RATES)]
            words = known.GENERIC_COUNT | known.NEW | known.CUMULATIVE
            generic = [i for i in plain if words.issuperset(known.words(names[i]))]
            unclaimed = [i for i in plain if not known.measure_of(names[i])]
            found = generic or (unclaimed if len(plain) == 1 else [])
        # Beside 'Confirmed' goes 'Deaths', and beside 'New cases', 'New deaths'.
        style = known.counts_hint(names[chosen["cases"]]) if "cases" in chosen else "new"
        kind = ("cumulative" if options.cumulative else style) or "new"
        hints = [known.counts_hint(names[i]) for i in found]
        ranks = [
            (
                bool(known.label_in(names[i])),
                hint not in (kind, None),
                measure != "cases" and hint != style,
            )
            for i, hint in zip(found, hints, strict=True)
        ]
        best = [i for i, rank in zip(found, ranks, strict=True) if rank == min(ranks)]
        if len(best) > 1:
            option = flags[measure].lstrip("-")
            choices = [Choice(f"{names[i]!r} has the {measure}", {option: names[i]}) for i in best]
            raise columns.question(
                f"the {measure} could be in", best, f"Choose with {flags[measure]}", choices
            )
        if best:
            chosen[measure] = columns.take(best[0])
    return [CountColumn(index, measure) for measure, index in chosen.items()]


def _are_quantities(names: list[str]) -> bool:
    """'ICU' is one; but 'Hospital A' may be a place, and 'ILI' one disease of several."""
    words = known.QUANTITIES | known.FILLER | known.NEW | known.CUMULATIVE
    others = sum(
        known.has(each, known.QUANTITIES) and words >= {*known.words(each)} for each in names
    )
    diseases = sum(known.has(each, known.DISEASE_NAMES) for each in names)
    return others >= len(names) / 4 and diseases < len(names) / 2


def _wide(columns: Columns) -> tuple[list[CountColumn], str] | None:
    """Count columns that each stand for a location or a disease, if the table has them."""
    names = columns.names
    asked = columns.options.wide
    numeric = columns.numeric()
    plain = [i for i in numeric if not known.is_not_count(names[i])]
    found = [
        CountColumn(i, measure, known.label_in(names[i]))
        for i in numeric
        if (measure := known.measure_of(names[i]))
    ]
    if len({column.label for column in found if column.label}) > 1:
        bare = [column for column in found if not column.label]
        if not asked and any(not known.has(names[c.index], known.TOTALS) for c in bare):
            return None
        found = [CountColumn(c.index, c.measure, c.label or "Total") for c in found]
    else:
        generic = [i for i in plain if known.key(names[i]) in known.GENERIC_COUNT - known.TOTALS]
        mixed = _are_quantities([names[i] for i in plain])
        if not asked and (found or generic or len(plain) < 2 or mixed):
            return None
        found = [CountColumn(i, "cases", names[i]) for i in plain]
    diseases = sum(known.has(column.label or "", known.DISEASE_NAMES) for column in found)
    across = asked or (
        "disease" if diseases >= len(found) / 2 else None if columns.has_location else "location"
    )
    return (found, across) if across and found else None


def _doubt_places(columns: Columns, counts: list[CountColumn], notes: Notes) -> None:
    """A few columns with the names of things may as well be different quantities."""
    labels = [
        columns.names[each.index]
        for each in counts
        if not known.measure_of(columns.names[each.index])
    ]
    if len(labels) < _MANY_PLACES and any(
        label[0].islower() or known.has(label, known.DISEASE_NAMES) for label in labels
    ):
        notes.doubt(
            columns.grid.source,
            f"the columns {listed(labels)} are taken as locations, whose counts add up; confirm "
            "that with --wide location, or else give --value or --wide disease",
        )


def _counts_question(columns: Columns, candidates: list[int], line_list: bool) -> Exception:
    names = columns.names
    plain = [
        at
        for at in candidates
        if not known.is_not_count(names[at]) and set(columns.samples[at]) - {"0"}
    ]
    plain = [
        at
        for at in plain
        if not known.is_other_quantity(names[at]) and known.measure_of(names[at]) in (None, "cases")
    ]
    choices = [Choice(f"{names[at]!r} has the cases", {"value": names[at]}) for at in plain[:4]]
    remedy = "Name the counts with --value"
    if len(plain) > 1 and not any(known.measure_of(names[at]) for at in candidates):
        remedy += ", or give --wide disease if each column is a disease"
        choices.append(Choice("each column is a disease", {"wide": "disease"}))
        if not columns.has_location:
            choices.append(Choice("each column is a location", {"wide": "location"}))
    if line_list:
        remedy += ", or give --count-rows if each row is one case"
        choices.insert(0, Choice("each row is one case", {"count_rows": True}))
    return columns.question("cannot tell which column holds the cases:", plain, remedy, choices)


def _long_counts(columns: Columns, keys: list[int], notes: Notes) -> list[CountColumn]:
    """A long table's count columns; none for a line list."""
    names = columns.names
    grid = columns.grid
    options = columns.options
    numeric = columns.numeric()
    counts = _by_measure(columns, numeric)
    cases = next((names[each.index] for each in counts if each.measure == "cases"), None)
    if options.value or (
        cases and (known.measure_of(cases) or known.has(cases, known.GENERIC_COUNT))
    ):
        return counts
    ids = [
        names[at]
        for at in range(len(names))
        if known.has(names[at], frozenset({"id", "no", "number"}))
        and at not in keys
        and columns.is_unique(at)
    ]
    rivals = [
        at
        for at in numeric
        if not known.is_not_count(names[at]) and known.measure_of(names[at]) in (None, "cases")
    ]
    # A table of counts has each key once, or each about as often; cases fall unevenly.
    repeats = np.bincount(combined(grid, keys)[1])
    uneven = np.mean(repeats == np.bincount(repeats).argmax()) < 0.8
    personal = any(known.has(name, known.PERSONS | known.AGES) for name in names)
    of_cases = [name for name in ids if known.has(name, known.PERSONS)]
    if of_cases or (ids and personal and not rivals and not counts):
        notes.doubt(
            grid.source,
            f"each row is taken as one case, as {(of_cases or ids)[0]!r} differs in every row; if "
            "a column holds counts, name it with --value",
        )
        return []
    if (cases and not uneven) or (cases and not ids and not personal) or (counts and not rivals):
        if cases:
            notes.add(grid.source, f"{cases!r} is the only column that could hold the cases")
        return counts
    raise _counts_question(columns, numeric, line_list=not rivals or uneven)


def _disease(columns: Columns) -> int | None:
    """By the column's name, or by its labels; but never dates, ids or the data's source."""
    labelled = [
        at
        for at in columns.free
        if not columns.is_numeric(at)
        and not columns.mostly(at, is_date)
        and not known.has(columns.names[at], frozenset({"source", "date"}))
    ]
    named = [at for at in columns.called(known.DISEASE) if at in labelled]
    named = named or [
        at
        for at in labelled
        if columns.mostly(at, lambda cell: known.has(cell, known.DISEASE_NAMES))
    ]
    return columns.take(named[0]) if named else None


def _in_header(columns: Columns, layout: Layout) -> tuple[list[int], list[CountColumn], str | None]:
    """The column of years, the count columns and what they stand for, if the header says."""
    grid = columns.grid
    options = columns.options
    if options.value or options.count_rows:
        return [], [], None
    measure = known.measure_in_file_name(PurePath(grid.source).name)
    found = time_columns.within_year_in_header(columns)
    if found and options.time in (None, grid.names[found[0]]):
        counts = [CountColumn(columns.take(at), measure, label) for at, label in found[1].items()]
        return [columns.take(found[0])], counts, "time"
    if not options.time and (dated := time_columns.dates_in_header(columns)):
        return [], [CountColumn(columns.take(at), measure, grid.names[at]) for at in dated], "time"
    counts = [
        CountColumn(columns.take(at), "cases", re.sub("[†§¶*‡]", "", match[1]).strip())
        for at, name in enumerate(grid.names)
        if layout.count_columns and (match := re.fullmatch(layout.count_columns, name))
    ]
    return [], counts, "disease" if counts else None


def _parts(columns: Columns, counts: list[CountColumn], layout: Layout) -> list[int]:
    names = columns.names
    taken = {column.index for column in counts}
    if layout.count_columns or layout.zero_flag or not counts:
        return []
    splitting = frozenset().union(*known.PLACES[1:], known.STRATA, map(known.key, layout.parts))
    parts = [
        at
        for at in columns.called(splitting)
        if at not in taken and known.is_part(names[at], columns.mostly(at, is_number))
    ]
    if columns.options.duplicates == "sum" and "duplicates" not in layout.defaults:
        # What is summed over is checked for totals, like any other part.
        parts += [
            at
            for at in columns.free
            if at not in (*parts, *taken)
            and 1 < len(columns.samples[at]) <= 60
            and not columns.is_numeric(at)
            and not columns.mostly(at, is_date)
        ]
    return parts


def _population(columns: Columns) -> int | None:
    given = columns.options.population
    if given is not None:
        return None if os.path.isfile(given) else columns.named(given, "--population")
    found = [
        at
        for at in columns.free
        if known.names_populations(columns.names[at]) and columns.mostly(at, is_number)
    ]
    return columns.take(found[0]) if len(found) == 1 else None


def find_roles(grid: Grid, options: ReadOptions, layout: Layout, notes: Notes) -> Roles:
    columns = Columns(grid, options)
    location = columns.named(options.location, "--location") if options.location else None
    disease = columns.named(options.disease, "--disease") if options.disease else None
    if layout.deaths_column:
        columns.named(layout.deaths_column, "--deaths")
    as_of = next(
        (
            columns.take(at)
            for at in columns.free
            if known.key(grid.names[at]) in ("asof", "asofdate")
            and grid.names[at] != options.time
            and sum(columns.mostly(k, spelling) and not columns.is_count(k) for k in columns.free)
            > 1
        ),
        None,
    )
    population = _population(columns)
    time, counts, across = _in_header(columns, layout)
    time = time if across == "time" else time_columns.time_columns(columns)
    measure = next((at for at in columns.free if columns.mostly(at, known.is_measure, 1.0)), None)
    if measure is not None:
        columns.take(measure)
    if disease is None and across != "disease":
        disease = _disease(columns)
    if location is None and options.wide != "location":
        location = columns.location()
        if location is None:
            location = columns.unnamed_location()
            if location is not None and columns.varies(location) and not layout.name:
                notes.doubt(
                    grid.source,
                    f"{grid.names[location]!r} is taken as the location, being the only column of "
                    "names (--location or --disease overrides)",
                )
    columns.has_location = location is not None
    if not counts and not options.count_rows:
        if not options.value and (wide := _wide(columns)):
            counts, across = wide
            if across == "location" and not options.wide:
                _doubt_places(columns, counts, notes)
        else:
            keys = [at for at in (*time, location, disease, measure, as_of) if at is not None]
            counts = _long_counts(columns, keys, notes)
    parts = _parts(columns, counts, layout)
    return Roles(
        time,
        location,
        disease,
        # Count columns that name several measures themselves are not told theirs by a row.
        measure if len({each.measure for each in counts}) == 1 else None,
        counts,
        across,
        parts,
        as_of,
        population if counts else None,
    )
