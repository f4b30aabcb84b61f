"""Alarms beside farringtonFlexible, which needs R and its package surveillance."""

import subprocess
import time
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import TYCHO, YEAR, data, run, scratch, show, tensor, watched

import epidask
from epidask.models.alarms.method.aberrations import detect

WATCH = 49
RATE = 0.01
FARRINGTON = """
suppressMessages(library(surveillance))
given <- commandArgs(TRUE)
counts <- t(as.matrix(read.csv(given[1], header = FALSE)))
watched <- tail(seq_len(nrow(counts)), as.integer(given[3]))
control <- list(range = watched, b = min(5, (watched[1] - 4) %/% 52), w = 3, noPeriods = 10,
    pastWeeksNotIncluded = 26, weightsThreshold = 2.58, pThresholdTrend = 1,
    thresholdMethod = "nbPlugin", alpha = 0.01, limit54 = c(0, 4))
one <- function(series) tryCatch(
    as.numeric(alarms(suppressWarnings(farringtonFlexible(sts(series), control)))),
    error = function(e) rep(NA, length(watched)))
write.table(t(apply(counts, 2, one)), given[2], sep = ",", row.names = FALSE, col.names = FALSE)
"""
MARKED = """
suppressMessages(library(surveillance))
for (name in c("h1_nrwrp", "k1", "m1", "m2", "m3", "m4", "m5", "n1", "n2", "q1_nrwh", "q2",
               "s1", "s2", "s3")) {
    data(list = name)
    cat(head(get(name)$observed, 209), "\\n", head(get(name)$state, 209), "\\n")
}
"""
# Log mean, trend a week, cosine, sine, dispersion and harmonics, after Noufaily et al. (2013).
KINDS = [
    (0.1, 0.0025, 0.6, 0.6, 1.5),
    (-2.0, 0.005, 0.1, 0.3, 2.0),
    (1.5, 0.003, 0.2, -0.4, 1.0),
    (0.5, 0.002, 0.5, 0.5, 5.0),
    (2.5, 0.001, 1.0, 0.1, 3.0),
    (3.75, 0.001, 0.1, -0.1, 1.1),
    (5.0, 0.0001, 0.05, 0.01, 1.2),
]


def farrington(counts: np.ndarray, watch: int = WATCH) -> np.ndarray:
    folder = scratch()
    pd.DataFrame(counts).to_csv(folder / "in.csv", header=False, index=False, na_rep="NA")
    (folder / "run.R").write_text(FARRINGTON)
    subprocess.run(["Rscript", "run.R", "in.csv", "out.csv", str(watch)], cwd=folder, check=True)
    return pd.read_csv(folder / "out.csv", header=None).values == 1


def ours(counts: np.ndarray, watch: int = WATCH, rate: float = RATE) -> np.ndarray:
    return detect(counts, counts.shape[1] - 1, watch, YEAR, rate).p_value <= rate


def outbreak(
    rng: np.random.Generator, start: int, size: float, length: int, weeks: float
) -> np.ndarray:
    delays = np.floor(weeks * rng.lognormal(0, 0.5, rng.poisson(size))).astype(int)
    return np.bincount(start + delays, minlength=length)[:length]


def with_outbreaks(
    rng: np.random.Generator, counts: np.ndarray, deviation: np.ndarray, past: int, weeks: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The counts with one outbreak in the watched weeks, and which of those weeks it spans."""
    counts = counts.astype(float)
    length = counts.shape[1]
    spans = np.zeros(counts.shape, bool)
    for row in range(len(counts)):
        for start in rng.integers(length // 2, length - WATCH, past):
            size = rng.choice([2, 3, 5, 10]) * deviation[row, start]
            counts[row] += outbreak(rng, start, size, length, weeks)
        start = rng.integers(length - WATCH, length - 3)
        extra = outbreak(
            rng, start, rng.integers(1, 11) * weeks * deviation[row, start], length, weeks
        )
        counts[row] += extra
        if extra.any():
            spans[row, np.flatnonzero(extra)[0] : np.flatnonzero(extra)[-1] + 1] = True
    return counts, spans[:, -WATCH:]


def noufaily_series(seed: int, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    weeks = np.arange(624)
    means = []
    dispersions = []
    for level, slope, cosine, sine, dispersion in KINDS * repeats:
        for trend, harmonics in np.ndindex(2, 3):
            angles = 2 * np.pi * np.outer(np.arange(1, harmonics + 1), weeks) / 52
            season = (cosine * np.cos(angles) + sine * np.sin(angles)).sum(axis=0)
            means.append(np.exp(level + trend * slope * weeks + season))
            dispersions.append([max(dispersion, 1.001)])
    mean = np.array(means)
    dispersion = np.array(dispersions)
    counts = rng.negative_binomial(mean / (dispersion - 1), 1 / dispersion)
    return with_outbreaks(rng, counts, np.sqrt(dispersion * mean), past=4)


def moving_series(seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Sharp seasons that move and differ in size, a wandering level, and slower outbreaks."""
    rng = np.random.default_rng(seed)
    weeks = np.arange(420)
    peaks = YEAR * np.arange(9) + rng.uniform(0, YEAR, (count, 1)) + rng.normal(0, 2.5, (count, 9))
    sizes = rng.uniform(0, 6, (count, 1)) * rng.lognormal(0, 0.35, (count, 9))
    season = (sizes[..., None] * np.exp(-(((weeks - peaks[..., None]) / 6) ** 2))).sum(axis=1)
    level = rng.uniform(-1, 4, (count, 1)) + rng.normal(0, 0.015, (count, 420)).cumsum(axis=1)
    mean = np.exp(level) * (1 + season)
    counts = rng.poisson(mean * rng.lognormal(0, 0.12, mean.shape))
    return with_outbreaks(rng, counts, np.sqrt(mean + (0.2 * mean) ** 2), past=2, weeks=2)


def tycho_windows(seed: int, count: int) -> np.ndarray:
    """Seven years each of random series, with few gaps and some cases."""
    rng = np.random.default_rng(seed)
    series = tensor(TYCHO).cases.values.reshape(-1, tensor(TYCHO).sizes["time"])
    windows: list[np.ndarray] = []
    while len(windows) < count:
        start = rng.integers(series.shape[1] - 365)
        window = series[rng.integers(len(series)), start : start + 365]
        if np.isnan(window).mean() < 0.1 and np.nansum(window[-150:]) > 20:
            windows.append(window)
    return np.array(windows)


def added_to(seed: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    around = pd.DataFrame(counts.T).rolling(13, center=True, min_periods=2).std().fillna(0)
    return with_outbreaks(np.random.default_rng(seed), counts, around.values.T + 0.5, past=0)


def scored(alarms: np.ndarray, spans: np.ndarray) -> dict[str, float]:
    found = (alarms & spans).any(axis=1)[spans.any(axis=1)]
    return {"found": found.mean(), "alarms in other weeks, %": 100 * alarms[~spans].mean()}


def compare(title: str, counts: np.ndarray, spans: np.ndarray) -> None:
    rows = {}
    methods = {
        "epidask": ours,
        "epidask at 0.05": partial(ours, rate=0.05),
        "Farrington": farrington,
    }
    for name, method in methods.items():
        started = time.perf_counter()
        alarms = method(counts, spans.shape[1])
        rows[name] = scored(alarms, spans) | {"seconds": time.perf_counter() - started}
    show(title, rows)


# The settings were chosen on seed 0.
def noufaily() -> None:
    compare("Noufaily's scenarios", *noufaily_series(seed=1, repeats=10))


def moving() -> None:
    compare("Seasons that move", *moving_series(seed=1, count=150))


def tycho() -> None:
    counts = tycho_windows(seed=1, count=150)
    compare("Outbreaks added to Tycho's series", *added_to(1, counts))
    print(f"As they are, {ours(counts).mean():.2%} of their weeks alarm.")


def nndss() -> None:
    """The tables hold a year each, so this is the short baseline; Farrington's needs years."""
    rows = {}
    for path in data("layouts/nndss_*.csv"):
        counts = epidask.ingest(path, duplicates="last").cases.values
        counts = counts.reshape(-1, counts.shape[-1])
        counts = counts[np.nansum(counts, axis=1) > 0]
        if counts.shape[1] >= WATCH:
            planted, spans = added_to(1, counts)
            rows[path.stem] = scored(ours(planted)[:, 7:], spans[:, 7:])
            rows[path.stem]["as they are, %"] = 100 * ours(counts)[:, 7:].mean()
    show("Outbreaks added to NNDSS series", rows)


def marked() -> None:
    """The Robert Koch Institute's four-year series. All but their first 57 weeks are judged."""
    text = subprocess.check_output(["Rscript", "-"], input=MARKED, text=True)
    rows = np.array([line.split() for line in text.strip().splitlines()], float)
    compare("Outbreaks marked by the Robert Koch Institute", rows[::2], rows[1::2, 57:] > 0)


def scale() -> None:
    rng = np.random.default_rng(0)
    season = np.exp(np.cos(2 * np.pi * np.arange(520) / YEAR))
    counts = rng.poisson(rng.lognormal(1, 1.5, (10, 10_000, 1)) * season).astype("f4")
    coords = {
        "disease": [f"d{at}" for at in range(10)],
        "location": [f"p{at}" for at in range(10_000)],
        "time": pd.date_range("2015-01-03", periods=520, freq="7D"),
    }
    folder = scratch()
    cases = xr.DataArray(counts, coords, attrs={"counts": "new"})
    epidask.ingest(xr.Dataset({"cases": cases}), folder / "t.zarr")
    taken, peak = watched(
        "fit", folder / "t.zarr", "-o", folder / "f.zarr", "--model", "alarms", "--workers", 2
    )
    show("100,000 series of ten years", {"two workers": {"seconds": taken, "MB": peak}})


if __name__ == "__main__":
    run(noufaily, moving, tycho, nndss, marked, scale)
