"""Which column holds what: the time, the location, the disease and the counts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from epidask.errors import InputError
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date, spelling
from epidask.readers.cells.numbers import is_number
from epidask.readers.columns import labels, time_columns, values
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.layouts import Layout
from epidask.readers.columns.reshaping import DELAY
from epidask.readers.columns.values import CountColumn
from epidask.readers.covariates.resampling import usual_name
from epidask.readers.formats.grid import Grid
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.store.covariates import POPULATION
from epidask.store.schema import DENOMINATOR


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
    """Those that the disease is made of, with `--by`."""
    covariates: tuple[int, ...] = ()

    @property
    def series(self) -> list[int]:
        """The columns that tell one series from another."""
        labelling = (self.location, self.disease, self.outcome, *self.parts)
        return [at for at in labelling if at is not None]

    @property
    def keys(self) -> list[int]:
        """The columns that tell one report from another."""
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
    """A column that is named as one, and holds dates beside another that does."""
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
    """The columns of values, and what they stand for if the table is wide."""
    options = columns.options
    values.drop_derived(columns, series)
    wide = None if options.value else values.wide_counts(columns)
    if wide is None:
        return values.long_counts(columns, keys, notes), None
    counts, across = wide
    if across == "location" and not options.wide:
        values.doubt_places(columns, counts, notes)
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

    time, counts, across = values.in_header(columns, layout)
    if across != "time":
        time = time_columns.time_columns(columns)
    outcome = next((at for at in columns.free if columns.mostly(at, known.is_outcome, 1.0)), None)
    if outcome is not None:
        columns.take(outcome)
    if disease is None and across != "disease":
        disease = labels.disease_column(columns)
    if location is None and options.wide != "location":
        location = labels.location_column(columns, layout, notes)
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
        parts=labels.part_columns(columns, keys, layout, location) if counts else [],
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
