"""Plots that belong to no one model: the reports, and any model's forecasts."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from epidask.errors import OptionError
from epidask.models.registry import best_first
from epidask.numerics.arrays import ceil_divide, nan_mean
from epidask.presentation import canvas, findings, stored_reports
from epidask.presentation.canvas import BLUE, GREEN, GREY, Result
from epidask.store.tensor import axis_of


def forecast_fans(
    result: Result,
    disease: str | None = None,
    model: str | None = None,
    *,
    location: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The latest reports, their nowcast and the forecast, for one location or the six largest.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        By default the ensemble, or else EpiCast, or else FUNNEL.
    location
        Its code or its name. By default, the largest.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor, models="ensemble")
    >>> figure = epidask.plots.forecast_fans(result, location="location_2")
    """
    tree = canvas.tree_of(result)
    model = model or next(iter(best_first(tree.children)), "funnel")
    made = canvas.model_of(tree, model, disease)
    axis = axis_of(tree.to_dataset())
    median = made["forecast"].values
    origin = int(axis.step_of(made["origin"].values))
    past = np.arange(max(origin - max(5 * median.shape[1], 26), 0), origin + 1)
    ahead = axis.date_of(origin + made["horizon"].values)
    shown = canvas.shown(made, median.mean(axis=1), 6, location, ax)
    figure, axes = canvas.small_multiples(shown.size, ax)
    names = findings.names_of(made)
    nowcast = None
    if "nowcast" in tree.children:
        nowcast = canvas.model_of(tree, "nowcast", disease).isel(steps_back=slice(past.size))
    reports = stored_reports.reports_of(tree, disease, shown)
    for each, row, counts in zip(axes, shown, reports, strict=False):
        quantiles = made["forecast_quantiles"][row].load()
        each.plot(
            axis.date_of(past),
            counts[past],
            ".-",
            color=GREY,
            markersize=3,
            linewidth=0.7,
            label="reported",
        )
        if nowcast is not None:
            low, settled, high = (
                nowcast["nowcast_quantiles"][row].sel(quantile=[0.05, 0.5, 0.95]).values.T
            )
            each.plot(nowcast["step_date"], settled, color=GREEN, label="with late reports")
            each.fill_between(nowcast["step_date"], low, high, color=GREEN, alpha=0.2, linewidth=0)
        each.plot(ahead, median[row], ".-", color=BLUE, markersize=3, label="forecast")
        for low, high, alpha in ((0.25, 0.75, 0.35), (0.05, 0.95, 0.15)):
            band = quantiles.sel(quantile=[low, high]).values.T
            each.fill_between(
                ahead,
                *band,
                color=BLUE,
                alpha=alpha,
                linewidth=0,
                label=f"{high - low:.0%} interval",
            )
        fallback = " (fallback)" if "fallback" in made and made["fallback"].values[row] else ""
        each.set_title(canvas.label(names[row]) + fallback, fontsize=10, loc="left")
        each.set_ylim(bottom=0)
        canvas.counts_by_date(each, 5)
    canvas.name_quantity(axes, tree)
    return canvas.finished(figure, axes[0], ax)


def heat_map(result: Result, disease: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Reports by location and time, each of the 52 largest locations against its own peak.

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
    >>> figure = epidask.plots.heat_map(result)
    """
    tree = canvas.tree_of(result)
    counts = np.maximum(stored_reports.reports_of(tree, disease), 0)
    shown = canvas.largest(
        np.where((counts > 0).any(axis=1), np.nansum(counts, axis=1), np.nan), 52
    )
    if not shown.size:
        raise OptionError("This disease has no cases to plot. Choose another.")
    first, last = np.flatnonzero(~np.isnan(counts).all(axis=0))[[0, -1]]
    counts = counts[shown, first : last + 1]
    width = ceil_divide(counts.shape[1], 500)
    counts = np.pad(counts, ((0, 0), (0, -counts.shape[1] % width)), constant_values=np.nan)
    binned = nan_mean(counts.reshape(shown.size, -1, width))
    figure, (axes,) = canvas.panels(1, 1, max(0.9 + 0.115 * shown.size, 2.4), ax)
    left, right = dates.date2num(tree.dataset["time"].values[[first, last]])
    image = axes.imshow(
        binned / np.nanmax(binned, axis=1, keepdims=True),
        aspect="auto",
        interpolation="none",
        cmap="viridis",
        norm=PowerNorm(0.5, 0, 1),
        extent=(left, max(right, left + 1), shown.size - 0.5, -0.5),
    )
    canvas.counts_by_date(axes)
    axes.set_yticks(
        np.arange(shown.size),
        map(canvas.label, findings.names_of(tree.to_dataset())[shown]),
        fontsize=7,
    )
    axes.figure.colorbar(image, label="share of own peak (white: no report)", pad=0.01)
    return canvas.finished(figure, ax=ax)
