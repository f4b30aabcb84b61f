"""Several blocks as one. Where later ones revise earlier ones, what they replaced is recorded."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from epidask.errors import InputError
from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers.balance import Balance, sums_of
from epidask.readers.notes import Notes
from epidask.readers.options import check_cells
from epidask.readers.questions import Choice, Question, cannot_add
from epidask.readers.tensor import revisions
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.revisions import History
from epidask.readers.vocabulary import identity

_LONG_AGO = -(10**9)


def dates_of_publication(sources: Sequence[str]) -> list[tuple[str, ...]]:
    """Return the dates in the names of several files, if each has its own."""
    found = [re.findall(r"(\d{4})[-_]?(\d\d)[-_]?(\d\d)", source) for source in sources]
    dates = [each[-1] for each in found if each]
    return dates if 1 < len(set(dates)) == len(sources) else []


def as_vintages(blocks: list[Block]) -> list[Block] | None:
    """Return the blocks in order, if they are one table as published on the dates in their
    names.
    """
    if not (dates := dates_of_publication([block.source for block in blocks])):
        return None
    ordered = [
        block for _, block in sorted(zip(dates, blocks, strict=True), key=lambda pair: pair[0])
    ]
    overlap = all(
        np.isin(a.days, b.days).any() and a.days[-1] <= b.days[-1] for a, b in pairwise(ordered)
    )
    return ordered if overlap and ordered[0].days[-1] < ordered[-1].days[-1] else None


def _union(groups: list[list[str]]) -> tuple[list[str], list[list[int]]]:
    """Return all labels in order of appearance, however typed, and each group's places
    among them.
    """
    seen: dict[str, tuple[int, str]] = {}
    places = [[seen.setdefault(identity(n), (len(seen), n))[0] for n in group] for group in groups]
    return [name for _, name in seen.values()], places


def _common_measures(blocks: list[Block]) -> dict[str, Measure]:
    measures: dict[str, Measure] = {}
    for block in blocks:
        for outcome, measure in block.measures.items():
            first = measures.setdefault(outcome, measure)
            if first.kind != measure.kind:
                raise InputError(
                    f"{block.source}: it holds {measure.plural}, but {blocks[0].source} holds "
                    f"{first.plural}. Ingest them apart, or give --measure if that is wrong."
                )
    return measures


def merged(blocks: list[Block], rule: str | None, notes: Notes, vintages: bool = False) -> Block:
    """Return one block from many. `rule` settles counts that differ between them.

    If they are `vintages`, each is taken as published after those before it.
    """
    if len(blocks) == 1:
        return blocks[0]
    measures = _common_measures(blocks)
    if rule == "sum" and not blocks[-1].is_count:
        raise cannot_add(blocks[-1].source, next(iter(measures.values())), "the files")
    diseases, at_disease = _union([block.diseases for block in blocks])
    locations, at_location = _union([block.locations for block in blocks])
    days = np.unique(np.concatenate([block.days for block in blocks]))
    shape = (len(diseases), len(locations), days.size)
    check_cells(int(np.prod(shape)), blocks[-1].source)
    values: dict[str, Array] = {}
    changed = 0
    history = History()
    for block, *places in zip(blocks, at_disease, at_location, strict=True):
        index = np.ix_(*map(np.array, places), np.searchsorted(days, block.days))
        before = max(history.vintages, default=_LONG_AGO)
        until = max(revisions.newest(block.values, block.days), before)
        # The record of a block with vintages of its own holds from where the others end.
        fresh = [each[each["until"] > before] for each in block.history.changes]
        first = min((each for each in block.history.vintages if each > before), default=until)
        if block.history.vintages or vintages:
            history += History(block.history.vintages or (until,))
        for outcome, new in block.values.items():
            if outcome not in values:
                values[outcome] = np.full(shape, np.nan)
            old = values[outcome][index]
            if vintages and before > _LONG_AGO:
                labels = block.diseases, block.locations
                history += History(
                    (), [revisions.changed(outcome, old, new, labels, block.days, before, first)]
                )
            both = ~np.isnan(old) & ~np.isnan(new)
            clash = both if rule == "sum" else both & (old != new)
            if rule is None and clash.any():
                disease, location, day = np.argwhere(clash)[0]
                raise Question(
                    f"{block.source}: {outcome} for {block.diseases[disease]!r} in "
                    f"{block.locations[location]!r} on {block.days[day]} differ from an earlier "
                    "file's. Give --duplicates sum, first or last, or name each file's disease "
                    "with --disease-name '{file}'.",
                    [
                        Choice("later files correct earlier ones", {"duplicates": "last"}),
                        Choice("each file is a disease", {"disease_name": "{file}"}),
                        Choice("each file is a location", {"location_name": "{file}"}),
                    ],
                )
            changed += int(clash.sum())
            settled = old + new if rule == "sum" else old if rule == "first" else new
            values[outcome][index] = np.where(both, settled, np.fmax(old, new))
        history += History((), fresh)
    if changed:
        done = "summed" if rule == "sum" else f"taken from the {rule} source that has them"
        notes.add("", f"{changed:,} counts given more than once were {done}")
    balance = sum((block.balance for block in blocks), Balance())
    if rule != "sum" and balance.in_files:
        given = sum((Balance(sums_of(block.values)) for block in blocks), Balance()).in_files
        balance = balance.less("that another file gives too", given, sums_of(values))
    frequencies = {block.frequency for block in blocks}
    return replace(
        blocks[-1],
        diseases=diseases,
        locations=locations,
        days=days,
        frequency=frequencies.pop() if len(frequencies) == 1 else None,
        values=values,
        kinds={outcome: kind for block in blocks for outcome, kind in block.kinds.items()},
        measures=measures,
        total_diseases=tuple(name for block in blocks for name in block.total_diseases),
        hints=reduce(or_, (block.hints for block in blocks)),
        history=history,
        balance=balance,
        totals=tuple(total for block in blocks for total in block.totals),
    )
