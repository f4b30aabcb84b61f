"""FUNNEL's national values on Tycho's Level 2. Parts: stability, elsewhere, findings, forecasts."""

import numpy as np
import pandas as pd
import xarray as xr
from common import LEVEL_2, YEAR, funnel, last_release, rmse, run, show, tensor
from funnel_tycho import Series, forecasts_of

from epidask.models.funnel.method.national import national_sum

RATES = ["population", "beta", "delta", "gamma", "reduction_rate"]
WITH_INTERVALS = [*RATES, "season_amplitude", "season_strength", "reduction_averted"]
# No choice rested on these.
OTHER_RECORDS = {
    "ILINet": "history/ilinet*",
    "Singapore": "layouts/weekly-infectious*",
    "Japan, daily": "layouts/newly_confirmed*",
    "NNDSS": "layouts/nndss*",
    "US influenza admissions": "flusight/target*.csv",
}


def _without_the_end(cases: xr.DataArray) -> xr.DataArray:
    """Less the last hundredth of each disease's weeks with reports."""
    so_far = cases.notnull().any("location").cumsum("time")
    return cases.where(so_far <= 0.99 * so_far.max("time"))


def _compared(fit: xr.Dataset, other: xr.Dataset) -> dict[str, float]:
    moved = np.abs(np.log((fit[RATES] + 1e-12) / (other[RATES] + 1e-12))).to_dataarray()
    moved = np.exp(moved.max("variable"))
    inside = [
        (other[name] >= fit[f"{name}_lower"]) & (other[name] <= fit[f"{name}_upper"])
        for name in WITH_INTERVALS
    ]
    return {
        "diseases": fit.beta.count().item(),
        "moved by 10%": (moved > 1.1).sum().item(),
        "twofold": (moved > 2).sum().item(),
        "values in the first intervals": np.sum(inside)
        / sum(fit[f"{name}_lower"].count().item() for name in WITH_INTERVALS),
    }


def _changes(cases: xr.DataArray, fit: xr.Dataset) -> dict[str, dict[str, float]]:
    kept = np.random.default_rng(100).random(cases.shape) > 0.01
    return {
        "without the last 1% of weeks": _compared(fit, funnel(_without_the_end(cases))),
        "without 1% of the reports": _compared(fit, funnel(cases.where(kept))),
    }


def stability() -> None:
    cases = tensor(LEVEL_2).cases
    fit = funnel(cases)
    rows = {f"seed {seed}": _compared(fit, funnel(cases, "--seed", seed)) for seed in range(1, 5)}
    show("Diseases in which N or a rate moves", rows | _changes(cases, fit), 2)
    fits = {"now": fit, "last release": funnel(cases, release=last_release())}
    total = cases.sum("location", min_count=1).where(fit.mistakes_total.notnull())
    rows = {
        name: {
            "on a bound": (each.on_bound != "").sum().item(),
            "error on cube roots": np.nanmean(rmse(np.cbrt(total), np.cbrt(each.fitted_total), 1)),
        }
        for name, each in fits.items()
    }
    show("The fit", rows)
    undetermined = pd.Series(", ".join(fit.undetermined.values).split(", ")).value_counts()
    widths = {name: (fit[f"{name}_upper"] / fit[f"{name}_lower"]).median().item() for name in RATES}
    show(
        "Of the diseases",
        {"undetermined": undetermined.reindex(RATES, fill_value=0), "upper over lower": widths},
        1,
    )


def elsewhere() -> None:
    for name, pattern in OTHER_RECORDS.items():
        cases = tensor(pattern).cases
        if cases.attrs["counts"] == "new":
            show(name, _changes(cases, funnel(cases)), 2)


def findings() -> None:
    cases = tensor(LEVEL_2).cases
    fit = funnel(cases)
    names = {label.split(" [")[0].lower(): label for label in fit.disease.values}

    def of(name: str) -> xr.Dataset:
        return fit.sel(disease=names[name])

    for name in [
        "influenza",
        "measles",
        "mumps",
        "chickenpox",
        "cryptosporidiosis",
        "gonorrhea",
        "lyme disease",
    ]:
        print(name, "peaks on day", of(name).season_peak.item(), f"{of(name).season_strength:.2f}")
    for name in ("measles", "influenza"):
        print(name, "falls from", of(name).reduction_start.values)
    for name in ("influenza", "smallpox", "diphtheria", "scarlet fever", "measles"):
        shocks = of(name)[["shock_peak", "shock_support"]].to_pandas().dropna(subset="shock_peak")
        print(name, [f"{when:%Y-%m} ({firm:.1f})" for when, firm in shocks.values[:, :2]])
    print(
        "Utah:",
        of("cryptosporidiosis").own_shock_peak.sel(location="UT").dropna("own_shock").values,
    )
    print(
        "Utah's share of 2007's:",
        of("cryptosporidiosis").local_shock_strength[0].to_series().nlargest(2).to_dict(),
    )
    for name, year in (("giardiasis", "2006"), ("typhoid fever", "1953")):
        mistakes = of(name).mistakes_total.sel(time=year).max().item()
        print(
            name,
            year,
            "largest mistake:",
            round(mistakes),
            "in a state:",
            round(of(name).mistakes.sel(time=year).max().item()),
        )
    print(
        "measles' largest N:", of("measles").local_population.to_series().nlargest(4).index.tolist()
    )
    typhoid = of("typhoid fever").fitted_total.resample(time="YS").mean().to_series()
    print("typhoid a week:", typhoid["1936":"1953"].round().tolist())
    # The gap is filled well if the years on its edge, once hidden too, are.
    edges = cases.time.dt.year.isin([1936, 1937, 1952, 1953])
    reports = cases.sel(disease=[names["typhoid fever"]])
    filled = funnel(reports.where(~edges)).fitted_total[0]
    total = reports[0].sum("location", min_count=1).where(edges)
    ratio = (filled / total).groupby("time.year").median().dropna("year")
    print("the curve over the reports, in hidden years:", ratio.to_series().round(2).to_dict())


def forecasts() -> None:
    rows = {}
    for name, since in (("INFLUENZA", "1928"), ("CRYPTOSPORIDIOSIS", None)):
        total, coverage = national_sum(
            tensor(LEVEL_2).cases.sel(disease=name, time=slice(since, None)).values
        )
        span = slice(np.argmax(total > 0), np.flatnonzero(~np.isnan(total))[-1] + 1)
        series = Series(total[span], coverage[span], np.arange(total[span].size) / YEAR, span)
        rows[name] = forecasts_of(series)
    show("RMSE of the last third, forecast from the first two", rows, 0)


if __name__ == "__main__":
    run(stability, elsewhere, findings, forecasts)
