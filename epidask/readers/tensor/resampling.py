"""A block's dates, put on a regular axis or summed to a coarser one."""

from dataclasses import replace

import numpy as np

from epidask.readers.notes import Notes
from epidask.readers.options import check_cells
from epidask.readers.tensor.block import Block
from epidask.timeaxis import DAY, STEP_DAYS, STEP_MONTHS, TimeAxis
from epidask.wording import listed


def snapped(block: Block, notes: Notes) -> Block:
    """Weekly reports, a few of them a day or two off, moved onto their usual weekday."""
    weekday = block.days.astype(int) % 7
    usual = np.bincount(weekday).argmax()
    days = block.days + ((usual - weekday + 3) % 7 - 3) * DAY
    off = weekday != usual
    if not 0 < off.mean() <= 0.2 or np.unique(days).size < days.size:
        return block
    notes.add("", f"dates moved to the usual weekday of reporting: {listed(block.days[off], 4)}")
    return replace(block, days=days)


def regular(block: Block, frequency: str, notes: Notes) -> Block:
    axis = TimeAxis.spanning(block.days, frequency)
    shape = (len(block.diseases), len(block.locations), axis.length)
    check_cells(int(np.prod(shape)), block.source)
    values = block.values
    if axis.length > block.days.size:
        say = notes.doubt if block.days.size < axis.length / 2 else notes.add
        if not block.options.count_rows:
            say(
                "",
                f"{axis.length - block.days.size:,} of {axis.length:,} {frequency} steps have no "
                "report, and stay missing",
            )
        values = {measure: np.full(shape, np.nan) for measure in values}
        for measure, each in values.items():
            each[..., axis.step_of(block.days)] = block.values[measure]
    if block.options.count_rows:
        # A line list has no row for a day without cases.
        values = {measure: np.nan_to_num(each) for measure, each in values.items()}
    return replace(block, days=axis.dates, frequency=frequency, values=values)


def coarsened(
    block: Block, frequency: str, week_end: int, kinds: dict[str, str], notes: Notes
) -> Block:
    """Daily counts as weeks or months. A period with a day missing is missing."""
    length = round(STEP_DAYS[frequency])
    if frequency in STEP_MONTHS:
        axis = TimeAxis.spanning(block.days, frequency)
        period = axis.date_of(axis.step_of(block.days))
        last_day = axis.date_of(axis.step_of(block.days) + 1) - DAY
    else:
        last_day = period = block.days + (week_end - block.days.astype(int)) % length * DAY
    days, starts, sizes = np.unique(period, return_index=True, return_counts=True)
    ends = starts + sizes - 1
    finished = block.days[ends] == last_day[ends]
    whole = finished & (block.days[starts] == days) if frequency in STEP_MONTHS else sizes == length
    # A line list has all its cases, though the first and the last fall within a period.
    whole |= block.options.count_rows
    values = {}
    for measure, daily in block.values.items():
        if kinds[measure] == "cumulative":
            values[measure] = np.where(finished, daily[..., ends], np.nan)
        else:
            values[measure] = np.where(whole, np.add.reduceat(daily, starts, axis=-1), np.nan)
            lost = np.nansum(daily) - np.nansum(values[measure])
            (notes.doubt if lost else notes.add)(
                "", f"{measure} summed to {frequency}; {lost:,.0f} in incomplete periods left out"
            )
    return replace(block, days=days, frequency=frequency, values=values)
