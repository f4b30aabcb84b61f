"""Helpers that several test modules share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

AWKWARD = "it's a $(dir) 100%"
YEAR = 365.25 / 7
EPIDASK = [sys.executable, "-m", "epidask"]


def cli(*arguments, prefix=(), **settings):
    command = [*prefix, *EPIDASK, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **settings)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def tensor_of(counts, start="2020-03-01", freq="D", kind="new", locations=None, **others):
    """A one-disease tensor of (location, time) counts."""
    arrays = {"cases": counts, **others}
    return xr.Dataset(
        {
            name: (("disease", "location", "time"), np.array([values], float), {"counts": kind})
            for name, values in arrays.items()
        },
        {
            "disease": ["flu"],
            "location": locations or [f"p{index:03}" for index in range(len(counts))],
            "time": pd.date_range(start, periods=len(counts[0]), freq=freq),
        },
    )


def waves(locations, steps, seed=0):
    """Noisy epidemic waves of different sizes and timings."""
    rng = np.random.default_rng(seed)
    peak = rng.uniform(0.4, 1, (locations, 1)) * steps
    size = rng.uniform(200, 3000, (locations, 1))
    return rng.poisson(5 + size * np.exp(-(((np.arange(steps) - peak) / (steps / 4)) ** 2))).astype(
        float
    )


def vintages_of(truth, shares, published, start="2020-01-04", freq="7D"):
    """A table of (location, time) `truth` as it stood at each step in `published`.

    A step that is `k` old then has `shares[k]` of its cases.
    """
    tables = []
    for last in published:
        known = np.array(truth[:, : last + 1], float)
        for age, share in enumerate(shares):
            known[:, last - age] = np.round(share * known[:, last - age])
        rows = tensor_of(known, start, freq).cases.to_dataframe().reset_index()
        tables.append(rows.assign(as_of=rows.time.max()))
    return pd.concat(tables, ignore_index=True)


def assert_same_results(one, other):
    """Every value is identical, but for the tasks' own timings."""
    one = xr.open_datatree(one)
    other = xr.open_datatree(other)
    assert set(one.children) == set(other.children)
    for name in one.children:
        xr.testing.assert_equal(
            *(tree[name].to_dataset().drop_dims("task", errors="ignore") for tree in (one, other))
        )


def slowed(seconds):
    """An environment in which each task on a worker takes so much longer."""
    preload = [str(Path(__file__).parent / "runtime/slow_tasks.py")]
    return os.environ | {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr(preload),
        "SLOW_TASK_SECONDS": str(seconds),
    }


def nearly_full(dask_worker):
    """Lower the limit to just above what the worker holds, whatever that is on this machine."""
    dask_worker.memory_manager.memory_limit = int(psutil.Process().memory_info().rss / 0.9)


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)


def can_unshare(*flags):
    try:
        return subprocess.run(["unshare", *flags, "true"], capture_output=True).returncode == 0
    except OSError:
        return False
