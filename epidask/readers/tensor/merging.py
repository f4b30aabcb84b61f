"""Several blocks as one. Where later ones revise earlier ones, what they replaced is recorded."""

import re
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from epidask.numerics.arrays import Array
from epidask.readers.notes import Notes
from epidask.readers.options import check_cells
from epidask.readers.questions import Choice, Question
from epidask.readers.tensor import revisions
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.revisions import History
from epidask.readers.vocabulary import identity


def as_vintages(blocks: list[Block]) -> list[Block] | None:
    """In order, if they are one table as published on the dates in their names."""
    dates = [re.findall(r"(\d{4})[-_]?(\d\d)[-_]?(\d\d)", block.source)[-1:] for block in blocks]
    if len(blocks) < 2 or not all(dates) or len({each[0] for each in dates}) < len(blocks):
        return None
    ordered = [
        block for _, block in sorted(zip(dates, blocks, strict=True), key=lambda pair: pair[0])
    ]
    overlap = all(
        np.isin(a.days, b.days).any() and a.days[-1] <= b.days[-1] for a, b in pairwise(ordered)
    )
    return ordered if overlap and ordered[0].days[-1] < ordered[-1].days[-1] else None


def _union(groups: list[list[str]]) -> tuple[list[str], list[list[int]]]:
    """All labels in order of appearance, however typed, and each group's places among them."""
    seen: dict[str, tuple[int, str]] = {}
    places = [[seen.setdefault(identity(n), (len(seen), n))[0] for n in group] for group in groups]
    return [name for _, name in seen.values()], places


def merged(blocks: list[Block], rule: str | None, notes: Notes, vintages: bool = False) -> Block:
    """One block from many. `rule` settles counts that differ between them.

    If they are `vintages`, each is taken as published after those before it.
    """
    if len(blocks) == 1:
        return blocks[0]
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
        before = max(history.vintages, default=None)
        until = max(revisions.newest(block.values, block.days), before or -(10**9))
        # The record of a block with vintages of its own holds from where the others end.
        fresh = [each[each["until"] > (before or -(10**9))] for each in block.history.changes]
        first = min(
            (each for each in block.history.vintages if each > (before or -(10**9))), default=until
        )
        history += History(block.history.vintages or (until,) * vintages, [])
        for measure, new in block.values.items():
            if measure not in values:
                values[measure] = np.full(shape, np.nan)
            old = values[measure][index]
            if vintages and before is not None:
                labels = block.diseases, block.locations
                history += History(
                    (), [revisions.changed(measure, old, new, labels, block.days, before, first)]
                )
            both = ~np.isnan(old) & ~np.isnan(new)
            clash = both if rule == "sum" else both & (old != new)
            if rule is None and clash.any():
                disease, location, day = np.argwhere(clash)[0]
                raise Question(
                    f"{block.source}: {measure} for {block.diseases[disease]!r} in "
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
            values[measure][index] = np.where(both, settled, np.fmax(old, new))
        history += History((), fresh)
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
        kinds={measure: kind for block in blocks for measure, kind in block.kinds.items()},
        hints=reduce(or_, (block.hints for block in blocks)),
        population={name: size for block in blocks for name, size in block.population.items()},
        history=history,
        totals=tuple(total for block in blocks for total in block.totals),
    )
