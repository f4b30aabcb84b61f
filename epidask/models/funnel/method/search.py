"""The search for the national model with the shortest description. `Search.run` has its steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidask.models.funnel.method import dating, evidence, outbreaks, starts
from epidask.models.funnel.method.coordinates import DRIFT, IMPORT, ONSET, UPTAKE, Form
from epidask.models.funnel.method.hidden_shocks import MUCH, wholly_explained
from epidask.models.funnel.method.objective import ONLY_NOISE, Objective
from epidask.models.funnel.method.outbreaks import stands_out
from epidask.models.funnel.method.parameters import SHAPE_TERMS, WEEK
from epidask.models.funnel.method.refine import FIT, GLANCE, ROUGH, Candidate, Refiner, best_of
from epidask.numerics.arrays import Array

# The drift has a knot about every so many years, and log beta is expected to change by this much
# from one to the next.
_KNOT_YEARS = 8
_DRIFT_A_KNOT = 0.05
_DATES_A_SIDE = 3
# Once its residuals run together for this many steps, the model's view of a date is worth nothing.
_MOST_TOGETHER = 5
# So many seasons can tell a shock from the season.
_RECURRING = 3.5
# A disease that has come back in so many seasons, or gone on for so many years, did not end by
# running out of people to infect.
_ENDURING_SEASONS = 6
_ENDURING_YEARS = 15
_ROUNDS_OF_SHOCKS = 3
# A lenient search lowers the bar for a spell to this share, and tries so many.
_LENIENCE = 0.15
_LENIENT_SPELLS = 5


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

    def run(self, *, paper: bool, shocks: bool) -> Candidate:
        length = self.objective.length
        period = self.period
        knots = 0 if paper else round(length / self.objective.year / _KNOT_YEARS)
        form = Form(
            length,
            period,
            self.fall is not None,
            bool(period) and not paper,
            knots > 0,
            not paper,
            knots,
        )
        if period == WEEK and not paper:
            # A week's rhythm is one of reporting, which no rate of infection could follow.
            form = replace(form, shape=False, weekdays=evidence.weekdays(self.objective))
        best = Candidate(form, np.zeros(form.shocks_from))
        if self.fall:
            best = best.at({ONSET: self.fall.expected})
        # 1. The model with every part but shocks.
        best = self.redated(self.from_starts(best))
        # 2. Outbreaks are what it leaves unexplained. With them, other rates may fit better.
        best = self.with_all_shocks(best, _ROUNDS_OF_SHOCKS * shocks)
        best = wholly_explained(self, best) if shocks and self.recurring else best
        # 3. Parts that do not shorten the description go.
        simple = self.redated(self.simplified(best))
        # 4. A model that drifts, or misfits for long, can suit any date; the counts' own stands,
        # and the reduction may then take years to reach its rate.
        if self.fall and simple.form.reduction and self._cannot_date(simple):
            self.date_is_free = False
            best = self.at_date(best, self.fall.expected, gradual=not paper)
            best = self.with_all_shocks(best, int(shocks))
            simple = self.sudden_if_it_suits(self.simplified(best))
        final = self.on_whole_steps(self.without_weak_shocks(simple))
        kept = self.without_weak_shocks(final)
        return final if kept is final else self.on_whole_steps(kept)

    def with_all_shocks(self, best: Candidate, rounds: int) -> Candidate:
        for _ in range(rounds):
            if (shocked := self.with_shocks(best)) is best:
                break
            again = self.from_starts(shocked, evolve=not len(best.windows))
            best = self.without_weak_shocks(self.redated(best_of([again, shocked])))
        return best

    def roughness(self, best: Candidate) -> float:
        return self.objective.roughness(best.model)

    def sudden_if_it_suits(self, best: Candidate) -> Candidate:
        """A slow uptake may only have made up for a date that was too early."""
        if not (best.form.reduction and best.form.uptake):
            return best
        middle = best.at({ONSET: best.point[ONSET] + best.model.uptake / 2})
        sudden = self.refiner.fit(self._without(middle, "uptake", "drift"), FIT)
        saved = self.objective.bits_saved(self._residual(sudden), self._residual(best), 1)
        if saved > 0 or not self._may_date(sudden) or self._cannot_date(sudden):
            return best
        self.date_is_free = True
        return self.redated(self.simplified(sudden))

    def _cannot_date(self, best: Candidate) -> bool:
        residual = self._residual(best)
        return best.form.drift or bool(
            self.objective.noise(residual)
            > _MOST_TOGETHER * (residual @ residual) / self.objective.observed
        )

    def _walk(self, start: Candidate, end: float) -> list[Candidate]:
        """Fits with the reduction at one date after another, on the way to `end`."""
        found = [start]
        for onset in np.linspace(start.point[ONSET], end, _DATES_A_SIDE + 1)[1:]:
            found.append(self.refiner.fit(found[-1].at({ONSET: onset}), GLANCE, [ONSET], ROUGH))
        return found[1:]

    def at_date(self, best: Candidate, onset: float, *, gradual: bool) -> Candidate:
        """With the reduction from `onset` on. A `gradual` one may take years to reach its rate."""
        moved = self.refiner.fit(self._walk(best, onset)[-1], FIT, [ONSET])
        if gradual:
            form = replace(best.form, uptake=True)
            # The sudden reduction that fitted best would stand in the middle of the uptake.
            uptake = max(2 * (best.point[ONSET] - onset), self.objective.year)
            slow = replace(best, form=form).at({ONSET: onset, UPTAKE: np.log(uptake)})
            moved = best_of([replace(moved, form=form), self.refiner.fit(slow, FIT, [ONSET])])
        return self.without_weak_shocks(best_of([moved, self.from_starts(moved)]))

    def _residual(self, candidate: Candidate) -> Array:
        return self.objective.residual(candidate.model)

    def from_starts(self, like: Candidate, evolve: bool = True) -> Candidate:
        """The best model of that form, with its shocks."""
        field = starts.designed(self.objective, like)
        field += starts.evolved(self.objective, like, self.rng) if evolve else []
        field = [self.refiner.rescaled(each) for each in field]
        if first := not self.refiner.stiffness:
            # Until something fits, the noise is not known: the drift is held at zero.
            self.refiner.stiffness = 1e-300
            field = [
                self.refiner.fit(each, GLANCE, [ONSET, *range(DRIFT, like.form.shocks_from)], ROUGH)
                for each in field
            ]
            self._stiffen(best_of(field))
        field = sorted(
            (self.refiner.fit(each, GLANCE, [ONSET], ROUGH) for each in field),
            key=lambda each: each.error,
        )
        if first:
            self._stiffen(field[0])
        return best_of([self.refiner.fit(each, FIT, [ONSET]) for each in field[:2]])

    def _stiffen(self, like: Candidate) -> None:
        self.refiner.stiffness = self.objective.noise(self._residual(like)) / _DRIFT_A_KNOT**2

    def redated(self, best: Candidate) -> Candidate:
        """With the reduction at its best date in the counts' interval."""
        if not (best.form.reduction and self.date_is_free and (fall := self.fall)):
            return best
        tried = best_of([best, *self._walk(best, fall.earliest), *self._walk(best, fall.latest)])
        free = self.refiner.fit(tried, FIT)
        return free if self._may_date(free) else tried

    def _may_date(self, best: Candidate) -> bool:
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
        # A shock between two waves shows only in the next, so the whole record is a spell too.
        whole = outbreaks.Spell(0, self.objective.length - 1, 0)
        for spell in [*spells[:_LENIENT_SPELLS], whole] if lenient else spells:
            shocks = best.model.shocks
            after = evidence.span_of(self.objective) / 4
            taken = (shocks[:, 0] < spell.end) & (shocks[:, 1] + after > spell.first)
            if (taken.any() and spell is not whole) or len(shocks) >= outbreaks.MAX_SHOCKS:
                continue
            if not (new := outbreaks.proposal(self.objective, best.model, spell)):
                continue
            # Starting weak lets the other parameters follow as the shock grows.
            start = best.with_shocks(
                np.vstack([shocks, new[0] * [1, 1, 0.5]]), np.vstack([best.windows, new[1]])
            )
            trial = self.refiner.fit(start, GLANCE, [ONSET], ROUGH / 4)
            if lenient and trial.error > (1 - MUCH) * best.error:
                continue
            if stands_out(self.objective, self._residual(best), self._residual(trial)):
                best = trial
        return best

    def without_weak_shocks(self, best: Candidate) -> Candidate:
        """Less those that, with the other parts as they now are, no longer make an outbreak."""
        for index in reversed(range(len(best.windows))):
            without = best.without_shock(index)
            excess = outbreaks.effects(self.objective, best.model, range(index, index + 1))[0, 1]
            if excess <= 0 or not stands_out(
                self.objective, self._residual(without), self._residual(best)
            ):
                best = self.refiner.fit(without, GLANCE, [ONSET])
        return best

    def _without(self, best: Candidate, *parts: str) -> Candidate:
        start = replace(best, form=best.form.without(*parts))
        return self.refiner.fit(self.refiner.rescaled(start), FIT, [ONSET], ROUGH / 2)

    def simplified(self, best: Candidate) -> Candidate:
        # The knots are held together, and the shape is bounded, so each is only part of a number.
        for part, numbers in (
            ("drift", best.form.knots / 3 + 1),
            ("shape", SHAPE_TERMS / 2),
            ("imports", 1),
            ("uptake", 1),
        ):
            if getattr(best.form, part):
                simple = self._without(best, part)
                if simple.error < best.error:
                    # The simpler model has found better rates, which the other may have too.
                    again = replace(simple, form=best.form).at({IMPORT: best.point[IMPORT]})
                    best = best_of([best, self.refiner.fit(again, FIT, [ONSET])])
                if (
                    self.objective.bits_saved(self._residual(simple), self._residual(best), numbers)
                    <= 0
                ):
                    best = simple
        if best.form.reduction and not self.enduring:
            # A drift could imitate any fall, so the reduction is held against a model with neither.
            plain = replace(best, form=best.form.without("reduction", "drift"))
            plain = best_of(
                [
                    self._without(best, "reduction", "drift"),
                    self.from_starts(plain, evolve=not best.form.period),
                ]
            )
            if (
                self.objective.bits_saved(
                    self._residual(plain), self._residual(best), 3 + best.form.drift
                )
                <= 0
            ):
                best = self._without(best, "reduction") if best.form.drift else plain
        return best

    def on_whole_steps(self, best: Candidate) -> Candidate:
        """The final fit, with the shocks in order of time."""
        order = best.model.shocks[:, 0].argsort()
        best = best.with_shocks(best.model.shocks[order], best.windows[order])
        first = best.form.shocks_from
        size = best.point.size
        times = [ONSET, *range(first, size, 3), *range(first + 1, size, 3)]
        return self.refiner.fit(
            best.at({at: np.floor(best.point[at] + 0.5) for at in times}), FIT, times, 2e-5
        )
