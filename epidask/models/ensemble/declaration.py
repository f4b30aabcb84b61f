"""The ensemble's declaration."""

import numpy as np
import xarray as xr

from epidask.engine.declaration import Cost, Model, logged
from epidask.model_options import SHARING
from epidask.models.ensemble import tasks
from epidask.store.schema import DL, FORECAST, SCREENED, TOTAL, D, Variable
from epidask.wording import counted

_VARIABLES = (
    Variable(
        "weights",
        (*D, "member", "horizon"),
        "mean share of each member; 0 if it does not suit the data",
        "1",
    ),
    Variable("member_forecast", (*DL, "member", "horizon"), "each member's forecast", "count"),
    Variable(
        "lead_gain",
        (*D, "lead"),
        "share of a regression's recent errors that the signal saved",
        "1",
    ),
    Variable(
        "lead_weight", (*D, "lead"), "from 0 to 1: how far the signal corrects the forecast", "1"
    ),
    Variable("lead_lag", (*D, "lead"), "how far the signal runs ahead of the target", "step"),
    *FORECAST,
    *SCREENED,
    *TOTAL,
)


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    first, last = (fit["forecast"].isel(horizon=at) + 1 for at in (0, -1))
    return {"forecast trend": logged(last / first)}


def _of_leads(fit: xr.Dataset) -> str:
    if "lead_gain" not in fit:
        return ""
    parts = (fit[name].values.tolist() for name in ("lead", "lead_gain", "lead_weight", "lead_lag"))
    return "; ".join(
        f"{name} led by {counted(int(lag), 'step')} and saved {gain:.0%} of recent errors"
        if weight > 0
        else f"{name} did not help, and got no weight"
        for name, gain, weight, lag in zip(*parts, strict=True)
        if not np.isnan(weight)
    )


MODEL = Model(
    "ensemble",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {"member": "member of the ensemble", "lead": "leading signal, or 'none'"},
    options=(SHARING,),
    default=True,
    streaming=True,
    compilers=("epidask.models.epicast.method.regimes",),
    skill=4,
    features=_features,
    finding=_of_leads,
    cost=Cost(disease=0.24, series=4e-4),
)
