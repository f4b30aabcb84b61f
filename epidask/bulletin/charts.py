"""The small chart of one location. There can be thousands, so they are plain SVG."""

import numpy as np
from markupsafe import Markup

from epidask.numerics.arrays import Array
from epidask.wording import number

_WIDTH = 200
_HEIGHT = 76
_LEFT = 38
_TOP = 6
_BOTTOM = 62


def _points(x: Array, y: Array) -> str:
    return " ".join(f"{left:.0f},{top:.0f}" for left, top in zip(x, y, strict=True))


def _line(x: Array, y: Array) -> str:
    """Return the path of the reports.

    A line of no length, with round ends, shows a report that stands alone.
    """
    seen = np.flatnonzero(~np.isnan(y))
    runs = np.split(seen, np.flatnonzero(np.diff(seen) > 1) + 1) if seen.size else []
    path = "".join(f"M{_points(x[run], y[run])}h0" for run in runs)
    return f'<path d="{path}"/>'


def _fan(x: Array, heights: Array) -> str:
    if x.size == 1:
        x = np.r_[x - 4, x]
        heights = np.tile(heights, (2, 1))
    outlines = (np.r_[heights[:, low], heights[::-1, -1 - low]] for low in (0, 1))
    bands = "".join(f'<polygon points="{_points(np.r_[x, x[::-1]], y)}"/>' for y in outlines)
    return f'{bands}<polyline points="{_points(x, heights[:, 2])}"/>'


def _axes(top: float, first_date: str, last_date: str) -> str:
    return (
        f'<path class="axis" d="M{_LEFT},{_TOP}V{_BOTTOM}H{_WIDTH}"/>'
        f'<text x="{_LEFT}" y="{_HEIGHT - 2}">{first_date}</text><g text-anchor="end">'
        f'<text x="{_WIDTH}" y="{_HEIGHT - 2}">{last_date}</text>'
        f'<text x="{_LEFT - 3}" y="{_TOP + 4}">{number(top)}</text>'
        f'<text x="{_LEFT - 3}" y="{_BOTTOM}">0</text></g>'
    )


def small_chart(past: Array, bands: Array, first_date: str, last_date: str) -> Markup:
    """Return the chart of a location's latest reports and its forecast.

    `bands` is (horizon, 5): the 90% and 50% intervals about the median.
    """
    top = np.nanmax(np.r_[past, bands[:, -1], 0]) or 1.0
    x = np.linspace(_LEFT + 2, _WIDTH - 2, past.size + len(bands))

    def height(values: Array) -> Array:
        return np.asarray(_BOTTOM - (_BOTTOM - _TOP) * np.maximum(values, 0) / top)

    fan = _fan(x[past.size :], height(bands)) if bands.size else ""
    return Markup(
        f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}">{_axes(top, first_date, last_date)}'
        f"{fan}{_line(x[: past.size], height(past))}</svg>"
    )
