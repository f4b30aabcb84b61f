"""The plot of fuzzy groups."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.presentation import canvas
from epidask.presentation.canvas import BLUE, GREY, Result


def memberships(groups: Result, *, ax: Axes | None = None) -> Figure:
    """Each location's memberships, sorted by cluster; named where there are at most 60.

    Parameters
    ----------
    groups
        What `group` returned, or its path.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor, models="epicast")
    >>> figure = epidask.plots.memberships(epidask.group(result, clusters=2))
    """
    data = canvas.tree_of(groups).to_dataset().dropna("location", subset=["membership"])
    degree = data["membership"].values
    order = np.lexsort((-degree.max(axis=1), degree.argmax(axis=1)))
    named = order.size <= 60
    edges = np.arange(order.size + 1) - 0.5
    figure, (axes, beside) = canvas.panels(
        1, 2, max(1.2 + 0.16 * order.size, 3) if named else 5, ax, width_ratios=[3, 1]
    )
    stacked = np.c_[np.zeros(order.size), np.cumsum(degree[order], axis=1)]
    for cluster in range(degree.shape[1]):
        style = {"color": canvas.COLOURS[cluster % 6], "alpha": 1 if cluster < 6 else 0.5}
        axes.stairs(
            stacked[:, cluster + 1],
            edges,
            baseline=stacked[:, cluster],
            orientation="horizontal",
            fill=True,
            rasterized=True,
            label=f"cluster {cluster}",
            **style,
        )
    axes.set(xlim=(0, 1), ylim=(edges[-1], edges[0]), xlabel="membership")
    if named:
        axes.set_yticks(
            np.arange(order.size), map(canvas.label, data["location"].values[order]), fontsize=8
        )
    beside.plot(data["n_clusters"], data["objective"], "o-", color=GREY)
    beside.axvline(degree.shape[1], color=BLUE, linestyle=":")
    beside.set(
        xlabel="clusters (dotted: used)",
        ylabel="objective",
        xticks=data["n_clusters"].values,
        box_aspect=1,
        anchor="N",
    )
    return canvas.finished(figure, axes, ax)
