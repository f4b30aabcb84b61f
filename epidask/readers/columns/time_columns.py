"""Which columns, or which part of the header, hold the time."""

import re
from itertools import pairwise

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    FIRST_YEAR,
    LAST_YEAR,
    DateProblem,
    is_date,
    is_decimal_years,
    month_number,
    read_dates,
    spelling,
)
from epidask.readers.columns.candidates import Columns
from epidask.readers.formats.grid import combined
from epidask.readers.questions import Choice

_MONTH_INITIALS = "jfmamjjasond"


def _is_year(text: str) -> bool:
    return text.isdigit() and FIRST_YEAR <= int(text) <= LAST_YEAR


def _year(columns: Columns) -> list[int]:
    return [
        at
        for at in columns.called(known.YEAR)
        if columns.mostly(at, spelling) and not columns.is_count(at)
    ][:1]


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
    if columns.options.year or columns.options.start_date:
        return numbered
    if columns.called(known.WEEK | known.DATE) and not dated:
        return []
    years = [at for at in numbered if _is_year(names[at])]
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
    if (
        len(
            found := exact
            if len(exact) == 1
            else ends
            if len(ends) == 1
            else _agreeing(columns, dated)
        )
        == 1
    ):
        return found[0]
    choices = [
        Choice(f"cases are to be dated by {names[at]!r}", {"time": names[at]})
        for at in sorted(dated, key=lambda at: "onset" not in known.key(names[at]))
    ]
    raise columns.question("several columns hold dates:", dated, "Choose one with --time", choices)


def _within_year(columns: Columns, year: int) -> list[int]:
    """A column of numbers that counts through each year's weeks, whatever it is called."""
    for at in columns.free:
        if (
            at != year
            and not columns.is_count(at)
            and columns.mostly(at, lambda cell: cell.isdigit() and 1 <= int(cell) <= 53, 1.0)
        ):
            numbers = sorted({int(text) for text in columns.grid.distinct(at)[0] if text.isdigit()})
            if known.names_weeks(columns.names[at]) or (
                numbers[:52] == list(range(1, 53))
                and np.ptp(np.bincount(columns.grid.distinct(at)[1])[:52])
                <= len(columns.grid.codes) / 100
            ):
                return [at]
    return []


def time_columns(columns: Columns) -> list[int]:
    """A column of dates or years; year and week or month; or year, month and day."""
    names = columns.names
    options = columns.options
    if options.time:
        given = [options.time] if options.time in names else options.time.split(",")
        return [columns.named(name, "--time") for name in given]
    if dated := [at for at in columns.free if columns.mostly(at, is_date)]:
        return [columns.take(_one_of(columns, dated) if dated[1:] else dated[0])]
    year = _year(columns)
    week, month, day, date = (
        [
            at
            for at in columns.called(words)
            if columns.mostly(at, test) and not columns.is_count(at)
        ][:1]
        for words, test in (
            (known.WEEK, lambda cell: spelling(cell.lstrip("Ww"))),
            (known.MONTH, bool),
            (known.DAY, spelling),
            (known.DATE, spelling),
        )
    )
    week = week or (_within_year(columns, year[0]) if year and not month else [])
    if year and week and year != week and columns.mostly(week[0], lambda cell: len(cell) < 5):
        return [*map(columns.take, year + week)]
    if year and month and year != month and not week:
        return [*map(columns.take, year + month + day)]
    found = week or month or date or day or year
    for at in columns.free if not found else ():
        if known.has(names[at], known.DATE | known.YEAR) or not names[at]:
            # R and pandas write their index as a first column without a name.
            days = (
                at == 0
                and not names[at]
                and columns.mostly(at, str.isdigit, 1.0)
                and columns.varies(at)
            )
            if days or is_decimal_years(columns.grid.distinct(at)[0]):
                return [columns.take(at)]
    return [*map(columns.take, found)]
