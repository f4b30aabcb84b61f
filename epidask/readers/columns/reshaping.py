"""Tables that are rewritten before their columns get roles: triangles, and two columns as one."""

import re

from epidask.errors import InputError
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.wording import listed

DELAY = "(delay)"
"""The name of the column that an unfolded triangle has its delays in, such as '2w'."""
APART = " / "
"""It stands between the two halves of a location's label."""

_DELAY_NAME = re.compile(
    r"(?i)(?P<stem>.*?)[ _.-]*(?P<word>delay|lag|d(?=\d))?[ _.-]*(?P<over>>)?(?P<delay>\d+)"
    r"\+?[ _.-]*(?P<unit>w|wk|weeks?|d|days?)?\+?"
)


def unfolded_triangle(grid: Grid, options: ReadOptions, notes: Notes) -> Grid:
    """A reporting triangle, with a column for each delay, as one row a report."""
    by_stem: dict[str, dict[int, tuple[str, str]]] = {}
    for name in grid.names:
        match = _DELAY_NAME.fullmatch(name)
        if match and (match["word"] or match["unit"]) and name != options.value:
            delay = int(match["delay"]) + bool(match["over"])
            if re.search(r"[ _.]-\d+\D*$", name):
                delay = -delay
            unit = (match["unit"] or "")[:1].lower()
            by_stem.setdefault(match["stem"], {})[delay] = name, f"{delay}{unit}"
    for stem, delays in by_stem.items():
        if {0, 1} <= delays.keys() and options.value in (None, stem or "value"):
            notes.roles |= {name: "reports by delay" for name, _ in delays.values()}
            # A column of the plain name would be their total.
            grid = grid.without([at for at, name in enumerate(grid.names) if name == stem])
            ordered = (delays[delay] for delay in sorted(delays))
            by_label = {label: {stem or "value": grid.names.index(name)} for name, label in ordered}
            return grid.stacked(DELAY, by_label)
    return grid


def with_joint_location(grid: Grid, options: ReadOptions) -> Grid:
    """For `--location A,B`: with a column of that name, which joins the labels of both."""
    name = options.location
    if name is None or name in grid.names or "," not in name:
        return grid
    columns = [at for at in map(grid.column, name.split(",")) if at is not None]
    if len(columns) != 2 or name.count(",") != 1:
        raise InputError(
            f"{grid.source}: --location {name!r} names neither one column nor two. Choose from "
            f"{listed(grid.names)}."
        )
    first, cells = combined(grid, columns)
    pairs = grid.texts[grid.codes[first][:, columns]]
    labels = [f"{one}{APART}{other or 'unknown'}" if one else "" for one, other in pairs]
    return grid.with_column(name, labels, cells)
