"""FUNNEL's parameters as stored variables, with dates in place of steps."""

from typing import Any

import numpy as np

from epidask.models.funnel.method.outbreaks import MAX_SHOCKS
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import Array
from epidask.timeaxis import STEP_DAYS, STEP_MONTHS, YEAR_DAYS, TimeAxis


def padded(values: Array, size: int) -> Array:
    return np.pad(values, (0, size - values.size), constant_values=np.nan)


def shock_variables(
    prefix: str, shocks: Array, size: int, axis: TimeAxis, first: int
) -> dict[str, Array]:
    """The paper's shock covers the steps strictly within its half-width of its centre."""
    start, end, strength = (padded(column, size) for column in shocks.T)
    return {
        f"{prefix}_time": axis.date_of(first + (start + end - 1) / 2),
        f"{prefix}_halfwidth": (end - start) / 2,
        f"{prefix}_strength": strength,
    }


def _season(model: Parameters, axis: TimeAxis, first: int, length: int) -> dict[str, float]:
    """The peak and swing of the fitted cases, averaged over the cycles."""
    if not model.period:
        return {"season_strength": 0.0}
    phases, profile = model.seasonal_profile(length)
    peak = axis.date_of(first + phases[profile.argmax()])
    # A week's or month's cases are dated by one end of it, but occur all through it.
    days = STEP_DAYS[axis.frequency]
    to_middle = int(days / 2 if axis.frequency in STEP_MONTHS else (1 - days) / 2)
    day_of_year = (peak - peak.astype("M8[Y]")).astype(int)
    day = (day_of_year + to_middle) % int(YEAR_DAYS) + 1
    yearly = abs(model.period / axis.steps_a_year - 1) < 0.01
    return {
        "season_period": model.period,
        "season_phase": (model.phase / (2 * np.pi) * model.period - first) % model.period,
        "season_peak": day if yearly else np.nan,
        "season_strength": np.ptp(profile) / (profile.max() + profile.min()),
    }


def national_variables(
    model: Parameters, axis: TimeAxis, first: int, length: int
) -> dict[str, Any]:
    """The stored form of parameters that were fitted on `length` steps from `first`."""
    return {
        "beta": model.beta,
        "delta": model.delta,
        "gamma": model.gamma,
        "season_amplitude": model.amplitude,
        "reduction_start": axis.date_of(
            first + model.reduction_start if model.reduction_rate else np.nan
        ),
        "reduction_rate": model.reduction_rate,
        "n_shocks": len(model.shocks),
        **_season(model, axis, first, length),
        **shock_variables("shock", model.shocks, MAX_SHOCKS, axis, first),
    }


def on_axis(values: Array, length: int, first: int, zeros_from: int) -> Array:
    """`values`, which start at `first`, on the whole axis: 0 while the disease had no case yet."""
    out = np.full(length, np.nan)
    out[zeros_from:first] = 0
    out[first : first + values.size] = values
    return out


def outbreak_variables(
    prefix: str, effects: Array, size: int, axis: TimeAxis, first: int
) -> dict[str, Array]:
    peak, cases = (padded(column, size) for column in effects.T)
    return {f"{prefix}_peak": axis.date_of(first + peak), f"{prefix}_excess_cases": cases}
