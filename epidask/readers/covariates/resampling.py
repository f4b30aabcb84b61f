"""A covariate as its source gives it, and its values on the steps of a tensor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse
import xarray as xr

from epidask.numerics.arrays import Array, missing_where
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import on_usual_weekday
from epidask.store.covariates import BIRTHS, POPULATION, VACCINATION
from epidask.store.labels import storable
from epidask.timeaxis import STEP_DAYS, STEP_MONTHS, TimeAxis, infer_frequency

Origin = Literal["beside the cases", "further table", "store"]
_UNASKED = {
    "births": BIRTHS,
    "livebirths": BIRTHS,
    "vaccination": VACCINATION,
    "lat": "lat",
    "latitude": "lat",
    "lon": "lon",
    "long": "lon",
    "lng": "lon",
    "longitude": "lon",
}


def usual_name(column: str) -> str | None:
    """Return our name for a covariate that is kept unasked, or None for any other."""
    return POPULATION if known.names_populations(column) else _UNASKED.get(known.key(column))


def name_of(column: str) -> str:
    """Return the name under which a column or a variable is kept."""
    return usual_name(column) or storable(column)


@dataclass(frozen=True)
class Covariate:
    """One source's values of one covariate."""

    name: str
    source: str
    origin: Origin
    values: xr.Variable
    """The values, perhaps unread, by those of (disease, location, date) that it has."""
    diseases: Mapping[str, int] | None
    """The row of each label, or None if it is the same for all."""
    locations: Mapping[str, int] | None
    days: Array | None = None
    """Its dates, in order; None if it has none."""
    frequency: str | None = None
    """The length of its periods, where the source says so."""

    def frequency_beside(self, axis: TimeAxis) -> str:
        """Return the length of its periods. A few dates may skip some, and so cannot show it."""
        if self.frequency or self.days is None or self.days.size == 1:
            return self.frequency or axis.frequency
        if self.origin == "further table":
            return infer_frequency(on_usual_weekday(self.days))
        is_daily = np.median(np.diff(self.days).astype(int)) == 1
        return "daily" if is_daily else axis.frequency

    def periods(self, axis: TimeAxis) -> tuple[Array, Array]:
        """Return the first day of each date's period and the day after its last, from 1970."""
        assert self.days is not None
        frequency = self.frequency_beside(axis)
        days = self.days
        if frequency in STEP_MONTHS:
            own = TimeAxis.spanning(days, frequency)
        elif frequency == axis.frequency and self.origin != "further table":
            own = axis
        else:
            days = on_usual_weekday(days) if frequency == "weekly" else days
            own = TimeAxis.spanning(days, frequency)
        if frequency not in STEP_MONTHS:
            # A report that is a day or two off the grid belongs to the nearest step.
            days = days + int(STEP_DAYS[frequency]) // 2
        return _bounds(own, own.step_of(days))

    def steps(self, axis: TimeAxis) -> range:
        """Return the steps, on the axis and beyond it, that its periods reach."""
        if self.days is None:
            return range(0)
        starts, ends = self.periods(axis)
        first, last = axis.step_holding(np.array([starts[0], ends[-1] - 1], "M8[D]"))
        # Where less than half of a step is covered, it has no value.
        before, after = _bounds(axis, np.array([first, last]))
        middles = (before + after) / 2
        return range(first + (middles[0] < starts[0]), last + (middles[1] <= ends[-1]))

    def method(self, axis: TimeAxis) -> str:
        """Return, in words, how its values come onto the tensor's steps."""
        if self.days is None:
            return (
                "taken as yearly, and spread over the steps" if self.name == BIRTHS else "as given"
            )
        own = self.frequency_beside(axis)
        if _is_on(axis, *self.periods(axis)):
            return f"{own}, as given"
        is_coarser = STEP_DAYS[own] > STEP_DAYS[axis.frequency]
        done = "interpolated" if is_coarser or self.name == POPULATION else "averaged"
        if self.name == BIRTHS:
            done = "spread" if is_coarser else "summed"
        elif self.name == VACCINATION and is_coarser:
            done = "held"
        return f"{own}, {done} over the {axis.frequency} steps"

    def on_steps(self, disease: int, rows: Array, axis: TimeAxis, steps: Array) -> Array:
        """Return the (row, step) values of one of its diseases and some of its locations."""
        given = self.values if self.diseases is None else self.values[disease]
        given = given if self.locations is None else given[rows]
        values = given.values.astype(float).reshape(rows.size, -1)
        first, after = _bounds(axis, steps)
        if self.days is None:
            years = (after - first) / STEP_DAYS["yearly"]
            return np.asarray(values * (years if self.name == BIRTHS else np.ones(steps.size)))
        starts, ends = self.periods(axis)
        is_given = _is_on(axis, starts, ends)
        if self.name == POPULATION and self.origin != "store":
            return _through_known(values, starts, ends, (first + after) / 2)
        if is_given:
            at = np.minimum(np.searchsorted(starts, first), starts.size - 1)
            return missing_where(starts[at] != first, values[:, at])
        if self.name == BIRTHS:
            return _mean_of_days(values / (ends - starts), starts, ends, first, after) * (
                after - first
            )
        is_coarser = STEP_DAYS[self.frequency_beside(axis)] > STEP_DAYS[axis.frequency]
        if is_coarser and self.name != VACCINATION:
            return _between_middles(values, starts, ends, (first + after) / 2)
        return _mean_of_days(values, starts, ends, first, after)


def _bounds(axis: TimeAxis, steps: Array) -> tuple[Array, Array]:
    return axis.first_days(steps).astype(int), axis.first_days(steps + 1).astype(int)


def _is_on(axis: TimeAxis, starts: Array, ends: Array) -> bool:
    """Return whether each period is one of the axis' steps."""
    return np.array_equal(_bounds(axis, axis.step_holding(starts.astype("M8[D]"))), (starts, ends))


def _mean_of_days(values: Array, starts: Array, ends: Array, first: Array, after: Array) -> Array:
    """Return each step's mean over its days with a value, or NaN if those are under half."""
    lowest = np.searchsorted(ends, first, "right")
    counts = np.maximum(np.searchsorted(starts, after) - lowest, 0)
    step = np.repeat(np.arange(first.size), counts)
    period = np.arange(step.size) - np.repeat(counts.cumsum() - counts - lowest, counts)
    shared = np.minimum(ends[period], after[step]) - np.maximum(starts[period], first[step])
    days = scipy.sparse.csr_array((shared, (period, step)), (starts.size, first.size), float)
    covered = ~np.isnan(values) @ days
    covered = missing_where(2 * covered < after - first, covered)
    return np.asarray(np.nan_to_num(values) @ days / covered)


def _between_middles(values: Array, starts: Array, ends: Array, days: Array) -> Array:
    """Return values that are straight between the middles of periods that follow each other."""
    own = np.minimum(np.searchsorted(ends, days), starts.size - 1)
    middles = (starts + ends) / 2
    other = np.clip(own + np.where(days < middles[own], -1, 1), 0, starts.size - 1)
    adjoins = (starts[other] == ends[own]) | (ends[other] == starts[own])
    share = adjoins * (days - middles[own]) / np.where(adjoins, middles[other] - middles[own], 1)
    line = values[:, own] + share * np.nan_to_num(values[:, other] - values[:, own])
    return missing_where((days < starts[own]) | (days > ends[own]), line)


def _through_known(values: Array, starts: Array, ends: Array, days: Array) -> Array:
    """Return values that are straight between the known ones, as between two censuses."""
    out = np.full((len(values), days.size), np.nan)
    for row, given in zip(out, values, strict=True):
        if (at := np.flatnonzero(~np.isnan(given))).size:
            inside = (starts[at[0]] <= days) & (days <= ends[at[-1]])
            row[inside] = np.interp(days[inside], (starts[at] + ends[at]) / 2, given[at])
    return out
