"""Tables as agencies print them, rewritten as plain ones before their columns get roles."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from epidask.readers import vocabulary as known
from epidask.readers.balance import TOTALS
from epidask.readers.cells.dates import is_date, is_week_number, month_number
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions

_YEAR = re.compile(r"(?<![\d.,])(?:1[89]|20)\d\d(?!\d)")
_DAY_OF_MONTH = re.compile(r"([A-Za-z]{3,9})\.? \d\d?|\d\d?[ -]([A-Za-z]{3,9})\.?")
_INDENT = re.compile(r"^[.…·]{2,} ?(?=\w)")
_ENDS_OF_A_PERIOD = {"from": "start", "to": "end"}
_DASH = "-"


def sheet_name(sheet: Grid) -> str:
    return sheet.source.partition(", sheet ")[2][1:-1]


def _lacks_only_its_year(text: str) -> bool:
    match = _DAY_OF_MONTH.fullmatch(text)
    return bool(match and month_number(match[1] or match[2]))


def _with_year(grid: Grid, options: ReadOptions, notes: Notes) -> tuple[Grid, ReadOptions]:
    """Weeks and days that have no year get the one that the title or the sheet's name gives."""
    years = set(_YEAR.findall(" ".join([*grid.titles, sheet_name(grid)])))
    year = options.year or (int(years.pop()) if len(years) == 1 else None)
    if year is None or any(known.has(name, known.YEAR) for name in grid.names):
        return grid, options
    has_weeks = sum(map(is_week_number, grid.names)) > 2
    if not (has_weeks or any(map(_lacks_only_its_year, [*grid.names, *grid.texts]))):
        return grid, options
    if not options.year:
        notes.add(grid.source, f"the year is {year}, from its title (--year overrides)")
    if has_weeks:
        return grid, replace(options, year=year)

    def dated(text: str) -> str:
        return f"{text} {year}" if _lacks_only_its_year(text) else text

    texts = np.array([*map(dated, grid.texts)], object)
    return replace(grid, texts=texts, names=[*map(dated, grid.names)]), options


def _with_whole_dates(grid: Grid, options: ReadOptions) -> Grid:
    """Several dates that each stand in three columns, such as 'year.from', as one column each."""
    by_date: dict[str, dict[int, int]] = {}
    for at, name in enumerate(grid.names):
        words = list(known.words(name))
        for part, names in enumerate((known.YEAR, known.MONTH, known.DAY)):
            if len(words) == 2 and len(rest := [each for each in words if each not in names]) == 1:
                by_date.setdefault(rest[0], {})[part] = at
    dates = {name: parts for name, parts in by_date.items() if len(parts) == 3}
    if len(dates) < 2 or options.time:
        return grid
    for name, parts in dates.items():
        columns = [parts[part] for part in range(3)]
        first, code = combined(grid, columns)
        texts = [
            "-".join(filter(None, cells)) for cells in grid.texts[grid.codes[first][:, columns]]
        ]
        grid = grid.with_column(f"{_ENDS_OF_A_PERIOD.get(name, name)} date", texts, code)
    return grid.without({at for parts in dates.values() for at in parts.values()})


def _with_years_in_a_column(grid: Grid) -> Grid:
    """Most columns may each be of a measure in a year, such as '1990 deaths'."""
    by_year: dict[str, dict[str, int]] = defaultdict(dict)
    for at, name in enumerate(grid.names):
        years = _YEAR.findall(name)
        measure = " ".join(_YEAR.sub("", name).split()).strip(" _-,.*()")
        if len(years) == 1 and any(map(str.isalpha, measure[1:])) and not is_date(name):
            by_year[years[0]][measure] = at
        elif known.has(name, known.YEAR) or any(map(is_date, grid.sample(at)[:1])):
            return grid
    measures = {measure for own in by_year.values() for measure in own}
    stacked = sum(map(len, by_year.values()))
    if stacked < max(len(grid.names) / 2, 1.5 * len(measures)):
        return grid
    long = grid.stacked("year", by_year)
    values = long.codes[:, -1 - len(measures) : -1]
    return long.keep(np.asarray(values.any(axis=1)))


def _without_headings(grid: Grid, notes: Notes) -> Grid:
    """A row that has indented rows under it is their total."""
    labels, cells = grid.distinct(0)
    indented = np.array([bool(_INDENT.match(each)) for each in labels])[cells]
    is_heading = ~indented & np.append(indented[1:], False)
    if not is_heading.any():
        return grid
    notes.add(grid.source, f"{is_heading.sum()} totals of the indented rows under them left out")
    texts = np.array([_INDENT.sub("", each) for each in grid.texts], object)
    return notes.leave_out(replace(grid, texts=texts), is_heading, TOTALS)


def _dashes_are_zeros(grid: Grid) -> bool:
    """Whether the table has no 0, and its last column is the total of each row that has a dash."""
    if not known.is_total(grid.names[-1]) or _DASH not in grid.texts or "0" in grid.texts:
        return False
    rows = grid.texts[grid.codes[(grid.texts == _DASH)[grid.codes].any(axis=1), 1:]]
    numbers = np.array([[int(each) if each.isdecimal() else 0 for each in row] for row in rows])
    return bool(numbers.any() and (numbers[:, :-1].sum(axis=1) == numbers[:, -1]).all())


def plain(grid: Grid, options: ReadOptions, notes: Notes) -> tuple[Grid, ReadOptions]:
    grid, options = _with_year(_with_years_in_a_column(grid), options, notes)
    grid = _without_headings(_with_whole_dates(grid, options), notes)
    if _DASH not in options.missing and _dashes_are_zeros(grid):
        options = replace(options, zero=(*options.zero, _DASH))
    return grid, options
