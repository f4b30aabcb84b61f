"""Which columns hold the values: one for each outcome, or one for each date, place or disease."""

import re
from dataclasses import dataclass
from itertools import permutations
from pathlib import PurePath

import numpy as np
import pandas as pd

from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.columns import time_columns
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.measures import proposed_kind
from epidask.readers.formats.grid import combined
from epidask.readers.notes import Notes
from epidask.readers.questions import Choice
from epidask.wording import listed

_MANY_PLACES = 8

# Columns are compared pair by pair only if they are so few, and have so many distinct values.
_MOST_COMPARED = 20
_LEAST_COMPARED = 4
_WINDOWS = (7, 14, 28)


@dataclass(frozen=True)
class CountColumn:
    index: int
    outcome: str = "cases"
    label: str | None = None
    """The location, disease or date that the column stands for in a wide table."""


def _is_running_sum(sums: Array, values: Array) -> bool:
    """Whether `sums` adds up `values`, from the start or over a window, or averages them so."""
    if np.unique(values).size < _LEAST_COMPARED:
        return False
    change = np.diff(sums)
    expected = [values[1:]]
    for window in _WINDOWS:
        added = values[1:] - np.r_[np.zeros(window - 1), values][: change.size]
        expected += [added, added / window]
    return any(np.mean(np.abs(change - each) < 0.02) > 0.9 for each in expected)


def drop_derived(columns: Columns, series: list[int]) -> None:
    """Running and rolling sums of another column are no rivals to it, whatever they are called."""
    numeric = columns.numeric()
    options = columns.options
    if not 1 < len(numeric) <= _MOST_COMPARED or options.cumulative or options.value:
        return
    kind = combined(columns.thin, series)[1]
    rows = columns.thin.codes[kind == np.bincount(kind).argmax()]
    numbers = {
        at: pd.to_numeric(columns.grid.texts[rows[:, at]], errors="coerce").astype(float)
        for at in numeric
    }
    for at, source in permutations(numeric, 2):
        outcome = known.outcome_of(columns.names[at])
        if outcome not in (None, known.outcome_of(columns.names[source])):
            continue
        # A table may have its newest row first.
        if any(_is_running_sum(numbers[at][::way], numbers[source][::way]) for way in (1, -1)):
            columns.take(at)


def _candidates(columns: Columns, numeric: list[int], outcome: str) -> list[int]:
    """The columns that are named for an outcome; for cases, else those with a name like 'value'."""
    names = columns.names
    found = [at for at in numeric if known.outcome_of(names[at]) == outcome and at in columns.free]
    if found or outcome != "cases":
        return found
    plain = [at for at in numeric if not known.has(names[at], known.NOT_COUNTS | known.RATES)]
    generic_words = known.GENERIC_COUNT | known.NEW | known.CUMULATIVE
    if generic := [at for at in plain if generic_words.issuperset(known.words(names[at]))]:
        return generic
    # Beside a percentage, tests are its denominator.
    measured = [at for at in numeric if proposed_kind(names[at]) or known.is_rate(names[at])]
    if measured and all(known.is_other_quantity(names[at]) for at in plain):
        return measured
    return plain if len(plain) == 1 and not known.outcome_of(names[plain[0]]) else []


def _by_outcome(columns: Columns, numeric: list[int]) -> list[CountColumn]:
    """A long table's columns of values: the plainest name for each outcome."""
    options = columns.options
    names = columns.names
    keywords = {"cases": "value", "deaths": "deaths", "recovered": "recovered"}
    chosen = {
        outcome: columns.named(name, f"--{keyword}")
        for outcome, keyword in keywords.items()
        if (name := getattr(options, keyword))
    }

    def oddness(at: int, outcome: str) -> tuple[bool, bool, bool]:
        # Beside 'Confirmed' goes 'Deaths', and beside 'New cases', 'New deaths'.
        style = known.counts_hint(names[chosen["cases"]]) if "cases" in chosen else "new"
        wanted = "cumulative" if options.cumulative else style or "new"
        hint = known.counts_hint(names[at])
        has_more_words = bool(known.label_in(names[at]))
        return has_more_words, hint not in (wanted, None), outcome != "cases" and hint != style

    for outcome, keyword in keywords.items():
        found = [] if outcome in chosen else _candidates(columns, numeric, outcome)
        if not found:
            continue
        least = min(oddness(at, outcome) for at in found)
        best = [at for at in found if oddness(at, outcome) == least]
        if len(best) > 1:
            choices = [Choice(f"you want {names[at]!r}", {keyword: names[at]}) for at in best]
            raise columns.question(
                f"the {outcome} could be in", best, f"Choose with --{keyword}", choices
            )
        chosen[outcome] = columns.take(best[0])
    return [CountColumn(index, outcome) for outcome, index in chosen.items()]


def _are_quantities(names: list[str]) -> bool:
    """'ICU' is one; but 'Hospital A' may be a place, and 'ILI' one disease of several."""
    words = known.QUANTITIES | known.FILLER | known.NEW | known.CUMULATIVE
    others = sum(
        known.has(each, known.QUANTITIES) and words >= {*known.words(each)} for each in names
    )
    diseases = sum(known.has(each, known.DISEASE_NAMES) for each in names)
    return others >= len(names) / 4 and diseases < len(names) / 2


def _are_types(words: list[set[str]], common: set[str]) -> bool:
    """Return whether names differ as those of a disease's types do, such as 'Hepatitis A'."""
    return bool(
        len(words) < _MANY_PLACES
        or np.mean([max(map(len, each - common), default=0) < 5 for each in words]) > 0.5
    )


def wide_counts(columns: Columns) -> tuple[list[CountColumn], str] | None:
    """Count columns that each stand for a location or a disease, if the table has them."""
    names = columns.names
    asked = columns.options.wide
    numeric = columns.numeric()
    plain = [i for i in numeric if not known.is_not_count(names[i])]
    if asked and not plain:
        plain = [i for i in numeric if proposed_kind(names[i])]
    found = [
        CountColumn(i, outcome, known.label_in(names[i]))
        for i in numeric
        if (outcome := known.outcome_of(names[i]))
    ]
    if len({column.label for column in found if column.label}) > 1:
        bare = [column for column in found if not column.label]
        if not asked and any(not known.has(names[c.index], known.TOTALS) for c in bare):
            return None
        found = [CountColumn(c.index, c.outcome, c.label or "Total") for c in found]
    else:
        generic = [i for i in plain if known.key(names[i]) in known.GENERIC_COUNT - known.TOTALS]
        mixed = _are_quantities([names[i] for i in plain])
        if not asked and (found or generic or len(plain) < 2 or mixed):
            return None
        found = [CountColumn(i, "cases", names[i]) for i in plain]
    # A disease that every column names is not what tells them apart.
    words = [set(known.words(column.label or "")) for column in found]
    common = set.intersection(*words) if words else set()
    are_alike = (
        len(found) > 1 and bool(common & known.DISEASE_NAMES) and not _are_types(words, common)
    )
    diseases = sum(known.has(column.label or "", known.DISEASE_NAMES) for column in found) * (
        not are_alike
    )
    across = asked
    if not asked and diseases >= len(found) / 2:
        across = "disease"
    elif not asked and not columns.has_location:
        across = "location"
    return (found, across) if across and found else None


def doubt_places(columns: Columns, counts: list[CountColumn], notes: Notes) -> None:
    """A few columns with the names of things may as well be different quantities."""
    labels = [
        columns.names[each.index]
        for each in counts
        if not known.outcome_of(columns.names[each.index])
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
        if not known.is_other_quantity(names[at]) and known.outcome_of(names[at]) in (None, "cases")
    ]
    # Yes or no is no count, and fractions are none where whole numbers are at hand.
    plain = [at for at in plain if not columns.is_flag(at)] or plain
    plain = [at for at in plain if columns.holds_whole_numbers(at)] or plain
    choices = [Choice(f"{names[at]!r} has the cases", {"value": names[at]}) for at in plain[:4]]
    remedy = "Name the counts with --value"
    if len(plain) > 1 and not any(known.outcome_of(names[at]) for at in candidates):
        remedy += ", or give --wide disease if each column is a disease"
        choices.append(Choice("each column is a disease", {"wide": "disease"}))
        if not columns.has_location:
            choices.append(Choice("each column is a location", {"wide": "location"}))
    if line_list:
        remedy += ", or give --count-rows if each row is one case"
        choices.insert(0, Choice("each row is one case", {"count_rows": True}))
    return columns.question("cannot tell which column holds the cases:", plain, remedy, choices)


def _marks_each_case(columns: Columns, counts: list[CountColumn], keys: list[int]) -> bool:
    """Return whether the one column of counts is 1 in every row, and rows share their keys."""
    grid = columns.grid
    is_one = len(counts) == 1 and grid.distinct(counts[0].index)[0] == ["1"]
    return (
        is_one
        and not columns.options.duplicates
        and grid.combinations(keys) < len(grid.codes)
        and any(map(columns.is_unique, columns.free))
    )


def long_counts(columns: Columns, keys: list[int], notes: Notes) -> list[CountColumn]:
    """A long table's count columns; none for a line list."""
    names = columns.names
    grid = columns.grid
    options = columns.options
    numeric = columns.numeric()
    counts = _by_outcome(columns, numeric)
    cases = next((names[each.index] for each in counts if each.outcome == "cases"), None)
    named = cases and (
        known.outcome_of(cases) or proposed_kind(cases) or known.has(cases, known.GENERIC_COUNT)
    )
    if named and not options.value and _marks_each_case(columns, counts, keys):
        notes.add(grid.source, f"each row is taken as one case, as {cases!r} is always 1")
        return []
    if options.value or named:
        return counts
    ids = [
        names[at]
        for at in range(len(names))
        if at not in keys
        and (known.has(names[at], frozenset({"id", "no", "number"})) or "#" in names[at])
        and columns.is_unique(at)
    ]
    rivals = [
        at
        for at in numeric
        if not known.is_not_count(names[at]) and known.outcome_of(names[at]) in (None, "cases")
    ]
    if counts and not cases:
        # Beside deaths, a column of fractions is no rival for the cases.
        rivals = [at for at in rivals if columns.holds_whole_numbers(at)]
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


def in_header(columns: Columns, layout: Layout) -> tuple[list[int], list[CountColumn], str | None]:
    """The column of years, the count columns and what they stand for, if the header says."""
    grid = columns.grid
    options = columns.options
    if options.value or options.count_rows:
        return [], [], None
    outcome = known.outcome_in_file_name(PurePath(grid.source).name)
    found = time_columns.within_year_in_header(columns)
    if found and options.time in (None, grid.names[found[0]]):
        counts = [CountColumn(columns.take(at), outcome, label) for at, label in found[1].items()]
        return [columns.take(found[0])], counts, "time"
    if not options.time and (dated := time_columns.dates_in_header(columns)):
        return [], [CountColumn(columns.take(at), outcome, grid.names[at]) for at in dated], "time"
    counts = [
        CountColumn(columns.take(at), "cases", re.sub("[†§¶*‡]", "", match[1]).strip())
        for at, name in enumerate(grid.names)
        if layout.count_columns and (match := re.fullmatch(layout.count_columns, name))
    ]
    return [], counts, "disease" if counts else None
