"""Which column of a table holds what.

The columns are handed out in turn: those of the time, those that say which disease and location a
row is of, and those of the values. A name proposes a role, and the content must bear it out. Where
no name proposes one, the content alone may. The result is the table's `Roles`.
"""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from pathlib import PurePath

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    DateProblem,
    decimal_years,
    is_date,
    is_season,
    is_week_number,
    is_year,
    month_number,
    names_a_weekday,
    read_dates,
    spelling,
    without_week_word,
)
from epidask.readers.cells.numbers import is_missing, is_number
from epidask.readers.covariates.resampling import usual_name
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question
from epidask.readers.table.layouts import DELAY, Layout
from epidask.readers.table.measures import proposed_kind, window_days
from epidask.store.covariates import POPULATION
from epidask.store.schema import DENOMINATOR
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
        """Return whether no two rows agree in it, as in a column of ids."""
        rows = len(self.grid.codes)
        return (
            rows > 2
            and len(self.samples[index]) > min(rows, 200) * 0.9
            and len(self.grid.distinct(index)[0]) > 0.97 * rows
        )

    def is_identifier(self, index: int) -> bool:
        """Return whether it numbers the rows or the cases, by its name or by rising one at
        a time.
        """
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
        """Return whether it holds names or codes: no amounts, dates or serial numbers."""
        if self.is_code(index):
            return not self.is_unique(index) and not self.is_part_of_date(index)
        return not (
            self.is_numeric(index)
            or self.mostly(index, is_date)
            or self.is_part_of_date(index)
            or (known.has(self.names[index], frozenset({"id"})) and self.is_unique(index))
        )

    def is_code(self, index: int) -> bool:
        """Return whether a column holds codes.

        Amounts are not written with a leading zero, as in '01' or '004'.
        """
        cells = self.samples[index]
        return (
            any(re.fullmatch(r"0\d+", cell) for cell in cells)
            and not self.is_count(index)
            and not self.mostly(index, is_date)
        )

    def splits(self, index: int, keys: list[int]) -> bool:
        """Return whether rows that agree in `keys` come once for each of its labels, or nearly."""
        labels = self.thin.combinations([index])
        without = self.thin.combinations(keys)
        return (
            labels > 1
            and self.thin.combinations([*keys, index]) >= max(0.8 * labels, 1.5) * without
        )

    def follows_from(self, index: int, others: list[int]) -> bool:
        """Return whether rows that agree in `others` agree in it too, and some rows do."""
        distinct = self.thin.combinations(others)
        return (
            distinct < len(self.thin.codes) and self.thin.combinations([*others, index]) == distinct
        )

    def holds_decimal_years(self, index: int) -> bool:
        name = known.key(self.names[index])
        could_be = name in ("", "rownames") or any(word in name for word in known.DATE | known.YEAR)
        return could_be and decimal_years(self.samples[index]) is not None

    def is_part_of_date(self, index: int) -> bool:
        """Return whether a column is a part of a date, as 'day_of_month' and the names of months or
        weekdays are.
        """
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


_MONTH_INITIALS = "jfmamjjasond"

_LIKELY_YEARS = range(1880, 2101)
_LEAST_PERIODS = 4


def _is_seasons(columns: Columns, at: int) -> bool:
    """Return whether a column has labels like '2022-23', which date nothing though some could be
    read as weeks.
    """
    return columns.mostly(at, is_season, 1.0)


def _year(columns: Columns) -> list[int]:
    """Return the column of years, known by its name or else by holding a few years that follow each
    other.
    """
    usable = [at for at in columns.free if not (columns.is_count(at) or _is_seasons(columns, at))]
    named = [
        at for at in columns.called(known.YEAR) if at in usable and columns.mostly(at, spelling)
    ]
    return named[:1] or [at for at in usable if _holds_years(columns, at)][:1]


def _holds_years(columns: Columns, at: int) -> bool:
    if not columns.mostly(at, lambda cell: cell.isdigit() and int(cell) in _LIKELY_YEARS, 1.0):
        return False
    years = np.array([int(cell) for cell in columns.samples[at] if cell.isdigit()])
    return bool(np.ptp(years) < 1.2 * years.size and not columns.is_identifier(at))


def within_year_in_header(columns: Columns) -> tuple[int, dict[int, str]] | None:
    """Return the column of years, and the month or week of each column, as in 'M03' or 'W07'."""
    names = columns.names
    free = [at for at in columns.free if columns.is_numeric(at)]
    if not (year := _year(columns)):
        return None
    months = {at: number for at in free if (number := month_number(names[at]))}
    for start in range(len(free) - 11):
        # Most languages' months share most of their initials.
        run = free[start : start + 12]
        if (
            sum(
                known.key(names[at])[:1] == letter
                for at, letter in zip(run, _MONTH_INITIALS, strict=True)
            )
            >= 9
        ):
            months = dict(zip(run, range(1, 13), strict=True))
    if len(months) > 1:
        return year[0], {at: f"M{number:02}" for at, number in months.items()}
    weeks = {
        at: int(match[2])
        for at in free
        if (match := re.fullmatch(r"(w|wk|week|kw|se)?(\d\d?)", known.key(names[at])))
    }
    counting = all(b == a + 1 for a, b in pairwise(weeks.values())) and len(weeks) > 2
    if not counting or any(
        known.names_weeks(names[at]) or known.has(names[at], known.MONTH)
        for at in set(columns.free) - set(weeks)
    ):
        return None
    letter = "M" if max(weeks.values()) == 12 and all(names[at].isdigit() for at in weeks) else ""
    return year[0], {at: f"{letter}{number:02}" for at, number in weeks.items()}


def dates_in_header(columns: Columns) -> list[int]:
    names = columns.names
    dated = [at for at in columns.free if is_date(names[at])]
    numbered = [at for at in columns.free if spelling(names[at])]
    serial = [at for at in numbered if len(names[at]) >= 5]
    if any(columns.mostly(at, is_date) for at in columns.free if at not in numbered):
        return dated if len(dated) > 2 else []
    if len(weeks := [at for at in numbered if is_week_number(names[at])]) > 2:
        return weeks
    if columns.options.year or columns.options.start_date:
        return numbered
    if columns.called(known.WEEK | known.DATE) and not dated:
        return []
    years = [at for at in numbered if is_year(names[at])]
    return sorted({*dated, *serial}) or (years if len(years) > 2 else [])


def _agreeing(columns: Columns, dated: list[int]) -> list[int]:
    """Return the column that says most plainly when each period ends, among those that name the
    same periods.
    """
    grid = columns.grid
    first = combined(grid, dated)[0]
    try:
        read = [
            read_dates(list(grid.texts[grid.codes[first, at]]), grid.names[at], columns.options)
            for at in dated
        ]
    except DateProblem:
        return []
    plain = [k for k, each in enumerate(read) if not each.frequency] or [0]
    best = max(plain, key=lambda k: read[k].days.max())
    for each in read:
        # Onset and report are days apart too, but not by a week that the other names.
        slack = {"weekly": 7, "monthly": 31, "quarterly": 92}.get(each.frequency or "", 0)
        if np.abs((each.days - read[best].days).astype(int)).max() > slack:
            return []
    return [dated[best]]


def _one_of(columns: Columns, dated: list[int]) -> int:
    names = columns.names
    exact = [at for at in dated if known.key(names[at]) in known.DATE]
    ends = [at for at in dated if known.has(names[at], known.ENDS)]
    for found in (exact, ends):
        if len(found) == 1:
            return found[0]
    if agreeing := _agreeing(columns, dated):
        return agreeing[0]
    choices = [
        Choice(f"cases are to be dated by {names[at]!r}", {"time": names[at]})
        for at in sorted(dated, key=lambda at: "onset" not in known.key(names[at]))
    ]
    raise columns.question("several columns hold dates:", dated, "Choose one with --time", choices)


def _counts_through_years(columns: Columns, year: int, at: int) -> bool:
    """Return whether its numbers run on one by one through each year, each in about as many
    rows.
    """
    if not columns.mostly(at, lambda cell: cell.isdigit() and 1 <= int(cell) <= 53, 1.0):
        return False
    first, period = combined(columns.grid, [year, at])
    cells = columns.grid.texts[columns.grid.codes[first][:, [year, at]]]
    periods = sorted(
        (int(one), int(other)) for one, other in cells if (one + other).isdigit() and one and other
    )
    if len(periods) < _LEAST_PERIODS:
        return False
    follows = [
        later in ((year, number + 1), (year + 1, 1)) for (year, number), later in pairwise(periods)
    ]
    rows = np.bincount(period)
    return bool(np.mean(follows) > 0.9 and rows.std() < 0.3 * rows.mean())


def _within_year(columns: Columns, year: int) -> list[int]:
    """Return a column that numbers the weeks or months, whatever it is called."""
    for at in columns.free:
        if at == year or columns.is_count(at):
            continue
        if known.names_weeks(columns.names[at]) and columns.mostly(at, str.isdigit, 1.0):
            return [at]
        if _counts_through_years(columns, year, at):
            _ask_weeks_or_months(columns, year, at)
            return [at]
    return []


def _ask_weeks_or_months(columns: Columns, year: int, at: int) -> None:
    options = columns.options
    highest = max(int(cell) for cell in columns.grid.distinct(at)[0] if cell.isdigit())
    if highest > 12 or columns.varies(year) or options.weeks or options.frequency == "monthly":
        return
    choices = [
        Choice("they are ISO weeks", {"weeks": "iso"}),
        Choice("they are MMWR weeks", {"weeks": "mmwr"}),
        Choice("they are months", {"frequency": "monthly"}),
    ]
    raise columns.question(
        "weeks or months could be in", [at], "Give --weeks or --frequency monthly", choices
    )


def _named(columns: Columns, words: frozenset[str], test: Callable[[str], object]) -> list[int]:
    """Return the first column that has such a name, and such cells."""
    found = (
        at for at in columns.called(words) if columns.mostly(at, test) and not columns.is_count(at)
    )
    return [at for at in found if not _is_seasons(columns, at)][:1]


def _numbered_days(columns: Columns) -> list[int]:
    """Return a column of decimal years, or an index, which R and pandas write as a first column
    without a name.
    """
    is_index = 0 in columns.free and not columns.names[0] and columns.mostly(0, str.isdigit, 1.0)
    decimal = [at for at in columns.free if columns.holds_decimal_years(at)]
    return decimal[:1] or ([0] if is_index and columns.varies(0) else [])


def _from_numbers(columns: Columns) -> list[int]:
    year = _year(columns)
    week = _named(columns, known.WEEK, spelling)
    month = _named(columns, known.MONTH, bool)
    day = _named(columns, known.DAY, spelling)
    if year and not week and not month:
        week = _within_year(columns, year[0])
    if (
        year
        and week
        and year != week
        and columns.mostly(week[0], lambda cell: len(without_week_word(cell)) < 5)
    ):
        return year + week
    if year and month and year != month and not week:
        return year + month + day
    return (
        week
        or month
        or _named(columns, known.DATE, spelling)
        or day
        or year
        or _numbered_days(columns)
    )


def time_columns(columns: Columns) -> list[int]:
    """Return a column of dates or years; year and week or month; or year, month and day."""
    if given := columns.options.time:
        names = [given] if given in columns.names else given.split(",")
        return [columns.named(name, "--time") for name in names]
    dated = [at for at in columns.free if columns.mostly(at, is_date)]
    if len(columns.samples) > 2:
        dated = [at for at in dated if not _is_seasons(columns, at)]
    if dated:
        return [columns.take(_one_of(columns, dated) if dated[1:] else dated[0])]
    return [*map(columns.take, _from_numbers(columns))]


KINDS_OF_ROW = frozenset(
    {"indicator", "target", "metric", "measure", "variable", "outcome", "signal", "statistic"}
)
UNITS = frozenset({"unit", "units", "einheit", "unite", "unidad"})
_NOT_PLACES = KINDS_OF_ROW | {"category", "model", "strain", "variant", "serotype", "subtype"}
_MOST_SEXES = 5
_MOST_SUMMED = 60

_AGE_GROUP = re.compile(r"(\d\d? ?[-–~] ?\d{1,3}|\d\d? ?\+|[<>≥]=? ?\d\d?) ?[^\W\d]?")


def name_quantities(labels: list[str]) -> bool:
    """Return whether they tell apart what is counted, such as cases, deaths and running totals."""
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
    """Return whether a column holds the names of places.

    'New York State' heads counts in a wide table; 'state code' does not.
    """
    name = columns.names[at]
    if not columns.samples[at] or columns.is_count(at) or columns.mostly(at, is_date):
        return False
    if not columns.mostly(at, is_number) or columns.is_code(at):
        return True
    return known.has(name, frozenset({"code", "id", "fips"})) or known.key(name) in known.ALL_PLACES


def _named_location(columns: Columns) -> int | None:
    """Return a column called location; or else the coarsest place that varies, by name
    before code.
    """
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
    """Return whether a column's cells alone show it to hold age groups or sexes."""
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
    """Return the one column of labels under a name that says nothing."""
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
    """Return whether there is evidence that its labels divide a location's cases among them."""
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
    """Return the free columns that rows are summed over."""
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
    """Return whether `sums` adds up `values`, from the start or over a window, or averages
    them so.
    """
    if np.unique(values).size < _LEAST_COMPARED:
        return False
    change = np.diff(sums)
    expected = [values[1:]]
    for window in _WINDOWS:
        added = values[1:] - np.r_[np.zeros(window - 1), values][: change.size]
        expected += [added, added / window]
    return any(np.mean(np.abs(change - each) < 0.02) > 0.9 for each in expected)


def drop_derived(columns: Columns, series: list[int]) -> None:
    """Leave out running and rolling sums of another column, whatever they are called."""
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
    """Return the columns that are named for an outcome; for cases, else those with a name like
    'value'.
    """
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
    """Return a long table's columns of values: the plainest name for each outcome."""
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
    """Return whether columns are named for different quantities.

    'ICU' is one; but 'Hospital A' may be a place, and 'ILI' one disease of several.
    """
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
    """Warn where a few columns that are read as places may as well be different quantities."""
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
    """Return a long table's count columns; none for a line list."""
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
    """Return the column of years, the count columns and what they stand for, if the header says."""
    grid = columns.grid
    options = columns.options
    if options.value or options.count_rows:
        return [], [], None
    outcome = known.outcome_in_file_name(PurePath(grid.source).name)
    found = within_year_in_header(columns)
    if found and options.time in (None, grid.names[found[0]]):
        counts = [CountColumn(columns.take(at), outcome, label) for at, label in found[1].items()]
        return [columns.take(found[0])], counts, "time"
    if not options.time and (dated := dates_in_header(columns)):
        return [], [CountColumn(columns.take(at), outcome, grid.names[at]) for at in dated], "time"
    counts = [
        CountColumn(columns.take(at), "cases", re.sub("[†§¶*‡]", "", match[1]).strip())
        for at, name in enumerate(grid.names)
        if layout.count_columns and (match := re.fullmatch(layout.count_columns, name))
    ]
    return [], counts, "disease" if counts else None


@dataclass(frozen=True)
class Roles:
    time: list[int]
    """A date column; year and week or month; or year, month and day. Empty for none."""
    location: int | None
    disease: int | None
    outcome: int | None
    counts: list[CountColumn]
    """Empty in a line list."""
    across: str | None
    """What the count columns' labels are: 'time', 'location' or 'disease'."""
    parts: list[int]
    """Columns that split a location's count: places within it, ages, sexes."""
    as_of: int | None = None
    population: int | None = None
    report_time: int | None = None
    """When each row became known: a column of dates, or a triangle's delays."""
    joint: tuple[int, ...] = ()
    """The two columns that the location is made of, if it is."""
    strata: tuple[int, ...] = ()
    """The columns that the disease is made of, with `--by`."""
    covariates: tuple[int, ...] = ()

    @property
    def series(self) -> list[int]:
        """Return the columns that tell one series from another."""
        labelling = (self.location, self.disease, self.outcome, *self.parts)
        return [at for at in labelling if at is not None]

    @property
    def keys(self) -> list[int]:
        """Return the columns that tell one report from another."""
        published = [at for at in (self.as_of, self.report_time) if at is not None]
        return [*self.series, *self.time, *published]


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


def _covariates(columns: Columns) -> list[int]:
    """Return the columns that were asked for, and those that are kept unasked beside counts."""
    options = columns.options
    asked = [columns.named(name, "--covariate") for name in options.covariate]
    counts = (options.value, options.deaths, options.recovered)
    usual = [
        at
        for at, name in enumerate(columns.names)
        if usual_name(name) not in (None, POPULATION) and columns.mostly(at, is_number)
        if at not in (*asked, *(columns.grid.column(each) for each in counts if each))
    ]
    # Births may themselves be what is counted.
    others = set(columns.numeric()) - set(usual)
    return [*asked, *(columns.take(at) for at in usual if others)]


def _vintage(columns: Columns) -> int | None:
    """Return a column that is named as one, and holds dates beside another that does."""
    dated = [at for at in columns.free if columns.mostly(at, spelling) and not columns.is_count(at)]
    for at in dated if len(dated) > 1 else ():
        name = columns.names[at]
        if name == columns.options.time or known.key(name) not in known.VINTAGE:
            continue
        if columns.mostly(at, lambda cell: is_date(cell) or len(cell) >= 5):
            return columns.take(at)
    return None


def _values(
    columns: Columns, keys: list[int], series: list[int], notes: Notes
) -> tuple[list[CountColumn], str | None]:
    """Return the columns of values, and what they stand for if the table is wide."""
    options = columns.options
    drop_derived(columns, series)
    wide = None if options.value else wide_counts(columns)
    if wide is None:
        return long_counts(columns, keys, notes), None
    counts, across = wide
    if across == "location" and not options.wide:
        doubt_places(columns, counts, notes)
    for each in counts:
        columns.take(each.index)
    return counts, across


def find_roles(grid: Grid, options: ReadOptions, layout: Layout, notes: Notes) -> Roles:
    columns = Columns(grid, options)

    def given(name: str | None, flag: str) -> int | None:
        return columns.named(name, flag) if name else None

    def present(*found: int | None) -> list[int]:
        return [at for at in found if at is not None]

    location = given(options.location, "--location")
    joint: tuple[int, ...] = ()
    if (
        options.location
        and all(map(grid.has_column, options.location.split(",")))
        and "," in options.location
    ):
        joint = tuple(columns.named(name, "--location") for name in options.location.split(","))
    disease = given(options.disease, "--disease")
    by = [columns.named(name, "--by") for name in options.by]
    denominator = given(options.denominator, "--denominator")
    report_time = given(DELAY if DELAY in grid.names else options.report_time, "--report-time")
    given(layout.deaths_column, "--deaths")
    as_of = _vintage(columns)
    population = _population(columns)
    covariates = [at for at in _covariates(columns) if at != population]

    time, counts, across = in_header(columns, layout)
    if across != "time":
        time = time_columns(columns)
    outcome = next((at for at in columns.free if columns.mostly(at, known.is_outcome, 1.0)), None)
    if outcome is not None:
        columns.take(outcome)
    if disease is None and across != "disease":
        disease = disease_column(columns)
    if location is None and options.wide != "location":
        location = location_column(columns, layout, notes)
    columns.has_location = location is not None

    series = present(location, disease, outcome, *by)
    keys = [*time, *series, *present(as_of, report_time)]
    if not counts and not options.count_rows:
        counts, across = _values(columns, keys, series, notes)
    if denominator is not None:
        if across or len(counts) != 1:
            raise InputError(
                f"{grid.source}: --denominator needs a table with one column of values. Name that "
                "with --value."
            )
        counts = [*counts, CountColumn(denominator, DENOMINATOR)]
    if options.covariate and not counts:
        raise InputError(
            f"{grid.source}: each row is one case, so a column cannot describe a whole location "
            "or step. Give it in a table of its own, with --covariates."
        )
    # Columns that name several outcomes themselves are not told theirs by a row.
    one_outcome = len({each.outcome for each in counts}) == 1
    return Roles(
        time=time,
        location=location,
        disease=disease,
        outcome=outcome if one_outcome else None,
        counts=counts,
        across=across,
        parts=part_columns(columns, keys, layout, location) if counts else [],
        as_of=as_of,
        population=population if counts else None,
        report_time=report_time,
        joint=joint,
        # A line list's columns describe single cases.
        covariates=tuple(covariates) if counts else (),
    )


def with_used_columns(grid: Grid, roles: Roles, names: Sequence[str]) -> Roles:
    """Return the roles, in which the columns of these names that have no other are covariates."""
    taken = {
        *roles.keys,
        *roles.covariates,
        roles.population,
        *(each.index for each in roles.counts),
    }
    used = [at for at, name in enumerate(grid.names) if name in names and at not in taken]
    return replace(roles, covariates=(*roles.covariates, *used)) if roles.counts else roles
