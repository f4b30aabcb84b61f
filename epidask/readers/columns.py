"""Which column holds what: the time, the location, the disease and the counts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from epidask.errors import InputError
from epidask.readers import vocabulary as known
from epidask.readers.dates import is_date, spelling
from epidask.readers.grid import Grid
from epidask.readers.layouts import Layout
from epidask.readers.numbers import is_missing, is_number
from epidask.readers.options import ReadOptions, listed

_ROW_NUMBER_NAMES = {"", "x", "no", "nr", "row", "obs"}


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
    across: str | None
    """What the count columns' labels are: 'time', 'location' or 'disease'."""
    parts: list[int]
    """Columns that split a location's count: places within it, ages, sexes."""


class _Columns:
    """The table's columns, handed out to roles one after another."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, self.options, self.names = grid, options, grid.names
        self.samples = [grid.sample(index) for index in range(len(grid.names))]
        self.free = [i for i, name in enumerate(grid.names) if name or self.samples[i]]

    def take(self, index: int) -> int:
        if index in self.free:
            self.free.remove(index)
        return index

    def error(self, problem: str, columns: list[int], remedy: str) -> InputError:
        names = listed(self.names[index] for index in columns or range(len(self.names)))
        return InputError(f"{self.grid.source}: {problem} {names}. {remedy}.")

    def named(self, name: str, option: str) -> int:
        for same in (str.__eq__, lambda a, b: known.key(a) == known.key(b)):
            if found := [index for index, other in enumerate(self.names) if same(name, other)]:
                return self.take(found[0])
        raise self.error(f"there is no column {name!r} among", [], f"Give {option} one of these")

    def called(self, vocabulary: frozenset[str]) -> list[int]:
        return [index for index in self.free if known.has(self.names[index], vocabulary)]

    def mostly(self, index: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        cells = [cell for cell in self.samples[index] if not is_missing(cell)]
        cells = cells[:: len(cells) // 50 + 1]
        return bool(cells) and sum(bool(test(cell)) for cell in cells) >= share * len(cells)

    def is_numeric(self, index: int) -> bool:
        # A column called 'cases' is one even if its cells are like '<5', which are then named.
        has_digits = self.mostly(index, lambda cell: any(map(str.isdigit, cell)))
        return (
            self.mostly(index, is_number)
            or all(map(is_missing, self.samples[index]))
            or (
                known.is_measure(self.names[index])
                and has_digits
                and not self.mostly(index, is_date)
            )
        )

    def varies(self, index: int) -> bool:
        return len(self.samples[index]) > 1

    def dates_in_header(self) -> list[int]:
        dated = [index for index in self.free if is_date(self.names[index])]
        numbered = [index for index in self.free if spelling(self.names[index])]
        serial = [index for index in numbered if len(self.names[index]) >= 5]
        if any(self.mostly(index, is_date) for index in self.free if index not in numbered):
            return dated if len(dated) > 2 else []
        if self.options.year or self.options.start_date:
            return numbered
        return (
            [] if self.called(known.WEEK | known.DATE) and not dated else sorted({*dated, *serial})
        )

    def time(self) -> list[int]:
        if self.options.time:
            whole = self.options.time in self.names
            names = [self.options.time] if whole else self.options.time.split(",")
            return [self.named(name, "--time") for name in names]
        dated = [index for index in self.free if self.mostly(index, is_date)]
        if len(dated) > 1:
            exact = [i for i in dated if known.key(self.names[i]) in known.DATE]
            ends = [i for i in dated if known.has(self.names[i], frozenset({"end", "ending"}))]
            if len(exact or ends) != 1:
                raise self.error("several columns hold dates:", dated, "Choose one with --time")
            dated = exact or ends
        if dated:
            return [self.take(dated[0])]
        year, week, month, day, date = (
            [i for i in self.called(words) if self.mostly(i, test) and not self.is_count(i)][:1]
            for words, test in (
                (known.YEAR, spelling),
                (known.WEEK, lambda cell: spelling(cell.lstrip("Ww"))),
                (known.MONTH, bool),
                (known.DAY, spelling),
                (known.DATE, spelling),
            )
        )
        if year and week and year != week and self.mostly(week[0], lambda cell: len(cell) < 5):
            return [*map(self.take, year + week)]
        if year and month and year != month and not week:
            return [*map(self.take, year + month + day)]
        return [*map(self.take, week or month or date or day or year)]

    def is_count(self, index: int) -> bool:
        return known.measure_of(self.names[index]) is not None and self.is_numeric(index)

    def location(self) -> int | None:
        levels = [
            [i for i in self.called(level) if self.samples[i] and not self.is_count(i)]
            for level in known.PLACES
        ]
        exact = [i for i in levels[0] if known.key(self.names[i]) in known.PLACES[0]]
        exact.sort(key=lambda i: len(self.names[i]))
        # 'New York State' heads counts in a wide table; 'state code' does not.
        places = [
            i
            for level in levels
            for i in sorted(level, key=lambda i: known.has(self.names[i], known.NOT_COUNTS))
            if not self.mostly(i, is_number)
            or known.has(self.names[i], frozenset({"code", "id", "fips"}))
            or any(known.key(self.names[i]) in each for each in known.PLACES)
        ]
        found = exact or [i for i in places if self.varies(i)] or places[-1:]
        found = found or [i for i in self.free if known.key(self.names[i]) in ("fips", "geoid")]
        return self.take(found[0]) if found else None

    def unnamed_location(self) -> int | None:
        """A column of labels under a name that says nothing, if it is the only one."""
        labels = [
            index
            for index in self.free
            if not self.is_numeric(index)
            and not self.mostly(index, is_date)
            and not known.has(self.names[index], known.STRATA | known.REMARKS)
            and np.count_nonzero(self.grid.codes[:, index]) > 0.9 * len(self.grid.codes)
        ]
        labels = [index for index in labels if self.varies(index)] or labels[:1]
        if len({len(self.samples[index]) for index in labels}) > 1:
            remedy = "Name the columns with --location and --disease"
            raise self.error("cannot tell which holds the location:", labels, remedy)
        return self.take(labels[0]) if labels else None

    def numeric(self) -> list[int]:
        """The free columns that could hold counts."""
        calendar = known.YEAR | known.WEEK | known.MONTH | known.DAY
        return [
            index
            for index in self.free
            if self.is_numeric(index)
            and known.key(self.names[index]) not in calendar | known.STRATA
            and not (index == 0 and known.key(self.names[0]) in _ROW_NUMBER_NAMES)
            and self.names[index]
        ]


def _by_measure(columns: _Columns, numeric: list[int]) -> list[CountColumn]:
    """A long table's count columns: the plainest name for each measure."""
    options, names = columns.options, columns.names
    given = {"cases": options.value, "deaths": options.deaths, "recovered": options.recovered}
    flags = {"cases": "--value", "deaths": "--deaths", "recovered": "--recovered"}
    chosen = {m: columns.named(name, flags[m]) for m, name in given.items() if name}
    for measure in [measure for measure in given if measure not in chosen]:
        found = [i for i in numeric if known.measure_of(names[i]) == measure and i in columns.free]
        if not found and measure == "cases":
            plain = [i for i in numeric if not known.has(names[i], known.NOT_COUNTS)]
            words = known.GENERIC_COUNT | known.NEW | known.CUMULATIVE
            generic = [i for i in plain if words.issuperset(known.words(names[i]))]
            unclaimed = [i for i in plain if not known.measure_of(names[i])]
            found = generic or (unclaimed if len(plain) == 1 else [])
        kind = known.counts_hint(names[chosen["cases"]]) if "cases" in chosen else None
        kind = kind or ("cumulative" if options.cumulative else "new")
        ranks = [
            (bool(known.label_in(names[i])), known.counts_hint(names[i]) not in (kind, None))
            for i in found
        ]
        best = [i for i, rank in zip(found, ranks, strict=True) if rank == min(ranks)]
        if len(best) > 1:
            raise columns.error(f"the {measure} could be in", best, f"Choose with {flags[measure]}")
        if best:
            chosen[measure] = columns.take(best[0])
    return [CountColumn(index, measure) for measure, index in chosen.items()]


def _wide(columns: _Columns, has_location: bool) -> tuple[list[CountColumn], str] | None:
    """Count columns that each stand for a location or a disease, if the table has them."""
    names, asked = columns.names, columns.options.wide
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
        if not asked and (found or generic or len(plain) < 2):
            return None
        found = [CountColumn(i, "cases", names[i]) for i in plain]
    diseases = sum(known.has(column.label or "", known.DISEASE_NAMES) for column in found)
    across = asked or (
        "disease" if diseases >= len(found) / 2 else None if has_location else "location"
    )
    return (found, across) if across and found else None


def find_roles(grid: Grid, options: ReadOptions, layout: Layout) -> Roles:
    columns = _Columns(grid, options)
    location = columns.named(options.location, "--location") if options.location else None
    disease = columns.named(options.disease, "--disease") if options.disease else None
    if layout.deaths_column:
        columns.named(layout.deaths_column, "--deaths")
    counts: list[CountColumn] = []
    across = None
    if not options.time and not options.value and (dated := columns.dates_in_header()):
        in_name = known.measure_in_file_name(PurePath(grid.source).name)
        counts = [CountColumn(columns.take(i), in_name, grid.names[i]) for i in dated]
        across = "time"
    elif layout.count_columns and not options.value:
        for index, name in enumerate(grid.names):
            if match := re.fullmatch(layout.count_columns, name):
                label = re.sub("[†§¶*‡]", "", match[1]).strip()
                counts.append(CountColumn(columns.take(index), "cases", label))
        across = "disease" if counts else None
    time = [] if across == "time" else columns.time()
    measure = next((i for i in columns.free if columns.mostly(i, known.is_measure, 1.0)), None)
    if measure is not None:
        columns.take(measure)
    if disease is None and across != "disease":
        named = [i for i in columns.called(known.DISEASE) if not columns.is_numeric(i)]
        named = named or [
            i
            for i in columns.free
            if columns.mostly(i, lambda c: known.has(c, known.DISEASE_NAMES))
        ]
        disease = columns.take(named[0]) if named else None
    if location is None and options.wide != "location":
        location = columns.location()
        location = columns.unnamed_location() if location is None else location
    if not counts and not options.value and (wide := _wide(columns, location is not None)):
        counts, across = wide
    counts = counts or _by_measure(columns, columns.numeric())
    if not counts:
        remedy = "Name the counts with --value, or give --wide if each is a location or disease"
        raise columns.error("cannot tell which column holds the counts:", columns.numeric(), remedy)
    taken = {column.index for column in counts}
    splitting = frozenset().union(*known.PLACES[1:], known.STRATA, map(known.key, layout.parts))
    parts = [
        index
        for index in columns.called(splitting)
        if index not in taken and known.is_part(grid.names[index], columns.mostly(index, is_number))
    ]
    return Roles(
        time, location, disease, measure, counts, across, [] if layout.count_columns else parts
    )
