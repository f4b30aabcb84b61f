"""The search for the national model: the least of one objective, and the shocks that it needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidask.models.funnel.method import dating, evidence, outbreaks, priors, starts
from epidask.models.funnel.method.coordinates import (
    DRIFT,
    EXCESS,
    GAMMA,
    HEALING,
    ONSET,
    UPTAKE,
    Form,
    Limits,
)
from epidask.models.funnel.method.objective import MOSTLY_NOISE, ONLY_NOISE, Objective
from epidask.models.funnel.method.parameters import END, START, STRENGTH, WEEK
from epidask.models.funnel.method.refine import (
    FIT,
    GLANCE,
    ROUGH,
    TOLERANCE,
    Candidate,
    Posterior,
    best_of,
    design_matrix,
)
from epidask.numerics.arrays import Array

_KNOT_YEARS = 5
_ROUNDS = 4
# The noise has settled once a fit leaves this share of it.
_SETTLED = 0.8
# Shocks that did not look unusual may leave this share of the error at most, together and each;
# and they come once in so many seasons. Without them, most shocks of a short record are missed.
_LEFT_BY_HIDDEN = 0.5
_LEFT_BY_ONE = 0.8
_SEASONS_A_SHOCK = 2.5
_MOST_SURGES = 12
# A reduction that averts less than this share is none.
_LEAST_AVERTED = 0.1
# A disease that has come back in so many seasons, or gone on for so many years, did not end by
# running out of people to infect. In a shorter record, a reduction must gain so many variances.
_ENDURING_SEASONS = 6
_ENDURING_YEARS = 15
_GAIN_OF_A_REDUCTION = 12.0
# A fit that is this many variances worse is as good, at 90%.
_AS_GOOD = 2.71
# A drift of the infection rate by this share can stand in for part of a reduction, and the
# rates of a short record then come out wrong.
_DRIFTING = 0.05


def _period(objective: Objective, periods: Sequence[float], limits: Limits) -> float:
    lowest, highest = limits.get("season_amplitude", (0, 1))
    if highest <= 0 or not periods:
        return 0.0
    return evidence.season(objective, periods) or (periods[0] if lowest > 0 else 0.0)


def _fall(objective: Objective, period: float, limits: Limits) -> dating.Dating | None:
    if limits.get("reduction_rate", (0, 1))[1] <= 0:
        return None
    fall = dating.date_of_fall(objective, period)
    if "reduction_start" not in limits:
        return fall
    earliest, latest = np.clip(limits["reduction_start"], 1, objective.length - 2)
    if fall and earliest <= fall.expected <= latest:
        return fall
    return dating.Dating(earliest, (earliest + latest) / 2, latest)


class Search:
    """The counts alone settle the season, and whether and about when a lasting fall began."""

    def __init__(
        self, objective: Objective, periods: Sequence[float], limits: Limits, *, extended: bool
    ) -> None:
        self.objective = objective
        period = _period(objective, periods, limits)
        self.fall = _fall(objective, period, limits)
        self.form = Form(
            objective.length,
            period,
            reduction=self.fall is not None,
            extended=extended,
            knot_steps=_KNOT_YEARS * objective.year,
            limits=limits,
        )
        if extended and period == WEEK:
            # A week's rhythm is one of reporting, which no rate of infection could follow.
            self.form = replace(self.form, weekdays=evidence.weekdays(objective))
        self.noise = evidence.noise(objective)
        self._seasons = objective.length / period if period > 0.9 * objective.year else 0
        self._held: list[int] = []

    def posterior(self, form: Form) -> Posterior:
        return Posterior(self.objective, priors.weak(self.objective, form, self.fall), self.noise)

    def best(self, *, shocks: bool) -> list[Candidate]:
        """The best model, and then any other optimum that is about as good."""
        found = self._best_of_form(self.form, shocks=shocks)
        if not self.form.reduction or "reduction_start" in self.form.limits:
            return found
        model = found[0].model
        is_void = not model.averted(self.form.length) >= _LEAST_AVERTED
        years = self.form.length / self.objective.year
        if not is_void and (self._seasons > _ENDURING_SEASONS or years > _ENDURING_YEARS):
            return found
        noise = self.noise
        plain = self._best_of_form(replace(self.form, reduction=False), shocks=shocks)
        gain = self.objective.error(plain[0].model) - self.objective.error(model)
        if is_void or gain < _GAIN_OF_A_REDUCTION * np.sqrt(noise * self.noise):
            return plain
        self.noise = noise
        return found

    def _best_of_form(self, form: Form, *, shocks: bool) -> list[Candidate]:
        objective = self.objective
        self._held = []
        best = Candidate(form, np.zeros(form.shocks_from))
        if self.fall:
            best = best.at({ONSET: self.fall.expected, UPTAKE: objective.year})
        best = self._settled(self._from_starts(best)[0])
        if shocks:
            # The model's own waves can pass for an outbreak, or hide one, so the counts are asked.
            usual = evidence.usual_cases(objective, form.period)
            best = self._with_shocks(best, usual)
            best = self._with_hidden_shocks(best, usual)
        if self.fall and form.reduction:
            best = self._dated(best, self.fall)
        others = [] if self._explains(best) else self._from_starts(best)
        field = sorted([self._fit(best), *others], key=lambda each: each.error)
        rivals = [each for each in field if each.error < field[0].error + _AS_GOOD * self.noise]
        best, times = self._settled(field[0]).on_whole_steps()
        self._held += times
        return [self._fit(best, 2 * FIT, TOLERANCE / 20), *rivals[1:]]

    def _fit(
        self, start: Candidate, iterations: int = FIT, tolerance: float = TOLERANCE
    ) -> Candidate:
        return self.posterior(start.form).fit(start, iterations, self._held, tolerance)

    def _from_starts(self, like: Candidate) -> list[Candidate]:
        """Models of that form, with its shocks; the best first."""
        field = starts.designed(self.objective, like)
        return self.posterior(like.form).fits_from(field, self._held)

    def _explains(self, best: Candidate) -> bool:
        """Whether it has shocks that leave only noise, so that no other start could do better."""
        return bool(len(best.windows)) and self.objective.roughness(best.model) < ONLY_NOISE

    def _misfits(self, best: Candidate) -> bool:
        return self.objective.roughness(best.model) > MOSTLY_NOISE

    def _settled(self, best: Candidate) -> Candidate:
        """Fitted with the noise that its own residuals show, and without needless shocks."""
        for _ in range(_ROUNDS):
            before = self.noise
            self.noise = self.objective.noise(self.objective.residual(best.model))
            if not self._misfits(best):
                # Its shocks can then be trusted to find their own times.
                best = replace(best, windows=outbreaks.about(self.objective, best.model))
            best = self._fit(best)
            while len(best.windows) and (weak := self._weak_shocks(best)):
                best = self._fit(best.without_shock(weak[0]), GLANCE)
            if self.noise > _SETTLED * before:
                break
        return best

    def _dated(self, best: Candidate, fall: dating.Dating) -> Candidate:
        drift = best.point[DRIFT : best.form.shocks_from]
        if self._misfits(best) or (drift.size and np.ptp(drift) > _DRIFTING):
            # It could bend to suit any date, so the counts' own stands.
            self._held = [ONSET]
            return best.at({ONSET: fall.expected})
        # A brief uptake looks like none, and would only make the date early.
        self._held = [UPTAKE]
        middle = best.point[ONSET] + (best.model.uptake - 1) / 2
        sudden = self._fit(best.at({ONSET: middle, UPTAKE: 1}))
        if sudden.error < best.error + _AS_GOOD * self.noise:
            return sudden
        self._held = []
        return best

    def _with_shocks(self, start: Candidate, usual: Array) -> Candidate:
        """With a shock for each unusual spell that one explains."""
        objective = self.objective
        aftermath = evidence.span_of(objective) / 4
        best = start
        for spell in outbreaks.spells(objective, usual):
            shocks = best.model.shocks
            covered = (shocks[:, START] < spell.end) & (shocks[:, END] + aftermath > spell.first)
            if covered.any() or len(shocks) >= outbreaks.MAX_SHOCKS:
                continue
            if (proposed := outbreaks.proposal(objective, best.model, spell)) is None:
                continue
            # Starting weak lets the other parameters follow as the shock grows.
            proposed.shock[STRENGTH] /= 2
            trial = self._fit(best.with_shock(*proposed), GLANCE, ROUGH)
            if outbreaks.stands_out(objective, *map(objective.residual, (best.model, trial.model))):
                best = trial
        if best is start:
            return best
        field = [self._fit(best)]
        if not self._explains(field[0]):
            field += self._from_starts(best)
        return self._settled(best_of(field))

    def _with_hidden_shocks(self, best: Candidate, usual: Array) -> Candidate:
        """In a short record, a shock's later waves make every year look odd, and so none unusual.

        So the steepest rises are tried as shocks, and then whichever fit best. They stand if a few
        leave little but noise.
        """
        objective = self.objective
        error = objective.error(best.model)
        roughness = objective.roughness(best.model)
        most = int(self._seasons / _SEASONS_A_SHOCK)
        if roughness < ONLY_NOISE or not most:
            return best
        surges = outbreaks.surges(objective, usual, best.model.delta, min(2 * most, _MOST_SURGES))
        trial = best.with_shocks(surges, outbreaks.about(objective, best.model.with_shocks(surges)))
        if self.fall:
            # The counts' date allows for a slow uptake, so a quick one began later.
            later = (self.fall.expected + self.fall.latest) / 2
            trial = trial.at({ONSET: later, UPTAKE: objective.year / 2})
        noise = self.noise
        self.noise = objective.least_noise(error / objective.observed / roughness)
        trial = self._from_starts(trial)[0]
        is_promising = objective.error(trial.model) < _LEFT_BY_HIDDEN * error
        self.noise = noise
        trial = self._settled(trial) if is_promising else best
        for _ in range(most - len(trial.windows)):
            if objective.roughness(trial.model) < ONLY_NOISE:
                break
            more = self._fit(trial.with_shock(*outbreaks.anywhere(objective, trial.model)), GLANCE)
            if objective.error(more.model) > _LEFT_BY_ONE * objective.error(trial.model):
                break
            trial = self._settled(more)
        is_better = objective.error(trial.model) < _LEFT_BY_HIDDEN * error
        if is_better and len(trial.windows) <= most and not self._misfits(trial):
            return trial
        self.noise = noise
        return best

    def _weak_shocks(self, best: Candidate) -> list[int]:
        """Those that make no outbreak, or that the rest could do without; the smallest first."""
        objective = self.objective
        shocks = range(len(best.windows))
        _, cases = outbreaks.effects(objective, best.model, shocks).T
        is_weak = cases <= 0
        residual = objective.residual(best.model)
        if self._misfits(best):
            withouts = [objective.residual(best.without_shock(index).model) for index in shocks]
        else:
            # With the rest fitted anew, to first order. A faster model, or a longer shock, would
            # make up for any strength, so those are held.
            matrix = design_matrix(objective, best.form, best.point)
            held = [EXCESS, HEALING, GAMMA, *best.shock_times]
            covariance = self.posterior(best.form).covariance(best, matrix, held)
            withouts = [
                residual + matrix[:, :-1] @ covariance[at] * best.point[at] / covariance[at, at]
                for at in best.form.shocks_from + STRENGTH + 3 * np.array(shocks)
            ]
        is_weak |= [not outbreaks.stands_out(objective, each, residual) for each in withouts]
        return sorted(np.flatnonzero(is_weak).tolist(), key=lambda index: cases[index])
