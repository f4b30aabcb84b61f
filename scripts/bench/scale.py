"""Time and memory against the size of the tensor and the number of workers.

Give the names of the parts to run: paper, sizes, workers, wide, memory, ingest. Default: all.
"""

import heapq
import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import xarray as xr
from common import TYCHO, data, scratch
from distributed import Client

import epidask

FOLDER = scratch()


def watched(*arguments: object) -> tuple[float, float, float]:
    """A command's seconds, and the peak MB of the client and of its largest worker."""
    started, peaks = time.perf_counter(), [0.0, 0.0]
    process = psutil.Popen(
        [sys.executable, "-m", "epidask", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while process.poll() is None:
        try:
            now = [
                process.memory_info().rss,
                max((each.memory_info().rss for each in process.children()), default=0),
            ]
            peaks = [max(peak, size / 1e6) for peak, size in zip(peaks, now, strict=True)]
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"epidask {arguments} failed")
    return time.perf_counter() - started, *peaks


def fit(diseases: int, locations: int, steps: int, workers: int = 2) -> Path:
    tensor, result = FOLDER / "t.zarr", FOLDER / "f.zarr"
    epidask.simulate(tensor, diseases=diseases, locations=locations, steps=steps, overwrite=True)
    took, client, worker = watched("fit", tensor, "-o", result, "--overwrite", "--workers", workers)
    models = epidask.status(result)["models"].values()
    tasks, busy = (sum(each[key] for each in models) for key in ("tasks", "seconds"))
    files = sum(each.is_file() for each in result.rglob("*"))
    print(
        f"{diseases} x {locations} x {steps}, {workers} workers: {took:.0f} s ({busy:.0f} s "
        f"in {tasks} tasks), "
        f"{files} files, client {client:.0f} MB, worker {worker:.0f} MB"
    )
    return result


def project(result: Path) -> None:
    """Replay the measured tasks on more workers, each after its disease's earlier stage."""
    stages: dict[int, list[tuple[tuple[str, str], float]]] = {}
    for model, group in xr.open_datatree(result).children.items():
        for name, record in zip(group["task"].values, group["task_record"].values, strict=True):
            stage, disease, _ = name.split("/")
            depth = {"global": 0, "learn": 0, "local": 1, "pool": 1, "forecast": 2}[stage]
            stages.setdefault(depth, []).append(((model, disease), json.loads(record)["seconds"]))
    for workers in (2, 100, 1000):
        free, ready = [0.0] * workers, {}
        for depth in sorted(stages):
            before = dict(ready)
            for chain, took in sorted(
                stages[depth], key=lambda task: (before.get(task[0], 0), -task[1])
            ):
                end = max(heapq.heappop(free), before.get(chain, 0)) + took
                heapq.heappush(free, end)
                ready[chain] = max(ready.get(chain, 0), end)
        print(f"  projection for {workers} workers: {max(free):.1f} s of tasks")


def report(result: Path) -> None:
    took = watched("report", result, "-o", FOLDER / "report.html")[0]
    print(f"  report: {(FOLDER / 'report.html').stat().st_size / 1e6:.1f} MB in {took:.0f} s")


def paper() -> None:
    project(result := fit(56, 50, 6500))
    report(result)


def sizes() -> None:
    for shape in ((2, 50, 650), (20, 50, 650), (2, 500, 650), (2, 50, 6500)):
        fit(*shape)


def workers() -> None:
    for count in (1, 2):
        fit(24, 50, 2000, count)


def wide() -> None:
    project(result := fit(1, 3000, 1040))
    report(result)


def memory() -> None:
    tensor = epidask.simulate(
        FOLDER / "t.zarr", diseases=5, locations=3000, steps=6500, overwrite=True
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, memory_limit="700MB", **local) as client:
        started = time.perf_counter()
        epidask.fit(
            FOLDER / "t.zarr", FOLDER / "f.zarr", models="epicast", client=client, overwrite=True
        )
    state = epidask.status(FOLDER / "f.zarr")["state"]
    print(
        f"a {tensor.cases.nbytes / 1e6:.0f} MB tensor on workers of 700 MB: {state} in "
        f"{time.perf_counter() - started:.0f} s"
    )


def ingest() -> None:
    with zipfile.ZipFile(data(TYCHO)[0]) as archive:
        table = pd.read_csv(archive.open(archive.namelist()[0]), dtype=str)
    for copies in (1, 10):
        for copy in range(copies):
            renamed = table.assign(disease=table.disease + f" {copy}")
            renamed.to_csv(
                FOLDER / "big.csv", index=False, header=not copy, mode="a" if copy else "w"
            )
        took, peak, _ = watched(
            "ingest", FOLDER / "big.csv", "-o", FOLDER / "big.zarr", "--overwrite"
        )
        print(f"ingest of {copies} x Tycho: {took:.1f} s, {peak:.0f} MB")
    took, client, worker = watched(
        "fit", data(TYCHO)[0], "-o", FOLDER / "f.zarr", "--overwrite", "--workers", 2
    )
    print(
        f"fit of Tycho from its zip: {took:.0f} s, client {client:.0f} MB, worker {worker:.0f} MB"
    )


if __name__ == "__main__":
    print("warm-up: ", end="")
    fit(1, 4, 300)
    for part in sys.argv[1:] or ("paper", "sizes", "workers", "wide", "memory", "ingest"):
        globals()[part]()
