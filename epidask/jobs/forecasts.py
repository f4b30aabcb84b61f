"""What the short-term forecasters share: who is forecast, and the warnings on each."""

from typing import Any

import numpy as np

from epidask.jobs.series import Skip, require_data
from epidask.models.stream import Forecasts, Stream

MIN_REPORTS = 5
FALLBACK_NOTE = "fallback: the forecast repeats the latest level"


def forecast_variables(
    stream: Stream, forecasts: Forecasts, row: int, warning: str
) -> dict[str, Any]:
    """One location's variables, from forecasts made at a single origin."""
    require_data(stream.target[row], MIN_REPORTS)
    if np.isnan(forecasts.median[row]).any():
        raise Skip("no report in the year before the origin")
    fallback = bool(forecasts.fallback[row, 0])
    return {
        "forecast": forecasts.median[row, 0],
        "forecast_quantiles": forecasts.quantiles[row, 0],
        "fallback": fallback,
        "note": "; ".join(filter(None, [warning, FALLBACK_NOTE * fallback])),
    }
