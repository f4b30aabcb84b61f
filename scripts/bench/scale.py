"""Whole commands on simulated tensors, beside release 0.2.0 in the same run.

Parts: tiny, paper, wide, workers, widest, tycho, ingest and large_ingest.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, TYCHO, data, last_release, run, scratch, watched

import epidask
from epidask.numerics.arrays import ceil_divide

FOLDER = scratch()
RELEASES = {"now": ROOT, "0.2.0": last_release()}
EVERY_DEFAULT = ("funnel", "epicast", "ensemble")


def simulated(diseases: int, locations: int, steps: int) -> Path:
    """Beyond 3,000, locations are copies of the first with fresh noise, which is quicker."""
    path = FOLDER / f"{diseases}x{locations}x{steps}.zarr"
    drawn = epidask.simulate(diseases=diseases, locations=min(locations, 3000), steps=steps).cases
    if locations > 3000:
        means = np.tile(drawn.values, (1, ceil_divide(locations, 3000), 1))[:, :locations]
        counts = np.random.default_rng(0).poisson(np.nan_to_num(means)) + 0 * means
        coords = {
            "disease": drawn.disease,
            "location": [f"p{at:06}" for at in range(locations)],
            "time": drawn.time,
        }
        drawn = xr.DataArray(counts, coords, drawn.dims, "cases", drawn.attrs)
    epidask.ingest(drawn, path, overwrite=True)
    return path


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
    files = sum(each.is_file() for each in result.rglob("*"))
    if not quiet:
        named = "+".join(models) or "the default models"
        print(
            f"{source.stem}, {named}, {release}, workers {workers}: {took:.1f} s, "
            f"{peak:.0f} MB, {files:,} files",
            flush=True,
        )
    return result


def tasks_of(result: Path) -> pd.DataFrame:
    rows = [
        (model, *name.split("/")[:2], json.loads(record)["seconds"])
        for model, group in xr.open_datatree(result).children.items()
        for name, record in zip(group["task"].values, group["task_record"].values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["model", "stage", "disease", "seconds"])


def report(result: Path, release: str) -> None:
    took, _ = watched("report", result, "-o", FOLDER / "report.html", release=RELEASES[release])
    print(
        f"  its report: {took:.1f} s, {(FOLDER / 'report.html').stat().st_size / 1e6:.1f} MB",
        flush=True,
    )


def tiny() -> None:
    for release in RELEASES:
        fit(simulated(1, 4, 300), EVERY_DEFAULT[:2], release, workers=None)


def paper() -> None:
    source = simulated(56, 50, 6500)
    for release in RELEASES:
        result = fit(source, (), release)
        stages = tasks_of(result).query("model == 'funnel'").groupby("stage").seconds.sum()
        print(f"  FUNNEL's tasks: {stages.round(1).to_dict()}")
        report(result, release)


def wide() -> None:
    source = simulated(1, 30_000, 1040)
    for release in RELEASES:
        fit(source, EVERY_DEFAULT, release)


def workers() -> None:
    """In turns, as a machine's speed drifts."""
    source = simulated(1, 12_000, 1040)
    for count in (1, 2, 1, 2):
        fit(source, EVERY_DEFAULT, workers=count)


def widest() -> None:
    source = simulated(1, 100_000, 1040)
    for count in (1, 2):
        fit(source, ("ensemble",), workers=count)


def tycho() -> None:
    report(fit(data(TYCHO)[0], EVERY_DEFAULT), "now")
    report(fit(data(TYCHO)[0], EVERY_DEFAULT, "0.2.0"), "0.2.0")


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
        fit(simulated(1, 4, 600), EVERY_DEFAULT, each, quiet=True)
    run(tiny, paper, wide, workers, widest, tycho, ingest, large_ingest)
