"""The report's plots. Each takes a result (or its path) and returns a Matplotlib Figure.

Where a plot is of one disease, `disease` may be left out for the first.
"""

from epidask.plots.forecasts import forecast_fans, regimes, scores
from epidask.plots.funnel import fit, heat_map, populations, seasons
from epidask.plots.outbreaks import l_plot, memberships, wave

__all__ = [
    "fit",
    "forecast_fans",
    "heat_map",
    "l_plot",
    "memberships",
    "populations",
    "regimes",
    "scores",
    "seasons",
    "wave",
]
