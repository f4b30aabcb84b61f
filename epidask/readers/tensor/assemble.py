"""Blocks from any number of tables, joined into one tensor on a regular axis."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers.balance import YEAR_TO_DATE, sums_of
from epidask.readers.cells import cumulative_counts
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.tensor.appending import appended
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.merging import as_vintages, merged
from epidask.readers.tensor.resampling import coarsened, regular, snapped
from epidask.readers.tensor.revisions import History
from epidask.readers.tensor.selection import without_totals
from epidask.readers.vocabulary import identity
from epidask.store.schema import DENOMINATOR, EXTRAS, SERIES
from epidask.store.tensor import make_tensor
from epidask.timeaxis import STEP_DAYS, TimeAxis, infer_frequency

_SATURDAY = 2
_SUNDAY = 3  # as days since 1970-01-01, modulo 7


def _kinds(
    block: Block, options: ReadOptions, stored: set[str], notes: Notes
) -> tuple[Block, dict[str, str]]:
    """Return the block with year-to-date counts turned into new ones, and each outcome's kind of
    counts.
    """
    kinds: dict[str, str] = {}
    values = dict(block.values)
    for outcome in sorted(values, key=SERIES.index):
        each = values[outcome]
        hint = block.kinds.get(outcome)
        undecided = options.cumulative is None
        rising = undecided and cumulative_counts.rising_share(each)[0] > 0.8
        # A percentage or a level may well rise and rise, but is no running total.
        accumulates = block.measures[outcome].kind in ("count", "rate") and outcome != DENOMINATOR
        if options.count_rows or (not accumulates and not options.cumulative):
            kinds[outcome] = "new"
        elif options.year_to_date or (
            rising and cumulative_counts.restarts_yearly(each, block.days, str(block.frequency))
        ):
            values[outcome] = cumulative_counts.from_year_to_date(each, block.days, block.frequency)
            kinds[outcome] = "new"
            notes.add("", f"{outcome}: year-to-date counts turned into new counts")
            notes.settled["year_to_date"] = True
            block = replace(block, options=replace(options, year_to_date=True))
        elif kinds.get("cases") == "new" and cumulative_counts.rises_alone(each, values["cases"]):
            kinds[outcome] = "cumulative"
            notes.doubt(
                "",
                f"the {outcome} never fall, so they are taken as cumulative, though the cases are "
                "new",
            )
        elif not undecided:
            kinds[outcome] = "cumulative" if options.cumulative else "new"
        elif outcome in stored:
            # A few new steps cannot show their kind; `appended` refuses a plain mismatch.
            kinds[outcome] = "cumulative" if cumulative_counts.evidently_cumulative(each) else "new"
        else:
            hint = hint or kinds.get("cases")
            kinds[outcome], why = cumulative_counts.kind_of_counts(
                each, hint, f"{block.source}: the {outcome}", notes
            )
            notes.add(
                "", f"{outcome} taken as {kinds[outcome]}: {why} (--[no-]cumulative overrides)"
            )
    converted = replace(block, values=values)
    return converted.having_left_out(
        YEAR_TO_DATE, block
    ) if block.options.year_to_date else converted, kinds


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
        if not block.is_count:
            continue
        if "cases" in block.values and block.options.cumulative is None:
            evident.add(cumulative_counts.evidently_cumulative(block.values["cases"]))
        elif "cases" in block.values:
            evident.add(block.options.cumulative)
    cumulative_counts.check_one_kind(evident, f"{blocks[-1].source}: some files")


def _marks(labels: list[str], marked: tuple[str, ...]) -> Array | None:
    folded = set(map(identity, marked))
    return np.array([identity(name) in folded for name in labels], float) if marked else None


def extras_of(block: Block) -> dict[str, Array]:
    """Return the locations' names and the marks of kept totals, if it has any."""
    names = [block.hints.names.get(each, "") for each in block.locations]
    extras = {
        "location_name": np.array(names, object) if block.hints.names else None,
        "is_total": _marks(block.locations, block.totals),
        "disease_is_total": _marks(block.diseases, block.total_diseases),
    }
    return {name: each for name, each in extras.items() if each is not None}


def with_extras(tensor: xr.Dataset, extras: dict[str, Array]) -> xr.Dataset:
    return tensor.assign(
        {each.name: (each.dims, extras[each.name]) for each in EXTRAS if each.name in extras}
    )


def attributes(history: History, axis: TimeAxis) -> dict[str, str]:
    attrs = {"frequency": axis.frequency}
    if history.vintages:
        steps = axis.step_of(np.array(history.vintages, "M8[D]"))
        days = axis.date_of(np.minimum(steps, axis.length - 1))
        attrs["vintages"] = json.dumps([*map(str, np.unique(days))])
    return attrs


def _joined(blocks: list[Block], notes: Notes) -> Block:
    rule = blocks[-1].options.duplicates
    if len(blocks) > 1:
        _check_alike(blocks)
    if rule in (None, "last") and (ordered := as_vintages(blocks)):
        notes.add(
            "", f"{len(blocks)} vintages: the latest values are kept, with a record of revisions"
        )
        return merged(ordered, "last", Notes(), vintages=True)
    return merged(blocks, rule, notes)


def _with_cases(block: Block, old: Block | None, notes: Notes) -> Block:
    """Return the block with a variable `cases`.

    Every tensor has `cases`, which models take by default. Deaths alone are repeated there.
    """
    only = next(iter(block.values))
    if "cases" in block.values or (old and not _lacks_cases(old, only)):
        return block
    notes.add("", f"there are no cases, so the {only} are also what is modelled by default")
    copied = [
        each[each["measure"] == SERIES.index(only)].assign(measure=0)
        for each in block.history.changes
    ]
    return replace(
        block,
        values={"cases": block.values[only].copy(), **block.values},
        kinds={"cases": block.kinds.get(only), **block.kinds},
        measures={"cases": block.measures[only], **block.measures},
        history=block.history + History((), copied),
    )


def _lacks_cases(old: Block, outcome: str) -> bool:
    return old.measures["cases"].quantity == outcome


def _frequency(block: Block, wanted: str | None) -> str:
    """Return the frequency of the block's own dates.

    Dates that skip steps also lie on a finer axis.
    """
    if block.frequency:
        return block.frequency
    if wanted == "daily" or (wanted and block.days.size == 1):
        return wanted
    found = infer_frequency(block.days)
    related = {wanted, found} in (
        {"weekly", "two-weekly"},
        {"monthly", "quarterly"},
        {"monthly", "yearly"},
    )
    if wanted and related and (STEP_DAYS[wanted] < STEP_DAYS[found] or block.days.size < 4):
        return wanted
    return found


def _at_frequency(
    block: Block, wanted: str, kinds: dict[str, str], old: Block | None, notes: Notes
) -> Block:
    if block.frequency != "daily":
        raise InputError(
            f"{block.source}: {block.frequency} counts cannot be made {wanted}. Only daily ones "
            "can be summed."
        )
    week_end = _SUNDAY if block.options.weeks == "iso" else _SATURDAY
    if old:
        week_end = int(old.days[0].astype(int))
        kinds = kinds | {name: str(kind) for name, kind in old.kinds.items()}
    return coarsened(block, wanted, week_end, kinds, notes)


def on_axis(block: Block, old: Block | None, notes: Notes) -> Block:
    """Return the block on a regular axis, with the kind of each outcome's counts settled."""
    options = block.options
    block = _with_cases(block, old, notes)
    wanted = old.frequency if old else options.frequency
    if not block.frequency and wanted != "daily" and not options.count_rows:
        block = snapped(block, notes) if infer_frequency(block.days) == "daily" else block
    block = regular(block, _frequency(block, wanted), notes)
    block, kinds = _kinds(block, options, set(old.kinds) if old else set(), notes)
    if block.history.changes and block.options.year_to_date:
        notes.doubt("", "the record of revisions is not kept, as the counts were converted")
        block = replace(block, history=History())
    if wanted and wanted != block.frequency:
        block = _at_frequency(block, wanted, kinds, old, notes)
    block.balance.check(block.source, sums_of(block.values))
    notes.balance = block.balance
    if old:
        block, kinds = appended(block, kinds, old, options, notes)

    return replace(block, kinds=dict(kinds))


def assemble(blocks: list[Block], old: Block | None, notes: Notes) -> xr.Dataset:
    """Return the tensor of `blocks`, which are used up, appended to `old` if given."""
    blocks[:] = [without_totals(_joined(blocks, notes), old, notes)]
    # Handed over so, each copy of the counts is let go as soon as the next is made.
    block = on_axis(blocks.pop(), old, notes)
    kinds = {name: str(kind) for name, kind in block.kinds.items()}
    axis = block.axis
    tensor = make_tensor(block.diseases, block.locations, axis, block.values, kinds, block.measures)
    tensor = with_extras(tensor, extras_of(block) | block.revisions())
    return tensor.assign_attrs(attributes(block.history, axis))
