"""What the benchmarks share. Importing it first holds BLAS to one thread, as workers do."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import atexit
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import epidask

warnings.simplefilter("ignore", epidask.EpidaskWarning)
YEAR = 365.25 / 7
TYCHO = "tycho/*.zip"


def data(pattern: str) -> list[Path]:
    if "EPIDASK_DATA" not in os.environ:
        sys.exit("Set EPIDASK_DATA to the folder of real data; docs/benchmarks.md lists its files.")
    return sorted(Path(os.environ["EPIDASK_DATA"]).glob(pattern))


def scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="epidask-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def tensor(pattern: str) -> xr.Dataset:
    return epidask.ingest(data(pattern), scratch() / "tensor.zarr").load()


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
