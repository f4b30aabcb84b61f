"""The plots. Each takes a result (or its path) and returns a Matplotlib Figure.

Where a plot is of one disease, `disease` may be left out for the first.
"""

from epidask.backtesting.plots import scores
from epidask.grouping.plots import memberships
from epidask.models.alarms.plots import alarms
from epidask.models.compartmental.plots import (
    against_population,
    check_of_fit,
    likelihoods,
    parameters,
    transmission_season,
)
from epidask.models.epicast.plots import regimes
from epidask.models.finalsize.plots import l_plot
from epidask.models.funnel.plots import fit, populations, seasons
from epidask.models.plots import forecast_fans, heat_map, parameter_map
from epidask.models.wave.plots import wave

__all__ = [
    "against_population",
    "alarms",
    "check_of_fit",
    "fit",
    "forecast_fans",
    "heat_map",
    "l_plot",
    "likelihoods",
    "memberships",
    "parameter_map",
    "parameters",
    "populations",
    "regimes",
    "scores",
    "seasons",
    "transmission_season",
    "wave",
]
