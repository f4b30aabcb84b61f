"""What period each row covers, from the other columns of dates beside the one that is used."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from epiweeks import Week

from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    DateProblem,
    Dates,
    is_date,
    on_usual_weekday,
    read_dates,
    spelling,
)
from epidask.readers.columns.roles import Roles
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question, RowError
from epidask.timeaxis import DAY, STEP_DAYS, infer_frequency
from epidask.wording import listed

_NOUNS = {
    "daily": "days",
    "weekly": "weeks",
    "two-weekly": "fortnights",
    "monthly": "months",
    "quarterly": "quarters",
    "yearly": "years",
}

# So few rows that are unlike the others are misprints, and no second kind of period.
_MISPRINTS = 0.02
_MONDAY = 4  # as days since 1970-01-01, modulo 7


def _frequency_of(days: int) -> str | None:
    return next(
        (name for name, length in STEP_DAYS.items() if abs(days - length) < 0.09 * length), None
    )


def _lengths(grid: Grid, roles: Roles, options: ReadOptions) -> Array | None:
    """Each row's days from its start to its end, if the table has both."""
    bounds = []
    for words in (known.STARTS, known.ENDS):
        found = [
            at
            for at, name in enumerate(grid.names)
            if known.has(name, words)
            and all(map(is_date, grid.sample(at)[:20]))
            and grid.sample(at)
        ]
        if len(found) != 1:
            return None
        texts, codes = grid.distinct(found[0])
        try:
            bounds.append((found[0], read_dates(texts, "", options).days[codes]))
        except DateProblem:
            return None
    if roles.time[0] not in (bounds[0][0], bounds[1][0]):
        return None
    return np.asarray((bounds[1][1] - bounds[0][1]).astype(int) + 1)


def _mixed(grid: Grid, kinds: Array, what: str) -> Question:
    """`kinds` is each row's frequency, or '' where it has none."""
    tally = Counter(kinds[kinds != ""].tolist()).most_common()
    shown = ", ".join(f"{_NOUNS[kind]} ({count:,} rows)" for kind, count in tally)
    problem = f"{grid.source}: {what} {shown}, which cannot share one axis."
    for column, name in enumerate(grid.names):
        if 1 < len(grid.sample(column)) <= 8:
            labels, codes = grid.distinct(column)
            usual = [
                Counter(kinds[(codes == at) & (kinds != "")].tolist()).most_common(1)
                for at in range(len(labels))
            ]
            if sum(each[0][1] for each in usual if each) >= 0.95 * sum(n for _, n in tally):
                ranked = sorted(
                    (-each[0][1], each[0][0], label)
                    for each, label in zip(usual, labels, strict=True)
                    if each
                )
                choices = [
                    Choice(f"you want the {_NOUNS[kind]}", {"where": (f"{name}={label}",)})
                    for _, kind, label in ranked
                ]
                return Question(
                    f"{problem} Keep one kind with --where {name}={ranked[0][2]}.", choices
                )
    return Question(
        f"{problem} Keep the rows of one kind with --where, or put each in a file of its own."
    )


def _lines(grid: Grid, rows: Array) -> str:
    return f"line{'s' * (int(rows.sum()) > 1)} {listed(grid.lines[rows], 10)}".replace("'", "")


def _check_weekdays(grid: Grid, roles: Roles, days: Array, code: Array) -> None:
    """Refuse a few rows of a weekly table that are off its weekday and cannot be moved."""
    weekday = (days.astype(int) % 7)[code]
    is_off = weekday != np.bincount(weekday).argmax()
    if 0 < is_off.mean() <= _MISPRINTS:
        dates = listed(grid.texts[grid.codes[is_off, roles.time[-1]]], 10)
        raise RowError(
            f"{grid.source}, {_lines(grid, is_off)}: the other rows are weekly, but {dates} would "
            "fall in a week that has a report already. Correct these dates, or remove the rows."
        )


def _are_summaries(odd: Array, usual: str) -> bool:
    """Return whether the odd periods are mostly far longer, as years among weeks are."""
    return bool(np.mean([STEP_DAYS.get(each, 0) > 10 * STEP_DAYS[usual] for each in odd]) > 0.5)


def _usual_period(grid: Grid, lengths: Array, notes: Notes) -> str:
    """Return the frequency of rows that cover so many days each, or nothing if they have none."""
    distinct, which = np.unique(lengths, return_inverse=True)
    # An end may be the next period's start.
    kinds = np.array([_frequency_of(each) or _frequency_of(each - 1) or "" for each in distinct])[
        which
    ]
    usual = str(Counter(kinds.tolist()).most_common(1)[0][0])
    is_odd = kinds != usual
    if usual and 0 < is_odd.mean() <= _MISPRINTS and not _are_summaries(kinds[is_odd], usual):
        notes.doubt(
            grid.source,
            f"{_lines(grid, is_odd)}: the start and the end are not those of {_NOUNS[usual]}, as "
            "in the other rows; they are taken as misprinted, so check those dates",
        )
        return usual
    if is_odd.any() and (kinds != "").all():
        raise _mixed(grid, kinds, "the rows cover")
    return "" if is_odd.any() else usual


def _check_spacing(grid: Grid, roles: Roles, days: Array, code: Array) -> None:
    """Refuse series that are each regular, but only fit together on a nearly empty axis."""
    distinct = np.unique(days)
    step = STEP_DAYS[infer_frequency(distinct)]
    if distinct.size > 0.5 * ((distinct[-1] - distinct[0]).astype(int) / step + 1):
        return
    series = combined(grid, roles.series)[1]
    keys, row = np.unique(
        series.astype(np.int64) << 20 | days.astype(int)[code] + (1 << 19), return_inverse=True
    )
    gaps, gap = np.unique(np.diff(keys, prepend=-(1 << 20)), return_inverse=True)
    kinds = np.array([_frequency_of(each) or "" for each in gaps])[gap]
    # Rare cases fall at random, and only now and then a week or a month apart.
    coarser = np.array([STEP_DAYS.get(kind, 0) > step for kind in kinds])
    common = [kind for kind, count in Counter(kinds[kinds != ""].tolist()).items() if count >= 2]
    if coarser.sum() > 0.6 * (keys.size - series.max() - 1) and len(common) > 1:
        raise _mixed(grid, kinds[row], "the rows are spaced by")


def _starts_its_week(grid: Grid, roles: Roles, days: Array, first: Array) -> bool:
    """Whether a column of week numbers shows that each date is its week's first day."""
    if np.unique(days.astype(int) % 7).size > 1:
        return False
    some = slice(None, None, days.size // 20 + 1)
    for system in ("cdc", "iso"):
        weeks = [Week.fromdate(day, system) for day in days[some].tolist()]
        if weeks[0].startdate() != days[0].item():
            continue
        for column in set(range(len(grid.names))) - set(roles.time):
            found = [spelling(text) for text in grid.texts[grid.codes[first[some], column]]]
            bare = known.names_weeks(grid.names[column])
            if all(
                each
                and (
                    (each.year, each.unit) == (week.year, week.week)
                    if each.kind in ("pair", "week")
                    else bare and each.kind == "number" and each.day == week.week
                )
                for each, week in zip(found, weeks, strict=True)
            ):
                return True
    return False


def _snapped(grid: Grid, roles: Roles, days: Array, code: Array, notes: Notes) -> Array:
    """With stray dates on the weekly grid, unless a series would then have a week twice."""
    moved = on_usual_weekday(days)
    if (moved == days).all():
        return days
    series = combined(grid, roles.series)[1]
    reports = pd.DataFrame({"series": series, "day": days[code], "week": moved[code]})
    if reports.drop_duplicates().duplicated(["series", "week"]).any():
        _check_weekdays(grid, roles, days, code)
        return days
    where = f" ({_lines(grid, (moved != days)[code])})" if notes.lent is None else ""
    dates = listed(days[moved != days], 4)
    notes.add("", f"dates moved to the usual weekday of reporting: {dates}{where}")
    return moved


def dated_by_period(
    grid: Grid,
    roles: Roles,
    dates: Dates,
    first: Array,
    code: Array,
    options: ReadOptions,
    notes: Notes,
) -> Dates:
    """`dates` as periods; `first` has a row for each of them, and `code` a date for each row."""
    name = " ".join(grid.names[column] for column in roles.time)
    days = dates.days
    if dates.frequency:
        return dates
    starts = known.has(name, known.STARTS)
    if not options.year_to_date and (lengths := _lengths(grid, roles, options)) is not None:
        period = _usual_period(grid, lengths, notes)
        if period and STEP_DAYS[period] > STEP_DAYS["two-weekly"]:
            return replace(dates, frequency=period, reading=_NOUNS[period])
        if period and starts:
            last = days + round(STEP_DAYS[period] - 1) * DAY
            if period == "weekly":
                last = _snapped(grid, roles, last, code, notes)
            return replace(dates, days=last, reading=f"{_NOUNS[period]}, dated by their last day")
    if not options.count_rows:
        if options.frequency != "daily":
            days = _snapped(grid, roles, days, code, notes)
            dates = replace(dates, days=days)
        _check_spacing(grid, roles, days, code)
    if (starts and known.names_weeks(name)) or _starts_its_week(grid, roles, days, first):
        return replace(
            dates, days=days + 6 * DAY, reading="weeks, moved from their first day to their last"
        )
    if np.unique(days).size > 2 and (days.astype(int) % 7 == _MONDAY).all():
        notes.doubt(
            grid.source,
            f"each date in {name!r} is a Monday, and is taken as its week's last day; if weeks "
            "start then, call the column week_start",
        )
    return dates
