"""The nowcast of each partition of locations, and of their total."""

from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of
from epidask.engine.forecast_tasks import forecast_tasks, packed, setup_of, summed, total_of
from epidask.engine.spec import Spec
from epidask.forecasting import totals
from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.finishing import possible
from epidask.forecasting.quantiles import LEVELS, MEDIAN, NORMAL, mixture, with_median
from epidask.forecasting.screening import quality_flags as flag
from epidask.numerics.arrays import Array, at_steps, missing_where
from epidask.runtime.task import Task
from epidask.store.arrays import Group

_LEAST_STEPS = 5

_OTHER_SPREAD = 0.2


def steps_back(spec: Spec) -> Array:
    return np.arange(max(spec.longest_delay + 1, _LEAST_STEPS))


def coords(spec: Spec) -> dict[str, Any]:
    return {"steps_back": steps_back(spec), "quantile": LEVELS}


def tasks(spec: Spec, disease: int) -> list[Task]:
    return forecast_tasks(
        spec, "nowcast", disease, ForecastSetup.as_of_origin, _nowcast, total=_total
    )


def quantiles_of(as_of: AsOf, ages: Array) -> Array:
    """Return the nowcast's (location, age, level) quantiles, in the units of the reports."""
    settled = at_steps(as_of.reported.flows[:, 0], as_of.origin - ages)
    quantiles = np.repeat(settled[..., None], LEVELS.size, axis=-1)
    made = as_of.nowcast.quantiles()[:, : ages.size]
    np.copyto(quantiles[:, : made.shape[1]], made, where=~np.isnan(made))
    # A last report that is far short may be incomplete, whatever the usual delays are.
    for row in np.flatnonzero(np.isin(as_of.flags[:, -1], (flag.SHORT, flag.FALL_OR_LATE))):
        if as_of.series.cycle == 1:
            likelier = (
                quantiles[row, 0]
                * as_of.series.target[row, -1]
                / max(quantiles[row, 0, MEDIAN], 1e-9)
            )
            other = as_of.other_level[row] * np.exp(_OTHER_SPREAD * NORMAL)
            quantiles[row, 0] = with_median(
                mixture(likelier, other, as_of.other_chance[row]), likelier[MEDIAN]
            )
    return possible(as_of, quantiles * as_of.units[:, None, None])


def _nowcast(
    spec: Spec, disease: int, locations: slice, group: Group, shared: str | None = None
) -> str:
    setup = setup_of(spec, disease, locations, shared)
    as_of = setup.as_of_origin()
    ages = steps_back(spec)
    quantiles = quantiles_of(as_of, ages)
    reported = at_steps(setup.source.flows[:, 0], as_of.origin - ages)

    def one(row: int) -> dict[str, Any]:
        if not spec.revised:
            raise Skip("no record of revisions: give vintages, --report-time or a triangle")
        if as_of.series.is_active:
            raise Skip("active cases are not nowcast")
        if np.isnan(quantiles[row]).all():
            raise Skip("no recent report")
        return {
            "nowcast": quantiles[row, :, MEDIAN],
            "nowcast_quantiles": quantiles[row],
            "reported": reported[row],
        }

    batch = Batch(group, region_of(disease, locations), len(quantiles))
    batch.fill(one)
    batch.write()
    return packed(
        vars(
            totals.partial_sums(as_of.series, missing_where(~batch.done[:, None, None], quantiles))
        )
    )


def _total(spec: Spec, disease: int, group: Group, *batches: str) -> None:
    quantiles = total_of(spec, summed(batches))
    origin = spec.origins[disease] if spec.origins[disease] >= 0 else np.nan
    group.write(
        {"disease": disease},
        nowcast_total=quantiles[:, MEDIAN],
        nowcast_total_quantiles=quantiles,
        origin=spec.axis.date_of(origin),
        step_date=spec.axis.date_of(origin - steps_back(spec)),
    )
