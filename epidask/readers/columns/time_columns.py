"""Which columns, or which part of the header, hold the time."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    DateProblem,
    is_date,
    is_season,
    is_week_number,
    is_year,
    month_number,
    read_dates,
    spelling,
    without_week_word,
)
from epidask.readers.columns.candidates import Columns
from epidask.readers.formats.grid import combined
from epidask.readers.questions import Choice

_MONTH_INITIALS = "jfmamjjasond"

_LIKELY_YEARS = range(1880, 2101)
_LEAST_PERIODS = 4


def _is_seasons(columns: Columns, at: int) -> bool:
    """A column of labels like '2022-23' dates nothing, though some could be read as weeks."""
    return columns.mostly(at, is_season, 1.0)


def _year(columns: Columns) -> list[int]:
    """By its name; or else a column of a few years that follow each other."""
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
    """The column of years, and the month or week of each column, as in 'M03' or 'W07'."""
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
    """Of columns that name the same periods, the one that says most plainly when each ends."""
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
    """Whether its numbers run on one by one through each year, each in about as many rows."""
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
    """A column that numbers the weeks or months, whatever it is called."""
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
    """The first column that has such a name, and such cells."""
    found = (
        at for at in columns.called(words) if columns.mostly(at, test) and not columns.is_count(at)
    )
    return [at for at in found if not _is_seasons(columns, at)][:1]


def _numbered_days(columns: Columns) -> list[int]:
    """Decimal years; or an index, which R and pandas write as a first column without a name."""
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
    """A column of dates or years; year and week or month; or year, month and day."""
    if given := columns.options.time:
        names = [given] if given in columns.names else given.split(",")
        return [columns.named(name, "--time") for name in names]
    dated = [at for at in columns.free if columns.mostly(at, is_date)]
    if len(columns.samples) > 2:
        dated = [at for at in dated if not _is_seasons(columns, at)]
    if dated:
        return [columns.take(_one_of(columns, dated) if dated[1:] else dated[0])]
    return [*map(columns.take, _from_numbers(columns))]
