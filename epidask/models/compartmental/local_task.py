"""LocalFit of a compartmental model, with its check against the benchmark and its forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of
from epidask.forecasting import totals
from epidask.forecasting.quantiles import LEVELS, MEDIAN
from epidask.forecasting.series import Forecasts
from epidask.models.compartmental import stored
from epidask.models.compartmental.global_task import Shared
from epidask.models.compartmental.locations import Record
from epidask.models.compartmental.method import autoregression, pooling, simulation
from epidask.models.compartmental.method.likelihood import Likelihood, Location
from epidask.numerics.arrays import Array, at_steps
from epidask.store.arrays import Group
from epidask.store.covariates import POPULATION

LOST = "the filter lost the data: it scores far below the benchmark"
NOT_CONVERGED = "the fit did not converge"
# A model that is worse than the benchmark by this much a report has not followed the reports.
LOST_A_REPORT = 0.5
# A search has not converged if its next step promised more than this, in the log of the posterior.
_UNSETTLED = 1.0


@dataclass(frozen=True)
class _Fitted:
    likelihood: Likelihood
    fit: pooling.LocalFit
    benchmark: Array
    note: str

    @property
    def _too_few_people(self) -> str:
        """Return a remark if the population is below the cases, as when its unit is wrong."""
        location = self.likelihood.location
        people = location.covariates.get(POPULATION, np.array(np.inf)).max()
        cases = np.nansum(location.reports)
        remark = f"; check its population of {people:,.0f}, as it has {cases:,.0f} cases"
        return remark if cases > people else ""

    @property
    def problem(self) -> str:
        """Return why its numbers are not to be believed, or nothing."""
        if not np.mean(self.fit.mode.log_likelihoods - self.benchmark) > -LOST_A_REPORT:
            return LOST + self._too_few_people
        is_sound = self.fit.mode.log_posterior > -np.inf and self.fit.mode.promise < _UNSETTLED
        return "" if is_sound else NOT_CONVERGED


def _fitted(
    record: Record, shared: Shared, place: int, made: tuple[Location, str] | Skip
) -> _Fitted:
    if isinstance(made, Skip):
        raise made
    if shared.pool is None:
        raise Skip(f"{NOT_CONVERGED} in any location; check the model's rates and starts")
    location, note = made
    likelihood = Likelihood(record.model, shared.coordinates(record), location)
    start = next(iter(shared.pool.starts[shared.places == place]), None)
    fit = pooling.local_fit(likelihood, shared.pool, start)
    return _Fitted(likelihood, fit, autoregression.log_likelihoods(location), note)


def _quantiles(record: Record, place: int, fitted: _Fitted) -> Array:
    rng = np.random.default_rng([record.spec.options.seed, record.disease, place, record.origin])
    return simulation.forecast(fitted.likelihood, fitted.fit.mode.point, fitted.fit.covariance, rng)


def _variables(record: Record, place: int, fitted: _Fitted) -> dict[str, Any]:
    likelihood, point = fitted.likelihood, fitted.fit.mode.point
    expected, people = likelihood.one_step_ahead(point)
    steps = np.arange(record.spec.axis.length) - (record.origin + 1 - expected.size)
    quantiles = _quantiles(record, place, fitted)
    estimates = stored.estimates(record, likelihood.coordinates, point, fitted.fit.covariance)
    return {f"local_{name}": each for name, each in estimates.items()} | {
        # Single precision takes half the room, and is far finer than any count.
        "fitted": at_steps(expected, steps).astype(np.float32),
        "compartments": at_steps(people, steps).astype(np.float32),
        "forecast": quantiles[:, MEDIAN],
        "forecast_quantiles": quantiles,
        "note": fitted.note,
    }


def run(record: Record, locations: slice, group: Group, shared: Shared) -> dict[str, Array]:
    """Write a batch, and return its part of the sums for the forecast of the total."""
    made = list(record.locations(locations))
    batch = Batch(group, region_of(record.disease, locations), len(made))
    fits: dict[int, _Fitted] = {}
    quantiles = np.full((len(made), record.spec.horizon, LEVELS.size), np.nan)

    def scores(row: int) -> dict[str, Any]:
        fitted = fits[row] = _fitted(record, shared, locations.start + row, made[row])
        return stored.scores(fitted.fit.mode.log_likelihoods, fitted.benchmark)

    def estimates(row: int) -> dict[str, Any]:
        if problem := fits[row].problem:
            raise Skip(problem)
        found = _variables(record, locations.start + row, fits[row])
        quantiles[row] = found["forecast_quantiles"]
        return found

    # The scores are kept also where the estimates are not, as they say why.
    batch.fill(scores)
    batch.fill(estimates)
    batch.write()
    series = record.spec.present(record.disease, locations).until(record.origin)
    return vars(totals.partial_sums(series, quantiles))


def forecasts(record: Record, locations: slice, shared: Shared) -> Forecasts:
    """Return a backtest's forecasts from one origin, with NaN where there is no sound fit."""

    def each_location() -> Iterator[Array]:
        for place, made in enumerate(record.locations(locations), locations.start):
            try:
                fitted = _fitted(record, shared, place, made)
            except Skip:
                fitted = None
            if fitted and not fitted.problem:
                yield _quantiles(record, place, fitted)
            else:
                yield np.full((record.spec.horizon, LEVELS.size), np.nan)

    quantiles = np.array(list(each_location()))[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, np.zeros((len(quantiles), 1), bool))
