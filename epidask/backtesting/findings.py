"""A backtest's scores, as a table and in words."""

import numpy as np
import pandas as pd
import xarray as xr

from epidask.wording import number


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
