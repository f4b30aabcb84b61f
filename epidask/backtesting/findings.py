"""A backtest's scores, as a table and in words."""

import numpy as np
import pandas as pd
import xarray as xr

from epidask.wording import number


def score_table(backtest: xr.Dataset) -> pd.DataFrame:
    """Return each model's scores over all the forecasts that were scored, best first."""
    weight = backtest["n_scored"].fillna(0)
    scores = backtest[["mae", "rmse", "wis", "coverage_50", "coverage_90"]].assign(
        rmse=backtest["rmse"] ** 2
    )
    means = scores.weighted(weight).mean(["disease", "location", "horizon"]).to_dataframe()
    return means.assign(rmse=np.sqrt(means["rmse"])).sort_values("wis")


def _of_nowcast(data: xr.Dataset) -> str:
    latest = data.isel(steps_back=0)
    error, as_reported, held = (
        float(latest[name].mean())
        for name in ("nowcast_mae", "reported_mae", "nowcast_coverage_90")
    )
    return (
        f"nowcast of the last step: MAE {number(error)}, against {number(as_reported)} for the "
        f"reports as they stood; the 90% interval held {held:.0%}"
    )


def of_backtest(data: xr.Dataset) -> list[str]:
    lines = [
        f"{model}: WIS {number(row['wis'])}, MAE {number(row['mae'])}, RMSE {number(row['rmse'])}; "
        f"the 50% interval held {row['coverage_50']:.0%} and the 90% interval "
        f"{row['coverage_90']:.0%}"
        for model, row in score_table(data).dropna().iterrows()
    ]
    if "nowcast_mae" in data and data["nowcast_mae"].notnull().any():
        lines.append(_of_nowcast(data))
    return lines
