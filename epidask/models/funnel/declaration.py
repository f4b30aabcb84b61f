"""FUNNEL's declaration."""

import numpy as np
import xarray as xr

from epidask.engine.declaration import Cost, Model, Plot, drawn_by, logged
from epidask.model_options import BOUNDS, FIX, PAPER_METHOD, PAPER_MODEL, PERIOD, SCALE
from epidask.models.funnel import findings, tasks
from epidask.store.schema import DL, DLT, FORECAST, RATE, SCREENED, D, Variable
from epidask.timeaxis import YEAR_DAYS

_ESTIMATES = (
    Variable("population", D, "potential population N", "count"),
    Variable("beta", D, "mean infection rate, times N, before any drift", RATE),
    Variable("delta", D, "healing rate", RATE),
    Variable("gamma", D, "rate at which immunity is lost", RATE),
    Variable("initial_susceptible", D, "susceptible share of N at fit_start", "1"),
    Variable("initial_infected", D, "infected share of N at fit_start", "1"),
    Variable("record_start", D, "first report that is not stray", kind="date"),
    Variable("fit_start", D, "first time fitted: the first with a case from then on", kind="date"),
    Variable(
        "stray_reports", D, "reports that lie years from the record proper, and were left out"
    ),
    Variable(
        "zeros_omitted", D, "steps at which the source evidently lists only places with a case"
    ),
    Variable("season_period", D, "period of the season; NaN for none", "step"),
    Variable("season_amplitude", D, "relative swing of the infection rate; 0 for none", "1"),
    Variable("season_phase", D, "phase shift, for steps counted from the first of `time`", "step"),
    Variable(
        "season_peak", D, "day on which the mean yearly profile peaks; NaN without a yearly season"
    ),
    Variable("season_second_peak", D, "day of that profile's second peak; NaN for none"),
    Variable("cycle_years", D, "length of a regular cycle of several years; NaN for none", "year"),
    Variable(
        "season_strength",
        D,
        "(highest - lowest) / (highest + lowest) of the mean yearly profile",
        "1",
    ),
    Variable("reduction_start", D, "start of the reduction; NaT for none", kind="date"),
    Variable("reduction_rate", D, "share of the susceptible removed from then on", RATE),
    Variable("reduction_uptake", D, "time that it takes to reach that rate; 1 if sudden", "step"),
    Variable(
        "reduction_earliest",
        D,
        "earliest date at which the data allows it to have begun",
        kind="date",
    ),
    Variable("reduction_latest", D, "latest such date", kind="date"),
    Variable("reduction_averted", D, "share of the cases since then that it averted", "1"),
    Variable("cases_averted", D, "cases that it averted up to the record's end", "count"),
    Variable(
        "season_shape",
        (*D, "harmonic"),
        "terms added to log beta, in steps from fit_start",
        "1",
    ),
    Variable(
        "case_season_shape",
        (*D, "local_harmonic"),
        "terms added to the log of the nation's cases, in steps from fit_start",
        "1",
    ),
    Variable("weekday_factor", (*D, "weekday"), "factor on the cases, where the period is 7", "1"),
    Variable("drift", (*D, "time"), "slow factor on beta", "1"),
    Variable("import_rate", D, "share of the susceptible infected from outside", RATE),
    Variable("susceptible", (*D, "time"), "the model's susceptible people, S", "count"),
    Variable("vigilant", (*D, "time"), "the model's immune or protected people, V", "count"),
    Variable("n_shocks", D, "number of national shocks"),
    Variable("cost_bits", D, "description length of the national series", "bit"),
    Variable(
        "rmse", D, "root mean square error of fitted_total against the sum of the reports", "count"
    ),
    Variable("on_bound", D, "parameters that ended on a bound of the search", kind="text"),
    Variable(
        "undetermined",
        D,
        "values that move by half or more when the priors' medians move threefold",
        kind="text",
    ),
    Variable("caution", D, "where what was given does not suit the data", kind="text"),
    Variable("shock_time", (*D, "shock"), "centre of the shock", kind="date"),
    Variable("shock_halfwidth", (*D, "shock"), "half the shock's length", "step"),
    Variable("shock_strength", (*D, "shock"), "relative rise of the infection rate", "1"),
    Variable("shock_peak", (*D, "shock"), "when the shock's extra cases peaked", kind="date"),
    Variable(
        "shock_excess_cases",
        (*D, "shock"),
        "cases reported beyond the curve without the shock",
        "count",
    ),
    Variable(
        "shock_support",
        (*D, "shock"),
        "share of random halves of the locations in which it shows; firm from 0.8",
        "1",
    ),
    Variable(
        "fitted_total",
        (*D, "time"),
        "GlobalFit's curve, without the mistakes",
        "count",
    ),
    Variable("mistakes_total", (*D, "time"), "mistakes in the sum of the reports", "count"),
    Variable("local_population", DL, "potential population of the location", "count"),
    Variable(
        "local_season_peak",
        DL,
        "day of the year on which its cases peak; NaN without a yearly season",
    ),
    Variable("local_season_second_peak", DL, "day of its second peak; NaN for none"),
    Variable("local_season_strength", DL, "swing of its cases over the season", "1"),
    Variable(
        "local_season_shape",
        (*DL, "local_harmonic"),
        "terms added to the log of its cases, in steps from fit_start",
        "1",
    ),
    Variable(
        "local_growth",
        (*DL, "knot"),
        "its people as a share of their most, by which the cases averted grow; NaN if constant",
        "1",
    ),
    Variable("local_weekday_factor", (*DL, "weekday"), "weekday_factor here", "1"),
    Variable("local_reduction_start", DL, "start of its fall; NaT for none", kind="date"),
    Variable("local_reduction_earliest", DL, "lower end of its 90% interval", kind="date"),
    Variable("local_reduction_latest", DL, "upper end of its 90% interval", kind="date"),
    Variable(
        "local_reduction_depth",
        DL,
        "log of what its fall leaves, over that of the nation's, or else of 1/e",
        "1",
    ),
    Variable(
        "local_reduction_pace",
        DL,
        "speed of its fall, over that of the nation's, or else of one that takes six years",
        "1",
    ),
    Variable("local_reduction_averted", DL, "share of its cases since then that it averted", "1"),
    Variable(
        "local_cases_averted", DL, "its cases that it averted up to the record's end", "count"
    ),
    Variable("level_time", (*D, "knot"), "date of each year's level", kind="date"),
    Variable(
        "level", (*D, "knot"), "factor on the nation's cases then; its log is straight between", "1"
    ),
    Variable(
        "local_level",
        (*DL, "knot"),
        "further factor on its cases then; its log is straight between",
        "1",
    ),
    Variable("local_rmse", DL, "root mean square error of fitted against the reports", "count"),
    Variable(
        "local_shock_strength", (*D, "shock", "location"), "a national shock's strength here", "1"
    ),
    Variable(
        "own_shocks_spread",
        D,
        "1 if own shocks raise the infection rate, 0 if they only add their cases",
    ),
    Variable("own_shock_time", (*DL, "own_shock"), "centre of a shock seen only here", kind="date"),
    Variable("own_shock_halfwidth", (*DL, "own_shock"), "half its length", "step"),
    Variable(
        "own_shock_strength",
        (*DL, "own_shock"),
        "its relative rise of the cases or, if it spreads, of the infection rate",
        "1",
    ),
    Variable("own_shock_peak", (*DL, "own_shock"), "when its extra cases peaked", kind="date"),
    Variable("own_shock_excess_cases", (*DL, "own_shock"), "its extra cases", "count"),
    Variable("fitted", DLT, "LocalFit's curve, also where reports are missing", "count"),
    Variable("mistakes", DLT, "excess of a mistaken report; 0 for a sound one", "count"),
)
_WITH_INTERVALS = (
    "population beta delta gamma season_amplitude season_peak season_strength reduction_rate "
    "reduction_averted local_population local_season_peak local_season_strength "
    "local_reduction_averted cases_averted local_cases_averted"
)
_INTERVALS = tuple(
    Variable(
        f"{each.name}_{end}", each.dims, f"{end} end of the 90% interval of {each.name}", each.units
    )
    for each in _ESTIMATES
    for end in ("lower", "upper")
    if each.name in _WITH_INTERVALS.split()
)
_VARIABLES = (*_ESTIMATES, *_INTERVALS, *FORECAST, *SCREENED)

_SIMULATED = (
    "beta delta gamma season_period season_amplitude season_phase season_peak season_strength "
    "reduction_start reduction_rate n_shocks shock_time shock_halfwidth shock_strength "
    "local_population local_shock_strength mistakes"
)
SIMULATED = tuple(
    Variable(f"true_{each.name}", each.dims, f"true value: {each.long_name}", each.units, each.kind)
    for each in _VARIABLES
    if each.name in _SIMULATED.split()
)


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    local, national = (
        fit[name].sum("shock", min_count=1) for name in ("local_shock_strength", "shock_strength")
    )
    found = {"log population": logged(fit["local_population"]), "shock strength": local / national}
    if "local_season_peak" in fit:
        # Days go round, so the season is a point on a wheel.
        angle = 2 * np.pi * fit["local_season_peak"].fillna(0) / YEAR_DAYS
        start = fit["local_reduction_start"] - fit["reduction_start"]
        found |= {
            "season, winter against summer": fit["local_season_strength"] * np.cos(angle),
            "season, spring against autumn": fit["local_season_strength"] * np.sin(angle),
            "years from the national fall": start / np.timedelta64(1, "D") / YEAR_DAYS,
            "share averted": fit["local_reduction_averted"],
        }
    return found


def _rebased(fit: xr.Dataset, earlier: int) -> xr.Dataset:
    """Return the fit with its phase counted from so many steps earlier."""
    return fit.assign(season_phase=(fit["season_phase"] - earlier) % fit["season_period"])


MODEL = Model(
    "funnel",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {
        "shock": "national shock, in order of time",
        "own_shock": "shock of one location alone",
        "harmonic": "second or third harmonic of the season",
        "local_harmonic": "first, second or third harmonic of the season of the cases",
        "weekday": "day of the week",
        "knot": "year of the fit, from one trough of the season to the next",
    },
    options=(PERIOD, SCALE, PAPER_MODEL, PAPER_METHOD, FIX, BOUNDS),
    default=True,
    needs_counts="FUNNEL models people and their cases",
    compilers=("epidask.models.funnel.method.example",),
    skill=1,
    rebased=_rebased,
    features=_features,
    finding=findings.finding,
    facts=findings.facts,
    diagnostics=findings.diagnostics,
    plots=(Plot("The sum over all locations, and FUNNEL's fit.", drawn_by(__package__, "fit")),),
    outbreaks=lambda fit: [*findings.shocks(fit, "shock"), *findings.shocks(fit, "own_shock")],
    maps=lambda _: {
        "local_population": "FUNNEL's N",
        "local_season_peak": "The season's peak",
        "local_reduction_start": "The start of the fall",
    },
    atlas=drawn_by(__package__, "FunnelAtlas", "atlas"),
    caveat="A reduction is a lasting fall, whatever its cause. The cases that it averted assume "
    "that the six years before it would have gone on, per person if the population is known by "
    "time. N and the rates are the curve's constants, "
    "and not the disease's biology.",
    cost=Cost(disease=0.1, step=7e-5, series=8e-4, value=7e-7, step_and_year=2e-7, step_bytes=3300),
)
