"""A result's findings in plain words, for the terminal and the report."""

import calendar
import datetime
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from epidask.numerics.arrays import Array
from epidask.store.schema import GROUPS, STATES


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each model's data; for a backtest or a grouping, the root under that name."""
    models = {name: tree[name].to_dataset() for name in GROUPS if name in tree.children}
    return models or {str(tree.attrs["epidask_kind"]): tree.to_dataset()}


def day(value: Array | np.datetime64) -> str:
    return str(np.asarray(value).astype("M8[D]"))


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def extent(tensor: xr.Dataset) -> str:
    sizes, time = tensor.sizes, tensor["time"].values
    shape = [
        _counted(sizes["disease"], "disease"),
        _counted(sizes["location"], "location"),
        _counted(time.size, f"{tensor.attrs['frequency']} step"),
    ]
    return f"{' x '.join(shape)}, {day(time[0])} to {day(time[-1])}"


def tally(data: xr.Dataset) -> str:
    counts = Counter(data["status"].values.ravel().tolist())
    return ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])


def _season(fit: xr.Dataset) -> str:
    if np.isnan(fit["season_period"]):
        return "no season"
    if np.isnan(fit["season_peak"]):
        return f"a cycle of {number(fit['season_period'].item())} steps"
    peak = datetime.date(2001, 1, 1) + datetime.timedelta(fit["season_peak"].item() - 1)
    part = ("early", "mid", "late")[min((peak.day - 1) // 10, 2)]
    weakly = "weakly " if fit["season_strength"] < 0.1 else ""
    return f"peaks {weakly}in {part} {calendar.month_name[peak.month]}"


def _funnel(fit: xr.Dataset) -> str:
    start, count = fit["reduction_start"].values, int(fit["n_shocks"])
    shocks = _counted(count, "shock") if count else "no shocks"
    if count:
        level = fit["fitted_total"].values[np.searchsorted(fit["time"], fit["shock_time"][:count])]
        excess = level * (fit["shock_strength"] * fit["shock_halfwidth"]).values[:count]
        largest = np.argsort(-excess)[:3]
        months = ", ".join(day(each)[:7] for each in fit["shock_time"].values[np.sort(largest)])
        shocks += f" ({'the largest ' * (count > 3)}{months})"
    reduction = "no reduction" if np.isnat(start) else f"reduction from {day(start)[:7]}"
    bound = f"; on a bound: {fit['on_bound'].item()}" if fit["on_bound"].item() else ""
    return (
        f"{_season(fit)}; {reduction}; {shocks}; national RMSE {number(fit['rmse'].item())}{bound}"
    )


def _forecast(fit: xr.Dataset) -> str:
    totals = np.nansum(fit["forecast"].values, axis=0)
    fallbacks = int(np.nansum(fit["fallback"].values))
    text = (
        f"from {day(fit['origin'].values)}, all locations sum to {number(totals[0])} one step ahead"
    )
    text += f" and {number(totals[-1])} at step {totals.size}" * (totals.size > 1)
    return text + f"; {_counted(fallbacks, 'fallback')}" * bool(fallbacks)


def _finalsize(fit: xr.Dataset) -> str:
    last = fit.isel(cutoff=-1)
    so_far, size = (
        last["count_so_far"].values,
        last["final_size"].sel({"method": "ensemble"}).values,
    )
    return "; ".join(
        f"{fit['location'].values[i]} has {number(so_far[i])}, "
        + ("and the estimate diverges" if np.isnan(size[i]) else f"heading for {number(size[i])}")
        for i in np.argsort(-so_far)[:3]
        if so_far[i] > 0
    )


def _wave(fit: xr.Dataset) -> str:
    largest = fit.isel(location=int(np.argmax(np.nansum(fit["fitted"].values, axis=1))))
    values = ", ".join(
        f"{name} {number(largest[name].item())}" for name in ("alpha", "beta", "population", "rmse")
    )
    return f"the largest wave is in {largest['location'].item()} ({values})"


def score_table(backtest: xr.Dataset) -> pd.DataFrame:
    """Each model's scores over all the forecasts that were scored, best first."""
    weight = backtest["n_scored"].fillna(0)
    scores = backtest[["mae", "rmse", "wis", "coverage_50", "coverage_90"]].assign(
        rmse=backtest["rmse"] ** 2
    )
    means = scores.weighted(weight).mean(["disease", "location", "horizon"]).to_dataframe()
    return means.assign(rmse=np.sqrt(means["rmse"])).sort_values("wis")


def _backtest(data: xr.Dataset) -> list[str]:
    return [
        f"{model}: WIS {number(row['wis'])}, MAE {number(row['mae'])}, RMSE "
        f"{number(row['rmse'])}; the 50% "
        f"interval held {row['coverage_50']:.0%} and the 90% interval {row['coverage_90']:.0%}"
        for model, row in score_table(data).dropna().iterrows()
    ]


def _groups(data: xr.Dataset) -> list[str]:
    membership, names = np.nan_to_num(data["membership"].values), data["location"].values
    lines = []
    for cluster, degree in enumerate(membership.T):
        members = [
            i for i in np.argsort(-degree) if degree[i] > 0 and membership[i].argmax() == cluster
        ]
        shown = ", ".join(f"{names[i]} ({degree[i]:.2f})" for i in members[:5])
        lines.append(f"cluster {cluster}: {_counted(len(members), 'location')}, led by {shown}")
    return lines


_BY_DISEASE: dict[str, Callable[[xr.Dataset], str]] = {
    "funnel": _funnel,
    "epicast": _forecast,
    "ensemble": _forecast,
    "finalsize": _finalsize,
    "wave": _wave,
}


def of_model(name: str, data: xr.Dataset) -> list[str]:
    if name in ("backtest", "groups"):
        return _backtest(data) if name == "backtest" else _groups(data)
    lines = []
    for index, disease in enumerate(data["disease"].values):
        fit = data.isel(disease=index)
        status, notes = fit["status"].values, fit["note"].values
        if not (status == "done").any():
            lines.append(f"{disease}: {status[0]}" + (f" ({notes[0]})" if notes[0] else ""))
        else:
            lines.append(f"{disease}: {_BY_DISEASE.get(name, tally)(fit)}")
    return lines
