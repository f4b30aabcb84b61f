"""Views of the stored counts: new, cumulative and active. None looks past its own step."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epidask.models.stream import Stream
from epidask.numerics.arrays import Array, carry_forward, changes, last_reported

_RECENT_STEPS = 21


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

    def stream(self, frequency: str) -> Stream:
        if self.target == "active":
            active, flows = map(self._hide_early, self._active())
            return Stream(active, flows, frequency)
        new = self._hide_early(new_counts(self.values[self.target], self.kinds[self.target]))
        return Stream(new, new[:, None], frequency)

    def cumulative(self) -> Array:
        """The count since `first`: of deaths for that target, else of cases."""
        name = measures_for(self.target)[0]
        total = cumulative_counts(self.values[name], self.kinds[name])
        before = np.nan_to_num(carry_forward(total)[:, self.first - 1, None]) if self.first else 0
        return self._hide_early(total - before)

    def warnings(self, origin: int) -> list[str]:
        """For each location, what is odd about its latest reports."""
        recent = slice(max(origin + 1 - _RECENT_STEPS, 0), origin + 1)
        found: dict[str, Array] = {}
        for name, values in self.values.items():
            new = np.nan_to_num(new_counts(values, self.kinds[name])[:, recent])
            found[f"{name} fell lately"] = np.count_nonzero(new < 0, axis=1) > 0
            second, largest = np.sort(np.pad(new, ((0, 0), (2, 0))), axis=1)[:, -2:].T
            found[f"a dump of backlog in the {name}"] = (largest > 5 * second + 50) & (second > 0)
        if "recovered" in self.values:
            total = cumulative_counts(self.values["recovered"], self.kinds["recovered"])
            cases = cumulative_counts(self.values["cases"], self.kinds["cases"])
            grown = [
                np.diff(carry_forward(each)[:, recent][:, [0, -1]])[:, 0] for each in (total, cases)
            ]
            found["recovered counts have stopped"] = stopped(total)[:, origin] | (
                ~(grown[0] > 0) & (grown[1] > 100)
            )
        return [
            "; ".join(text for text, where in found.items() if where[row])
            for row in range(len(next(iter(self.values.values()))))
        ]
