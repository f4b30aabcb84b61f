"""The forecasters that any model should beat. Each gives (location, step, horizon)."""

from typing import Any

import numpy as np

from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, at_steps
from epidask.numerics.jit import helper, kernel
from epidask.numerics.sir import rk4_step
from epidask.numerics.small_least_squares import solve


def naive(stream: Stream, steps: Array, horizon: int) -> Array:
    return np.repeat(stream.latest(steps)[..., None], horizon, axis=-1)


def drift(stream: Stream, steps: Array, horizon: int) -> Array:
    """The last value, moved on by the change over the last week (or the last step, if longer)."""
    last = stream.latest(steps)
    slope = (last - at_steps(stream.target, steps - stream.cycle)) / stream.cycle
    return np.asarray(np.maximum(last[..., None] + slope[..., None] * np.arange(1, horizon + 1), 0))


def seasonal_naive(stream: Stream, steps: Array, horizon: int) -> Array:
    """The value a year earlier; on daily data, a week earlier."""
    period = stream.cycle if stream.cycle > 1 else round(stream.year)
    return np.asarray(
        np.maximum(
            at_steps(stream.target, steps[:, None] + np.arange(horizon) % period + 1 - period), 0
        )
    )


@helper
def _sir_curve(x: Array, active: bool, out: Array) -> None:
    """`x` is the logarithm of (beta, gamma, N, I(0) / N)."""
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
    cost = solve(_sir_residuals, (series, active), x, box, series.size, 60, 1e-5)
    _sir_curve(x, active, curve)
    return cost


def sir(stream: Stream, steps: Array, horizon: int) -> Array:
    """One SIR model, fitted to all that was reported since the first case."""
    out = np.full((len(stream.target), steps.size, horizon), np.nan)
    for row, target in enumerate(stream.target):
        first = int(np.argmax(target > 0))
        for at in np.flatnonzero((steps >= first + 5) & (target[first] > 0)):
            series = target[first : steps[at] + 1].copy()
            peak = np.nanmax(series)
            total = np.nansum(np.abs(series))
            box = np.log([[1e-3, 1e-3, peak, 1e-10], [2, 1, 1e3 * total, 0.5]])
            growth = min(np.log(20 * peak / series[0]) / (np.nanargmax(series) + 1), 0.8)
            least = np.inf
            for gamma, size in (
                (0.05, 3 * peak if stream.is_active else 2 * total),
                (0.3, 10 * total),
            ):
                x = np.log([gamma + growth, gamma, size, series[0] / size])
                curve = np.empty(series.size + horizon)
                if (cost := _sir_fit(x, box, series, stream.is_active, curve)) < least:
                    least = cost
                    out[row, at] = np.maximum(curve[series.size :], 0)
    return out
