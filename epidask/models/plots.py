"""Plots that belong to no one model: the reports, and any model's forecasts and maps."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure

from epidask.errors import OptionError
from epidask.models.registry import best_first, models_named
from epidask.numerics.arrays import Array, ceil_divide, nan_mean
from epidask.presentation import canvas, findings, stored_reports
from epidask.presentation.canvas import BLUE, GREEN, GREY, Result
from epidask.store.covariates import PLACE
from epidask.store.tensor import axis_of
from epidask.wording import date_in_year, listed, nearest

# Colours span all but this share of the values at each end, which would otherwise hide the rest.
_OUTLYING = 0.02
# Values that span more than this factor get a log scale.
_WIDE = 10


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


def has_places(tree: xr.DataTree) -> bool:
    """Return whether any of a result's locations has coordinates."""
    root = tree.to_dataset()
    return all(name in root and bool(root[name].notnull().any()) for name in PLACE)


def _colours(name: str, values: Array) -> tuple[Array, Normalize, Callable[[Any], Any]]:
    """Return a map's known values as numbers, their scale, and a function that marks its axis."""
    if values.dtype.kind == "M":
        numbers = dates.date2num(values)
        scale = Normalize(*np.quantile(numbers, [_OUTLYING, 1 - _OUTLYING]))
        locator = dates.AutoDateLocator(minticks=2, maxticks=7)
        ticks = {"major_locator": locator, "major_formatter": dates.ConciseDateFormatter(locator)}
        return numbers, scale, lambda axis: axis.set(**ticks)
    if name.endswith("_peak"):
        values = values + findings.year_later(values)
        low, high = np.quantile(values, [_OUTLYING, 1 - _OUTLYING])
        spaced = np.linspace(low, high, 5).round()
        names = [date_in_year(each) for each in spaced]
        return values, Normalize(*spaced[[0, -1]]), lambda axis: axis.set_ticks(spaced, names)
    low, high = np.quantile(values, [_OUTLYING, 1 - _OUTLYING])
    if 0 < _WIDE * low < high:
        return values, LogNorm(low, high), lambda axis: canvas.plain_log_ticks(axis, low, high)
    return values, Normalize(low, high), lambda axis: axis.set_major_formatter("{x:,.6g}")


def parameter_map(
    result: Result,
    variable: str,
    disease: str | None = None,
    model: str | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw a map with a dot for each location, in the colour of its value. Grey has no value.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path. Its locations need `lat` and `lon`.
    variable
        Any stored variable with one value a location, such as "local_R0" or "local_season_peak".
    disease
        By default, the first.
    model
        By default, the first that has the variable.
    ax
        Axes to draw on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=3, steps=156)
    >>> places = {"lat": ("location", [51.5, 53.8, 53.2]), "lon": ("location", [0, -1.5, -3.1])}
    >>> result = epidask.fit(tensor.assign_coords(places), models="funnel")
    >>> figure = epidask.plots.parameter_map(result, "local_population")
    """
    tree = canvas.tree_of(result)
    if not has_places(tree):
        raise OptionError("A map needs `lat` and `lon`. Give a table of them with --covariates.")
    choices = {
        str(name): group
        for group in reversed([model] if model else models_named(tree.children))
        for name, each in canvas.model_of(tree, group, disease).data_vars.items()
        if each.dims == ("location",) and each.dtype.kind in "fM"
    }
    if variable not in choices:
        hint = nearest(variable, choices) or f" Choose from {listed(choices)}."
        raise OptionError(f"The result has no {variable!r} with one value a location.{hint}")
    fit = canvas.model_of(tree, choices[variable], disease)
    lat, lon = (tree.dataset[name].values for name in PLACE)
    # A country that lies across the date line is drawn in one piece.
    lon = min((lon, lon % 360), key=lambda each: np.nanmax(each) - np.nanmin(each))
    is_placed = findings.parts_of(fit) & ~np.isnan(lat + lon)
    has_value = is_placed & fit[variable].notnull().values
    if not has_value.any():
        raise OptionError(f"No location with coordinates has a {variable}. Choose another.")
    numbers, scale, mark = _colours(variable, fit[variable].values[has_value])
    figure, (axes,) = canvas.panels(1, 1, 3.8, ax)
    figure.set_figwidth(4.2)
    # The dots are one image, so that a page is as light with 30,000 of them as with few.
    style = {"s": np.clip(12_000 / is_placed.sum(), 1.5, 60), "linewidths": 0, "rasterized": True}
    axes.scatter(lon[is_placed & ~has_value], lat[is_placed & ~has_value], c="#d0d7de", **style)
    dots = axes.scatter(lon[has_value], lat[has_value], c=numbers, norm=scale, **style)
    axes.set_aspect(1 / max(np.cos(np.radians(lat[is_placed].mean())), 0.2), "datalim")
    axes.set(xlabel="longitude", ylabel="latitude")
    bar = axes.figure.colorbar(dots, ax=axes, extend="both", shrink=0.9)
    bar.ax.tick_params(labelsize=9)
    bar.minorticks_off()
    mark(bar.ax.yaxis)
    axes.set_title(canvas.label(variable, 40), fontsize=10, loc="left")
    return canvas.finished(figure, ax=ax)
