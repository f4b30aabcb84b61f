"""FUNNEL's parameters as stored variables, with dates in place of steps; and back again."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epidask.models.funnel.method import seasons
from epidask.models.funnel.method.global_fit import GlobalFit
from epidask.models.funnel.method.local_fit import LocalFits
from epidask.models.funnel.method.local_model import EXCESS, PEAK, Locations, Nation
from epidask.models.funnel.method.parameters import (
    END,
    SEASON_TERMS,
    START,
    STRENGTH,
    WEEK,
    Parameters,
)
from epidask.models.funnel.method.shocks import MAX_SHOCKS
from epidask.numerics.arrays import Array, missing_where
from epidask.timeaxis import STEP_DAYS, STEP_MONTHS, YEAR_DAYS, TimeAxis

ENDS = ("lower", "upper")
_SHOCK = ("shock_time", "shock_halfwidth", "shock_strength")
_OWN_SHOCK = ("own_shock_time", "own_shock_halfwidth", "own_shock_strength")
NATIONAL_MODEL = (
    "record_start", "fit_start", "origin", "population", "beta", "delta", "gamma",
    "initial_susceptible", "initial_infected", "import_rate", "season_period", "season_amplitude",
    "season_phase", "season_shape", "weekday_factor", "drift", "reduction_start", "reduction_rate",
    "reduction_uptake", "shock_time", "shock_halfwidth", "shock_strength", "level_time",
    "own_shocks_spread",
)  # fmt: skip
LOCAL_MODEL = (
    "local_population", "local_shock_strength", "local_level", "local_season_shape",
    "local_weekday_factor", "local_reduction_start", "local_reduction_depth",
    "local_reduction_pace", "own_shock_time", "own_shock_halfwidth",
    "own_shock_strength", "own_shock_peak", "own_shock_excess_cases",
)  # fmt: skip
ADDED_LATER = ("level", "case_season_shape", "local_growth")
"""Together, they are all that a location's curve needs. Older results lack these last."""


def padded(values: Array, size: int) -> Array:
    """Return the values padded with NaN along the last axis."""
    out = np.full((*values.shape[:-1], size), np.nan)
    out[..., : values.shape[-1]] = values
    return out


def on_axis(values: Array, length: int, first: int, zeros_from: int) -> Array:
    """Return `values`, which start at `first`, on the whole axis, with 0 while the disease had no
    case yet.
    """
    out = np.full((*values.shape[:-1], length), np.nan)
    out[..., zeros_from:first] = 0
    out[..., first : first + values.shape[-1]] = values
    return out


def rounded(values: Array) -> Array:
    """Return the values to seven digits, which take half the bytes."""
    return values.astype(np.float32)


def knot_count(axis: TimeAxis) -> int:
    return int(axis.length / axis.steps_a_year) + 3


def _weekday(axis: TimeAxis, step: int) -> int:
    """Return a step's weekday, with 0 for Monday."""
    return int(axis.date_of(step).astype(int) + 3) % WEEK


def _shock_variables(
    names: Sequence[str], shocks: Array, axis: TimeAxis, first: int
) -> dict[str, Array]:
    """Return the shocks' centres, half-widths and strengths under these names.

    The paper's shock covers the steps strictly within its half-width of its centre.
    """
    start, end = shocks[..., START], shocks[..., END]
    values = axis.date_of(first + (start + end - 1) / 2), (end - start) / 2, shocks[..., STRENGTH]
    return dict(zip(names, values, strict=True))


def _peak_variables(
    name: str, peaks: Array, period: float, axis: TimeAxis, first: int
) -> dict[str, Array]:
    """Return a peak and any ends of its interval as days of the year, given them as shares of a
    cycle.
    """
    # A week's or month's cases are dated by one end of it, but occur all through it.
    days = STEP_DAYS[axis.frequency]
    to_middle = days / 2 if axis.frequency in STEP_MONTHS else (1 - days) / 2
    start = axis.date_of(first)
    day = (start - start.astype("M8[Y]")).astype(int) + to_middle + peaks * YEAR_DAYS
    day = np.round(day - (day[0] + 0.5) // 365 * 365) + 1
    is_yearly = abs(period / axis.steps_a_year - 1) < 0.01
    names = [name, *(f"{name}_{end}" for end in ENDS)]
    return dict(zip(names, missing_where(not is_yearly, day), strict=False))


def _season_variables(
    peaks: Sequence[str], season: Mapping[str, Any], period: float, axis: TimeAxis, first: int
) -> dict[str, Array]:
    """Return those of the `peaks` that are in `season` as days of the year."""
    found: dict[str, Array] = {}
    for name in set(peaks) & season.keys():
        names = [name, *(f"{name}_{end}" for end in ENDS)]
        shares = np.array([season[each] for each in names if each in season])
        found |= _peak_variables(name, shares, period, axis, first)
    return found


def model_variables(model: Parameters, axis: TimeAxis, first: int, length: int) -> dict[str, Any]:
    """Return the paper's parameters, as fitted on `length` steps from `first`."""
    reduction_start = first + model.reduction_start if model.reduction_rate else np.nan
    found = {
        "beta": model.beta,
        "delta": model.delta,
        "gamma": model.gamma,
        "season_amplitude": model.amplitude,
        "season_strength": 0.0,
        "reduction_start": axis.date_of(reduction_start),
        "reduction_rate": model.reduction_rate,
        "n_shocks": len(model.shocks),
        **_shock_variables(_SHOCK, padded(model.shocks.T, MAX_SHOCKS).T, axis, first),
    }
    if model.period:
        season = seasons.described(seasons.profile(model.curve(length), model.period))
        found |= {
            "season_period": model.period,
            "season_phase": (model.phase / (2 * np.pi) * model.period - first) % model.period,
            "season_strength": season.strength,
            **_peak_variables("season_peak", np.array([season.peak]), model.period, axis, first),
        }
    return found


def national_variables(
    fit: GlobalFit, nation: Nation, axis: TimeAxis, first: int
) -> dict[str, Any]:
    model = fit.parameters
    susceptible, _ = model.states(nation.length)
    courses = {
        "susceptible": rounded(model.population * susceptible),
        "vigilant": rounded(model.population * (1 - susceptible) - nation.curve),
        "drift": np.exp(model.log_drift(nation.length)),
    }
    earliest, latest = axis.date_of(first + np.array(fit.reduction_dates or (np.nan, np.nan)))
    peaks, excess = padded(fit.outbreaks.T, MAX_SHOCKS)
    found = model_variables(model, axis, first, nation.length) | {
        **{name: on_axis(each, axis.length, first, first) for name, each in courses.items()},
        "population": model.population,
        "initial_susceptible": model.susceptible,
        "initial_infected": model.infected,
        "import_rate": model.imports,
        "fit_start": axis.date_of(first),
        "season_shape": model.shape,
        "weekday_factor": np.roll(model.weekdays, _weekday(axis, first)),
        "reduction_earliest": earliest,
        "reduction_latest": latest,
        "reduction_averted": fit.averted,
        "cases_averted": fit.cases_averted,
        "zeros_omitted": np.count_nonzero(nation.omits_zeros),
        "cycle_years": fit.cycle_years,
        "level": np.exp(padded(model.levels, knot_count(axis))),
        "case_season_shape": model.waves,
        "reduction_uptake": model.uptake if model.reduction_rate else np.nan,
        "shock_peak": axis.date_of(first + peaks),
        "shock_excess_cases": excess,
        "level_time": axis.date_of(first + padded(nation.knots, knot_count(axis))),
        "cost_bits": fit.bits,
        "on_bound": ", ".join(fit.on_bound),
        "undetermined": ", ".join(fit.undetermined),
    }
    for name, ends in fit.intervals.items():
        found |= {f"{name}_{end}": each for end, each in zip(ENDS, ends, strict=True)}
    found |= fit.season
    if fit.season:
        found |= _season_variables(
            ("season_peak", "season_second_peak"), found, model.period, axis, first
        )
    return found


def local_variables(
    fits: LocalFits, nation: Nation, axis: TimeAxis, first: int
) -> dict[str, Array]:
    """Return LocalFit's stored variables, each with a row for each location."""
    places = fits.places
    found = dict(fits.values)
    for name in ("local_reduction_earliest", "local_reduction_latest"):
        if name in found:
            found[name] = axis.date_of(first + np.round(found[name]))
    peaks = ("local_season_peak", "local_season_second_peak")
    found |= _season_variables(peaks, found, nation.period, axis, first)
    growth = missing_where(~places.growth.any(axis=1, keepdims=True), places.growth)
    return found | {
        "local_population": places.population,
        "local_shock_strength": padded(places.strengths, MAX_SHOCKS),
        "local_level": np.exp(padded(places.levels, knot_count(axis))),
        "local_growth": np.exp(padded(growth, knot_count(axis))),
        "local_season_shape": places.season,
        "local_weekday_factor": np.roll(places.weekdays, _weekday(axis, first), axis=1),
        "local_reduction_start": axis.date_of(first + places.fall_start),
        "local_reduction_depth": missing_where(np.isnan(places.fall_start), places.fall_depth),
        "local_reduction_pace": missing_where(np.isnan(places.fall_start), places.fall_pace),
        **_shock_variables(_OWN_SHOCK, places.own_shocks, axis, first),
        "own_shock_peak": axis.date_of(first + places.own_shocks[..., PEAK]),
        "own_shock_excess_cases": places.own_shocks[..., EXCESS],
    }


def _steps(dates: Array, axis: TimeAxis, first: int = 0) -> Array:
    return missing_where(np.isnat(dates), axis.step_of(dates) - first)


def _shocks(
    stored: Mapping[str, Array], names: Sequence[str], axis: TimeAxis, first: int
) -> list[Array]:
    time, halfwidth, strength = (stored[name] for name in names)
    centre = _steps(time, axis, first)
    # Half a day is stored as a whole one, and half of any longer step is dropped.
    start = centre - np.floor(halfwidth - (0 if axis.frequency == "daily" else 0.5))
    return [start, start + 2 * halfwidth, strength]


def nation_of(stored: Mapping[str, Array], axis: TimeAxis) -> tuple[Nation, int, int]:
    """Return the nation of one disease's NATIONAL_MODEL, with the steps of its first case and first
    report.
    """
    zeros_from, first, last = (
        int(axis.step_of(stored[name])) for name in ("record_start", "fit_start", "origin")
    )
    period = float(np.nan_to_num(stored["season_period"]))
    phase = 2 * np.pi * (stored["season_phase"] + first) / period if period else 0.0
    shocks = np.column_stack(_shocks(stored, _SHOCK, axis, first))
    knots = _steps(stored["level_time"], axis, first)
    knots = knots[~np.isnan(knots)]
    levels = np.log(stored.get("level", np.empty(0))[: knots.size])
    model = Parameters(
        population=float(stored["population"]),
        beta=float(stored["beta"]),
        delta=float(stored["delta"]),
        gamma=float(stored["gamma"]),
        susceptible=float(stored["initial_susceptible"]),
        infected=float(stored["initial_infected"]),
        period=period,
        amplitude=float(stored["season_amplitude"]),
        phase=float(phase),
        reduction_start=float(np.nan_to_num(_steps(stored["reduction_start"], axis, first))),
        reduction_rate=float(stored["reduction_rate"]),
        shocks=shocks[~np.isnan(shocks[:, START])],
        imports=float(stored["import_rate"]),
        shape=stored["season_shape"],
        drift=np.log(stored["drift"][first + 1 : last + 1]),
        knot_steps=1.0,
        uptake=float(np.fmax(stored["reduction_uptake"], 1)),
        weekdays=np.roll(stored["weekday_factor"], -_weekday(axis, first)),
        knots=knots,
        levels=levels[~np.isnan(levels)],
        waves=np.nan_to_num(stored.get("case_season_shape", np.zeros(SEASON_TERMS))),
    )
    nation = Nation(model, last + 1 - first, axis.steps_a_year, knots)
    return nation, first, zeros_from


def locations_of(
    stored: Mapping[str, Array], nation: Nation, axis: TimeAxis, first: int
) -> Locations:
    """Return the locations of one disease's NATIONAL_MODEL and LOCAL_MODEL, which have them on the
    first axis.
    """
    own = [
        *_shocks(stored, _OWN_SHOCK, axis, first),
        _steps(stored["own_shock_peak"], axis, first),
        stored["own_shock_excess_cases"],
    ]
    population = stored["local_population"]
    growth = stored.get("local_growth", np.ones_like(stored["local_level"]))
    return Locations(
        growth=np.nan_to_num(np.log(growth[:, : nation.knots.size])),
        population=population,
        strengths=np.nan_to_num(stored["local_shock_strength"][:, : len(nation.model.shocks)]),
        levels=np.log(stored["local_level"][:, : nation.knots.size]),
        season=np.nan_to_num(stored["local_season_shape"]),
        weekdays=np.roll(stored["local_weekday_factor"], -_weekday(axis, first), axis=1),
        fall_start=_steps(stored["local_reduction_start"], axis, first),
        fall_depth=stored["local_reduction_depth"],
        fall_pace=stored["local_reduction_pace"],
        own_shocks=np.stack(own, axis=-1),
        spreading=np.full(population.size, stored["own_shocks_spread"] == 1),
    )
