"""How well a run of 56 x 3,000 x 1,040 would use 100 and 1,000 workers.

Two diseases are fitted. All 56 are then run through the real client and scheduler, but each task
only sleeps as long as its like took, in one of as many threads as there would be workers.
"""

import json
import pickle
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from common import scratch, seconds
from distributed import Client

import epidask
from epidask.api import runs
from epidask.runtime.dispatch import Dispatch
from epidask.store.ledger import Record
from epidask.store.survey import survey

FOLDER = scratch()
MEASURED = 2
DISEASES = 56
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def sleeping(duration: float, result: bytes, _load: bytes) -> Any:
    time.sleep(duration)
    return pickle.loads(result)


def measured(drawn: xr.DataArray) -> tuple[dict[str, Record], float]:
    """Each task's record, and the seconds to copy one chunk of the input."""
    source = epidask.ingest(drawn, FOLDER / "few.zarr")
    with Client(n_workers=2, threads_per_worker=1, **LOCAL) as client:
        # The first run loads the kernels.
        epidask.fit(drawn[:, :8], client=client)
        result = epidask.fit(source, FOLDER / "measured.zarr", client=client)
    records = {
        f"{model} {name}": Record(**json.loads(record) | {"written": []})
        for model, group in result.children.items()
        for name, record in zip(group["task"].values, group["task_record"].values, strict=True)
    }
    chunks = sum(file.is_file() for file in (FOLDER / "few.zarr/cases/c").rglob("*"))
    return records, seconds(survey, source, FOLDER / "copy.zarr", repeats=1) / chunks


def replay(source: Path, records: dict[str, Record], copying: float, workers: int) -> None:
    submit = Dispatch.submit
    finish = runs.warn_of_notes
    work = []
    marks = []

    def stand_in(name: str, call: Any) -> Any:
        if name.startswith("input/"):
            chunks = len(call.args[0])
            duration = chunks * copying
            result = [(0, 1039)] * chunks
        else:
            stage, disease, part = name.split("/")
            result = records[f"{stage}/{int(disease) % MEASURED}/{part}"]
            duration = result.seconds
        work.append(duration)
        return partial(sleeping, duration, pickle.dumps(result), pickle.dumps(call))

    def submit_stand_ins(self: Dispatch, calls: dict[str, Any], priority: int = 0) -> None:
        if not marks and not next(iter(calls)).startswith("input/"):
            marks.append(time.perf_counter())
        submit(self, {name: stand_in(name, call) for name, call in calls.items()}, priority)

    def marked_finish(path: Path, plan: Any) -> None:
        marks.append(time.perf_counter())
        finish(path, plan)

    with (
        Client(n_workers=1, threads_per_worker=workers, **LOCAL) as client,
        mock.patch.object(Dispatch, "submit", submit_stand_ins),
        mock.patch.object(runs, "warn_of_notes", marked_finish),
    ):
        client.run(lambda: __import__("epidask.api.runs") and None)
        started = time.perf_counter()
        epidask.fit(source, FOLDER / f"{workers}.zarr", client=client)
        parts = np.diff([started, *marks, time.perf_counter()])
    print(
        f"{workers} workers: {len(work):,} tasks, {sum(work):.0f} s of work in {parts.sum():.1f} s "
        f"({parts[0]:.1f} to copy and set up, {parts[1]:.1f} for the models, {parts[2]:.1f} to "
        f"finish); efficiency {sum(work) / workers / parts.sum():.0%}",
        flush=True,
    )


if __name__ == "__main__":
    drawn = epidask.simulate(diseases=MEASURED, locations=3000, steps=1040).cases
    found = measured(drawn)
    every = drawn[np.arange(DISEASES) % MEASURED].assign_coords(
        disease=[f"d{at}" for at in range(DISEASES)]
    )
    epidask.ingest(every, FOLDER / "all.zarr")
    for count in (100, 1000):
        replay(FOLDER / "all.zarr", *found, count)
