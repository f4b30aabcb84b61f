"""The few marks and scales that the atlas is drawn with.

Matplotlib takes a tenth of a second and 100 kB for a figure, and an atlas has hundreds.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from matplotlib.ticker import MaxNLocator

from epidask.numerics.arrays import Array
from epidask.timeaxis import YEAR_DAYS


@dataclass(frozen=True)
class Scale:
    """From values between `low` and `high` to pixels between `first` and `last`."""

    low: float
    high: float
    first: float
    last: float

    def __call__(self, values: Array | float) -> Array:
        share = (np.asarray(values) - self.low) / ((self.high - self.low) or 1)
        return np.asarray(self.first + np.clip(share, 0, 1) * (self.last - self.first))


def years(dates: Array | np.datetime64) -> Array:
    """Return dates as decimal years, with NaN for NaT."""
    return np.asarray(1970 + (dates - np.datetime64("1970")) / np.timedelta64(1, "D") / YEAR_DAYS)


def year_ticks(scale: Scale, most: int = 10) -> dict[float, str]:
    found = np.asarray(
        MaxNLocator(most, steps=[1, 2, 5, 10], integer=True).tick_values(scale.low, scale.high)
    )
    inside = found[(scale.low <= found) & (found <= scale.high)]
    if inside.size > 1 and not (inside % 1).any():
        return {each: f"{each:.0f}" for each in inside}
    months = np.unique(np.ceil(12 * np.linspace(scale.low, scale.high, 6)[:-1]))
    return {each / 12: str(np.datetime64(int(each) - 12 * 1970, "M")) for each in months}


def text(x: float, y: float, words: object, anchor: str = "middle") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def lines(
    kind: str, x1: Array | float, y1: Array | float, x2: Array | float, y2: Array | float
) -> str:
    """Return a path with a line for each element, without those that have a NaN."""
    ends = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, (x1, y1, x2, y2))))
    whole = np.round(ends[~np.isnan(ends).any(axis=1)]).astype(int).tolist()
    return (
        f'<path class="{kind}" d="{"".join(f"M{a} {b}l{c - a} {d - b}" for a, b, c, d in whole)}"/>'
    )


def polyline(kind: str, x: Array, y: Array) -> str:
    points = np.round(np.column_stack([x, y])[~np.isnan(y)]).astype(int)
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f'<path class="{kind}" d="M{points[0, 0]} {points[0, 1]}l{steps}"/>' if steps else ""


def band(kind: str, left: float, right: float, top: float, bottom: float) -> str:
    size = f'width="{max(right - left, 1):.0f}" height="{bottom - top:.0f}"'
    return f'<rect class="{kind}" x="{left:.0f}" y="{top:.0f}" {size}/>'


def dot(kind: str, x: float, y: float, radius: float, title: str) -> str:
    place = f'cx="{x:.0f}" cy="{y:.0f}" r="{radius:.1f}"'
    return f'<circle class="{kind}" {place}><title>{escape(title)}</title></circle>'


def drawing(width: float, height: float, marks: Iterable[str]) -> Markup:
    return Markup(
        f'<svg class="atlas" viewBox="0 0 {width:.0f} {height:.0f}">{"".join(marks)}</svg>'
    )
