"""The wave model's declaration."""

import numpy as np
import xarray as xr

from epidask.engine.declaration import Cost, Model, Plot, drawn_by
from epidask.model_options import POPULATION
from epidask.models.wave import tasks
from epidask.store.schema import DL, DLT, Variable
from epidask.wording import number

_VARIABLES = (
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


def _finding(fit: xr.Dataset) -> str:
    largest = fit.isel(location=int(np.argmax(np.nansum(fit["fitted"].values, axis=1))))
    values = ", ".join(
        f"{name} {number(largest[name].item())}" for name in ("alpha", "beta", "population", "rmse")
    )
    return f"the largest wave is in {largest['location'].item()} ({values})"


MODEL = Model(
    "wave",
    _VARIABLES,
    tasks.tasks,
    options=(POPULATION,),
    features=lambda fit: {f"wave {name}": fit[name] for name in ("alpha", "beta")},
    needs_counts="the wave model follows numbers of people",
    finding=_finding,
    plots=(
        Plot(
            "The wave model, and the rates that would follow the reports.",
            drawn_by(__package__, "wave"),
        ),
    ),
    cost=Cost(series=0.03),
)
