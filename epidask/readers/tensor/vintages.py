"""The values of a table as they stood at each publication, and the record of their changes."""

from collections.abc import Callable, Sequence

import numpy as np

from epidask.numerics.arrays import Array
from epidask.readers.table.records import Records
from epidask.readers.tensor import revisions
from epidask.readers.tensor.revisions import History
from epidask.timeaxis import STEP_DAYS, infer_frequency

# Reports older than this many steps count as one vintage. No delay is that long.
_MOST_VINTAGES = 400


def _cut_offs(published: Array, records: Records) -> Array:
    """Return the days on which reports are totted up: a step apart, and ending with the last
    report.

    Each vintage is then as complete as the latest, which is what a nowcast must compare it with.
    """
    step = STEP_DAYS[records.dates.frequency or infer_frequency(records.dates.days)]
    last = max(published.max(), records.dates.days[-1].astype(int))
    count = min(int((last - published.min()) / step) + 1, _MOST_VINTAGES)
    return np.asarray(last - np.round(step * np.arange(count)[::-1]).astype(int))


def replayed(
    records: Records,
    labels: Sequence[Sequence[str]],
    reported_in: Callable[[Array], Array],
    by_outcome: Callable[[Array], dict[str, Array]],
) -> tuple[Array, History]:
    """Return the latest (series, day) values, and their history.

    `reported_in` gives those values for some rows, and `by_outcome` makes them a tensor's. A
    vintage may list all its rows or only those that changed.
    """
    assert records.published is not None
    days = records.dates.days
    published = records.published.astype(int)
    cut_offs = _cut_offs(published, records) if records.adds_up else np.unique(published)
    vintage = np.searchsorted(cut_offs, published)
    ends = np.searchsorted(np.sort(vintage), np.arange(1, cut_offs.size))
    rows_by_vintage = np.split(np.argsort(vintage, kind="stable"), ends)

    history = History()
    series = np.array(np.nan)
    values: dict[str, Array] = {}
    for cut_off, rows in zip(cut_offs, rows_by_vintage, strict=True):
        fresh = reported_in(rows)
        if records.adds_up:
            fresh = fresh + np.nan_to_num(series)
        series = np.where(np.isnan(fresh), series, fresh)
        if records.omits_zeros:
            series[np.isnan(series) & (days.astype(int) <= cut_off)] = 0
        old = values
        values = by_outcome(series.copy())
        until = revisions.newest(values, days)
        before = history.vintages[-1] if history.vintages else until
        history += History((until,), revisions.between(old, values, labels, days, before, until))
    return series, history
