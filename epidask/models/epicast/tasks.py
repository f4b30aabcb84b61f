"""EpiCast: each partition of locations reads the regimes that all share, and forecasts.

The state is each location's latest forecasts, whose errors size its intervals. An update takes
from it what it holds, and computes only the new steps.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, region_of
from epidask.engine.forecast_tasks import (
    ForecastRows,
    forecast_tasks,
    packed,
    setup_of,
    summed,
    write_total,
)
from epidask.engine.spec import Spec
from epidask.forecasting import finishing
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.intervals import calibrated, error_depth
from epidask.models.epicast.method import forecast as epicast_forecast
from epidask.models.epicast.method.forecast import Regimes
from epidask.models.epicast.method.pool import Pools
from epidask.models.epicast.method.settings import POOL_SIZE
from epidask.models.epicast.method.window import DEAD, RECOVERED
from epidask.models.trend import stored as trend
from epidask.models.trend.method.growth import growth
from epidask.numerics.arrays import Array, missing_where
from epidask.runtime.task import Task
from epidask.store.arrays import Group

_LEAST_REPORTS = 5


def _lags(spec: Spec) -> Array:
    return np.arange(error_depth(spec.axis.frequency, spec.horizon) + 1)[::-1]


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "pool": np.arange(POOL_SIZE),
        "lag": _lags(spec),
        "steps_back": trend.steps_back(spec),
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    # The first disease goes early, so that another worker compiles FUNNEL meanwhile.
    priority = 2 if disease == 0 else 0
    return forecast_tasks(
        spec, "epicast", disease, partial(_learn, spec, disease), _forecast, priority, _total
    )


@dataclass(frozen=True)
class _Carried:
    """What one disease takes from the previous result; by default, nothing."""

    previous: Group | None = None
    disease: int = 0
    """Its place in the previous result."""
    elapsed: int = 0
    lags: int = 0
    """How many of the oldest lags are reused."""

    def fresh_steps(self, spec: Spec, disease: int) -> Array:
        return max(spec.origins[disease], 0) - _lags(spec)[self.lags :]

    def followed_by(self, fresh: Array, locations: slice) -> Array:
        """Return, by (location, lag, horizon), the forecasts that are reused, then `fresh`."""
        if self.previous is None or not self.lags:
            return fresh
        old = self.previous.read("recent_forecasts", region_of(self.disease, locations))
        return np.concatenate([old[:, self.elapsed : self.elapsed + self.lags], fresh], axis=1)


def _carried(spec: Spec, disease: int, setup: ForecastSetup) -> _Carried:
    if spec.previous is None or setup.past_changes:
        return _Carried()
    old = Group(spec.previous, "epicast")
    new = Group(spec.path, "epicast")
    place = np.flatnonzero(old.read("disease") == new.read("disease")[disease])
    # With other locations the pool would have been another, so the warm-up is run anew.
    if not place.size or not np.array_equal(old.read("location"), new.read("location")):
        return _Carried()
    region = {"disease": int(place[0])}
    origin = old.read("origin", region)
    if np.isnan(origin) or not np.isin(old.read("status", region), ["done", "skipped"]).all():
        return _Carried()
    elapsed = spec.origins[disease] - int(spec.axis.step_of(np.datetime64(int(origin), "D")))
    lags = max(_lags(spec).size - max(elapsed, 1), 0) if elapsed >= 0 else 0
    return _Carried(old, int(place[0]), elapsed, lags)


def _share(spec: Spec, disease: int, setup: ForecastSetup) -> Regimes:
    series = setup.as_of_origin().reported
    steps = _carried(spec, disease, setup).fresh_steps(spec, disease)
    return epicast_forecast.shared_regimes(setup, series, steps)


def _learn(spec: Spec, disease: int, setup: ForecastSetup) -> None:
    _share(spec, disease, setup)
    growth(setup, setup.as_of_origin())


def _total(spec: Spec, disease: int, group: Group, *batches: str) -> None:
    write_total(spec, disease, group, *batches)
    group.write({"disease": disease}, **trend.total_variables(spec, disease, summed(batches)))


def _pool(spec: Spec, disease: int, pools: Pools, panel_names: Array) -> dict[str, Any]:
    """Return the variables of the pool at the origin."""
    empty = pools.votes[-1] == 0
    beta, gamma, delta = missing_where(empty, np.exp(pools.log_rates[-1].T))
    if spec.options.target != "active":
        delta = np.where(empty, np.nan, 0.0)
    learnt_at = missing_where(empty, spec.origins[disease] - pools.age[-1])
    return {
        "pool_beta": beta,
        "pool_gamma": gamma,
        "pool_delta": delta,
        "pool_location": np.where(empty, "", panel_names[pools.location[-1]]),
        "pool_time": spec.axis.date_of(learnt_at),
    }


def _forecast(
    spec: Spec, disease: int, locations: slice, group: Group, shared: str | None = None
) -> Any:
    setup = setup_of(spec, disease, locations, shared)
    origin = int(setup.origins[0])
    as_of = setup.as_of(origin)
    region = region_of(disease, locations)
    names = group.read("location")
    regimes = _share(spec, disease, setup)
    pool = _pool(spec, disease, regimes.pools, names[spec.panel])
    if not locations.start:
        group.write({"disease": disease}, **pool)

    carried = _carried(spec, disease, setup)
    outcome = epicast_forecast.read(setup, as_of.reported, carried.fresh_steps(spec, disease))
    points = carried.followed_by(outcome.points, locations)
    group.write(region, recent_forecasts=points, **trend.variables(spec, setup, as_of))
    forecasts = calibrated(as_of.judged, points, origin - _lags(spec), origin)
    rows = ForecastRows(spec, setup, as_of, finishing.finished(setup, as_of, forecasts))
    warnings = spec.warnings(disease, locations)
    removed = spec.removed(disease, locations)

    def removals(row: int) -> dict[str, Any]:
        coming = outcome.flows[row, -1].cumsum(axis=-1) * as_of.units[row]
        flows = {
            "forecast_recovered": ("recovered", RECOVERED),
            "forecast_deaths": ("deaths", DEAD),
        }
        return {
            name: removed[kind][row] + coming[flow]
            for name, (kind, flow) in flows.items()
            if kind in removed
        }

    def loan(row: int) -> dict[str, Any]:
        share = outcome.borrowed_share[row, -1]
        if not share > 0:
            return {"borrowed_share": share}
        entry = outcome.nearest_entry[row, -1]
        described = regimes.library.filed[entry] - epicast_forecast.sequel_steps(as_of.series)
        return {
            "borrowed_share": share,
            "borrowed_location": str(names[spec.panel[regimes.library.location[entry]]]),
            "borrowed_time": spec.axis.date_of(described),
        }

    def regime(row: int) -> dict[str, Any]:
        if np.isnan(outcome.regime[row, -1]):
            return {}
        place = int(outcome.regime[row, -1])
        is_own = place < 0
        return {
            "beta": outcome.beta[row, -1],
            "gamma": outcome.gamma[row, -1],
            "delta": outcome.delta[row, -1],
            "population": outcome.population[row, -1] * as_of.units[row]
            if spec.measure.is_count
            else np.nan,
            "regime": place,
            "regime_location": str(
                names[locations][row] if is_own else pool["pool_location"][place]
            ),
            "regime_time": spec.axis.date_of(origin) if is_own else pool["pool_time"][place],
        }

    def one(row: int) -> dict[str, Any]:
        values = rows.of(row, _LEAST_REPORTS, warnings[row])
        if values["fallback"]:
            return values
        return values | removals(row) | loan(row) | regime(row)

    batch = Batch(group, region, len(points))
    batch.fill(one)
    return packed(rows.write(batch) | trend.partial_sums(spec, as_of))
