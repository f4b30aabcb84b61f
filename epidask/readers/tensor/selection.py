"""Which locations and diseases are kept, and which of those are marked as totals."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from epidask.errors import InputError
from epidask.readers.columns.reshaping import APART
from epidask.readers.notes import Notes
from epidask.readers.tensor.block import Block
from epidask.readers.totals import labels as totals
from epidask.readers.vocabulary import identity, is_whole
from epidask.wording import listed


def kept(block: Block, locations: list[str], diseases: list[str]) -> Block:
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
        values={outcome: each[index] for outcome, each in block.values.items()},
    )


def _without_excluded(block: Block, appending: bool, notes: Notes) -> Block:
    labels = block.diseases + block.locations
    excluded = {identity(name) for name in block.options.exclude if name}
    if not appending and (unknown := excluded - set(map(identity, labels))):
        raise InputError(
            f"{block.source}: --exclude {listed(unknown)} is no location or disease here."
        )
    gone = {name for name in labels if identity(name) in excluded}
    if not gone:
        return block
    notes.add("", f"left out as asked: {listed(sorted(gone))}")
    locations = [name for name in block.locations if name not in gone]
    return kept(block, locations, [name for name in block.diseases if name not in gone])


def _total_locations(block: Block, declared: Collection[str], notes: Notes) -> set[str]:
    values = block.values["cases"] if "cases" in block.values else next(iter(block.values.values()))
    fullest = values[np.argmax([np.count_nonzero(each > 0) for each in values])]
    if block.hints.joint:
        return totals.joint_totals(block.locations, fullest, block.is_count, declared)
    if block.is_count:
        return totals.total_locations(block.locations, block.values, declared, block.hints, notes)
    return totals.mean_locations(block.locations, fullest, declared)


def _whole(block: Block, places: set[str], notes: Notes) -> str | None:
    """The total of all the locations, if it is among `places`."""
    if block.is_count:
        return totals.check_against_total(
            block.source, block.diseases, block.locations, block.values, places, notes
        )
    wholes = [name for name in places if all(map(is_whole, name.split(APART)))]
    wholes = wholes or ([] if block.hints.joint else list(places))
    return wholes[0] if len(wholes) == 1 else None


def without_totals(block: Block, old: Block | None, notes: Notes) -> Block:
    """In order of name, less what is excluded. Totals of counts go too, unless they are asked for.

    Other totals could not be worked out again, so they stay. Any that stay are marked.
    """
    if all(np.isnan(each).all() for each in block.values.values()):
        raise InputError(f"{block.source}: every count is missing. Check the file and --value.")
    block = _without_excluded(block, old is not None, notes)
    options = block.options
    declared = (*block.totals, *options.totals, *(old.totals if old else ()))
    places = _total_locations(block, declared, notes)
    of_all: set[str] = set()
    of_some: set[str] = set()
    if block.is_count:
        of_all, of_some = totals.total_diseases(
            block.diseases, next(iter(block.values.values())), declared
        )
    if old:
        # What the tensor holds as a place stays one, whatever a few new steps suggest.
        places -= set(old.locations) - set(declared)
        of_all -= set(old.diseases)
        of_some -= set(old.diseases)
    if places and (whole := _whole(block, places, notes)):
        notes.settled["whole"] = whole
    for name in sorted(places | of_all):
        notes.settle_total(name)

    keep = options.keep_totals or not block.is_count
    if places | of_all:
        done = "kept, and marked" if keep else "left out (--keep-totals keeps them)"
        notes.add("", f"totals {done}: {listed(sorted(places | of_all), 8)}")
    if of_some:
        notes.add(
            "", f"sums of other diseases, kept but never added to them: {listed(sorted(of_some))}"
        )
    if keep:
        block = kept(block, sorted(block.locations), sorted(block.diseases))
        return replace(block, totals=tuple(places), total_diseases=tuple(of_all | of_some))
    block = kept(block, sorted(set(block.locations) - places), sorted(set(block.diseases) - of_all))
    return replace(block, totals=(), total_diseases=tuple(of_some))
