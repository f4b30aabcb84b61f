"""The whole way from the pieces of a long table to a stored tensor."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import ceil_divide
from epidask.readers.balance import EXCLUDED, TOTALS, Balance
from epidask.readers.formats.grid import Grid
from epidask.readers.large import pieces, shares
from epidask.readers.large.pieces import Piece
from epidask.readers.large.shares import Dealing, NeedsMemory, Part, Share
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.read import how_read, read_table, with_all_covariates
from epidask.readers.table.rows import check_present, wanted_by_where
from epidask.readers.tensor.assemble import attributes, extras_of, with_extras
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.merging import dates_of_publication, merged
from epidask.readers.tensor.selection import without_totals
from epidask.readers.vocabulary import identity
from epidask.store import covariates
from epidask.store.rechunking import Spread
from epidask.store.schema import EXTRAS, SERIES
from epidask.store.tensor import (
    Header,
    batches,
    create_extra,
    create_tensor,
    declare_extra,
    make_tensor,
)
from epidask.timeaxis import TimeAxis

_SAMPLE_CELLS = 8_000_000
_SAMPLE_ROWS = 100_000


def columns_to_deal_by(parts: Sequence[Piece], options: ReadOptions) -> list[str]:
    """Return the column of the locations and those of dates, or none unless the pieces make one
    long table.
    """
    if options.by or "{file}" in f"{options.disease_name} {options.location_name}":
        return []
    firsts = [each for each in parts if each is parts[0] or not each.groups]
    samples = [sample for piece in firsts for sample in piece.samples(options)]
    names = set(samples[0].names)
    if any(
        each.titles or set(each.names) != names or ", sheet " in each.source for each in samples
    ):
        return []
    if dates_of_publication([each.source for each in samples]):
        return []
    # The first rows may not meet --where, or be too few to read, and still show the columns.
    return _columns_in(_notes_on(samples[0], replace(options, where=())), names)


def _notes_on(sample: Grid, options: ReadOptions) -> Notes:
    notes = Notes()
    with contextlib.suppress(InputError):
        read_table(sample, options, notes)
    return notes


def _columns_in(notes: Notes, names: Collection[str]) -> list[str]:
    """Return the column of locations and those of dates, or none unless a table has them all."""
    roles = ("time", "vintage", "report time")
    dates = [name for name, role in notes.roles.items() if role in roles]
    found = [notes.settled.get("location", ""), *dates]
    return found if "time" in notes.settled and set(names).issuperset(found) else []


def _dealt(
    dealing: Dealing, parts: Sequence[Piece], options: ReadOptions, spread: Spread
) -> tuple[Dealing, list[str], Notes]:
    """Deal the rows into shares, and return how, the files, and the notes on a sample of them.

    The first rows of a sorted table may have one state and many counties. So the columns are judged
    anew on rows from all over it, and if they prove to be others, the rows are dealt again.
    """

    def deal(dealing: Dealing) -> list[shares.Dealt]:
        return _all(
            spread,
            [partial(shares.deal, dealing, piece, at, options) for at, piece in enumerate(parts)],
        )

    dealt = deal(dealing)
    source = dealing.source
    sample = pieces.joined([each.sample for each in dealt], source)
    for at, values in wanted_by_where(sample.column_names, options.where, source).items():
        name = sample.column_names[at]
        check_present(
            values, sorted(set().union(*(each.labels[name] for each in dealt))), name, source
        )
    if not len(sample):
        raise InputError(f"{source}: no row meets every --where. Give fewer.")
    notes = _notes_on(pieces.grid_of([sample], source), replace(options, where=()))
    if not (columns := _columns_in(notes, sample.column_names)):
        raise NeedsMemory
    if columns != [dealing.column, *dealing.dates]:
        dealing = replace(dealing, column=columns[0], dates=columns[1:])
        dealt = deal(dealing)
    return dealing, [name for each in dealt for name in each.files], notes


def _all(spread: Spread, calls: Sequence[Callable[[], Any]]) -> list[Any]:
    results = spread(calls)
    if any(each is None for each in results):
        raise InputError(
            "The workers died while reading the input, most likely for lack of memory. Give each "
            "1 GiB or more, and split any text file of over 300 MB."
        )
    return results


def _sample(read: Sequence[Share], axis: TimeAxis) -> Block:
    """Return all the series at every few steps, in which their totals can be found."""
    series = sum(len(each.block.diseases) * len(each.block.locations) for each in read)
    every = ceil_divide(series * axis.length, _SAMPLE_CELLS)
    blocks = []
    for share in read:
        block = share.block
        if (block.kinds, block.frequency) != (read[0].block.kinds, axis.frequency):
            raise InputError(
                f"{block.source}: its locations differ in their step or their kind of counts. Say "
                "which it is with --frequency, and --cumulative or --no-cumulative."
            )
        steps = slice(-int(axis.step_of(block.days[0])) % every, None, every)
        values = {name: share.array(name)[..., steps] for name in block.kinds}
        blocks.append(replace(block, days=block.days[steps], values=values))
    return merged(blocks, None, Notes())


def _gatherings(
    store: Path, header: Header, read: Sequence[Share], name: str
) -> Iterator[Callable[[], float]]:
    index = pd.Index(header.locations)
    places = [index.get_indexer(each.block.locations) for each in read]
    is_record = name == "revisions"
    # A line list has no row for a day without cases.
    fill = 0 if read[0].block.options.count_rows and not is_record else np.nan
    for disease, label in enumerate(header.diseases):
        for batch in batches(len(header.locations)):
            parts = []
            for share, at in zip(read, places, strict=True):
                rows = np.flatnonzero((batch.start <= at) & (at < batch.stop))
                own = [*map(identity, share.block.diseases)]
                if rows.size and identity(label) in own:
                    first = 0 if is_record else int(header.axis.step_of(share.block.days[0]))
                    row = own.index(identity(label))
                    parts.append(Part(share.store, row, rows, at[rows] - batch.start, first))
            region = {"disease": disease, "location": batch}
            yield partial(shares.gather, store, name, region, parts, fill)


def _merged_notes(read: Sequence[Share]) -> Notes:
    """Return the first share's notes, and the doubts of all."""
    notes = read[0].notes
    notes.add("", f"read by tasks in {len(read)} shares; numbers in the notes are of the first")
    for each in read[1:]:
        notes.covariates += each.notes.covariates
        for line in each.notes.lines(doubts=True):
            notes.doubt("", line)
    return notes


def _balance(read: Sequence[Share], tensor: Block) -> Balance:
    """Return the shares' balance, less the series that the `tensor` does not keep."""
    balance = sum((each.block.balance for each in read), Balance())
    kept = set(map(identity, (*tensor.diseases, *tensor.locations)))
    excluded = set(map(identity, tensor.options.exclude))
    for share in (each for each in read if each.sums):
        diseases = list(map(identity, share.block.diseases))
        locations = list(map(identity, share.block.locations))
        is_kept = np.outer(
            [each in kept for each in diseases], [each in kept for each in locations]
        )
        is_wanted = np.outer(
            [each not in excluded for each in diseases],
            [each not in excluded for each in locations],
        )
        for why, gone in ((EXCLUDED, ~is_wanted), (TOTALS, is_wanted & ~is_kept)):
            balance = balance.less(
                why, {name: each[gone].sum() for name, each in share.sums.items()}, {}
            )
    return balance


def _check_alike(read: Sequence[Share]) -> None:
    """Give up on shares if they have come to different conclusions about the table."""
    concluded: dict[str, Any] = {}
    for share in read:
        used = {name: role for name, role in share.notes.roles.items() if role in SERIES}
        for topic, conclusion in (share.notes.conventions | {"values": used}).items():
            if concluded.setdefault(topic, conclusion) != conclusion:
                raise NeedsMemory


def write(
    store: Path,
    scratch: Path,
    parts: Sequence[Piece],
    columns: Sequence[str],
    options: ReadOptions,
    spread: Spread,
) -> tuple[dict[str, Any], Notes]:
    """Put the tensor into `store`, which has only its root. Returns its attributes and notes."""
    files = [piece.file for piece in parts]
    source = str(files[0]) + (" and others" if files[0] != files[-1] else "")
    rows = sum(piece.rows for piece in parts)
    count = ceil_divide(rows, pieces.ROWS_AT_ONCE)
    dealing = Dealing(scratch, columns[0], columns[1:], count, source, min(_SAMPLE_ROWS / rows, 1))
    dealing, dealt, of_sample = _dealt(dealing, parts, options, spread)
    # A share may have a single location, and could not tell which column that is.
    settled = replace(options, location=dealing.column)
    readings = [partial(shares.read, dealing, at, dealt, files, settled) for at in range(count)]
    all_read = [share for found in _all(spread, readings) for share in found]
    read = [each for each in all_read if each.block.locations]
    _check_alike(read)

    notes = _merged_notes(read)
    for doubt in (
        each for each in of_sample.lines(doubts=True) if each.startswith(repr(dealing.column))
    ):
        notes.doubt("", doubt)
    days = np.concatenate([each.block.days for each in read])
    axis = TimeAxis.spanning(np.unique(days), str(read[0].block.frequency))
    block = without_totals(_sample(read, axis), None, notes)
    if block.is_rewritten:
        raise NeedsMemory
    notes.balance = _balance(all_read, block)
    kinds = {name: str(block.kinds[name]) for name in SERIES if name in block.values}
    # The counts are never in memory, so an array without any stands for them.
    shape = len(block.diseases), len(block.locations), axis.length
    unread = dict.fromkeys(kinds, np.broadcast_to(np.nan, shape))
    tensor = make_tensor(block.diseases, block.locations, axis, unread, kinds, block.measures)
    tensor = with_all_covariates(with_extras(tensor, extras_of(block)), options, notes)
    header = Header.of(tensor)
    create_tensor(store, header)
    for name in (each.name for each in EXTRAS if each.name in tensor):
        create_extra(store, header, name, tensor[name].values)
    covariates.copied(tensor, header, store)
    names = dict.fromkeys(kinds, read)
    if revised := [each for each in read if each.revisions]:
        declare_extra(store, header, "revisions", max(each.revisions for each in revised))
        names["revisions"] = revised
    gatherings = [
        (name, each)
        for name, own in names.items()
        for each in _gatherings(store, header, own, name)
    ]
    written: dict[str, float] = defaultdict(float)
    for (name, _), total in zip(
        gatherings, _all(spread, [each for _, each in gatherings]), strict=True
    ):
        written[name] += total
    notes.balance.check(source, written)
    return tensor.attrs | attributes(block.history, axis) | how_read(options, notes), notes
