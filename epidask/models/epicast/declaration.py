"""EpiCast's declaration."""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from epidask.engine.declaration import SHARING, Cost, Fact, Model, Option
from epidask.errors import EpidaskWarning
from epidask.models.epicast import tasks, trend
from epidask.presentation.findings import pace, trends
from epidask.store.schema import DL, FORECAST, RATE, SCREENED, TOTAL, D, Variable
from epidask.wording import chance

_PAST = (*DL, "steps_back")
_TREND = (
    Variable(
        "growth_rate",
        DL,
        "growth of the log of the target by the reports so far; positive when it rises",
        RATE,
    ),
    Variable("growth_rate_lower", DL, "lower end of its 90% interval", RATE),
    Variable("growth_rate_upper", DL, "upper end of its 90% interval", RATE),
    Variable("doubling_time", DL, "days to double at that rate; if negative, to halve"),
    Variable(
        "chance_rising",
        DL,
        "chance that the step after the origin settles above the one before it; for days, the "
        "next seven above the last seven",
        "1",
    ),
    Variable(
        "reproduction_number",
        DL,
        "reproduction number at the origin; NaN without a generation time",
        "1",
    ),
    Variable("reproduction_number_lower", DL, "lower end of its 90% interval", "1"),
    Variable("reproduction_number_upper", DL, "upper end of its 90% interval", "1"),
    Variable(
        "reproduction_history",
        _PAST,
        "reproduction number over the week that ends at each recent step",
        "1",
    ),
    Variable("reproduction_history_lower", _PAST, "lower end of its 90% interval", "1"),
    Variable("reproduction_history_upper", _PAST, "upper end of its 90% interval", "1"),
)

_VARIABLES = (
    Variable("population", DL, "population at risk at the origin, S + I", "count"),
    Variable(
        "beta",
        DL,
        "infection rate times the population, before any are immune; beta - gamma is not the "
        "growth",
        RATE,
    ),
    Variable("gamma", DL, "recovery rate", RATE),
    Variable("delta", DL, "death rate", RATE),
    Variable("regime", DL, "place in `pool` of the regime used; -1 for the location's own new one"),
    Variable("regime_location", DL, "where the regime used was learnt", kind="text"),
    Variable("regime_time", DL, "when the regime used was learnt", kind="date"),
    Variable(
        "pool_beta",
        (*D, "pool"),
        "effective infection rate of a shared regime, beta S / N; less the other two, its growth",
        RATE,
    ),
    Variable("pool_gamma", (*D, "pool"), "recovery rate of a shared regime", RATE),
    Variable("pool_delta", (*D, "pool"), "death rate of a shared regime", RATE),
    Variable("pool_location", (*D, "pool"), "where a shared regime was learnt", kind="text"),
    Variable("pool_time", (*D, "pool"), "when a shared regime was learnt", kind="date"),
    Variable(
        "borrowed_share", DL, "share of the forecast that comes from past regimes elsewhere", "1"
    ),
    Variable(
        "borrowed_location", DL, "where the past regime most like the present one was", kind="text"
    ),
    Variable("borrowed_time", DL, "when it was", kind="date"),
    *trend.with_totals(_TREND),
    Variable(
        "forecast_recovered",
        (*DL, "horizon"),
        "for active cases: forecast of the cumulative recoveries",
        "count",
    ),
    Variable(
        "forecast_deaths",
        (*DL, "horizon"),
        "for active cases: forecast of the cumulative deaths",
        "count",
    ),
    Variable("recent_forecasts", (*DL, "lag", "horizon"), "internal state: the latest forecasts"),
    *FORECAST,
    *SCREENED,
    *TOTAL,
)


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    if "growth_rate" not in fit:
        warnings.warn(
            "this fit is from release 0.1.0, and has no growth rate to group by; run `update` or "
            "`fit` anew",
            EpidaskWarning,
            stacklevel=2,
        )
        return {}
    return {"growth rate": fit["growth_rate"]}


def _facts(fit: xr.Dataset) -> Iterator[Fact]:
    if "growth_rate" not in fit:
        return
    rising = fit["chance_rising"].values
    days = fit["doubling_time"].values
    origin = fit["origin"].values.flat[0]
    words_for = trends(rising)
    names = fit["location"].values.tolist()
    for name, unit in (("growth_rate", RATE), ("reproduction_number", "")):
        value, lower, upper = (fit[name + end].values for end in ("", "_lower", "_upper"))
        for at in np.flatnonzero(~np.isnan(value)):
            words = [words_for[at], f"chance of rising {chance(rising[at])}", pace(days[at])]
            text = "; ".join(filter(None, words))
            yield Fact(
                name.replace("_", " "),
                text,
                names[at],
                origin,
                value=value[at],
                lower=lower[at],
                upper=upper[at],
                unit=unit,
            )


MODEL = Model(
    "epicast",
    "Short-term forecasts (EpiCast)",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {
        "pool": "place in the pool of regimes",
        "lag": "steps before the origin",
    },
    options=(
        SHARING,
        Option("generation_time", None, lambda given: given > 0, "days above 0"),
        Option("generation_sd", None, lambda given: given > 0, "days above 0"),
    ),
    default=True,
    streaming=True,
    compiler="epidask.models.epicast.method.forecast",
    skill=2,
    features=_features,
    facts=_facts,
    cost=Cost(disease=0.08, series=8e-4),
)
