"""The forecast of the sum over locations, from sums that batches of them can add up."""

from dataclasses import dataclass, replace

import numpy as np

from epidask.forecasting import rare
from epidask.forecasting.quantiles import (
    LEVELS,
    MEDIAN,
    NORMAL,
    SHARES_IN_MEAN,
    about_median,
    index_of,
)
from epidask.forecasting.series import TimeSeries
from epidask.measure import Measure
from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean, trailing

# The correlation of locations' errors is judged from their latest changes, which are shrunk to
# a usual value by this share. The league in scripts/bench shows how well the totals' intervals
# hold.
_USUAL_CORRELATION = 0.45
_SHRINKAGE = 0.5
_CHANGES = 12
# Longer changes than this many cycles say no more of how locations move together.
_LONGEST_CHANGE = 8


@dataclass(frozen=True)
class Sums:
    """Sums over locations, by horizon. Those of two batches add up to those of both."""

    weight: Array
    """The weight of the locations that have a forecast. The other sums are weighted too."""
    fractional: Array
    """How many of those do not count single cases."""
    median: Array
    skew: Array
    """The sum of the means less the medians."""
    width: Array
    """The sum of the widths of the 90% intervals."""
    squared_width: Array
    spread: Array
    """(horizon, level): of each quantile less the median."""
    squared_spread: Array
    changes: Array
    """(horizon, past step): of the latest changes, each location's scaled to its width."""
    rare: Array
    """The record of the locations that seldom have a case. The other sums leave them out."""

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(**{name: mine + vars(other)[name] for name, mine in vars(self).items()})


def _latest_changes(target: Array, cycle: int, horizon: int) -> Array:
    """Return, by (location, horizon, past step), changes of the level over as many steps as are
    forecast.
    """
    level = nan_mean(trailing(target[:, -(_CHANGES + _LONGEST_CHANGE + 1) * cycle :], cycle))
    ends = level.shape[1] - 1 - cycle * np.arange(_CHANGES)
    spans = np.minimum(np.arange(1, horizon + 1), _LONGEST_CHANGE * cycle)
    return np.nan_to_num(at_steps(level, ends)[:, None] - at_steps(level, ends - spans[:, None]))


def partial_sums(series: TimeSeries, quantiles: Array, *, pooling: bool = False) -> Sums:
    """Return the sums over the locations that have (location, horizon, level) `quantiles`.

    With `pooling`, those that nearly always have no case are forecast together from their record.
    """
    is_rare = rare.are_rare(series, quantiles) if pooling else np.zeros(len(quantiles), bool)
    stands = np.isfinite(quantiles).all(axis=-1) & ~is_rare[:, None]
    weights = np.where(stands, series.total_weights(np.array([series.target.shape[1] - 1])), 0)
    quantiles = np.nan_to_num(quantiles)
    fractional = (quantiles % 1 != 0).any(axis=-1) & (weights > 0)
    quantiles = quantiles * weights[..., None]
    spread = about_median(quantiles)
    changes = _latest_changes(series.target, series.cycle, quantiles.shape[1])
    usual_change = np.sqrt((changes**2).mean(axis=-1))
    width = quantiles[..., index_of(0.95)] - quantiles[..., index_of(0.05)]
    width = np.where(usual_change > 0, width, 0)
    # Each location counts as much as it does in the coming error.
    scale = width / np.maximum(usual_change, 1e-300)
    return Sums(
        weight=weights.sum(axis=0),
        fractional=fractional.sum(axis=0),
        median=quantiles[..., MEDIAN].sum(axis=0),
        skew=(spread @ SHARES_IN_MEAN).sum(axis=0),
        width=width.sum(axis=0),
        squared_width=(width**2).sum(axis=0),
        spread=spread.sum(axis=0),
        squared_spread=(spread**2).sum(axis=0),
        changes=(changes * scale[..., None]).sum(axis=0),
        rare=rare.record_of(series, is_rare, quantiles.shape[1]),
    )


def _with_the_rare(sums: Sums) -> Sums:
    """Return the sums, with the rare locations' own sum as one more location."""
    quantiles = rare.quantiles_of(sums.rare)
    spread = about_median(quantiles)
    return replace(
        sums,
        weight=sums.weight + 1,
        median=sums.median + quantiles[:, MEDIAN],
        skew=sums.skew + spread @ SHARES_IN_MEAN,
        spread=sums.spread + spread,
        squared_spread=sums.squared_spread + spread**2,
    )


def _correlation(sums: Sums) -> Array:
    """Return, by horizon, rho, from variance of the sum = sum of w^2 + rho ((sum of w)^2 - sum of
    w^2).
    """
    variance = (sums.changes**2).mean(axis=1)
    most_shared = np.maximum(sums.width**2 - sums.squared_width, 1e-300)
    seen = np.clip((variance - sums.squared_width) / most_shared, 0, 1)
    return np.asarray(_SHRINKAGE * _USUAL_CORRELATION + (1 - _SHRINKAGE) * seen)


def total_quantiles(sums: Sums, measure: Measure) -> Array:
    """Return the total's (horizon, level) quantiles, from the sums over all locations.

    spread^2 = rho (sum of the spreads)^2 + (1 - rho) sum of the squared spreads.
    """
    rho = _correlation(sums)[:, None]
    sums = _with_the_rare(sums) if sums.rare[1].any() else sums
    spread = np.sign(NORMAL) * np.sqrt(rho * sums.spread**2 + (1 - rho) * sums.squared_spread)
    # Many small counts add up to more than their medians do. That is allowed for only where it
    # would otherwise lie outside the middle of the interval.
    kept = np.ptp(spread, axis=1) / np.maximum(np.ptp(sums.spread, axis=1), 1e-300)
    shift = np.maximum(sums.skew * (1 - kept**2) - spread[:, index_of(0.75)], 0)
    centre = sums.median[:, None] + shift[:, None] * np.minimum(2 * LEVELS, 1)
    weight = missing_where(sums.weight == 0, sums.weight)[:, None]
    total = missing_where(np.isnan(weight), np.maximum(centre + spread, 0))
    if not measure.is_count:
        return np.asarray(np.minimum(total / weight, measure.ceiling))
    return np.where(sums.fractional[:, None] == 0, np.round(total), total)
