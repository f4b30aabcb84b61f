"""FUNNEL on Project Tycho. Parts: findings, halves, rivals, paper_method and forecasts."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import TYCHO, YEAR, rmse, run, show, tensor
from skips import skips_curve

from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.series import TimeSeries
from epidask.methods import global_fit
from epidask.models.funnel.method import paper
from epidask.models.funnel.method.forecast import from_curves, held_down
from epidask.models.funnel.method.global_fit import GlobalFit
from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.national import national_sum

CASES = tensor(TYCHO).cases
DISEASES = CASES.disease.values.tolist()
# The large outbreaks on record, by their first and last year.
ON_RECORD = {
    "MEASLES": [(1938, 1938), (1941, 1941), (1958, 1958), (1989, 1991)], "MUMPS": [(1986, 1987)],
    "SMALLPOX": [(1937, 1939)], "RUBELLA": [(1990, 1991)], "PERTUSSIS": [(2004, 2005)],
    "POLIO": [(1931, 1931), (1944, 1944), (1949, 1949)],
}  # fmt: skip


@dataclass
class Series:
    total: np.ndarray
    coverage: np.ndarray
    years: np.ndarray
    span: slice

    @classmethod
    def of(
        cls, disease: str, states: slice | np.ndarray = slice(None), until: str | None = None
    ) -> "Series":
        cases = CASES.sel(disease=disease, time=slice(until))
        total, coverage = national_sum(cases.values[states])
        span = slice(np.argmax(total > 0), np.flatnonzero(~np.isnan(total))[-1] + 1)
        years = (cases.time.dt.year + cases.time.dt.dayofyear / 366).values
        return cls(total[span], coverage[span], years[span], span)

    def fit(self, steps: int | None = None, **settings: object) -> GlobalFit:
        return global_fit(self.total[:steps], [YEAR], coverage=self.coverage[:steps], **settings)

    def paper_fit(self, steps: int | None = None) -> GlobalFit:
        return paper.global_fit(self.total[:steps], [YEAR], YEAR)

    def log_error(self, curve: np.ndarray) -> float:
        return rmse(np.log1p(self.total), np.log1p(curve))

    def reduction(self, fit: GlobalFit) -> float:
        return self.years[int(fit.parameters.reduction_start)] if fit.reduction_dates else np.nan

    def peaks(self, fit: GlobalFit) -> np.ndarray:
        return self.years[fit.outbreaks[:, 0].astype(int)]


def findings_of(disease: str) -> dict[str, object]:
    series = Series.of(disease)
    fit = series.fit()
    steps = np.arange(series.total.size)[:, None]
    curve = fit.parameters.curve(steps.size)
    (starts, ends, _) = fit.parameters.shocks.T
    inside = ((starts <= steps) & (steps < ends)).any(axis=1)
    peaks = series.peaks(fit) // 1
    halves = [
        (half, half.fit())
        for half in (Series.of(disease, slice(first, None, 2)) for first in (0, 1))
    ]
    near = np.abs(np.subtract.outer(*(half.peaks(each) for half, each in halves))) < 1
    matched = near.any(axis=0).sum() + near.any(axis=1).sum()
    found = [
        ((first <= peaks) & (peaks <= last)).any() for first, last in ON_RECORD.get(disease, [])
    ]
    return {
        "log error": round(series.log_error(curve), 3),
        "RMSE": round(rmse(series.total, curve)),
        "shocks": len(peaks),
        "cases in them": f"{np.nansum(series.total[inside]) / np.nansum(series.total):.0%}",
        "on record": f"{sum(found)}/{len(found)}",
        "reduction": round(series.reduction(fit), 1),
        "interval": "-".join(
            f"{series.years[int(each)] // 1:.0f}" for each in fit.reduction_dates or ()
        ),
        "halves": ", ".join(f"{half.reduction(each):.1f}" for half, each in halves),
        "their shocks agree": f"{matched}/{sum(near.shape)}",
    }


def halves_of(disease: str) -> dict[str, float]:
    """The dating was designed on other random halves than these."""
    rng = np.random.default_rng(100)
    apart = []
    for _ in range(10):
        states = rng.permutation(CASES.location.size)
        one, other = (Series.of(disease, states[first::2]) for first in (0, 1))
        apart.append(abs(one.reduction(one.fit()) - other.reduction(other.fit())))
    return {"within two years": np.mean(np.array(apart) <= 2), "median": np.median(apart)}


def rivals_of(disease: str) -> dict[str, float]:
    series = Series.of(disease)
    fits = {
        "FUNNEL": series.fit(),
        "no shocks": series.fit(shocks=False),
        "paper's model": series.fit(paper_model=True),
        "SIRS": global_fit(series.total, coverage=series.coverage, paper_model=True, shocks=False),
    }
    curves = {name: each.parameters.curve(series.total.size) for name, each in fits.items()}
    curves["SKIPS"] = skips_curve(series.total)
    return {name: series.log_error(each) for name, each in curves.items()}


def paper_method_of(disease: str) -> dict[str, float]:
    """The paper measures the fit by its plain RMSE."""
    series = Series.of(disease)
    row = {}
    for name, fit in (("default", series.fit()), ("paper", series.paper_fit())):
        curve = fit.parameters.curve(series.total.size)
        start = fit.parameters.reduction_start
        row |= {
            f"{name}: RMSE": rmse(series.total, curve),
            f"{name}: log error": series.log_error(curve),
            f"{name}: shocks": len(fit.parameters.shocks),
            f"{name}: reduction": series.years[int(start)]
            if fit.parameters.reduction_rate
            else np.nan,
        }
    return row


def autoregression(known: np.ndarray, order: int, horizon: int) -> np.ndarray:
    logs = np.log1p(pd.Series(known).interpolate().to_numpy())
    lags = np.lib.stride_tricks.sliding_window_view(logs[:-1], order)
    slopes = np.linalg.lstsq(np.c_[lags, np.ones(len(lags))], logs[order:])[0]
    values = list(logs)
    for _ in range(horizon):
        values.append(slopes[:-1] @ values[-order:] + slopes[-1])
    return np.expm1(values[-horizon:])


def forecasts_of(series: Series) -> dict[str, float]:
    """The last third, from the first two, by the forecaster that `fit` uses."""
    cut = 2 * series.total.size // 3
    known = series.total[None, :cut]
    future = series.total[cut:]
    as_of = ForecastSetup(
        TimeSeries(known, known[:, None], "weekly"), np.array([cut - 1]), future.size
    ).as_of(cut - 1)
    model = series.fit(cut).parameters
    curve = held_down(model.curve(series.total.size)[None], Nation.of(model, cut, YEAR))
    made = {"FUNNEL": from_curves(as_of, curve, future.size).median[0, 0]}
    made["paper's method"] = series.paper_fit(cut).parameters.curve(series.total.size)[cut:]
    made |= {f"AR({order})": autoregression(known[0], order, future.size) for order in (52, 26, 8)}
    last_year = pd.Series(known[0]).interpolate().to_numpy()[-52:]
    made["seasonal naive"] = last_year[(np.arange(future.size) % YEAR).astype(int).clip(max=51)]
    made |= {"last year's mean": last_year.mean(), "zero": 0.0}
    return {name: rmse(future, each) for name, each in made.items()}


def table(title: str, row: object, sets: dict[str, object], digits: int) -> None:
    with ProcessPoolExecutor() as pool:
        show(title, dict(zip(sets, pool.map(row, sets.values()), strict=True)), digits)


def findings() -> None:
    table("Findings", findings_of, {each: each for each in DISEASES}, 3)


def halves() -> None:
    table(
        "Years between the reductions of random halves",
        halves_of,
        {each: each for each in DISEASES},
        1,
    )


def rivals() -> None:
    table("Log error", rivals_of, {each: each for each in DISEASES}, 2)


def paper_method() -> None:
    table("The paper's method", paper_method_of, {each: each for each in DISEASES}, 2)


def forecasts() -> None:
    sets = {each: Series.of(each) for each in DISEASES} | {
        "MEASLES to 1962": Series.of("MEASLES", until="1962")
    }
    table("RMSE of long forecasts", forecasts_of, sets, 0)


if __name__ == "__main__":
    run(findings, halves, rivals, paper_method, forecasts)
