"""One table's counts as dense arrays: repeated keys settled, parts of a location summed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epidask.errors import InputError
from epidask.numerics.arrays import Array, carry_forward
from epidask.readers import counting
from epidask.readers import vocabulary as known
from epidask.readers.layouts import Layout
from epidask.readers.options import Notes, ReadOptions, check_cells, listed
from epidask.readers.records import Labels, Records, combined, flagged
from epidask.store.schema import MEASURES
from epidask.timeaxis import infer_frequency


@dataclass(frozen=True)
class Block:
    source: str
    diseases: list[str]
    locations: list[str]
    days: Array
    frequency: str | None
    values: dict[str, Array]
    """By measure: (disease, location, day)."""
    hints: dict[str, str | None]
    options: ReadOptions
    totals: tuple[str, ...] = ()


def merge_spellings(labels: Labels, source: str, notes: Notes) -> Labels:
    """Labels that differ only in how they are typed become their most frequent spelling."""
    uses = np.bincount(labels.codes.ravel(), minlength=len(labels.names))
    chosen: dict[str, str] = {}
    for index in np.argsort(-uses, kind="stable"):
        chosen.setdefault(known.identity(labels.names[index]), labels.names[index])
    if merged := sorted(set(labels.names) - set(chosen.values())):
        notes.add(source, f"merged with another spelling of the same name: {listed(merged)}")
    position = {folded: index for index, folded in enumerate(chosen)}
    recode = np.array([position[known.identity(name)] for name in labels.names], np.int32)
    return Labels(list(chosen.values()), recode[labels.codes])


def _settle_repeats(
    records: Records, cell: Array, size: int, options: ReadOptions, notes: Notes
) -> Array:
    """The value of each cell, given each count's cell."""
    grid = records.grid
    present = np.flatnonzero(~np.isnan(records.values.ravel()))
    cell, values = cell[present], records.values.ravel()[present]
    dense = np.full(size, np.nan)
    dense[cell] = values
    repeats = cell.size - int(np.count_nonzero(~np.isnan(dense)))
    if not repeats:
        return dense
    shared = np.flatnonzero(pd.Series(cell).duplicated(keep=False))
    groups = pd.Series(values[shared]).groupby(cell[shared])
    rule = options.duplicates
    if (
        rule is None
        and (dense[cell] == values).all()
        and (options.cumulative or "cumulative" in records.hints.values())
    ):
        rule = "last"
    if rule is None:
        one, other = present[shared[cell[shared] == cell[shared[0]]][:2]] // records.values.shape[1]
        differing = [grid.names[i] for i in np.flatnonzero(grid.codes[one] != grid.codes[other])]
        raise InputError(
            f"{grid.source}, lines {grid.lines[one]} and {grid.lines[other]}: the same disease, "
            "location and date, "
            f"{f'differing in {listed(differing)}' if differing else 'repeated'} "
            f"({repeats:,} repeats in all). Give --duplicates sum, first or last, or name a column "
            "that tells them apart with --location or --disease."
        )
    settled = groups.agg(rule)
    dense[settled.index] = settled.to_numpy()
    done = "summed" if rule == "sum" else f"settled by keeping the {rule}"
    notes.add(grid.source, f"{repeats:,} repeated keys {done} (--duplicates overrides)")
    return dense


def _sum_parts(parts: Array, wholeness: Array, cumulative: bool) -> Array:
    """Sum (part, day), using on each day only the parts nearest to the whole."""
    reported = ~np.isnan(parts)
    level = np.where(reported, wholeness[:, None], -1).max(axis=0)
    # A cumulative part that skips a day has not fallen to zero.
    counted = carry_forward(parts) if cumulative else parts
    total = np.nansum(np.where(wholeness[:, None] == level, counted, np.nan), axis=0)
    return np.where(reported.any(axis=0), total, np.nan)


def to_block(
    records: Records, parts: list[int], options: ReadOptions, layout: Layout, notes: Notes
) -> Block:
    grid, days = records.grid, records.dates.days
    disease = merge_spellings(records.disease, grid.source, notes)
    location = merge_spellings(records.location, grid.source, notes)
    shape = (len(MEASURES), len(disease.names), len(location.names))
    check_cells(shape[1] * shape[2] * days.size, grid.source)

    first_rows, part = combined(grid, parts)
    wholeness = np.array(
        [
            sum(known.is_total(label) or label in layout.whole for label in labels)
            for labels in grid.texts[grid.codes[np.ix_(first_rows, np.array(parts, int))]]
        ]
    )
    to_date = flagged(grid, layout.year_to_date_column)
    key = (records.measure.astype(np.int64) * shape[1] + disease.codes) * shape[2] + location.codes
    key = (key * first_rows.size + part[:, None]) * 2 + to_date[:, None]
    cell, keys = pd.factorize(np.broadcast_to(key, records.values.shape).ravel(), sort=True)
    del key
    check_cells(keys.size * days.size, grid.source)
    cell = cell.reshape(records.values.shape)
    cell *= days.size
    cell += records.date
    series = _settle_repeats(records, cell.ravel(), keys.size * days.size, options, notes)
    series = series.reshape(keys.size, days.size)
    del cell

    if to_date.any():
        frequency = records.dates.frequency or infer_frequency(days)
        ytd = keys % 2 == 1
        kept = np.unique(keys // 2)
        both = np.full((2, kept.size, days.size), np.nan)
        series[ytd] = counting.from_year_to_date(series[ytd], days, frequency)
        both[keys % 2, np.searchsorted(kept, keys // 2)] = series
        series, keys = counting.prefer_fuller_year(both[0], both[1], days, frequency), kept * 2
        notes.add(
            grid.source,
            f"{to_date.sum():,} year-to-date rows turned into new counts; where a location's year "
            "also has rows for single periods, the kind with more reports is used",
        )

    targets, starts, sizes = np.unique(
        keys // 2 // first_rows.size, return_index=True, return_counts=True
    )
    summed = series[starts]
    if (sizes > 1).any():
        cumulative = options.cumulative
        if cumulative is None:
            cumulative = counting.looks_cumulative(series[None])
        for index in np.flatnonzero(sizes > 1):
            rows = slice(starts[index], starts[index] + sizes[index])
            summed[index] = _sum_parts(
                series[rows], wholeness[keys[rows] // 2 % first_rows.size], cumulative
            )
        names = listed(grid.names[column] for column in parts)
        preferred = "; a row for the whole replaces its parts" if np.ptp(wholeness) else ""
        notes.add(grid.source, f"{(sizes > 1).sum():,} series summed over {names}{preferred}")
    measure, at_disease, at_location = np.unravel_index(targets, shape)
    values = {}
    for index in np.unique(measure):
        dense = np.full((*shape[1:], days.size), np.nan)
        dense[at_disease[measure == index], at_location[measure == index]] = summed[
            measure == index
        ]
        values[MEASURES[index]] = dense
    return Block(
        grid.source, disease.names, location.names, days, records.dates.frequency, values,
        records.hints, options, layout.totals,
    )  # fmt: skip
