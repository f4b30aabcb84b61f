"""What the benchmarks share. Importing it holds BLAS to one thread, as workers do."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from platformdirs import user_cache_path
from threadpoolctl import threadpool_limits

import epidask
from epidask.numerics.arrays import ceil_divide

# The variables reach only the libraries that are loaded from now on.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)

warnings.simplefilter("ignore", epidask.EpidaskWarning)
YEAR = 365.25 / 7
TYCHO = "tycho/*.zip"
ROOT = Path(__file__).resolve().parents[2]
LEVEL_2 = "tycho/level2-states.parquet"
ENGLAND = "measles/districts-sample.csv"
LAST_RELEASE = "4f3da75"


def data(pattern: str) -> list[Path]:
    if "EPIDASK_DATA" not in os.environ:
        sys.exit("Set EPIDASK_DATA to the folder of real data; docs/benchmarks.md lists its files.")
    return sorted(Path(os.environ["EPIDASK_DATA"]).glob(pattern))


def scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="epidask-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@functools.cache
def tensor(pattern: str) -> xr.Dataset:
    return epidask.ingest(data(pattern)).load()


def simulated(diseases: int, locations: int, steps: int) -> Path:
    """Beyond 3,000, locations are copies of the first with fresh noise, which is quicker."""
    path = scratch() / f"{diseases}x{locations}x{steps}.zarr"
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


@functools.cache
def last_release() -> Path:
    """A folder from which `python -m epidask` runs the last release."""
    archive = subprocess.check_output(["git", "archive", LAST_RELEASE], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=(folder := scratch()), check=True)
    return folder


def networks_trained(*flags: str) -> Path:
    """The weights that scripts/train makes with these flags. They are kept for the next run."""
    key = zlib.crc32(b"".join(map(Path.read_bytes, sorted(ROOT.glob("scripts/train/*.py")))))
    weights = user_cache_path("epidask", ensure_exists=True) / f"{key}{'_'.join(flags)}.npz"
    if not weights.exists():
        command = [sys.executable, ROOT / "scripts/train/train.py", *flags, "-o", weights]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return weights


def watched(*arguments: object, release: Path = ROOT) -> tuple[float, float]:
    """A command's seconds, and the peak MB of its largest process."""
    command = [sys.executable, "-m", "epidask", *map(str, arguments)]
    started = time.perf_counter()
    peak = 0
    process = psutil.Popen(
        command, cwd=release, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        try:
            peak = max(
                peak,
                *(each.memory_info().rss for each in (process, *process.children(recursive=True))),
            )
            process.wait(0.2)
        except (psutil.NoSuchProcess, psutil.TimeoutExpired):
            pass
    if process.wait():
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, peak / 1e6


def funnel(cases: xr.DataArray, *options: object, release: Path = ROOT) -> xr.Dataset:
    """FUNNEL's result, by the command line."""
    folder = scratch()
    epidask.ingest(cases.assign_attrs(counts="new").rename("cases"), folder / "tensor.zarr")
    fit = "fit", folder / "tensor.zarr", "-o", folder / "fit.zarr", "--model", "funnel"
    watched(*fit, *options, release=release)
    result = xr.open_zarr(folder / "fit.zarr", group="funnel").drop_dims("task").load()
    return result.sel(disease=cases.disease.values, location=cases.location.values)


def days_apart(one: Any, other: Any) -> Any:
    """From one day of the year to another, the shorter way round."""
    return (one - other + 182.5) % 365 - 182.5


def seconds(work: Callable[..., Any], *args: Any, repeats: int = 3) -> float:
    """The fastest of several runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work(*args)
        times.append(time.perf_counter() - started)
    return min(times)


def rmse(one: Any, other: Any, axis: int | None = None) -> Any:
    return np.sqrt(np.nanmean((np.asarray(one) - np.asarray(other)) ** 2, axis=axis))


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.nanmean(np.log(values))))


def show(title: str, rows: Mapping[str, Mapping[str, Any]], digits: int = 3) -> None:
    table = pd.DataFrame.from_dict(dict(rows), orient="index").round(digits)
    print(f"\n{title}\n{table.to_string()}", flush=True)


def run(*parts: Callable[[], None]) -> None:
    """The parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
