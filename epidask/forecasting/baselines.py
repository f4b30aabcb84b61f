"""The forecasters that any model should beat. Each gives (location, step, horizon)."""

from typing import Any

import numpy as np

from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import Array, at_steps
from epidask.numerics.jit import helper, kernel
from epidask.numerics.least_squares import differenced, minimise
from epidask.numerics.sir import rk4_step

_LEAST_SIR_STEPS = 5


def naive(series: TimeSeries, steps: Array, horizon: int) -> Array:
    return np.repeat(series.latest(steps)[..., None], horizon, axis=-1)


def drift(series: TimeSeries, steps: Array, horizon: int) -> Array:
    """Return the last value, moved on by the change over the last week (or the last step, if
    longer).
    """
    last = series.latest(steps)
    slope = (last - at_steps(series.target, steps - series.cycle)) / series.cycle
    return np.asarray(np.maximum(last[..., None] + slope[..., None] * np.arange(1, horizon + 1), 0))


def seasonal_naive(series: TimeSeries, steps: Array, horizon: int) -> Array:
    """Return the value a year earlier; on daily data, a week earlier."""
    period = series.cycle if series.cycle > 1 else round(series.year)
    one_period_before = steps[:, None] + 1 - period + np.arange(horizon) % period
    return np.asarray(np.maximum(at_steps(series.target, one_period_before), 0))


@helper
def _sir_curve(x: Array, active: bool, out: Array) -> None:
    """Fill `out` with an SIR model's curve. `x` is the logarithm of (beta, gamma, N, I(0) / N)."""
    beta = np.exp(x[0])
    gamma = np.exp(x[1])
    size = np.exp(x[2])
    i = np.exp(x[3])
    s = 1.0 - i
    for t in range(out.size):
        before = s
        s, i = rk4_step(s, max(i, 1e-30), beta, gamma, 1.0)
        out[t] = size * (i if active else before - s)


@helper
def _sir_residuals(x: Array, problem: Any, out: Array) -> None:
    series, active = problem
    _sir_curve(x, active, out)
    for t in range(out.size):
        out[t] = 0.0 if np.isnan(series[t]) else out[t] - series[t]


@kernel
def _sir_fit(x: Array, box: Array, series: Array, active: bool, curve: Array) -> float:
    cost = minimise(
        _sir_residuals, differenced, (series, active), x, box, series.size, 60, 1e-5, 0.0
    )
    _sir_curve(x, active, curve)
    return cost


def _sir_forecast(series: Array, active: bool, horizon: int) -> Array:
    """Return the better of two fits: a slow epidemic among few people, and a quick one
    among many.
    """
    peak = np.nanmax(series)
    total = np.nansum(np.abs(series))
    box = np.log([[1e-3, 1e-3, peak, 1e-10], [2, 1, 1e3 * total, 0.5]])
    growth = min(np.log(20 * peak / series[0]) / (np.nanargmax(series) + 1), 0.8)
    few = 3 * peak if active else 2 * total
    best = np.full(horizon, np.nan)
    least = np.inf
    for gamma, size in ((0.05, few), (0.3, 10 * total)):
        x = np.log([gamma + growth, gamma, size, series[0] / size])
        curve = np.empty(series.size + horizon)
        cost = _sir_fit(x, box, series, active, curve)
        if cost < least:
            least = cost
            best = np.maximum(curve[series.size :], 0)
    return best


def sir(series: TimeSeries, steps: Array, horizon: int) -> Array:
    """Return one SIR model, fitted to all that was reported since the first case."""
    out = np.full((len(series.target), steps.size, horizon), np.nan)
    for row in np.flatnonzero((series.target > 0).any(axis=1)):
        first = int(np.argmax(series.target[row] > 0))
        for at in np.flatnonzero(steps >= first + _LEAST_SIR_STEPS):
            counts = series.target[row, first : steps[at] + 1].copy()
            out[row, at] = _sir_forecast(counts, series.is_active, horizon)
    return out
