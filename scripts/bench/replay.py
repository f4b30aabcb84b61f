"""How well large jobs would use 100 and 1,000 workers. Parts: fit, ten_hours, backtest, seir.

One disease is run. Many are then run through the real client and scheduler, but each task only
sleeps as long as its like took, in one of as many places as there would be workers.
"""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask.array
import numpy as np
import xarray as xr
from common import run, scratch, seconds, show, simulated
from compartmental import more_towns
from distributed import Client
from stand_ins import owing, sleeping

import epidask
from epidask.models.compartmental import tasks
from epidask.models.compartmental.method.neighbours import Tree
from epidask.runtime import dispatch
from epidask.runtime.cluster import CONFIG
from epidask.runtime.plan import Plan
from epidask.runtime.runner import Runner
from epidask.runtime.task import Task
from epidask.store.arrays import Group, without_format_warnings
from epidask.store.ledger import Record, read_records, to_send
from epidask.store.survey import survey

FOLDER = scratch()
STEPS = 1040
ORIGINS = 52
HORIZON = 4
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


Job = Callable[[Path, Path, Client], dict[str, xr.Dataset]]
"""It returns the result's groups, by what their tasks are called."""


def _fit(source: Path, output: Path, client: Client) -> dict[str, xr.Dataset]:
    tree = epidask.fit(source, output, client=client, overwrite=True)
    return {name: group.to_dataset() for name, group in tree.children.items()}


def _seir(source: Path, output: Path, client: Client) -> dict[str, xr.Dataset]:
    # As with many diseases, GlobalFit is one task.
    with mock.patch.object(tasks, "_MOST_DISEASES_IN_ROUNDS", 0):
        tree = epidask.fit(source, output, models="seir", client=client, overwrite=True)
    return {"seir": tree["seir"].to_dataset()}


def _backtest(source: Path, output: Path, client: Client) -> dict[str, xr.Dataset]:
    start = str(xr.open_zarr(source).time.values[-ORIGINS - HORIZON].astype("M8[D]"))
    options = {"models": "ensemble", "start": start, "client": client, "overwrite": True}
    return {"backtest": epidask.backtest(source, output, **options)}


def measured(job: Job, source: Path) -> tuple[dict[str, Record], float]:
    """Each task's record, and the seconds to copy one chunk of the input."""
    tensor = xr.open_zarr(source, chunks=None)
    with Client(n_workers=2, threads_per_worker=1, **LOCAL) as client:
        # The first run loads the kernels.
        epidask.fit(tensor.isel(location=slice(8)), client=client)
        groups = job(source, FOLDER / "measured.zarr", client)
    records = {}
    for title, group in groups.items():
        ledger = Group(FOLDER / "measured.zarr", "" if title == "backtest" else title)
        for at, record in enumerate(read_records(ledger)):
            assert record is not None
            records[f"{title} {group['task'].values[at]}"] = to_send(record, at)
    by_stage = defaultdict(list)
    for name, record in records.items():
        by_stage[name.split("/")[0]].append(record.seconds)
    rows = {
        stage: {"tasks": len(each), "seconds": sum(each), "longest": max(each)}
        for stage, each in by_stage.items()
    }
    show("One disease", rows, 1)
    chunks = sum(file.is_file() for file in (source / "cases/c").rglob("*"))
    return records, seconds(survey, tensor, scratch() / "copy.zarr", repeats=1) / chunks


def replay(
    job: Job,
    source: Path,
    records: dict[str, Record],
    copying: float,
    workers: int,
    arriving: float = 0.0,
) -> None:
    """Each LocalFit also loses the seconds of `arriving` at a worker new to its disease."""
    real_call, real_map, real_run = Plan.call, Runner.map, Runner.run
    last = xr.open_zarr(source).sizes["time"] - 1
    work = []
    marks = []

    def stand_in(call: Any, duration: float, result: Any) -> Any:
        work.append(duration)
        return partial(owing, duration, result, call)

    def call(plan: Plan, task: Task) -> Any:
        if task.stage == "copy":
            results = [(0, last)] * sum(
                len(each.func.__self__.batches) for each in task.work.args[0]
            )
            return stand_in(real_call(plan, task), copying * len(results), Record(result=results))
        record = records[replace(task, disease=0).title]
        made = stand_in(real_call(plan, task), record.seconds, record)
        return (
            partial(owing, record.seconds + arriving, *made.args[1:]) if task.answers_for else made
        )

    def first_look(runner: Runner, calls: list[Any]) -> list[Any]:
        results = [[last] * len(each.args[0]) for each in calls]
        durations = [copying * len(each) for each in results]
        return real_map(runner, list(map(stand_in, calls, durations, results)))

    def marked_run(*arguments: Any) -> None:
        marks.append(time.perf_counter())
        real_run(*arguments)
        marks.append(time.perf_counter())

    with (
        dask.config.set(CONFIG),
        Client(n_workers=1, threads_per_worker=workers, **LOCAL) as client,
        mock.patch.object(dispatch, "call_pickled", sleeping),
        mock.patch.object(Plan, "call", call),
        mock.patch.multiple(Runner, map=first_look, run=marked_run),
    ):
        client.submit(sleeping, pickle.dumps(list)).result()
        started = time.perf_counter()
        job(source, scratch() / "replayed.zarr", client)
        parts = np.diff([started, *marks, time.perf_counter()])
    print(
        f"{workers} workers: {len(work):,} tasks, {sum(work):.0f} s of work in {parts.sum():.1f} s "
        f"({parts[0]:.1f} to set up, {parts[1]:.1f} for the tasks, {parts[2]:.1f} to "
        f"finish); efficiency {sum(work) / workers / parts.sum():.0%}",
        flush=True,
    )


def _many(one: Path, diseases: int) -> Path:
    """Return a tensor of so many diseases. No task reads their values, so none are written."""
    tensor = xr.open_zarr(one)
    cases = tensor.cases
    print(f"{diseases} x {cases.shape[1]:,} x {cases.shape[2]:,}")
    blank = dask.array.zeros((diseases, *cases.shape[1:]), chunks=cases.data.chunksize)
    coords = {
        **{name: each.load() for name, each in cases.coords.items()},
        "disease": [f"d{at}" for at in range(diseases)],
    }
    every = xr.DataArray(blank, coords, cases.dims, "cases", cases.attrs).to_dataset()
    every = every.assign({name: each.load() for name, each in tensor.drop_dims("time").items()})
    with without_format_warnings():
        every.to_zarr(path := scratch() / "all.zarr", compute=False)
    return path


def _diseases_in(hours: float, records: dict[str, Record]) -> int:
    return round(3600 * hours / sum(each.seconds for each in records.values()))


def _replayed(job: Job, locations: int, diseases: int | None = None) -> None:
    """By default, with as many diseases as take ten core-hours."""
    one = simulated(1, locations, STEPS)
    records, copying = measured(job, one)
    source = _many(one, diseases or _diseases_in(10, records))
    for count in (1000, 100):
        replay(job, source, records, copying, count)


def seir() -> None:
    one = more_towns()
    records, copying = measured(_seir, one)
    tensor = xr.open_zarr(one, chunks=None)
    arriving = seconds(
        lambda: Tree(tensor.lat.values, tensor.lon.values, xr.open_zarr(one).cases.values[0])
    )
    for hours, count in ((10, 1000), (30, 1000), (10, 100)):
        replay(_seir, _many(one, _diseases_in(hours, records)), records, copying, count, arriving)


def fit() -> None:
    _replayed(_fit, 3000, 56)


def ten_hours() -> None:
    _replayed(_fit, 30_000)


def backtest() -> None:
    _replayed(_backtest, 3000, 56)


if __name__ == "__main__":
    run(fit, ten_hours, backtest, seir)
