"""The locations' own values.

Parts: other_years, geography, shifted, put_off, on_seir, left_out and hidden_years.
"""

import numpy as np
import pandas as pd
import xarray as xr
from common import (
    ENGLAND,
    LEVEL_2,
    TYCHO,
    YEAR,
    days_apart,
    funnel,
    last_release,
    run,
    show,
    tensor,
)
from seir import epidemic

# The latitudes of the contiguous states' centres, in degrees.
_LATITUDES = (
    "AL 32.8 AR 34.9 AZ 34.3 CA 37.2 CO 39.0 CT 41.6 DC 38.9 DE 39.0 FL 28.6 GA 32.6 IA 42.1 "
    "ID 44.4 IL 40.0 IN 39.9 KS 38.5 KY 37.5 LA 31.1 MA 42.3 MD 39.1 ME 45.4 MI 44.3 MN 46.3 "
    "MO 38.4 MS 32.7 MT 47.1 NC 35.6 ND 47.5 NE 41.5 NH 43.7 NJ 40.2 NM 34.4 NV 39.3 NY 42.9 "
    "OH 40.3 OK 35.6 OR 43.9 PA 40.9 RI 41.7 SC 33.9 SD 44.4 TN 35.9 TX 31.5 UT 39.3 VA 37.5 "
    "VT 44.1 WA 47.4 WI 44.6 WV 38.6 WY 43.0"
)
LATITUDE = pd.Series(map(float, _LATITUDES.split()[1::2]), _LATITUDES.split()[::2])
SEED = 100
LEAST_CASES = 200
SEASONAL = 0.3


def yardstick(series: xr.DataArray) -> float:
    """The peak's day, by a Poisson regression on a level for each year and two harmonics."""
    series = series.dropna("time")
    if series.sum() < LEAST_CASES:
        return np.nan
    counts = series.values
    _, year = np.unique(series.time.dt.year, return_inverse=True)

    def waves(days: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi / 365.25 * np.outer(days, [1, 2])
        return np.hstack([np.cos(angles), np.sin(angles)])

    design = waves(series.time.dt.dayofyear.values - 3)
    terms = np.zeros(4)
    for _ in range(12):
        mean = np.exp(design @ terms)
        mean *= (np.bincount(year, counts) / np.bincount(year, mean))[year]
        step = np.linalg.lstsq(design.T * mean @ design, design.T @ (counts - mean))[0]
        terms += np.clip(step, -1, 1)
    return float((waves(np.arange(1, 366)) @ terms).argmax() + 1)


def yardsticks(cases: xr.DataArray) -> np.ndarray:
    return np.array([[yardstick(series) for series in disease] for disease in cases])


def other_years() -> None:
    rows = {}
    for name, pattern in (("Level 1", TYCHO), ("Level 2", LEVEL_2)):
        cases = tensor(pattern).cases
        halves = [cases.where(cases.time.dt.year % 2 == parity) for parity in (0, 1)]
        plain = [yardsticks(half) for half in halves]
        misses = []
        for half, own, other in zip(halves, plain, plain[::-1], strict=True):
            fit = funnel(half)
            national = fit.season_peak.where(fit.season_strength > SEASONAL).values[:, None]
            guesses = np.broadcast_arrays(fit.local_season_peak.values, national, own)
            misses.append(np.abs(days_apart(np.array(guesses), other)).reshape(3, -1))
        miss = pd.DataFrame(
            np.hstack(misses).T, columns=["local", "national", "yardstick"]
        ).dropna()
        rows[f"{name}, mean of {len(miss)}"] = miss.mean()
        rows[f"{name}, median"] = miss.median()
    show("Days by which a peak misses the yardstick's in the other years", rows, 1)


def geography() -> None:
    polio = funnel(tensor(TYCHO).cases.sel(disease=["POLIO"])).isel(disease=0)
    peaks = polio.local_season_peak.to_series()
    print(f"\nPolio's peak against latitude: r = {peaks.corr(LATITUDE):.2f}")
    print(peaks[["TX", "WI"]].to_dict())
    fit = funnel(tensor(LEVEL_2).cases.sel(disease=["TULAREMIA"])).isel(disease=0)
    states = ["IL", "IN", "OH", "KY", "AR", "TX", "MT", "UT", "WY"]
    names = ["local_season_peak_lower", "local_season_peak", "local_season_peak_upper"]
    show("Tularaemia", fit[names].sel(location=states).to_pandas()[names].T.to_dict(), 0)


def _chosen(cases: xr.DataArray, rng: np.random.Generator, count: int) -> np.ndarray:
    """Of each disease, some of the locations with over the median of cases."""
    larger = np.argsort(-cases.sum("time").values)[:, : cases.location.size // 2]
    return rng.permuted(larger, axis=1)[:, :count]


def shifted() -> None:
    rng = np.random.default_rng(SEED)
    cases = tensor(TYCHO).cases
    before = funnel(cases)
    moved = cases.copy()
    days = np.full(cases.shape[:2], np.nan)
    for disease, places in enumerate(_chosen(cases, rng, 10)):
        for place, weeks in zip(places, rng.choice([-8, -4, -2, 2, 4, 8], 10), strict=True):
            moved[disease, place] = cases[disease, place].shift(time=weeks)
            days[disease, place] = 7 * weeks
    miss = abs(days_apart(funnel(moved).local_season_peak - before.local_season_peak, days))
    rows = miss.median("location").to_series().to_frame("median").T.to_dict()
    rows["all"] = {"median": miss.median().item()}
    show("Days by which a shift of a state's series is missed", rows, 1)


def _put_off(cases: xr.DataArray) -> dict[str, dict[str, float]]:
    rng = np.random.default_rng(SEED)
    names = cases.disease.values
    cases = xr.concat(
        [cases.assign_coords(disease=[f"{each} {trial}" for each in names]) for trial in range(8)],
        "disease",
    )
    before = funnel(cases)
    moved = cases.copy()
    weeks = round(8 * YEAR)
    changed = np.zeros(cases.shape[:2], bool)
    for disease, places in enumerate(_chosen(cases, rng, 2)):
        later = cases.time >= before.reduction_start[disease]
        moved[disease, places] = cases.shift(time=weeks).where(later, cases)[disease, places]
        changed[disease, places] = True
    delay = funnel(moved).local_reduction_start - before.local_reduction_start
    years = (delay / np.timedelta64(1, "D") / 365.25).where(changed)
    within = (abs(years - 8) <= 3).where(changed)
    found = pd.DataFrame(
        {"dated within three years": within.to_series(), "years": years.to_series()}
    )
    return found.groupby(lambda key: key[0][:-2]).mean().T.to_dict()


def put_off() -> None:
    """The eight years before the national fall are repeated, and all that follows comes later."""
    names = ["HEPATITIS A", "MEASLES", "POLIO"]
    rows = _put_off(tensor(TYCHO).cases.sel(disease=names, time=slice("1928", None)))
    rows |= _put_off(tensor(ENGLAND).cases.assign_coords(disease=["English measles"]))
    show("Falls that are put off by eight years, two places at a time", rows, 2)


def on_seir() -> None:
    """Countries of 24 places, of 20,000 to 10 million people."""
    rng = np.random.default_rng(SEED)
    people = np.geomspace(2e4, 1e7, 24)
    truth = [
        [
            epidemic(seed, place=(at, size, round(rng.normal(0, 15)), rng.normal(0, 2)))
            for at, size in enumerate(people)
        ]
        for seed in SEED + np.arange(16)
    ]
    counts, peak, week, averted = (
        np.array([[getattr(place, name) for place in disease] for disease in truth])
        for name in ("counts", "peak_day", "vaccine_week", "averted")
    )
    time = pd.date_range("1960-01-07", periods=counts.shape[-1], freq="7D")
    coords = {"disease": [*"abcdefghijklmnop"], "location": [f"p{at:02}" for at in range(24)]}
    fit = funnel(xr.DataArray(counts, coords | {"time": time}))
    peak = fit.local_season_peak.values + days_apart(peak + 1, fit.local_season_peak.values)
    since = [
        (fit[f"local_reduction_{end}"] - time[0].to_datetime64()) / np.timedelta64(7, "D") / YEAR
        for end in ("earliest", "latest")
    ]
    rows = {}
    for name, value, (lower, upper) in (
        ("peak, days", peak, (fit.local_season_peak_lower, fit.local_season_peak_upper)),
        ("start, years", week / YEAR, since),
        ("averted", averted, [fit[f"local_reduction_averted_{end}"] for end in ("lower", "upper")]),
    ):
        held = ((lower <= value) & (value <= upper)).values
        width = (upper - lower).values
        rows[name] = {
            "held": held.mean(),
            "in the smaller half": held[:, :12].mean(),
            "in the larger": held[:, 12:].mean(),
            "width in the smaller": np.nanmedian(width[:, :12]),
            "and the larger": np.nanmedian(width[:, 12:]),
        }
    show("Local 90% intervals on the SEIR", rows, 2)


def left_out() -> None:
    rows = {}
    for name, pattern in (("Level 1", TYCHO), ("Level 2", LEVEL_2)):
        cases = tensor(pattern).cases
        hidden = np.random.default_rng(SEED).random(cases.shape) < 0.1
        fits = {"now": funnel(cases.where(~hidden))}
        fits["last release"] = funnel(cases.where(~hidden), release=last_release())
        both = hidden & (fits["now"].fitted + fits["last release"].fitted).notnull()
        for release, fit in fits.items():
            squares = (np.cbrt(fit.fitted) - np.cbrt(cases.where(both))) ** 2
            rows[f"{name}, {release}"] = {
                "error on cube roots": np.sqrt(squares.mean(["location", "time"])).mean().item(),
                "local outbreaks": fit.own_shock_time.count().item(),
                "of influenza": fit.own_shock_time.where(fit.disease == "INFLUENZA").count().item(),
            }
    show("A tenth of the reports, left out of the fit", rows)


def hidden_years() -> None:
    cases = tensor(LEVEL_2).cases
    block = np.arange(cases.time.size) // round(3 * YEAR)
    chances = np.random.default_rng(SEED).random((*cases.shape[:2], block.max() + 1))
    hidden = (chances < 0.15)[..., block]
    fits = {"now": funnel(cases.where(~hidden))}
    fits["last release"] = funnel(cases.where(~hidden), release=last_release())
    both = hidden & (fits["now"].fitted + fits["last release"].fitted).notnull()
    # Where zeros are left out, a hidden report is known not to be one, which no curve can know.
    has_zeros = (cases == 0).any("location").rolling(time=52, center=True, min_periods=1).max() > 0
    rows = {}
    for release, fit in fits.items():
        squares = (np.log1p(fit.fitted) - np.log1p(cases.where(both))) ** 2
        rows[release] = {
            "all reports": np.sqrt(squares.mean()).item(),
            "in years with zeros": np.sqrt(squares.where(has_zeros).mean()).item(),
            "mean of diseases": np.sqrt(squares.mean(["location", "time"])).mean().item(),
        }
    show("Error on log(1 + cases), with 15% of the states' three-year blocks hidden", rows)


if __name__ == "__main__":
    run(other_years, geography, shifted, put_off, on_seir, left_out, hidden_years)
