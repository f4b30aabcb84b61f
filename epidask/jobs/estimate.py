"""What a fit would take, from the shape of its tensor and a sample of its reports."""

import math
import time
import warnings
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import parse_bytes

from epidask.engine.reports import outcomes_for
from epidask.errors import EpidaskWarning
from epidask.jobs import preparing, runs
from epidask.models.compartmental.known import model_of
from epidask.models.registry import declaration_of
from epidask.numerics.arrays import Array, ceil_divide
from epidask.runtime.profiles import Profile
from epidask.store import schema
from epidask.store.arrays import chunk_shape
from epidask.store.survey import Survey
from epidask.store.tensor import Header
from epidask.wording import counted, number, rounded

_SAMPLED_CELLS = 30_000_000
_SAMPLED_LOCATIONS = 64
# These and the models' costs are fitted to the runs of scripts/bench/scale.py. Their seconds are
# those of a machine on which the probe takes this long.
_PROBE_SECONDS = 0.0088
_READING_A_CELL = 3e-8
_SECONDS_A_TASK = 0.01
_IDLE_WORKER_BYTES = 360e6
_WORKER_BYTES_A_CELL = 130
_BYTES_A_REPORT = 1.5
_BYTES_A_FITTED_VALUE = 2.8
_BYTES_A_SERIES = 1000
"""For each model."""


def _slowness() -> float:
    """Return how many times as long this machine takes as the one that the costs are for."""
    values = np.linspace(1, 2, 2000)
    times = []
    for _ in range(15):
        started = time.perf_counter()
        for _ in range(300):
            np.sort(np.cumsum(np.log(values) * values)).mean()
        times.append(time.perf_counter() - started)
    return float(np.median(times) / _PROBE_SECONDS)


def _extents(counts: xr.Variable) -> Array:
    """Return, by (4, disease), the last reported step, the steps since the first, the series, the
    reports.

    In a large tensor, some diseases' first locations stand for the rest.
    """
    diseases, locations, steps = counts.shape
    rows = locations if counts.size <= _SAMPLED_CELLS else min(locations, _SAMPLED_LOCATIONS)
    every = ceil_divide(diseases * rows * steps, _SAMPLED_CELLS)
    found = []
    for disease in range(0, diseases, every):
        seen = ~np.isnan(counts[disease, :rows].values.astype(float))
        reported = np.flatnonzero(seen.any(axis=0))
        last = reported.max(initial=-1)
        length = last + 1 - reported.min(initial=last + 1)
        found.append(
            [last, length, *locations / rows * np.array([seen.any(axis=1).sum(), seen.sum()])]
        )
    return np.repeat(found, every, axis=0)[:diseases].T


def _files(run: runs.Run, header: Header, group: str) -> int:
    """Return the most files that a group can have, as a chunk with nothing in it has none."""
    planned = run.tasks([group])
    model = declaration_of(group, run.spec.options)
    sizes = {dim: len(each) for dim, each in {**header.coords, **model.coords(run.spec)}.items()}
    sizes["task"] = len(planned)
    chunks, gathering = runs.chunks_of(planned)
    # A long record has a file of its own.
    files = 2 * len(sizes) + len(planned)
    for variable in (*model.variables, *schema.PROGRESS):
        shape = chunk_shape(variable, sizes, chunks, gathering)
        files += 1 + math.prod(map(ceil_divide, (sizes[dim] for dim in variable.dims), shape))
    return files


def estimate(request: preparing.Request) -> dict[str, Any]:
    tensor, _ = preparing.checked(request)
    options = runs.suited(request.options, tensor)
    outcome = outcomes_for(options.target)[0]
    last, length, series, reports = _extents(tensor[outcome].variable)
    run = runs.run_of("fit", request.output, tensor, Survey("", {outcome: last}), options)
    spec = run.spec
    tasks = run.tasks(run.groups)
    slowness = _slowness()

    total = longest = step_bytes = 0.0
    for name in run.groups:
        model = declaration_of(name, options)
        cost = model.sized_cost(spec) if model.sized_cost else model.cost
        own = [task for task in tasks if task.group == name]
        skipped = [task.disease for task in own if task.stage == "skip"]
        runs_it = (series > 0) & ~np.isin(spec.diseases, skipped)
        a_step = cost.step + cost.step_and_year * length / spec.axis.steps_a_year
        serial = runs_it * (cost.disease + a_step * length)
        step_bytes = max(step_bytes, cost.step_bytes)
        spread = runs_it * series * (cost.series + cost.value * length)
        parts = sum(bool(task.answers_for) for task in own) / len(spec.origins)
        total += serial.sum() + spread.sum() + _READING_A_CELL * tensor[outcome].size
        longest = max(longest, (serial + spread / parts).max())
    total += _SECONDS_A_TASK * len(tasks)

    header = Header.of(tensor)
    stored = _BYTES_A_REPORT * len(header.counts) * reports.sum()
    stored += _BYTES_A_SERIES * len(run.groups) * series.sum()
    stored += _BYTES_A_FITTED_VALUE * ("funnel" in run.groups) * (series + 5) @ length
    for name in options.compartmental:
        curves = 1 + len(model_of(name, options).all_compartments)
        stored += _BYTES_A_FITTED_VALUE * curves * series @ length
    of_tensor = len(header.counts) * len(spec.origins) * len(spec.batches)
    cells = spec.partitions[0].stop * spec.axis.length
    working = max(_WORKER_BYTES_A_CELL * cells, step_bytes * length.max())
    return {
        "models": list(run.groups),
        "tasks": len(tasks),
        "core_hours": slowness * total / 3600,
        "longest_chain_seconds": slowness * longest,
        "most_workers": int(np.clip(total / max(longest, 1e-9), 1, len(tasks))),
        "worker_bytes": round(_IDLE_WORKER_BYTES + working),
        "result_bytes": round(stored),
        "result_files": of_tensor + sum(_files(run, header, group) for group in run.groups),
    }


def _duration(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:.1f} hours"
    return counted(round(seconds / 60), "minute") if seconds > 90 else f"{seconds:.2g} s"


def in_words(found: dict[str, Any]) -> str:
    seconds = 3600 * found["core_hours"]
    return (
        f"{counted(found['tasks'], 'task')} of {', '.join(found['models'])}\n"
        f"about {found['core_hours']:.2g} core-hours, or {_duration(seconds)} on one core\n"
        f"up to {counted(found['most_workers'], 'worker')} would help, each with about "
        f"{found['worker_bytes'] / 1e6:,.0f} MB of memory\n"
        f"a result of about {number(rounded(found['result_bytes'] / 1e6, 2))} MB, in at most "
        f"{found['result_files']:,} files"
    )


def check_profile(found: dict[str, Any], profile: Profile, workers: int | None) -> None:
    """Warn if its memory or its walltime cannot do, with at most so many `workers`."""
    memory = parse_bytes(profile.settings["memory"]) / profile.settings["processes"]
    working = min(workers or found["most_workers"], found["most_workers"])
    needed = max(3600 * found["core_hours"] / working, found["longest_chain_seconds"])
    problems = []
    if memory < found["worker_bytes"]:
        problems.append(
            f"it gives a worker {memory / 1e6:,.0f} MB, and one needs about "
            f"{found['worker_bytes'] / 1e6:,.0f}. Raise `memory`, or lower `processes`"
        )
    if profile.walltime_seconds < needed:
        problems.append(
            f"its walltime is {_duration(profile.walltime_seconds)}, and the run needs about "
            f"{_duration(needed)} on {counted(working, 'worker')}. Raise `walltime`, or submit it "
            "again to resume"
        )
    for problem in problems:
        warnings.warn(f"{profile.source}: {problem}", EpidaskWarning, stacklevel=3)
