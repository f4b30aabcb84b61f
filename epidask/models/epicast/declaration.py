"""EpiCast's declaration."""

from epidask.engine.declaration import Cost, Model
from epidask.model_options import GENERATION_SD, GENERATION_TIME, SHARING
from epidask.models.epicast import tasks
from epidask.models.trend import declaration as trend
from epidask.store.schema import DL, FORECAST, RATE, SCREENED, TOTAL, D, Variable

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
    *trend.VARIABLES,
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


MODEL = Model(
    "epicast",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {
        "pool": "place in the pool of regimes",
        "lag": "steps before the origin",
    },
    options=(SHARING, GENERATION_TIME, GENERATION_SD),
    default=True,
    streaming=True,
    compilers=("epidask.models.epicast.method.regimes",),
    skill=3,
    features=trend.features,
    facts=trend.facts,
    cost=Cost(disease=0.08, series=8e-4),
)
