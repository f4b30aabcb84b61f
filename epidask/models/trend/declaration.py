"""The trend's variables, and its rows in a table of findings."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.errors import EpidaskWarning
from epidask.models.trend.findings import pace, trends
from epidask.models.trend.stored import of_total
from epidask.store.schema import DL, RATE, Variable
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


def _with_totals(by_location: Sequence[Variable]) -> list[Variable]:
    """Return each variable, and after them the same of the total."""
    totals = [
        replace(
            each,
            name=of_total(each.name),
            dims=tuple(dim for dim in each.dims if dim != "location"),
            long_name=f"`{each.name}` of the total",
        )
        for each in by_location
    ]
    return [*by_location, *totals]


VARIABLES = _with_totals(_TREND)


def features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    if "growth_rate" not in fit:
        warnings.warn(
            "this fit is from release 0.1.0, and has no growth rate to group by; run `update` or "
            "`fit` anew",
            EpidaskWarning,
            stacklevel=2,
        )
        return {}
    return {"growth rate": fit["growth_rate"]}


def facts(fit: xr.Dataset) -> Iterator[Fact]:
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
