"""FUNNEL's declaration."""

import calendar
import datetime

import numpy as np
import xarray as xr

from epidask import plots
from epidask.catalog.declaration import Model, Option, Plot, logged
from epidask.findings import counted, day, number
from epidask.jobs import funnel as job
from epidask.store.schema import DL, DLT, FORECAST, RATE, D, Variable

_VARIABLES = (
    Variable("population", D, "potential population N", "count"),
    Variable("beta", D, "mean infection rate, times N", RATE),
    Variable("delta", D, "healing rate", RATE),
    Variable("gamma", D, "rate at which immunity is lost", RATE),
    Variable("initial_susceptible", D, "susceptible share of N at fit_start", "1"),
    Variable("initial_infected", D, "infected share of N at fit_start", "1"),
    Variable("fit_start", D, "first time fitted: the first with a case", kind="date"),
    Variable("season_period", D, "period of the season; NaN for none", "step"),
    Variable("season_amplitude", D, "relative swing of the infection rate; 0 for none", "1"),
    Variable("season_phase", D, "phase shift, for steps counted from the first of `time`", "step"),
    Variable(
        "season_peak", D, "day of the year on which fitted cases peak; NaN without a yearly season"
    ),
    Variable(
        "season_strength",
        D,
        "swing of the fitted cases over the season, relative to their mean",
        "1",
    ),
    Variable("reduction_start", D, "start of the reduction; NaT for none", kind="date"),
    Variable("reduction_rate", D, "share of the susceptible removed from then on", RATE),
    Variable("n_shocks", D, "number of national shocks"),
    Variable("cost_bits", D, "description length of the national series", "bit"),
    Variable(
        "rmse", D, "root mean square error of fitted_total against the sum of the reports", "count"
    ),
    Variable("on_bound", D, "parameters that ended on a bound of the search", kind="text"),
    Variable("shock_time", (*D, "shock"), "centre of the shock", kind="date"),
    Variable("shock_halfwidth", (*D, "shock"), "half the shock's length", "step"),
    Variable("shock_strength", (*D, "shock"), "relative rise of the infection rate", "1"),
    Variable("fitted_total", (*D, "time"), "GlobalFit's curve, without the mistakes", "count"),
    Variable("mistakes_total", (*D, "time"), "mistakes in the sum of the reports", "count"),
    Variable("local_population", DL, "potential population of the location", "count"),
    Variable("local_rmse", DL, "root mean square error of fitted against the reports", "count"),
    Variable(
        "local_shock_strength", (*D, "shock", "location"), "a national shock's strength here", "1"
    ),
    Variable("own_shock_time", (*DL, "own_shock"), "centre of a shock seen only here", kind="date"),
    Variable("own_shock_halfwidth", (*DL, "own_shock"), "half its length", "step"),
    Variable(
        "own_shock_strength", (*DL, "own_shock"), "its relative rise of the infection rate", "1"
    ),
    Variable("fitted", DLT, "LocalFit's curve, also where reports are missing", "count"),
    Variable("mistakes", DLT, "excess of a mistaken report; 0 for a sound one", "count"),
    *FORECAST,
)

SIMULATED = tuple(
    Variable(f"true_{each.name}", each.dims, f"true value: {each.long_name}", each.units, each.kind)
    for each in _VARIABLES
    if each.name.startswith(("shock_", "reduction_", "season_", "local_pop", "local_shock"))
    or each.name in ("beta", "delta", "gamma", "n_shocks", "mistakes")
)


def _season(fit: xr.Dataset) -> str:
    if np.isnan(fit["season_period"]):
        return "no season"
    if np.isnan(fit["season_peak"]):
        return f"a cycle of {number(fit['season_period'].item())} steps"
    peak = datetime.date(2001, 1, 1) + datetime.timedelta(fit["season_peak"].item() - 1)
    part = ("early", "mid", "late")[min((peak.day - 1) // 10, 2)]
    weakly = "weakly " if fit["season_strength"] < 0.1 else ""
    return f"peaks {weakly}in {part} {calendar.month_name[peak.month]}"


def _finding(fit: xr.Dataset) -> str:
    start, count = fit["reduction_start"].values, int(fit["n_shocks"])
    shocks = counted(count, "shock") if count else "no shocks"
    if count:
        level = fit["fitted_total"].values[np.searchsorted(fit["time"], fit["shock_time"][:count])]
        excess = level * (fit["shock_strength"] * fit["shock_halfwidth"]).values[:count]
        largest = np.argsort(-excess)[:3]
        months = ", ".join(day(each)[:7] for each in fit["shock_time"].values[np.sort(largest)])
        shocks += f" ({'the largest ' * (count > 3)}{months})"
    reduction = "no reduction" if np.isnat(start) else f"reduction from {day(start)[:7]}"
    bound = f"; on a bound: {fit['on_bound'].item()}" if fit["on_bound"].item() else ""
    return (
        f"{_season(fit)}; {reduction}; {shocks}; national RMSE {number(fit['rmse'].item())}{bound}"
    )


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    local, national = (
        fit[name].sum("shock", min_count=1) for name in ("local_shock_strength", "shock_strength")
    )
    return {"log population": logged(fit["local_population"]), "shock strength": local / national}


MODEL = Model(
    "funnel",
    "Seasons, reductions and shocks (FUNNEL)",
    _VARIABLES,
    job.tasks,
    job.coords,
    {"shock": "national shock, in order of time", "own_shock": "shock of one location alone"},
    options=(
        Option(
            "period",
            None,
            lambda given: given == 0 or given >= 2,
            "2 or more steps, or 0 for no season",
        ),
        Option("scale", "linear", lambda given: given in ("linear", "sqrt"), "linear or sqrt"),
    ),
    default=True,
    skill=1,
    features=_features,
    finding=_finding,
    plots=(
        Plot("The sum over all locations, and FUNNEL's fit.", lambda *of: plots.fit(*of)),
        Plot(
            "The largest local populations.",
            lambda *of: plots.populations(*of),
            lambda fit: fit.sizes["location"] > 1,
        ),
    ),
    overview=(
        Plot(
            "Yearly seasons: the peak as the angle, the strength as the radius.",
            lambda tree, _: plots.seasons(tree),
            lambda fit: fit["season_peak"].count() > 1,
        ),
    ),
    caveat="FUNNEL's rates and populations describe the curve; they are not clinical estimates.",
)
