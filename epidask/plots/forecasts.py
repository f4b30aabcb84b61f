"""Plots of forecasts, of EpiCast's regimes, and of a backtest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask import findings
from epidask.plots import canvas
from epidask.plots.canvas import BLUE, GREY, Result
from epidask.store.tensor import axis_of


def forecast_fans(
    result: Result,
    disease: str | None = None,
    model: str | None = None,
    *,
    location: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The latest reports and the forecast, for one location or the six largest.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        By default the ensemble, or else EpiCast, or else FUNNEL.
    location
        By default, the largest.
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
    model = model or next(
        (each for each in ("ensemble", "epicast") if each in tree.children), "funnel"
    )
    made, counts = canvas.model_of(tree, model, disease), canvas.reports_of(tree, disease)
    axis, median = axis_of(tree.to_dataset()), made["forecast"].values
    origin = int(axis.step_of(made["origin"].values))
    past = np.arange(max(origin - max(5 * median.shape[1], 26), 0), origin + 1)
    ahead = axis.date_of(origin + made["horizon"].values)
    shown = canvas.shown(made, median.mean(axis=1), 6, location, ax)
    figure, axes = canvas.small_multiples(shown.size, ax)
    names = findings.names_of(made)
    for each, row in zip(axes, shown, strict=False):
        quantiles = made["forecast_quantiles"][row].load()
        each.plot(
            axis.date_of(past),
            counts[row, past],
            ".-",
            color=GREY,
            markersize=3,
            linewidth=0.7,
            label="reported",
        )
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
    return canvas.finished(figure, axes[0], ax)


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
    used, names = model["regime"].values, model["location"].values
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
        more = f" and {users.size - 3} more" * (users.size > 3)
        text = ", ".join(canvas.label(name, 14) for name in users[:3]) + more
        axes.bar_label(axes.barh(row, users.size, color=colour), [text], padding=4, fontsize=8)
    axes.set_yticks(range(len(places)), titles)
    axes.set(xlabel="locations using the regime", xlim=(0, 2.2 * axes.get_xlim()[1]))
    axes.xaxis.get_major_locator().set_params(integer=True)
    return canvas.finished(figure, ax=ax)


def scores(backtest: Result, *, ax: Axes | None = None) -> Figure:
    """Each model's interval score by horizon, and how often its intervals held the outcome.

    Parameters
    ----------
    backtest
        What `backtest` returned, or its path.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> figure = epidask.plots.scores(epidask.backtest(tensor, every=10))
    """
    data = canvas.tree_of(backtest).to_dataset()
    by_horizon = data["wis"].weighted(data["n_scored"].fillna(0)).mean(["disease", "location"])
    table = findings.score_table(data)
    figure, (left, right) = canvas.panels(1, 2, 3.8, ax)
    for index, model in enumerate(table.index):
        style = {"color": canvas.COLOURS[index % 6], "linestyle": "-" if index < 6 else "--"}
        left.plot(data["horizon"], by_horizon.sel(model=model), marker=".", label=model, **style)
    left.set(xlabel="steps ahead", ylabel="weighted interval score", ylim=(0, None))
    left.xaxis.get_major_locator().set_params(integer=True)
    for column, nominal, marker in (("coverage_50", 0.5, "o"), ("coverage_90", 0.9, "s")):
        right.axvline(nominal, color=GREY, linestyle=":")
        right.plot(table[column], table.index, marker, color=BLUE, label=f"{nominal:.0%} interval")
    right.set(xlim=(0, 1), xlabel="share of outcomes in the interval")
    right.invert_yaxis()
    right.legend(frameon=False, fontsize=9, loc="upper left")
    return canvas.finished(figure, left, ax)
