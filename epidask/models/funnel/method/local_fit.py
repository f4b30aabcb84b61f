"""LocalFit: one location's population, level, shocks and mistakes, given the national fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epidask.models.funnel.method import evidence, kernels, outbreaks, sensitivity, sharp_outbreaks
from epidask.models.funnel.method.coordinates import shock_bounds
from epidask.models.funnel.method.global_fit import WEEKS_A_YEAR, scale_of
from epidask.models.funnel.method.mistakes import find_mistakes
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.outbreaks import stands_out
from epidask.models.funnel.method.parameters import MAX_STRENGTH, START, STRENGTH, Parameters
from epidask.models.funnel.method.refine import shock_pulses
from epidask.models.funnel.method.sharp_outbreaks import Outbreak
from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean, nan_median, neighbours
from epidask.numerics.least_squares import minimise

MIN_LOCAL_REPORTS = 5
MAX_OWN_SHOCKS = 64
# Spells are looked for with these lengths in years. Briefer outbreaks are found by their flanks.
_SPELLS = (1.0, 2.0)
_LEAST_OWN_CASES = 30

# A level may wander by less than this factor for a year, and be no outbreak.
_LEAST_OWN_RATIO = 2.0
# A year after an outbreak, there are at most this share of its cases.
_MOST_AFTER = 0.8
# Every location is searched, so its own outbreak must be this much more unusual.
_CAUTION = 1.5
# Successive residuals are far from independent, so the data counts for less than its length.
_PRIOR_WEIGHT = 8.0
# A location's level is a median over this many years on either side, each with this many cases
# added at the location's mean level. It is kept if it moves by more than this share.
_LEVEL_YEARS = 2
_LEVEL_CASES = 3.0
_LEAST_MOVE = 0.1

# A location whose cases were all in outbreaks keeps this share of a curve, for them to raise.
_LEAST_SHARE = 1e-6
_ITERATIONS = 8
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class LocalFit:
    parameters: Parameters
    """The national shocks with their local strengths come first, then the location's own."""
    mistakes: Array
    outbreaks: Array
    """For each own shock: its start, end, strength, the step of its peak, and its extra cases."""


def with_levels(objective: Objective, model: Parameters) -> Parameters:
    """A state may vaccinate or report otherwise than the nation, for years on end."""
    span = max(round(objective.year), 1)
    years = np.arange(0, objective.length, span)
    if years.size <= 2 * _LEVEL_YEARS + 1:
        return model
    seen, expected, reports = (
        np.add.reduceat(each, years)
        for each in (objective.counts, objective.expected(model), objective.seen.astype(float))
    )
    added = _LEVEL_CASES * objective.unit
    ratio = np.where(reports > 0, np.log((seen + added) / (expected + added)), np.nan)
    if (known := ~np.isnan(ratio)).sum() <= 2 * _LEVEL_YEARS + 1:
        return model
    # Means of two years first, so that a two-year cycle is no change of level.
    pairs = np.logaddexp(ratio[known], np.r_[ratio[known][1:], ratio[known][-2]]) - np.log(2)
    level = nan_median(np.column_stack([pairs, neighbours(pairs, _LEVEL_YEARS + 1)]))
    levelled = replace(model, levels=np.column_stack([years[known] + span, np.exp(level)]))
    numbers = known.sum() / (4 * _LEVEL_YEARS)
    moves = (
        level.std() > _LEAST_MOVE
        and objective.bits_saved(objective.residual(model), objective.residual(levelled), numbers)
        > 0
    )
    return levelled if moves else model


def refitted(
    objective: Objective, model: Parameters, free: Array, low: Array, high: Array, precision: Array
) -> Parameters:
    """With the `free` numbers of its shocks, and its population, fitted; `precision` holds them."""
    start = model.shocks.ravel()[free]
    nothing = np.empty((objective.length, 0))

    def at(x: Array) -> Parameters:
        flat = model.shocks.flatten()
        flat[free] = x[:-1]
        return replace(model.with_shocks(flat), population=model.population * np.exp(x[-1]))

    def cost(x: Array) -> float:
        return objective.error(at(x)) + float(precision @ (x[:-1] - start) ** 2)

    def equations(x: Array) -> tuple[Array, Array]:
        moved = at(x)
        there = objective.linearise(moved)
        matrix = np.empty((objective.length, x.size + 1))
        pulses = shock_pulses(moved.shocks)[free]
        sensitivity.jacobian(
            there.table,
            there.eps,
            np.empty((2, 0)),
            np.empty((objective.length, 2, 0)),
            nothing,
            pulses,
            matrix,
        )
        matrix[:, -2] = there.by_population
        matrix[:, -1] = there.residual
        gram = matrix.T @ matrix
        return gram[:-1, :-1] + np.diag(np.r_[precision, 0]), gram[:-1, -1] - np.r_[
            precision * (x[:-1] - start), 0
        ]

    best = minimise(
        cost,
        equations,
        np.r_[start, 0],
        np.r_[low, -5],
        np.r_[high, 5],
        iterations=_ITERATIONS,
        tolerance=_TOLERANCE / 4,
    )[0]
    return at(best)


def _passed(objective: Objective, span: slice) -> bool:
    """Whether the same time of the next year had far fewer cases. A lasting rise is no outbreak."""
    steps = np.arange(span.start, span.stop)
    later = steps + round(np.ceil(steps.size / objective.year) * objective.year)
    reports = missing_where(~objective.seen, objective.counts)
    during, after = (nan_mean(at_steps(reports, each)) for each in (steps, later))
    return not after > _MOST_AFTER * during


def _with_own_shocks(objective: Objective, model: Parameters) -> Parameters:
    """Each is a rise of the infection rate or, if that fits better, of the cases alone."""
    for spell in outbreaks.spells(objective, model, _CAUTION, _SPELLS):
        span = slice(spell.first, spell.end)
        seen = objective.counts[span].sum()
        expected = objective.expected(model)[span].sum()
        is_long = spell.end - spell.first > objective.year / 2
        if seen - expected < _LEAST_OWN_CASES * objective.unit or (
            is_long and seen < _LEAST_OWN_RATIO * expected
        ):
            continue
        if not _passed(objective, span):
            continue
        end = min(spell.end, spell.first + int(outbreaks.LONGEST_YEARS * objective.year))
        contained = [spell.first, end, seen / max(expected, 1e-9) - 1]
        trials = [replace(model, contained=np.vstack([model.contained, contained]))]
        if new := outbreaks.proposal(objective, model, spell):
            start = model.with_shocks(np.vstack([model.shocks, new.shock]))
            free = model.shocks.size + np.arange(3)
            low, high = shock_bounds(new.window[None])
            trials.append(refitted(objective, start, free, low, high, np.zeros(3)))
        trial = min(trials, key=objective.error)
        if stands_out(objective, objective.residual(model), objective.residual(trial)):
            model = trial
    return model


def own_shocks(objective: Objective, model: Parameters, national: int) -> Array:
    """Rows of LocalFit's `outbreaks`: the shocks after the `national` ones, and the contained."""
    effects = outbreaks.effects(objective, model, range(national, len(model.shocks)))
    rows = [np.column_stack([model.shocks[national:], effects])]
    for first, end, strength in model.contained:
        span = slice(int(first), int(end))
        extra = objective.counts[span] - objective.expected(model)[span] / (1 + strength)
        rows.append(np.array([first, end, strength, first + extra.argmax(), extra.sum()]))
    return np.vstack(rows)


def _with_sharp(model: Parameters, sharp: Sequence[Outbreak], length: int) -> Parameters:
    """Each of their steps is a contained shock, which takes the curve through the outbreak."""
    curve = np.maximum(replace(model, contained=model.contained[:0]).curve(length), 1e-300)
    raised = kernels.shock_factor(model.contained, length)
    rows = [model.contained]
    for each in sharp:
        steps = np.arange(each.first, each.end)
        strength = (each.background + each.extra) / curve[steps] - raised[steps]
        rows.append(np.column_stack([steps, steps + 1, strength]))
    return replace(model, contained=np.vstack(rows))


def _row_of(sharp: Outbreak) -> list[float]:
    extra = sharp.extra.sum()
    return [sharp.first, sharp.end, extra / sharp.background.sum(), sharp.peak, extra]


def _with_local_strengths(objective: Objective, model: Parameters) -> Parameters:
    count = len(model.shocks)
    if not count:
        return model
    # A prior about as wide as the national strength keeps sparse locations near it.
    variance = objective.error(model) / objective.observed
    precision = _PRIOR_WEIGHT * variance / (model.shocks[:, STRENGTH] + 0.01) ** 2
    strengths = STRENGTH + 3 * np.arange(count)
    return refitted(
        objective, model, strengths, np.zeros(count), np.full(count, MAX_STRENGTH), precision
    )


def local_fit(
    counts: Array,
    national: Parameters,
    *,
    root: bool | None = None,
    year: float | None = None,
    paper_model: bool = False,
) -> LocalFit:
    """Fit one location's counts, with the rates of the national fit.

    Parameters
    ----------
    counts
        On the steps of the national fit, with NaN where there is no report.
    national
        The `parameters` of `global_fit`.
    root
        Take errors on square roots if true, on the counts if false, and by default on cube roots.
    year
        The steps in a year, if the period does not tell.
    paper_model
        Keep to the paper's model.

    Returns
    -------
    An object with `parameters`, `mistakes` and `outbreaks`, which are the location's own.

    Examples
    --------
    >>> import numpy as np
    >>> counts = np.round(200 + 80 * np.cos(2 * np.pi * np.arange(260) / 52))
    >>> national = epidask.methods.global_fit(counts, [52]).parameters
    >>> local = epidask.methods.local_fit(counts / 4, national).parameters
    >>> round(local.population / national.population, 2)
    0.25
    """
    counts = np.asarray(counts, float)
    scale = scale_of(root)
    year = year or (
        national.period if national.period > 7 else 365.25 if national.period else WEEKS_A_YEAR
    )
    whole = Objective(counts, scale, year)
    model = replace(national, population=whole.population_for(national))
    curve = model.curve(counts.size)
    sharp = sharp_outbreaks.find(counts, curve, year, whole.unit) if whole.counts.any() else []
    # The rest is fitted as if those outbreaks had not been.
    calm = counts.copy()
    for each in sharp:
        span = slice(each.first, each.end)
        calm[span] = missing_where(
            np.isnan(counts[span]), np.round(each.background / whole.unit) * whole.unit
        )
    mistakes = find_mistakes(calm, curve)
    objective = Objective(calm - mistakes, scale, year)
    if objective.counts.any():
        if np.ptp(national.weekdays):
            model = replace(model, weekdays=np.array(evidence.weekdays(objective)))
        model = replace(model, population=objective.population_for(model))
        model = model if paper_model else with_levels(objective, model)
        model = _with_local_strengths(objective, model)
        model = _with_own_shocks(
            objective, replace(model, population=objective.population_for(model))
        )
    # On a root scale, a fit to few cases falls short of their mean.
    population = objective.population_for(model)
    model = replace(model, population=max(population, _LEAST_SHARE * model.population))
    rows = np.vstack([own_shocks(objective, model, len(national.shocks)), *map(_row_of, sharp)])
    return LocalFit(
        _with_sharp(model, sharp, counts.size), mistakes, rows[rows[:, START].argsort()]
    )
