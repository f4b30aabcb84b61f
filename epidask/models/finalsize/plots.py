"""The L-plot: an outbreak's final size, as estimated on each date."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.presentation import canvas
from epidask.presentation.canvas import BLUE, GREEN, GREY, ORANGE, RED, Result

_ESTIMATORS = {"sir": RED, "sode": ORANGE, "truncated": GREEN, "ensemble": BLUE}


def l_plot(
    result: Result,
    disease: str | None = None,
    *,
    location: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The estimated final size by cut-off date, for one location or the six largest.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    location
        By default, the largest.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=52)
    >>> result = epidask.fit(tensor, models="finalsize")
    >>> figure = epidask.plots.l_plot(result)
    """
    model = canvas.model_of(canvas.tree_of(result), "finalsize", disease)
    so_far = model["count_so_far"].values
    time = model["cutoff"].values
    shown = canvas.shown(model, so_far[:, -1], 6, location, ax)
    figure, axes = canvas.small_multiples(shown.size, ax)
    for each, row in zip(axes, shown, strict=False):
        place = model.isel(location=row).load()
        top = 2.5 * so_far[row, -1]
        each.fill_between(
            time, so_far[row], color=GREY, alpha=0.25, linewidth=0, label="count so far"
        )
        for method, colour in _ESTIMATORS.items():
            each.plot(
                time,
                place["final_size"].sel({"method": method}),
                color=colour,
                linewidth=1.8 if colour == BLUE else 0.9,
                label=method,
            )
        diverged = place["diverged"].sel({"method": "ensemble"}).values == 1
        each.plot(
            time[diverged],
            np.full(diverged.sum(), 0.97 * top),
            "^",
            color=BLUE,
            markersize=3,
            label="diverged",
        )
        each.set_ylim(0, top)
        each.set_title(canvas.label(place["location"].item()), fontsize=10, loc="left")
        canvas.counts_by_date(each, 5)
    return canvas.finished(figure, axes[0], ax)
