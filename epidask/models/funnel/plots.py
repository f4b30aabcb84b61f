"""Plots of a FUNNEL fit."""

import calendar

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.errors import OptionError
from epidask.forecasting import aggregation
from epidask.models.funnel import findings
from epidask.models.funnel.method.support import FIRM
from epidask.numerics.arrays import gaps
from epidask.presentation import canvas, stored_reports
from epidask.presentation.canvas import BLUE, GREEN, GREY, ORANGE, RED, Result
from epidask.presentation.findings import measure_of, names_of, parts_of
from epidask.store.tensor import axis_of
from epidask.timeaxis import STEP_DAYS, YEAR_DAYS

_PALE = "#f0e442"
_VEIL = "#e8ebee"


def _spans(model: xr.Dataset, prefix: str, step: np.timedelta64) -> list[tuple[float, float]]:
    """Return each shock's start and length, in Matplotlib's days."""
    middle = model[f"{prefix}_time"].values
    half = model[f"{prefix}_halfwidth"].values
    half = half[~np.isnat(middle)] * (step / np.timedelta64(1, "D"))
    return list(zip(dates.date2num(middle[~np.isnat(middle)]) - half, 2 * half, strict=True))


def fit(
    result: Result,
    disease: str | None = None,
    location: str | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Reports and FUNNEL's fit, on a linear and a log scale.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    location
        By default, the sum over all.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor, models="funnel")
    >>> figure = epidask.plots.fit(result, location="location_2")
    """
    tree = canvas.tree_of(result)
    model = canvas.model_of(tree, "funnel", disease)
    counts = stored_reports.reports_of(tree, disease)
    step = np.timedelta64(round(24 * STEP_DAYS[tree.attrs["frequency"]]), "h")
    support = model.get("shock_support", xr.ones_like(model["shock_strength"]))
    is_tentative = support < FIRM
    spans = {
        "outbreak": (_spans(model.isel(shock=~is_tentative.values), "shock", step), ORANGE),
        "tentative outbreak": (_spans(model.isel(shock=is_tentative.values), "shock", step), _PALE),
    }
    if location is None:
        seen = aggregation.total(aggregation.sums(counts, parts_of(model)[:, None]), is_count=True)
        curve = model["fitted_total"].values
        wrong = model["mistakes_total"].values
    else:
        place = model.isel(location=(row := stored_reports.place_of(model, "location", location)))
        seen = counts[row]
        curve = place["fitted"].values
        wrong = place["mistakes"].values
        spans["local outbreak"] = _spans(place, "own_shock", step), canvas.COLOURS[4]
    time = dates.date2num(model["time"].values)
    wrong = np.abs(wrong) > 0
    start = model["reduction_start"].values
    if not np.isnat(start) and "reduction_earliest" in model:
        first, last = dates.date2num(
            [model[f"reduction_{end}"].values for end in ("earliest", "latest")]
        )
        spans["its interval"] = [(first, last - first)], GREEN
    unobserved = gaps(
        np.append(~np.isnan(seen), True)[: np.flatnonzero(~np.isnan(curve)).max(initial=0) + 2],
        axis_of(tree.to_dataset()).steps_a_year,
    )
    figure, axes = canvas.panels(2, 1, 4.8, ax, sharex=True)
    # Fixed margins take half the time of fitted ones, and a report draws this for every disease.
    figure.set_layout_engine(None)
    figure.supylabel(canvas.label(measure_of(tree).quantity), fontsize=9, x=0.005)
    figure.subplots_adjust(left=0.1, right=0.99, bottom=0.06, top=0.92, hspace=0.08)
    for each in axes:
        each.plot(time, seen, ".", color=GREY, markersize=2.5, rasterized=True, label="reported")
        each.plot(time, curve, color=BLUE, linewidth=1, rasterized=True, label="fit")
        if wrong.any():
            each.plot(
                time[wrong],
                seen[wrong],
                "x",
                color=RED,
                markersize=5,
                rasterized=True,
                label="mistake",
            )
        if not np.isnat(findings.reduction(model).date):
            each.axvline(
                dates.date2num(start), color=GREEN, linestyle="--", label="reduction starts"
            )
        for name, (found, colour) in reversed(spans.items()):
            for index, (left, width) in enumerate(found):
                alpha = 0.12 if colour == GREEN else 0.35
                each.axvspan(
                    left,
                    left + width,
                    color=colour,
                    alpha=alpha,
                    linewidth=0,
                    label=None if index else name,
                )
        for index, (first, end) in enumerate(unobserved):
            # Drawn over the curve, which is only the model's guess there.
            gap = None if index else "no reports"
            each.axvspan(time[first], time[end - 1], color=_VEIL, alpha=0.75, zorder=3, label=gap)
        each.margins(x=0.01)
    axes[0].set_ylabel("count")
    axes[1].set(yscale="symlog", ylabel="count, log scale")
    axes[1].set_ylim(
        np.nanmin(np.r_[seen, np.nanmax(curve)]).clip(0) / 2, 2 * np.nanmax(np.r_[seen, 1])
    )
    for each in axes:
        canvas.counts_by_date(each)
    return canvas.finished(figure, axes[0], ax)


def seasons(result: Result, *, ax: Axes | None = None) -> Figure:
    """Each disease's yearly season: its strength as the radius, its peak as the angle.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    ax
        Polar Axes to draw on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor, models="funnel")
    >>> figure = epidask.plots.seasons(result)
    """
    tree = canvas.tree_of(result)
    canvas.model_of(tree, "funnel")
    model = tree["funnel"].to_dataset()
    strength = model["season_strength"].values
    angle = 2 * np.pi * model["season_peak"].values / YEAR_DAYS
    if ax is not None and ax.name != "polar":
        raise OptionError('Seasons need polar Axes. Make them with projection="polar".')
    figure = canvas.Picture(figsize=(10, 5), layout="constrained")
    axes = ax or figure.add_subplot(projection="polar")
    axes.set(theta_offset=np.pi / 2, theta_direction=-1)
    axes.set_xticks((np.arange(12) + 0.5) * np.pi / 6, calendar.month_abbr[1:])
    axes.set(ylim=(0, 1.05), yticks=[0.25, 0.5, 0.75, 1])
    axes.grid(alpha=0.4)
    shown = canvas.largest(np.where(np.isnan(angle), np.nan, strength), strength.size)
    for rank, index in enumerate(shown):
        named = rank < 18
        style = (
            {"color": canvas.COLOURS[rank % 6], "marker": "os^"[rank // 6]}
            if named
            else {"color": GREY, "marker": "."}
        )
        name = " " + canvas.label(model["disease"].values[index]) if named else None
        axes.plot(angle[index], strength[index], linestyle="", markersize=8, label=name, **style)  # type: ignore[arg-type]
    if shown.size:
        axes.legend(loc="center left", bbox_to_anchor=(1.12, 0.5), frameon=False, fontsize=9)
    return canvas.finished(figure, ax=ax)


def populations(result: Result, disease: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The 30 largest of FUNNEL's local populations.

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
    >>> result = epidask.fit(tensor, models="funnel")
    >>> figure = epidask.plots.populations(result)
    """
    model = canvas.model_of(canvas.tree_of(result), "funnel", disease)
    shown = canvas.largest(sizes := model["local_population"].values, 30)
    names = [canvas.label(name, 16) for name in names_of(model)[shown]]
    figure, (axes,) = canvas.panels(1, 1, 2.8, ax)
    axes.bar(np.arange(shown.size), sizes[shown], color=BLUE)
    slanted = sum(map(len, names)) > 80
    axes.set_xticks(
        np.arange(shown.size),
        names,
        rotation=45 * slanted,
        ha="right" if slanted else "center",
        rotation_mode="anchor",
    )
    axes.set_ylabel("potential population")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    return canvas.finished(figure, ax=ax)
