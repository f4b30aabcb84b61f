"""The ensemble against the forecast hubs' own, and on diseases that it has not learnt from.

Parts: hubs; all_hubs, with those set aside; others; and unlearnt.
"""

import functools
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import (
    TYCHO,
    geometric_mean,
    networks_trained,
    run,
    show,
    tensor,
)
from hubs import SEASONS, Season, chosen, networks_for, replayed, rounds_of, vintages_of

from epidask.forecasting import totals
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.learnt import network
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import covered, weighted_interval_score
from epidask.forecasting.series import TimeSeries
from epidask.models.ensemble.method.forecasters import forecast_all

SCALES = {", log": lambda counts: np.log1p(np.maximum(counts, 0)), "": lambda counts: counts}


def scored(
    observed: np.ndarray, ours: np.ndarray, rivals: dict[str, np.ndarray]
) -> dict[str, float]:
    """Our interval score over each rival's, on the forecasts and levels that all gave."""
    together = ours + sum(rivals.values())
    given = ~np.isnan(together).all(axis=(0, 1, 2))
    shared = ~np.isnan(observed + together[..., given].sum(axis=-1))

    def score(quantiles: np.ndarray, scale: str) -> float:
        outcome, ends = map(SCALES[scale], (observed[shared], quantiles[shared][:, given]))
        return weighted_interval_score(outcome, ends, LEVELS[given]).mean()

    row = {
        f"to {name}{scale}": score(ours, scale) / score(each, scale)
        for name, each in rivals.items()
        for scale in SCALES
    }
    return row | {
        f"{width:.0%} holds": covered(observed, ours, LEVELS, width)[shared].mean()
        for width in (0.5, 0.9, 0.95)
    }


def totals_hold(series: TimeSeries, origins: np.ndarray, made: np.ndarray) -> float:
    if not series.measure.is_count:
        return np.nan
    held = []
    for origin, quantiles, observed in zip(
        origins, made.swapaxes(0, 1), series.outcomes(origins, 4).swapaxes(0, 1), strict=True
    ):
        summed = np.isfinite(observed + quantiles.sum(axis=-1)).all(axis=1)
        if summed.any():
            quantiles = np.where(summed[:, None, None], quantiles, np.nan)
            total = totals.total_quantiles(
                totals.partial_sums(series.until(origin), quantiles, pooling=True), series.measure
            )
            held.append(covered(observed[summed].sum(axis=0), total, LEVELS, 0.9))
    return float(np.mean(held))


@functools.cache
def theirs(season: Season) -> np.ndarray:
    """(location, origin, horizon, level): the hub's ensemble, with NaN at levels that it lacks."""
    rounds = rounds_of(season)
    cube = rounds[rounds.model == "ensemble"].groupby(["location", "origin", "horizon", "quantile"])
    cube = cube.value.last().to_xarray()
    return (
        cube.reindex(
            location=vintages_of(season.hub).location.values.tolist(),
            origin=np.unique(rounds.origin),
            horizon=np.arange(1, 5),
        )
        .reindex(quantile=LEVELS, method="nearest", tolerance=1e-6)
        .values
    )


def against_hub(season: Season) -> dict[str, float]:
    series, origins = replayed(season)
    ours = forecast_all(ForecastSetup(series, origins, 4), ["ensemble"])["ensemble"].quantiles
    row = scored(series.outcomes(origins, 4), ours, {"hub": theirs(season)})
    return row | {"total's 90% holds": totals_hold(series, origins, ours)}


def with_mean(rows: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    mean = {
        name: geometric_mean(each) if name.startswith("to ") else each.mean()
        for name, each in pd.DataFrame(rows).T.items()
    }
    return rows | {"All": mean}


def _hubs(seasons: dict[str, Season]) -> None:
    for season in seasons.values():
        networks_for(season)
    with ProcessPoolExecutor() as pool:
        rows = dict(zip(seasons, pool.map(against_hub, seasons.values()), strict=True))
    show("The ensemble's interval score over the hub's, up to four weeks ahead", with_mean(rows))


def hubs() -> None:
    """Those on which the settings were chosen."""
    _hubs(chosen(set_aside=False))


def all_hubs() -> None:
    _hubs(SEASONS)


def against_naive(
    weights: Path | None, cases: xr.DataArray, most: int = 40, frequency: str = "weekly"
) -> dict[str, float]:
    """From up to so many origins, spread over all but the first quarter of the record."""
    if weights:
        network.WEIGHTS = weights
    counts = cases.values
    reported = np.flatnonzero((counts > 0).any(axis=0))
    origins = np.unique(
        reported[np.linspace(reported.size // 4, reported.size - 5, most).astype(int)]
    )
    series = TimeSeries(counts, counts[:, None], frequency, cases.time.values[0].astype("M8[D]"))
    made = forecast_all(ForecastSetup(series, origins, 4), ["ensemble", "naive"])
    return scored(
        series.outcomes(origins, 4), made["ensemble"].quantiles, {"naive": made["naive"].quantiles}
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
    show(title, with_mean(rows))


def others() -> None:
    league_of("NNDSS", diseases_of("layouts/nndss*"))
    league_of("Singapore", diseases_of("layouts/weekly-infectious*"))
    north = tensor("layouts/ILINet.csv").cases[0].sel(time=slice("2021-07", None))
    south = north.assign_coords(time=north.time + np.timedelta64(26 * 7, "D"))
    league_of("ILINet from mid-2021", {"as it is": north, "half a year later": south})


def unlearnt() -> None:
    for source, sets in (("tycho", diseases_of(TYCHO)), ("covid", weekly_covid())):
        weights = networks_trained("--without", source)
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
    run(hubs, all_hubs, others, unlearnt)
