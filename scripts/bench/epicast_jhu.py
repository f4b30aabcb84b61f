"""EpiCast on the JHU data, from every day.

Parts: accuracy, sharing, step, and peers, which needs the `bench` extra.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import geometric_mean, rmse, run, seconds, show, tensor
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from epidask.engine.reports import Reports, outcomes_for
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import covered
from epidask.forecasting.series import Forecasts, TimeSeries
from epidask.models.ensemble.method.forecasters import forecast_all

TEN = ["US", "France", "Germany", "Italy", "Spain", "Japan", "Brazil", "India", "Russia", "Turkey"]
SPRING = ("2020-03-15", "2020-07-31")
AUTUMN = ("2020-09-01", "2020-11-30")
JHU = tensor("jhu/*.csv").isel(disease=0)


def series_of(target: str, rows: np.ndarray) -> TimeSeries:
    values = {name: JHU[name].values[rows] for name in outcomes_for(target)}
    return Reports(values, dict.fromkeys(values, "cumulative"), target).series("daily")


def days(first: str, last: str) -> np.ndarray:
    return JHU.indexes["time"].get_indexer(pd.date_range(first, last))


def epicast(series: TimeSeries, origins: np.ndarray, sharing: bool = True) -> Forecasts:
    return forecast_all(ForecastSetup(series, origins, 7, sharing=sharing), ["epicast"])["epicast"]


def relative(series: TimeSeries, origins: np.ndarray, points: np.ndarray) -> float:
    """The geometric mean over countries of the RMSE at 7 days, relative to naive."""
    observed = series.outcomes(origins, 7)[..., -1]
    return geometric_mean(
        rmse(points, observed, axis=1) / rmse(series.latest(origins), observed, axis=1)
    )


def ten() -> np.ndarray:
    return np.flatnonzero(np.isin(JHU.location.values, TEN))


def accuracy() -> None:
    others = np.setdiff1d(np.argsort(-JHU.cases.values[:, -1])[:70], ten())
    rows = {}
    for target in ("active", "cases"):
        for name, countries, origins in (
            ("ten, spring", ten(), days(*SPRING)),
            ("60 others, autumn", others, days(*AUTUMN)),
        ):
            series = series_of(target, countries)
            made = forecast_all(ForecastSetup(series, origins, 7), ["epicast", "drift"])
            made["no sharing"] = epicast(series, origins, sharing=False)
            row = {
                model: relative(series, origins, each.median[..., -1])
                for model, each in made.items()
            }
            for width in (0.5, 0.9):
                held = covered(
                    series.outcomes(origins, 7), made["epicast"].quantiles, LEVELS, width
                )
                row[f"{width:.0%} holds"] = np.nanmean(held)
            rows[f"{target}, {name}"] = row
    show("RMSE at 7 days, relative to naive", rows)


def peers() -> None:
    from statsforecast.models import AutoETS

    series = series_of("active", ten())
    origins = days(*SPRING)
    points = [
        [AutoETS().forecast(counts[: day + 1], 7)["mean"][-1] for day in origins]
        for counts in series.target
    ]
    print(f"AutoETS, active, ten, spring: {relative(series, origins, np.array(points)):.3f}")


def sharing() -> None:
    """A country's first weeks are the 28 days from its 20th case; a turn is within 7 of a peak."""
    series = series_of("cases", np.arange(JHU.sizes["location"]))
    origins = days("2020-02-15", "2020-12-20")
    first = np.argmax(JHU.cases.values >= 20, axis=1)[:, None]
    early = (first <= origins) & (origins < first + 28) & (JHU.cases.values[:, -1:] >= 100)
    level = uniform_filter1d(np.nan_to_num(series.target).clip(0), 15)
    peak = (level == maximum_filter1d(level, 61)) & (level > 30)
    peak[:, -20:] = False
    turn = maximum_filter1d(peak, 15)[:, origins]
    week = series.outcomes(origins, 7).sum(axis=-1)
    errors = np.abs(
        [epicast(series, origins, each).median.sum(axis=-1) - week for each in (True, False)]
    )
    for name, chosen in {
        "first weeks": early,
        "turn of a wave": turn,
        "elsewhere": ~early & ~turn & (week > 50),
    }.items():
        used = chosen & ~np.isnan(errors).any(axis=0)
        shared, alone = np.where(used, errors, 0).sum(axis=-1)[:, used.sum(axis=1) > 5]
        print(
            f"{name}: the error of the week's new cases with sharing is "
            f"{geometric_mean(shared / alone):.3f} of that without"
        )


def step() -> None:
    """The same 300 days ten times over, so that steps 599 and 2,999 see the same past."""
    short = series_of("cases", np.argsort(-JHU.cases.values[:, -1])[:60])
    long = replace(
        short, target=np.tile(short.target[:, :300], 10), flows=np.tile(short.flows[..., :300], 10)
    )
    early, late = (seconds(epicast, long, np.array([at]), repeats=8) for at in (599, 2999))
    print(f"a forecast from step 3,000 takes {late / early:.2f} times as long as one from step 600")


if __name__ == "__main__":
    run(accuracy, sharing, step, peers)
