"""What a result holds so far, and what it has lost."""

import contextlib
import json
import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from epidask.errors import EpidaskError, EpidaskWarning, StoreError
from epidask.numerics.arrays import Array
from epidask.places import Result, path_of
from epidask.store import integrity
from epidask.store.arrays import Group, region_in
from epidask.store.gathering import fill
from epidask.store.ledger import Record, read_records
from epidask.store.root import require
from epidask.store.schema import ROOT, STATES
from epidask.store.staging import activity


def _states(group: Group, records: list[Record | None], lost: list[Any], held: bool) -> list[Array]:
    """Return the (disease, location) status and notes; if `held`, with those that are not yet
    gathered.
    """
    found = {}
    for name, empty in (("status", "pending"), ("note", "")):
        # A chunk that is known to be damaged cannot be read.
        is_lost = any(write[0] == name and not group.lacks_files(write) for write in lost)
        found[name] = np.full(group.layout(name).shape, empty, "T") if is_lost else group.read(name)
    for write in (each for record in records if record and held for each in record.held):
        if write[0] in found:
            fill(found[write[0]], group.index(write[0], region_in(write)), write[2])
    for write in lost:
        found["status"][group.index("status", region_in(write))] = "pending"
    return list(found.values())


def _group_status(group: Group, verify: bool, thorough: bool, held: bool) -> dict[str, Any]:
    records = read_records(group)
    lost = integrity.lost_writes(group, records, thorough) if verify else []
    states, notes = _states(group, records, lost, held)
    counts = Counter(states.ravel().tolist())
    diseases, locations = (group.read(dim).tolist() for dim in ("disease", "location"))
    reasons = [
        {
            "disease": diseases[row],
            "location": locations[column],
            "status": states[row, column],
            "reason": notes[row, column],
        }
        for row, column in np.argwhere((states == "skipped") | (states == "failed")).tolist()
    ]
    finished = [record for record in records if record]
    return {
        **{state: counts[state] for state in STATES},
        "tasks": len(records),
        "tasks_finished": len(finished),
        "seconds": round(sum(record.seconds for record in finished), 3),
        "last_finished": max((record.finished for record in finished), default=None),
        "finishes": [record.finished for record in finished],
        "reasons": reasons,
        "lost": sorted({name for name, _, _ in lost}),
    }


def _lost_counts(path: Path, attrs: dict[str, Any]) -> list[str]:
    if Group(path).keeps_every_chunk("cases"):
        return integrity.lost_counts(path)
    # Release 0.1.0 left empty chunks out, so only reading its copy can tell.
    from epidask.store.opening import open_dataset
    from epidask.store.survey import survey

    size = Group(path).array("cases").chunks[1]
    return (
        []
        if survey(open_dataset(path), size=size).fingerprint == attrs["fingerprint"]
        else ["cases"]
    )


def _cost(attrs: dict[str, Any], models: dict[str, Any]) -> dict[str, Any]:
    """Return the run's wall time and core-hours, how busy its workers were, and its job's id.

    A sitting that was killed, or still runs, counts up to its last finished task.
    """
    sittings = json.loads(attrs.get("sittings", "[]"))
    finishes = [finish for model in models.values() for finish in model.pop("finishes")]
    wall = 0.0
    for sitting, later in pairwise([*sittings, {"started": "9999"}]):
        own = [each for each in finishes if sitting["started"] <= each < later["started"]]
        first, last = map(
            datetime.fromisoformat, (sitting["started"], max(own, default=sitting["started"]))
        )
        wall += float(sitting.get("wall_seconds", (last - first).total_seconds()))
    offered = sum(each.get("worker_seconds", 0) for each in sittings)
    used = sum(each.get("task_seconds", 0) for each in sittings)
    return {
        "wall_seconds": wall if sittings else None,
        "core_hours": sum(model["seconds"] for model in models.values()) / 3600,
        "busy": min(used / offered, 1.0) if offered else None,
        "job_id": attrs.get("job_id", ""),
    }


def _status(path: Path, *, thorough: bool = False, held: bool = False) -> dict[str, Any]:
    attrs = require(path, "fit", "backtest")
    doing = activity(path)
    models = {}
    lost = []
    # A submitted job may not have set the store up yet.
    if "fingerprint" in attrs:
        lost = _lost_counts(path, attrs)
        for name in (
            json.loads(attrs["options"])["models"] if attrs["epidask_kind"] == "fit" else [ROOT]
        ):
            # An update by release 0.1.0 copied the other models with records that no longer fit.
            copied = (
                attrs.get("updates")
                and attrs["epidask_version"] == "0.1.0"
                and name not in ("epicast", "ensemble")
            )
            model = models[name or "backtest"] = _group_status(
                Group(path, name), not copied, thorough, held
            )
            lost += [f"{name}/{variable}".lstrip("/") for variable in model["lost"]]
    totals = {state: sum(each[state] for each in models.values()) for state in STATES}
    unfinished = (
        not models
        or totals["pending"]
        or any(each["tasks_finished"] < each["tasks"] for each in models.values())
    )
    if doing is not None and (unfinished or lost):
        state = "running"
    elif lost or unfinished:
        state = "damaged" if lost else "unfinished"
    else:
        state = "failed" if totals["failed"] else "complete"
    found = {"state": state, **totals, "activity": doing or "", "lost": lost, "models": models}
    return found | _cost(attrs, models)


def whole_status(path: Path, *, thorough: bool = True) -> dict[str, Any]:
    """Return the status of a result that is about to be used.

    Unless `thorough`, no values are read.
    """
    state = _status(path, thorough=thorough)
    if state["lost"]:
        raise StoreError(
            f"{path} has lost or damaged chunks, such as of {state['lost'][0]}; scratch folders "
            "are purged of old files. Run the command that wrote it again, which redoes only those."
        )
    if not state["models"]:
        raise StoreError(f"{path} holds nothing yet. Wait for its job, or submit it again.")
    return state


def check_result(path: Path) -> None:
    """Refuse a result that has lost data, and warn of one that is not complete."""
    if require(path, "fit", "backtest", "groups")["epidask_kind"] == "groups":
        group = Group(path)
        for name in ("membership", "centres", "features", "objective", "xie_beni"):
            for file in group.missing_chunks(name, {}):
                raise StoreError(f"{file} is lost. Run `epidask group` again with --overwrite.")
        return
    for model, state in whole_status(path, thorough=False)["models"].items():
        if state["pending"] or state["failed"]:
            warnings.warn(
                f"{model}: {state['pending']} series are pending and {state['failed']} failed, so "
                "their values are missing. `status` says which; run `fit` again to finish them.",
                EpidaskWarning,
                stacklevel=3,
            )


@contextlib.contextmanager
def naming_damage(*paths: Path) -> Iterator[None]:
    """Raise a StoreError that names the damage if reading one of these stores fails.

    A damaged chunk shows only once it is read, by whatever error its codec raises.
    """
    try:
        yield
    except EpidaskError:
        raise
    except Exception:
        for path in paths:
            if require(path, "fit", "backtest", "groups")["epidask_kind"] != "groups":
                whole_status(path)
        raise


def status(result: Result) -> dict[str, Any]:
    """Say how far a run has come, also while it is running.

    Parameters
    ----------
    result
        What `fit` or `backtest` returned, or its path.

    Returns
    -------
    A dict. Its `state` is running, unfinished, damaged, failed or complete. It counts the series
    that are `pending`, `done`, `skipped` and `failed`, and under `models` has the same for each
    model, with the `reasons`. It also has the run's `wall_seconds`, the `core_hours` of its tasks,
    the share of their time that the workers were `busy`, and the batch job's `job_id`.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> epidask.status(epidask.fit(tensor, models="epicast"))["done"]
    4
    """
    return _status(path_of(result), held=True)
