"""Faults of reporting, put into real series at random, and what they cost the forecasts.

Parts: faults, doubted and funnel.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import data, run, show, tensor

import epidask
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import covered, weighted_interval_score
from epidask.forecasting.screening import quality_flags
from epidask.forecasting.series import TimeSeries
from epidask.models.ensemble.method.forecasters import forecast_all

Fault = Callable[[np.ndarray, np.random.Generator, int], None]
"""Changes one series, which ends at the origin, given the steps in a week."""
ORIGINS = 40
STRUCK = 0.2


def old_backlog(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    series[-rng.integers(2, 4 * week + 2)] += rng.uniform(5, 20) * np.nanmean(series[-4 * week :])


def last_backlog(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    series[-1] += rng.uniform(5, 20) * np.nanmean(series[-week:])


def false_zero(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    series[-1] = 0


def short_report(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    series[-1] = np.round(series[-1] * rng.uniform(0.2, 0.5))


def silence(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    series[-rng.integers(1, max(week, 3)) :] = np.nan


def turned_weekly(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    weeks = series[-week * rng.integers(1, 7) :].reshape(-1, week)
    weeks[:, -1] = np.nansum(weeks, axis=1)
    weeks[:, :-1] = rng.choice([0, np.nan])


def holiday_dip(series: np.ndarray, rng: np.random.Generator, week: int) -> None:
    series[::-52] = np.round(series[::-52] * rng.uniform(0.3, 0.6))


ANY = (old_backlog, last_backlog, false_zero, short_report, silence)


def weekly() -> np.ndarray:
    return tensor("flusight/target*.csv").cases.values[0]


def daily() -> np.ndarray:
    return tensor("layouts/newly_confirmed*").cases.values[0]


def cost(counts: np.ndarray, week: int, first: int, fault: Fault) -> dict[str, float]:
    """Of the series that were struck, on a log scale so that each counts alike."""
    rng = np.random.default_rng(0)
    horizon = max(week, 4)
    found = []
    for origin in rng.integers(first, counts.shape[1] - horizon, ORIGINS):
        clean = counts[:, : origin + 1]
        observed = counts[:, origin + 1 : origin + 1 + horizon]
        struck = (
            (rng.random(len(counts)) < STRUCK)
            & (clean[:, -week:].mean(axis=1) >= 20)
            & ~np.isnan(observed).any(axis=1)
        )
        faulty = clean.copy()
        scores = []
        for row in np.flatnonzero(struck):
            fault(faulty[row], rng, week)
        for each in (clean, faulty):
            setup = ForecastSetup(
                TimeSeries(each, each[:, None], "daily" if week > 1 else "weekly"),
                np.array([origin]),
                horizon,
            )
            quantiles = forecast_all(setup, ["ensemble"])["ensemble"].quantiles[struck, 0]
            scores += [
                weighted_interval_score(
                    np.log1p(observed[struck]), np.log1p(quantiles), LEVELS
                ).mean(axis=1)
            ]
        found.append(
            np.column_stack(
                [*scores, covered(observed[struck], quantiles, LEVELS, 0.9).mean(axis=1)]
            )
        )
    before, after, held = np.concatenate(found).mean(axis=0)
    return {"score over clean": after / before, "90% holds": held, "series": sum(map(len, found))}


def faults() -> None:
    for title, counts, week, first, kinds in (
        ("US influenza admissions, weekly", weekly(), 1, 88, (*ANY, holiday_dip)),
        ("Japan's COVID-19 cases, daily", daily(), 7, 200, (*ANY, turned_weekly)),
    ):
        with ProcessPoolExecutor() as pool:
            work = {kind.__name__: pool.submit(cost, counts, week, first, kind) for kind in kinds}
        show(title, {name: each.result() for name, each in work.items()}, 2)


def doubted() -> None:
    """A surge is a report of 50 or more that doubles the last, and that the next one bears out."""
    rows = {}
    for title, counts, week in (("weekly", weekly(), 1), ("daily", daily(), 7)):
        steps = np.arange(60, counts.shape[1] - week)
        setup = ForecastSetup(TimeSeries(counts, counts[:, None], title), steps, 1)
        codes = np.column_stack([setup.as_of(origin).flags[:, -1] for origin in steps])
        now, before, after = (counts[:, steps + shift] for shift in (0, -week, week))
        surge = (now >= 50) & (now >= 2 * before) & (after >= now)
        doubted = ~np.isin(codes, (*quality_flags.ROUTINE, quality_flags.SILENT))
        rows[title] = {
            "last reports doubted": doubted[now >= 0].mean(),
            "surges": surge.sum(),
            "of those, doubted": doubted[surge].mean(),
        }
    show("False alarms on the data as published", rows, 4)


def funnel() -> None:
    made = epidask.backtest(
        data("layouts/ILINet.csv"),
        models=["funnel", "epicast", "naive"],
        start="2022-10-01",
        every=6,
    )
    scores = (
        made[["wis", "coverage_50", "coverage_90"]]
        .mean(["disease", "location", "horizon"])
        .to_dataframe()
    )
    show(
        "ILINet from October 2022",
        scores.assign(wis=scores.wis / scores.wis["naive"]).T.to_dict(),
        2,
    )


if __name__ == "__main__":
    run(faults, doubted, funnel)
