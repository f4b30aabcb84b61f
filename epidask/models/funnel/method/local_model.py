"""The curves of a disease's locations, from the national parameters and their own.

    cases = N I(t) national(t) level(t) fall(t) season(t) weekday(t) + own outbreaks

I(t) is the national SIRS's, with the location's strength for each shock, and national(t) is the
factor that the nation's own regression puts on it.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from epidask.models.funnel.method import falls, kernels, levels, regression
from epidask.models.funnel.method.parameters import (
    END,
    SEASON_TERMS,
    START,
    STRENGTH,
    WEEK,
    Parameters,
    harmonics,
)
from epidask.numerics.arrays import Array, running_sum

PEAK, EXCESS = 3, 4
"""The further columns of a table of own shocks."""
PARTS = ("reduction", "shocks", "season")
# A fall that the nation lacks takes this many years.
_FALL_YEARS = 6


@dataclass(frozen=True)
class Nation:
    """What a disease's locations share. Times are steps from the first one fitted."""

    model: Parameters
    length: int
    year: float
    knots: Array
    """One step in each year, at which the levels are given."""
    omits_zeros: Array | bool = False
    """By step: whether the source lists only the places that had a case."""

    @classmethod
    def of(
        cls, model: Parameters, length: int, year: float, omits_zeros: Array | bool = False
    ) -> "Nation":
        """Return the nation of a model, with knots from its curve if it has none of its own."""
        knots = model.knots if model.knots.size else levels.knots_of(model.curve(length), year)
        return cls(model, length, year, knots, omits_zeros)

    @property
    def period(self) -> float:
        """Return the period of the local seasons, which is a year unless the nation's season has
        another.
        """
        return self.year if self.model.period in (0, WEEK) else self.model.period

    @cached_property
    def curve(self) -> Array:
        return self.model.curve(self.length)

    @cached_property
    def of_shocks(self) -> Array:
        """Return the factor by which the national shocks change the curve at each step."""
        calm = self.model.with_shocks(np.empty(0))
        return np.asarray(self.model.states(self.length)[1] / calm.states(self.length)[1])

    def by_year(self, values: Array) -> Array:
        """Return the sum of the (..., time) values that are nearest to each knot."""
        return regression.by_year(self.knots, values)

    def people(self, growth: Array, length: int) -> Array | float:
        """Return a location's relative population at each step, from its logs at the knots."""
        return np.exp(np.interp(np.arange(length), self.knots, growth)) if growth.any() else 1.0

    @cached_property
    def _course_of_fall(self) -> Array:
        """Return the log of what the fall left at each step."""
        plain = self.model.with_shocks(np.empty(0))
        curve = plain.curve(self.length)
        start = int(self.model.reduction_start)
        # Without levels, the SIRS is the whole curve, and tells what there would have been.
        otherwise = (
            falls.kept(curve, start, self.year)
            if plain.levels.size
            else plain.without_reduction().curve(self.length)
        )
        # Means of two years, so that a two-year cycle is no part of it.
        fallen, otherwise = running_sum(np.array([curve, otherwise]), max(round(2 * self.year), 1))
        course = np.log(np.maximum(fallen / otherwise, 1e-12))
        if plain.levels.size:
            # A later resurgence comes to all places at once, and so is no part of it either.
            course[start:] = isotonic_regression(course[start:], increasing=False).x.clip(max=0)
        return np.asarray(course)

    def fall(self, starts: Array, paces: Array) -> Array:
        """Return, by (start, knot), the log of what the national fall would leave, had it begun at
        each.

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
        """Return, by knot, the log of what the national fall left."""
        if not self.model.reduction_rate:
            return np.zeros(self.knots.size)
        return np.asarray(self.fall(np.array([self.model.reduction_start]), np.ones(1))[0])


@dataclass(frozen=True)
class Locations:
    """Each field has one row for each location."""

    population: Array
    strengths: Array
    """The strength of each national shock here."""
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
    growth: Array
    """The log of its people at the knots, as a share of their most; zeros if unknown."""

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
            growth=np.zeros((count, nation.knots.size)),
        )

    def __getitem__(self, rows: slice | Array) -> "Locations":
        return Locations(*(getattr(self, each.name)[rows] for each in fields(self)))


def infected(model: Parameters, places: Locations, length: int) -> Array:
    """Return the (location, time) shares of the population."""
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
    """Return the shares of an outbreak's cases in each of its steps: half a sine, leaning to its
    peak.
    """
    progress = np.interp(np.arange(start, end) + 0.5, [start, peak + 0.5, end], [0, 0.5, 1])
    heights = np.sin(math.pi * progress)
    return np.asarray(heights / heights.sum())


def _add_outbreaks(cases: Array, places: Locations, chosen: Array, sign: int) -> None:
    for row, shock in zip(np.nonzero(chosen)[0], places.own_shocks[chosen], strict=True):
        span = cases[row, int(shock[START]) : int(shock[END])]
        span += sign * shock[EXCESS] * bump(*shock[[START, END, PEAK]])[: span.size]


def with_own_outbreaks(places: Locations, cases: Array) -> Array:
    """Return the (location, time) cases, to which those of own outbreaks are added in place."""
    is_added = ~np.isnan(places.own_shocks[..., START]) & ~places.spreading[:, None]
    _add_outbreaks(cases, places, is_added, 1)
    return cases


def factor(nation: Nation, places: Locations, logs: Array, length: int) -> Array:
    """Return, by (location, time), cases for each infected share, given the `logs` of the level at
    knots.
    """
    logs = regression.between_knots(nation.knots, logs, length) + nation.model.log_factor(length)
    if places.season.any():
        logs += places.season @ harmonics(nation.period, length)
    cases = np.exp(logs, out=logs)
    cases *= places.population[:, None]
    if nation.model.period == WEEK:
        cases *= places.weekdays[:, np.arange(length) % WEEK]
    return np.asarray(cases)


def with_fall(nation: Nation, places: Locations) -> Array:
    """Return, by (location, knot), the log of the level, with the location's fall in place of the
    nation's.
    """
    fall = places.fall_depth[:, None] * nation.fall(places.fall_start, places.fall_pace)
    return np.asarray(places.levels + np.nan_to_num(fall - nation.own_fall))


def _without_reduction(nation: Nation, places: Locations, cases: Array) -> Array:
    """Return the curves as they would have been without each location's fall."""
    length = cases.shape[1]
    if places.spreading.any():
        # The paper's method has only the SIRS to say so.
        unreduced = nation.model.without_reduction()
        earlier = replace(places, strengths=places.strengths[:, : len(unreduced.shocks)])
        otherwise = factor(nation, places, places.levels, length)
        otherwise *= infected(unreduced, earlier, length)
        return np.where(np.arange(length) >= places.fall_start[:, None], otherwise, cases)
    for row in np.flatnonzero(~np.isnan(places.fall_start)):
        people = nation.people(places.growth[row], length)
        start = int(places.fall_start[row])
        cases[row, start:] = (people * falls.kept(cases[row] / people, start, nation.year))[start:]
    return cases


def curves(nation: Nation, places: Locations, length: int, without: Collection[str] = ()) -> Array:
    """Return the (location, time) cases, `without` some of PARTS."""
    logs = with_fall(nation, places)
    if "season" in without:
        model = nation.model
        model = replace(model, amplitude=0.0, shape=0 * model.shape, waves=0 * model.waves)
        nation = replace(nation, model=model)
        places = replace(places, season=0 * places.season, weekdays=np.ones_like(places.weekdays))
    if "shocks" in without:
        places = replace(
            places, strengths=0 * places.strengths, own_shocks=places.own_shocks[:, :0]
        )
    cases = factor(nation, places, logs, length) * infected(nation.model, places, length)
    cases = with_own_outbreaks(places, cases)
    return _without_reduction(nation, places, cases) if "reduction" in without else cases


def without_unfinished(places: Locations, cases: Array, known: int) -> Array:
    """Return the curves less the outbreaks that were still going on, which would seem to end at
    once.
    """
    cases = cases.copy()
    unfinished = (places.own_shocks[..., END] >= known) & ~places.spreading[:, None]
    _add_outbreaks(cases, places, unfinished, -1)
    return cases
