"""The whole way from the pieces of a long table to a stored tensor."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import ceil_divide
from epidask.readers.large import pieces, shares
from epidask.readers.large.pieces import Piece
from epidask.readers.large.shares import Dealing, Part, Share
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.read import how_read, read_table, with_all_covariates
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


def columns_to_deal_by(parts: Sequence[Piece], options: ReadOptions) -> list[str]:
    """That of the locations, and those of dates. None, unless the pieces make one long table."""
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
    notes = Notes()
    # The first rows alone may be too few to read, and still show the columns.
    with contextlib.suppress(InputError):
        read_table(samples[0], options, notes)
    if notes.settled.get("location") not in names or "time" not in notes.settled:
        return []
    roles = ("time", "vintage", "report time")
    dates = [name for name, role in notes.roles.items() if role in roles]
    return [notes.settled["location"], *dates] if names.issuperset(dates) else []


def _all(spread: Spread, calls: Sequence[Callable[[], Any]]) -> list[Any]:
    results = spread(calls)
    if any(each is None for each in results):
        raise InputError(
            "The workers died while reading the input, most likely for lack of memory. Give each "
            "1 GiB or more, and split any text file of over 300 MB."
        )
    return results


def _sample(read: Sequence[Share], axis: TimeAxis) -> Block:
    """All the series at every few steps, in which their totals can be found."""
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
) -> Iterator[Callable[[], bool]]:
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
    """The first share's notes, and the doubts of all."""
    notes = read[0].notes
    notes.add("", f"read by tasks in {len(read)} shares; numbers in the notes are of the first")
    for each in read[1:]:
        notes.covariates += each.notes.covariates
        for line in each.notes.lines(doubts=True):
            notes.doubt("", line)
    return notes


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
    count = ceil_divide(sum(piece.rows for piece in parts), pieces.ROWS_AT_ONCE)
    dealing = Dealing(scratch, columns[0], columns[1:], count, source)
    calls = [partial(shares.deal, dealing, piece, at, options) for at, piece in enumerate(parts)]
    dealt = [name for written in _all(spread, calls) for name in written]
    readings = [partial(shares.read, dealing, at, dealt, files, options) for at in range(count)]
    read = [share for found in _all(spread, readings) for share in found]

    notes = _merged_notes(read)
    days = np.concatenate([each.block.days for each in read])
    axis = TimeAxis.spanning(np.unique(days), str(read[0].block.frequency))
    block = without_totals(_sample(read, axis), None, notes)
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
    gatherings = [each for name in kinds for each in _gatherings(store, header, read, name)]
    if revised := [each for each in read if each.revisions]:
        declare_extra(store, header, "revisions", max(each.revisions for each in revised))
        gatherings += _gatherings(store, header, revised, "revisions")
    _all(spread, gatherings)
    return tensor.attrs | attributes(block.history, axis) | how_read(options, notes), notes
