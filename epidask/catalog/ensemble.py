"""The ensemble's declaration."""

import xarray as xr

from epidask.catalog.declaration import SHARING, Model, logged
from epidask.findings import of_forecast
from epidask.jobs import ensemble as job
from epidask.store.schema import DL, FALLBACK, FORECAST, D, Variable

_VARIABLES = (
    Variable(
        "weights", (*D, "member", "horizon"), "weight of each member; 0 where it could not run", "1"
    ),
    Variable("member_forecast", (*DL, "member", "horizon"), "each member's forecast", "count"),
    *FORECAST,
    FALLBACK,
)


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    first, last = (fit["forecast"].isel(horizon=at) + 1 for at in (0, -1))
    return {"forecast trend": logged(last / first)}


MODEL = Model(
    "ensemble",
    "Ensemble forecasts",
    _VARIABLES,
    job.tasks,
    job.coords,
    {"member": "member of the ensemble"},
    options=(SHARING,),
    streaming=True,
    skill=3,
    features=_features,
    finding=of_forecast,
)
