"""The shipped SEIR against published fits, an independent simulator and its own benchmark."""

import functools
import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
import seir
import xarray as xr
from common import LEVEL_2, data, run, scratch, seconds, show, tensor

import epidask
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import losses
from epidask.models.compartmental.method.likelihood import SEASON_TERMS
from epidask.models.compartmental.method.neighbours import Tree
from epidask.numerics.arrays import carry_forward

PUBLISHED_YEARS = {"since": "1950-01-01", "until": "1963-12-31"}
AS_PUBLISHED = {"birth_delay_years": 4}
# He, Ionides and King fit nine parameters and three starting values in each town.
_PUBLISHED_A_TOWN = 12
_LOCAL_SEASON_TERMS = 6
# Millions of people in about 1950, which is near enough for a test of robustness.
_STATES = (
    "AL 3.1 AK 0.13 AZ 0.75 AR 1.9 CA 10.6 CO 1.3 CT 2 DE 0.32 DC 0.8 FL 2.8 GA 3.4 HI 0.5 ID 0.59 "
    "IL 8.7 IN 3.9 IA 2.6 KS 1.9 KY 2.9 LA 2.7 ME 0.91 MD 2.3 MA 4.7 MI 6.4 MN 3 MS 2.2 MO 4 "
    "MT 0.59 NE 1.3 NV 0.16 NH 0.53 NJ 4.8 NM 0.68 NY 14.8 NC 4.1 ND 0.62 OH 7.9 OK 2.2 OR 1.5 "
    "PA 10.5 RI 0.79 SC 2.1 SD 0.65 TN 3.3 TX 7.7 UT 0.69 VT 0.38 VA 3.3 WA 2.4 WV 2 WI 3.4 WY 0.29"
)


@functools.cache
def towns() -> Any:
    path = scratch() / "towns.zarr"
    tables = [*data("measles/towns-demography.csv"), *data("measles/towns-places.csv")]
    epidask.ingest(data("measles/towns-cases.csv"), path, covariates=tables)
    return path


def more_towns(copies: int = 1, repeats: int = 1) -> Any:
    """Return a tensor of the towns, copied side by side and with their record repeated."""
    root = xr.open_zarr(towns(), chunks=None)
    known = xr.open_zarr(towns(), group="covariates", chunks=None)
    dims = ("location", "time")
    variables = {
        name: (dims, np.tile(each, (copies, repeats)))
        for name, each in {
            "cases": root["cases"].values[0],
            **{name: carry_forward(known[name].values) for name in ("births", "population")},
        }.items()
    }
    places = root.sizes["location"]
    coords = {
        "location": [f"p{at:06}" for at in range(copies * places)],
        "time": pd.date_range("1800-01-03", periods=repeats * root.sizes["time"], freq="7D"),
        "lat": ("location", np.tile(root["lat"].values, copies)),
        "lon": ("location", (root["lon"].values + 8 * np.arange(copies)[:, None]).ravel()),
    }
    tensor = xr.Dataset(variables, coords)
    tensor["cases"].attrs["counts"] = "new"
    epidask.ingest(tensor, path := scratch() / f"towns-{copies}x{repeats}.zarr")
    return path


def published() -> pd.DataFrame:
    return pd.read_csv(data("measles/published-fits.csv")[0], index_col="town")


def fitted(inputs: Any, **options: Any) -> xr.Dataset:
    return epidask.fit(inputs, models="seir", **options)["seir"].to_dataset().load()


def twenty(**options: Any) -> xr.Dataset:
    names = published().index.tolist()
    return (
        fitted(towns(), locations=names, **PUBLISHED_YEARS, **options)
        .isel(disease=0)
        .sel(location=names)
    )


def against_published() -> None:
    theirs = published()
    rows = {}
    for title, fix in {
        "as shipped": {},
        "without neighbours": {"coupling": 0, "distance_decay": 2},
        "nor clumping": {"coupling": 0, "distance_decay": 2, "report_clumping": 0},
    }.items():
        fit = twenty(fix=fix)
        assumed = fit["assumed"].item().split(", ")
        free = sum(
            fit[f"{name}_lower"] < fit[f"{name}_upper"]
            for name in fit["parameter"].values
            if name not in assumed
        )
        local = int(fit["spread"].count()) + _LOCAL_SEASON_TERMS
        rows[title] = {
            "log-likelihood": fit["log_likelihood"].sum().item(),
            "towns better": int((fit["log_likelihood"] > theirs["log_likelihood"].values).sum()),
            "reporting apart": np.median(
                np.abs(fit["local_reporting"] - theirs["reporting"].values)
            ),
            "local": local * len(theirs),
            "shared": int(free) + len(SEASON_TERMS) - local,
            "benchmark": fit["benchmark_log_likelihood"].sum().item(),
        }
    rows["published"] = {
        "log-likelihood": theirs["log_likelihood"].sum(),
        "local": _PUBLISHED_A_TOWN * len(theirs),
    }
    show("The 20 published towns, 1950-63", rows)


def assumptions() -> None:
    rows = {}
    for latent, infectious, delay in (
        (8, 5, 4),
        (6, 3, 4),
        (12, 12, 4),
        (8, 5, 2),
        (8, 5, 0),
    ):
        fix = {"latent_days": latent, "infectious_days": infectious, "birth_delay_years": delay}
        fit = twenty(fix=AS_PUBLISHED | fix)
        rows[f"latent {latent}, infectious {infectious}, delay {delay}"] = {
            "typical R0": fit["R0"].item(),
            "London": fit["local_R0"].sel(location="London").item(),
            "reporting": fit["reporting"].item(),
            "log-likelihood": fit["log_likelihood"].sum().item(),
        }
    show("R0 by what is assumed", rows, 2)


def _simulated(reports: np.ndarray, people: np.ndarray, **others: Any) -> xr.Dataset:
    """Return (disease, location, week) reports with their births and (disease, location) people."""
    dims = ("disease", "location", "time")
    weeks = pd.date_range("1950-01-07", periods=reports.shape[2], freq="7D")
    births = np.broadcast_to(people[..., None] * seir.BIRTH_RATE * 7 / 365, reports.shape)
    variables = {
        "cases": (dims, reports, {"counts": "new"}),
        "births": (dims, births),
        "population": (dims[:2], people),
    }
    return xr.Dataset(variables | others, {"time": weeks})


def _held(fit: xr.Dataset, name: str, truth: Any) -> float:
    return float(((fit[f"{name}_lower"] <= truth) & (truth <= fit[f"{name}_upper"])).mean())


def recovery(seed: int = 2) -> None:
    rows = {}
    durations = {"latent_days": 8, "infectious_days": 5}
    for title, shape, years, fix in (
        ("20 towns together, 45 years", (5, 20), 45, {}),
        ("20 together, 15 years", (5, 20), 15, {}),
        ("each alone with its durations known, 45 years", (60, 1), 45, durations),
    ):
        rng = np.random.default_rng(seed)
        r0, people = rng.uniform(5, 30, shape), 10 ** rng.uniform(4, np.log10(3e6), shape)
        reported, effect = rng.uniform(0.1, 0.7, shape), rng.normal(0.05, 0.03, shape)
        made = [
            seir.town(1000 * seed + at, *each, years)
            for at, each in enumerate(
                zip(people.flat, r0.flat, reported.flat, effect.flat, strict=True)
            )
        ]
        reports, weather = (np.reshape(each, (*shape, -1)) for each in zip(*made, strict=True))
        inputs = _simulated(reports, people, weather=(("disease", "location", "time"), weather))
        fit = fitted(inputs, effect="weather", fix=fix)
        rows[title] = {
            "R0's median error": np.nanmedian(np.abs(fit["local_R0"] / r0 - 1)),
            "its median ratio": np.nanmedian(fit["local_R0"] / r0),
            "R0 held": _held(fit, "local_R0", r0),
            "reporting held": _held(fit, "local_reporting", reported),
            "effect held": _held(fit, "local_effect_weather", effect),
            "not done": int((fit["status"] != "done").sum()),
        }
        show("An independent SEIR", {title: rows[title]})


def distance(seed: int = 2) -> None:
    rng = np.random.default_rng(seed)
    people = np.r_[3e6, 1e6, 8e5, 5e5, 10 ** rng.uniform(4, 5.3, 56)]
    lat, lon = rng.uniform(0, 4, (2, people.size))
    kilometres = 111.2 * np.hypot(lat[:, None] - lat, lon[:, None] - lon)
    rows = {}
    for power in (1.0, 2.0, 3.0):
        inputs = _simulated(seir.country(seed, people, kilometres, power)[None], people[None])
        fit = fitted(inputs.assign_coords(lat=("location", lat), lon=("location", lon)))
        rows[f"planted {power}"] = {
            end or "fitted": fit[f"distance_decay{end}"].item() for end in ("", "_lower", "_upper")
        }
    show("The power of distance, among 60 towns", rows, 2)


def a_year_ahead() -> None:
    for since in ("1950", "1944"):
        _a_year_ahead(since)


def _a_year_ahead(since: str) -> None:
    options = {"start": "1957-10-01", "end": "1963-10-31", "every": 52, "horizon": 52}
    record = xr.open_zarr(towns()).sel(time=slice(since, None), location=published().index.tolist())
    made = epidask.backtest(record, models=["seir", "ensemble"], **options)
    observed = np.log1p(made["observed"].values)
    rows = {}
    for name in ("seir", "ensemble"):
        own = made.sel(model=name)
        quantiles = np.log1p(own["forecast_quantiles"].values)
        scored = losses(observed, np.log1p(own["forecast"].values), quantiles, LEVELS)
        low, high = (own["forecast_quantiles"].sel(quantile=each) for each in (0.05, 0.95))
        rows[name] = {
            "WIS of logs": np.nanmean(scored[..., 2]),
            "90% held": float(((low <= made["observed"]) & (made["observed"] <= high)).mean()),
            "forecasts": int(own["forecast"].count()),
        }
    show(f"One to 52 weeks ahead from each October of 1957-63, fitted since {since}", rows)


def _level_2() -> xr.Dataset:
    cases = tensor(LEVEL_2)["cases"]
    largest = cases.sum(["location", "time"]).to_series().nlargest(10).index.tolist()
    words = _STATES.split()
    people = 1e6 * np.array(words[1::2], float)
    chosen = cases.sel(disease=largest, location=words[::2]).to_dataset()
    return chosen.assign(population=("location", people))


def robustness() -> None:
    for title, inputs in (
        ("954 towns", towns),
        ("Vietnam", lambda: data("dengue/vietnam-monthly.csv")),
        ("Level 2", _level_2),
    ):
        started = time.perf_counter()
        fit = fitted(inputs())
        gain = (fit["log_likelihood"] - fit["benchmark_log_likelihood"]) / fit["n_reports"]
        row = {
            "series": int(gain.count()),
            "lost": int((gain < -0.5).sum()),
            "not converged": int((fit["note"] == "the fit did not converge").sum()),
            "clearly worse": int((fit["likelihood_z"] < -2).sum()),
            "clearly better": int((fit["likelihood_z"] > 2).sum()),
            "worst a step": gain.min().item(),
            "seconds": time.perf_counter() - started,
        }
        show("Against the autoregression", {title: row}, 2)


def neighbours() -> None:
    rows = {}
    for count in (3000, 30_000):
        rng = np.random.default_rng(0)
        lat, lon = rng.uniform(0, 10, (2, count))
        values = rng.random((count, 1040), np.float32)
        tracemalloc.start()
        Tree(lat, lon, values).bands(0)
        peak = tracemalloc.get_traced_memory()[1] + values.nbytes
        tracemalloc.stop()
        tree = Tree(lat, lon, values)
        some = seconds(lambda tree=tree: [tree.bands(place) for place in range(200)])
        rows[f"{count:,} places"] = {
            "seconds for all": seconds(Tree, lat, lon, values, repeats=1) + some * count / 200,
            "MB": peak / 1e6,
        }
    show("The neighbours' sums over 1,040 steps", rows, 1)


if __name__ == "__main__":
    run(against_published, assumptions, recovery, distance, a_year_ahead, robustness, neighbours)
