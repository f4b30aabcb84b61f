"""Plots of a compartmental model's fit."""

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from epidask.errors import OptionError
from epidask.models.compartmental import findings, replay
from epidask.models.compartmental.local_task import LOST_A_REPORT
from epidask.models.compartmental.stored import ENDS
from epidask.numerics.arrays import Array
from epidask.presentation import canvas, stored_reports
from epidask.presentation.canvas import BLUE, GREY, INK, RED, Result
from epidask.presentation.findings import names_of, parts_of
from epidask.store.covariates import POPULATION
from epidask.wording import number

_MOST_PANELS = 6
# More intervals than this would hide each other.
_MOST_INTERVALS = 150


def _fit_of(
    result: Result, disease: str | None, model: str | None
) -> tuple[xr.DataTree, str, xr.Dataset]:
    """Return the result, the name of its compartmental model, and that model's fit of a disease."""
    tree = canvas.tree_of(result)
    names = [name for name, group in tree.children.items() if "model_file" in group.attrs]
    name = model or next(iter(names), "seir")
    fit = canvas.model_of(tree, name, disease)
    if name not in names:
        raise OptionError(f"{name} is no compartmental model. Fit one, as with --model seir.")
    if not (fit["status"].values == "done").any():
        raise OptionError(f"{name} has no estimates for this disease. Its `note` says why.")
    return tree, name, fit


def _log_axis(axes: Axes, which: str) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axes.set(**{f"{which}scale": "log"})
    canvas.plain_log_ticks(axis, *(axes.get_xlim() if which == "x" else axes.get_ylim()))
    axis.set_minor_formatter(NullFormatter())


def parameters(
    result: Result, disease: str | None = None, model: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw a compartmental model's parameters with their 90% intervals, and the local values.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        The name of a compartmental model. By default, the result's first.
    ax
        Axes to draw on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=2, steps=104)
    >>> result = epidask.fit(tensor.assign(population=("location", [5e6, 5e6])), models="seir")
    >>> figure = epidask.plots.parameters(result)
    """
    _, _, fit = _fit_of(result, disease, model)
    names = findings.estimated(fit)
    local = findings.local(fit)
    undetermined = findings.listed_in(fit, "undetermined")
    figure, (axes,) = canvas.panels(1, 1, 1 + 0.26 * len(names), ax)
    labels = []
    for row, name in enumerate(names):
        # An effect may be negative, so the log scale has the factor that it gives.
        shown = np.exp if name.startswith("effect_") else np.asarray
        value, lower, upper = shown([fit[f"{name}{end}"].item() for end in ENDS])
        if name in local:
            own = shown(fit[f"local_{name}"].values)
            style = {"color": GREY, "alpha": 0.5, "rasterized": True}
            axes.plot(own, np.full(own.size, row), "|", label="a location", **style)
        colour = RED if name in undetermined else BLUE
        said = "assumed or undetermined" if name in undetermined else "typical or shared"
        axes.plot([lower, upper], [row, row], color=colour, linewidth=3)
        axes.plot(value, row, "o", color=colour, markersize=5, label=said)
        labels.append(canvas.label(findings.in_words(fit, name), 60))
    axes.set_yticks(range(len(names)), labels)
    axes.set_ylim(len(names) - 0.5, -0.5)
    if any(name.startswith("effect_") for name in names):
        axes.set_xlabel("An effect is drawn as its factor for one unit.", fontsize=9)
    _log_axis(axes, "x")
    return canvas.finished(figure, axes, ax)


def transmission_season(
    result: Result, disease: str | None = None, model: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw a compartmental model's multiplier of transmission through the year.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        The name of a compartmental model. By default, the result's first.
    ax
        Axes to draw on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=2, steps=104)
    >>> result = epidask.fit(tensor.assign(population=("location", [5e6, 5e6])), models="seir")
    >>> figure = epidask.plots.transmission_season(result)
    """
    _, name, fit = _fit_of(result, disease, model)
    if fit["transmission_season"].isnull().all():
        raise OptionError(f"{name} has no season, as none of its rates names `season`.")
    days = np.datetime64("2000-12-31") + fit["day_of_year"].values.astype(int)
    own = fit["local_transmission_season"].values[fit["status"].values == "done"]
    figure, (axes,) = canvas.panels(1, 1, 2.8, ax)
    band = np.quantile(own, [0.05, 0.95], axis=0)
    axes.fill_between(
        days, *band, color=BLUE, alpha=0.2, linewidth=0, label="nine locations in ten"
    )
    axes.plot(days, fit["transmission_season"].values, color=BLUE, label="typical")
    axes.axhline(1, color=GREY, linewidth=0.7)
    axes.xaxis.set(major_locator=dates.MonthLocator(), major_formatter=dates.DateFormatter("%b"))
    axes.set(ylabel="times the year's mean", xlim=days[[0, -1]], ylim=(0, None))
    return canvas.finished(figure, axes, ax)


def against_population(
    result: Result, disease: str | None = None, model: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw a compartmental model's local parameters against the locations' populations.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        The name of a compartmental model. By default, the result's first.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=2, steps=104)
    >>> result = epidask.fit(tensor.assign(population=("location", [5e6, 5e6])), models="seir")
    >>> figure = epidask.plots.against_population(result)
    """
    tree, name, fit = _fit_of(result, disease, model)
    names = findings.local(fit)[: _MOST_PANELS if ax is None else 1]
    if POPULATION not in tree.dataset or not names:
        raise OptionError(f"This plot needs populations, and a local parameter of {name}.")
    people = tree.dataset[POPULATION].values
    figure, axes = canvas.small_multiples(len(names), ax)
    for each, parameter in zip(axes, names, strict=False):
        value, lower, upper = (fit[f"local_{parameter}{end}"].values for end in ENDS)
        if value.size <= _MOST_INTERVALS:
            each.vlines(people, lower, upper, color=BLUE, alpha=0.3, label="90% interval")
        size = 5 if value.size <= _MOST_INTERVALS else 2
        each.plot(people, value, ".", color=BLUE, markersize=size, rasterized=True)
        each.axhline(fit[parameter].item(), color=INK, linewidth=0.8, label="typical")
        each.set_title(parameter, fontsize=10, loc="left")
        each.set_xlabel("population", fontsize=9)
        _log_axis(each, "x")
        if not parameter.startswith("effect_"):
            _log_axis(each, "y")
    return canvas.finished(figure, axes[0], ax)


def _cases(fit: xr.Dataset, tree: xr.DataTree) -> Array:
    """Return each location's cases in all."""
    return np.asarray(np.nansum(stored_reports.reports_of(tree, fit["disease"].item()), axis=1))


def check_of_fit(
    result: Result,
    disease: str | None = None,
    model: str | None = None,
    *,
    location: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the reports beside simulations from the fitted model, which see none of them.

    A simulation need not match the reports' timing. Its epidemics should be as large and as
    frequent, and the disease should die out as often.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        The name of a compartmental model. By default, the result's first.
    location
        Its code or its name. By default the largest, a large one and a middling one.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=2, steps=104)
    >>> result = epidask.fit(tensor.assign(population=("location", [5e6, 5e6])), models="seir")
    >>> figure = epidask.plots.check_of_fit(result)
    """
    tree, name, fit = _fit_of(result, disease, model)
    is_done = fit["status"].values == "done"
    if location is None:
        usable = is_done & parts_of(fit) if (is_done & parts_of(fit)).any() else is_done
        order = canvas.largest(np.where(usable, _cases(fit, tree), np.nan), usable.size)
        rows = list(dict.fromkeys(order[[0, order.size // 10, order.size // 2]].tolist()))
    else:
        rows = [stored_reports.place_of(fit, "location", location)]
    if not is_done[rows[0]]:
        raise OptionError(f"{location} has no estimates: {fit['note'].values[rows[0]]}.")
    rows = rows if ax is None else rows[:1]
    figure, axes = canvas.panels(len(rows), 1, 0.7 + 1.9 * len(rows), ax, sharex=True)
    seen = stored_reports.reports_of(tree, fit["disease"].item(), np.array(rows))
    made = replay.simulated(tree, name, fit, rows)
    for each, row, counts, paths in zip(axes, rows, seen, made, strict=True):
        steps = np.flatnonzero(~np.isnan(paths[:, 0]))
        time = fit["time"].values[steps]
        band = np.quantile(paths[steps], [0.05, 0.95], axis=1)
        style = {"linewidth": 0.8, "rasterized": True}
        each.fill_between(
            time,
            *band,
            color=BLUE,
            alpha=0.15,
            linewidth=0,
            rasterized=True,
            label="90% of simulations",
        )
        each.plot(time, paths[steps, 0], color=BLUE, label="one simulation", **style)
        each.plot(time, np.maximum(counts[steps], 0), color=INK, label="reported", **style)
        each.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
        each.set_ylim(bottom=0)
        each.set_yticks(canvas.root_ticks(each.get_ylim()[1]))
        ours, theirs = (
            number(fit[score].values[row])
            for score in ("log_likelihood", "benchmark_log_likelihood")
        )
        scores = f"log-likelihood {ours}, against the autoregression's {theirs}"
        each.set_title(f"{canvas.label(names_of(fit)[row])}: {scores}", fontsize=10, loc="left")
        each.set_ylabel("reports", fontsize=9)
        each.margins(x=0.01)
        canvas.counts_by_date(each)
    return canvas.finished(figure, axes[0], ax)


def likelihoods(
    result: Result, disease: str | None = None, model: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw how far each location's log-likelihood is above that of the autoregression.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    model
        The name of a compartmental model. By default, the result's first.
    ax
        Axes to draw on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=2, steps=104)
    >>> result = epidask.fit(tensor.assign(population=("location", [5e6, 5e6])), models="seir")
    >>> figure = epidask.plots.likelihoods(result)
    """
    tree, _, fit = _fit_of(result, disease, model)
    gains = ((fit["log_likelihood"] - fit["benchmark_log_likelihood"]) / fit["n_reports"]).values
    z, cases = fit["likelihood_z"].values, _cases(fit, tree)
    figure, (axes,) = canvas.panels(1, 1, 2.8, ax)
    kinds = {
        "clearly better": (z > findings.CLEARLY, BLUE),
        "no clear difference": (np.abs(z) <= findings.CLEARLY, GREY),
        "clearly worse": (z < -findings.CLEARLY, RED),
    }
    for said, (chosen, colour) in kinds.items():
        # A series that the filter has lost may be worse by any amount.
        shown = np.maximum(gains[chosen], -LOST_A_REPORT)
        label = f"{said} ({chosen.sum():,})"
        axes.plot(
            cases[chosen], shown, ".", color=colour, markersize=5, rasterized=True, label=label
        )
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set(xlabel="a location's cases in all", ylabel="gain a report")
    _log_axis(axes, "x")
    return canvas.finished(figure, axes, ax)
