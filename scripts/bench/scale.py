"""Whole commands on simulated tensors, beside the last release in the same run.

Parts: first_fit, paper, level_2, wide, long, seir, workers, widest, ingest and large_ingest.
"""

import os
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from common import LEVEL_2, ROOT, TYCHO, data, last_release, run, scratch, simulated, watched
from compartmental import more_towns

import epidask
from epidask.jobs.estimate import in_words
from epidask.models.compartmental import known

FOLDER = scratch()
RELEASES = {"now": ROOT, "last release": last_release()}
READERS = {"status": "", "report": "report.html", "collect": "parameters.nc"}
EVERY_DEFAULT = ("funnel", "epicast", "ensemble")


def fit(
    source: Path,
    models: tuple[str, ...],
    release: str = "now",
    workers: int | None = 2,
    quiet: bool = False,
) -> Path:
    result = FOLDER / f"fit-{release}.zarr"
    flags = [f"--model={each}" for each in models] + ([f"--workers={workers}"] if workers else [])
    took, peak = watched(
        "fit", source, "-o", result, "--overwrite", *flags, release=RELEASES[release]
    )
    files = [each for each in result.rglob("*") if each.is_file()]
    if not quiet:
        named = "+".join(models) or "the default models"
        state = epidask.status(result)
        print(
            f"{source.stem}, {named}, {release}, workers {workers}: {took:.1f} s, "
            f"{3600 * state['core_hours']:.0f} s in tasks, {peak:.0f} MB of memory, "
            f"{sum(each.stat().st_size for each in files) / 1e6:.0f} MB in {len(files):,} files",
            flush=True,
        )
    return result


def beside_the_last_release(source: Path, *, read: bool = False) -> None:
    """With the estimate of `--dry-run`, and the commands that `read` the result."""
    print(in_words(epidask.fit(source, dry_run=True)))
    for name, release in RELEASES.items():
        result = fit(source, (), name)
        for command, file in READERS.items() if read else ():
            output = ["-o", FOLDER / file] if file else []
            took, _ = watched(command, result, *output, release=release)
            size = f", {(FOLDER / file).stat().st_size / 1e6:.1f} MB" if file else ""
            print(f"  {command}: {took:.1f} s{size}", flush=True)


def first_fit() -> None:
    """With nothing compiled."""
    source = simulated(3, 20, 400)
    for name, release in RELEASES.items():
        with mock.patch.dict(os.environ, EPIDASK_CACHE=str(scratch())):
            result = fit(source, (), name, workers=None)
        took, _ = watched("collect", result, "-o", FOLDER / "small.nc", release=release)
        print(f"  collect: {took:.1f} s")


def paper() -> None:
    beside_the_last_release(simulated(56, 50, 6500), read=True)


def level_2() -> None:
    beside_the_last_release(data(LEVEL_2)[0])


def wide() -> None:
    beside_the_last_release(simulated(1, 30_000, 1040))


def _beside_its_estimate(source: Path, *models: str) -> None:
    print(in_words(epidask.fit(source, models=models or None, dry_run=True)))
    fit(source, models)


def long() -> None:
    source = FOLDER / "200,000 days.zarr"
    days = pd.date_range("1700-01-01", periods=200_000)
    means = 50 * np.exp(np.cos(2 * np.pi * np.arange(days.size) / 365.25))
    cases = xr.DataArray(np.random.default_rng(0).poisson(means), {"time": days}, name="cases")
    epidask.ingest(cases.assign_attrs(counts="new"), source)
    _beside_its_estimate(source)


def seir() -> None:
    """The towns, ten times as many, and a record ten times as long. Then a model of one's own."""
    for copies, repeats in ((1, 1), (10, 1), (1, 10)):
        _beside_its_estimate(more_towns(copies, repeats), "seir")
    edited = known.shipped_text("seir").replace('"seir"', '"own"').replace("(I + ", "(I**0.98 + ")
    (file := FOLDER / "own.toml").write_text(edited)
    _beside_its_estimate(more_towns(), str(file))


def workers() -> None:
    """In turns, as a machine's speed drifts."""
    source = simulated(1, 12_000, 1040)
    for count in (1, 2, 1, 2):
        fit(source, EVERY_DEFAULT, workers=count)


def widest() -> None:
    source = simulated(1, 100_000, 1040)
    for count in (1, 2):
        fit(source, ("ensemble",), workers=count)


def ingest() -> None:
    with zipfile.ZipFile(data(TYCHO)[0]) as archive:
        table = pd.read_csv(archive.open(archive.namelist()[0]), dtype=str)
    for copy in range(10):
        renamed = table.assign(disease=table.disease + f" {copy}")
        renamed.to_csv(FOLDER / "big.csv", index=False, header=not copy, mode="a")
    for name, release in RELEASES.items():
        took, peak = watched(
            "ingest", FOLDER / "big.csv", "-o", FOLDER / f"big-{name}.zarr", release=release
        )
        print(f"ingest of ten times Tycho, {name}: {took:.0f} s, {peak:.0f} MB", flush=True)


def large_ingest() -> None:
    """A folder of Parquet that fills a fifth of a tensor of 500 million cells, or 4 GB."""
    rng = np.random.default_rng(0)
    weeks = pd.date_range("2005-01-01", periods=1000, freq="7D")
    places = [f"p{at:05}" for at in range(10_000)]
    rows = pd.MultiIndex.from_product(
        [pd.CategoricalIndex(places), weeks], names=["location", "date"]
    )
    every = rows.to_frame(index=False)
    total = 0
    for disease in range(50):
        table = every[rng.random(len(every)) < 0.2].reset_index(drop=True)
        table["cases"] = rng.poisson(5, len(table))
        total += table["cases"].sum()
        folder = FOLDER / "parquet" / f"disease=d{disease:02}"
        folder.mkdir(parents=True)
        table.to_parquet(folder / "part.parquet")
    took, peak = watched("ingest", FOLDER / "parquet", "-o", FOLDER / "large.zarr", "--workers=2")
    cases = xr.open_zarr(FOLDER / "large.zarr").cases
    assert cases.astype(float).sum().compute() == total
    print(
        f"ingest of {cases.nbytes / 1e9:.1f} GB by tasks: {took:.0f} s, {peak:.0f} MB", flush=True
    )


if __name__ == "__main__":
    for each in RELEASES:
        # The first run compiles the kernels.
        fit(simulated(1, 70, 600), (), each, quiet=True)
    run(first_fit, paper, level_2, wide, long, seir, workers, widest, ingest, large_ingest)
