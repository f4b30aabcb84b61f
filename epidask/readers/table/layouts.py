"""Layouts that the general rules cannot read as they stand.

A publisher's layout says only what those rules could not know. Printed tables, triangles and two
columns that serve as one are rewritten as plain tables before their columns get roles.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from epidask.errors import InputError
from epidask.readers import vocabulary as known
from epidask.readers.balance import TOTALS
from epidask.readers.cells.dates import is_date, is_week_number, month_number
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.vocabulary import key
from epidask.wording import listed


@dataclass(frozen=True)
class Layout:
    name: str
    signature: tuple[str, ...]
    """Column names that identify the layout. Without any, several count columns do."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Options that hold unless the user gives them."""
    totals: tuple[str, ...] = ()
    """Locations that sum others."""
    count_columns: str | None = None
    """A pattern for the count columns; its group is the disease."""
    zero_flag: tuple[str, str] | None = None
    """A blank count is zero where the column with this suffix holds this flag."""
    year_to_date_column: str | None = None
    """1 in this column marks a row that counts from the start of the year."""
    deaths_column: str | None = None
    """1 in this column marks a row of deaths."""
    parts: tuple[str, ...] = ()
    """Columns that split a location's count, beyond those known by name."""
    whole: tuple[str, ...] = ()
    """Labels in such columns that mean the whole."""
    quantity: tuple[str, ...] = ()
    """Words for what is counted, if the file has none."""

    def matches(self, names: list[str]) -> bool:
        if self.signature:
            return set(map(key, names)) >= set(map(key, self.signature))
        return sum(bool(re.fullmatch(self.count_columns or "", name)) for name in names) > 1

    def options(self, given: ReadOptions) -> ReadOptions:
        unset = {f.name for f in fields(given) if getattr(given, f.name) == f.default}
        return replace(given, **{k: v for k, v in self.defaults.items() if k in unset})


_COVID = {"disease_name": "COVID-19"}
_NNDSS = {"location": "Reporting Area", "weeks": "mmwr", "cumulative": False, "duplicates": "last"}
_NNDSS_TOTALS = (
    "UNITED STATES", "US RESIDENTS", "US TERRITORIES", "NEW ENGLAND", "MID. ATLANTIC",
    "MIDDLE ATLANTIC", "E.N. CENTRAL", "EAST NORTH CENTRAL", "W.N. CENTRAL", "WEST NORTH CENTRAL",
    "S. ATLANTIC", "SOUTH ATLANTIC", "E.S. CENTRAL", "EAST SOUTH CENTRAL", "W.S. CENTRAL",
    "WEST SOUTH CENTRAL", "MOUNTAIN", "PACIFIC",
)  # fmt: skip
_GENERAL = Layout("", ())
_LAYOUTS = (
    Layout(
        "Project Tycho Level 1",
        ("epi_week", "state", "loc", "loc_type", "disease", "cases"),
        {"location": "state", "weeks": "mmwr", "cumulative": False, "duplicates": "sum"},
    ),
    Layout(
        "Project Tycho 2.0",
        ("ConditionName", "Admin1Name", "Fatalities", "PartOfCumulativeCountSeries"),
        {
            "time": "PeriodEndDate",
            "location": "Admin1Name",
            "disease": "ConditionName",
            "value": "CountValue",
            "cumulative": False,
            "duplicates": "last",
        },
        year_to_date_column="PartOfCumulativeCountSeries",
        deaths_column="Fatalities",
        parts=("Subpopulation", "PlaceOfAcquisition", "DiagnosisCertainty"),
        whole=("NA", "0-130", "None specified"),
    ),
    Layout(
        "JHU CSSE, US counties",
        ("Admin2", "Province_State", "Country_Region", "Lat", "Long_", "UID"),
        {**_COVID, "location": "Province_State", "cumulative": True},
    ),
    Layout(
        "JHU CSSE",
        ("Province/State", "Country/Region", "Lat", "Long"),
        {**_COVID, "location": "Country/Region", "cumulative": True},
    ),
    Layout(
        "FluSight",
        ("date", "location", "location_name", "value", "weekly_rate"),
        {"disease_name": "influenza", "cumulative": False, "duplicates": "last"},
        totals=("US",),
        quantity=("admissions",),
    ),
    Layout(
        "ILINet",
        ("REGION TYPE", "REGION", "YEAR", "WEEK", "ILITOTAL"),
        {
            "disease_name": "influenza-like illness",
            "location": "REGION",
            "value": "ILITOTAL",
            "weeks": "mmwr",
            "cumulative": False,
        },
    ),
    Layout(
        "NNDSS",
        ("Reporting Area", "MMWR Year", "MMWR Week"),
        _NNDSS,
        totals=_NNDSS_TOTALS,
        count_columns=r"(?i)(.+?),\s*current week",
        zero_flag=("flag", "-"),
    ),
    Layout(
        "NNDSS since 2022",
        ("Reporting Area", "Current MMWR Year", "MMWR WEEK", "Label", "Current week"),
        _NNDSS
        | {"time": "Current MMWR Year,MMWR WEEK", "disease": "Label", "value": "Current week"},
        totals=_NNDSS_TOTALS,
        zero_flag=("flag", "-"),
    ),
    Layout(
        "ECDC",
        ("dateRep", "cases", "deaths", "countriesAndTerritories"),
        {**_COVID, "location": "countriesAndTerritories", "cumulative": False},
    ),
    Layout(
        "WHO SARS reports",
        ("Date", "Country", "Cumulative number of case(s)", "Number of deaths"),
        {"disease_name": "SARS", "cumulative": True, "duplicates": "first"},
    ),
    Layout(
        "Protezione Civile",
        ("data", "denominazione_regione", "totale_casi"),
        {**_COVID, "location": "denominazione_regione", "value": "totale_casi"},
    ),
    Layout(
        "NIID IDWR",
        (),
        {"weeks": "iso", "zero": ("-",), "cumulative": False},
        count_columns=r"(.+) 報告",
    ),
)  # fmt: skip


def layout_of(names: list[str]) -> Layout:
    return next((each for each in _LAYOUTS if each.matches(names)), _GENERAL)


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
    """Return the grid and options with the year of the title or the sheet's name, for weeks and
    days that have none.
    """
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
    """Return the grid with one column for each of several dates that stand in three, such as
    'year.from'.
    """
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
    """Return the grid with a column of years, if most columns are of a measure in a year, such as
    '1990 deaths'.
    """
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
    """Return the grid without the rows that have indented rows under them, and so are their
    totals.
    """
    labels, cells = grid.distinct(0)
    indented = np.array([bool(_INDENT.match(each)) for each in labels])[cells]
    is_heading = ~indented & np.append(indented[1:], False)
    if not is_heading.any():
        return grid
    notes.add(grid.source, f"{is_heading.sum()} totals of the indented rows under them left out")
    texts = np.array([_INDENT.sub("", each) for each in grid.texts], object)
    return notes.leave_out(replace(grid, texts=texts), is_heading, TOTALS)


def _dashes_are_zeros(grid: Grid) -> bool:
    """Return whether the table has no 0, and its last column is the total of each row that has a
    dash.
    """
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


DELAY = "(delay)"
"""The name of the column that an unfolded triangle has its delays in, such as '2w'."""
APART = " / "
"""It stands between the two halves of a location's label."""

_DELAY_NAME = re.compile(
    r"(?i)(?P<stem>.*?)[ _.-]*(?P<word>delay|lag|d(?=\d))?[ _.-]*(?P<over>>)?(?P<delay>\d+)"
    r"\+?[ _.-]*(?P<unit>w|wk|weeks?|d|days?)?\+?"
)


def unfolded_triangle(grid: Grid, options: ReadOptions, notes: Notes) -> Grid:
    """Return a reporting triangle, with a column for each delay, as one row a report."""
    by_stem: dict[str, dict[int, tuple[str, str]]] = {}
    for name in grid.names:
        match = _DELAY_NAME.fullmatch(name)
        if match and (match["word"] or match["unit"]) and name != options.value:
            delay = int(match["delay"]) + bool(match["over"])
            if re.search(r"[ _.]-\d+\D*$", name):
                delay = -delay
            unit = (match["unit"] or "")[:1].lower()
            by_stem.setdefault(match["stem"], {})[delay] = name, f"{delay}{unit}"
    for stem, delays in by_stem.items():
        if {0, 1} <= delays.keys() and options.value in (None, stem or "value"):
            notes.roles |= {name: "reports by delay" for name, _ in delays.values()}
            # A column of the plain name would be their total.
            grid = grid.without([at for at, name in enumerate(grid.names) if name == stem])
            ordered = (delays[delay] for delay in sorted(delays))
            by_label = {label: {stem or "value": grid.names.index(name)} for name, label in ordered}
            return grid.stacked(DELAY, by_label)
    return grid


def with_joint_location(grid: Grid, options: ReadOptions) -> Grid:
    """Return the grid with a column that joins the labels of both, for `--location A,B`."""
    name = options.location
    if name is None or name in grid.names or "," not in name:
        return grid
    columns = [at for at in map(grid.column, name.split(",")) if at is not None]
    if len(columns) != 2 or name.count(",") != 1:
        raise InputError(
            f"{grid.source}: --location {name!r} names neither one column nor two. Choose from "
            f"{listed(grid.names)}."
        )
    first, cells = combined(grid, columns)
    pairs = grid.texts[grid.codes[first][:, columns]]
    labels = [f"{one}{APART}{other or 'unknown'}" if one else "" for one, other in pairs]
    return grid.with_column(name, labels, cells)
