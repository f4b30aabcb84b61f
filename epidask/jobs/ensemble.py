"""The ensemble: one task for each disease, as its regression and weights pool all locations."""

from functools import partial
from typing import Any

import numpy as np

from epidask.jobs.forecasts import forecast_variables
from epidask.jobs.series import Batch, region_of
from epidask.jobs.spec import Spec
from epidask.models.ensemble.combine import MEMBERS, ensemble
from epidask.runtime.task import Task
from epidask.store.arrays import Group


def coords(spec: Spec) -> dict[str, Any]:
    return {"member": MEMBERS, **spec.forecast_coords}


def tasks(spec: Spec, disease: int) -> list[Task]:
    return [
        Task(
            "ensemble",
            "forecast",
            disease,
            0,
            partial(_forecast, spec, disease),
            (),
            region_of(disease),
            1,
        )
    ]


def _forecast(spec: Spec, disease: int, group: Group) -> None:
    reports, origin = spec.reports(disease), max(spec.origins[disease], 0)
    stream, warnings = reports.stream(spec.axis.frequency), reports.warnings(origin)
    result = ensemble(
        stream,
        np.array([origin]),
        spec.horizon,
        seed=spec.options.seed,
        sharing=spec.options["sharing"],
    )
    members = [
        np.where(each.fallback[..., None], np.nan, each.median)[:, 0] for each in result.members
    ]
    group.write({"disease": disease}, weights=result.weights[0], origin=spec.origin_date(disease))
    batch = Batch(group, region_of(disease), spec.n_locations)
    batch.fill(
        lambda row: (
            forecast_variables(stream, result.combined, row, warnings[row])
            | {"member_forecast": np.array([each[row] for each in members])}
        )
    )
    batch.write()
