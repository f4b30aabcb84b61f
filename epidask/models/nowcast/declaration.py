"""The nowcast's declaration."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact, Model
from epidask.models.nowcast import tasks
from epidask.store.schema import DL, D, Variable
from epidask.wording import number

_BY_AGE = (*DL, "steps_back")
_VARIABLES = (
    Variable("origin", D, "last time used", kind="date"),
    Variable("step_date", (*D, "steps_back"), "date of each recent step", kind="date"),
    Variable("reported", _BY_AGE, "what has been reported so far", "count"),
    Variable(
        "nowcast", _BY_AGE, "what the step will come to once the reports are in (median)", "count"
    ),
    Variable("nowcast_quantiles", (*_BY_AGE, "quantile"), "its quantiles", "count"),
    Variable("nowcast_total", (*D, "steps_back"), "the same of the total (median)", "count"),
    Variable("nowcast_total_quantiles", (*D, "steps_back", "quantile"), "its quantiles", "count"),
)


def _facts(fit: xr.Dataset) -> Iterator[Fact]:
    latest = fit.isel(steps_back=0)
    origin = fit["origin"].values.flat[0]
    levels = [0.5, 0.05, 0.95]
    rows = [(None, latest["nowcast_total_quantiles"].sel(quantile=levels).values)]
    by_location = latest["nowcast_quantiles"].sel(quantile=levels).values
    rows += zip(fit["location"].values.tolist(), by_location, strict=True)
    for location, (value, lower, upper) in rows:
        if not np.isnan(value):
            text = f"{number(value)} (90%: {number(lower)} to {number(upper)}) once reports are in"
            yield Fact(
                "nowcast",
                text,
                location,
                origin,
                value=value,
                lower=lower,
                upper=upper,
                unit=fit["nowcast"].attrs["units"],
            )


MODEL = Model(
    "nowcast",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    default=True,
    suits=lambda tensor: "revisions" in tensor,
    streaming=True,
    facts=_facts,
)
