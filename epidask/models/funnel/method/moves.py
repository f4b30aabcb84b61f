"""The moves of the search for a national model: new starts, other dates, and shocks."""

from collections.abc import Sequence

import numpy as np

from epidask.models.funnel.method import dating, evidence, outbreaks, starts
from epidask.models.funnel.method.coordinates import (
    DRIFT,
    ONSET,
)
from epidask.models.funnel.method.objective import ONLY_NOISE, Objective
from epidask.models.funnel.method.parameters import END, START, STRENGTH
from epidask.models.funnel.method.refine import FIT, GLANCE, ROUGH, Candidate, Refiner, best_of
from epidask.numerics.arrays import Array

MUCH = 0.12
"""A shock that did not look unusual must take this share of the whole error."""
# Log beta is expected to change by this much from one knot of the drift to the next.
_DRIFT_A_KNOT = 0.05
_DATES_A_SIDE = 3
# So many seasons can tell a shock from the season.
_RECURRING = 3.5
# A disease that has come back in so many seasons, or gone on for so many years, did not end by
# running out of people to infect.
_ENDURING_SEASONS = 6
_ENDURING_YEARS = 15
# A lenient search lowers the bar for a spell to this share, and tries so many.
_LENIENCE = 0.15
_LENIENT_SPELLS = 5

_SAME_PEAK_YEARS = 0.08


class Search:
    def __init__(self, objective: Objective, periods: Sequence[float], seed: int) -> None:
        self.objective = objective
        self.refiner = Refiner(objective)
        self.rng = np.random.default_rng(seed)
        # The counts alone settle the season, and whether and about when a lasting fall began.
        self.period = evidence.season(objective, periods)
        self.fall = dating.date_of_fall(objective, self.period)
        self.date_is_free = True
        seasons = objective.length / self.period if self.period > 0.9 * objective.year else 0
        self.recurring = seasons > _RECURRING
        self.enduring = (
            seasons > _ENDURING_SEASONS or objective.length > _ENDURING_YEARS * objective.year
        )

    def roughness(self, best: Candidate) -> float:
        return self.objective.roughness(best.model)

    def walk(self, start: Candidate, end: float) -> list[Candidate]:
        """Fits with the reduction at one date after another, on the way to `end`."""
        found = [start]
        for onset in np.linspace(start.point[ONSET], end, _DATES_A_SIDE + 1)[1:]:
            found.append(self.refiner.fit(found[-1].at({ONSET: onset}), GLANCE, [ONSET], ROUGH))
        return found[1:]

    def residual(self, candidate: Candidate) -> Array:
        return self.objective.residual(candidate.model)

    def from_starts(self, like: Candidate, evolve: bool = True) -> Candidate:
        """The best model of that form, with its shocks."""
        field = starts.designed(self.objective, like)
        if evolve:
            field += starts.evolved(self.objective, like, self.rng)
        field = [self.refiner.rescaled(each) for each in field]
        is_first = not self.refiner.stiffness
        if is_first:
            # Until something fits, the noise is not known: the drift is held at zero.
            self.refiner.stiffness = 1e-300
            held = [ONSET, *range(DRIFT, like.form.shocks_from)]
            field = [self.refiner.fit(each, GLANCE, held, ROUGH) for each in field]
            self._stiffen(best_of(field))
        field = [self.refiner.fit(each, GLANCE, [ONSET], ROUGH) for each in field]
        field.sort(key=lambda each: each.error)
        if is_first:
            self._stiffen(field[0])
        return best_of([self.refiner.fit(each, FIT, [ONSET]) for each in field[:2]])

    def bits_saved(self, simple: Candidate, rich: Candidate, numbers: float) -> float:
        return self.objective.bits_saved(self.residual(simple), self.residual(rich), numbers)

    def _stands_out(self, without: Candidate, shocked: Candidate) -> bool:
        return outbreaks.stands_out(self.objective, self.residual(without), self.residual(shocked))

    def _stiffen(self, like: Candidate) -> None:
        self.refiner.stiffness = self.objective.noise(self.residual(like)) / _DRIFT_A_KNOT**2

    def redated(self, best: Candidate) -> Candidate:
        """With the reduction at its best date in the counts' interval."""
        if not (best.form.reduction and self.date_is_free and (fall := self.fall)):
            return best
        tried = best_of([best, *self.walk(best, fall.earliest), *self.walk(best, fall.latest)])
        free = self.refiner.fit(tried, FIT)
        return free if self.may_date(free) else tried

    def may_date(self, best: Candidate) -> bool:
        """Within the counts' interval; or near it, if the model leaves nothing but noise."""
        assert self.fall is not None
        beyond = max(self.fall.earliest - best.point[ONSET], best.point[ONSET] - self.fall.latest)
        return bool(
            beyond <= 0
            or (beyond < evidence.span_of(self.objective) and self.roughness(best) < ONLY_NOISE)
        )

    def with_shocks(self, best: Candidate, *, lenient: bool = False) -> Candidate:
        """With a shock for each unusual spell that one explains.

        If `lenient`, a spell need only be high, but its shock must take much of the error.
        """
        spells = outbreaks.spells(self.objective, best.model, _LENIENCE if lenient else 1)
        whole_record = outbreaks.Spell(0, self.objective.length - 1, 0)
        if lenient:
            # A shock between two waves shows only in the next, so the whole record is a spell too.
            spells = [*spells[:_LENIENT_SPELLS], whole_record]
        aftermath = evidence.span_of(self.objective) / 4
        for spell in spells:
            shocks = best.model.shocks
            overlapping = (shocks[:, START] < spell.end) & (
                shocks[:, END] + aftermath > spell.first
            )
            if overlapping.any() and spell is not whole_record:
                continue
            proposed = outbreaks.proposal(self.objective, best.model, spell)
            if proposed is None or len(shocks) >= outbreaks.MAX_SHOCKS:
                continue
            # Starting weak lets the other parameters follow as the shock grows.
            proposed.shock[STRENGTH] /= 2
            start = best.with_shocks(
                np.vstack([shocks, proposed.shock]), np.vstack([best.windows, proposed.window])
            )
            trial = self.refiner.fit(start, GLANCE, [ONSET], ROUGH / 4)
            takes_much = trial.error <= (1 - MUCH) * best.error
            if (takes_much or not lenient) and self._stands_out(best, trial):
                best = trial
        return best

    def without_weak_shocks(self, best: Candidate) -> Candidate:
        """Less those that, with the other parts as they now are, no longer make an outbreak."""
        for index in reversed(range(len(best.windows))):
            without = best.without_shock(index)
            ((_, excess),) = outbreaks.effects(self.objective, best.model, range(index, index + 1))
            if excess <= 0 or not self._stands_out(without, best):
                best = self.refiner.fit(without, GLANCE, [ONSET])
        return best

    def without_repeated_shocks(self, best: Candidate) -> Candidate:
        """Of two shocks whose extra cases peak together, the larger is the outbreak."""
        while len(best.windows) > 1:
            peaks, cases = outbreaks.effects(self.objective, best.model, range(len(best.windows))).T
            together = np.abs(peaks[:, None] - peaks) < _SAME_PEAK_YEARS * self.objective.year
            lesser = np.flatnonzero((together & (cases[:, None] < cases)).any(axis=1))
            if not lesser.size:
                break
            best = self.refiner.fit(best.without_shock(int(lesser[0])), GLANCE, [ONSET])
        return best
