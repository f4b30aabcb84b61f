"""The methods, on plain arrays. docs/python.md lists their arguments and results."""

import numpy as np

from epidask.engine.options import check_choice
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.scores import weighted_interval_score
from epidask.forecasting.series import Forecasts, TimeSeries
from epidask.grouping.method import fuzzy_c_means
from epidask.models.ensemble.method.forecasters import forecast_all
from epidask.models.finalsize.method.l_plot import final_size
from epidask.models.finalsize.method.predictions import closest_two
from epidask.models.funnel.method.global_fit import global_fit
from epidask.models.funnel.method.local_fit import local_fit
from epidask.models.wave.method.fit import fit_wave
from epidask.numerics.arrays import Array
from epidask.timeaxis import STEP_DAYS

__all__ = [
    "closest_two",
    "epicast",
    "final_size",
    "fit_wave",
    "fuzzy_c_means",
    "global_fit",
    "local_fit",
    "weighted_interval_score",
]


def epicast(
    new_cases: Array, horizon: int, *, frequency: str = "daily", sharing: bool = True
) -> Forecasts:
    """Forecast new cases from their last step.

    Parameters
    ----------
    new_cases
        A (location, time) array, with NaN where there is no report.
    horizon
        Steps to forecast.
    frequency
        The length of a step, such as "daily" or "weekly".
    sharing
        Whether locations borrow regimes from each other.

    Returns
    -------
    An object with `median` (location, 1, horizon), `quantiles` at 23 levels, and `fallback`.

    Examples
    --------
    >>> epidask.methods.epicast([[20, 25, 31, 40, 49, 63, 80, 97]], 3).median.shape
    (1, 1, 3)
    """
    check_choice("frequency", frequency, list(STEP_DAYS))
    counts = np.atleast_2d(np.asarray(new_cases, float))
    series = TimeSeries(counts, counts[:, None], frequency)
    last = np.array([counts.shape[1] - 1])
    setup = ForecastSetup(series, last, horizon, sharing=sharing)
    return forecast_all(setup, ["epicast"])["epicast"]
