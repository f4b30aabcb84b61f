"""Which locations and diseases are kept, and which of those are marked as totals."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers.balance import EXCLUDED, TOTALS, sums_of
from epidask.readers.cells.cumulative_counts import looks_cumulative
from epidask.readers.notes import Notes
from epidask.readers.table.layouts import APART
from epidask.readers.tensor.block import Block
from epidask.readers.totals import labels as totals
from epidask.readers.vocabulary import identity, is_whole, plain_name
from epidask.wording import listed


def kept(block: Block, locations: list[str], diseases: list[str]) -> Block:
    """Return the block with these locations and diseases alone, and in that order."""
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
    diseases = [name for name in block.diseases if name not in gone]
    return kept(block, locations, diseases).having_left_out(EXCLUDED, block)


def _with_respellings_joined(block: Block, old: Block | None, notes: Notes) -> Block:
    """Return the block with one series for a place whose name changes, as by its official style.

    The two names must never have reports at the same step. The later one is kept, or the tensor's.
    """
    by_name: dict[str, list[int]] = defaultdict(list)
    for at, name in enumerate(block.locations):
        by_name[plain_name(name)].append(at)
    stored = {plain_name(name): name for name in old.locations} if old else {}
    present = set(map(identity, old.locations)) if old else set()
    names, gone = list(block.locations), set()
    for plain, places in by_name.items() if not block.history.changes else ():
        is_new = old and not any(identity(names[at]) in present for at in places)
        if len(places) == 1 and not (is_new and plain in stored):
            continue
        reported = np.any([~np.isnan(each[:, places]) for each in block.values.values()], (0, 1))
        steps = [np.flatnonzero(each) for each in reported]
        order = np.argsort([each.max(initial=-1) for each in steps])
        if any(
            steps[a].max(initial=-1) >= steps[b].min(initial=reported.shape[1])
            for a, b in pairwise(order)
        ):
            continue
        last = places[order[-1]]
        for each in block.values.values():
            each[:, last] = np.fmax.reduce(each[:, places], axis=1)
        spelt = [names[at] for at in places]
        names[last] = stored.get(plain, names[last])
        gone |= set(places) - {last}
        others = [each for each in spelt if each != names[last]]
        notes.add("", f"{listed(others)} is taken as another spelling of {names[last]!r}")
    if not gone and names == block.locations:
        return block
    places = [at for at in range(len(names)) if at not in gone]
    values = {outcome: each[:, places] for outcome, each in block.values.items()}
    return replace(block, locations=[names[at] for at in places], values=values, is_rewritten=True)


def _total_locations(block: Block, declared: Collection[str], notes: Notes) -> totals.Parts:
    values = block.values["cases"] if "cases" in block.values else next(iter(block.values.values()))
    fullest = values[np.argmax([np.count_nonzero(each > 0) for each in values])]
    if block.hints.joint:
        return dict.fromkeys(
            totals.joint_totals(block.locations, fullest, block.is_count, declared)
        )
    if block.is_count:
        return totals.total_locations(block.locations, block.values, declared, block.hints, notes)
    return dict.fromkeys(totals.mean_locations(block.locations, fullest, declared))


def _unmatched(block: Block, axis: int, found: totals.Parts, whole: str | None) -> dict[str, Array]:
    """Return, for totals of diseases (axis 0) or locations (1), the cells that no part reports.

    A total's count in such a cell is the only record of those cases.
    """
    names = (block.diseases, block.locations)[axis]
    place = {name: at for at, name in enumerate(names)}
    counts = np.moveaxis(next(iter(block.values.values())), axis, 0)
    if not found or looks_cumulative(counts) or block.options.year_to_date:
        return {}
    is_reported = ~np.isnan(counts)
    is_part = np.array([name not in found for name in names])
    any_part = is_reported[is_part].any(axis=0)
    has_whole = counts[place[whole]] > 0 if whole else np.zeros_like(any_part)
    unmatched = {}
    for name, parts in found.items():
        covered = any_part
        if parts is not None and name != whole:
            covered = is_reported[[place[each] for each in parts]].any(axis=0)
        # Where the whole is itself kept, it stands for the lesser totals.
        if name != whole:
            covered = covered | (has_whole & ~any_part)
        if (~covered & (counts[place[name]] > 0)).any():
            unmatched[name] = ~covered
    return unmatched


def _keeping_unmatched(block: Block, axis: int, unmatched: dict[str, Array], notes: Notes) -> Block:
    """Return the block, in which these totals have only their `unmatched` cells."""
    names = (block.diseases, block.locations)[axis]
    before = sums_of(block.values) if unmatched else {}
    is_rewritten = block.is_rewritten
    for name, cells in unmatched.items():
        own = [np.moveaxis(each, axis, 0)[names.index(name)] for each in block.values.values()]
        if np.isnan(own[0][~cells]).all():
            notes.add("", f"{name!r} has no parts beside it, so it is data and no total")
            continue
        notes.doubt(
            "",
            f"{name!r} is a total, but is kept at the steps that have none of its parts, with "
            f"{np.nansum(own[0][cells]):,.0f} in all (--exclude {name!r} leaves it out)",
        )
        is_rewritten = True
        for each in own:
            each[~cells] = np.nan
    balance = block.balance.less(TOTALS, before, sums_of(block.values) if unmatched else {})
    return replace(block, balance=balance, is_rewritten=is_rewritten)


def _whole(block: Block, places: set[str], notes: Notes) -> str | None:
    """Return the total of all the locations, if it is among `places`."""
    if block.is_count:
        return totals.check_against_total(
            block.source, block.diseases, block.locations, block.values, places, notes
        )
    wholes = [name for name in places if all(map(is_whole, name.split(APART)))]
    wholes = wholes or ([] if block.hints.joint else list(places))
    return wholes[0] if len(wholes) == 1 else None


def without_totals(block: Block, old: Block | None, notes: Notes) -> Block:
    """Return the block in order of name, less what is excluded.

    Totals of counts go too, unless they are asked for.

    Other totals could not be worked out again, so they stay. Any that stay are marked.
    """
    if all(np.isnan(each).all() for each in block.values.values()):
        raise InputError(f"{block.source}: every count is missing. Check the file and --value.")
    block = _with_respellings_joined(_without_excluded(block, old is not None, notes), old, notes)
    options = block.options
    declared = (*block.totals, *options.totals, *(old.totals if old else ()))
    parts = _total_locations(block, declared, notes)
    places = set(parts)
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
    whole = _whole(block, places, notes) if places else None
    keep = options.keep_totals or not block.is_count
    # In an append, the parts may be in the tensor already.
    if not keep and not old:
        unmatched = _unmatched(block, 1, parts, whole)
        block = _keeping_unmatched(block, 1, unmatched, notes)
        places -= unmatched.keys()
        unmatched = _unmatched(block, 0, dict.fromkeys(of_all), None)
        block = _keeping_unmatched(block, 0, unmatched, notes)
        of_all -= unmatched.keys()
    if whole in places:
        notes.settled["whole"] = whole
    for name in sorted(places | of_all):
        notes.settle_total(name)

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
    rest = kept(block, sorted(set(block.locations) - places), sorted(set(block.diseases) - of_all))
    return replace(rest.having_left_out(TOTALS, block), totals=(), total_diseases=tuple(of_some))
