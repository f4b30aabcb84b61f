"""EpiCast: each shard of locations reads the regimes that all share, and forecasts.

The state is each location's latest forecasts, whose errors size its intervals. An update takes
from it what it holds, and computes only the new steps.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, region_of
from epidask.engine.forecast_tasks import ForecastRows, forecast_tasks, situation_of
from epidask.engine.spec import Spec
from epidask.forecasting import finishing, growth
from epidask.forecasting.as_of import Situation, View
from epidask.forecasting.intervals import calibrated, error_depth
from epidask.models.epicast.method import forecast as epicast_forecast
from epidask.models.epicast.method.kernels import VOTES
from epidask.models.epicast.method.pool import AGE, LOCATION
from epidask.models.epicast.method.settings import POOL_SIZE
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.timeaxis import STEP_DAYS

_LEAST_REPORTS = 5
_RATES = ("beta", "gamma", "delta")


def _lags(spec: Spec) -> Array:
    return np.arange(error_depth(spec.axis.frequency, spec.horizon) + 1)[::-1]


def coords(spec: Spec) -> dict[str, Any]:
    return {"pool": np.arange(POOL_SIZE), "lag": _lags(spec), **spec.forecast_coords}


def tasks(spec: Spec, disease: int) -> list[Task]:
    # The first disease goes early, so that another worker compiles FUNNEL meanwhile.
    return forecast_tasks(
        spec, "epicast", disease, partial(_share, spec, disease), _forecast, 2 * (disease == 0)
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
        """(location, lag, horizon): the forecasts that are reused, then `fresh`."""
        if self.previous is None or not self.lags:
            return fresh
        old = self.previous.read("recent_forecasts", region_of(self.disease, locations))
        return np.concatenate([old[:, self.elapsed : self.elapsed + self.lags], fresh], axis=1)


def _carried(spec: Spec, disease: int) -> _Carried:
    if spec.previous is None:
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
    # The origin itself is always redone, as its report may have been revised.
    lags = max(_lags(spec).size - max(elapsed, 1), 0) * (elapsed >= 0)
    return _Carried(old, int(place[0]), elapsed, lags)


def _share(spec: Spec, disease: int, situation: Situation) -> tuple[Array, Array]:
    stream = situation.view(int(situation.origins[0])).reported
    return epicast_forecast.shared_regimes(
        situation, stream, _carried(spec, disease).fresh_steps(spec, disease)
    )


def _pool(spec: Spec, disease: int, pool: Array, names: Array) -> dict[str, Any]:
    held = pool[:, VOTES] > 0
    rates = np.where(held[:, None], np.exp(pool[:, :VOTES]), np.nan)
    rates[:, -1] *= spec.options.target == "active"
    return {
        **{f"pool_{name}": rates[:, k] for k, name in enumerate(_RATES)},
        "pool_location": np.where(held, names[pool[:, LOCATION].astype(int)], ""),
        "pool_time": spec.axis.date_of(
            np.where(held, spec.origins[disease] - pool[:, AGE], np.nan)
        ),
    }


def _growth(spec: Spec, view: View) -> dict[str, Array]:
    stream = view.stream
    found = growth.growth(
        stream.target[:, -view.doubts.shape[1] :], stream.cycle, stock=stream.is_active
    )
    rates = {"": found.rate, "_lower": found.lower, "_upper": found.upper}
    values = {f"growth_rate{end}": rate for end, rate in rates.items()}
    daily = 1 / STEP_DAYS[stream.frequency]
    values["doubling_time"] = np.log(2) / np.where(found.rate == 0, np.nan, found.rate * daily)
    values["chance_rising"] = found.rising
    if mean := spec.options["generation_time"]:
        deviation = spec.options["generation_sd"] or mean / 2
        values |= {
            f"reproduction_number{end}": growth.reproduction_number(rate * daily, mean, deviation)
            for end, rate in rates.items()
        }
    return values


def _forecast(
    spec: Spec, disease: int, locations: slice, group: Group, shared: str | None = None
) -> Any:
    situation = situation_of(spec, disease, locations, shared)
    carried = _carried(spec, disease)
    region = region_of(disease, locations)
    origin = int(situation.origins[0])
    view = situation.view(origin)
    everyone = group.read("location")
    pool = _pool(spec, disease, _share(spec, disease, situation)[0][-1], everyone[spec.panel])
    if not locations.start:
        group.write({"disease": disease}, **pool)
    reading = epicast_forecast.read(situation, view.reported, carried.fresh_steps(spec, disease))
    points = carried.followed_by(reading.points, locations)
    group.write(region, recent_forecasts=points, **_growth(spec, view))
    forecasts = calibrated(view.judged, points, origin - _lags(spec), origin)
    rows = ForecastRows(spec, situation, view, finishing.finished(situation, view, forecasts))
    warnings = spec.warnings(disease, locations)
    removed = spec.removed(disease, locations)

    def one(row: int) -> dict[str, Any]:
        values = rows.of(row, _LEAST_REPORTS, warnings[row])
        if values["fallback"]:
            return values
        for flow, (name, so_far) in enumerate(removed.items(), 1):
            values[f"forecast_{name}"] = (
                so_far[row] + reading.flows[row, -1, flow].cumsum() * situation.units[row]
            )
        share, filed, source = reading.borrowed[row, -1]
        values["borrowed_share"] = share
        if share > 0:
            values["borrowed_location"] = str(everyone[spec.panel[int(source)]])
            values["borrowed_time"] = spec.axis.date_of(
                filed - epicast_forecast.sequel_steps(view.stream)
            )
        if not np.isnan(reading.regime[row, -1]):
            regime = int(reading.regime[row, -1])
            values |= dict(zip(_RATES, reading.rates[row, -1], strict=True))
            values |= {
                "population": reading.population[row, -1] * situation.units[row],
                "regime": regime,
                "regime_location": str(
                    pool["pool_location"][regime] if regime >= 0 else everyone[locations][row]
                ),
                "regime_time": pool["pool_time"][regime]
                if regime >= 0
                else spec.axis.date_of(origin),
            }
        return values

    batch = Batch(group, region, len(points))
    batch.fill(one)
    return rows.write(batch)
