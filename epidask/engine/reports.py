"""Views of the stored counts: new, cumulative and active. None looks past its own step."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, carry_forward, changes, last_reported
from epidask.store.schema import MEASURES
from epidask.timeaxis import TimeAxis

# Recoveries have stopped if none came in this many steps, which had this many cases.
_RECENT_STEPS = 21
_TELLING_CASES = 100


def measures_for(target: str) -> tuple[str, ...]:
    return ("cases", "recovered", "deaths") if target == "active" else (target,)


def new_counts(values: Array, kind: str) -> Array:
    """A cumulative report gives the mean of the steps since the one before; the first, nothing."""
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
    """Where a cumulative count has collapsed, as when a publisher ends a series with zeros."""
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
    """(location, revision, field), with its two dates as steps."""

    def as_known(self, step: int) -> "Reports":
        """With every revision undone that came after the vintage whose newest step is `step`."""
        if self.revisions is None:
            return self
        # Where a value was revised twice, its earliest form is put back last.
        measure, time, until, value = np.moveaxis(self.revisions[:, ::-1], -1, 0)
        values = {name: each.copy() for name, each in self.values.items()}
        for name, each in values.items():
            undone = (until > step) & (measure == MEASURES.index(name)) & (time < each.shape[1])
            each[np.nonzero(undone)[0], time[undone].astype(int)] = value[undone]
        return replace(self, values=values, revisions=None)

    def _hide_early(self, values: Array) -> Array:
        return np.where(np.arange(values.shape[-1]) < self.first, np.nan, values)

    def _active(self) -> tuple[Array, Array]:
        totals = [
            cumulative_counts(self.values[name], self.kinds[name])
            if name in self.values
            else self.values["cases"] * 0
            for name in measures_for("active")
        ]
        totals[1] = np.where(stopped(totals[1]), np.nan, totals[1])
        return totals[0] - totals[1] - totals[2], new_counts(np.stack(totals, axis=1), "cumulative")

    def stream(self, frequency: str, **facts: Any) -> Stream:
        """`facts` are further fields of the stream."""
        if self.revisions is not None:
            facts["as_known"] = functools.lru_cache(16)(
                lambda step: self.as_known(step).stream(frequency)
            )
        if self.target == "active":
            active, flows = map(self._hide_early, self._active())
            return Stream(active, flows, frequency, summed=False, **facts)
        new = self._hide_early(new_counts(self.values[self.target], self.kinds[self.target]))
        return Stream(
            new, new[:, None], frequency, summed=self.kinds[self.target] == "new", **facts
        )

    def latest_total(self, name: str, origin: int) -> Array:
        return carry_forward(cumulative_counts(self.values[name], self.kinds[name]))[:, origin]

    def cumulative(self) -> Array:
        """The count since `first`: of deaths for that target, else of cases."""
        name = measures_for(self.target)[0]
        total = cumulative_counts(self.values[name], self.kinds[name])
        before = np.nan_to_num(carry_forward(total)[:, self.first - 1, None]) if self.first else 0
        return self._hide_early(total - before)

    def recoveries_stopped(self, origin: int) -> Array:
        """Where they have collapsed, or have stood still while cases rose."""
        recent = [max(origin + 1 - _RECENT_STEPS, 0), origin]
        recovered, cases = (
            cumulative_counts(self.values[name], self.kinds[name])
            for name in ("recovered", "cases")
        )
        grown = [np.diff(carry_forward(each)[:, recent])[:, 0] for each in (recovered, cases)]
        return np.asarray(
            stopped(recovered)[:, origin] | (~(grown[0] > 0) & (grown[1] > _TELLING_CASES))
        )


def revisions_in_steps(record: Array, axis: TimeAxis) -> Array:
    """A stored record of revisions, with its dates as steps."""
    out = record.copy()
    dates = record[..., 1:3]
    out[..., 1:3] = axis.step_of(np.nan_to_num(dates).astype(int).astype("M8[D]")) + 0 * dates
    return out
