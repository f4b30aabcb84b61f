"""The forecast of the total over places that nearly always have no case."""

import numpy as np
from common import LEVEL_2, run, show, tensor

from epidask.forecasting import totals
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.quantiles import LEVELS, MEDIAN
from epidask.forecasting.scores import covered, weighted_interval_score
from epidask.forecasting.series import TimeSeries
from epidask.models.ensemble.method.forecasters import forecast_all

_HORIZON = 4
_ORIGINS = 12


def scored(counts: np.ndarray, origins: np.ndarray) -> dict[str, float]:
    series = TimeSeries(counts, counts[:, None], "weekly", np.datetime64("1970-01-03"))
    made = forecast_all(ForecastSetup(series, origins, _HORIZON), ["ensemble"])["ensemble"]
    observed = np.nansum(series.outcomes(origins, _HORIZON), axis=0)
    ours, added = (
        np.array(
            [
                totals.total_quantiles(
                    totals.partial_sums(series.until(origin), own, pooling=pooling), series.measure
                )
                for origin, own in zip(origins, made.quantiles.swapaxes(0, 1), strict=True)
            ]
        )
        for pooling in (True, False)
    )
    median = ours[..., MEDIAN]
    scores = [weighted_interval_score(observed, each, LEVELS).mean() for each in (ours, added)]
    return {
        "mean outcome": observed.mean(),
        "mean median": median.mean(),
        "median above": (median > observed).mean(),
        "median below": (median < observed).mean(),
        "90% holds": covered(observed, ours, LEVELS, 0.9).mean(),
        "WIS over unpooled": scores[0] / scores[1],
    }


def _shown(title: str, rows: dict[str, dict[str, float]]) -> None:
    mean = {
        name: np.mean([row[name] for row in rows.values()]) for name in next(iter(rows.values()))
    }
    show(title, rows | {"All": mean}, 2)


def level_2() -> None:
    """Take each disease's last years, if most states then have under half a case a week."""
    rows = {}
    for cases in tensor(LEVEL_2)["cases"]:
        reported = np.flatnonzero(cases.notnull().any("location"))
        counts = (
            cases.values[:, max(reported[-1] - 420, 0) : reported[-1] + 1]
            if reported.size
            else None
        )
        if counts is None or np.isfinite(counts[:, -200:]).any(axis=0).sum() < 150:
            continue
        if np.mean(np.nan_to_num(counts[:, -200:]).mean(axis=1) < 0.5) > 0.8:
            covered_steps = np.flatnonzero(np.isfinite(counts).any(axis=0))
            origins = covered_steps[np.linspace(-150, -6, _ORIGINS).astype(int)]
            rows[str(cases["disease"].item())[:28]] = scored(counts, origins)
    _shown("Level 2's sparse diseases", rows)


def simulated() -> None:
    rng = np.random.default_rng(0)
    season = 1 + 0.9 * np.sin(np.arange(400) * 2 * np.pi / 52.18)
    rows = {}
    for places, total in ((60, 0.4), (60, 3), (300, 20)):
        rates = total * rng.dirichlet(np.ones(places))[:, None] * np.ones(400)
        for kind, counts in {
            "steady": rng.poisson(rates),
            "seasonal": rng.poisson(rates * season),
            "in clusters": rng.negative_binomial(rates / 2, 1 / 3),
        }.items():
            origins = np.linspace(200, 390, _ORIGINS).astype(int)
            rows[f"{total} a week in {places} places, {kind}"] = scored(counts * 1.0, origins)
    _shown("Simulated sparse panels", rows)


if __name__ == "__main__":
    run(level_2, simulated)
