"""A stored tensor as a block, and new reports added to it."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.readers.cells import cumulative_counts
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.tensor import revisions
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.merging import merged
from epidask.readers.tensor.resampling import regular
from epidask.readers.tensor.revisions import History
from epidask.readers.totals.arithmetic import Hints
from epidask.store.tensor import Header
from epidask.wording import listed


def _marked(tensor: xr.Dataset, mark: str, dim: str) -> tuple[str, ...]:
    return tuple(tensor[dim].values[tensor[mark].values == 1]) if mark in tensor else ()


def block_of(tensor: xr.Dataset, source: str, options: ReadOptions) -> Block:
    header = Header.of(tensor)
    names = {}
    if "location_name" in tensor:
        names = dict(zip(header.locations, map(str, tensor["location_name"].values), strict=True))
    changes = []
    if "revisions" in tensor:
        changes.append(
            revisions.unpacked(tensor["revisions"].values, header.diseases, header.locations)
        )
    vintages = np.array(json.loads(tensor.attrs.get("vintages", "[]")), "M8[D]")
    return Block(
        source=source,
        diseases=header.diseases,
        locations=header.locations,
        days=header.axis.dates,
        frequency=header.axis.frequency,
        values={name: tensor[name].values.astype(float) for name in header.counts},
        kinds=dict(header.counts),
        measures=header.measures,
        options=options,
        totals=_marked(tensor, "is_total", "location"),
        hints=Hints(names=names),
        history=History(tuple(vintages.astype(int).tolist()), changes),
        total_diseases=_marked(tensor, "disease_is_total", "disease"),
    )


def appended(
    block: Block, kinds: dict[str, str], old: Block, options: ReadOptions, notes: Notes
) -> tuple[Block, dict[str, str]]:
    axis = old.axis
    if (axis.date_of(axis.step_of(block.days)) != block.days).any():
        raise InputError(
            f"{block.source}: its dates ({block.days[0]}, ...) are not on the {old.frequency} axis "
            f"of {old.source} ({old.days[-1]}). Check --weeks, or ingest all the files anew."
        )
    stored = {outcome: str(kind) for outcome, kind in old.kinds.items()}
    for outcome in set(kinds) & set(stored):
        evident = (
            options.cumulative is not None
            or cumulative_counts.evidently_cumulative(block.values[outcome]) is not None
        )
        if kinds[outcome] != stored[outcome] and evident:
            raise InputError(
                f"{block.source}: its {outcome} are {kinds[outcome]} counts, but those of "
                f"{old.source} are {stored[outcome]}. Check --cumulative, or ingest all files anew."
            )
    whole = merged([old, block], "last", notes, vintages=True)
    plain = replace(whole.options, count_rows=False, complete_until=None)
    whole = regular(replace(whole, options=plain), str(old.frequency), Notes())
    whole = replace(whole, options=block.options, measures=whole.measures | old.measures)
    added = whole.diseases[len(old.diseases) :] + whole.locations[len(old.locations) :]
    notes.add(
        "",
        f"appended {whole.days.size - old.days.size} steps"
        + (f" and {listed(added)}" if added else ""),
    )
    return whole, kinds | stored
