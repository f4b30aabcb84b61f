"""What the forecasting jobs share: their tasks, who is forecast, and what is stored of each."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_reports
from epidask.engine.spec import Spec
from epidask.forecasting import aggregation, totals
from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.finishing import possible
from epidask.forecasting.quantiles import MEDIAN, NORMAL
from epidask.forecasting.screening import screen
from epidask.forecasting.series import Forecasts
from epidask.forecasting.sharing import Shared
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group

FALLBACK_NOTE = "fallback: the forecast only goes by the latest level"
# In logs: how far a count usually strays from the last one.
_SPREAD_OF_THE_NEW = 0.4


def packed(arrays: Mapping[str, Array]) -> str:
    """Return the arrays as a text that a task's record can hold."""
    out = io.BytesIO()
    np.savez_compressed(out, allow_pickle=False, **arrays)
    return base64.b64encode(out.getvalue()).decode()


def unpacked(text: str) -> dict[str, Array]:
    with np.load(io.BytesIO(base64.b64decode(text))) as arrays:
        return dict(arrays)


def setup_of(
    spec: Spec,
    disease: int,
    locations: slice | Array,
    shared: str | None = None,
    origins: Array | None = None,
) -> ForecastSetup:
    """Return what the forecasters need for some locations of a disease.

    Without `shared`, these are all the locations, and they make what they share themselves.
    """
    return ForecastSetup(
        source=spec.present(disease, locations)
        if origins is None
        else spec.series(disease, locations),
        origins=np.array([max(spec.origins[disease], 0)]) if origins is None else origins,
        horizon=spec.horizon,
        seed=spec.options.seed,
        sharing=spec.options["sharing"],
        set_aside=spec.options.set_aside,
        shared=Shared() if shared is None else Shared(unpacked(shared), complete=True),
    )


def settled(setup: ForecastSetup) -> Array:
    """Return the (location, time) counts as they were known at the first origin.

    Late reports are allowed for, or they would look like a fall.
    """
    counts = setup.source.target
    if setup.source.as_known is None:
        return counts
    as_of = setup.as_of_origin()
    expected = possible(as_of, as_of.reported.target * as_of.units[:, None])
    return np.hstack([expected, counts[:, as_of.origin + 1 :]])


def _share(spec: Spec, disease: int, compute: Callable[[ForecastSetup], object], _: Group) -> str:
    setup = setup_of(spec, disease, spec.panel)
    compute(setup)
    return packed(setup.shared.values)


def summed(batches: Sequence[str]) -> dict[str, Array]:
    """Return the arrays that the tasks of several batches returned, added up."""
    sums = unpacked(batches[0])
    for batch in map(unpacked, batches[1:]):
        sums = {name: each + batch[name] for name, each in sums.items()}
    return sums


def total_of(spec: Spec, sums: Mapping[str, Array]) -> Array:
    """Return the (step, level) quantiles of the total, from what `summed` gives."""
    own = {each.name: sums[each.name] for each in fields(totals.Sums)}
    return totals.total_quantiles(totals.Sums(**own), spec.measure)


def write_total(spec: Spec, disease: int, group: Group, *batches: str) -> None:
    quantiles = total_of(spec, summed(batches))
    group.write(
        {"disease": disease},
        forecast_total=quantiles[:, MEDIAN],
        forecast_total_quantiles=quantiles,
        **spec.forecast_dates(spec.origins[disease]),
    )


def forecast_tasks(
    spec: Spec,
    model: str,
    disease: int,
    compute: Callable[[ForecastSetup], object] | None,
    work: Callable[..., Any],
    priority: int = 0,
    total: Callable[..., None] = write_total,
) -> list[Task]:
    """Return a forecaster's tasks.

    They run `compute` on the panel for what locations share, `work` on each partition, and then the
    `total`.

    `work(spec, disease, locations, group, shared)` returns its packed sums for the total.
    """
    share = []
    if compute and len(spec.partitions) > 1:
        learn = partial(_share, spec, disease, compute)
        share.append(Task(model, "share", disease, 0, learn, priority=2))
    partitions = [
        Task(
            model,
            "forecast",
            disease,
            part,
            partial(work, spec, disease, partition),
            after=tuple(share),
            answers_for=region_of(disease, partition),
            priority=priority,
        )
        for part, partition in enumerate(spec.partitions)
    ]
    last = Task(model, "total", disease, 0, partial(total, spec, disease), after=tuple(partitions))
    return [*share, *partitions, last]


class ForecastRows:
    """Each location's forecast from one origin, with what the screening made of its reports."""

    def __init__(self, spec: Spec, setup: ForecastSetup, as_of: AsOf, forecasts: Forecasts) -> None:
        self.setup = setup
        self.as_of = as_of
        self.forecasts = forecasts
        self.notes = screen.notes(as_of.flags, as_of.series.cycle)
        self.length = spec.axis.length

    def of(self, row: int, least_reports: int, *notes: str) -> dict[str, Any]:
        source = self.setup.source
        made = self.forecasts
        require_reports(source.target[row], least_reports)
        if np.isnan(made.median[row]).any():
            raise Skip("no report in the year before the origin")
        fallback = bool(made.fallback[row, 0])
        return {
            "forecast": made.median[row, 0],
            "forecast_quantiles": made.quantiles[row, 0],
            "fallback": fallback,
            "note": "; ".join(
                filter(None, [*notes, self.notes[row], FALLBACK_NOTE if fallback else ""])
            ),
        }

    def write(self, batch: Batch) -> dict[str, Array]:
        """Write the batch, and return its part of the sums for the total."""
        as_of = self.as_of
        end = as_of.origin + 1
        window = slice(max(end - as_of.flags.shape[1], 0), end)
        taken, flags = np.full((2, len(as_of.flags), self.length), np.nan)
        taken[:, window] = as_of.taken[:, window] * as_of.units[:, None]
        flags[:, window] = as_of.flags[:, window.start - end :]
        ceiling = as_of.series.measure.ceiling
        batch.group.write(batch.region, screened=np.minimum(taken, ceiling), screening=flags)
        batch.write()
        # A location too new for a forecast of its own is still part of the total.
        latest = as_of.series.latest(np.array([as_of.origin]), as_of.series.smoothing)
        level = (latest * as_of.units[:, None])[..., None] * np.exp(_SPREAD_OF_THE_NEW * NORMAL)
        level = possible(as_of, np.maximum(level, 0))
        quantiles = np.where(batch.done[:, None, None], self.forecasts.quantiles[:, 0], level)
        quantiles[aggregation.have_left(as_of.reported.target, as_of.series.cycle)] = np.nan
        return vars(totals.partial_sums(as_of.series, quantiles, pooling=True))
