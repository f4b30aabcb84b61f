"""Every stored variable, declared once. Arrays, attributes and the docs' tables come from here."""

from dataclasses import dataclass
from typing import Literal

FORMAT = 1
# Locations in one chunk, and so in one task. Results never depend on the number of workers.
BATCH = 64
MEASURES = ("cases", "deaths", "recovered")
ROOT = ""
STATES = ("pending", "done", "skipped", "failed")


@dataclass(frozen=True)
class Variable:
    """Unwritten numbers read as NaN, dates as NaT, text as `fill`."""

    name: str
    dims: tuple[str, ...]
    long_name: str
    units: str = ""
    kind: Literal["number", "date", "text"] = "number"
    fill: str = ""


D = ("disease",)
DL = ("disease", "location")
DLT = (*DL, "time")
_RATE = "1/step"

COORDINATES = {
    "disease": "disease",
    "location": "location, as the source names it",
    "time": "day, last day of the week, or first day of the month",
    "task": "unit of work",
    "horizon": "steps after the origin",
    "quantile": "probability level",
    "shock": "national shock, in order of time",
    "own_shock": "shock of one location alone",
    "pool": "place in the pool of regimes",
    "lag": "steps before the origin",
    "rate": "field of a regime",
    "member": "member of the ensemble",
    "method": "estimator",
    "cutoff": "last date that an estimate saw",
    "scheme": "how the rates were found",
    "model": "forecaster",
    "origin": "last date that a forecast saw",
    "score": "measure of forecast quality",
    "stage": "part of the outbreak",
    "cluster": "fuzzy cluster",
    "feature": "indicator",
    "n_clusters": "number of clusters tried",
}

TENSOR = tuple(
    Variable(
        measure,
        DLT,
        f"{measure} as reported; the attribute `counts` says new or cumulative",
        "count",
    )
    for measure in MEASURES
)

PROGRESS = (
    Variable("status", DL, "pending, done, skipped or failed", kind="text", fill="pending"),
    Variable("note", DL, "why a series was skipped or failed, or a warning on it", kind="text"),
    Variable("task_record", ("task",), "internal: what each finished task wrote", kind="text"),
)

FORECAST = (
    Variable("origin", D, "last time used", kind="date"),
    Variable("forecast", (*DL, "horizon"), "forecast of the target (median)", "count"),
    Variable(
        "forecast_quantiles", (*DL, "horizon", "quantile"), "quantiles of the forecast", "count"
    ),
)
_FALLBACK = Variable("fallback", DL, "1 where the forecast only repeats the latest level")

FUNNEL = (
    Variable("population", D, "potential population N", "count"),
    Variable("beta", D, "mean infection rate, times N", _RATE),
    Variable("delta", D, "healing rate", _RATE),
    Variable("gamma", D, "rate at which immunity is lost", _RATE),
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
    Variable("reduction_rate", D, "share of the susceptible removed from then on", _RATE),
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

EPICAST = (
    Variable("population", DL, "population at risk at the origin, S + I", "count"),
    Variable("beta", DL, "infection rate, times the population", _RATE),
    Variable("gamma", DL, "recovery rate", _RATE),
    Variable("delta", DL, "death rate", _RATE),
    Variable("regime", DL, "place in `pool` of the regime used; -1 for the location's own new one"),
    Variable("regime_location", DL, "where the regime used was learnt", kind="text"),
    Variable("regime_time", DL, "when the regime used was learnt", kind="date"),
    Variable("pool_beta", (*D, "pool"), "infection rate of a shared regime", _RATE),
    Variable("pool_gamma", (*D, "pool"), "recovery rate of a shared regime", _RATE),
    Variable("pool_delta", (*D, "pool"), "death rate of a shared regime", _RATE),
    Variable("pool_location", (*D, "pool"), "where a shared regime was learnt", kind="text"),
    Variable("pool_time", (*D, "pool"), "when a shared regime was learnt", kind="date"),
    Variable(
        "recent_regimes", (*DL, "lag", "rate"), "internal state: each location's latest regimes"
    ),
    Variable("recent_forecasts", (*DL, "lag", "horizon"), "internal state: the latest forecasts"),
    *FORECAST,
    _FALLBACK,
)

ENSEMBLE = (
    Variable(
        "weights", (*D, "member", "horizon"), "weight of each member; 0 where it could not run", "1"
    ),
    Variable("member_forecast", (*DL, "member", "horizon"), "each member's forecast", "count"),
    *FORECAST,
    _FALLBACK,
)

_L_PLOT = (*DL, "method", "cutoff")
FINALSIZE = (
    Variable(
        "final_size", _L_PLOT, "estimated final count, the L-plot; NaN where there is none", "count"
    ),
    Variable("diverged", _L_PLOT, "1 where the estimate diverged; NaN where none was tried"),
    Variable("count_so_far", (*DL, "cutoff"), "cumulative count at the cut-off", "count"),
    Variable(
        "truncated_lower",
        (*DL, "cutoff"),
        "lower 95% limit of the truncated model's estimate",
        "count",
    ),
    Variable(
        "truncated_upper", (*DL, "cutoff"), "upper 95% limit; NaN where the data sets none", "count"
    ),
    Variable(
        "sir_infection_rate",
        (*DL, "scheme", "cutoff"),
        "SIR infection rate, times the population",
        _RATE,
    ),
    Variable("sir_removal_rate", (*DL, "scheme", "cutoff"), "SIR removal rate", _RATE),
    Variable("sir_population", (*DL, "scheme", "cutoff"), "SIR population", "count"),
    Variable(
        "restricted_rmse",
        (*DL, "method"),
        "error against the last count, where the outbreak has ended",
        "count",
    ),
)

WAVE = (
    Variable("alpha", DL, "infection rate", "1/update"),
    Variable("beta", DL, "cure rate", "1/update"),
    Variable("population", DL, "population N", "count"),
    Variable("rmse", DL, "root mean square error of fitted", "count"),
    Variable(
        "grid_alpha", DL, "infection rate on the grid of 0.0005, before refinement", "1/update"
    ),
    Variable("grid_beta", DL, "cure rate on the grid", "1/update"),
    Variable("grid_rmse", DL, "root mean square error on the grid", "count"),
    Variable("logistic_alpha", DL, "infection rate of the logistic model (beta = 0)", "1/update"),
    Variable("logistic_rmse", DL, "root mean square error of the logistic model", "count"),
    Variable("fitted", DLT, "curve with constant rates", "count"),
    Variable("fitted_varying", DLT, "curve with time-varying rates", "count"),
    Variable("alpha_varying", DLT, "time-varying infection rate, mean over the step", "1/update"),
    Variable("beta_varying", DLT, "time-varying cure rate, mean over the step", "1/update"),
)

_TRIAL = (*DL, "origin", "horizon")
BACKTEST = (
    Variable("forecast", ("model", *_TRIAL), "forecast of the target (median)", "count"),
    Variable(
        "forecast_quantiles", ("model", *_TRIAL, "quantile"), "quantiles of the forecast", "count"
    ),
    Variable(
        "fallback", ("model", *DL, "origin"), "1 where the forecast only repeats the latest level"
    ),
    Variable("observed", _TRIAL, "what was then reported", "count"),
    Variable("mae", ("model", *DL, "horizon"), "mean absolute error", "count"),
    Variable("rmse", ("model", *DL, "horizon"), "root mean square error", "count"),
    Variable("wis", ("model", *DL, "horizon"), "mean weighted interval score", "count"),
    Variable(
        "coverage_50", ("model", *DL, "horizon"), "share of outcomes in the 50% interval", "1"
    ),
    Variable(
        "coverage_90", ("model", *DL, "horizon"), "share of outcomes in the 90% interval", "1"
    ),
    Variable("n_scored", (*DL, "horizon"), "number of origins scored, the same for every model"),
    Variable(
        "stage_scores",
        ("model", *DL, "horizon", "stage", "score"),
        "the scores in the two months before and after the location's peak",
    ),
)

GROUPING = (
    Variable(
        "membership", ("location", "cluster"), "degree to which a location is in a cluster", "1"
    ),
    Variable("centres", ("cluster", "feature"), "centre of a cluster, in the features' own units"),
    Variable("features", ("location", "feature"), "the values that were clustered"),
    Variable("objective", ("n_clusters",), "least objective J found"),
    Variable(
        "xie_beni", ("n_clusters",), "Xie-Beni index; the lowest picks the number of clusters"
    ),
)

SIMULATED = tuple(
    Variable(f"true_{each.name}", each.dims, f"true value: {each.long_name}", each.units, each.kind)
    for each in FUNNEL
    if each.name.startswith(("shock_", "reduction_", "season_", "local_pop", "local_shock"))
    or each.name in ("beta", "delta", "gamma", "n_shocks", "mistakes")
)

GROUPS = {
    "funnel": FUNNEL,
    "epicast": EPICAST,
    "ensemble": ENSEMBLE,
    "finalsize": FINALSIZE,
    "wave": WAVE,
}
