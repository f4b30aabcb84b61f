"""EpiCast: each batch learns its regimes, one task pools them, and each batch then forecasts.

The state is the latest regimes and forecasts of each location. An update takes from it what it
holds, and computes only the new steps.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epidask.jobs.forecasts import forecast_variables
from epidask.jobs.series import Batch, region_of
from epidask.jobs.spec import Spec
from epidask.models.calibration import calibrated, error_depth
from epidask.models.epicast import streaming
from epidask.models.epicast.kernels import REGIME_FIELDS
from epidask.models.epicast.pool import build_pools
from epidask.models.epicast.settings import POOL_SIZE, settings_for
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group

_RATES = ("beta", "gamma", "delta")


def _lags(spec: Spec) -> Array:
    life = settings_for(spec.axis.frequency).regime_life
    return np.arange(error_depth(spec.axis.frequency, spec.horizon) + life)[::-1]


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "pool": np.arange(POOL_SIZE),
        "lag": _lags(spec),
        "rate": REGIME_FIELDS,
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    # The first disease goes early, so that another worker compiles FUNNEL meanwhile.
    learn = [
        Task(
            "epicast",
            "learn",
            disease,
            part,
            partial(_learn, spec, disease, batch),
            priority=2 * (disease + part == 0),
        )
        for part, batch in enumerate(spec.batches)
    ]
    pool = Task("epicast", "pool", disease, 0, partial(_pool, spec, disease), tuple(learn))
    return [*learn, pool, *spec.batch_tasks("epicast", "forecast", disease, _forecast, pool)]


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
        return spec.origins[disease] - _lags(spec)[self.lags :]

    def followed_by(self, fresh: Array, name: str, locations: slice) -> Array:
        """(location, lag, ...): the reused lags of the variable `name`, then `fresh`."""
        if self.previous is None or not self.lags:
            return fresh
        old = self.previous.read(name, region_of(self.disease, locations))
        return np.concatenate([old[:, self.elapsed : self.elapsed + self.lags], fresh], axis=1)


def _carried(spec: Spec, disease: int) -> _Carried:
    if spec.previous is None:
        return _Carried()
    old, new = Group(spec.previous, "epicast"), Group(spec.path, "epicast")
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


def _learn(spec: Spec, disease: int, locations: slice, group: Group) -> None:
    carried = _carried(spec, disease)
    own = streaming.learn(spec.stream(disease, locations), carried.fresh_steps(spec, disease))
    regimes = carried.followed_by(own, "recent_regimes", locations)
    group.write(region_of(disease, locations), recent_regimes=regimes)


def _pool(spec: Spec, disease: int, group: Group, *_: None) -> list[Any]:
    own = group.read("recent_regimes", {"disease": disease})
    pools = build_pools(own, settings_for(spec.axis.frequency), sharing=spec.options["sharing"])
    held = pools.location[-1] >= 0
    rates = np.where(held[:, None], np.exp(pools.regimes[-1, :, :3]), np.nan)
    rates[:, 2] *= spec.options.target == "active"
    group.write(
        {"disease": disease},
        **{f"pool_{name}": rates[:, k] for k, name in enumerate(_RATES)},
        pool_location=np.where(held, group.read("location")[pools.location[-1]], ""),
        pool_time=spec.axis.date_of(np.where(held, spec.origins[disease] - pools.age[-1], np.nan)),
        origin=spec.origin_date(disease),
    )
    return list(pools.regimes[_carried(spec, disease).lags :].tolist())


def _forecast(spec: Spec, disease: int, locations: slice, group: Group, pools: list[Any]) -> None:
    region, origin = region_of(disease, locations), spec.origins[disease]
    reports, carried = spec.reports(disease, locations), _carried(spec, disease)
    stream, fresh = reports.stream(spec.axis.frequency), carried.fresh_steps(spec, disease)
    own = group.read("recent_regimes", region)[:, -fresh.size :]
    reading = streaming.read(stream, fresh, own, np.array(pools), spec.horizon)
    points = carried.followed_by(reading.points, "recent_forecasts", locations)
    # The oldest lags only feed the pool; their forecasts saw too little of it to be kept.
    points[:, : settings_for(stream.frequency).regime_life - 1] = np.nan
    group.write(region, recent_forecasts=points)
    forecasts = calibrated(stream, points, origin - _lags(spec), np.array([origin]))
    warnings, names = reports.warnings(max(origin, 0)), group.read("location", region)
    sources, times = (
        group.read(name, {"disease": disease}) for name in ("pool_location", "pool_time")
    )

    def one(row: int) -> dict[str, Any]:
        values = forecast_variables(stream, forecasts, row, warnings[row])
        if not values["fallback"]:
            regime = int(reading.regime[row, -1])
            values |= dict(zip(_RATES, reading.rates[row, -1], strict=True))
            values |= {
                "population": reading.population[row, -1],
                "regime": regime,
                "regime_location": str(sources[regime] if regime >= 0 else names[row]),
                "regime_time": np.datetime64(int(times[regime]), "D")
                if regime >= 0
                else spec.origin_date(disease),
            }
        return values

    batch = Batch(group, region, len(stream.target))
    batch.fill(one)
    batch.write()
