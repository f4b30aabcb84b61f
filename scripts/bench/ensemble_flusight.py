"""The ensemble on FluSight, from each week's vintage, and on ILINet. Needs the `bench` extra."""

import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import data, scratch, tensor
from scipy.stats import norm
from statsforecast.models import AutoARIMA, AutoETS

import epidask
from epidask.evaluate.forecasters import forecast_all
from epidask.evaluate.scores import covered, weighted_interval_score
from epidask.models.stream import LEVELS, Stream


def peer_quantiles(peer: type, counts: np.ndarray) -> np.ndarray:
    """Fitted on fourth roots, without a season, as the record is under four years long."""
    out = []
    for series in pd.DataFrame(counts.T**0.25).interpolate(limit_direction="both").to_numpy().T:
        made = peer().forecast(series, 4, level=[80])
        spread = (np.asarray(made["hi-80"]) - made["mean"]) / norm.ppf(0.9)
        out.append(np.maximum(made["mean"][:, None] + spread[:, None] * norm.ppf(LEVELS), 0) ** 4)
    return np.array(out)


def from_vintage(path: Path, with_peers: bool) -> tuple[np.datetime64, dict[str, np.ndarray]]:
    cases = epidask.ingest(path, path.with_suffix(".zarr")).cases[0]
    counts = cases.values
    made = forecast_all(
        ["ensemble"], Stream(counts, counts[:, None], "weekly"), np.array([counts.shape[1] - 1]), 4
    )
    quantiles = {name: each.quantiles[:, 0] for name, each in made.items()}
    return cases.time.values[-1], quantiles | {
        peer.__name__: peer_quantiles(peer, counts) for peer in (AutoARIMA, AutoETS) * with_peers
    }


def scored(observed: np.ndarray, quantiles: dict[str, np.ndarray], reference: str) -> pd.DataFrame:
    """Over the forecasts that every model made."""
    scores = {
        name: weighted_interval_score(observed, each, LEVELS) for name, each in quantiles.items()
    }
    shared = ~np.isnan(sum(scores.values()))
    rows = {
        name: [scores[name][shared].mean() / scores[reference][shared].mean()]
        + [covered(observed, each, LEVELS, width)[shared].mean() for width in (0.5, 0.9)]
        for name, each in quantiles.items()
    }
    return pd.DataFrame(rows, ["relative WIS", "50% holds", "90% holds"]).T.round(3)


if __name__ == "__main__":
    truth = tensor("flusight/target*.csv").cases[0]
    hub = pd.read_parquet(data("flusight/hub-forecasts.parquet")[0])
    hub = hub.set_index(
        ["model_id", "reference_date", "location", "horizon", "output_type_id"]
    ).value.to_xarray()
    hub = hub.sel(location=truth.location.values.tolist())
    folder = scratch()
    zipfile.ZipFile(data("flusight/vintages.zip")[0]).extractall(folder)
    seasons: dict[str, list[dict[str, np.ndarray]]] = {}
    vintages = sorted(folder.glob("*.csv"))
    # AutoARIMA is slow, so the peers forecast from every sixth vintage.
    with_peers = [index % 6 == 0 for index in range(len(vintages))]
    with ProcessPoolExecutor() as pool:
        for origin, made in pool.map(from_vintage, vintages, with_peers):
            ahead = origin + np.arange(1, 5) * np.timedelta64(7, "D")
            if (reference := str(ahead[0])[:10]) in hub.reference_date.values:
                made |= {
                    str(name): hub.sel(model_id=name, reference_date=reference).values
                    for name in hub.model_id.values
                }
                seasons.setdefault("2023-24" if reference < "2024-08" else "2024-25", []).append(
                    made | {"observed": truth.sel(time=ahead).values}
                )
    seasons["with peers"] = [
        week for each in seasons.values() for week in each if "AutoETS" in week
    ]
    for season, weeks in seasons.items():
        everywhere = [name for name in weeks[0] if all(name in week for week in weeks)]
        stacked = {name: np.array([week[name] for week in weeks]) for name in everywhere}
        print(
            f"FluSight {season}, {len(weeks)} weeks",
            scored(stacked.pop("observed"), stacked, "FluSight-baseline"),
            sep="\n",
        )

    counts = tensor("layouts/ILINet.csv").cases[0].values
    stream, origins = Stream(counts, counts[:, None], "weekly"), np.arange(104, counts.shape[1] - 4)
    made = forecast_all(["ensemble", "naive"], stream, origins, 4)
    print(
        f"ILINet, {origins.size} weeks",
        scored(stream.outcomes(origins, 4), {k: v.quantiles for k, v in made.items()}, "naive"),
        sep="\n",
    )
