"""What a result holds so far."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from epidask.api.inputs import PathLike
from epidask.store.arrays import Group
from epidask.store.ledger import read_record
from epidask.store.opening import require
from epidask.store.schema import ROOT, STATES
from epidask.store.staging import is_being_written


def _group_status(group: Group) -> dict[str, Any]:
    counts: Counter[str] = Counter()
    reasons = []
    locations = group.read("location").tolist()
    for index, disease in enumerate(group.read("disease").tolist()):
        states, notes = (
            group.read(name, {"disease": index}).tolist() for name in ("status", "note")
        )
        counts.update(states)
        reasons += [
            {"disease": disease, "location": location, "status": state, "reason": note}
            for location, state, note in zip(locations, states, notes, strict=True)
            if state in ("skipped", "failed")
        ]
    total = group.array("task_record").shape[0]
    records = [record for index in range(total) if (record := read_record(group, index))]
    return {
        **{state: counts[state] for state in STATES},
        "tasks": total,
        "tasks_finished": len(records),
        "seconds": round(sum(record.seconds for record in records), 3),
        "last_finished": max((record.finished for record in records), default=None),
        "reasons": reasons,
    }


def status(result: PathLike) -> dict[str, Any]:
    """The series that are pending, done, skipped and failed: in all, and under `models` for each.

    `state` is "running", "complete", "failed" (finished, with failures) or "unfinished". It is safe
    to call while the job runs.
    """
    path = Path(result)
    attrs = require(path, "fit", "backtest")
    running = is_being_written(path)
    names = json.loads(attrs["options"])["models"] if attrs["epidask_kind"] == "fit" else [ROOT]
    models = {name or "backtest": _group_status(Group(path, name)) for name in names}
    totals = {state: sum(each[state] for each in models.values()) for state in STATES}
    unfinished = totals["pending"] or any(
        each["tasks_finished"] < each["tasks"] for each in models.values()
    )
    if unfinished:
        state = "running" if running else "unfinished"
    else:
        state = "failed" if totals["failed"] else "complete"
    return {"state": state, **totals, "models": models}
