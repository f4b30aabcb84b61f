"""The reporting triangle: what earlier vintages held at each delay, beside what is known now."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import Array, at_steps, missing_where

LONGEST_DELAY = 120
"""In steps. Beyond it, a report is taken as settled."""
_VINTAGES = 40
# Reports come in by weekday, so days learn from vintages of their own weekday, if there are so
# many.
_LEAST_OF_A_WEEKDAY = 3
# Each older vintage counts for this share of the one after it.
_MEMORY = 0.88
# A delay is learnt if at least this share of the vintages were revised at it, by this share.
_HABIT = 0.3
_LEAST_REVISION = 0.002


@dataclass(frozen=True)
class Triangle:
    latest: Array
    """(location, age): the values now, with the origin at age 0."""
    earlier: Array
    """(location, vintage, delay): the values then, with each vintage's newest step at delay 0."""
    ages: Array
    """The age of each vintage's newest step, youngest first."""

    @property
    def recency(self) -> Array:
        return np.asarray(_MEMORY ** np.arange(self.ages.size))

    def of(self, locations: Array) -> "Triangle":
        return Triangle(self.latest[locations], self.earlier[locations], self.ages)

    def now(self, delay: int) -> Array:
        """Return, by (location, vintage), the present values of the steps that `earlier` has at a
        delay.
        """
        return self.latest[:, self.ages + delay]

    def later(self, delay: int, vintages: int) -> tuple[Array, Array]:
        """Return the reports' values so many vintages later, or now if that is sooner, and their
        delays then.
        """
        index = np.arange(self.ages.size) - vintages
        delays = delay + self.ages - np.where(index < 0, 0, self.ages[np.maximum(index, 0)])
        on_record = (index >= 0) & (delays < LONGEST_DELAY)
        values = self.now(delay).copy()
        values[:, on_record] = self.earlier[:, index[on_record], delays[on_record]]
        return values, np.where(on_record, delays, delay + self.ages)

    def depth(self) -> int:
        """Return the number of delays at which the next vintage still tends to bring revisions."""
        shares = []
        for delay in range(LONGEST_DELAY):
            old = self.earlier[..., delay]
            change = np.nansum(np.abs(self.later(delay, 1)[0] - old), axis=0)
            revised = change > _LEAST_REVISION * np.nansum(old, axis=0)
            shares.append(np.average(revised, weights=self.recency))
        return int(np.flatnonzero(np.array(shares) >= _HABIT).max(initial=0)) + 1


def newest_first(series: TimeSeries, step: int, count: int) -> Array:
    """Return, by (location, age), the `count` new counts up to `step`.

    A negative one is no report.
    """
    values = at_steps(series.flows[:, 0], step - np.arange(count))
    return missing_where(values < 0, values)


def triangle(
    known: TimeSeries, origin: int, as_reported: Callable[[int], Array]
) -> Triangle | None:
    """Return the reporting triangle at an origin.

    `as_reported` gives a vintage's (location, delay) values. None without an earlier vintage.
    """
    ages = origin - known.vintages[known.vintages < origin][::-1]
    same_weekday = ages % known.cycle == 0
    if same_weekday.sum() >= _LEAST_OF_A_WEEKDAY:
        ages = ages[same_weekday]
    ages = ages[:_VINTAGES]
    if not ages.size:
        return None
    return Triangle(
        latest=newest_first(known, origin, ages[-1] + LONGEST_DELAY),
        earlier=np.stack([as_reported(origin - age) for age in ages], axis=1),
        ages=ages,
    )
