"""Users' own forecasters: functions of arrays, passed from Python or named by an entry point."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from epidask.errors import OptionError
from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.forecaster import Forecaster, from_points, steps_needed
from epidask.forecasting.quantiles import LEVELS, MEDIAN
from epidask.forecasting.series import Forecasts
from epidask.numerics.arrays import Array

ENTRY_POINTS = "epidask.forecasters"
Function = Callable[[Array, int], Any]


def installed() -> list[str]:
    return sorted(entry_points(group=ENTRY_POINTS).names)


def load(name: str) -> Function:
    try:
        return entry_points(group=ENTRY_POINTS)[name].load()
    except Exception as error:
        raise OptionError(
            f"The forecaster {name!r} cannot be loaded ({error!r}). Install its package again."
        ) from error


def _called(name: str, function: Function, setup: ForecastSetup, step: int) -> Array:
    """Return what the user's forecaster gives at a step.

    It gets a copy of the reports up to `step`, so it can neither see nor change any others.
    """
    shape = (len(setup.source.target), setup.horizon)
    if step < 0:
        return np.full(shape, np.nan)

    def call() -> Array:
        history = setup.source.until(step).target.copy()
        return np.asarray(function(history, setup.horizon), float)

    made = setup.cache.get((name, step), call)
    if made.shape not in (shape, (*shape, LEVELS.size)):
        raise OptionError(
            f"The forecaster {name!r} returned the shape {made.shape}. Return {shape} medians "
            f"or {(*shape, LEVELS.size)} quantiles."
        )
    return made


def _forecast(
    name: str, function: Function, setup: ForecastSetup, as_of: AsOf, _: bool
) -> Forecasts:
    made = _called(name, function, setup, as_of.origin)
    if made.ndim == 3:
        quantiles = np.sort(made, axis=-1)[:, None]
        return Forecasts(quantiles[..., MEDIAN], quantiles, np.zeros((len(made), 1), bool))
    steps = steps_needed(setup, np.array([as_of.origin]), spread=True)

    def earlier(step: int) -> Array:
        # These only size the intervals, and the record may have been too short for it then.
        try:
            return _called(name, function, setup, step)
        except (ValueError, IndexError, OptionError):
            return np.full(made.shape, np.nan)

    points = np.stack([earlier(int(step)) for step in steps], axis=1)
    return from_points(setup.source.until(as_of.origin), points, steps, as_of.origin, spread=True)


def declared(functions: Mapping[str, Function]) -> list[Forecaster]:
    return [
        Forecaster(name, partial(_forecast, name, each), screened=False)
        for name, each in functions.items()
    ]
