"""What is said of the present week, on real vintages: the last report, the trend and the nowcast.

Parts: hubs, days, known_growth, nowcasts; and hubs_set_aside, on which no choice rested.
"""

import numpy as np
import pandas as pd
from common import data, geometric_mean, run, show, tensor
from hubs import Season, chosen, replayed, series_of

import epidask
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.quantiles import index_of
from epidask.forecasting.series import TimeSeries
from epidask.models.nowcast.tasks import quantiles_of
from epidask.models.trend.method.growth import growth
from epidask.numerics.arrays import at_steps, missing_where, trailing
from epidask.store.tensor import axis_of


def calibration(chance: np.ndarray, rose: np.ndarray) -> dict[str, float]:
    row = {"calls": chance.size, "Brier": np.mean((chance - rose) ** 2)}
    for sure in (0.95, 0.99):
        wrong = ((chance > 0.5) != rose)[np.maximum(chance, 1 - chance) >= sure]
        row |= {
            f"{sure:.0%} sure": wrong.size,
            f"wrong at {sure:.0%}": wrong.mean() if wrong.size else np.nan,
        }
    return row


def calls_of(season: Season) -> pd.DataFrame:
    series, origins = replayed(season)
    setup = ForecastSetup(series, origins, 4)
    tables = []
    for origin in origins:
        as_of = setup.as_of(origin)
        before, settled, after = at_steps(series.target, origin + np.arange(-1, 2)).T
        columns = {
            "chance": missing_where(np.isnan(before + after), growth(setup, as_of).rising),
            "rose": after > before,
            "report": series.until(origin).target[:, -1],
            "taken": as_of.taken[:, -1] * as_of.units,
            "settled": settled,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def judged(calls: pd.DataFrame) -> dict[str, float]:
    trends = calls.dropna(subset="chance")
    last = calls.dropna(subset=["report", "taken", "settled"]).query("report >= 0 and settled >= 0")
    errors = {
        name: np.abs(np.log1p(last[name]) - np.log1p(last.settled)) for name in ("report", "taken")
    }
    return calibration(trends.chance.values, trends.rose.values) | {
        "last week's error": errors["taken"].mean() / errors["report"].mean(),
        "made worse": np.mean(errors["taken"] - errors["report"] > np.log(1.5)),
    }


def _hubs(set_aside: bool) -> None:
    calls = {name: calls_of(season) for name, season in chosen(set_aside).items()}
    rows = {name: judged(each) for name, each in calls.items()}
    ratio = geometric_mean([row["last week's error"] for row in rows.values()])
    rows["All"] = judged(pd.concat(calls.values())) | {"last week's error": ratio}
    show("The trend, and the last week as taken over the report as it stood", rows)


def hubs() -> None:
    _hubs(set_aside=False)


def hubs_set_aside() -> None:
    _hubs(set_aside=True)


def days() -> None:
    daily = {
        "JHU": tensor("jhu/*.csv").cases[0].diff("time").values,
        "Japan": tensor("layouts/newly_confirmed*").cases.values[0],
    }
    rows = {}
    for name, counts in daily.items():
        origins = np.arange(70, counts.shape[1] - 7, 9)
        setup = ForecastSetup(TimeSeries(counts, counts[:, None], "daily"), origins, 7)
        chance = np.array([growth(setup, setup.as_of(at)).rising for at in origins])
        weeks = trailing(counts, 7).sum(axis=-1).T
        known = ~np.isnan(chance)
        rows[name] = calibration(chance[known], (weeks[origins + 7] > weeks[origins])[known])
    show("The trend of daily data", rows)


def _waves(rng: np.random.Generator, count: int, days: int) -> np.ndarray:
    """(series, day): the infections of SIRS epidemics with seasons, over their mean."""
    reproduction, swing, phase = rng.uniform([1.2, 0.02, 0], [2, 0.2, 2 * np.pi], (count, 3)).T
    generation = rng.uniform(3, 10, count)
    susceptible = 1 / reproduction
    infected = np.full(count, 1e-3)
    new = np.empty((count, days))
    for day in range(-700, days):
        beta = reproduction / generation * (1 + swing * np.cos(2 * np.pi * day / 365 + phase))
        flow = (beta * infected + 1e-6) * susceptible
        susceptible += (1 - susceptible - infected) / 500 - flow
        infected += flow - infected / generation
        new[:, max(day, 0)] = flow
    return new / new.mean(axis=1, keepdims=True)


def known_growth() -> None:
    """The filter's settings were chosen on another seed."""
    rng = np.random.default_rng(101)
    rows = {}
    for frequency, days in (("weekly", 7), ("daily", 1)):
        waves = _waves(rng, 400, 490).reshape(400, -1, days).sum(axis=-1)
        steps = np.arange(waves.shape[1])
        steady = np.exp(rng.uniform(-0.015, 0.015, (400, 1)) * days * steps)
        for kind, course in (("waves", waves), ("steady growth", steady)):
            origin = steps.size - 2
            truth = np.log(course[:, -1] / course[:, -3]) / 2
            for level in (20, 200, 2000):
                means = level * course[:, :-1] / course[:, origin, None]
                noise = rng.lognormal(0, rng.uniform(0.02, 0.15, (400, 1)), means.shape)
                counts = rng.poisson(means * noise).astype(float)
                setup = ForecastSetup(
                    TimeSeries(counts, counts[:, None], frequency), steps[[origin]], 1
                )
                found = growth(setup, setup.as_of(origin))
                rows[f"{frequency}, {kind}, {level} a step"] = {
                    "90% holds": np.mean((found.lower <= truth) & (truth <= found.upper)),
                    "width a week": np.nanmedian(found.upper - found.lower) * 7 / days,
                }
    show("The growth rate of simulated epidemics", rows, 2)


def against_teams(name: str) -> dict[str, dict[str, float]]:
    """The score of the last four weeks over each team's on the nowcasts that it made, by season."""
    counts = epidask.ingest(
        data(f"nowcasts/{name}-reports.parquet"), report_time="report_date"
    ).load()
    teams = pd.read_parquet(data(f"nowcasts/{name}-teams.parquet")[0])
    series = series_of(counts)
    axis = axis_of(counts)
    teams = teams.assign(
        origin=axis.step_of(teams.as_of.values),
        step=axis.step_of(teams.date.values),
        row=teams.location.map({each: at for at, each in enumerate(counts.location.values)}),
    )
    teams = teams[
        (teams.origin - teams.step).between(0, 3) & (teams.step < axis.length - 4)
    ].dropna()
    teams = teams[teams.origin.isin(series.vintages)]
    origins = np.unique(teams.origin)
    setup = ForecastSetup(series, origins, 4)
    ours = np.array([quantiles_of(setup.as_of(at), np.arange(4)) for at in origins])
    cells = np.searchsorted(origins, teams.origin), teams.row.astype(int), teams.origin - teams.step
    teams = teams.assign(
        ours=ours[(*cells, teams["quantile"].map(index_of))],
        truth=series.target[cells[1], teams.step],
    ).dropna()
    for who in ("ours", "value"):
        error = teams.truth - teams[who]
        teams[f"{who} loss"] = error * (teams["quantile"] - (error < 0))
    rows = {}
    for year, season in teams.groupby((teams.as_of - pd.DateOffset(months=9)).dt.year):
        losses = season.groupby("model")[["ours loss", "value loss"]].sum()
        ends = season.pivot_table("ours", ["origin", "row", "step", "truth"], "quantile")
        ends = ends.reset_index()
        held = ends.truth.between(ends[0.025], ends[0.975]).mean()
        ratios = dict(losses["ours loss"] / losses["value loss"])
        rows[f"{name}, from October {year}"] = ratios | {"95% holds": held}
    return rows


def nowcasts() -> None:
    rows = against_teams("germany-sari") | against_teams("germany-influenza")
    show("The nowcast's interval score over each team's", rows)


if __name__ == "__main__":
    run(hubs, days, known_growth, nowcasts, hubs_set_aside)
