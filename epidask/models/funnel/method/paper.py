"""FUNNELFit as the paper has it: plain errors, and every choice by description length.

    bits = 32 for each number + 2 log2(n) for each shock's time
           + log2(n) + log*(size) for each mistake + the residuals under a Gaussian code

The paper does not say how candidates are found. Here the largest errors propose them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from epidask.models.funnel.method import priors, starts
from epidask.models.funnel.method.coordinates import ONSET, Form, Limits, shock_bounds
from epidask.models.funnel.method.global_fit import GlobalFit, on_bound, within_limits
from epidask.models.funnel.method.jacobian import Jacobian, no_terms
from epidask.models.funnel.method.local_fit import LocalFits
from epidask.models.funnel.method.local_model import Locations, Nation
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.outbreaks import Spell
from epidask.models.funnel.method.parameters import END, MAX_STRENGTH, START, STRENGTH, Parameters
from epidask.models.funnel.method.refine import (
    FIT,
    GLANCE,
    ROUGH,
    Candidate,
    Posterior,
    best_of,
    shock_pulses,
)
from epidask.models.funnel.method.shocks import MAX_SHOCKS, about, effects, proposal
from epidask.numerics.arrays import Array, missing_where, running_sum
from epidask.numerics.jit import uncompiled
from epidask.numerics.least_squares import minimise

_FLOAT_BITS = 32
_BASE_NUMBERS = 4
_ONSETS = 7
_FIRST_STRENGTH = 0.2
# Without priors there are many optima, so the starts are spread more widely than the default's.
_DESIGN = np.array(list(product([0.2, 1, 6], [0.3, 1.5], [0.2, 2, 15])))
# The search for shocks ends once so many in a row did not pay.
_PATIENCE = 4
_SPELL_YEARS = 0.15


def universal_bits(size: Array | float) -> Array:
    """Return Rissanen's log*, which is log2(2.865) + log2(x) + log2(log2(x)) + ... while the terms
    are positive.
    """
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
    """Return the shortest description, with as many of the largest errors written down as mistakes
    as pays.
    """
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


def _largest_spell(objective: Objective, model: Parameters, tried: Array) -> Spell:
    """Return where the reports are furthest above the curve. It is marked as `tried`."""
    width = max(round(_SPELL_YEARS * objective.year), 2)
    middle = int(np.where(tried, -np.inf, running_sum(objective.residual(model), width)).argmax())
    spell = Spell(max(middle - width, 0), min(middle + width, objective.length))
    tried[spell.first : spell.end] = True
    return spell


def _least_squares(objective: Objective, form: Form) -> Posterior:
    """Return the problem of plain least squares.

    The paper has no priors, so the noise only sets how closely the optimum is sought.
    """
    variance = float(np.var(objective.target[objective.seen])) + objective.least_variance
    return Posterior(objective, priors.flat(form), variance / 10)


def _from_starts(objective: Objective, like: Candidate) -> Candidate:
    return _least_squares(objective, like.form).fits_from(
        starts.designed(objective, like, _DESIGN), [ONSET]
    )[0]


def _refined(objective: Objective, start: Candidate, held: Sequence[int] = ()) -> Candidate:
    return _least_squares(objective, start.form).fit(start, FIT, held)


def _without_shocks(objective: Objective, periods: Sequence[float], limits: Limits) -> Candidate:
    """Return the best model without shocks, which has a season and a reduction if each pays."""
    candidates = []
    for period in (0, *periods):
        form = Form(objective.length, period, limits=limits)
        candidates.append(_from_starts(objective, Candidate(form, np.zeros(form.shocks_from))))
    plain = min(candidates, key=lambda each: _described(objective, each).bits)
    like = replace(plain, form=replace(plain.form, reduction=True))
    onsets = np.linspace(0, objective.length, _ONSETS + 2)[1:-1]
    reduced = best_of([_from_starts(objective, like.at({ONSET: at})) for at in onsets])
    choices = [_refined(objective, reduced)] + ([] if "reduction_start" in limits else [plain])
    return min(choices, key=lambda each: _described(objective, each).bits)


def _without_mistakes(objective: Objective, best: Candidate) -> Candidate:
    """Return the model fitted again to the reports less their mistakes, if its description is then
    shorter.
    """
    sound = objective.counts - _described(objective, best).mistakes
    again = _refined(Objective(sound, "linear", objective.year), best)
    return min([best, again], key=lambda each: _described(objective, each).bits)


def _averted(model: Parameters, length: int) -> tuple[float, float]:
    """Return the cases that the model's reduction averted, and their share; NaN without one."""
    if not model.reduction_rate:
        return np.nan, np.nan
    since = np.clip(np.arange(length) + 1 - model.reduction_start, 0, 1)
    otherwise = model.without_reduction().curve(length) @ since
    share = float(np.clip(1 - model.curve(length) @ since / otherwise, 0, 1))
    return share * otherwise, share


def global_fit(
    total: Array, periods: Sequence[float], year: float, limits: Limits | None = None
) -> GlobalFit:
    objective = Objective(total, "linear", year)
    best = _without_shocks(objective, periods, limits or {})
    best = _without_mistakes(objective, best)
    shortest = _described(objective, best)
    tried = np.zeros(total.size, bool)
    failures = 0
    while failures < _PATIENCE and len(best.windows) < MAX_SHOCKS and not tried.all():
        failures += 1
        spell = _largest_spell(objective, best.model, tried)
        if (new := proposal(objective, best.model, spell)) is None:
            continue
        # What a shock may explain is no mistake yet.
        mistakes = shortest.mistakes.copy()
        mistakes[spell.first : spell.end] = 0
        sound = Objective(total - mistakes, "linear", year)
        trial = _refined(sound, best.with_shock(*new))
        if not len(best.windows):
            # Rates that were fitted without any shock may leave no room for one.
            shock = np.array([spell.first, (spell.first + spell.end) / 2, _FIRST_STRENGTH])
            window = about(objective, best.model.with_shocks(shock))
            fresh = _refined(sound, _from_starts(sound, best.with_shock(shock, window)))
            trial = best_of([trial, fresh])
        if (described := _described(objective, trial)).bits < shortest.bits:
            best = trial
            shortest = described
            failures = 0
    best = _without_mistakes(objective, best)
    shortest = _described(objective, best)
    sound = Objective(total - shortest.mistakes, "linear", year)
    best = _refined(sound, *best.on_whole_steps())
    model = within_limits(best)
    cases_averted, averted = _averted(model, total.size)
    return GlobalFit(
        parameters=model,
        bits=shortest.bits,
        mistakes=shortest.mistakes,
        on_bound=on_bound(best),
        reduction_dates=None,
        averted=averted,
        cases_averted=cases_averted,
        outbreaks=effects(sound, model, range(len(model.shocks))),
    )


def _refitted(
    objective: Objective, model: Parameters, free: Array, low: Array, high: Array
) -> Parameters:
    """Return the model with its population and the `free` numbers of its shocks fitted."""
    start = model.shocks.ravel()[free]
    no_drive = np.zeros((2, 1)), np.zeros((objective.length, 2, 1)), no_terms(objective.length)

    def at(x: Array) -> Parameters:
        flat = model.shocks.flatten()
        flat[free] = x[1:]
        return replace(model.with_shocks(flat), population=model.population * np.exp(x[0]))

    def residuals(x: Array, _: object, out: Array) -> None:
        out[:] = objective.residual(at(x))

    def equations(_: object, x: Array, *unused: object) -> Array:
        moved = at(x)
        run = objective.run(moved)
        pulses = shock_pulses(moved.shocks)[free]
        return Jacobian(
            run, objective.linearise(run), *no_drive, pulses, population=0
        ).normal_equations

    x = np.r_[0.0, start]
    box = np.column_stack([[-5.0, 5.0], [low, high]])
    share = ROUGH / objective.observed
    uncompiled(minimise)(residuals, equations, None, x, box, objective.length, GLANCE, share, 0)
    return at(x)


def _local_fit(
    counts: Array, national: Parameters, year: float, most: int
) -> tuple[Parameters, Array]:
    """Return a location's model, with up to `most` shocks of its own after the national ones, and
    its mistakes.
    """
    objective = Objective(counts, "linear", year)
    count = len(national.shocks)
    model = replace(national, population=objective.population_for(national))

    def described(each: Parameters) -> Description:
        return describe(objective, each, 1 + count, len(each.shocks) - count)

    strengths = STRENGTH + 3 * np.arange(count)
    for _ in range(2):
        sound = Objective(counts - described(model).mistakes, "linear", year)
        model = _refitted(sound, model, strengths, np.zeros(count), np.full(count, MAX_STRENGTH))
    tried = np.zeros(counts.size, bool)
    failures = 0
    while failures < _PATIENCE and len(model.shocks) < count + most and not tried.all():
        failures += 1
        if new := proposal(objective, model, _largest_spell(objective, model, tried)):
            start = model.with_shocks(np.vstack([model.shocks, new.shock]))
            own = model.shocks.size + np.arange(3)
            trial = _refitted(objective, start, own, *shock_bounds(new.window[None]))
            shocks = trial.shocks.copy()
            shocks[-1, [START, END]] = np.round(shocks[-1, [START, END]])
            trial = _refitted(
                objective,
                trial.with_shocks(shocks),
                own[-1:],
                np.zeros(1),
                np.full(1, MAX_STRENGTH),
            )
            if described(trial).bits < described(model).bits:
                model = trial
                failures = 0
    return model, described(model).mistakes


def local_fits(nation: Nation, counts: Array, most: int) -> LocalFits:
    """Return each location's population, its strength of each national shock, and shocks of its
    own.
    """
    count = len(nation.model.shocks)
    places = replace(
        Locations.like(nation, len(counts)),
        own_shocks=np.full((len(counts), most, 5), np.nan),
        spreading=np.ones(len(counts), bool),
    )
    mistakes = np.empty_like(counts)
    for row, series in enumerate(counts):
        model, mistakes[row] = _local_fit(series, nation.model, nation.year, most)
        objective = Objective(series, "linear", nation.year)
        added = effects(objective, model, range(count, len(model.shocks)))
        own = np.column_stack([model.shocks[count:], added])
        places.population[row] = model.population
        places.strengths[row] = model.shocks[:count, STRENGTH]
        places.own_shocks[row, : len(own)] = own[own[:, START].argsort()]
    return LocalFits(places, mistakes)
