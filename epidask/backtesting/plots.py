"""The plot of a backtest's scores."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidask.backtesting.findings import score_table
from epidask.presentation import canvas
from epidask.presentation.canvas import BLUE, GREY, Result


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
    table = score_table(data)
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
