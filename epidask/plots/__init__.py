"""The report's plots. Each takes a result (or its path) and returns a Matplotlib Figure.

Where a plot is of one disease, `disease` may be left out for the first. Matplotlib loads on
first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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


def __getattr__(name: str) -> Any:
    for module in ("forecasts", "funnel", "outbreaks") if name in __all__ else ():
        if found := getattr(importlib.import_module(f"epidask.plots.{module}"), name, None):
            return found
    raise AttributeError(f"module 'epidask.plots' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
