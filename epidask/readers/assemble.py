"""Blocks from any number of tables, joined into one tensor on a regular axis."""

from dataclasses import replace

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import counting
from epidask.readers.blocks import Block
from epidask.readers.options import Notes, ReadOptions, check_cells, listed
from epidask.readers.resampling import coarsened, regular, snapped
from epidask.readers.totals import total_labels
from epidask.readers.vocabulary import identity
from epidask.store.schema import MEASURES
from epidask.store.tensor import axis_of, make_tensor
from epidask.timeaxis import STEP_DAYS, TimeAxis, infer_frequency

_SATURDAY, _SUNDAY = 2, 3  # as days since 1970-01-01, modulo 7


def _union(groups: list[list[str]]) -> tuple[list[str], list[list[int]]]:
    """All labels in order of appearance, however typed, and each group's places among them."""
    seen: dict[str, tuple[int, str]] = {}
    places = [[seen.setdefault(identity(n), (len(seen), n))[0] for n in group] for group in groups]
    return [name for _, name in seen.values()], places


def _merged(blocks: list[Block], rule: str | None, notes: Notes) -> Block:
    """One block from many. `rule` settles counts that differ between them."""
    if len(blocks) == 1:
        return blocks[0]
    diseases, at_disease = _union([block.diseases for block in blocks])
    locations, at_location = _union([block.locations for block in blocks])
    days = np.unique(np.concatenate([block.days for block in blocks]))
    shape = (len(diseases), len(locations), days.size)
    check_cells(int(np.prod(shape)), blocks[-1].source)
    values: dict[str, Array] = {}
    changed = 0
    for block, *places in zip(blocks, at_disease, at_location, strict=True):
        index = np.ix_(*map(np.array, places), np.searchsorted(days, block.days))
        for measure, new in block.values.items():
            if measure not in values:
                values[measure] = np.full(shape, np.nan)
            old = values[measure][index]
            both = ~np.isnan(old) & ~np.isnan(new)
            clash = both if rule == "sum" else both & (old != new)
            if rule is None and clash.any():
                disease, location, day = np.argwhere(clash)[0]
                raise InputError(
                    f"{block.source}: {measure} for {block.diseases[disease]!r} in "
                    f"{block.locations[location]!r} on {block.days[day]} differ from an earlier "
                    "file's. Give --duplicates sum, first or last, or name each file's disease "
                    "with --disease-name '{file}'."
                )
            changed += int(clash.sum())
            settled = old + new if rule == "sum" else old if rule == "first" else new
            values[measure][index] = np.where(both, settled, np.fmax(old, new))
    if changed:
        done = "summed" if rule == "sum" else f"taken from the {rule} source that has them"
        notes.add("", f"{changed:,} counts given more than once were {done}")
    frequencies = {block.frequency for block in blocks}
    return replace(
        blocks[-1],
        diseases=diseases,
        locations=locations,
        days=days,
        frequency=frequencies.pop() if len(frequencies) == 1 else None,
        values=values,
        hints={measure: hint for block in blocks for measure, hint in block.hints.items()},
        totals=tuple(total for block in blocks for total in block.totals),
    )


def _without_totals(block: Block, options: ReadOptions, notes: Notes) -> Block:
    excluded = {identity(name) for name in options.exclude if name}
    if unknown := excluded - {identity(name) for name in block.diseases + block.locations}:
        raise InputError(
            f"{block.source}: --exclude {listed(unknown)} is no location or disease here."
        )
    for axis, role in ((1, "location"), (0, "disease")):
        names: list[str] = block.locations if axis else block.diseases
        gone = {name for name in names if identity(name) in excluded}
        if gone:
            notes.add("", f"left out as asked: {listed(sorted(gone))}")
        if not options.keep_totals:
            counts = np.moveaxis(next(iter(block.values.values())), axis, 0)
            gone |= total_labels(role, names, counts, block.totals, notes)
        kept = sorted(
            (i for i, name in enumerate(names) if name not in gone), key=names.__getitem__
        )
        if not kept:
            raise InputError(f"{block.source}: no {role} is left. Exclude fewer.")
        values = {measure: each.take(kept, axis) for measure, each in block.values.items()}
        names = [names[i] for i in kept]
        block = (
            replace(block, values=values, locations=names)
            if axis
            else replace(block, values=values, diseases=names)
        )
    return block


def _kinds(
    block: Block, options: ReadOptions, stored: set[str], notes: Notes
) -> tuple[Block, dict[str, str]]:
    """Each measure's kind of counts, with year-to-date counts turned into new ones."""
    kinds: dict[str, str] = {}
    values = dict(block.values)
    for measure in sorted(values, key=MEASURES.index):
        each, hint = values[measure], block.hints.get(measure)
        undecided = options.cumulative is None
        rising = undecided and counting.rising_share(each)[0] > 0.8
        if options.year_to_date or (
            rising and counting.restarts_yearly(each, block.days, str(block.frequency))
        ):
            values[measure] = counting.from_year_to_date(each, block.days, block.frequency)
            kinds[measure] = "new"
            notes.add("", f"{measure}: year-to-date counts turned into new counts")
        elif not undecided:
            kinds[measure] = "cumulative" if options.cumulative else "new"
        elif measure in stored:
            # A few new steps cannot show their kind; `_appended` refuses a plain mismatch.
            kinds[measure] = "cumulative" if counting.evidently_cumulative(each) else "new"
        else:
            hint = hint or ("cumulative" if kinds.get("cases") == "cumulative" else None)
            kinds[measure], why = counting.kind_of_counts(
                each, hint, f"{block.source}: the {measure}"
            )
            notes.add(
                "", f"{measure} taken as {kinds[measure]}: {why} (--[no-]cumulative overrides)"
            )
    return replace(block, values=values), kinds


def block_of(tensor: xr.Dataset, source: str, options: ReadOptions) -> Block:
    axis = axis_of(tensor)
    measures = [measure for measure in MEASURES if measure in tensor]
    return Block(
        source,
        [*map(str, tensor["disease"].values)],
        [*map(str, tensor["location"].values)],
        axis.dates,
        axis.frequency,
        {measure: tensor[measure].values.astype(float) for measure in measures},
        {measure: tensor[measure].attrs["counts"] for measure in measures},
        options,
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
    stored = {measure: str(kind) for measure, kind in old.hints.items()}
    for measure in set(kinds) & set(stored):
        evident = (
            options.cumulative is not None
            or counting.evidently_cumulative(block.values[measure]) is not None
        )
        if kinds[measure] != stored[measure] and evident:
            raise InputError(
                f"{block.source}: its {measure} are {kinds[measure]} counts, but those of "
                f"{old.source} are {stored[measure]}. Check --cumulative, or ingest all files anew."
            )
    merged = regular(_merged([old, block], "last", notes), str(old.frequency), Notes())
    added = merged.diseases[len(old.diseases) :] + merged.locations[len(old.locations) :]
    notes.add(
        "",
        f"appended {merged.days.size - old.days.size} steps"
        + (f" and {listed(added)}" if added else ""),
    )
    return merged, kinds | stored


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
            evident.add(counting.evidently_cumulative(block.values["cases"]))
        elif "cases" in block.values:
            evident.add(block.options.cumulative)
    if evident >= {True, False}:
        raise InputError(
            f"{blocks[-1].source}: some files have new counts and some cumulative. Ingest them "
            "apart, or give --cumulative or --no-cumulative if that is wrong."
        )


def assemble(blocks: list[Block], old: Block | None, notes: Notes) -> xr.Dataset:
    """The tensor of `blocks`, appended to `old` if given."""
    options = blocks[-1].options
    if len(blocks) > 1:
        _check_alike(blocks)
    block = _merged(blocks, options.duplicates, notes)
    if all(np.isnan(each).all() for each in block.values.values()):
        raise InputError(f"{block.source}: every count is missing. Check the file and --value.")
    if "cases" not in block.values and old is None:
        first = next(iter(block.values))
        notes.add("", f"there are no cases, so the {first} are stored as `cases`")
        values = {"cases" if name == first else name: each for name, each in block.values.items()}
        block = replace(
            block, values=values, hints={**block.hints, "cases": block.hints.get(first)}
        )
    block = _without_totals(block, options, notes)

    wanted = old.frequency if old else options.frequency
    if not block.frequency and wanted != "daily":
        block = snapped(block, notes)
    frequency = block.frequency or (block.days.size == 1 and wanted) or infer_frequency(block.days)
    if wanted == "daily" and not block.frequency:
        frequency = wanted
    stored = old.hints if old else {}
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
    if old:
        block, kinds = _appended(block, kinds, old, options, notes)
    axis = TimeAxis.spanning(block.days, str(block.frequency))
    return make_tensor(block.diseases, block.locations, axis, block.values, kinds)
