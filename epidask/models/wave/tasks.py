"""The wave model, for each batch of locations."""

from dataclasses import asdict
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_data
from epidask.engine.spec import Spec
from epidask.models.wave.method.fit import MIN_REPORTS, fit_wave
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.timeaxis import STEP_DAYS

MAX_YEARS = 2


def tasks(spec: Spec, disease: int) -> list[Task]:
    return spec.batch_tasks("wave", "fit", disease, _fit)


def _fit(spec: Spec, disease: int, locations: slice, group: Group) -> None:
    counts = spec.series(disease, locations).target
    population = spec.options["population"]
    hourly = round(24 * STEP_DAYS[spec.axis.frequency])

    def one(row: int) -> dict[str, Any]:
        season = counts[row, np.argmax(counts[row] > 0) :]
        require_data(season, MIN_REPORTS)
        if np.flatnonzero(~np.isnan(season))[-1] > MAX_YEARS * spec.axis.steps_a_year:
            raise Skip(f"over {MAX_YEARS} years: choose one season with --since and --until")
        if population and population <= np.nanmax(season):
            raise Skip("the count exceeds --population")
        return asdict(fit_wave(counts[row], population=population, updates=hourly))

    batch = Batch(group, region_of(disease, locations), len(counts))
    batch.fill(one)
    batch.write()
