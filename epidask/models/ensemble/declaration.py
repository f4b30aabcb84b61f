"""The ensemble's declaration."""

import xarray as xr

from epidask.engine.declaration import SHARING, Model, logged
from epidask.models.ensemble import tasks
from epidask.store.schema import DL, FORECAST, SCREENED, TOTAL, D, Variable

_VARIABLES = (
    Variable(
        "weights",
        (*D, "member", "horizon"),
        "mean share of each member; 0 if it could not run",
        "1",
    ),
    Variable("member_forecast", (*DL, "member", "horizon"), "each member's forecast", "count"),
    *FORECAST,
    *SCREENED,
    *TOTAL,
)


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    first, last = (fit["forecast"].isel(horizon=at) + 1 for at in (0, -1))
    return {"forecast trend": logged(last / first)}


MODEL = Model(
    "ensemble",
    "Ensemble forecasts",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {"member": "member of the ensemble"},
    options=(SHARING,),
    default=True,
    streaming=True,
    skill=3,
    features=_features,
)
