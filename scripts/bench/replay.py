"""How well a fit and a year's backtest of 56 x 3,000 x 1,040 would use 100 and 1,000 workers.

One disease is run. All 56 are then run through the real client and scheduler, but each task
only sleeps as long as its like took, in one of as many threads as there would be workers.
"""

import json
import pickle
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from common import run, scratch, seconds, show
from distributed import Client

import epidask
from epidask.api import runs
from epidask.runtime.dispatch import Dispatch
from epidask.store.ledger import Record, to_send
from epidask.store.survey import survey

FOLDER = scratch()
DISEASES = 56
STEPS = 1040
ORIGINS = 52
HORIZON = 4
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


Job = Callable[[xr.Dataset, Path, Client], dict[str, xr.Dataset]]
"""It returns the result's groups, by what their tasks are called."""


def _fit(source: xr.Dataset, output: Path, client: Client) -> dict[str, xr.Dataset]:
    tree = epidask.fit(source, output, client=client, overwrite=True)
    return {name: group.to_dataset() for name, group in tree.children.items()}


def _backtest(source: xr.Dataset, output: Path, client: Client) -> dict[str, xr.Dataset]:
    start = str(source.time.values[-ORIGINS - HORIZON].astype("M8[D]"))
    options = {"models": "ensemble", "start": start, "client": client, "overwrite": True}
    return {"backtest": epidask.backtest(source, output, **options)}


def sleeping(duration: float, result: bytes, _load: bytes) -> Any:
    time.sleep(duration)
    return pickle.loads(result)


def measured(job: Job, drawn: xr.DataArray) -> tuple[dict[str, Record], float]:
    """Each task's record, and the seconds to copy one chunk of the input."""
    source = epidask.ingest(drawn, FOLDER / "one.zarr", overwrite=True)
    with Client(n_workers=2, threads_per_worker=1, **LOCAL) as client:
        # The first run loads the kernels.
        epidask.fit(drawn[:, :8], client=client)
        groups = job(source, FOLDER / "measured.zarr", client)
    records = {}
    for title, group in groups.items():
        for at, text in enumerate(group["task_record"].values):
            records[f"{title} {group['task'].values[at]}"] = to_send(Record(**json.loads(text)), at)
    by_stage = defaultdict(list)
    for name, record in records.items():
        by_stage[name.split("/")[0]].append(record.seconds)
    rows = {
        stage: {"tasks": len(each), "seconds": sum(each), "longest": max(each)}
        for stage, each in by_stage.items()
    }
    show("One disease", rows, 1)
    chunks = sum(file.is_file() for file in (FOLDER / "one.zarr/cases/c").rglob("*"))
    return records, seconds(survey, source, scratch() / "copy.zarr", repeats=1) / chunks


def replay(
    job: Job, source: xr.Dataset, records: dict[str, Record], copying: float, workers: int
) -> None:
    submit = Dispatch.submit
    finish = runs.warn_of_notes
    work = []
    marks = []

    def stand_in(name: str, call: Any) -> Any:
        if name.startswith("input/"):
            chunks = len(call.args[0])
            duration = chunks * copying
            result = [(0, STEPS - 1)] * chunks
        else:
            stage, _, part = name.split("/")
            result = records[f"{stage}/0/{part}"]
            duration = result.seconds
        work.append(duration)
        return partial(sleeping, duration, pickle.dumps(result), pickle.dumps(call))

    def submit_stand_ins(self: Dispatch, calls: dict[str, Any], priority: int = 0) -> None:
        if not marks and not next(iter(calls)).startswith("input/"):
            marks.append(time.perf_counter())
        submit(self, {name: stand_in(name, call) for name, call in calls.items()}, priority)

    def marked_finish(path: Path, *run: Any) -> None:
        marks.append(time.perf_counter())
        finish(path, *run)

    with (
        Client(n_workers=1, threads_per_worker=workers, **LOCAL) as client,
        mock.patch.object(Dispatch, "submit", submit_stand_ins),
        mock.patch.object(runs, "warn_of_notes", marked_finish),
    ):
        client.run(lambda: __import__("epidask.api.runs") and None)
        started = time.perf_counter()
        job(source, FOLDER / f"{workers}.zarr", client)
        parts = np.diff([started, *marks, time.perf_counter()])
    print(
        f"{workers} workers: {len(work):,} tasks, {sum(work):.0f} s of work in {parts.sum():.1f} s "
        f"({parts[0]:.1f} to copy and set up, {parts[1]:.1f} for the models, {parts[2]:.1f} to "
        f"finish); efficiency {sum(work) / workers / parts.sum():.0%}",
        flush=True,
    )


def _replayed(job: Job) -> None:
    drawn = epidask.simulate(diseases=1, locations=3000, steps=STEPS).cases
    found = measured(job, drawn)
    every = drawn[[0] * DISEASES].assign_coords(disease=[f"d{at}" for at in range(DISEASES)])
    stored = epidask.ingest(every, FOLDER / "all.zarr", overwrite=True)
    for count in (1000, 100):
        replay(job, stored, *found, count)


def fit() -> None:
    _replayed(_fit)


def backtest() -> None:
    _replayed(_backtest)


if __name__ == "__main__":
    run(fit, backtest)
