"""Rolling-origin evaluation: forecasts by block of origins and partition of locations; scores."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epidask.backtesting import own_forecasters
from epidask.engine.batch import Batch, Skip, region_of
from epidask.engine.forecast_tasks import packed, setup_of
from epidask.engine.spec import Spec
from epidask.errors import OptionError
from epidask.forecasting import scores
from epidask.forecasting.quantiles import LEVELS
from epidask.models.compartmental import tasks as compartmental
from epidask.models.ensemble.method.forecasters import (
    ENSEMBLE,
    FORECASTERS,
    by_origin,
    forecast_all,
    with_members,
)
from epidask.models.nowcast import backtest as nowcasts
from epidask.models.nowcast.backtest import NOWCAST
from epidask.models.nowcast.tasks import steps_back
from epidask.numerics.arrays import Array, missing_where
from epidask.runtime.task import Task
from epidask.store.arrays import Group, Region
from epidask.store.schema import BACKTEST, NOWCAST_BACKTEST, ROOT, Variable
from epidask.store.tensor import batches
from epidask.timeaxis import YEAR_DAYS

DEFAULT_ORIGINS = 60
_STAGE_DAYS = 61
_CHUNK_VALUES = 2**21
# Origins in one task, and in one that refits FUNNEL at each.
_BLOCK = 40
_REFITS = 4
# The ensemble's work is mostly by origin. Where all locations wait for what they share, short
# blocks set a large cluster to work sooner.
_SHARED_BLOCK = 6


def _default_origins(spec: Spec, last_report: int) -> Array:
    """Return the latest steps whose outcomes are all in a disease's record."""
    options = spec.options
    last = last_report - spec.horizon
    if options.end:
        last = min(int(spec.axis.step_of(np.datetime64(options.end))), spec.axis.length - 1)
    if options.start:
        first = int(np.searchsorted(spec.axis.dates, np.datetime64(options.start)))
    else:
        last = min(last, last_report)
        # The first third of a short record is left for learning.
        room = 2 * (last - spec.first) // 3 // options.every
        first = last - options.every * min(DEFAULT_ORIGINS - 1, room)
    return np.arange(first, last + 1, options.every) if first >= 0 else np.arange(0)


def origins(spec: Spec) -> Array:
    """Return the origins of every disease.

    Each is scored on its own record, which may have ended long ago.
    """
    found = np.unique(np.concatenate([_default_origins(spec, last) for last in set(spec.origins)]))
    if not found.size:
        dates = spec.axis.dates
        raise OptionError(
            f"No origin lies between --start and --end with {spec.horizon} steps to forecast. The "
            f"data runs from {dates[0]} to {dates[-1]}."
        )
    return found


def _forecasters(spec: Spec) -> list[str]:
    return with_members([name for name in spec.options.models if name != NOWCAST])


def variables(spec: Spec) -> tuple[Variable, ...]:
    return (*BACKTEST, *NOWCAST_BACKTEST) if NOWCAST in spec.options.models else BACKTEST


def chunks(spec: Spec) -> dict[str, int]:
    """Return the sizes of a backtest's chunks.

    A block of origins is one task. Each repeats the warm-up, so blocks are not made small.
    """
    size = spec.partitions[0].stop
    fitting = max(_CHUNK_VALUES // (size * spec.horizon * LEVELS.size), 1)
    most = _BLOCK
    if spec.options.compartmental:
        most = 1
    elif "funnel" in spec.options.models:
        most = _REFITS
    elif ENSEMBLE in spec.options.models and len(spec.partitions) > 1:
        most = _SHARED_BLOCK
    return {"model": 1, "location": size, "origin": min(most, fitting)}


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "model": _forecasters(spec),
        "origin": spec.axis.date_of(origins(spec)),
        "stage": ["rising", "falling"],
        "score": scores.SCORES,
        "steps_back": steps_back(spec),
        **spec.forecast_coords,
    }


def replayable(spec: Spec, steps: Array) -> Array:
    """Return which of these steps can be an origin.

    Where values were revised, what was known at a step is on record only if it has a vintage.
    """
    return np.isin(steps, spec.vintages) if spec.revised else np.ones(steps.size, bool)


class _Block(NamedTuple):
    """The origins of one chunk."""

    places: slice
    """Along the dimension `origin`."""
    wanted: Array
    """Which of them are the disease's own."""
    steps: Array
    """The origins, as steps."""

    def padded(self, values: Array) -> Array:
        """Return the (location, wanted origin, ...) values, with NaN at the block's other
        origins.
        """
        out = np.full((len(values), self.wanted.size, *values.shape[2:]), np.nan)
        out[:, self.wanted] = values
        return out


def _blocks(spec: Spec, disease: int) -> list[_Block]:
    """Return the blocks of origins in which a disease has any."""
    steps = origins(spec)
    own = np.isin(steps, _default_origins(spec, spec.origins[disease])) & replayable(spec, steps)
    return [
        _Block(places, own[places], steps[places][own[places]])
        for places in batches(steps.size, chunks(spec)["origin"])
        if own[places].any()
    ]


def tasks(spec: Spec, disease: int) -> list[Task]:
    partitions = spec.partitions
    made: list[Task] = []
    by_partition: list[list[Task]] = [[] for _ in partitions]
    for at, block in enumerate(_blocks(spec, disease)):
        share: tuple[Task, ...] = ()
        if len(partitions) > 1:
            learn = partial(_share, spec, disease, block)
            share = (Task(ROOT, "share", disease, at, learn, priority=1),)
        made += share
        for part, partition in enumerate(partitions):
            work = partial(_forecast, spec, disease, block, partition)
            made.append(
                Task(ROOT, "forecast", disease, at * len(partitions) + part, work, after=share)
            )
            by_partition[part].append(made[-1])
    for part, partition in enumerate(partitions):
        work = partial(_score, spec, disease, partition)
        after = tuple(by_partition[part])
        made.append(Task(ROOT, "score", disease, part, work, after, region_of(disease, partition)))
    if disease == 0:
        made.append(Task(ROOT, "dates", disease, 0, partial(_dates, spec)))
    return made


def _dates(spec: Spec, group: Group) -> None:
    targets = origins(spec)[:, None] + np.arange(1, spec.horizon + 1)
    group.write({}, target_date=spec.axis.date_of(targets))


def _share(spec: Spec, disease: int, block: _Block, _: Group) -> str:
    setup = setup_of(spec, disease, spec.panel, origins=block.steps)
    pooling = [
        name
        for name in _forecasters(spec)
        if name == ENSEMBLE or (name in FORECASTERS and FORECASTERS[name].screened)
    ]
    for _made in by_origin(setup, pooling):
        pass
    for name in spec.options.compartmental:
        compartmental.shared_at(spec, name, disease, setup)
    return packed(setup.shared.values)


def _forecast(
    spec: Spec,
    disease: int,
    block: _Block,
    locations: slice,
    group: Group,
    shared: str | None = None,
) -> None:
    setup = setup_of(spec, disease, locations, shared, block.steps)
    models = _forecasters(spec)
    of_files = spec.options.compartmental
    others = [name for name in models if name not in of_files]
    made = forecast_all(setup, others, own_forecasters.declared(spec.options.forecasters))
    made |= {
        name: compartmental.replayed(spec, name, disease, locations, setup) for name in of_files
    }
    region = {**region_of(disease, locations), "origin": block.places}
    for index, model in enumerate(models):
        each = made.pop(model)
        group.write(
            region | {"model": index},
            forecast=block.padded(each.median),
            forecast_quantiles=block.padded(each.quantiles),
            fallback=block.padded(missing_where(np.isnan(each.median[..., 0]), each.fallback)),
        )
    group.write(region, observed=block.padded(setup.source.outcomes(block.steps, spec.horizon)))
    if NOWCAST in spec.options.models:
        group.write(
            region,
            **{name: block.padded(each) for name, each in nowcasts.made_at(spec, setup).items()},
        )


def _losses(group: Group, region: Region) -> Array:
    """Return the (model, location, origin, horizon, score) losses of the stored forecasts."""
    observed = group.read("observed", region)
    by_model = []
    for index, median in enumerate(group.read("forecast", region)):
        quantiles = group.read("forecast_quantiles", {**region, "model": index})
        by_model.append(scores.losses(observed, median, quantiles, LEVELS))
    return np.array(by_model)


def _score(spec: Spec, disease: int, locations: slice, group: Group, *_: None) -> None:
    series = spec.series(disease, locations)
    size = len(series.target)
    span = max(round(_STAGE_DAYS * series.year / YEAR_DAYS), 1)
    stages = scores.peak_stages(series.target, origins(spec), series.cycle, span)
    # The scores are taken over several sets of origins: all, and then each stage's.
    in_set = np.insert(stages, 0, True, axis=-1).astype(float)
    sets = in_set.shape[-1]
    models = len(_forecasters(spec))
    counts = np.zeros((size, spec.horizon, sets))
    totals = np.zeros((size, models, spec.horizon, sets, len(scores.SCORES)))
    for block in _blocks(spec, disease):
        losses = _losses(group, {**region_of(disease, locations), "origin": block.places})
        # Every model is scored on the same forecasts, or the hard ones could be left out.
        by_all = np.asarray(~np.isnan(losses).any(axis=(0, -1)))
        counted = by_all[..., None] * in_set[:, block.places, None]
        totals += np.einsum("mlohs,lohp->lmhps", np.nan_to_num(losses), counted, optimize=True)
        counts += counted.sum(axis=1)
    means = scores.from_mean_losses(totals / missing_where(counts == 0, counts)[:, None, ..., None])

    def one(row: int) -> dict[str, Any]:
        if not counts[row].any():
            raise Skip("no origin has both a forecast and an outcome")
        overall = {name: means[row, :, :, 0, k] for k, name in enumerate(scores.SCORES)}
        return {**overall, "stage_scores": means[row, :, :, 1:], "n_scored": counts[row, :, 0]}

    if NOWCAST in spec.options.models:
        region = region_of(disease, locations)
        group.write(region, **nowcasts.scored(group, region))
    batch = Batch(group, region_of(disease, locations), size)
    batch.fill(one)
    batch.write()
