"""What the forecasting jobs share: their tasks, who is forecast, and what is stored of each."""

import base64
import io
import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_data
from epidask.engine.spec import Spec
from epidask.forecasting import totals
from epidask.forecasting.as_of import Shared, Situation, View
from epidask.forecasting.quantiles import MEDIAN
from epidask.forecasting.screening import screen
from epidask.forecasting.series import Forecasts
from epidask.numerics.arrays import Array, missing_where
from epidask.runtime.task import Task
from epidask.store.arrays import Group

FALLBACK_NOTE = "fallback: the forecast only goes by the latest level"


def packed(arrays: Mapping[str, Array]) -> str:
    """As text, which a task's record can hold."""
    out = io.BytesIO()
    np.savez_compressed(out, allow_pickle=False, **arrays)
    return base64.b64encode(out.getvalue()).decode()


def unpacked(text: str) -> dict[str, Array]:
    with np.load(io.BytesIO(base64.b64decode(text))) as arrays:
        return dict(arrays)


def situation_of(
    spec: Spec,
    disease: int,
    locations: slice | Array,
    shared: str | None = None,
    origins: Array | None = None,
) -> Situation:
    """Without `shared`, these are all the locations, and they make what they share themselves."""
    return Situation(
        source=spec.stream(disease, locations),
        origins=np.array([max(spec.origins[disease], 0)]) if origins is None else origins,
        horizon=spec.horizon,
        seed=spec.options.seed,
        sharing=spec.options["sharing"],
        set_aside=spec.options.set_aside,
        shared=Shared() if shared is None else Shared(unpacked(shared), complete=True),
    )


def _share(spec: Spec, disease: int, compute: Callable[[Situation], object], _: Group) -> str:
    situation = situation_of(spec, disease, spec.panel)
    compute(situation)
    return packed(situation.shared.values)


def _total(spec: Spec, disease: int, group: Group, *batches: str) -> None:
    sums = reduce(operator.add, (totals.Sums(**unpacked(each)) for each in batches))
    quantiles = totals.total_quantiles(sums)
    origin = spec.origins[disease]
    group.write(
        {"disease": disease},
        forecast_total=quantiles[:, MEDIAN],
        forecast_total_quantiles=quantiles,
        **spec.forecast_dates(origin),
    )


def forecast_tasks(
    spec: Spec,
    model: str,
    disease: int,
    compute: Callable[[Situation], object],
    work: Callable[..., Any],
    priority: int = 0,
) -> list[Task]:
    """`compute` on the panel, for what locations share; `work` on each shard; then the total.

    `work(spec, disease, locations, group, shared)` returns what `write` does.
    """
    share = []
    if len(spec.stretches) > 1:
        learn = partial(_share, spec, disease, compute)
        share.append(Task(model, "share", disease, 0, learn, priority=2))
    shards = [
        Task(
            model,
            "forecast",
            disease,
            part,
            partial(work, spec, disease, shard),
            after=tuple(share),
            answers_for=region_of(disease, shard),
            priority=priority,
        )
        for part, shard in enumerate(spec.stretches)
    ]
    return [
        *share,
        *shards,
        Task(model, "total", disease, 0, partial(_total, spec, disease), tuple(shards)),
    ]


class ForecastRows:
    """Each location's forecast from one origin, with what the screening made of its reports."""

    def __init__(self, spec: Spec, situation: Situation, view: View, forecasts: Forecasts) -> None:
        self.situation = situation
        self.view = view
        self.forecasts = forecasts
        self.notes = screen.notes(view.doubts, view.stream.cycle)
        self.length = spec.axis.length

    def of(self, row: int, least_reports: int, *notes: str) -> dict[str, Any]:
        source = self.situation.source
        made = self.forecasts
        require_data(source.target[row], least_reports)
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

    def write(self, batch: Batch) -> Any:
        """Write the batch, and return its part of the sums for the total."""
        view = self.view
        end = self.view.origin + 1
        window = slice(max(end - view.doubts.shape[1], 0), end)
        used, doubts = np.full((2, len(view.doubts), self.length), np.nan)
        used[:, window] = view.stream.flows[:, 0, window] * self.situation.units[:, None]
        doubts[:, window] = view.doubts[:, window.start - end :]
        batch.group.write(batch.region, screened=used, screening=doubts)
        batch.write()
        done = np.array(batch.status)[:, None, None] == "done"
        quantiles = missing_where(~done, self.forecasts.quantiles[:, 0])
        return packed(vars(totals.partial_sums(view.stream, quantiles)))
