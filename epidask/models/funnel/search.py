"""The search for the national model with the shortest description."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from epidask.models.funnel import evidence
from epidask.models.funnel.objective import Objective
from epidask.models.funnel.parameters import (
    AMPLITUDE,
    DELTA,
    DEPLETION,
    EXCESS,
    GAMMA,
    ONSET,
    PHASE,
    REDUCTION,
    Parameters,
    bounds,
)
from epidask.models.funnel.refine import Candidate, NationalRefiner
from epidask.models.funnel.shocks import MAX_SHOCKS, add_shocks, drop_shocks, stands_out
from epidask.numerics.arrays import Array
from epidask.numerics.evolution import evolve

_NO_SHOCKS = np.empty((0, 3))
# How fast the model reacts (delta) and forgets (gamma) decides how it takes shocks.
_START_RATES = np.array([(d, g) for d in (0.06, 0.25, 0.8) for g in (5e-4, 3e-3, 0.015, 0.06)])
# Rounds of the knock-out: how many lines go on, and how many shocks each may have.
_ROUNDS = ((len(_START_RATES) + 1, 4), (8, 10), (4, MAX_SHOCKS))
_SHORT_SHOCK, _LONG_SHOCK = 64, 256
_WORTHWHILE_BITS = 10


@dataclass(frozen=True)
class Line:
    """A candidate, with the box that its descendants keep to."""

    refiner: NationalRefiner
    best: Candidate

    def grown(self, most: int, patience: int, discount: float) -> "Line":
        trial = add_shocks(self.refiner, self.best, most=most, patience=patience, discount=discount)
        trial = self.refiner.refit(trial, trial.parameters.shocks, 20)
        return min(self, Line(self.refiner, drop_shocks(self.refiner, trial)), key=_bits)


def _bits(line: Line) -> float:
    return line.best.bits


def _distinct(lines: list[Line]) -> list[Line]:
    """Best first, less those that have converged on the same optimum."""
    lines = sorted(lines, key=_bits)
    return lines[:1] + [
        later for earlier, later in pairwise(lines) if _bits(later) > _bits(earlier) + 3
    ]


class Search:
    def __init__(self, objective: Objective, seed: int) -> None:
        self.objective = objective
        self.rng = np.random.default_rng(seed)
        self.longest = int(np.clip(objective.length // 4, 2, _SHORT_SHOCK))

    def _line(
        self,
        point: Array,
        period: float,
        shocks: Array,
        pinned: Sequence[int] = (),
        reach: float = 0,
    ) -> Line:
        """Refine `point`. From here on its reduction changes little, or shocks would replace it."""
        length, reduction = self.objective.length, point[ONSET] > 0
        low, high = bounds(length, season=bool(period), reduction=reduction)
        if reduction:
            window = max(period, length / 50, reach) * np.array([-1, 1])
            low[ONSET], high[ONSET] = np.clip(point[ONSET] + window, low[ONSET], high[ONSET])
            low[REDUCTION] = max(low[REDUCTION], min(point[REDUCTION], 0) - 0.3)
        refiner = NationalRefiner(self.objective, period, low, high, self.longest)
        held, point = np.isin(np.arange(point.size), pinned), np.clip(point, low, high)
        first = replace(refiner, low=np.where(held, point, low), high=np.where(held, point, high))
        return Line(refiner, first.fit(point, shocks, 50 if pinned else 20))

    def _evolved(
        self, period: float, reduction: bool, shocks: Array, rates: Array, generations: int = 150
    ) -> Array:
        """One optimum for each row of (delta, gamma), which are searched too where NaN."""
        box = bounds(self.objective.length, season=bool(period), reduction=reduction)
        low, high = (np.tile(side, (len(rates), 1)) for side in box)
        for side in (low, high):
            # The rest of these two ranges is room for the refinement.
            side[:, PHASE] *= 0.6
            side[:, DEPLETION] /= 3
            side[:, [DELTA, GAMMA]] = np.where(
                np.isnan(rates), side[:, [DELTA, GAMMA]], np.log(rates)
            )
        return self._evolve(self.objective.step_table(period, shocks), low, high, generations)

    def _evolve(self, table: Array, low: Array, high: Array, generations: int = 150) -> Array:
        cost = partial(self.objective.candidate_errors, step_table=table)
        return evolve(cost, low, high, self.rng, islands=len(low), size=64, generations=generations)

    def free(
        self, period: float, reduction: bool, islands: int, shocks: Array = _NO_SHOCKS
    ) -> Line:
        points = self._evolved(period, reduction, shocks, np.full((islands, 2), np.nan), 70)
        return min(
            (self._line(point, period, shocks) for point in points[: (islands + 2) // 3]), key=_bits
        )

    def _start(self, like: Parameters, rates: Array) -> Line:
        """The best model without shocks for given delta and gamma.

        It is rounded, because its last digits vary with the processor.
        """
        islands = np.tile(rates, (3, 1))
        point = self._evolved(like.period, like.reduction_rate > 0, _NO_SHOCKS, islands)[0]
        point = self._line(point, like.period, _NO_SHOCKS, (DELTA, GAMMA)).best.point.copy()
        point[PHASE] = (point[PHASE] + np.pi) % (2 * np.pi) - np.pi
        grain = np.array([0.25, 1e-9, 1e-9, 0.25, 0.5, 0.02, 0.1, 1, 0.25])
        grain[ONSET] = max(self.objective.length // 200, 1)
        return self._line(np.round(point / grain) * grain, like.period, _NO_SHOCKS, (DELTA, GAMMA))

    def _simplified(self, line: Line) -> Line:
        """Drop the reduction, and the season, where the same shocks do as well without."""
        for part in ([ONSET, REDUCTION], [AMPLITUDE, PHASE]):
            point, model = line.best.point.copy(), line.best.parameters
            if point[part].any():
                point[part] = 0
                trial = self._line(point, model.period * (ONSET in part), model.shocks)
                pays = _bits(line) < _bits(trial) and stands_out(
                    line.refiner, trial.best, line.best
                )
                if ONSET in part:
                    plain = evidence.halves_the_counts(self.objective, model)
                else:
                    plain = evidence.imitates_season(
                        self.objective, trial.best.parameters, model.period
                    )
                line = line if pays or plain else trial
        return line

    def base(self, periods: Sequence[float]) -> Line:
        """The best model without shocks, which settles the season and the reduction."""
        plain = min(self.free(0.0, False, 2), self.free(0.0, True, 3 if periods else 6), key=_bits)
        imitated = [
            p for p in periods if evidence.imitates_season(self.objective, plain.best.parameters, p)
        ]
        found = [] if imitated else [plain]
        for period in imitated or periods:
            found += [self.free(period, False, 4), self.free(period, True, 8)]
        best = min(found, key=_bits)
        return best if imitated else self._simplified(best)

    def _rival(self, period: float) -> Line:
        """A start that trusts no fit without shocks, as large shocks can drag those far off.

        It has middling rates and a reduction where the level falls, and holds them for a while.
        """
        length = self.objective.length
        low, high = bounds(length, season=bool(period), reduction=True)
        low[[DELTA, GAMMA]] = high[[DELTA, GAMMA]] = np.log([0.5, 0.03])
        low[EXCESS] = high[EXCESS] = np.log(0.3)
        low[ONSET] = high[ONSET] = np.clip(
            evidence.steepest_fall(self.objective), low[ONSET], high[ONSET]
        )
        held = NationalRefiner(self.objective, period, low, high, self.longest)
        table = self.objective.step_table(period, _NO_SHOCKS)
        start = held.fit(self._evolve(table, low[None], high[None])[0], _NO_SHOCKS, 20)
        best = add_shocks(held, start, most=8, patience=3)
        return self._line(best.point, period, best.parameters.shocks, reach=length / 8)

    def with_shocks(self, base: Line, periods: Sequence[float]) -> Line:
        """A knock-out: the best rates without shocks are often not the best with them."""
        model = base.best.parameters
        # The starts are a fixed design: the greedy search would magnify any change in them.
        design = Search(self.objective, 0)
        field = [design._start(model, rates) for rates in _START_RATES]
        if evidence.halves_the_counts(self.objective, model):
            plain = partial(evidence.halves_the_counts, self.objective)
            field = [line for line in field if plain(line.best.parameters)] or [base]
        freed = min(_bits(self._line(line.best.point, model.period, _NO_SHOCKS)) for line in field)
        if _bits(base) < freed - self.objective.shock_bits:
            field.append(base)
        for keep, most in _ROUNDS:
            field = _distinct([line.grown(most, 2, discount=0.4) for line in field[:keep]])
        rivals = [
            self._rival(each) for each in ([model.period] if model.period else periods or [0.0])
        ]
        rival = min(rivals, key=_bits).grown(MAX_SHOCKS, 2, discount=0.4)
        if _bits(rival) < _bits(field[0]) - 3 * self.objective.shock_bits:
            field = [rival]
        # Shocks that last years come last, or they would swallow those of single seasons.
        self.longest = max(self.longest, min(self.objective.length // 8, _LONG_SHOCK))
        field = [Line(replace(line.refiner, longest=self.longest), line.best) for line in field]
        best = min((line.grown(MAX_SHOCKS, 3, discount=0.5) for line in field), key=_bits)
        for _ in range(3):
            model, target = best.best.parameters, _bits(best) - _WORTHWHILE_BITS
            rebased = self.free(model.period, True, 2, model.shocks)
            best = self._simplified(rebased if _bits(rebased) < target else best)
            best = best.grown(MAX_SHOCKS, 4, discount=0.5)
            if _bits(best) > target:
                break
        best = self._simplified(best)
        return base if _bits(base) < _bits(best) - 1 else best
