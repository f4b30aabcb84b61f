"""What the plots share: colours, panels, labels, and their slice of a result."""

import functools
import io
import os
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib import dates, font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from epidask.errors import OptionError
from epidask.numerics.arrays import Array, ceil_divide
from epidask.places import place
from epidask.presentation.findings import measure_of, parts_of, with_marks
from epidask.presentation.stored_reports import place_of
from epidask.store.opening import open_tree
from epidask.store.root import require
from epidask.wording import rounded

Result = xr.DataTree | xr.Dataset | str | os.PathLike[str]
# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
GREY = "#8a8f98"
INK = "#1c2128"

_COLUMNS = 3
_CJK_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "Hiragino Sans", "Yu Gothic")


def tree_of(result: Result) -> xr.DataTree:
    if isinstance(result, xr.DataTree | xr.Dataset):
        return result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    require(place(result), "fit", "backtest", "groups")
    return open_tree(place(result))


def model_of(tree: xr.DataTree, model: str, disease: str | None = None) -> xr.Dataset:
    if model not in tree.children:
        raise OptionError(f"The result has no {model}. Fit it with --model {model}.")
    data = with_marks(tree[model].to_dataset(), tree.to_dataset())
    return data.isel(disease=place_of(tree.dataset, "disease", disease))


def name_quantity(axes: Any, tree: xr.DataTree) -> None:
    """Name what is counted on the first panel of each row."""
    for each in axes[::_COLUMNS]:
        each.set_ylabel(label(measure_of(tree).quantity), fontsize=9)


def largest(sizes: Array, count: int) -> Array:
    order = np.argsort(-np.nan_to_num(sizes, nan=-np.inf), kind="stable")[:count]
    return order[~np.isnan(sizes[order])]


def shown(
    data: xr.Dataset, sizes: Array, count: int, location: str | None, ax: Axes | None
) -> Array:
    """Return the location asked for, or else as many of the largest as there are panels."""
    if location is not None:
        return np.array([place_of(data, "location", location)])
    return largest(np.where(parts_of(data), sizes, np.nan), count if ax is None else 1)


def label(name: object, most: int = 28) -> str:
    """Return a name as plain text: Matplotlib would read dollar signs as mathematics."""
    text = "".join(letter for letter in str(name) if letter.isprintable())
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


class Picture(Figure):
    """A notebook shows it, although pyplot, which would set that up, is never loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(out := io.BytesIO(), format="png")
        return out.getvalue()


def panels(
    rows: int, columns: int, height: float, ax: Axes | None = None, **settings: Any
) -> tuple[Figure, Any]:
    """Return a figure and its panels.

    The user's `ax` takes the place of the first panel; the others are then never shown.
    """
    figure = Picture(figsize=(10, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **settings).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
    if ax is not None:
        axes[0] = ax
    return figure, axes


def small_multiples(count: int, ax: Axes | None = None) -> tuple[Figure, Any]:
    columns = min(max(count, 1), _COLUMNS)
    rows = max(ceil_divide(count, columns), 1)
    figure, axes = panels(rows, columns, 0.6 + (2.2 if columns > 1 else 3.2) * rows, ax)
    for spare in axes[count:]:
        spare.set_visible(False)
    return figure, axes


def counts_by_date(axes: Any, most_ticks: int = 9) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=most_ticks)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Mark a log axis between these limits with a few plain numbers, such as 0.01 and 20,000."""
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def root_ticks(top: float) -> list[float]:
    """Return round counts that lie about evenly on a square-root scale from 0 to `top`."""
    counts = {round(rounded(top * share**2, 1)) for share in (0, 0.25, 0.5, 0.8)}
    return sorted(each for each in counts if each <= top)


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed), "sans-serif"]


def finished(figure: Figure, legend_from: Any = None, ax: Axes | None = None) -> Figure:
    """Return the figure that the user is to get, with one legend for the marks of `legend_from`."""
    marks, names = ([], []) if legend_from is None else legend_from.get_legend_handles_labels()
    by_name = dict(zip(names, marks, strict=True))
    entries: Any = list(by_name.values()), list(by_name)
    if entries[0] and ax is not None:
        ax.legend(*entries, frameon=False, fontsize=9)
    elif entries[0]:
        place: Any = "outside upper left" if figure.get_layout_engine() else "upper left"
        figure.legend(*entries, loc=place, ncols=7, frameon=False, fontsize=9, columnspacing=1.2)
    if ax is not None:
        return cast(Figure, ax.get_figure(root=True))
    # Finding every text makes the ticks, which is slow, and is needed only for other scripts.
    for text in figure.findobj(Text) if len(_fonts()) > 2 else ():
        text.set_fontfamily(_fonts())
    return figure
