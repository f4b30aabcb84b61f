"""Plots of final sizes, waves and fuzzy groups."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.plots import canvas
from epidask.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, Result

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
    so_far, time = model["count_so_far"].values, model["cutoff"].values
    shown = canvas.shown(model, so_far[:, -1], 6, location, ax)
    figure, axes = canvas.small_multiples(shown.size, ax)
    for each, row in zip(axes, shown, strict=False):
        place, top = model.isel(location=row).load(), 2.5 * so_far[row, -1]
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
    model, counts = canvas.model_of(tree, "wave", disease), canvas.reports_of(tree, disease)
    shown = canvas.shown(
        model,
        np.nansum(model["fitted"].values, axis=1) + 0 * model["alpha"].values,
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
    named, edges = order.size <= 60, np.arange(order.size + 1) - 0.5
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
