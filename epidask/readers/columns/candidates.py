"""A table's columns, as they are handed out to roles."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    decimal_years,
    is_date,
    month_number,
    names_a_weekday,
    spelling,
)
from epidask.readers.cells.numbers import is_missing, is_number
from epidask.readers.formats.grid import Grid
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.wording import listed

_ROW_NUMBER_NAMES = {"", "x", "no", "nr", "row", "obs", "rownames", "rowname", "rownumber"}
_CALENDAR = known.YEAR | known.WEEK | known.MONTH | known.DAY
# Counts do not rise by exactly one for so many rows.
_ROWS_IN_A_RUN = 12
_MOST_SHOWN = 40
_WHOLE = re.compile(r"\d+(\.0+)?|\d{1,3}([., ]\d{3})+")

# A long table's structure is judged from this many rows.
_JUDGED_ROWS = 50_000


def _numbers_a_period(cell: str) -> bool:
    return (found := spelling(cell)) is not None and found.kind != "number"


class Columns:
    """The table's columns, handed out to roles one after another."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid = grid
        self.options = options
        self.names = grid.names
        self.samples = [grid.sample(index) for index in range(len(grid.names))]
        self.free = [i for i, name in enumerate(grid.names) if name or self.samples[i]]
        self.has_location = False
        self._judged: dict[int, list[str]] = {}
        self._are_numeric: dict[int, bool] = {}
        self.thin = grid.thinned(_JUDGED_ROWS)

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

    def is_identifier(self, index: int) -> bool:
        """Whether it numbers the rows or the cases, by its name or by rising one at a time."""
        name = self.names[index]
        words = set(known.words(name))
        if not index and known.key(name) in _ROW_NUMBER_NAMES and not known.outcome_of(name):
            return True
        if not self.is_unique(index):
            return False
        if words & known.PERSONS and ("#" in name or words & {"id", "no", "nr", "number"}):
            return True
        if known.outcome_of(name) or known.has(name, known.GENERIC_COUNT - {"number", "num"}):
            return False
        cells = self.grid.texts[self.grid.codes[:200, index]]
        if cells.size < _ROWS_IN_A_RUN or not all(map(str.isdecimal, cells)):
            return False
        return all(int(after) - int(cell) == 1 for cell, after in pairwise(cells))

    def is_label(self, index: int) -> bool:
        """Whether it holds names or codes: no amounts, dates or serial numbers."""
        if self.is_code(index):
            return not self.is_unique(index) and not self.is_part_of_date(index)
        return not (
            self.is_numeric(index)
            or self.mostly(index, is_date)
            or self.is_part_of_date(index)
            or (known.has(self.names[index], frozenset({"id"})) and self.is_unique(index))
        )

    def is_code(self, index: int) -> bool:
        """Amounts are not written with a leading zero, as in '01' or '004'."""
        cells = self.samples[index]
        return (
            any(re.fullmatch(r"0\d+", cell) for cell in cells)
            and not self.is_count(index)
            and not self.mostly(index, is_date)
        )

    def splits(self, index: int, keys: list[int]) -> bool:
        """Whether rows that agree in `keys` come once for each of its labels, or nearly."""
        labels = self.thin.combinations([index])
        without = self.thin.combinations(keys)
        return (
            labels > 1
            and self.thin.combinations([*keys, index]) >= max(0.8 * labels, 1.5) * without
        )

    def follows_from(self, index: int, others: list[int]) -> bool:
        """Whether rows that agree in `others` agree in it too, and some rows do."""
        distinct = self.thin.combinations(others)
        return (
            distinct < len(self.thin.codes) and self.thin.combinations([*others, index]) == distinct
        )

    def holds_decimal_years(self, index: int) -> bool:
        name = known.key(self.names[index])
        could_be = name in ("", "rownames") or any(word in name for word in known.DATE | known.YEAR)
        return could_be and decimal_years(self.samples[index]) is not None

    def is_part_of_date(self, index: int) -> bool:
        """As are 'day_of_month', and a column of the names of months or weekdays."""
        words = set(known.words(self.names[index])) - {"of", "the", "from", "to"}
        return (
            known.key(self.names[index]) in _CALENDAR
            or (bool(words) and words <= _CALENDAR)
            or self.holds_decimal_years(index)
            or (
                known.key(self.names[index]).startswith("period")
                and self.mostly(index, _numbers_a_period, 1)
            )
            or (
                len(self.samples[index]) > 2
                and self.mostly(index, lambda cell: month_number(cell) or names_a_weekday(cell), 1)
            )
        )

    def called(self, vocabulary: frozenset[str]) -> list[int]:
        return [index for index in self.free if known.has(self.names[index], vocabulary)]

    def mostly(self, index: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        if index not in self._judged:
            cells = [cell for cell in self.samples[index] if not is_missing(cell)]
            self._judged[index] = cells[:: len(cells) // 50 + 1]
        cells = self._judged[index]
        return bool(cells) and sum(bool(test(cell)) for cell in cells) >= share * len(cells)

    def is_numeric(self, index: int) -> bool:
        if index not in self._are_numeric:
            self._are_numeric[index] = self._holds_numbers(index)
        return self._are_numeric[index]

    def _holds_numbers(self, index: int) -> bool:
        # A column called 'cases' is one even if its cells are like '<5', which are then named.
        return (
            self.mostly(index, is_number)
            or all(map(is_missing, self.samples[index]))
            or (
                known.is_outcome(self.names[index])
                and self.mostly(index, lambda cell: any(map(str.isdigit, cell)))
                and not self.mostly(index, is_date)
            )
        )

    def varies(self, index: int) -> bool:
        return len(self.samples[index]) > 1

    def is_count(self, index: int) -> bool:
        return known.outcome_of(self.names[index]) is not None and self.is_numeric(index)

    def described(self) -> str:
        """Return a line for each column, with a few of its values."""
        lines = []
        for at in self.free[:_MOST_SHOWN]:
            values = listed((each[:30] for each in self.samples[at]), 3)
            lines.append(f"  {self.names[at]!r}: {values or 'blank'}")
        more = len(self.free) - len(lines)
        return "\n".join([*lines, *[f"  and {more:,} more"] * (more > 0)])

    def holds_whole_numbers(self, index: int) -> bool:
        """Return whether it could hold counts: no fractions, and hardly any below zero."""
        return self.mostly(index, _WHOLE.fullmatch, 0.9)

    def is_flag(self, index: int) -> bool:
        return {each.removesuffix(".0") for each in self.samples[index]} <= {"0", "1"}

    def may_hold_values(self, index: int) -> bool:
        return (
            bool(self.names[index])
            and self.is_numeric(index)
            and known.key(self.names[index]) not in known.STRATA
            and not (
                self.is_part_of_date(index) or self.is_identifier(index) or self.is_code(index)
            )
        )

    def numeric(self) -> list[int]:
        """Return the free columns that could hold values."""
        return [index for index in self.free if self.may_hold_values(index)]
