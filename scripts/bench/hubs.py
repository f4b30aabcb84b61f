"""The forecast hubs' data, replayed vintage by vintage through the methods that `fit` runs.

The shipped networks have learnt from these seasons. So each is replayed with networks that are
trained without it, which needs the `train` extra.
"""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import data, networks_trained, tensor

from epidask.engine.reports import Reports, revisions_in_steps
from epidask.forecasting.learnt import network
from epidask.forecasting.series import TimeSeries
from epidask.measure import Measure
from epidask.store.tensor import axis_of


@dataclass(frozen=True)
class Season:
    hub: str
    year: int | None = None
    """Its rounds from August of this year on, for a year; by default, all."""
    set_aside: bool = False
    """Whether it was kept out of every choice of method and settings."""
    lead: str | None = None


SEASONS = {
    "US influenza 2023-24": Season("us-influenza", 2023),
    "US influenza 2024-25": Season("us-influenza", 2024),
    "US COVID-19": Season("us-covid"),
    "Europe ILI": Season("europe-ili"),
    "Canada influenza": Season("canada-influenza"),
    "Germany SARI": Season("germany-sari"),
    "Europe COVID-19 cases": Season("europe-covid-cases"),
    "Europe COVID-19 deaths": Season("europe-covid-deaths", lead="europe-covid-cases"),
    "Italy ILI": Season("italy-ili", set_aside=True),
    "Canada RSV": Season("canada-rsv", set_aside=True),
    "Canada COVID-19": Season("canada-covid", set_aside=True),
}


def series_of(counts: xr.Dataset, **facts: object) -> TimeSeries:
    axis = axis_of(counts)
    revisions = revisions_in_steps(counts["revisions"].values[0], axis)
    reports = Reports(
        {"cases": counts["cases"].values[0]}, {"cases": "new"}, "cases", revisions=revisions
    )
    vintages = axis.step_of(np.array(json.loads(counts.attrs["vintages"]), "M8[D]"))
    measure = Measure.of(counts["cases"].attrs)
    return reports.series(
        axis.frequency, start=axis.start, vintages=vintages, measure=measure, **facts
    )


def vintages_of(hub: str) -> xr.Dataset:
    return tensor(f"hubs/{hub}-vintages.parquet")


@functools.cache
def rounds_of(season: Season) -> pd.DataFrame:
    """The hub's own forecasts, each with the origin of the first vintage that they could use."""
    theirs = pd.read_parquet(data(f"hubs/{season.hub}-forecasts.parquet")[0])
    vintages = pd.read_parquet(data(f"hubs/{season.hub}-vintages.parquet")[0])
    if season.year:
        theirs = theirs[(theirs.as_of - pd.DateOffset(months=7)).dt.year == season.year]
    theirs = theirs.assign(origin=theirs.as_of.map(vintages.groupby("as_of").date.max()))
    theirs = theirs[theirs.as_of == theirs.groupby("origin").as_of.transform("max")]
    return theirs.assign(horizon=(theirs.date - theirs.origin).dt.days // 7)


def networks_for(season: Season) -> Path:
    """They have seen no disease in the months of its rounds."""
    first = rounds_of(season).origin.min()
    since = "2023-08-01" if "2023-08-01" <= str(first) < "2024-08-01" else "2024-08-01"
    spans = [("2021-03-01", "2022-04-30"), (since, "2025-08-01")]
    return networks_trained(*(word for span in spans for word in ("--without-dates", *span)))


def replayed(season: Season) -> tuple[TimeSeries, np.ndarray]:
    """Its series, and the origins of its rounds as steps."""
    network.WEIGHTS = networks_for(season)
    counts = vintages_of(season.hub)
    leads = {}
    if season.lead:
        signal = vintages_of(season.lead).reindex(location=counts.location, time=counts.time)
        leads[season.lead] = series_of(signal)
    origins = np.searchsorted(counts.time.values, np.unique(rounds_of(season).origin))
    return series_of(counts, leads=leads), origins


def chosen(set_aside: bool) -> dict[str, Season]:
    return {name: each for name, each in SEASONS.items() if each.set_aside == set_aside}
