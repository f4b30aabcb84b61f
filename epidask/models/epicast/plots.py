"""The plot of EpiCast's regimes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.presentation import canvas
from epidask.presentation.canvas import BLUE, GREY, Result


def regimes(result: Result, disease: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Who shares which of EpiCast's regimes: its growth, its source and its users.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor, models="epicast")
    >>> figure = epidask.plots.regimes(result)
    """
    model = canvas.model_of(canvas.tree_of(result), "epicast", disease)
    used = model["regime"].values
    names = model["location"].values
    growth = (model["pool_beta"] - model["pool_gamma"] - model["pool_delta"]).values
    by_size = canvas.largest(model["forecast"].values[:, 0], names.size)
    places = sorted(
        np.unique(used[~np.isnan(used)]).astype(int), key=lambda k: growth[k] if k >= 0 else -np.inf
    )
    figure, (axes,) = canvas.panels(1, 1, 1.1 + 0.27 * len(places), ax)
    titles = []
    for row, place in enumerate(places):
        users = names[by_size[used[by_size] == place]]
        source = f"from {canvas.label(model['pool_location'].values[place], 18)}"
        titles.append("each its own" if place < 0 else f"{growth[place]:+.1%} a step, {source}")
        colour = GREY if place < 0 else canvas.RED if growth[place] > 0 else BLUE
        more = f" and {users.size - 3} more" if users.size > 3 else ""
        text = ", ".join(canvas.label(name, 14) for name in users[:3]) + more
        axes.bar_label(axes.barh(row, users.size, color=colour), [text], padding=4, fontsize=8)
    axes.set_yticks(range(len(places)), titles)
    axes.set(xlabel="locations using the regime", xlim=(0, 2.2 * axes.get_xlim()[1]))
    axes.xaxis.get_major_locator().set_params(integer=True)
    return canvas.finished(figure, ax=ax)
