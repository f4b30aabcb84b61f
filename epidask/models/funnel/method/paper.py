"""FUNNELFit as the paper has it: plain errors, and every choice by description length.

    bits = 32 for each number + 2 log2(n) for each shock's time
           + log2(n) + log*(size) for each mistake + the residuals under a Gaussian code

The paper does not say how candidates are found. Here the largest errors propose them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epidask.models.funnel.method import outbreaks
from epidask.models.funnel.method.coordinates import ONSET, Form, shock_bounds
from epidask.models.funnel.method.global_fit import GlobalFit, averted_by, on_bound
from epidask.models.funnel.method.local_fit import LocalFit, own_shocks, refitted
from epidask.models.funnel.method.moves import Search
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import MAX_STRENGTH, START, STRENGTH, Parameters
from epidask.models.funnel.method.refine import FIT, Candidate, Refiner, best_of
from epidask.numerics.arrays import Array, missing_where, running_sum

_FLOAT_BITS = 32
_BASE_NUMBERS = 4
_ONSETS = 7
# The search for shocks ends once so many in a row did not pay.
_PATIENCE = 4
_SPELL_YEARS = 0.15


def universal_bits(size: Array | float) -> Array:
    """Rissanen's log*: log2(2.865) + log2(x) + log2(log2(x)) + ..., while terms are positive."""
    term = np.log2(np.maximum(np.abs(size), 1))
    bits = np.log2(2.865) + term
    while np.any(term > 1):
        term = np.log2(np.maximum(term, 1))
        bits = bits + term
    return np.asarray(bits)


@dataclass(frozen=True)
class Description:
    bits: float
    mistakes: Array


def _residual_bits(squares: Array, objective: Objective) -> Array:
    variance = np.maximum(squares / objective.observed, objective.least_variance)
    return np.asarray(objective.observed / 2 * np.log2(2 * np.pi * math.e * variance))


def describe(objective: Objective, model: Parameters, numbers: int, shocks: int) -> Description:
    """With as many of the largest errors written down as mistakes as makes it shortest."""
    residual = objective.residual(model)
    largest = np.argsort(-np.abs(residual))[: objective.observed // 4]
    errors = residual[largest]
    squares = residual @ residual - np.r_[0, np.cumsum(errors**2)]
    of_mistakes = np.r_[0, np.cumsum(np.log2(objective.length) + universal_bits(errors))]
    bits = (
        _residual_bits(squares, objective) + of_mistakes + universal_bits(np.arange(squares.size))
    )
    count = int(bits.argmin())
    mistakes = np.zeros(objective.length)
    mistakes[largest[:count]] = errors[:count]
    of_shocks = universal_bits(shocks) + shocks * (2 * np.log2(objective.length) + _FLOAT_BITS)
    total = bits[count] + of_shocks + numbers * _FLOAT_BITS
    return Description(float(total), missing_where(~objective.seen, mistakes))


def _described(objective: Objective, candidate: Candidate) -> Description:
    numbers = _BASE_NUMBERS + 2 * bool(candidate.form.period) + 2 * candidate.form.reduction
    return describe(objective, candidate.model, numbers, len(candidate.windows))


def _largest_spell(objective: Objective, model: Parameters, tried: Array) -> outbreaks.Spell:
    """Where the reports are furthest above the curve. It is marked as `tried`."""
    width = max(round(_SPELL_YEARS * objective.year), 2)
    middle = int(np.where(tried, -np.inf, running_sum(objective.residual(model), width)).argmax())
    spell = outbreaks.Spell(max(middle - width, 0), min(middle + width, objective.length), 0)
    tried[spell.first : spell.end] = True
    return spell


def _without_shocks(objective: Objective, periods: Sequence[float], seed: int) -> Candidate:
    """With a season and a reduction, each if it pays."""
    search = Search(objective, (), seed)
    candidates = []
    for period in (0, *periods):
        form = Form(objective.length, period)
        candidates.append(search.from_starts(Candidate(form, np.zeros(form.shocks_from))))
    plain = min(candidates, key=lambda each: _described(objective, each).bits)
    like = replace(plain, form=replace(plain.form, reduction=True))
    onsets = np.linspace(0, objective.length, _ONSETS + 2)[1:-1]
    reduced = best_of([search.from_starts(like.at({ONSET: at})) for at in onsets])
    reduced = search.refiner.fit(reduced, FIT)
    return min([plain, reduced], key=lambda each: _described(objective, each).bits)


def _without_mistakes(objective: Objective, best: Candidate) -> Candidate:
    """Fitted again to the reports less their mistakes, if that is shorter."""
    sound = objective.counts - _described(objective, best).mistakes
    again = Refiner(Objective(sound, "linear", objective.year)).fit(best, FIT)
    return min([best, again], key=lambda each: _described(objective, each).bits)


def global_fit(total: Array, periods: Sequence[float], year: float, seed: int = 0) -> GlobalFit:
    objective = Objective(total, "linear", year)
    best = _without_shocks(objective, periods, seed)
    best = _without_mistakes(objective, best)
    shortest = _described(objective, best)
    tried = np.zeros(total.size, bool)
    failures = 0
    while failures < _PATIENCE and len(best.windows) < outbreaks.MAX_SHOCKS and not tried.all():
        failures += 1
        spell = _largest_spell(objective, best.model, tried)
        if (new := outbreaks.proposal(objective, best.model, spell)) is None:
            continue
        # What a shock may explain is no mistake yet.
        mistakes = shortest.mistakes.copy()
        mistakes[spell.first : spell.end] = 0
        refiner = Refiner(Objective(total - mistakes, "linear", year))
        start = best.with_shocks(
            np.vstack([best.model.shocks, new.shock]), np.vstack([best.windows, new.window])
        )
        trial = refiner.fit(start, FIT)
        if (described := _described(objective, trial)).bits < shortest.bits:
            best = trial
            shortest = described
            failures = 0
    best = _without_mistakes(objective, best)
    shortest = _described(objective, best)
    sound = Objective(total - shortest.mistakes, "linear", year)
    model = best.model.with_shocks(best.model.shocks[best.model.shocks[:, START].argsort()])
    return GlobalFit(
        parameters=model,
        bits=shortest.bits,
        mistakes=shortest.mistakes,
        on_bound=on_bound(best),
        reduction_dates=None,
        averted=averted_by(model, total.size),
        outbreaks=outbreaks.effects(sound, model, range(len(model.shocks))),
    )


def local_fit(counts: Array, national: Parameters, year: float, most: int) -> LocalFit:
    """Its population, its strength of each national shock, and up to `most` shocks of its own."""
    objective = Objective(counts, "linear", year)
    count = len(national.shocks)
    model = replace(national, population=objective.population_for(national))
    if not objective.counts.any():
        return LocalFit(model, missing_where(~objective.seen, objective.counts), np.empty((0, 5)))

    def described(each: Parameters) -> Description:
        return describe(objective, each, 1 + count, len(each.shocks) - count)

    strengths = STRENGTH + 3 * np.arange(count)
    free = np.zeros(count)
    for _ in range(2):
        sound = Objective(counts - described(model).mistakes, "linear", year)
        model = refitted(sound, model, strengths, free, free + MAX_STRENGTH, free)
    tried = np.zeros(counts.size, bool)
    failures = 0
    while failures < _PATIENCE and len(model.shocks) < count + most and not tried.all():
        failures += 1
        if new := outbreaks.proposal(objective, model, _largest_spell(objective, model, tried)):
            start = model.with_shocks(np.vstack([model.shocks, new.shock]))
            own = model.shocks.size + np.arange(3)
            trial = refitted(objective, start, own, *shock_bounds(new.window[None]), np.zeros(3))
            if described(trial).bits < described(model).bits:
                model = trial
                failures = 0
    own_rows = own_shocks(objective, model, count)
    return LocalFit(model, described(model).mistakes, own_rows[own_rows[:, START].argsort()])
