"""What the forecasters are given and what they give back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epidask.forecasting import aggregation
from epidask.measure import Measure
from epidask.numerics.arrays import Array, at_steps, last_reported, missing_where, nan_mean
from epidask.timeaxis import STEP_DAYS, YEAR_DAYS, TimeAxis

# A report is too old to forecast from after a year, or this many steps if that is longer.
_LEAST_REACH = 3


@dataclass(frozen=True)
class TimeSeries:
    """One disease in some locations. Each value depends only on reports up to its own step."""

    target: Array
    """(location, time): new counts, or active cases."""
    flows: Array
    """(location, row, time): new counts; for active cases, also recoveries and deaths."""
    frequency: str
    start: np.datetime64 | None = None
    """The date of the first step."""
    summed: bool = True
    """Whether a report after blanks may hold their cases too; never if counts are cumulative."""
    totals: Array = field(default_factory=lambda: np.zeros(0, int))
    """The rows that are sums of others, and so are never pooled with them."""
    vintages: Array = field(default_factory=lambda: np.zeros(0, int))
    """The newest step of each vintage."""
    as_known: Callable[[int], "TimeSeries"] | None = None
    """If values were revised: the series as it was known at a step."""
    measure: Measure = field(default_factory=Measure)
    weights: Array | None = None
    """The (location, time or 1) weights in the total, if the values are no counts."""
    leads: Mapping[str, "TimeSeries"] = field(default_factory=dict)
    """Signals in the same locations that may run ahead of this one."""

    @property
    def cycle(self) -> int:
        return 7 if self.frequency == "daily" else 1

    @property
    def year(self) -> float:
        return YEAR_DAYS / STEP_DAYS[self.frequency]

    @property
    def is_active(self) -> bool:
        return self.flows.shape[1] > 1

    @property
    def smoothing(self) -> int:
        """Return the steps whose mean is a level.

        Active cases have no weekly rhythm to smooth away.
        """
        return 1 if self.is_active else self.cycle

    @property
    def years_reported(self) -> float:
        return float(np.count_nonzero(~np.isnan(self.target).all(axis=0)) / self.year)

    @property
    def parts(self) -> Array:
        """Return which rows may be added up."""
        return ~np.isin(np.arange(len(self.target)), self.totals)

    def total_weights(self, steps: Array) -> Array:
        """Return each location's weight in the total, by (location, step or 1)."""
        if self.weights is None:
            return aggregation.weights_of(self.parts, self.measure.is_count, None)
        return self.weights[:, np.clip(steps, 0, self.weights.shape[1] - 1)]

    def with_target(self, target: Array) -> "TimeSeries":
        """Return this series of new counts with other (location, time) values."""
        return replace(self, target=target, flows=target[:, None])

    def day(self, step: int) -> np.datetime64 | None:
        if self.start is None:
            return None
        axis = TimeAxis(self.start, 1, self.frequency)
        return np.datetime64(str(axis.date_of(step)))

    def until(self, origin: int) -> "TimeSeries":
        """Return all that was known at `origin`, and nothing else."""
        known = self if self.as_known is None else self.as_known(origin)
        return replace(
            self,
            target=known.target[:, : origin + 1],
            flows=known.flows[..., : origin + 1],
            vintages=self.vintages[self.vintages <= origin],
            leads={name: each.until(origin) for name, each in self.leads.items()},
        )

    def outcomes(self, origins: Array, horizon: int) -> Array:
        """Return, by (location, origin, horizon), what followed each origin."""
        return at_steps(self.target, origins[:, None] + np.arange(1, horizon + 1))

    def latest(self, origins: Array, steps: int = 1) -> Array:
        """Return, by (location, origin), the mean of `steps` up to the last report, if that is
        recent.
        """
        reach = int(max(self.year, _LEAST_REACH))
        first = max(int(origins.min()) - reach - steps, 0)
        end = max(origins.max() + 1, 1)
        target = self.target[:, first:end]
        origins = origins - first
        last = at_steps(last_reported(target), origins)
        last = np.nan_to_num(last, nan=-1).astype(int)
        window = last[..., None] - np.arange(steps)
        rows = np.arange(len(target))[:, None, None]
        values = missing_where(window < 0, target[rows, np.maximum(window, 0)])
        level = np.maximum(nan_mean(values), 0)
        return missing_where(origins - last > reach, level)

    def or_latest_level(self, points: Array, origins: Array) -> tuple[Array, Array]:
        """Return `points` with its gaps filled by the latest level, and where that was done."""
        level = self.latest(origins, self.smoothing)
        fallback = np.asarray(~np.isfinite(points).all(axis=-1))
        return np.where(fallback[..., None], level[..., None], points), fallback


@dataclass(frozen=True)
class Forecasts:
    median: Array
    """The medians, by (location, origin, horizon)."""
    quantiles: Array
    """The quantiles, by (location, origin, horizon, level)."""
    fallback: Array
    """(location, origin): true where the forecast only repeats the latest level."""


def joined(by_origin: list[Forecasts]) -> Forecasts:
    """Return the forecasts from one origin after another as one."""
    return Forecasts(
        median=np.concatenate([each.median for each in by_origin], axis=1),
        quantiles=np.concatenate([each.quantiles for each in by_origin], axis=1),
        fallback=np.concatenate([each.fallback for each in by_origin], axis=1),
    )


def steps_behind(origins: Array, depth: int) -> Array:
    """Return every step that is one of `origins` or up to `depth` before one, in order."""
    return np.unique(origins[:, None] - np.arange(depth + 1))
