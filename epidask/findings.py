"""Findings in plain words: the parts that the models' declarations share."""

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from epidask.numerics.arrays import Array
from epidask.store.schema import STATES


def day(value: Array | np.datetime64) -> str:
    return str(np.asarray(value).astype("M8[D]"))


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def extent(tensor: xr.Dataset) -> str:
    sizes, time = tensor.sizes, tensor["time"].values
    shape = [
        counted(sizes["disease"], "disease"),
        counted(sizes["location"], "location"),
        counted(time.size, f"{tensor.attrs['frequency']} step"),
    ]
    return f"{' x '.join(shape)}, {day(time[0])} to {day(time[-1])}"


def tally(data: xr.Dataset) -> str:
    counts = Counter(data["status"].values.ravel().tolist())
    return ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])


def score_table(backtest: xr.Dataset) -> pd.DataFrame:
    """Each model's scores over all the forecasts that were scored, best first."""
    weight = backtest["n_scored"].fillna(0)
    scores = backtest[["mae", "rmse", "wis", "coverage_50", "coverage_90"]].assign(
        rmse=backtest["rmse"] ** 2
    )
    means = scores.weighted(weight).mean(["disease", "location", "horizon"]).to_dataframe()
    return means.assign(rmse=np.sqrt(means["rmse"])).sort_values("wis")


def of_backtest(data: xr.Dataset) -> list[str]:
    return [
        f"{model}: WIS {number(row['wis'])}, MAE {number(row['mae'])}, RMSE "
        f"{number(row['rmse'])}; the 50% "
        f"interval held {row['coverage_50']:.0%} and the 90% interval {row['coverage_90']:.0%}"
        for model, row in score_table(data).dropna().iterrows()
    ]


def of_groups(data: xr.Dataset) -> list[str]:
    membership, names = np.nan_to_num(data["membership"].values), data["location"].values
    lines = []
    for cluster, degree in enumerate(membership.T):
        members = [
            i for i in np.argsort(-degree) if degree[i] > 0 and membership[i].argmax() == cluster
        ]
        shown = ", ".join(f"{names[i]} ({degree[i]:.2f})" for i in members[:5])
        lines.append(f"cluster {cluster}: {counted(len(members), 'location')}, led by {shown}")
    return lines


def of_forecast(fit: xr.Dataset) -> str:
    totals = np.nansum(fit["forecast"].values, axis=0)
    fallbacks = int(np.nansum(fit["fallback"].values))
    text = (
        f"from {day(fit['origin'].values)}, all locations sum to {number(totals[0])} one step ahead"
    )
    text += f" and {number(totals[-1])} at step {totals.size}" * (totals.size > 1)
    return text + f"; {counted(fallbacks, 'fallback')}" * bool(fallbacks)
