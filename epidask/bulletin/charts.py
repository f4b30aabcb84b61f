"""The small forecast chart of a table's row. There can be thousands, so they are plain SVG."""

import numpy as np
from markupsafe import Markup

from epidask.numerics.arrays import Array

WIDTH = 360
HEIGHT = 100


def _points(x: Array, y: Array) -> str:
    return " ".join(f"{left:.0f},{top:.0f}" for left, top in zip(x, y, strict=True))


def forecast_chart(past: Array, bands: Array) -> Markup:
    """`bands` is (horizon, 5): the 90% and 50% intervals about the median. The axis starts at 0."""
    top = max(np.nanmax(np.r_[past, bands[:, 4]]), 1e-300)
    x = np.linspace(4, WIDTH - 4, past.size + len(bands))
    behind, ahead = (
        HEIGHT - 3 - (HEIGHT - 6) * np.maximum(each, 0) / top for each in (past, bands)
    )
    # A line of no length, with round ends, shows a report that stands alone.
    seen = np.flatnonzero(~np.isnan(past))
    runs = np.split(seen, np.flatnonzero(np.diff(seen) > 1) + 1) if seen.size else []
    line = "".join(f"M{_points(x[run], behind[run])}h0" for run in runs)
    x = x[past.size :]
    if x.size == 1:
        x = np.r_[x - 8, x]
        ahead = np.tile(ahead, (2, 1))
    edges = (np.r_[ahead[:, low], ahead[::-1, -1 - low]] for low in (0, 1))
    fans = "".join(f'<polygon points="{_points(np.r_[x, x[::-1]], y)}"/>' for y in edges)
    return Markup(
        f'<svg class="chart" viewBox="0 0 {WIDTH} {HEIGHT}">{fans}<path d="{line}"/>'
        f'<polyline points="{_points(x, ahead[:, 2])}"/></svg>'
    )
