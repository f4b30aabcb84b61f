"""What the report's page is made of: pictures, tables, and a model's atlas of all diseases."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import matplotlib
import numpy as np
import xarray as xr
from markupsafe import Markup
from matplotlib.figure import Figure

from epidask.numerics.arrays import Array


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: Markup


def picture(caption: str, figure: Figure) -> Picture:
    """Return a figure as SVG. Its text stays text, so the browser's fonts show any script."""
    out = io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "epidask"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        unsigned = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(out, format="svg", dpi=96, metadata=unsigned)
    svg = re.sub(r"\n *", " ", out.getvalue())
    # Matplotlib's one rule of style would hold for the whole page, and hide the atlas's dots.
    svg = svg.replace('text/css">*{', 'text/css">svg:not(.atlas, .chart) *{')
    return Picture(caption, Markup(svg[svg.index("<svg") :]))


@dataclass(frozen=True)
class Cell:
    text: str
    key: float = np.nan
    """The number by which the column sorts, if it does not sort by its text."""
    detail: str = ""
    link: str = ""


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Cell]]


@dataclass(frozen=True)
class Section:
    """A part of an atlas, under its own heading."""

    heading: str
    picture: Picture | None = None
    note: str = ""
    table: Table | None = None
    rows_shown: int = 8


class Entry(NamedTuple):
    """One disease of an atlas."""

    name: str
    link: str
    """The id of the disease's own part of the page."""
    fit: xr.Dataset
    total: Array
    """The sum of the locations' reports, by time up to the last of them."""


class Atlas(Protocol):
    """What a model shows of all diseases together, and of each in place of its plots."""

    def sections(self) -> Sequence[Section]: ...

    def of_disease(self, name: str) -> list[Picture]: ...
