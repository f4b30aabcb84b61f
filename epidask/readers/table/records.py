"""From a table whose columns have roles to its records.

A record is a value with its outcome, disease, location and date. The table's labels say what the
value measures, its other dates say which period it covers, and a vintage, a date of report or a
triangle's delay says when it became known.
"""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd
from epiweeks import Week

from epidask.errors import InputError
from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import (
    DateProblem,
    Dates,
    check_strays,
    decimal_years,
    is_date,
    on_usual_weekday,
    read_dates,
    spelling,
    undo_excel_swaps,
    without_week_word,
)
from epidask.readers.cells.numbers import is_missing, is_number, read_counts
from epidask.readers.formats.grid import Grid, combined, looked_up
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice, Question, RowError
from epidask.readers.table.columns import KINDS_OF_ROW, UNITS, Roles
from epidask.readers.table.layouts import DELAY, Layout
from epidask.readers.table.measures import find_measure, proposed_kind
from epidask.store.schema import DENOMINATOR, SERIES
from epidask.timeaxis import DAY, STEP_DAYS, TimeAxis, infer_frequency, parse_date
from epidask.wording import listed


@dataclass(frozen=True)
class Labels:
    """Each count's index into `names`; `codes` broadcasts against the table of counts."""

    names: list[str]
    codes: Array


@dataclass(frozen=True)
class Records:
    grid: Grid
    values: Array
    """The values, by (row, count column)."""
    outcome: Array
    disease: Labels
    location: Labels
    dates: Dates
    """The distinct dates, in order."""
    date: Array
    kinds: dict[str, str | None]
    """What each outcome's column name says of its kind of counts."""
    measures: dict[str, Measure]
    published: Array | None = None
    """The day on which each row became known."""
    adds_up: bool = False
    """Whether a later row adds to the earlier ones of its date, or else replaces them."""
    omits_zeros: bool = False
    population: Array | None = None

    @property
    def first_outcome(self) -> str:
        return next(iter(self.measures))


def _descriptions(grid: Grid, roles: Roles) -> tuple[list[str], list[str]]:
    """Return the labels that say what all the values are, and the labels that might."""
    named = []
    remarks = []
    for at, name in enumerate(grid.names):
        labels = grid.sample(at)
        if (
            len(labels) == 1
            and at not in (*roles.time, roles.location)
            and not is_number(labels[0])
        ):
            if known.has(name, KINDS_OF_ROW | UNITS):
                named.append(labels[0])
            else:
                remarks.append(labels[0])
    if roles.disease is not None and all(map(proposed_kind, grid.sample(roles.disease))):
        remarks += grid.sample(roles.disease)[:1]
    return named, remarks + grid.titles


def measures_in(
    grid: Grid,
    roles: Roles,
    values: Array,
    dates: Dates,
    outcome: Array,
    options: ReadOptions,
    layout: Layout,
    notes: Notes,
) -> dict[str, Measure]:
    """Return the measure of each outcome that the table has.

    `--measure` and the labels describe the first.
    """
    present = [SERIES[at] for at in np.unique(outcome)]
    measures = {name: Measure("count", name) for name in present}
    if not roles.counts:
        return measures
    named, remarks = _descriptions(grid, roles)
    first = present[0]
    columns = [at for at, each in enumerate(roles.counts) if each.outcome == first] or [0]
    headers = [grid.names[roles.counts[at].index] for at in columns]
    if roles.across == "time" or len(set(map(proposed_kind, headers))) > 1:
        headers = []
    step = STEP_DAYS[dates.frequency or infer_frequency(dates.days)]
    own = values if len(columns) == values.shape[1] else values[:, columns]
    names = [*named, *headers[:1], *layout.quantity]
    if any(cell.endswith("%") for cell in grid.sample(roles.counts[columns[0]].index)):
        names.insert(0, "%")
    measures[first] = find_measure(first, names, remarks, own, step, options.measure, notes)
    if roles.outcome is not None:
        measures |= {name: replace(measures[first], quantity=name) for name in present[1:]}
    if DENOMINATOR in measures and measures[first].is_count:
        raise InputError(
            f"{grid.source}: --denominator is for percentages and rates, but the values are taken "
            "as counts. Give --measure, or for the people in each location, --population."
        )
    return measures


def kinds_in(grid: Grid, roles: Roles) -> dict[str, str | None]:
    kinds = {
        each.outcome: known.counts_hint(grid.names[each.index])
        for each in roles.counts
        if not each.label or (known.outcome_of(grid.names[each.index]) and each.label != "Total")
    }
    for label in _descriptions(grid, roles)[0] if len(kinds) == 1 else ():
        if known.outcome_of(label):
            kinds = {outcome: hint or known.counts_hint(label) for outcome, hint in kinds.items()}
    return kinds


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
    """Return each row's days from its start to its end, if the table has both."""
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
    """Return the question on a table whose rows are of several frequencies.

    `kinds` is each row's frequency, or '' where it has none.
    """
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
    """Return whether a column of week numbers shows that each date is its week's first day."""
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
    """Return the days with stray ones moved to the weekly grid, unless a series would then have a
    week twice.
    """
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
    """Return `dates` as periods.

    `first` has a row for each of them, and `code` a date for each row.
    """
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


_LEAST_RISES = 5


def _days_in(grid: Grid, column: int, options: ReadOptions) -> Array:
    texts, codes = grid.distinct(column)
    try:
        return looked_up(read_dates(texts, "", options).days, codes)
    except DateProblem as problem:
        row = int(np.argmax(codes == problem.index))
        raise grid.error(row, column, str(problem), problem.choices) from None


def _is_cumulative_triangle(values: Array, delays: int) -> bool:
    """Return whether each delay's column holds all that was known by then, and not what was
    added.
    """
    changes = np.diff(values[:, 0].reshape(-1, delays), axis=1)
    return bool(np.sum(changes < 0) < 0.1 * np.sum(changes > 0))


def _repeat_and_grow(records: Records, roles: Roles, published: Array) -> bool:
    """Return whether a date's later reports hardly ever have less than the one before."""
    if not roles.counts:
        return False
    cell = combined(records.grid, [*roles.series, *roles.time])[1]
    order = np.lexsort((published, cell))
    is_next = (np.diff(cell[order]) == 0) & (np.diff(published[order]).astype(int) > 0)
    changes = np.diff(records.values[order, 0])[is_next]
    rises = np.sum(changes > 0)
    return bool(rises >= _LEAST_RISES and np.sum(changes < 0) < 0.1 * rises)


def with_publication(records: Records, roles: Roles, options: ReadOptions, notes: Notes) -> Records:
    """Return the records with the day on which each row became known."""
    grid = records.grid
    if roles.report_time is None:
        if roles.as_of is None:
            return records
        return replace(records, published=_days_in(grid, roles.as_of, options))
    days = records.dates.days
    frequency = records.dates.frequency or infer_frequency(days)
    if grid.names[roles.report_time] == DELAY:
        texts, codes = grid.distinct(roles.report_time)
        unit = {"w": 7, "d": 1}.get(texts[0][-1], STEP_DAYS[frequency])
        delays = np.round([int(text.rstrip("wd")) * unit for text in texts]).astype(int)
        published = days[records.date[:, 0]] + delays[codes] * DAY
        adds_up = not _is_cumulative_triangle(records.values, len(texts))
        # What is not yet known is blank, and must not make a vintage of its own.
        published = np.minimum(published, published[~np.isnan(records.values[:, 0])].max())
        records = replace(records, published=published, adds_up=adds_up)
    else:
        published = _days_in(grid, roles.report_time, options)
        adds_up = options.duplicates == "sum" or not _repeat_and_grow(records, roles, published)
        records = replace(records, published=published, adds_up=adds_up)
        notes.conventions["reports add up"] = adds_up
        if not adds_up:
            notes.add(
                grid.source,
                "each report repeats the count so far, so the latest stands (--duplicates sum "
                "adds them)",
            )
        elif not (records.values == 0).any():
            records = _to_the_last_report(records, frequency, published.max())
    measure = records.measures[records.first_outcome]
    if records.adds_up and not measure.is_count:
        raise InputError(
            f"{grid.source}: reports add up, but {measure.plural} do not. If each row replaces the "
            "earlier ones, call its date of publication as_of."
        )
    return records


def _to_the_last_report(records: Records, frequency: str, last: np.datetime64) -> Records:
    """Return the records on an axis that runs to the table's last report, as one without zeros has
    rows only for cases.
    """
    days = records.dates.days
    axis = TimeAxis.spanning(days, frequency)
    axis = replace(axis, length=max(axis.last_ended_by(last) + 1, axis.length))
    return replace(
        records,
        dates=replace(records.dates, days=axis.dates),
        date=axis.step_of(days)[records.date],
        omits_zeros=True,
    )


UNNAMED = {"disease": "unspecified", "location": "all"}


def _time_texts(grid: Grid, time: list[int]) -> tuple[list[str], Array, Array]:
    first, code = combined(grid, time)
    texts = []
    for cells in grid.texts[grid.codes[first][:, time]]:
        parts = [cell.removesuffix(".0") for cell in cells]
        if len(parts) == 2:
            parts[1] = without_week_word(parts[1])
        texts.append("-".join(parts))
    return texts, first, code


def _dated_cases(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """Return the rows of a line list that have a date."""
    undated = np.zeros(len(grid.codes), bool)
    dated_by = roles.time if roles.report_time is None else [*roles.time, roles.report_time]
    for texts, codes in map(grid.distinct, dated_by):
        undated |= np.array([is_missing(text) for text in texts])[codes]
    if undated.all():
        raise InputError(f"{grid.source}: no row has a date. Check --time.")
    if undated.any():
        notes.doubt(
            grid.source,
            f"{undated.sum():,} of {undated.size:,} cases have no date, and are left out",
        )
    return notes.leave_out(grid, undated, "without a date")


def data_rows(grid: Grid, roles: Roles, notes: Notes) -> Grid:
    """Return the grid without footers, headings and rows of totals."""
    if not roles.counts:
        return _dated_cases(grid, roles, notes)
    texts, cells = grid.distinct([column.index for column in roles.counts])
    counted = np.asarray(
        looked_up(np.array([is_number(text) for text in texts]), cells).any(axis=1)
    )
    if roles.time:
        texts, _, code = _time_texts(grid, roles.time)
        bare = ("number",) if roles.time[1:] else ()
        decimal = decimal_years(texts) is not None
        spelled = map(spelling, texts)
        unplaced = looked_up(
            np.array([not decimal and (each is None or each.kind in bare) for each in spelled]),
            code,
        )
    else:
        below_the_counts = np.cumsum(counted[::-1])[::-1] == 0
        # A footnote may hold the separator.
        filled = np.count_nonzero(grid.codes, axis=1)
        unplaced = below_the_counts & (filled <= max(len(grid.names) // 3, 1))
    if roles.location is not None:
        unplaced |= grid.codes[:, roles.location] == 0
    idle = unplaced & ~counted
    for row in np.flatnonzero(unplaced & counted)[:10_000]:
        idle[row] = any(known.is_total(cell) for cell in grid.row(row))
    if idle.all():
        raise InputError(f"{grid.source}: no row has a date and a count. Check --time and --value.")
    if idle.any():
        lines = listed(grid.lines[idle], 5).replace("'", "")
        notes.add(grid.source, f"notes or totals left out: lines {lines}")
    return notes.leave_out(grid, idle, "in footers")


def _has_rows_in_order(grid: Grid, roles: Roles, options: ReadOptions) -> bool:
    """Return whether a table without dates repeats a series, with no rule for repeats."""
    repeats = grid.combinations(roles.series) < len(grid.codes)
    return bool(roles.counts) and repeats and not options.duplicates


def _in_order(
    grid: Grid, roles: Roles, start: str, frequency: str, notes: Notes
) -> tuple[Dates, Array]:
    """Return the dates of a table without any, in which each series' rows are its steps."""
    series = pd.Series(combined(grid, roles.series)[1])
    # A row of blanks has been dropped, but its line still counts as a step.
    steps = (
        series.groupby(series).cumcount().to_numpy() if roles.series else grid.lines - grid.lines[0]
    )
    first = np.array([parse_date(start, "--start-date")])
    days = TimeAxis.spanning(first, frequency).date_of(np.arange(steps.max() + 1))
    notes.add(grid.source, f"time from the order of the rows: {frequency} steps from {days[0]}")
    return Dates(days.astype("M8[D]"), frequency, "steps"), steps[:, None]


def dates_in(
    grid: Grid, roles: Roles, options: ReadOptions, layout: Layout, notes: Notes
) -> tuple[Dates, Array]:
    """Return the dates as written, and each count's index into them."""
    name = " ".join(grid.names[column] for column in roles.time)
    in_header = roles.across == "time"
    if in_header:
        years, year = grid.distinct(roles.time[0]) if roles.time else ([""], np.zeros(1, int))
        labels = [str(column.label) for column in roles.counts]
        name = "week" if roles.time and labels[0].isdigit() else name
        texts = [each.removesuffix(".0") + label for each in years for label in labels]
        code = year[:, None].astype(int) * len(labels) + np.arange(len(labels))
    elif roles.time:
        texts, first, code = _time_texts(grid, roles.time)
        code = code[:, None]
    elif options.start_date and options.frequency and _has_rows_in_order(grid, roles, options):
        return _in_order(grid, roles, options.start_date, options.frequency, notes)
    else:
        # One report a file: the date is in its title.
        texts = [options.start_date] if options.start_date else [*filter(is_date, grid.titles)]
        code = np.zeros((1, 1), int)
        if len(texts) != 1:
            stand_in = {"start_date": "2020-01-01"}, {"start_date": "YYYY-MM-DD"}
            choice = Choice("the file is one report, whose date you put in", *stand_in)
            if _has_rows_in_order(grid, roles, options):
                steps = stand_in[0] | {"frequency": "weekly"}, stand_in[1] | {"frequency": "STEP"}
                choice = Choice(
                    "the rows are steps in order, whose start and length you put in", *steps
                )
            raise Question(
                f"{grid.source}: no dates found among the columns {listed(grid.names)}. Name the "
                "column with --time, or give the date of the whole file with --start-date. With "
                "--frequency too, the rows are steps from that date on.",
                [choice],
            )
    try:
        dates = read_dates(texts, name, options)
        check_strays(dates.days)
    except DateProblem as problem:
        if roles.time and not in_header:
            raise grid.error(
                first[problem.index], roles.time[-1], str(problem), problem.choices
            ) from None
        raise Question(
            f"{grid.source}, header: {texts[problem.index]!r} {problem}", problem.choices
        ) from None
    if dates.doubt:
        notes.doubt(grid.source, dates.doubt)
    if in_header and ((mended := undo_excel_swaps(dates.days)) != dates.days).any():
        dates = replace(
            dates, days=mended, reading=f"{dates.reading}; Excel's swaps of day and month undone"
        )
    elif roles.time and not in_header and not layout.year_to_date_column:
        dates = dated_by_period(grid, roles, dates, first, code[:, 0], options, notes)
    where = "the header" if in_header else repr(name) if roles.time else "the title"
    notes.add(grid.source, f"time from {where}: {dates.reading}")
    notes.settled |= dates.settled
    if roles.time and options.start_date:
        notes.settled["start_date"] = options.start_date
    return dates, code


def _labels(grid: Grid, roles: Roles, role: str, fixed: str | None, notes: Notes) -> Labels:
    column: int | None = getattr(roles, role)
    if roles.across == role:
        notes.add(grid.source, f"one column for each {role} (--wide overrides)")
        return Labels(
            [str(each.label) for each in roles.counts], np.arange(len(roles.counts))[None]
        )
    if column is None:
        name = (fixed or UNNAMED[role]).replace("{file}", PurePath(grid.source).name.split(".")[0])
        notes.add(grid.source, f"no {role} column: called {name!r} (--{role}-name overrides)")
        return Labels([name], np.zeros((1, 1), int))
    names, codes = grid.distinct(column)
    if names[0] == "" and not roles.counts:
        names[0] = "unknown"
        notes.doubt(
            grid.source, f"{(codes == 0).sum():,} cases without a {role} are under 'unknown'"
        )
    if names[0] == "":
        problem = f"is blank. Fill in the {role}, or leave such rows out with --exclude ''."
        raise grid.error(
            int(codes.argmin()),
            column,
            problem,
            [Choice(f"rows without a {role} are to be left out", {"exclude": ("",)})],
        )
    return Labels(names, codes[:, None])


def flagged(grid: Grid, name: str | None, flag: str = "1") -> Array:
    """Return the rows in which the column called `name`, if there is one, holds `flag`."""
    if name is None or (column := grid.column(name)) is None:
        return np.zeros(len(grid.codes), bool)
    return looked_up(grid.texts == flag, grid.codes[:, column])


def read_records(
    grid: Grid, roles: Roles, options: ReadOptions, layout: Layout, notes: Notes
) -> Records:
    if "" in options.exclude:
        labelled = [at for at in (roles.location, roles.disease, *roles.time) if at is not None]
        blank = (grid.codes[:, labelled] == 0).any(axis=1)
        notes.add(grid.source, f"{blank.sum()} rows without a label or a date left out")
        grid = notes.leave_out(grid, blank, "without a label or a date")
    columns = [column.index for column in roles.counts]
    values = (
        read_counts(grid, columns, options, notes) if columns else np.ones((len(grid.codes), 1))
    )
    if layout.zero_flag:
        suffix, flag = layout.zero_flag
        for at, column in enumerate(columns):
            means_zero = flagged(grid, f"{grid.names[column]} {suffix}", flag)
            values[means_zero & np.isnan(values[:, at]), at] = 0
        notes.add(grid.source, f"a blank with the flag {flag!r} is zero, with another flag missing")

    outcome = np.array([[SERIES.index(column.outcome) for column in roles.counts] or [0]], np.int8)
    if roles.outcome is not None:
        names, codes = grid.distinct(roles.outcome)
        by_name = [SERIES.index(known.outcome_of(name) or "cases") for name in names]
        outcome = np.array(by_name, np.int8)[codes, None]
    elif layout.deaths_column:
        outcome = flagged(grid, layout.deaths_column).astype(np.int8)[:, None]
    dates, date = dates_in(grid, roles, options, layout, notes)
    days, position = np.unique(dates.days, return_inverse=True)
    population = None
    if roles.population is not None:
        population = read_counts(grid, [roles.population], options, Notes())[:, 0]
    records = Records(
        grid=grid,
        values=values,
        outcome=outcome,
        disease=_labels(grid, roles, "disease", options.disease_name, notes),
        location=_labels(grid, roles, "location", options.location_name, notes),
        dates=replace(dates, days=days),
        date=looked_up(position.astype(np.int32), date),
        kinds=kinds_in(grid, roles),
        measures=measures_in(grid, roles, values, dates, outcome, options, layout, notes),
        population=population,
    )
    return with_publication(records, roles, options, notes)
