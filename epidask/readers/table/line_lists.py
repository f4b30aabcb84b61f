"""A line list's latest cases are often not yet in it. This warns where that shows."""

import numpy as np

from epidask.readers.cells.dates import is_date
from epidask.readers.columns.candidates import Columns
from epidask.readers.columns.roles import Roles
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.table.records import Records

# The last week is compared with the usual level of so many before it, which must have so many
# cases.
_WEEKS_BEFORE = 8
_LEAST_CASES = 10
_TAILS_OFF = 0.6


def doubt_late_reports(records: Records, roles: Roles, options: ReadOptions, notes: Notes) -> None:
    grid = records.grid
    if roles.counts or records.published is not None or records.date.size == 1:
        return
    days = records.dates.days[records.date[:, 0]]
    last = np.datetime64(options.complete_until) if options.complete_until else days.max()
    weeks_back = np.asarray(last - days[days <= last]).astype(int) // 7
    weekly = np.bincount(weeks_back, minlength=2)[: _WEEKS_BEFORE + 1]
    usual = np.median(weekly[1:])
    if usual < _LEAST_CASES or weekly[0] >= _TAILS_OFF * usual:
        return
    columns = Columns(grid, options)
    later = [
        grid.names[at]
        for at in columns.free
        if at not in roles.time and columns.mostly(at, is_date)
    ]
    remedy = (
        f"give --report-time {later[0]!r}"
        if later
        else "name a column of the dates of report with --report-time, or give --set-aside"
    )
    notes.doubt(
        grid.source,
        f"the list tails off, with {weekly[0]:,} cases in its last seven days against a usual "
        f"{usual:,.0f}; if cases are reported late, that is no fall: {remedy}",
    )
