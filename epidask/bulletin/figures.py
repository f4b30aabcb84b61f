"""The bulletin's two charts of a disease's total."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from epidask.models.summaries import SituationReport
from epidask.numerics.arrays import at_steps, nan_mean, trailing
from epidask.presentation import canvas
from epidask.presentation.canvas import BLUE, GREEN, GREY, INK, ORANGE
from epidask.presentation.page import Picture, picture
from epidask.wording import counted

_EARLIER_SEASONS = 8


def _panel(sitrep: SituationReport) -> Any:
    figure = Figure(figsize=(5, 2.5))
    figure.subplots_adjust(left=0.17, right=0.98, bottom=0.15, top=0.88)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.set_ylabel(canvas.label(sitrep.measure.quantity), fontsize=9)
    return axes


def _finished(axes: Any, caption: str) -> Picture:
    axes.set_ylim(bottom=0)
    axes.figure.legend(
        loc="upper right", ncols=4, frameon=False, fontsize=8, columnspacing=1, handlelength=1.4
    )
    return picture(caption, axes.figure)


def _band(axes: Any, when: Any, quantiles: Any, colour: str, name: str) -> None:
    for low, high, alpha in ((0.25, 0.75, 0.3), (0.05, 0.95, 0.15)):
        ends = quantiles.sel(quantile=[low, high]).values.T
        axes.fill_between(when, *ends, color=colour, alpha=alpha, linewidth=0)
    axes.plot(when, quantiles.sel(quantile=0.5), ".-", color=colour, markersize=3, label=name)


def recent(sitrep: SituationReport) -> Picture:
    """Return the total's latest reports, their nowcast and the forecast."""
    axes = _panel(sitrep)
    steps = np.arange(max(sitrep.origin - (56 if sitrep.cycle > 1 else 20), 0), sitrep.origin + 1)
    total = sitrep.record.total[steps]
    if sitrep.nowcast is not None:
        made = sitrep.nowcast.isel(steps_back=slice(steps.size))
        _band(
            axes,
            made["step_date"].values,
            made["nowcast_total_quantiles"],
            GREEN,
            "with late reports",
        )
    axes.plot(
        sitrep.axis.date_of(steps),
        total,
        ".-",
        color=INK,
        markersize=4,
        linewidth=0.9,
        label="reported",
    )
    if sitrep.forecast is not None and "forecast_total" in sitrep.forecast:
        made = sitrep.forecast
        _band(axes, made["target_date"].values, made["forecast_total_quantiles"], BLUE, "forecast")
    canvas.counts_by_date(axes, 7)
    return _finished(
        axes, "The latest reports and what comes next. Bands hold 50% and 90% of outcomes."
    )


def seasons(sitrep: SituationReport) -> Picture | None:
    """Return the last nine months over the same time of earlier years; None without an earlier
    year.
    """
    year = sitrep.axis.steps_a_year
    if year < 4 or sitrep.origin < year:
        return None
    total = nan_mean(trailing(sitrep.settled_total, sitrep.cycle))
    steps = sitrep.origin + np.arange(-round(0.7 * year), round(0.3 * year) + 1)
    when = sitrep.axis.date_of(steps)
    axes = _panel(sitrep)
    earlier = [
        at_steps(total, steps - round(back * year)) for back in range(1, _EARLIER_SEASONS + 1)
    ]
    older = [each for each in earlier[1:] if not np.isnan(each).all()]
    for at, each in enumerate(older):
        name = None if at else f"{counted(len(older), 'year')} before that"
        axes.plot(when, each, color=GREY, linewidth=0.7, label=name)
    axes.plot(when, earlier[0], color=ORANGE, linewidth=1.2, label="a year earlier")
    axes.plot(when, at_steps(total, steps), color=INK, linewidth=2, label="latest")
    canvas.counts_by_date(axes, 7)
    axes.xaxis.set(
        major_locator=dates.MonthLocator(interval=2), major_formatter=dates.DateFormatter("%b\n%Y")
    )
    smoothed = ", as means of 7 days" if sitrep.cycle > 1 else ""
    return _finished(axes, f"This season over earlier ones{smoothed}.")
