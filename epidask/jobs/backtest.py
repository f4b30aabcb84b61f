"""Rolling-origin evaluation: forecasts for blocks of origins, then each disease's scores."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epidask.errors import OptionError
from epidask.evaluate import scores
from epidask.evaluate.forecasters import forecast_all, with_members
from epidask.jobs.series import Batch, Skip, region_of
from epidask.jobs.spec import Spec
from epidask.models.stream import LEVELS
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.store.schema import ROOT
from epidask.timeaxis import YEAR_DAYS

DEFAULT_ORIGINS = 60
_STAGE_DAYS = 61
_CHUNK_VALUES = 2**22


def origins(spec: Spec) -> Array:
    """By default, the latest steps whose outcomes are all in the tensor."""
    options, dates = spec.options, spec.axis.dates
    last = (
        int(spec.axis.step_of(np.datetime64(options.end)))
        if options.end
        else max(spec.origins) - spec.horizon
    )
    last = min(last, spec.axis.length - 1)
    if options.start:
        first = int(np.searchsorted(dates, np.datetime64(options.start)))
    else:
        first = last - options.every * min(
            DEFAULT_ORIGINS - 1, 2 * (last - spec.first) // 3 // options.every
        )
    if not 0 <= first <= last:
        raise OptionError(
            f"No origin lies between --start and --end with {spec.horizon} steps to forecast. The "
            f"data runs from {dates[0]} to {dates[-1]}."
        )
    return np.arange(first, last + 1, options.every)


def chunks(spec: Spec) -> dict[str, int]:
    """A block of origins is one task. Each repeats the warm-up, so blocks are not made small."""
    fitting = max(_CHUNK_VALUES // (spec.n_locations * spec.horizon * LEVELS.size), 1)
    return {
        "model": 1,
        "location": spec.n_locations,
        "origin": min(4 if "funnel" in spec.options.models else 40, fitting),
    }


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "model": with_members(spec.options.models),
        "origin": spec.axis.date_of(origins(spec)),
        "stage": ["rising", "falling"],
        "score": scores.SCORES,
        **spec.forecast_coords,
    }


def _blocks(spec: Spec) -> list[slice]:
    size = chunks(spec)["origin"]
    return [slice(first, first + size) for first in range(0, origins(spec).size, size)]


def tasks(spec: Spec, disease: int) -> list[Task]:
    blocks = [
        Task(ROOT, "forecast", disease, part, partial(_forecast, spec, disease, block))
        for part, block in enumerate(_blocks(spec))
    ]
    return [
        *blocks,
        Task(
            ROOT,
            "score",
            disease,
            0,
            partial(_score, spec, disease),
            tuple(blocks),
            region_of(disease),
        ),
    ]


def _forecast(spec: Spec, disease: int, block: slice, group: Group) -> None:
    stream, steps, options = spec.stream(disease), origins(spec)[block], spec.options
    known = replace(
        stream, target=stream.target[:, : steps[-1] + 1], flows=stream.flows[..., : steps[-1] + 1]
    )
    made = forecast_all(
        options.models, known, steps, spec.horizon, seed=options.seed, sharing=options["sharing"]
    )
    region: dict[str, int | slice] = {"disease": disease, "origin": block}
    for index, model in enumerate(with_members(options.models)):
        each = made[model]
        fallback = np.where(np.isnan(each.median[..., 0]), np.nan, each.fallback)
        group.write(
            region | {"model": index},
            forecast=each.median,
            forecast_quantiles=each.quantiles,
            fallback=fallback,
        )
    group.write(region, observed=stream.outcomes(steps, spec.horizon))


def _score(spec: Spec, disease: int, group: Group, *_: None) -> None:
    stream = spec.stream(disease)
    span = max(round(_STAGE_DAYS * stream.year / YEAR_DAYS), 1)
    stages = scores.peak_stages(stream.target, origins(spec), stream.cycle, span)
    stages = np.concatenate([np.ones_like(stages[..., :1]), stages], axis=-1).astype(float)
    totals, counts = np.zeros(()), np.zeros(())
    for block in _blocks(spec):
        region: dict[str, int | slice] = {"disease": disease, "origin": block}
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
        totals = totals + np.einsum(
            "mlohs,loh,lop->lmhps", np.nan_to_num(losses), shared, stages[:, block], optimize=True
        )
        counts = counts + np.einsum("loh,lop->lhp", shared, stages[:, block])
    means = scores.from_mean_losses(
        totals / np.where(counts > 0, counts, np.nan)[:, None, ..., None]
    )

    def one(row: int) -> dict[str, Any]:
        if not counts[row].any():
            raise Skip("no origin has both a forecast and an outcome")
        overall = {name: means[row, :, :, 0, k] for k, name in enumerate(scores.SCORES)}
        return {**overall, "stage_scores": means[row, :, :, 1:], "n_scored": counts[row, :, 0]}

    batch = Batch(group, region_of(disease), spec.n_locations)
    batch.fill(one)
    batch.write()
