"""What the forecasters are given and what they give back."""

from dataclasses import dataclass

import numpy as np

from epidask.numerics.arrays import Array, at_steps, last_reported, nan_mean
from epidask.timeaxis import STEP_DAYS, YEAR_DAYS

# The forecast hubs' 23 levels.
LEVELS = np.array([1, 2.5, *range(5, 96, 5), 97.5, 99]) / 100


@dataclass(frozen=True)
class Stream:
    """One disease in some locations. Each value depends only on reports up to its own step."""

    target: Array
    """(location, time): new counts, or active cases."""
    flows: Array
    """(location, row, time): new counts; for active cases, also recoveries and deaths."""
    frequency: str

    @property
    def cycle(self) -> int:
        return 7 if self.frequency == "daily" else 1

    @property
    def year(self) -> float:
        return YEAR_DAYS / STEP_DAYS[self.frequency]

    @property
    def is_active(self) -> bool:
        return self.flows.shape[1] > 1

    def outcomes(self, origins: Array, horizon: int) -> Array:
        """(location, origin, horizon): what followed each origin."""
        return at_steps(self.target, origins[:, None] + np.arange(1, horizon + 1))

    def latest(self, origins: Array, steps: int = 1) -> Array:
        """(location, origin): the mean of `steps` up to the last report, if within a year."""
        last = np.nan_to_num(at_steps(last_reported(self.target), origins), nan=-1).astype(int)
        window = last[..., None] - np.arange(steps)
        rows = np.arange(len(self.target))[:, None, None]
        values = np.where(window >= 0, self.target[rows, np.maximum(window, 0)], np.nan)
        return np.where(origins - last <= self.year, np.maximum(nan_mean(values), 0), np.nan)

    def or_latest_level(self, points: Array, origins: Array) -> tuple[Array, Array]:
        """`points` with its gaps filled by the latest level, and where that was done."""
        level = self.latest(origins, 1 if self.is_active else self.cycle)
        fallback = np.asarray(~np.isfinite(points).all(axis=-1))
        return np.where(fallback[..., None], level[..., None], points), fallback


@dataclass(frozen=True)
class Forecasts:
    median: Array
    """(location, origin, horizon)."""
    quantiles: Array
    fallback: Array
    """(location, origin): true where the forecast only repeats the latest level."""


def steps_behind(origins: Array, depth: int) -> Array:
    """Every step that is one of `origins` or up to `depth` before one, in order."""
    return np.unique(origins[:, None] - np.arange(depth + 1))
