"""The curves of a disease's locations, from the national parameters and their own.

    cases = N I(t) level(t) fall(t) season(t) weekday(t) + own outbreaks

I(t) is the national model's, with the location's strength for each shock.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from epidask.models.funnel.method import kernels, seasons
from epidask.models.funnel.method.parameters import (
    END,
    START,
    STRENGTH,
    WEEK,
    Parameters,
    harmonics,
)
from epidask.numerics.arrays import Array, running_sum

PEAK, EXCESS = 3, 4
"""The further columns of a table of own shocks."""
SEASON_TERMS = 6
PARTS = ("reduction", "shocks", "season")
# A fall that the nation lacks takes this many years.
_FALL_YEARS = 6
# Without its fall, a location would have kept the level of so many years before it.
YEARS_BEFORE = 5


@dataclass(frozen=True)
class Nation:
    """What a disease's locations share. Times are steps from the first one fitted."""

    model: Parameters
    length: int
    year: float
    knots: Array
    """One step in each year, at which the levels are given."""

    @classmethod
    def of(cls, model: Parameters, length: int, year: float) -> "Nation":
        """Its years run from trough to trough, so that each holds one whole season."""
        middle = year / 2
        if model.period > WEEK:
            trough = seasons.PLACES[model.profile(length).argmin()] * model.period
            middle = (trough + year / 2) % year
        knots = np.floor(middle + year * np.arange(-1, length / year + 1))
        return cls(
            model, length, year, knots[(-year / 2 < knots) & (knots < length + year / 2 - 0.5)]
        )

    @property
    def period(self) -> float:
        """Of the local seasons: a year, unless the nation's season has another."""
        return self.year if self.model.period in (0, WEEK) else self.model.period

    @cached_property
    def curve(self) -> Array:
        return self.model.curve(self.length)

    @cached_property
    def year_starts(self) -> Array:
        return np.append(0, np.ceil((self.knots[1:] + self.knots[:-1]) / 2)).astype(int)

    def by_year(self, values: Array) -> Array:
        return np.add.reduceat(values, self.year_starts, axis=-1, dtype=float)

    def between_knots(self, values: Array, length: int) -> Array:
        """(location, time), straight between (location, knot) `values`, and level beyond them."""
        place = np.interp(np.arange(length), self.knots, np.arange(self.knots.size))
        before = place.astype(int)
        slopes = np.diff(values, append=values[:, -1:])
        return np.asarray(values.take(before, 1) + slopes.take(before, 1) * (place - before))

    @cached_property
    def _course_of_fall(self) -> Array:
        plain = self.model.with_shocks(np.empty(0))
        # Means of two years, so that a two-year cycle is no part of it.
        width = max(round(2 * self.year), 1)
        fallen, otherwise = (
            running_sum(each.curve(self.length), width)
            for each in (plain, plain.without_reduction())
        )
        return np.log(np.maximum(fallen / otherwise, 1e-12))

    def fall(self, starts: Array, paces: Array) -> Array:
        """(start, knot): the log of what the national fall would leave, had it begun at each.

        It runs its course so many `paces` as fast.
        Where the nation has none, it is a steady fall to 1 / e.
        """
        since = (self.knots - starts[:, None]) * paces[:, None]
        if not self.model.reduction_rate:
            return np.asarray(-np.clip(since / (_FALL_YEARS * self.year), 0, 1))
        steps = np.arange(self.length) - self.model.reduction_start
        return np.asarray(np.interp(since, steps, self._course_of_fall, left=0))

    @cached_property
    def own_fall(self) -> Array:
        """By knot: the log of what the national fall left."""
        if not self.model.reduction_rate:
            return np.zeros(self.knots.size)
        return np.asarray(self.fall(np.array([self.model.reduction_start]), np.ones(1))[0])

    def before(self, starts: Array) -> Array:
        """(start, knot): weights for a mean over the last years before each start."""
        last = np.maximum(np.searchsorted(self.knots, np.nan_to_num(starts)), 1)[:, None]
        knots = np.arange(self.knots.size)
        weights = (last - YEARS_BEFORE <= knots) & (knots < last)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Locations:
    """Each field has one row for each location."""

    population: Array
    strengths: Array
    """Of each national shock."""
    levels: Array
    """Logs, at the nation's knots."""
    season: Array
    """The terms that `harmonics` add to the log of the cases."""
    weekdays: Array
    fall_start: Array
    """NaN for none."""
    fall_depth: Array
    fall_pace: Array
    """How many times as deep as `Nation.fall` it is, and as fast."""
    own_shocks: Array
    """Rows of start, end, strength, peak and extra cases, and then rows of NaN."""
    spreading: Array
    """Whether they raise the infection rate, as in the paper, or only add their cases."""

    @classmethod
    def like(cls, nation: Nation, count: int) -> "Locations":
        model = nation.model
        return cls(
            population=np.full(count, model.population),
            strengths=np.tile(model.shocks[:, STRENGTH], (count, 1)),
            levels=np.zeros((count, nation.knots.size)),
            season=np.zeros((count, SEASON_TERMS)),
            weekdays=np.tile(model.weekdays, (count, 1)),
            fall_start=np.full(count, model.reduction_start if model.reduction_rate else np.nan),
            fall_depth=np.ones(count),
            fall_pace=np.ones(count),
            own_shocks=np.empty((count, 0, EXCESS + 1)),
            spreading=np.zeros(count, bool),
        )

    def __getitem__(self, rows: slice | Array) -> "Locations":
        return Locations(*(getattr(self, each.name)[rows] for each in fields(self)))


def infected(model: Parameters, places: Locations, length: int) -> Array:
    """(location, time) shares of the population."""
    shocks = np.tile(model.shocks, (len(places.strengths), 1, 1))
    shocks[..., STRENGTH] = places.strengths
    if places.spreading.any():
        own = np.nan_to_num(places.own_shocks[..., :PEAK]) * places.spreading[:, None, None]
        shocks = np.concatenate([shocks, own], axis=1)
    if not shocks.size:
        return np.broadcast_to(model.states(length)[1], (len(shocks), length))
    beta, removal = model.forcing(length)
    lanes = kernels.infected_side_by_side(beta, removal, shocks, *model.rates_and_start)
    return np.ascontiguousarray(lanes.T)


def bump(start: float, end: float, peak: float) -> Array:
    """The shares of an outbreak's cases in each of its steps: half a sine, leaning to its peak."""
    progress = np.interp(np.arange(start, end) + 0.5, [start, peak + 0.5, end], [0, 0.5, 1])
    heights = np.sin(math.pi * progress)
    return np.asarray(heights / heights.sum())


def _add_outbreaks(cases: Array, places: Locations, chosen: Array, sign: int) -> None:
    for row, shock in zip(np.nonzero(chosen)[0], places.own_shocks[chosen], strict=True):
        span = cases[row, int(shock[START]) : int(shock[END])]
        span += sign * shock[EXCESS] * bump(*shock[[START, END, PEAK]])[: span.size]


def factor(nation: Nation, places: Locations, logs: Array, length: int) -> Array:
    """(location, time): cases for each infected share, given the `logs` of the level at knots."""
    logs = nation.between_knots(logs, length)
    if places.season.any():
        logs += places.season @ harmonics(nation.period, length)
    cases = np.exp(logs, out=logs)
    cases *= places.population[:, None]
    if nation.model.period == WEEK:
        cases *= places.weekdays[:, np.arange(length) % WEEK]
    return np.asarray(cases)


def with_fall(nation: Nation, places: Locations) -> Array:
    """(location, knot): the log of the level, with the location's fall in place of the nation's."""
    fall = places.fall_depth[:, None] * nation.fall(places.fall_start, places.fall_pace)
    return np.asarray(places.levels + np.nan_to_num(fall - nation.own_fall))


def curves(nation: Nation, places: Locations, length: int, without: Collection[str] = ()) -> Array:
    """(location, time) cases, `without` some of PARTS."""
    model = nation.model
    if "season" in without:
        model = replace(model, amplitude=0.0, shape=0 * model.shape)
        places = replace(places, season=0 * places.season, weekdays=np.ones_like(places.weekdays))
    if "shocks" in without:
        places = replace(
            places, strengths=0 * places.strengths, own_shocks=places.own_shocks[:, :0]
        )
    cases = factor(nation, places, with_fall(nation, places), length)
    cases *= infected(model, places, length)
    if "reduction" in without:
        kept = (places.levels * nation.before(places.fall_start)).sum(axis=1, keepdims=True)
        otherwise = factor(nation, places, np.broadcast_to(kept, places.levels.shape), length)
        unreduced = model.without_reduction()
        earlier = places.strengths[:, : len(unreduced.shocks)]
        otherwise *= infected(unreduced, replace(places, strengths=earlier), length)
        cases = np.where(np.arange(length) >= places.fall_start[:, None], otherwise, cases)
    _add_outbreaks(
        cases, places, ~np.isnan(places.own_shocks[..., START]) & ~places.spreading[:, None], 1
    )
    return cases


def without_unfinished(places: Locations, cases: Array, known: int) -> Array:
    """Curves less the outbreaks that were still going on, which would seem to end at once."""
    cases = cases.copy()
    unfinished = (places.own_shocks[..., END] >= known) & ~places.spreading[:, None]
    _add_outbreaks(cases, places, unfinished, -1)
    return cases
