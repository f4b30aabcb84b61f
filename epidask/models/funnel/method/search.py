"""The search for the national model: the least of one objective, and the shocks that it needs."""

from dataclasses import replace

import numpy as np

from epidask.models.funnel.method import priors, shocks, starts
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
from epidask.models.funnel.method.description import Description, span_of
from epidask.models.funnel.method.objective import MOSTLY_NOISE, ONLY_NOISE, Objective
from epidask.models.funnel.method.parameters import STRENGTH
from epidask.models.funnel.method.refine import (
    FIT,
    GLANCE,
    ROUGH,
    TOLERANCE,
    Candidate,
    Posterior,
    best_of,
    derivatives,
)
from epidask.numerics.arrays import Array

_KNOT_YEARS = 5
_ROUNDS = 4
# The rest is fitted anew after the first shock, and then after every so many.
_SHOCKS_AT_ONCE = 3
# The noise has settled once a fit leaves this share of it.
_SETTLED = 0.8
# Shocks that did not look unusual may leave this share of the error at most, together and each;
# and they come once in so many seasons. Without them, most shocks of a short record are missed.
_LEFT_BY_HIDDEN = 0.5
_LEFT_BY_ONE = 0.8
_SEASONS_A_SHOCK = 2.5
_MOST_SURGES = 12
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
# The model's cases follow a reduction by two steps, which on months or longer steps is untrue.
_MONTHS = 12.1


def _first_noise(objective: Objective) -> float:
    """Return a guess at `Objective.noise` from the changes over a year, before anything fits."""
    steps = np.flatnonzero(objective.seen)
    lag = min(round(span_of(objective.length, objective.year)), steps.size // 2)
    changes = np.zeros(objective.length)
    changes[steps[lag:]] = objective.target[steps[lag:]] - objective.target[steps[:-lag]]
    return objective.noise(changes) / 2


class Search:
    """The regression has settled the season, the outbreaks, and whether and when a fall began."""

    def __init__(
        self, objective: Objective, description: Description, limits: Limits, *, extended: bool
    ) -> None:
        self.objective = objective
        self.description = description
        period = description.period
        self.form = Form(
            objective.length,
            period,
            reduction=description.starts is not None,
            extended=extended,
            knot_steps=_KNOT_YEARS * objective.year,
            limits=limits,
        )
        if extended:
            # A week's rhythm is one of reporting, which no rate of infection could follow.
            self.form = replace(self.form, weekdays=tuple(description.weekdays))
        self._prior = priors.weak(objective, self.form, description.starts)
        self.noise = _first_noise(objective)
        self.dates_the_fall = False
        """Whether the model fits well enough to date the fall more closely than the regression."""
        self._onset = 0.0 if description.starts is None else float(np.median(description.starts))
        self._seasons = objective.length / period if period > 0.9 * objective.year else 0
        self._held: list[int] = []

    def posterior(self, form: Form, times: Array | None = None) -> Posterior:
        """Return the posterior, in which the priors' medians may be so many `times` the usual."""
        if times is None and form == self.form:
            return Posterior(self.objective, self._prior, self.noise)
        prior = priors.weak(
            self.objective, form, self.description.starts, 1.0 if times is None else times
        )
        return Posterior(self.objective, prior, self.noise)

    def best(self, *, with_shocks: bool) -> Candidate:
        """Return the best model. In a short record, a fall may be an epidemic that burnt out."""
        found = self._best_of_form(self.form, with_shocks=with_shocks)
        years = self.form.length / self.objective.year
        is_endemic = self._seasons > _ENDURING_SEASONS or years > _ENDURING_YEARS
        if not self.form.reduction or "reduction_start" in self.form.limits or is_endemic:
            return found
        noise = self.noise
        plain = self._best_of_form(replace(self.form, reduction=False), with_shocks=with_shocks)
        gain = self.objective.error(plain.model) - self.objective.error(found.model)
        if gain < _GAIN_OF_A_REDUCTION * np.sqrt(noise * self.noise):
            return plain
        self.noise = noise
        return found

    def _best_of_form(self, form: Form, *, with_shocks: bool) -> Candidate:
        self._held = []
        best = Candidate(form, np.zeros(form.shocks_from))
        if form.reduction:
            best = best.at({ONSET: self._onset, UPTAKE: self.objective.year})
        best = self._settled(self._from_starts(best)[0])
        if with_shocks:
            best = self._with_hidden_shocks(self._with_shocks(best))
        if form.reduction:
            best = self._dated(best)
        others = [] if self.explains(best) else self._from_starts(best)
        best, times = self._settled(best_of([self._fit(best), *others])).on_whole_steps()
        self._held += times
        return self._fit(best, 2 * FIT, TOLERANCE / 20)

    def _fit(
        self, start: Candidate, iterations: int = FIT, tolerance: float = TOLERANCE
    ) -> Candidate:
        return self.posterior(start.form).fit(start, iterations, self._held, tolerance)

    def _from_starts(self, like: Candidate) -> list[Candidate]:
        """Return fitted models of that form and with its shocks, the best first."""
        field = starts.designed(
            self.objective, like, starts.within_limits(self.objective, like.form)
        )
        return self.posterior(like.form).fits_from(field, self._held)

    def with_medians(self, best: Candidate, times: Array) -> Candidate:
        """Return the best model of the same parts, with the priors' medians so many `times`."""
        design = starts.within_limits(self.objective, best.form) * times
        field = [best, *starts.designed(self.objective, best, design)]
        return self.posterior(best.form, times).fits_from(field, [ONSET, *best.shock_times])[0]

    def explains(self, best: Candidate) -> bool:
        """Return whether it has shocks that leave only noise, so that no other start could do
        better.
        """
        return bool(len(best.windows)) and self.objective.roughness(best.model) < ONLY_NOISE

    def misfits(self, best: Candidate) -> bool:
        return self.objective.roughness(best.model) > MOSTLY_NOISE

    def _settled(self, best: Candidate) -> Candidate:
        """Return the model fitted with the noise that its own residuals show, and without needless
        shocks.
        """
        for _ in range(_ROUNDS):
            before = self.noise
            self.noise = self.objective.noise(self.objective.residual(best.model))
            if not self.misfits(best):
                # Its shocks can then be trusted to find their own times.
                best = replace(best, windows=shocks.about(self.objective, best.model))
            best = self._fit(best)
            while (
                len(best.windows) and not self.misfits(best) and (weak := self._weak_shocks(best))
            ):
                best = self._fit(best.without_shock(weak[0]), GLANCE)
            if self.noise > _SETTLED * before:
                break
        return best

    def _dated(self, best: Candidate) -> Candidate:
        drift = best.point[DRIFT : best.form.shocks_from]
        bends = self.misfits(best) or bool(drift.size and np.ptp(drift) > _DRIFTING)
        is_seen = self.objective.year > _MONTHS and not self.objective.is_filled[int(self._onset)]
        self.dates_the_fall = is_seen and not bends
        if not self.dates_the_fall:
            # It could bend to suit any date, so the regression's stands.
            self._held = [ONSET]
            return best.at({ONSET: self._onset})
        # A brief uptake looks like none, and would only make the date early.
        self._held = [UPTAKE]
        middle = best.point[ONSET] + (best.model.uptake - 1) / 2
        assert self.description.starts is not None
        onsets = middle, self.description.starts[-1]
        sudden = best_of([self._fit(best.at({ONSET: each, UPTAKE: 1})) for each in onsets])
        if sudden.error < best.error + _AS_GOOD * self.noise:
            return sudden
        self._held = []
        return best

    def _with_shocks(self, start: Candidate) -> Candidate:
        """Return the model with a shock for each of the regression's outbreaks."""
        best = start
        for spell in self.description.spells:
            proposed = shocks.proposal(self.objective, best.model, spell)
            shock, window = proposed or shocks.faint(self.objective, spell)
            # Starting weak lets the other parameters follow as the shock grows.
            shock[STRENGTH] /= 2
            best = best.with_shock(shock, window)
            if len(best.windows) % _SHOCKS_AT_ONCE == 1:
                best = self._fit(best, GLANCE, ROUGH)
        if best is start:
            return best
        field = [self._fit(best)]
        if not self.explains(field[0]):
            field += self._from_starts(best)
        return self._settled(best_of(field))

    def _with_hidden_shocks(self, best: Candidate) -> Candidate:
        """Return the model with any shock that the search for unusual spells has missed.

        In a short record, a shock's later waves make every year look odd, and so none unusual.

        So the steepest rises are tried as shocks, and then whichever fit best. They stand if a few
        leave little but noise.
        """
        objective = self.objective
        error = objective.error(best.model)
        roughness = objective.roughness(best.model)
        most = int(self._seasons / _SEASONS_A_SHOCK)
        if roughness < ONLY_NOISE or not most:
            return best
        usual = objective.share * self.description.shapes[0]
        usual *= objective.counts.sum() / usual.sum()
        surges = shocks.surges(objective, usual, best.model.delta, min(2 * most, _MOST_SURGES))
        trial = best.with_shocks(surges, shocks.about(objective, best.model.with_shocks(surges)))
        if self.description.starts is not None:
            # The regression's date allows for a slow uptake, so a quick one began later.
            later = float(np.quantile(self.description.starts, 0.75))
            trial = trial.at({ONSET: later, UPTAKE: objective.year / 2})
        noise = self.noise
        self.noise = max(error / objective.observed / roughness, objective.least_variance)
        trial = self._from_starts(trial)[0]
        is_promising = objective.error(trial.model) < _LEFT_BY_HIDDEN * error
        self.noise = noise
        trial = self._settled(trial) if is_promising else best
        for _ in range(most - len(trial.windows)):
            if objective.roughness(trial.model) < ONLY_NOISE:
                break
            more = self._fit(trial.with_shock(*shocks.anywhere(objective, trial.model)), GLANCE)
            if objective.error(more.model) > _LEFT_BY_ONE * objective.error(trial.model):
                break
            trial = self._settled(more)
        is_better = objective.error(trial.model) < _LEFT_BY_HIDDEN * error
        if is_better and len(trial.windows) <= most and not self.misfits(trial):
            return trial
        self.noise = noise
        return best

    def _weak_shocks(self, best: Candidate) -> list[int]:
        """Return the shocks that make no outbreak or that the rest could do without, the smallest
        first.
        """
        objective = self.objective
        indices = range(len(best.windows))
        _, cases = shocks.effects(objective, best.model, indices).T
        residual = objective.residual(best.model)
        # With the rest fitted anew, to first order. A faster model, or a longer shock, would
        # make up for any strength, so those are held.
        jacobian = derivatives(objective, best.form, best.point)
        held = [EXCESS, HEALING, GAMMA, *best.shock_times]
        covariance = self.posterior(best.form).covariance(best, jacobian, held)
        at = best.form.shocks_from + STRENGTH + 3 * np.array(indices)
        moves = covariance[at] * (best.point[at] / covariance[at, at])[:, None]
        withouts = residual + jacobian.times(moves)
        is_weak = (cases <= 0) | [
            not shocks.stands_out(objective, each, residual) for each in withouts
        ]
        return sorted(np.flatnonzero(is_weak).tolist(), key=lambda index: cases[index])
