"""The declaration of the final-size estimates."""

import numpy as np
import xarray as xr

from epidask.engine.declaration import Cost, Model, Plot, drawn_by, logged
from epidask.model_options import INFECTIOUS_PERIOD, POPULATION
from epidask.models.finalsize import tasks
from epidask.store.schema import DL, RATE, Variable
from epidask.wording import number

_L_PLOT = (*DL, "method", "cutoff")
_VARIABLES = (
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
        RATE,
    ),
    Variable("sir_removal_rate", (*DL, "scheme", "cutoff"), "SIR removal rate", RATE),
    Variable("sir_population", (*DL, "scheme", "cutoff"), "SIR population", "count"),
    Variable(
        "restricted_rmse",
        (*DL, "method"),
        "error against the last count, where the outbreak has ended",
        "count",
    ),
)


def _finding(fit: xr.Dataset) -> str:
    last = fit.isel(cutoff=-1)
    so_far = last["count_so_far"].values
    size = last["final_size"].sel({"method": "ensemble"}).values
    return "; ".join(
        f"{fit['location'].values[i]} has {number(so_far[i])}, "
        + ("and the estimate diverges" if np.isnan(size[i]) else f"heading for {number(size[i])}")
        for i in np.argsort(-so_far)[:3]
        if so_far[i] > 0
    )


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    return {"log final size": logged(fit["final_size"].sel({"method": "ensemble"}).isel(cutoff=-1))}


MODEL = Model(
    "finalsize",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {
        "method": "estimator",
        "cutoff": "last date that an estimate saw",
        "scheme": "how the rates were found",
    },
    options=(POPULATION, INFECTIOUS_PERIOD),
    needs_counts="a final size is a number of cases",
    features=_features,
    finding=_finding,
    plots=(
        Plot("L-plots: the final size as estimated on each date.", drawn_by(__package__, "l_plot")),
    ),
    cost=Cost(series=0.0, value=2e-3),
)
