"""Whole commands against statsforecast's AutoETS and mlforecast with LightGBM, on two cores.

Each reads the same Parquet file of 3,000 simulated series of 1,040 weeks, and forecasts four more.
It needs the `bench` extra.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd


def auto_ets(table: pd.DataFrame) -> pd.DataFrame:
    """Without a season: with one of 52 weeks it is many times slower."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    return StatsForecast([AutoETS(alias="forecast")], "7D", n_jobs=2).forecast(4, table)


def lightgbm(table: pd.DataFrame) -> pd.DataFrame:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast

    model = MLForecast(
        {"forecast": LGBMRegressor(n_jobs=2, verbosity=-1)},
        "7D",
        lags=[1, 2, 3, 4, 8, 52],
        date_features=["week"],
    )
    return model.fit(table).predict(4)


def as_a_user_would(name: str, folder: Path) -> None:
    """Neither takes gaps, and both do better on logs."""
    wide = pd.read_parquet(folder / "counts.parquet").pivot(
        index="ds", columns="unique_id", values="y"
    )
    table = np.log1p(wide.interpolate(limit_direction="both")).melt(
        value_name="y", ignore_index=False
    )
    made = globals()[name](table.reset_index())
    made.assign(forecast=np.expm1(made.forecast)).to_parquet(folder / f"{name}.parquet")


def compare() -> None:
    from common import scratch, seconds, show, watched

    import epidask

    folder = scratch()
    cases = epidask.simulate(diseases=1, locations=3000, steps=1044).cases[0]
    rows = (
        cases.assign_coords(location=cases.location.values.tolist())
        .to_series()
        .rename_axis(["unique_id", "ds"])
    )
    future = rows.index.get_level_values("ds") > cases.time.values[1039]
    rows[~future].rename("y").reset_index().to_parquet(folder / "counts.parquet")
    command = [
        "fit",
        folder / "counts.parquet",
        "-o",
        folder / "fit.zarr",
        "--overwrite",
        "--model=ensemble",
    ]
    command += ["--time=ds", "--location-column=unique_id", "--value=y", "--workers=2"]
    # The first run compiles the kernels.
    took = {"ensemble": min(watched(*command)[0] for _ in range(2))}
    ours = epidask.forecast_table(folder / "fit.zarr").rename(
        columns={"location": "unique_id", "target_date": "ds"}
    )
    ours[["unique_id", "ds", "forecast"]].to_parquet(folder / "ensemble.parquet")
    for name in ("auto_ets", "lightgbm"):
        took[name] = seconds(
            subprocess.check_call, [sys.executable, __file__, name, folder], repeats=1
        )
    table = {}
    for name, each in took.items():
        made = pd.read_parquet(folder / f"{name}.parquet").set_index(["unique_id", "ds"]).forecast
        error = (made - rows[future]).abs().mean()
        table[name] = {
            "seconds": each,
            "times ours": each / took["ensemble"],
            "mean absolute error": error,
        }
    show("3,000 x 1,040", table, 1)


if __name__ == "__main__":
    as_a_user_would(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else compare()
