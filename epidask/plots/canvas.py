"""What the plots share: colours, panels, labels, and their slice of a result."""

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

from epidask.errors import OptionError
from epidask.jobs.views import Reports
from epidask.numerics.arrays import Array
from epidask.store.opening import open_tree, require
from epidask.store.schema import MEASURES

Result = xr.DataTree | xr.Dataset | str | os.PathLike[str]
# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
GREY = "#8a8f98"
_CJK_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "Hiragino Sans", "Yu Gothic")


def tree_of(result: Result) -> xr.DataTree:
    if isinstance(result, xr.DataTree | xr.Dataset):
        return result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    require(Path(result), "fit", "backtest", "groups")
    return open_tree(Path(result))


def place_of(data: xr.Dataset, dim: str, name: str | None) -> int:
    labels = data[dim].values.tolist()
    if name is not None and name not in labels:
        raise OptionError(f"The result has no {dim} {name!r}. Choose from {labels[:12]}.")
    return 0 if name is None else int(labels.index(name))


def model_of(tree: xr.DataTree, model: str, disease: str | None = None) -> xr.Dataset:
    if model not in tree.children:
        raise OptionError(f"The result has no {model}. Fit it with --model {model}.")
    return tree[model].to_dataset().isel(disease=place_of(tree.dataset, "disease", disease))


def reports_of(tree: xr.DataTree, disease: str | None) -> Array:
    """(location, time): the target that the models were given."""
    root = tree.to_dataset().isel(disease=place_of(tree.dataset, "disease", disease))
    present = [name for name in MEASURES if name in root]
    reports = Reports(
        {name: root[name].values for name in present},
        {name: root[name].attrs["counts"] for name in present},
        json.loads(tree.attrs["options"])["target"],
    )
    return reports.stream(tree.attrs["frequency"]).target


def largest(sizes: Array, count: int) -> Array:
    order = np.argsort(-np.nan_to_num(sizes, nan=-np.inf), kind="stable")[:count]
    return order[~np.isnan(sizes[order])]


def label(name: object, most: int = 28) -> str:
    """A name as plain text: Matplotlib would read dollar signs as mathematics."""
    text = "".join(letter for letter in str(name) if letter.isprintable())
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def panels(rows: int, columns: int, height: float, **settings: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **settings)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
    return figure, axes.ravel()


def small_multiples(count: int) -> tuple[Figure, Any]:
    columns = min(max(count, 1), 3)
    rows = max(-(-count // columns), 1)
    figure, axes = panels(rows, columns, 0.6 + (2.2 if columns > 1 else 3.2) * rows)
    for spare in axes[count:]:
        spare.set_visible(False)
    return figure, axes


def counts_by_date(axes: Any, most_ticks: int = 9) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=most_ticks)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed), "sans-serif"]


def finished(figure: Figure, legend_from: Any = None) -> Figure:
    if legend_from is not None and (entries := legend_from.get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside upper left", ncols=6, frameon=False, fontsize=9)
    for text in figure.findobj(Text):
        text.set_fontfamily(_fonts())
    return figure
