"""A block's dates, put on a regular axis or summed to a coarser one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epidask.errors import InputError
from epidask.numerics.arrays import Array, missing_where
from epidask.readers.balance import sums_of
from epidask.readers.cells.dates import on_usual_weekday
from epidask.readers.notes import Notes
from epidask.readers.options import check_cells
from epidask.readers.tensor import revisions
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.revisions import History, Replay
from epidask.store.schema import DENOMINATOR
from epidask.timeaxis import DAY, STEP_DAYS, STEP_MONTHS, TimeAxis
from epidask.wording import listed


def snapped(block: Block, notes: Notes) -> Block:
    """Return the block with its weekly reports on their usual weekday, where a few files' are some
    days off.
    """
    days = on_usual_weekday(block.days)
    off = days != block.days
    if not off.any() or np.unique(days).size < days.size:
        return block
    notes.add("", f"dates moved to the usual weekday of reporting: {listed(block.days[off], 4)}")
    return replace(block, days=days)


def _covered_axis(block: Block, frequency: str, notes: Notes) -> TimeAxis:
    """Return the axis to the last report, or to the last whole step that a line list is said to
    cover.
    """
    axis = TimeAxis.spanning(block.days, frequency)
    if (until := block.options.complete_until) is None:
        return axis
    last = axis.last_ended_by(np.datetime64(until))
    if last < 0:
        raise InputError(
            f"{block.source}: its first date, {block.days[0]}, is after --complete-until {until}. "
            "Give a later date."
        )
    if later := np.nansum(next(iter(block.values.values()))[..., axis.step_of(block.days) > last]):
        notes.doubt("", f"{later:,.0f} cases after --complete-until {until} are left out")
    return replace(axis, length=last + 1)


def regular(block: Block, frequency: str, notes: Notes) -> Block:
    axis = _covered_axis(block, frequency, notes)
    shape = (len(block.diseases), len(block.locations), axis.length)
    check_cells(int(np.prod(shape)), block.source)
    steps = axis.step_of(block.days)
    values = block.values
    if not np.array_equal(steps, np.arange(axis.length)):
        covered = steps < axis.length
        values = {name: np.full(shape, np.nan) for name in values}
        for name, each in values.items():
            each[..., steps[covered]] = block.values[name][..., covered]
    if block.options.count_rows:
        # A line list has no row for a day without cases.
        values = {name: np.nan_to_num(each) for name, each in values.items()}
    elif unreported := axis.length - steps.size:
        say = notes.doubt if unreported > steps.size else notes.add
        say(
            "",
            f"{unreported:,} of {axis.length:,} {frequency} steps have no report, and stay missing",
        )
    later = sums_of({name: each[..., steps >= axis.length] for name, each in block.values.items()})
    balance = block.balance.less("after --complete-until", later, {})
    return replace(block, days=axis.dates, frequency=frequency, values=values, balance=balance)


class _Periods:
    """The weeks or longer periods that a block's consecutive days fall in."""

    def __init__(self, block: Block, frequency: str, week_end: int, kinds: dict[str, str]) -> None:
        self.block = block
        self.kinds = kinds
        days = block.days
        if frequency in STEP_MONTHS:
            axis = TimeAxis.spanning(days, frequency)
            period = first_day = axis.date_of(axis.step_of(days))
            last_day = axis.date_of(axis.step_of(days) + 1) - DAY
        else:
            length = round(STEP_DAYS[frequency])
            period = last_day = days + (week_end - days.astype(int)) % length * DAY
            first_day = last_day - (length - 1) * DAY
        self.dates, self.starts, self.sizes = np.unique(
            period, return_index=True, return_counts=True
        )
        self.ends = self.starts + self.sizes - 1
        self.last_days = last_day[self.ends]
        self.finished = days[self.ends] == self.last_days
        # A line list has no cases before its first, but may well have more after its last.
        begun = (days[self.starts] == first_day[self.starts]) | block.options.count_rows
        self.whole = begun & self.finished

    def _summed(self, daily: Array) -> Array:
        return missing_where(~self.whole, np.add.reduceat(daily, self.starts, axis=-1))

    def of(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Return the values of each period.

        Counts are summed, and the rest averaged. A period with a day missing is missing.
        """
        out = {}
        for name, daily in values.items():
            if self.kinds[name] == "cumulative":
                out[name] = missing_where(~self.finished, daily[..., self.ends])
            elif self.block.measures[name].is_count:
                out[name] = self._summed(daily)
            elif DENOMINATOR in values:
                weights = self._summed(values[DENOMINATOR])
                weights = missing_where(weights == 0, weights)
                out[name] = self._summed(daily * values[DENOMINATOR]) / weights
            else:
                out[name] = self._summed(daily) / self.sizes
        return out


def _coarse_history(block: Block, periods: _Periods) -> History:
    """Return one vintage a period, each as long after the period's end as the latest is."""
    vintages = np.array(block.history.vintages)
    last_days = periods.last_days.astype(int)
    ended = np.flatnonzero(last_days <= vintages[-1])
    history = History()
    if not ended.size:
        return history
    offset = vintages[-1] - last_days[ended[-1]]
    labels = block.diseases, block.locations
    replay = Replay(block.history, block.values, labels, block.days)
    later = periods.of(block.values)
    until = int(periods.dates[ended[-1]].astype(int))
    history = History((until,))
    for period in ended[-2::-1]:
        known = vintages[vintages <= last_days[period] + offset]
        if not known.size:
            break
        if known[-1] < last_days[period]:
            continue
        then = periods.of(replay.back_to(known[-1]))
        before = int(periods.dates[period].astype(int))
        changes = revisions.between(then, later, labels, periods.dates, before, until)
        history = History((before,), changes) + history
        later = then
        until = before
    return history


def coarsened(
    block: Block, frequency: str, week_end: int, kinds: dict[str, str], notes: Notes
) -> Block:
    """Return the block's daily values as weeks or months."""
    periods = _Periods(block, frequency, week_end, kinds)
    values = periods.of(block.values)
    for name, daily in block.values.items():
        if not block.measures[name].is_count:
            notes.add("", f"{block.measures[name].plural} averaged over the days of each period")
        elif kinds[name] == "new":
            lost = np.nansum(daily) - np.nansum(values[name])
            said = f"{name} summed to {frequency}; {lost:,.0f} in incomplete periods left out"
            if lost and block.options.count_rows:
                said += (
                    f", as the list ends on {block.days[-1]}; if it covers that whole period, give "
                    f"--complete-until {periods.last_days[-1]}"
                )
            (notes.doubt if lost else notes.add)("", said)
    history = _coarse_history(block, periods) if block.history.vintages else History()
    days = periods.dates
    if block.options.count_rows and not periods.finished[-1] and days.size > 1:
        days = days[:-1]
        values = {name: each[..., :-1] for name, each in values.items()}
    coarse = replace(block, days=days, frequency=frequency, values=values, history=history)
    is_running = "cumulative" in kinds.values()
    why = "in running totals within a period" if is_running else "in incomplete periods"
    return coarse.having_left_out(why, block)
