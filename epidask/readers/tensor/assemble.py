"""Blocks from any number of tables, joined into one tensor on a regular axis."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.readers.cells import cumulative_counts
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.table.indicators import read_populations
from epidask.readers.tensor import revisions
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.merging import as_vintages, merged
from epidask.readers.tensor.resampling import coarsened, regular, snapped
from epidask.readers.tensor.revisions import History
from epidask.readers.totals import labels as totals
from epidask.readers.totals.arithmetic import Hints
from epidask.readers.vocabulary import identity
from epidask.store.schema import EXTRAS, MEASURES
from epidask.store.tensor import axis_of, make_tensor
from epidask.timeaxis import STEP_DAYS, TimeAxis, infer_frequency
from epidask.wording import listed

_SATURDAY = 2
_SUNDAY = 3  # as days since 1970-01-01, modulo 7


def _kept(block: Block, locations: list[str], diseases: list[str]) -> Block:
    """Those alone, and in that order."""
    if not locations or not diseases:
        raise InputError(
            f"{block.source}: no {'disease' if locations else 'location'} is left. Exclude fewer."
        )
    if (diseases, locations) == (block.diseases, block.locations):
        return block
    places = [
        {name: at for at, name in enumerate(names)} for names in (block.diseases, block.locations)
    ]
    index = np.ix_([places[0][name] for name in diseases], [places[1][name] for name in locations])
    return replace(
        block,
        diseases=diseases,
        locations=locations,
        values={measure: each[index] for measure, each in block.values.items()},
    )


def _without_totals(block: Block, old: Block | None, notes: Notes) -> Block:
    """In order of name, less what is excluded. Totals go too, or are named in `totals` if kept."""
    options = block.options
    labels = block.diseases + block.locations
    excluded = {identity(name) for name in options.exclude if name}
    if not old and (unknown := excluded - set(map(identity, labels))):
        raise InputError(
            f"{block.source}: --exclude {listed(unknown)} is no location or disease here."
        )
    if gone := {name for name in labels if identity(name) in excluded}:
        notes.add("", f"left out as asked: {listed(sorted(gone))}")
        block = _kept(
            block,
            *(
                [name for name in names if name not in gone]
                for names in (block.locations, block.diseases)
            ),
        )
    declared = (*block.totals, *options.totals, *(old.totals if old else ()))
    places = totals.total_locations(block.locations, block.values, declared, block.hints, notes)
    diseases = totals.total_diseases(
        block.diseases, next(iter(block.values.values())), declared, notes
    )
    if old:
        # What the tensor holds as a place stays one, whatever a few new steps suggest.
        places -= set(old.locations) - set(declared)
        diseases -= set(old.diseases)
    if places and (
        whole := totals.check_against_total(
            block.source, block.diseases, block.locations, block.values, places, notes
        )
    ):
        notes.settled["whole"] = whole
    for name in sorted(places | diseases):
        notes.settle_total(name)
    if places | diseases:
        done = "kept, and marked" if options.keep_totals else "left out (--keep-totals keeps them)"
        notes.add("", f"totals {done}: {listed(sorted(places | diseases), 8)}")
    if options.keep_totals:
        return replace(
            _kept(block, sorted(block.locations), sorted(block.diseases)), totals=tuple(places)
        )
    return replace(
        _kept(block, sorted(set(block.locations) - places), sorted(set(block.diseases) - diseases)),
        totals=(),
    )


def _kinds(
    block: Block, options: ReadOptions, stored: set[str], notes: Notes
) -> tuple[Block, dict[str, str]]:
    """Each measure's kind of counts, with year-to-date counts turned into new ones."""
    kinds: dict[str, str] = {}
    values = dict(block.values)
    for measure in sorted(values, key=MEASURES.index):
        each = values[measure]
        hint = block.kinds.get(measure)
        undecided = options.cumulative is None
        rising = undecided and cumulative_counts.rising_share(each)[0] > 0.8
        if options.count_rows:
            kinds[measure] = "new"
        elif options.year_to_date or (
            rising and cumulative_counts.restarts_yearly(each, block.days, str(block.frequency))
        ):
            values[measure] = cumulative_counts.from_year_to_date(each, block.days, block.frequency)
            kinds[measure] = "new"
            notes.add("", f"{measure}: year-to-date counts turned into new counts")
            notes.settled["year_to_date"] = True
            block = replace(block, options=replace(options, year_to_date=True))
        elif kinds.get("cases") == "new" and cumulative_counts.rises_alone(each, values["cases"]):
            kinds[measure] = "cumulative"
            notes.doubt(
                "",
                f"the {measure} never fall, so they are taken as cumulative, though the cases are "
                "new",
            )
        elif not undecided:
            kinds[measure] = "cumulative" if options.cumulative else "new"
        elif measure in stored:
            # A few new steps cannot show their kind; `_appended` refuses a plain mismatch.
            kinds[measure] = "cumulative" if cumulative_counts.evidently_cumulative(each) else "new"
        else:
            hint = hint or kinds.get("cases")
            kinds[measure], why = cumulative_counts.kind_of_counts(
                each, hint, f"{block.source}: the {measure}", notes
            )
            notes.add(
                "", f"{measure} taken as {kinds[measure]}: {why} (--[no-]cumulative overrides)"
            )
    return replace(block, values=values), kinds


def block_of(tensor: xr.Dataset, source: str, options: ReadOptions) -> Block:
    axis = axis_of(tensor)
    measures = [measure for measure in MEASURES if measure in tensor]
    labels = [*map(str, tensor["disease"].values)], [*map(str, tensor["location"].values)]
    return Block(
        source,
        *labels,
        axis.dates,
        axis.frequency,
        {measure: tensor[measure].values.astype(float) for measure in measures},
        {measure: tensor[measure].attrs["counts"] for measure in measures},
        options,
        tuple(tensor["location"].values[tensor["is_total"].values == 1])
        if "is_total" in tensor
        else (),
        hints=Hints(
            names=dict(zip(labels[1], map(str, tensor["location_name"].values), strict=True))
            if "location_name" in tensor
            else {}
        ),
        population=tensor["population"].to_series().dropna().to_dict()
        if "population" in tensor
        else {},
        history=History(
            tuple(
                np.array(json.loads(tensor.attrs.get("vintages", "[]")), "M8[D]")
                .astype(int)
                .tolist()
            ),
            [revisions.unpacked(tensor["revisions"].values, *labels)]
            if "revisions" in tensor
            else [],
        ),
    )


def _appended(
    block: Block, kinds: dict[str, str], old: Block, options: ReadOptions, notes: Notes
) -> tuple[Block, dict[str, str]]:
    axis = TimeAxis.spanning(old.days, str(old.frequency))
    if (axis.date_of(axis.step_of(block.days)) != block.days).any():
        raise InputError(
            f"{block.source}: its dates ({block.days[0]}, ...) are not on the {old.frequency} axis "
            f"of {old.source} ({old.days[-1]}). Check --weeks, or ingest all the files anew."
        )
    stored = {measure: str(kind) for measure, kind in old.kinds.items()}
    for measure in set(kinds) & set(stored):
        evident = (
            options.cumulative is not None
            or cumulative_counts.evidently_cumulative(block.values[measure]) is not None
        )
        if kinds[measure] != stored[measure] and evident:
            raise InputError(
                f"{block.source}: its {measure} are {kinds[measure]} counts, but those of "
                f"{old.source} are {stored[measure]}. Check --cumulative, or ingest all files anew."
            )
    whole = regular(merged([old, block], "last", notes, vintages=True), str(old.frequency), Notes())
    added = whole.diseases[len(old.diseases) :] + whole.locations[len(old.locations) :]
    notes.add(
        "",
        f"appended {whole.days.size - old.days.size} steps"
        + (f" and {listed(added)}" if added else ""),
    )
    return whole, kinds | stored


def _check_alike(blocks: list[Block]) -> None:
    long_enough = [block for block in blocks if block.frequency or block.days.size > 7]
    frequencies = {block.frequency or infer_frequency(block.days) for block in long_enough}
    if len(frequencies) > 1:
        raise InputError(
            f"{blocks[-1].source}: the files mix {' and '.join(sorted(frequencies))} counts. "
            "Ingest the coarser ones, then add the others with --append."
        )
    evident = set()
    for block in blocks:
        if "cases" in block.values and block.options.cumulative is None:
            evident.add(cumulative_counts.evidently_cumulative(block.values["cases"]))
        elif "cases" in block.values:
            evident.add(block.options.cumulative)
    if evident >= {True, False}:
        raise InputError(
            f"{blocks[-1].source}: some files have new counts and some cumulative. Ingest them "
            "apart, or give --cumulative or --no-cumulative if that is wrong."
        )


def _with_extras(tensor: xr.Dataset, block: Block, notes: Notes) -> xr.Dataset:
    """Names, populations, the marks of kept totals and the record of revisions, if any."""
    sizes = dict(block.population)
    given = block.options.population
    if given and os.path.isfile(given):
        sizes |= read_populations(Path(given))
    sizes = {identity(name): size for name, size in sizes.items()}
    population = np.array([sizes.get(identity(name), np.nan) for name in block.locations])
    if sizes and (lacking := np.array(block.locations)[~(population > 0)]).size:
        (notes.doubt if given else notes.add)("", f"no population for {listed(lacking, 5)}")
    totals = set(map(identity, block.totals))
    extras = {
        "population": np.where(population > 0, population, np.nan) if sizes else None,
        "location_name": np.array(
            [block.hints.names.get(each, "") for each in block.locations], object
        )
        if block.hints.names
        else None,
        "is_total": np.array([identity(name) in totals for name in block.locations], float)
        if totals
        else None,
        "revisions": revisions.packed(
            block.history, block.diseases, block.locations, axis_of(tensor)
        ),
    }
    if block.history.vintages:
        axis = axis_of(tensor)
        days = axis.date_of(axis.step_of(np.array(block.history.vintages, "M8[D]")))
        tensor.attrs["vintages"] = json.dumps([*map(str, np.unique(days))])
    return tensor.assign(
        {
            each.name: (each.dims, extras[each.name])
            for each in EXTRAS
            if extras[each.name] is not None
        }
    )


def assemble(blocks: list[Block], old: Block | None, notes: Notes) -> xr.Dataset:
    """The tensor of `blocks`, appended to `old` if given."""
    options = blocks[-1].options
    if len(blocks) > 1:
        _check_alike(blocks)
    if options.duplicates in (None, "last") and (ordered := as_vintages(blocks)):
        notes.add(
            "", f"{len(blocks)} vintages: the latest values are kept, with a record of revisions"
        )
        block = merged(ordered, "last", Notes(), vintages=True)
    else:
        block = merged(blocks, options.duplicates, notes)
    # Each copy of the counts is let go as soon as the next is made.
    blocks.clear()
    if all(np.isnan(each).all() for each in block.values.values()):
        raise InputError(f"{block.source}: every count is missing. Check the file and --value.")
    if "cases" not in block.values and old is None:
        first = next(iter(block.values))
        notes.doubt("", f"there are no cases, so the {first} are stored as `cases`")
        values = {"cases" if name == first else name: each for name, each in block.values.items()}
        block = replace(
            block, values=values, kinds={"cases": block.kinds.get(first)}, history=History()
        )
    block = _without_totals(block, old, notes)

    wanted = old.frequency if old else options.frequency
    if (
        not block.frequency
        and wanted != "daily"
        and not options.count_rows
        and infer_frequency(block.days) == "daily"
    ):
        block = snapped(block, notes)
    frequency = block.frequency or (block.days.size == 1 and wanted) or infer_frequency(block.days)
    # Dates that skip steps also lie on a finer axis.
    skipping = (wanted, frequency) in (
        ("weekly", "two-weekly"),
        ("monthly", "quarterly"),
        ("monthly", "yearly"),
        ("two-weekly", "weekly"),
        ("quarterly", "monthly"),
        ("yearly", "monthly"),
    )
    if (
        wanted
        and not block.frequency
        and (
            wanted == "daily"
            or (skipping and (STEP_DAYS[wanted] < STEP_DAYS[frequency] or block.days.size < 4))
        )
    ):
        frequency = wanted
    stored = old.kinds if old else {}
    block, kinds = _kinds(regular(block, frequency, notes), options, set(stored), notes)
    if wanted and wanted != frequency:
        if frequency != "daily" or STEP_DAYS[wanted] < STEP_DAYS[frequency]:
            raise InputError(
                f"{block.source}: {frequency} counts cannot be made {wanted}. Only daily ones "
                "can be summed."
            )
        week_end = _SUNDAY if options.weeks == "iso" else _SATURDAY
        if old:
            week_end = int(old.days[0].astype(int))
        known = kinds | {measure: str(kind) for measure, kind in stored.items()}
        block = coarsened(block, wanted, week_end, known, notes)
    if block.history.changes and (block.options.year_to_date or frequency != block.frequency):
        notes.doubt("", "the record of revisions is not kept, as the counts were converted")
        block = replace(block, history=History())
    if old:
        block, kinds = _appended(block, kinds, old, options, notes)
    axis = TimeAxis.spanning(block.days, str(block.frequency))
    return _with_extras(
        make_tensor(block.diseases, block.locations, axis, block.values, kinds), block, notes
    )
