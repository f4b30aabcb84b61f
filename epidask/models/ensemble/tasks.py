"""The ensemble: its members' forecasts for each partition of locations, and their combination."""

from typing import Any

import numpy as np

from epidask.engine.batch import Batch, region_of
from epidask.engine.forecast_tasks import ForecastRows, forecast_tasks, packed, setup_of
from epidask.engine.spec import Spec
from epidask.forecasting import finishing
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.series import Forecasts
from epidask.models.ensemble.method import forecasters, leads
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group

_LEAST_REPORTS = 3


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "member": forecasters.members(),
        "lead": list(spec.leads) or ["none"],
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    return forecast_tasks(spec, "ensemble", disease, _compute, _forecast, priority=1)


def _compute(setup: ForecastSetup) -> tuple[Forecasts, Array]:
    """Return the ensemble's forecast, and each member's median, (location, member, horizon)."""
    as_of = setup.as_of_origin()
    made = dict[str, Forecasts]()
    combined, shares = forecasters.ensemble(setup, as_of, made)
    setup.shared.get("weights", lambda: shares.sum(axis=1) / max(shares.sum(), 1e-300))
    medians = np.full((len(as_of.whole), len(shares), setup.horizon), np.nan)
    for name, each in made.items():
        at = forecasters.members().index(name)
        medians[:, at] = np.where(each.fallback, np.nan, each.median[:, 0])
    medians *= finishing.as_reported(setup, as_of)[:, None]
    return finishing.finished(setup, as_of, combined), medians


def _of_leads(spec: Spec, setup: ForecastSetup) -> dict[str, Array]:
    _, helps = leads.corrections(setup, setup.as_of_origin())
    if not helps:
        return {}
    found = [helps.get(name) for name in spec.leads]
    return {
        name: np.array([getattr(each, part, np.nan) for each in found], float)
        for name, part in {"lead_gain": "gain", "lead_weight": "weight", "lead_lag": "lag"}.items()
    }


def _forecast(
    spec: Spec, disease: int, locations: slice, group: Group, shared: str | None = None
) -> Any:
    setup = setup_of(spec, disease, locations, shared)
    forecasts, members = _compute(setup)
    origin = int(setup.origins[0])
    if not locations.start:
        group.write({"disease": disease}, weights=setup.shared.values["weights"][:, None])
        group.write({"disease": disease}, **_of_leads(spec, setup))
    rows = ForecastRows(spec, setup, setup.as_of(origin), forecasts)
    warnings = spec.warnings(disease, locations)
    # A new disease is forecast from its second report on.
    least = min(_LEAST_REPORTS, max(origin + 1 - spec.first, 2))
    batch = Batch(group, region_of(disease, locations), len(members))
    batch.fill(lambda row: rows.of(row, least, warnings[row]) | {"member_forecast": members[row]})
    return packed(rows.write(batch))
