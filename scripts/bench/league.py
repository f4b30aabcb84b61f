"""The ensemble against the forecast hubs' own, and on diseases that it has not learnt from.

Parts: hubs, others, and unlearnt, which trains anew and needs the `train` extra.
"""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, TYCHO, data, geometric_mean, run, scratch, show, tensor

import epidask
from epidask.forecasting import totals
from epidask.forecasting.as_of import Situation
from epidask.forecasting.learnt import network
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import covered, weighted_interval_score
from epidask.forecasting.series import Stream
from epidask.models.ensemble.method.forecasters import forecast_all

SEASONS = {
    "US influenza 2023-24": ("us-influenza", "2023"),
    "US COVID-19 2024-25": ("us-covid", "2024"),
    "US influenza 2024-25": ("us-influenza", "2024"),
    "Europe ILI 2024-25": ("europe-ili", "2024"),
}
SCALES = {"": lambda counts: counts, ", log": lambda counts: np.log1p(np.maximum(counts, 0))}


def scored(
    observed: np.ndarray, ours: np.ndarray, rivals: dict[str, np.ndarray]
) -> dict[str, float]:
    """Our interval score over each rival's, on the forecasts that all made, and our coverage."""
    shared = ~np.isnan(observed + (ours + sum(rivals.values())).sum(axis=-1))

    def score(quantiles: np.ndarray, scale: str) -> float:
        return weighted_interval_score(
            *map(SCALES[scale], (observed[shared], quantiles[shared])), LEVELS
        ).mean()

    row = {
        f"to {name}{scale}": score(ours, scale) / score(each, scale)
        for name, each in rivals.items()
        for scale in SCALES
    }
    return row | {
        f"{width:.0%} holds": covered(observed, ours, LEVELS, width)[shared].mean()
        for width in (0.5, 0.9)
    }


def totals_hold(counts: np.ndarray, steps: np.ndarray, made: xr.Dataset) -> float:
    held = []
    for at, step in enumerate(steps):
        quantiles = made.forecast_quantiles.values[:, at]
        observed = made.observed.values[:, at]
        known = counts[:, : step + 1]
        quantiles = np.where(np.isnan(observed).any(axis=1)[:, None, None], np.nan, quantiles)
        summed = totals.total_quantiles(
            totals.partial_sums(Stream(known, known[:, None], "weekly"), quantiles)
        )
        if np.isfinite(summed).all():
            held.append(
                covered(
                    observed[np.isfinite(quantiles).all(axis=(1, 2))].sum(axis=0),
                    summed,
                    LEVELS,
                    0.9,
                )
            )
    return float(np.mean(held))


def season(hub: str, year: str) -> dict[str, float]:
    """`backtest` replays the vintages. A hub's forecast is matched with ours from its vintage."""
    (file,) = data(f"hubs/{hub}-vintages.parquet")
    theirs = pd.read_parquet(data(f"hubs/{hub}-forecasts.parquet")[0])
    theirs = theirs[(theirs.as_of - pd.DateOffset(months=7)).dt.year == int(year)]
    theirs = theirs.assign(
        origin=theirs.as_of.map(pd.read_parquet(file).groupby("as_of").date.max())
    )
    theirs = theirs[theirs.as_of == theirs.groupby("origin").as_of.transform("min")]
    theirs = theirs.assign(horizon=(theirs.date - theirs.origin).dt.days // 7)
    start, end = (str(each.date()) for each in theirs.origin.agg(["min", "max"]))
    counts = epidask.ingest(file)
    made = (
        epidask.backtest(counts, models="ensemble", start=start, end=end)
        .sel(model="ensemble")
        .isel(disease=0)
    )
    made = made[["forecast_quantiles", "observed"]].sel(origin=np.unique(theirs.origin)).load()
    cube = theirs.set_index(
        ["model", "location", "origin", "horizon", "quantile"]
    ).value.to_xarray()
    cube = cube.reindex(location=made.location.values.tolist(), horizon=made.horizon.values)
    rivals = {name: cube.sel(model=name).values for name in ("ensemble", "baseline")}
    row = scored(made.observed.values, made.forecast_quantiles.values, rivals)
    steps = np.searchsorted(counts.time.values, made.origin.values)
    return row | {"total's 90% holds": totals_hold(counts.cases.values[0], steps, made)}


def hubs() -> None:
    rows = {name: season(*each) for name, each in SEASONS.items()}
    table = pd.DataFrame(rows).T
    rows["All four"] = {
        name: geometric_mean(each) if name.startswith("to") else each.mean()
        for name, each in table.items()
    }
    show("The ensemble, one to four weeks ahead", rows)


def against_naive(weights: Path | None, cases: xr.DataArray) -> dict[str, float]:
    """From up to 40 origins, spread over all but the first quarter of the record."""
    if weights:
        network.WEIGHTS = weights
    counts = cases.values
    reported = np.flatnonzero((counts > 0).any(axis=0))
    origins = np.unique(
        reported[np.linspace(reported.size // 4, reported.size - 5, 40).astype(int)]
    )
    stream = Stream(counts, counts[:, None], "weekly", cases.time.values[0].astype("M8[D]"))
    made = forecast_all(Situation(stream, origins, 4), ["ensemble", "naive"])
    return scored(
        stream.outcomes(origins, 4), made["ensemble"].quantiles, {"naive": made["naive"].quantiles}
    )


def diseases_of(pattern: str, most: int = 8) -> dict[str, xr.DataArray]:
    cases = tensor(pattern).cases
    long = (cases > 0).any("location").sum("time") > 45
    return {
        str(name): cases.sel(disease=name)
        for name in cases.sum(["location", "time"])
        .where(long)
        .to_series()
        .nlargest(most)
        .dropna()
        .index
    }


def league_of(title: str, sets: dict[str, xr.DataArray], weights: Path | None = None) -> None:
    with ProcessPoolExecutor() as pool:
        rows = dict(
            zip(sets, pool.map(partial(against_naive, weights), sets.values()), strict=True)
        )
    table = pd.DataFrame(rows).T
    rows["All"] = {
        name: geometric_mean(each) if name.startswith("to") else each.mean()
        for name, each in table.items()
    }
    show(title, rows)


def others() -> None:
    league_of("NNDSS", diseases_of("layouts/nndss*"))
    league_of("Singapore", diseases_of("layouts/weekly-infectious*"))
    north = tensor("layouts/ILINet.csv").cases[0].sel(time=slice("2021-07", None))
    south = north.assign_coords(time=north.time + np.timedelta64(26 * 7, "D"))
    league_of("ILINet from mid-2021", {"as it is": north, "half a year later": south})


def unlearnt() -> None:
    for source, sets in (("tycho", diseases_of(TYCHO)), ("covid", weekly_covid())):
        weights = scratch() / "weights.npz"
        subprocess.run(
            [sys.executable, ROOT / "scripts/train/train.py", "--without", source, "-o", weights],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        league_of(f"With networks that have not seen {source}", sets, weights)


def weekly_covid() -> dict[str, xr.DataArray]:
    daily = {
        "Japan": tensor("layouts/newly_confirmed*").cases[0],
        "JHU": tensor("jhu/*.csv").cases[0].diff("time"),
    }
    return {
        name: each.coarsen(time=7, boundary="trim", coord_func="max").sum()
        for name, each in daily.items()
    }


if __name__ == "__main__":
    run(hubs, others, unlearnt)
