"""Rolling-origin evaluation: forecasts for blocks of origins and shards of locations,
then scores.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from epidask.backtesting import own_forecasters
from epidask.engine.batch import Batch, Skip, region_of
from epidask.engine.forecast_tasks import packed, situation_of
from epidask.engine.spec import Spec
from epidask.errors import OptionError
from epidask.forecasting import scores
from epidask.forecasting.series import LEVELS
from epidask.models.ensemble.method.forecasters import (
    ENSEMBLE,
    FORECASTERS,
    by_origin,
    forecast_all,
    with_members,
)
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.store.schema import ROOT
from epidask.timeaxis import YEAR_DAYS

DEFAULT_ORIGINS = 60
_STAGE_DAYS = 61
_CHUNK_VALUES = 2**21
# Origins in one task, and in one that refits FUNNEL at each.
_BLOCK = 40
_REFITS = 4


def _default_origins(spec: Spec, last_report: int) -> Array:
    """The latest steps whose outcomes are all in a disease's record."""
    options = spec.options
    last = (
        int(spec.axis.step_of(np.datetime64(options.end)))
        if options.end
        else last_report - spec.horizon
    )
    last = min(last, spec.axis.length - 1)
    if options.start:
        first = int(np.searchsorted(spec.axis.dates, np.datetime64(options.start)))
    else:
        last = min(last, last_report)
        # The first third of a short record is left for learning.
        first = last - options.every * min(
            DEFAULT_ORIGINS - 1, 2 * (last - spec.first) // 3 // options.every
        )
    return np.arange(first, last + 1, options.every) if first >= 0 else np.arange(0)


def origins(spec: Spec) -> Array:
    """Those of every disease. Each is scored on its own record, which may have ended long ago."""
    found = np.unique(np.concatenate([_default_origins(spec, last) for last in set(spec.origins)]))
    if not found.size:
        dates = spec.axis.dates
        raise OptionError(
            f"No origin lies between --start and --end with {spec.horizon} steps to forecast. The "
            f"data runs from {dates[0]} to {dates[-1]}."
        )
    return found


def chunks(spec: Spec) -> dict[str, int]:
    """A block of origins is one task. Each repeats the warm-up, so blocks are not made small."""
    size = spec.shards[0].stop
    fitting = max(_CHUNK_VALUES // (size * spec.horizon * LEVELS.size), 1)
    return {
        "model": 1,
        "location": size,
        "origin": min(_REFITS if "funnel" in spec.options.models else _BLOCK, fitting),
    }


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "model": with_members(spec.options.models),
        "origin": spec.axis.date_of(origins(spec)),
        "stage": ["rising", "falling"],
        "score": scores.SCORES,
        **spec.forecast_coords,
    }


def _blocks(spec: Spec, disease: int) -> list[tuple[slice, Array]]:
    """The blocks in which a disease has origins, and which of each block's those are."""
    size = chunks(spec)["origin"]
    steps = origins(spec)
    own = np.isin(steps, _default_origins(spec, spec.origins[disease]))
    blocks = (slice(first, first + size) for first in range(0, steps.size, size))
    return [(block, own[block]) for block in blocks if own[block].any()]


def tasks(spec: Spec, disease: int) -> list[Task]:
    made: list[Task] = []
    by_shard: list[list[Task]] = [[] for _ in spec.shards]
    for at, block in enumerate(_blocks(spec, disease)):
        share = (
            [Task(ROOT, "share", disease, at, partial(_share, spec, disease, block), priority=1)]
            if len(by_shard) > 1
            else []
        )
        for part, shard in enumerate(spec.shards):
            work = partial(_forecast, spec, disease, block, shard)
            by_shard[part].append(
                Task(ROOT, "forecast", disease, at * len(by_shard) + part, work, tuple(share))
            )
        made += [*share, *(each[-1] for each in by_shard)]
    for part, shard in enumerate(spec.shards):
        work = partial(_score, spec, disease, shard)
        made.append(
            Task(
                ROOT, "score", disease, part, work, tuple(by_shard[part]), region_of(disease, shard)
            )
        )
    return [*made, Task(ROOT, "dates", disease, 0, _dates(spec))] if not disease else made


def _dates(spec: Spec) -> Callable[[Group], None]:
    return partial(
        Group.write,
        region={},
        target_date=spec.axis.date_of(origins(spec)[:, None] + np.arange(1, spec.horizon + 1)),
    )


def _share(spec: Spec, disease: int, block: tuple[slice, Array], _: Group) -> str:
    situation = situation_of(spec, disease, spec.panel, None, origins(spec)[block[0]][block[1]])
    pooling = [
        name
        for name in with_members(spec.options.models)
        if name == ENSEMBLE or (name in FORECASTERS and FORECASTERS[name].screened)
    ]
    for _made in by_origin(situation, pooling):
        pass
    return packed(situation.shared)


def _forecast(
    spec: Spec,
    disease: int,
    block: tuple[slice, Array],
    locations: slice,
    group: Group,
    shared: str | None = None,
) -> None:
    steps = origins(spec)[block[0]]
    wanted = block[1]
    situation = situation_of(spec, disease, locations, shared, steps[wanted])
    models = with_members(spec.options.models)
    made = forecast_all(situation, models, own_forecasters.declared(spec.options.forecasters))
    region = {**region_of(disease, locations), "origin": block[0]}

    def spread(values: Array) -> Array:
        out = np.full((len(values), steps.size, *values.shape[2:]), np.nan)
        out[:, wanted] = values
        return out

    for index, model in enumerate(models):
        each = made.pop(model)
        fallback = np.where(np.isnan(each.median[..., 0]), np.nan, each.fallback)
        group.write(
            region | {"model": index},
            forecast=spread(each.median),
            forecast_quantiles=spread(each.quantiles),
            fallback=spread(fallback),
        )
    group.write(region, observed=spread(situation.source.outcomes(steps[wanted], spec.horizon)))


def _score(spec: Spec, disease: int, locations: slice, group: Group, *_: None) -> None:
    stream = spec.stream(disease, locations)
    models = len(with_members(spec.options.models))
    span = max(round(_STAGE_DAYS * stream.year / YEAR_DAYS), 1)
    stages = scores.peak_stages(stream.target, origins(spec), stream.cycle, span)
    stages = np.concatenate([np.ones_like(stages[..., :1]), stages], axis=-1).astype(float)
    counts = np.zeros((len(stages), spec.horizon, stages.shape[-1]))
    totals = np.zeros((len(stages), models, *counts.shape[1:], len(scores.SCORES)))
    for block, _own in _blocks(spec, disease):
        region = {**region_of(disease, locations), "origin": block}
        observed = group.read("observed", region)
        losses = np.array(
            [
                scores.losses(
                    observed,
                    median,
                    group.read("forecast_quantiles", region | {"model": index}),
                    LEVELS,
                )
                for index, median in enumerate(group.read("forecast", region))
            ]
        )
        # Every model is scored on the same forecasts, or the hard ones could be left out.
        shared = ~np.isnan(losses).any(axis=(0, -1))
        totals += np.einsum(
            "mlohs,loh,lop->lmhps", np.nan_to_num(losses), shared, stages[:, block], optimize=True
        )
        counts += np.einsum("loh,lop->lhp", shared, stages[:, block])
    means = scores.from_mean_losses(
        totals / np.where(counts > 0, counts, np.nan)[:, None, ..., None]
    )

    def one(row: int) -> dict[str, Any]:
        if not counts[row].any():
            raise Skip("no origin has both a forecast and an outcome")
        overall = {name: means[row, :, :, 0, k] for k, name in enumerate(scores.SCORES)}
        return {**overall, "stage_scores": means[row, :, :, 1:], "n_scored": counts[row, :, 0]}

    batch = Batch(group, region_of(disease, locations), len(stages))
    batch.fill(one)
    batch.write()
