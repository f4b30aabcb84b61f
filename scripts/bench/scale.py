"""Whole commands on simulated tensors, beside release 0.1.0 in the same run.

Parts: tiny, paper, wide, widest, replay, tycho and ingest.
"""

import heapq
import json
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, TYCHO, data, first_release, run, scratch, seconds, watched
from distributed import Client

import epidask
from epidask.store.survey import survey

FOLDER = scratch()
RELEASES = {"now": ROOT, "0.1.0": first_release()}
EVERY_DEFAULT = ("funnel", "epicast", "ensemble")


def simulated(diseases: int, locations: int, steps: int) -> Path:
    """Beyond 3,000, locations are copies of the first with fresh noise, which is quicker."""
    path = FOLDER / f"{diseases}x{locations}x{steps}.zarr"
    drawn = epidask.simulate(diseases=diseases, locations=min(locations, 3000), steps=steps).cases
    if locations > 3000:
        means = np.tile(drawn.values, (1, -(-locations // 3000), 1))[:, :locations]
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
    flags = [f"--model={each}" for each in models] + [f"--workers={workers}"] * bool(workers)
    took, peak = watched(
        "fit", source, "-o", result, "--overwrite", *flags, release=RELEASES[release]
    )
    files = sum(each.is_file() for each in result.rglob("*"))
    if not quiet:
        print(
            f"{source.stem}, {'+'.join(models)}, {release}, workers {workers}: {took:.1f} s, "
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
        result = fit(source, EVERY_DEFAULT[:2], release)
        stages = tasks_of(result).query("model == 'funnel'").groupby("stage").seconds.sum()
        print(f"  FUNNEL's tasks: {stages.round(1).to_dict()}")
        report(result, release)


def wide() -> None:
    source = simulated(1, 30_000, 1040)
    for release in RELEASES:
        fit(source, EVERY_DEFAULT, release)


def widest() -> None:
    source = simulated(1, 100_000, 1040)
    for count in (1, 2):
        fit(source, ("ensemble",), workers=count)


def replayed(tasks: pd.DataFrame, workers: int, overhead: float) -> float:
    """Seconds, if the client and the scheduler hand out one task every `overhead`."""
    depths = {"copy": 0, "sum": 1, "share": 1, "global": 2, "forecast": 2, "local": 3, "total": 3}
    tasks = tasks.assign(depth=tasks.stage.map(depths))
    free, handed, ready = [0.0] * workers, 0.0, {}
    for depth, stage in tasks.groupby("depth"):
        # No model starts before the whole tensor is copied.
        before = dict(ready)
        waits = [
            before.get((each.model, each.disease), before.get(("copy", ""), 0))
            for each in stage.itertuples()
        ]
        for each in (
            stage.assign(wait=waits)
            .sort_values(["wait", "seconds"], ascending=[True, False])
            .itertuples()
        ):
            handed = max(handed, each.wait) + overhead
            heapq.heappush(free, end := max(heapq.heappop(free), handed) + each.seconds)
            key = each.model, each.disease if depth else ""
            ready[key] = max(ready.get(key, 0), end)
    return max(free)


def replay() -> None:
    """The tasks of 7 diseases are measured, and taken eight times over."""
    source = simulated(7, 3000, 1040)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, **local) as client:
        epidask.fit(simulated(1, 4, 300), client=client)
        started = time.process_time()
        epidask.fit(source, FOLDER / "replay.zarr", client=client)
        spent = time.process_time() - started
        # The client and the scheduler also use some time while they only wait.
        time.sleep(5)
        idle = time.process_time() - started - spent
    tasks, copying = (
        tasks_of(FOLDER / "replay.zarr"),
        seconds(survey, xr.open_zarr(source, chunks=None), repeats=1),
    )
    copies = tasks.query("stage == 'local'").assign(model="copy", stage="copy")
    tasks = pd.concat([tasks, copies.assign(seconds=2 * copying / len(copies))])
    overhead = (spent - idle / 5 * tasks.seconds.sum() / 2) / len(tasks)
    tasks = pd.concat([tasks.assign(disease=tasks.disease + f".{copy}") for copy in range(8)])
    print(
        f"56x3000x1040: {len(tasks):,} tasks, {tasks.seconds.sum():.0f} s of work, "
        f"{1e3 * overhead:.1f} ms of overhead each"
    )
    for count in (100, 1000):
        took = replayed(tasks, count, overhead)
        print(
            f"  {count} workers: {took:.1f} s, efficiency {tasks.seconds.sum() / count / took:.0%}"
        )


def tycho() -> None:
    report(fit(data(TYCHO)[0], EVERY_DEFAULT), "now")
    report(fit(data(TYCHO)[0], EVERY_DEFAULT, "0.1.0"), "0.1.0")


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


if __name__ == "__main__":
    for each in RELEASES:
        # The first run compiles the kernels.
        fit(simulated(1, 4, 600), EVERY_DEFAULT, each, quiet=True)
    run(tiny, paper, wide, widest, replay, tycho, ingest)
