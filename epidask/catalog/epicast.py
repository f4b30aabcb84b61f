"""EpiCast's declaration."""

from epidask import plots
from epidask.catalog.declaration import SHARING, Model, Plot
from epidask.findings import of_forecast
from epidask.jobs import epicast as job
from epidask.store.schema import DL, FALLBACK, FORECAST, RATE, D, Variable

_VARIABLES = (
    Variable("population", DL, "population at risk at the origin, S + I", "count"),
    Variable("beta", DL, "infection rate, times the population", RATE),
    Variable("gamma", DL, "recovery rate", RATE),
    Variable("delta", DL, "death rate", RATE),
    Variable("regime", DL, "place in `pool` of the regime used; -1 for the location's own new one"),
    Variable("regime_location", DL, "where the regime used was learnt", kind="text"),
    Variable("regime_time", DL, "when the regime used was learnt", kind="date"),
    Variable("pool_beta", (*D, "pool"), "infection rate of a shared regime", RATE),
    Variable("pool_gamma", (*D, "pool"), "recovery rate of a shared regime", RATE),
    Variable("pool_delta", (*D, "pool"), "death rate of a shared regime", RATE),
    Variable("pool_location", (*D, "pool"), "where a shared regime was learnt", kind="text"),
    Variable("pool_time", (*D, "pool"), "when a shared regime was learnt", kind="date"),
    Variable(
        "recent_regimes", (*DL, "lag", "rate"), "internal state: each location's latest regimes"
    ),
    Variable("recent_forecasts", (*DL, "lag", "horizon"), "internal state: the latest forecasts"),
    *FORECAST,
    FALLBACK,
)


MODEL = Model(
    "epicast",
    "Short-term forecasts (EpiCast)",
    _VARIABLES,
    job.tasks,
    job.coords,
    {
        "pool": "place in the pool of regimes",
        "lag": "steps before the origin",
        "rate": "field of a regime",
    },
    options=(SHARING,),
    default=True,
    streaming=True,
    skill=2,
    features=lambda fit: {"growth rate": fit["beta"] - fit["gamma"] - fit["delta"]},
    finding=of_forecast,
    plots=(
        Plot(
            "Who shares which EpiCast regime.",
            lambda *of: plots.regimes(*of),
            lambda fit: (fit["regime"].values >= 0).sum() > 1,
        ),
    ),
)
