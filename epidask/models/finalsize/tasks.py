"""Final size: the L-plots of each batch of locations."""

from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_data
from epidask.engine.spec import Spec
from epidask.models.finalsize.method.l_plot import METHODS, MIN_REPORTS, SCHEMES, final_size
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group

MAX_CUTOFFS = 400
MAX_REPORTS = 1000


def _cutoffs(spec: Spec) -> Array:
    """Return every step, or evenly spaced ones that end at the last."""
    steps = np.arange(spec.first, spec.axis.length)
    return steps[:: -int(np.ceil(steps.size / MAX_CUTOFFS))][::-1]


def coords(spec: Spec) -> dict[str, Any]:
    return {"method": METHODS, "scheme": SCHEMES, "cutoff": spec.axis.date_of(_cutoffs(spec))}


def tasks(spec: Spec, disease: int) -> list[Task]:
    return spec.batch_tasks("finalsize", "fit", disease, _fit)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _fit(spec: Spec, disease: int, locations: slice, group: Group) -> None:
    counts = spec.reports(disease, locations).cumulative()
    options = spec.options

    def one(row: int) -> dict[str, Any]:
        require_data(counts[row], MIN_REPORTS)
        if np.count_nonzero(counts[row] > 0) > MAX_REPORTS:
            raise Skip(f"over {MAX_REPORTS} reports: choose one wave with --since and --until")
        if options["population"] and options["population"] <= np.nanmax(counts[row]):
            raise Skip("the count exceeds --population")
        found = final_size(
            counts[row],
            _cutoffs(spec),
            population=options["population"],
            infectious_period=options["infectious_period"],
        )
        estimates = np.array([found.estimates[name] for name in METHODS])
        if np.isnan(estimates).all():
            raise Skip("too few cases: the count changes under 3 times")
        return {
            "final_size": _finite(estimates),
            "diverged": np.where(np.isnan(estimates), np.nan, np.isinf(estimates)),
            "count_so_far": found.count_so_far,
            "truncated_lower": _finite(found.lower),
            "truncated_upper": _finite(found.upper),
            "sir_infection_rate": found.sir_parameters[..., 0],
            "sir_removal_rate": found.sir_parameters[..., 1],
            "sir_population": found.sir_parameters[..., 2],
            "restricted_rmse": [found.restricted_rmse[name] for name in METHODS],
        }

    batch = Batch(group, region_of(disease, locations), len(counts))
    batch.fill(one)
    batch.write()
