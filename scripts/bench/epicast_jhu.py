"""EpiCast on the JHU data against the baselines, AutoARIMA and AutoETS. Needs the `bench` extra."""

import numpy as np
import pandas as pd
from common import geometric_mean, rmse, seconds, tensor
from statsforecast.models import AutoARIMA, AutoETS

from epidask.evaluate.forecasters import forecast_all
from epidask.evaluate.scores import covered
from epidask.jobs.views import Reports
from epidask.models.epicast import streaming
from epidask.models.epicast.pool import build_pools
from epidask.models.epicast.settings import settings_for
from epidask.models.stream import LEVELS, Stream

TEN = ["US", "France", "Germany", "Italy", "Spain", "Japan", "Brazil", "India", "Russia", "Turkey"]
SPRING, AUTUMN = ("2020-03-15", "2020-07-31"), ("2020-09-01", "2020-11-30")


def evaluate(
    stream: Stream, origins: np.ndarray, rows: np.ndarray, peers: bool
) -> dict[str, float]:
    """Geometric mean over `rows` of RMSE at 7 days, relative to naive. All countries share."""
    made = forecast_all(["epicast", "naive", "drift"], stream, origins, 7)
    made["no sharing"] = forecast_all(["epicast"], stream, origins, 7, sharing=False)["epicast"]
    points = {name: each.median[rows, :, -1] for name, each in made.items()}
    for peer in (AutoARIMA, AutoETS) if peers else ():
        points[peer.__name__] = [
            [peer().forecast(series[: o + 1], 7)["mean"][-1] for o in origins]
            for series in stream.target[rows]
        ]
    observed = stream.outcomes(origins, 7)[rows]
    errors = {name: rmse(each, observed[..., -1], axis=1) for name, each in points.items()}
    row = {
        name: geometric_mean(each / errors["naive"])
        for name, each in errors.items()
        if name != "naive"
    }
    return row | {
        f"{w:.0%} holds": np.nanmean(covered(observed, made["epicast"].quantiles[rows], LEVELS, w))
        for w in (0.5, 0.9)
    }


def step_seconds(stream: Stream, step: int) -> float:
    """One step for one location: learning, pooling and reading."""

    def one_step() -> None:
        own = streaming.learn(stream, np.array([step]))
        streaming.read(
            stream, np.array([step]), own, build_pools(own, settings_for("daily")).regimes, 7
        )

    return seconds(one_step, repeats=20) / len(stream.target)


if __name__ == "__main__":
    jhu = tensor("jhu/*.csv").isel(disease=0)
    values, names = {name: jhu[name].values for name in jhu}, jhu.location.values.tolist()
    active, new = (
        Reports(values, dict.fromkeys(values, "cumulative"), target).stream("daily")
        for target in ("active", "cases")
    )
    ten = np.array([names.index(name) for name in TEN])
    others = np.setdiff1d(np.argsort(-values["cases"][:, -1])[:70], ten)
    spring, autumn = (
        jhu.indexes["time"].get_indexer(pd.date_range(*dates, freq="2D"))
        for dates in (SPRING, AUTUMN)
    )
    table = {
        "active, ten, spring": evaluate(active, spring, ten, True),
        "active, 60 others, autumn": evaluate(active, autumn, others, False),
        "new, ten, spring": evaluate(new, spring, ten, False),
        "new, 60 others, autumn": evaluate(new, autumn, others, False),
    }
    print(pd.DataFrame(table).T.round(3).to_string())

    # The same 300 days ten times over, so that steps 299 and 2,999 see the same window.
    long = Stream(
        *(np.tile(each[others, ..., :300], 10) for each in (active.target, active.flows)), "daily"
    )
    early, late = step_seconds(long, 299), step_seconds(long, 2999)
    arima = (
        seconds(
            lambda: [AutoARIMA().forecast(series[:300], 7) for series in active.target[others]],
            repeats=1,
        )
        / others.size
    )
    print(
        f"a step: {early * 1e6:.0f} us at 300, {late * 1e6:.0f} us at 3,000; AutoARIMA "
        f"{arima * 1e3:.0f} ms: {arima / early:.0f} times"
    )
