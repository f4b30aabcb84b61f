"""The nowcast at each origin of a backtest, and its scores against the latest values."""

import numpy as np

from epidask.engine.spec import Spec
from epidask.forecasting import scores
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.quantiles import LEVELS, MEDIAN
from epidask.models.nowcast.tasks import quantiles_of, steps_back
from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean
from epidask.store.arrays import Group, Region

NOWCAST = "nowcast"


def made_at(spec: Spec, setup: ForecastSetup) -> dict[str, Array]:
    """Return the backtest's variables, by location and origin."""
    ages = steps_back(spec)
    quantiles = []
    reported = []
    for origin in map(int, setup.origins):
        quantiles.append(quantiles_of(setup.as_of(origin), ages))
        reported.append(at_steps(setup.source.until(origin).flows[:, 0], origin - ages))
    stacked = np.stack(quantiles, axis=1)
    # The latest steps are themselves still growing, and are nothing to score against.
    settled = setup.source.flows[:, 0, : max(spec.axis.length - spec.longest_delay, 1)]
    return {
        "nowcast": stacked[..., MEDIAN],
        "nowcast_quantiles": stacked,
        "nowcast_reported": np.stack(reported, axis=1),
        "nowcast_observed": at_steps(settled, setup.origins[:, None] - ages),
    }


def scored(group: Group, region: Region) -> dict[str, Array]:
    """Return the nowcast's mean scores by location and age, over the origins that had a report."""
    reported = group.read("nowcast_reported", region)
    observed = missing_where(np.isnan(reported), group.read("nowcast_observed", region))
    quantiles = group.read("nowcast_quantiles", region)
    losses = {
        "nowcast_mae": np.abs(quantiles[..., MEDIAN] - observed),
        "nowcast_wis": scores.weighted_interval_score(observed, quantiles, LEVELS),
        "nowcast_coverage_90": scores.covered(observed, quantiles, LEVELS, 0.9),
        "reported_mae": np.abs(reported - observed),
    }
    return {name: nan_mean(each, axis=1) for name, each in losses.items()}
