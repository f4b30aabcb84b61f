"""The whole way from the pieces of a long table to a stored tensor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.measure import Measure
from epidask.numerics.arrays import ceil_divide
from epidask.readers.formats.grid import tidy
from epidask.readers.large import pieces, shares
from epidask.readers.large.pieces import Piece
from epidask.readers.large.shares import Dealing, Part, Share
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.read import read_files
from epidask.readers.vocabulary import identity
from epidask.store.rechunking import Spread
from epidask.store.schema import EXTRAS
from epidask.store.tensor import Header, batches, create_extra, create_tensor
from epidask.timeaxis import TimeAxis

_SAMPLE_ROWS = 50_000
_LOOKS_LIKE_A_TOTAL = 0.02


def location_column(first: Piece, options: ReadOptions) -> str | None:
    """None for a table that cannot be dealt by one column of locations."""
    if "{file}" in f"{options.disease_name} {options.location_name}":
        return None
    sample = next(first.tables(options))[:_SAMPLE_ROWS]
    notes = Notes()
    try:
        read_files([shares.grid_of([sample], str(first.file))], options, notes)
    except InputError:
        # The first rows alone may be too few to read, but they have shown the columns.
        if "location" not in notes.settled:
            raise
    column = notes.settled.get("location")
    is_line_list = notes.settled.get("count_rows")
    return column if column in sample.column_names and not is_line_list else None


def _all(spread: Spread, calls: Sequence[Callable[[], Any]]) -> list[Any]:
    results = spread(calls)
    if any(each is None for each in results):
        raise InputError(
            "The workers died while reading the input, most likely for lack of memory. Give each "
            "1 GiB or more, and split any text file of over 300 MB."
        )
    return results


def _for_share(options: ReadOptions, absent: set[str]) -> ReadOptions:
    """Without the locations that other shares have."""
    named = {name: getattr(options, name) for name in ("exclude", "totals")}
    kept: dict[str, Any] = {
        name: tuple(label for label in labels if identity(label) not in absent)
        for name, labels in named.items()
    }
    return replace(options, **kept)


def _check_alike(read: Sequence[Share], source: str) -> None:
    if any("revisions" in each.rest for each in read):
        raise InputError(
            f"{source}: a record of revisions cannot be read by tasks. Ingest the latest vintage, "
            "and add later ones with --append."
        )
    for each in read[1:]:
        if (each.attrs, each.rest.attrs["frequency"]) != (
            read[0].attrs,
            read[0].rest.attrs["frequency"],
        ):
            raise InputError(
                f"{source}: its locations differ in their step or their kind of values. Say which "
                "it is with --frequency, --measure, and --cumulative or --no-cumulative."
            )


def _header(read: Sequence[Share]) -> Header:
    """Labels are sorted, as they are when a long table is read in memory."""
    locations = {label for each in read for label in each.rest["location"].values.tolist()}
    diseases = {label for each in read for label in each.rest["disease"].values.tolist()}
    days = np.unique(np.concatenate([each.rest["time"].values for each in read])).astype("M8[D]")
    return Header(
        diseases=sorted(diseases),
        locations=sorted(locations),
        axis=TimeAxis.spanning(days, read[0].rest.attrs["frequency"]),
        counts={name: attrs["counts"] for name, attrs in read[0].attrs.items()},
        measures={name: Measure.of(attrs, name) for name, attrs in read[0].attrs.items()},
    )


def _gatherings(store: Path, header: Header, read: Sequence[Share]) -> Iterator[Callable[[], bool]]:
    index = pd.Index(header.locations)
    places = [index.get_indexer(each.rest["location"].values) for each in read]
    for disease, label in enumerate(header.diseases):
        for batch in batches(len(header.locations)):
            parts = []
            for share, at in zip(read, places, strict=True):
                rows = np.flatnonzero((batch.start <= at) & (at < batch.stop))
                own = share.rest["disease"].values.tolist()
                if rows.size and label in own:
                    first = int(header.axis.step_of(share.rest["time"].values[0].astype("M8[D]")))
                    parts.append(
                        Part(share.store, own.index(label), rows, at[rows] - batch.start, first)
                    )
            shape = (batch.stop - batch.start, header.axis.length)
            for name in header.counts:
                region = {"disease": disease, "location": batch}
                yield partial(shares.gather, store, name, region, shape, parts)


def _write_extras(store: Path, header: Header, read: Sequence[Share]) -> None:
    for variable in EXTRAS:
        found = [
            each.rest[variable.name].to_series() for each in read if variable.name in each.rest
        ]
        if found:
            values = (
                pd.concat(found).groupby(level=0).first().reindex(header.coords[variable.dims[0]])
            )
            blank = {"location_name": "", "population": np.nan}.get(variable.name, 0)
            create_extra(store, header, variable.name, values.fillna(blank).to_numpy())


def _merged_notes(read: Sequence[Share], source: str) -> Notes:
    """The first share's notes, and the doubts of all."""
    notes = read[0].notes
    notes.add("", f"read by tasks in {len(read)} shares; numbers in the notes are of the first")
    for each in read[1:]:
        for line in each.notes.lines(doubts=True):
            notes.doubt("", line)
    sizes = pd.concat(pd.Series(each.sizes, each.rest["location"].values) for each in read)
    others = sizes.sum() - sizes.max()
    is_kept = any("is_total" in each.rest for each in read)
    if sizes.size > 3 and not is_kept and abs(sizes.max() - others) < _LOOKS_LIKE_A_TOTAL * others:
        name = sizes.idxmax()
        notes.doubt(
            source,
            f"{name!r} has as many cases as all others; if it is their total, give --exclude "
            f"{name!r}",
        )
    return notes


def write(
    store: Path,
    scratch: Path,
    parts: Sequence[Piece],
    column: str,
    options: ReadOptions,
    spread: Spread,
) -> tuple[dict[str, Any], Notes]:
    """Put the tensor into `store`, which has only its root. Returns its attributes and notes."""
    files = [piece.file for piece in parts]
    source = str(files[0]) + (" and others" if files[0] != files[-1] else "")
    count = max(ceil_divide(sum(piece.rows for piece in parts), pieces.ROWS_AT_ONCE), 1)
    dealing = Dealing(scratch, column, count, source)
    dealt = _all(
        spread,
        [partial(shares.deal, dealing, piece, at, options) for at, piece in enumerate(parts)],
    )
    names = [name for written, _ in dealt for name in written]
    spelt = dict.fromkeys(label for _, found in dealt for label in found)
    share_of = {identity(tidy(label)): dealing.share_of(label) for label in spelt}
    named = {*map(identity, (*options.exclude, *options.totals))} & share_of.keys()
    calls = []
    for number in sorted(set(share_of.values())):
        own = _for_share(options, {label for label in named if share_of[label] != number})
        calls.append(partial(shares.read, dealing, number, names, files, own))
    read = _all(spread, calls)
    _check_alike(read, source)
    header = _header(read)
    create_tensor(store, header)
    _all(spread, list(_gatherings(store, header, read)))
    _write_extras(store, header, read)
    attrs = {name: value for each in reversed(read) for name, value in each.rest.attrs.items()}
    return attrs, _merged_notes(read, source)
