"""Views of the stored counts: new, cumulative and active. None looks past its own step."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import Array, carry_forward, changes, last_reported, missing_where
from epidask.store.schema import REVISION_FIELDS, SERIES
from epidask.timeaxis import TimeAxis

# Recoveries have stopped if none came in this many steps, which had this many cases.
_RECENT_STEPS = 21
_TELLING_CASES = 100


def outcomes_for(target: str) -> tuple[str, ...]:
    return ("cases", "recovered", "deaths") if target == "active" else (target,)


def new_counts(values: Array, kind: str) -> Array:
    """Return the reports as new counts.

    A cumulative report gives the mean of the steps since the one before; the first, nothing.
    """
    if kind == "new":
        return values
    elapsed = np.arange(1, values.shape[-1]) - last_reported(values)[..., :-1]
    change = changes(values) / elapsed
    return np.concatenate([np.full_like(values[..., :1], np.nan), change], axis=-1)


def cumulative_counts(values: Array, kind: str) -> Array:
    return (
        values
        if kind == "cumulative"
        else np.where(np.isnan(values), np.nan, np.nancumsum(values, axis=-1))
    )


def stopped(cumulative: Array) -> Array:
    """Return where a cumulative count has collapsed, as when a publisher ends a series with
    zeros.
    """
    highest = np.fmax.accumulate(cumulative, axis=-1)
    return np.asarray((cumulative < 0.1 * highest) & (highest >= 10))


@dataclass(frozen=True)
class Reports:
    """The stored (location, time) counts behind one target. Steps before `first` are hidden."""

    values: Mapping[str, Array]
    kinds: Mapping[str, str]
    target: str
    first: int = 0
    revisions: Array | None = None
    """The revisions by (location, revision, field), with their two dates as steps."""

    def as_known(self, step: int) -> "Reports":
        """Return the reports without the revisions that came after the vintage whose newest step is
        `step`.
        """
        if self.revisions is None:
            return self
        # Where a value was revised twice, its earliest form is put back last.
        outcome, time, until, value = np.moveaxis(self.revisions[:, ::-1], -1, 0)
        values = {name: each.copy() for name, each in self.values.items()}
        for name, each in values.items():
            undone = (until > step) & (outcome == SERIES.index(name)) & (time < each.shape[1])
            each[np.nonzero(undone)[0], time[undone].astype(int)] = value[undone]
        return replace(self, values=values, revisions=None)

    def _hide_early(self, values: Array) -> Array:
        return np.where(np.arange(values.shape[-1]) < self.first, np.nan, values)

    def _active(self) -> tuple[Array, Array]:
        """Return the (location, time) active cases, and the (location, row, time) flows behind
        them.
        """
        cases = self._total("cases")
        recovered = self._total("recovered")
        recovered = missing_where(stopped(recovered), recovered)
        deaths = (
            self._total("deaths")
            if "deaths" in self.values
            else missing_where(np.isnan(cases), np.zeros_like(cases))
        )
        flows = new_counts(np.stack([cases, recovered, deaths], axis=1), "cumulative")
        return cases - recovered - deaths, flows

    def _total(self, name: str) -> Array:
        return cumulative_counts(self.values[name], self.kinds[name])

    def series(self, frequency: str, **facts: Any) -> TimeSeries:
        """Return the target as the forecasters take it.

        `facts` are further fields of the series.
        """
        if self.revisions is not None:
            facts["as_known"] = functools.lru_cache(16)(
                lambda step: self.as_known(step).series(frequency)
            )
        if self.target == "active":
            active, flows = map(self._hide_early, self._active())
            return TimeSeries(active, flows, frequency, summed=False, **facts)
        new = self._hide_early(new_counts(self.values[self.target], self.kinds[self.target]))
        return TimeSeries(
            new, new[:, None], frequency, summed=self.kinds[self.target] == "new", **facts
        )

    def latest_total(self, name: str, origin: int) -> Array:
        return carry_forward(self._total(name))[:, origin]

    def cumulative(self) -> Array:
        """Return the count since `first`: of deaths for that target, else of cases."""
        name = outcomes_for(self.target)[0]
        total = self._total(name)
        if self.first:
            total = total - np.nan_to_num(self.latest_total(name, self.first - 1))[:, None]
        return self._hide_early(total)

    def recoveries_stopped(self, origin: int) -> Array:
        """Return the locations whose recoveries have collapsed, or have stood still while cases
        rose.
        """
        before = max(origin + 1 - _RECENT_STEPS, 0)
        recoveries = self.latest_total("recovered", origin) - self.latest_total("recovered", before)
        cases = self.latest_total("cases", origin) - self.latest_total("cases", before)
        stood_still = ~(recoveries > 0) & (cases > _TELLING_CASES)
        return np.asarray(stopped(self._total("recovered"))[:, origin] | stood_still)


def revisions_in_steps(record: Array, axis: TimeAxis) -> Array:
    """Return a stored record of revisions, with its dates as steps."""
    out = record.copy()
    for field in map(REVISION_FIELDS.index, ("time", "until")):
        days = record[..., field]
        dates = np.nan_to_num(days).astype(int).astype("M8[D]")
        out[..., field] = missing_where(np.isnan(days), axis.step_of(dates))
    return out
