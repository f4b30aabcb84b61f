"""The alarms' plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.presentation import canvas, findings, stored_reports
from epidask.presentation.canvas import BLUE, GREY, ORANGE, RED, Result
from epidask.store.tensor import axis_of

_LEAST_STEPS = 30


def alarms(
    result: Result,
    disease: str | None = None,
    *,
    location: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Reports, thresholds and alarms, for one location or the six most unusual.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.
    disease
        By default, the first.
    location
        Its code or its name. By default, those with the lowest p-values.
    ax
        Axes to draw the first panel on, in place of a new figure.

    Returns
    -------
    The Matplotlib Figure.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> figure = epidask.plots.alarms(epidask.fit(tensor, models="alarms", watch=26))
    """
    tree = canvas.tree_of(result)
    made = canvas.model_of(tree, "alarms", disease)
    axis = axis_of(tree.to_dataset())
    origin = int(axis.step_of(made["origin"].values))
    past = np.arange(max(origin - max(made.sizes["steps_back"], _LEAST_STEPS), 0), origin + 1)
    dates = made["step_date"].values
    shown = canvas.shown(made, -np.fmin.reduce(made["p_value"].values, axis=1), 6, location, ax)
    figure, axes = canvas.small_multiples(shown.size, ax)
    names = findings.names_of(made)
    reports = stored_reports.series_of(tree, disease, shown).flows[:, 0]
    for each, row, counts in zip(axes, shown, reports, strict=False):
        one = made.isel(location=row)
        raised = one["alarm"].values == 1
        each.plot(
            axis.date_of(past),
            counts[past],
            ".-",
            color=GREY,
            markersize=3,
            linewidth=0.7,
            label="reported",
        )
        each.plot(dates, one["expected"], color=BLUE, label="expected")
        each.plot(
            dates, one["threshold"], "_-", color=ORANGE, drawstyle="steps-mid", label="threshold"
        )
        each.plot(dates[raised], one["reported"].values[raised], "^", color=RED, label="alarm")
        each.set_title(canvas.label(names[row]), fontsize=10, loc="left")
        each.set_ylim(bottom=0)
        canvas.counts_by_date(each, 5)
    canvas.name_quantity(axes, tree)
    return canvas.finished(figure, axes[0], ax)
