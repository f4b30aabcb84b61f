"""Any mix of files, read into one tensor."""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from epidask.errors import EpidaskError, InputError
from epidask.readers.balance import REPEATED, Balance, sums_of
from epidask.readers.cells.dates import is_year
from epidask.readers.covariates.joining import with_covariates
from epidask.readers.covariates.tables import populations_in, read_further_tables
from epidask.readers.formats.containers import grid_of_frame, grids_in
from epidask.readers.formats.grid import Grid
from epidask.readers.formats.header import with_header
from epidask.readers.large.pieces import grid_of, pieces_of
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, check_cells, flags_of
from epidask.readers.questions import Choice, Question, RowError, Trial, asked_once, with_blanks
from epidask.readers.table import checks, layouts, rows, strata
from epidask.readers.table.checks import doubt_late_reports
from epidask.readers.table.columns import Columns, CountColumn, find_roles, with_used_columns
from epidask.readers.table.layouts import layout_of
from epidask.readers.table.records import data_rows, read_records
from epidask.readers.tensor.appending import block_of
from epidask.readers.tensor.assemble import assemble
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.from_arrays import as_tensor, holds_arrays
from epidask.readers.tensor.from_records import to_block
from epidask.readers.tensor.overview import overview
from epidask.readers.totals.hints import location_hints
from epidask.store.labels import carried_over
from epidask.store.opening import open_dataset
from epidask.store.schema import DENOMINATOR, OUTCOMES
from epidask.wording import counted, listed

Source: TypeAlias = Path | xr.Dataset | pd.DataFrame | Grid
_COLUMN_OPTIONS = (
    "time",
    "location",
    "disease",
    "value",
    "deaths",
    "recovered",
    "population",
    "denominator",
    "report_time",
)
# These describe one file, and are not remembered for the next.
_OF_ONE_FILE = ("year", "start_date", "sheet", "frequency", "complete_until", "covariates")


def _as_remembered(
    grid: Grid, options: ReadOptions, remembered: Mapping[str, Any], notes: Notes
) -> ReadOptions:
    """Return `options`, and for the rest those that the tensor was read with, if they suit this
    table.
    """

    def suits(name: str, value: Any) -> bool:
        if name == "where":
            return all(grid.column(each.partition("=")[0]) is not None for each in value)
        if name in ("by", "covariate"):
            return all(grid.column(each) is not None for each in value)
        if name in _COLUMN_OPTIONS and not os.path.isfile(value) and grid.column(value) is None:
            return all(grid.column(each) is not None for each in value.split(","))
        return True

    given = options.given()
    unsuited = [
        name for name, value in remembered.items() if name not in given and not suits(name, value)
    ]
    if unsuited:
        flags = " ".join(flags_of({name: remembered[name] for name in unsuited}))
        notes.doubt(
            grid.source,
            f"its columns are not those that the tensor was read with ({flags}), so they were "
            "detected anew",
        )
    kept = {name: value for name, value in remembered.items() if name not in unsuited}
    return replace(ReadOptions(**kept | given), totals=(*kept.get("totals", ()), *options.totals))


def read_table(grid: Grid, options: ReadOptions, notes: Notes) -> Block:
    """Return the block of one table's cells."""
    notes.rows_left_out.clear()
    grid = with_header(grid, notes)
    layout = layout_of(grid.names)
    if layout.name:
        notes.add(grid.source, f"the layout is {layout.name}")
    options = layout.options(_as_remembered(grid, options, notes.remembered, notes))
    grid, options = layouts.plain(grid, options, notes)
    grid = rows.kept_by_where(grid, options.where, notes)
    grid = layouts.unfolded_triangle(grid, options, notes)
    grid = layouts.with_joint_location(grid, options)

    notes.contents = Columns(grid, options).described()
    roles = find_roles(grid, options, layout, notes)
    roles = with_used_columns(grid, roles, notes.used)
    if options.by:
        grid, roles = strata.as_diseases(grid, roles, options, notes)
    if not roles.counts:
        options = replace(options, count_rows=True)
        notes.settled["count_rows"] = True
    elif options.complete_until:
        raise InputError(
            f"{grid.source}: --complete-until is for line lists, and this has counts. Leave it out."
        )
    grid = rows.without_rates(data_rows(grid, roles, notes), roles, notes)
    grid = rows.without_outcomes(grid, roles, notes)
    rows.check_units(grid, roles)
    rows.check_parts(grid, roles)
    checks.account_for(grid, roles, options, layout, notes)
    checks.settle(grid, roles, notes)

    records = read_records(grid, roles, options, layout, notes)
    is_count = records.measures[records.first_outcome].is_count
    if not is_count and roles.parts and roles.population is not None and not options.denominator:
        # The parts' populations weigh them.
        weights = CountColumn(roles.population, DENOMINATOR)
        roles = replace(roles, counts=[roles.counts[0], weights])
        records = read_records(grid, roles, options, layout, notes)
    if is_count and roles.counts and not layout.name:
        rows.check_levels(records, roles)
    if is_count and roles.counts and not (options.cumulative or options.year_to_date):
        checks.doubt_disagreement(records, roles, layout, notes)
    doubt_late_reports(records, roles, options, notes)
    hints = location_hints(records.grid, roles, notes)
    return to_block(records, roles, options, layout, hints, notes)


def _read_workbook(sheets: list[Grid], options: ReadOptions, notes: Notes) -> list[Block]:
    """Return the one sheet that holds counts, or one for each year.

    If none does, the largest sheet's problem is raised.
    """
    readable = []
    problems = []
    for sheet in sorted(sheets, key=lambda sheet: -sheet.codes.size):
        try:
            read_table(sheet, options, Notes(notes.remembered))
            readable.append(sheet)
        except EpidaskError as problem:
            # A small summary must not stand in for a larger sheet that has a fault.
            if not readable and (
                isinstance(problem, RowError)
                or (isinstance(problem, Question) and problem.in_a_row)
            ):
                raise
            problems.append(problem)
    if not readable:
        raise problems[0]
    if len(readable) > 1 and not all(is_year(layouts.sheet_name(each)) for each in readable):
        names = "; ".join(sheet.source for sheet in readable)
        choices = [
            Choice(f"you want {name!r}", {"sheet": name})
            for name in map(layouts.sheet_name, readable)
        ]
        raise Question(f"Several sheets hold counts: {names}. Choose one with --sheet.", choices)
    others = [
        layouts.sheet_name(sheet) for sheet in sheets if all(sheet is not each for each in readable)
    ]
    if others:
        notes.add(
            readable[0].source, f"sheets without a table of counts left out: {listed(others)}"
        )
    return [read_table(each, options, notes) for each in readable]


def _blocks(path: Source, options: ReadOptions, notes: Notes) -> Iterator[Block]:
    if isinstance(path, Grid):
        yield read_table(path, options, notes)
    elif isinstance(path, pd.DataFrame):
        yield read_table(grid_of_frame(path, "the DataFrame"), options, notes)
    elif isinstance(path, xr.Dataset) or holds_arrays(path):
        source = "the xarray data" if isinstance(path, xr.Dataset) else str(path)
        tensor = as_tensor(path, options, notes)
        check_cells(tensor["cases"].size, source)
        notes.labelled.append(tensor.drop_vars(list(tensor.data_vars)))
        cumulative = {
            tensor[name].attrs["counts"] == "cumulative" for name in OUTCOMES if name in tensor
        }
        stated = cumulative.pop() if len(cumulative) == 1 else None
        block = block_of(tensor, source, replace(options, cumulative=stated))
        yield replace(block, balance=Balance(sums_of(block.values) if block.is_count else {}))
    elif path.is_dir():
        tables = [table for piece in pieces_of([path]) for table in piece.tables(options)]
        yield read_table(grid_of(tables, str(path)), options, notes)
    else:
        for grids in grids_in(path, options, notes):
            if grids[1:]:
                yield from _read_workbook(grids, options, notes)
            else:
                yield read_table(grids[0], options, notes)


def _read(
    paths: Sequence[Source], options: ReadOptions, notes: Notes, append_to: Path | None
) -> xr.Dataset:
    old = None
    if append_to is not None:
        of_store = Notes()
        stored = as_tensor(append_to, ReadOptions(), of_store)
        notes.covariates += of_store.covariates
        notes.labelled.append(stored)
        old = block_of(stored, str(append_to), options)
        notes.remembered = json.loads(stored.attrs.get("reading", "{}"))
        notes.settled = {"whole": stored.attrs.get("total_label")}
        # A few new values cannot show what they measure.
        if not old.is_count or "measure" not in open_dataset(append_to)["cases"].attrs:
            notes.remembered.setdefault("measure", old.measures["cases"].kind)
        # A file with no column for them continues the tensor's only disease or location.
        for role, labels in (("disease_name", old.diseases), ("location_name", old.locations)):
            if len(labels) == 1:
                notes.remembered.setdefault(role, labels[0])
        if not options.encoding and "encoding" in notes.remembered:
            options = replace(options, encoding=notes.remembered["encoding"])
    tensor = assemble(
        [block for path in paths for block in _blocks(path, options, notes)], old, notes
    )
    tensor = carried_over(tensor, notes.labelled)
    return with_all_covariates(tensor, options, notes).assign_attrs(how_read(options, notes))


def with_all_covariates(tensor: xr.Dataset, options: ReadOptions, notes: Notes) -> xr.Dataset:
    """Return the tensor with the covariates that its sources had, under those of further tables."""
    if options.population and os.path.isfile(options.population):
        notes.covariates.append(populations_in(Path(options.population)))
    labelled = len(notes.labelled)
    read_further_tables(tensor, options, notes)
    if further := notes.labelled[labelled:]:
        tensor = carried_over(tensor, [tensor, *further])
    return with_covariates(tensor, notes)


def how_read(options: ReadOptions, notes: Notes) -> dict[str, Any]:
    """Return the attributes that say how a tensor was read.

    The attribute `reading` has the options by which more can be read alike.
    """
    given = {name: value for name, value in options.given().items() if name not in _OF_ONE_FILE}
    totals = [
        each
        for source in (notes.remembered, notes.settled, given)
        for each in source.get("totals", ())
    ]
    reading = notes.remembered | notes.settled | given | {"totals": list(dict.fromkeys(totals))}
    whole = reading.pop("whole", None)
    reading = {name: value for name, value in reading.items() if value != []}
    attrs = {"reading": json.dumps(reading, ensure_ascii=False)}
    return attrs | ({"total_label": whole} if whole else {})


def _trial(tensor: xr.Dataset, notes: Notes) -> Trial:
    extent = counted(tensor.sizes["location"], "location")
    if tensor.sizes["disease"] > 1:
        extent = f"{counted(tensor.sizes['disease'], 'disease')} in {extent}"
    first, last = tensor["time"].values[[0, -1]].astype("M8[D]")
    total = overview(tensor, "cases").text
    balance = notes.balance
    outcome = next(iter(balance.in_files), "")
    repeated = balance.reasons(outcome).get(REPEATED, 0)
    if repeated:
        total += f", without {repeated:,.0f} {REPEATED}"
    # A file that was pasted in twice repeats as much as is kept, and no sound one repeats more.
    is_sound = not notes.unexplained and not (repeated and repeated > 1.5 * balance.kept(outcome))
    return Trial(extent, f"{first} to {last}", total, notes.lines(doubts=True), is_sound)


def read_files(
    paths: Sequence[Source], options: ReadOptions, notes: Notes, append_to: Path | None = None
) -> xr.Dataset:
    def tried(answered: ReadOptions) -> Trial:
        own = Notes()
        return _trial(_read(paths, answered, own, append_to), own)

    started = time.monotonic()
    try:
        return _read(paths, options, notes, append_to)
    except Question as question:
        asked = asked_once(question, options, tried, time.monotonic() - started)
        had_choices = bool(question.choices)
    if not asked.choices and notes.contents and (had_choices or not asked.in_a_row):
        asked = with_blanks(asked, notes.contents, options)
    raise asked from None
