"""A table's columns, as they are handed out to roles."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date, month_number, names_a_weekday
from epidask.readers.cells.numbers import is_missing, is_number
from epidask.readers.formats.grid import Grid
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.wording import listed

_NOT_PLACES = frozenset(
    {
        "indicator",
        "target",
        "metric",
        "measure",
        "variable",
        "outcome",
        "category",
        "model",
        "strain",
        "variant",
        "serotype",
        "subtype",
    }
)
_ROW_NUMBER_NAMES = {"", "x", "no", "nr", "row", "obs", "rownames", "rowname", "rownumber"}
_CALENDAR = known.YEAR | known.WEEK | known.MONTH | known.DAY
# Counts do not rise by exactly one for so many rows.
_ROWS_IN_A_RUN = 12


class Columns:
    """The table's columns, handed out to roles one after another."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid = grid
        self.options = options
        self.names = grid.names
        self.samples = [grid.sample(index) for index in range(len(grid.names))]
        self.free = [i for i, name in enumerate(grid.names) if name or self.samples[i]]
        self.has_location = False

    def take(self, index: int) -> int:
        if index in self.free:
            self.free.remove(index)
        return index

    def question(
        self, problem: str, columns: list[int], remedy: str, choices: Sequence[Choice] = ()
    ) -> Question:
        names = listed(self.names[index] for index in columns or range(len(self.names)))
        return Question(f"{self.grid.source}: {problem} {names}. {remedy}.", choices)

    def named(self, name: str, option: str) -> int:
        if (found := self.grid.column(name)) is None:
            raise self.question(
                f"there is no column {name!r} among", [], f"Give {option} one of these"
            )
        return self.take(found)

    def is_unique(self, index: int) -> bool:
        """Whether no two rows agree in it, as in a column of ids."""
        rows = len(self.grid.codes)
        return (
            rows > 2
            and len(self.samples[index]) > min(rows, 200) * 0.9
            and len(self.grid.distinct(index)[0]) > 0.97 * rows
        )

    def numbers_rows(self, index: int) -> bool:
        """Whether it is an index, such as R and pandas write before the other columns."""
        name = self.names[index]
        if index or known.measure_of(name) or known.has(name, known.GENERIC_COUNT):
            return False
        cells = self.grid.texts[self.grid.codes[:200, index]]
        return known.key(name) in _ROW_NUMBER_NAMES or (
            cells.size >= _ROWS_IN_A_RUN
            and all(map(str.isdecimal, cells))
            and all(int(after) - int(cell) == 1 for cell, after in pairwise(cells))
        )

    def is_part_of_date(self, index: int) -> bool:
        """As are 'day_of_month', and a column of the names of months or weekdays."""
        words = set(known.words(self.names[index])) - {"of", "the"}
        return (
            known.key(self.names[index]) in _CALENDAR
            or (bool(words) and words <= _CALENDAR)
            or (
                len(self.samples[index]) > 2
                and self.mostly(index, lambda cell: month_number(cell) or names_a_weekday(cell), 1)
            )
        )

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
            and not self.is_part_of_date(index)
            and not (known.has(self.names[index], frozenset({"id"})) and self.is_unique(index))
            and not known.has(self.names[index], known.STRATA | known.REMARKS | _NOT_PLACES)
            and not any(map(known.is_other_quantity, self.samples[index][:50]))
            and np.count_nonzero(self.grid.codes[:, index]) > 0.9 * len(self.grid.codes)
        ]
        labels = [index for index in labels if self.varies(index)] or labels[:1]
        if len({len(self.samples[index]) for index in labels}) > 1:
            if self.options.location_name:
                return None
            remedy = "Name the columns with --location and --disease"
            choices = [
                Choice(f"{self.names[i]!r} names the locations", {"location": self.names[i]})
                for i in labels[:4]
            ]
            if not any(map(self.is_count, self.free)) and not self.called(known.GENERIC_COUNT):
                whole = {"location_name": "all", "count_rows": True}
                choices.append(Choice("each row is one case, and all are of one place", whole))
            raise self.question("cannot tell which holds the location:", labels, remedy, choices)
        return self.take(labels[0]) if labels else None

    def numeric(self) -> list[int]:
        """The free columns that could hold counts."""
        return [
            index
            for index in self.free
            if self.is_numeric(index)
            and known.key(self.names[index]) not in known.STRATA
            and not (self.is_part_of_date(index) or self.numbers_rows(index))
            and self.names[index]
        ]
