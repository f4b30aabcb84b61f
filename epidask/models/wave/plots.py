"""The plot of the wave model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.numerics.arrays import nan_sum
from epidask.presentation import canvas, stored_reports
from epidask.presentation.canvas import BLUE, GREEN, GREY, RED, Result


def wave(
    result: Result,
    disease: str | None = None,
    *,
    location: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The wave model's fit and its time-varying rates, for one location or the three largest.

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
    >>> result = epidask.fit(tensor, models="wave")
    >>> figure = epidask.plots.wave(result)
    """
    tree = canvas.tree_of(result)
    model = canvas.model_of(tree, "wave", disease)
    counts = stored_reports.reports_of(tree, disease)
    shown = canvas.shown(
        model,
        nan_sum(model["fitted"].values, axis=1),
        3,
        location,
        ax,
    )
    figure, axes = canvas.panels(2, max(shown.size, 1), 5, ax, sharex="col")
    for upper, lower, row in zip(axes, axes[shown.size :], shown, strict=False):
        place = model.isel(location=row).load()
        season = ~np.isnan(place["fitted"].values)
        time = place["time"].values[season]
        upper.plot(time, counts[row, season], ".", color=GREY, markersize=3, label="reported")
        upper.plot(time, place["fitted"][season], color=BLUE, label="constant rates")
        upper.set_title(canvas.label(place["location"].item()), fontsize=10, loc="left")
        for rate, colour in (("alpha", RED), ("beta", GREEN)):
            lower.plot(
                time, place[f"{rate}_varying"][season], color=colour, linewidth=0.9, label=rate
            )
            lower.axhline(place[rate].item(), color=colour, linestyle=":")
        # Rates leap where the reports leave zero; those leaps would flatten the rest.
        lower.set_ylim(
            0, 1.5 * np.nanquantile([place["alpha_varying"], place["beta_varying"]], 0.95) + 1e-6
        )
        canvas.counts_by_date(upper, 5)
    axes[shown.size].set_ylabel("rate an hour (dotted: constant)")
    axes[shown.size].legend(frameon=False, fontsize=9)
    return canvas.finished(figure, axes[0], ax)
