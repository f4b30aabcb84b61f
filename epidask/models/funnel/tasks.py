"""FUNNEL: GlobalFit for each disease, then LocalFit for each batch of its locations."""

from functools import partial
from typing import Any

import numpy as np

from epidask.engine.spec import Spec
from epidask.models.funnel import known, local_task, national_task, stored
from epidask.models.funnel.method.shocks import MAX_SHOCKS
from epidask.runtime.task import Task
from epidask.store.arrays import Group

_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_HARMONICS = [f"{wave} {order}" for order in (1, 2, 3) for wave in ("cos", "sin")]


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "shock": np.arange(MAX_SHOCKS),
        "harmonic": _HARMONICS[2:],
        "local_harmonic": _HARMONICS,
        "weekday": _WEEKDAYS,
        "knot": np.arange(stored.knot_count(spec.axis)),
        "own_shock": np.arange(local_task.most_own_shocks(spec)),
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    # What the user gave is refused before any work, if it cannot be.
    is_limited = "population" in {**(spec.options["fix"] or {}), **(spec.options["bounds"] or {})}
    has_store = "cases" in Group(spec.path) if is_limited else False
    known.limits(spec, people=known.people(spec, disease) if has_store else np.nan)
    # Where there are many locations, workers sum them a partition each.
    partitions = spec.partitions if len(spec.partitions) > 1 else []
    sums = [
        Task(
            "funnel",
            "sum",
            disease,
            part,
            partial(national_task.partial_sum, spec, disease, partition),
            priority=3,
        )
        for part, partition in enumerate(partitions)
    ]
    work = partial(national_task.run, spec, disease)
    national = Task("funnel", "global", disease, 0, work, tuple(sums), priority=2)
    batches = spec.batch_tasks("funnel", "local", disease, local_task.run, national)
    closing = partial(national_task.averted, disease)
    return [
        *sums,
        national,
        *batches,
        Task("funnel", "total", disease, 0, closing, (national, *batches)),
    ]
