"""Outbreaks: spells with far more cases than expected, even for a series whose years differ."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidask.models.funnel.method import evidence, sensitivity
from epidask.models.funnel.method.objective import MOSTLY_NOISE, Objective
from epidask.models.funnel.method.parameters import END, MAX_STRENGTH, START, Parameters
from epidask.numerics.arrays import (
    Array,
    at_steps,
    count_known,
    missing_where,
    nan_mean,
    running_sum,
)

MAX_SHOCKS = 64
LONGEST_YEARS = 2
# Spells are looked for with these lengths, in years.
_LENGTHS = (0.06, 0.15, 0.35, 1.0, 2.0)
# How far an outbreak stands above the usual deviation: of whole years, or of shorter spells,
# which are many more.
_UNUSUAL_YEAR = 1.6
_UNUSUAL_SPELL = 4.5
# What is usual is judged within this many years, from the smaller deviations: this quantile of a
# normal deviation's size is its standard deviation.
_USUAL_YEARS = 15
_USUAL_QUANTILE = 0.68
# Steps with next to no cases would make every sharp season look unusual, so what is usual is judged
# from those at which the root of the cases is over this share of the year's.
_IN_SEASON = 0.4
# An outbreak also has this many times the cases expected.
_LEAST_RATIO = 1.25

# One out of season has this many times those expected, and those of the same spell in other years.
# A pandemic's first wave can be lower than any winter, and no other rule finds that.
_OUT_OF_SEASON = 3.0

# Or it has this many times the cases of so many years on either side. Great epidemics on record
# are missed without this, where the curve misfits.
_ABOVE_NEIGHBOURS = 1.6
_NEIGHBOURS = 4

# A shock must stand this many variances above the noise from one step to the next.
_LEAST_SIGNIFICANCE = 30.0
# An outbreak is over once it adds less than this share of the most that it added.
_FADED = 0.05
# Against the level over so many years, it is this many times the third largest of the same spells
# in so many years on either side. This more than halves the false outbreaks of a stochastic SEIR.
_LEVEL_YEARS = 6
_OUTDOES = 1.15
_LARGER_YEARS = 3
_OTHER_YEARS = 6
# A surge is a rise over so many years, of this share of the steepest. Counts are padded by this
# share of their mean, or the noise of the troughs would lead.
_SURGE_YEARS = 0.2
_SURGE_SHARE = 0.3
_SURGE_PADDING = 0.1


@dataclass(frozen=True)
class Spell:
    first: int
    end: int
    strength: float
    """Over the least that counts as unusual."""


def _beats_other_years(objective: Objective, seen: Array, expected: Array, wanted: Array) -> Array:
    """Whether a spell also outdoes the larger of the same spells in the years about it.

    The epidemic years of a cycle do not, however the model has timed them.
    """
    beats = np.ones(seen.size, bool)
    steps = np.flatnonzero(wanted)
    if objective.length <= _OTHER_YEARS * objective.year or not steps.size:
        return beats
    span = round(_LEVEL_YEARS * objective.year)
    covered = np.maximum(running_sum(objective.share, span), 1)
    level = (running_sum(expected, span) + objective.unit) / covered
    relative = seen / level
    years = np.r_[-_OTHER_YEARS:0, 1 : _OTHER_YEARS + 1]
    same_spells = steps[:, None] + np.round(years * objective.year).astype(int)
    others = np.sort(np.nan_to_num(at_steps(relative, same_spells)), axis=1)
    beats[steps] = relative[steps] > _OUTDOES * others[:, -_LARGER_YEARS]
    return beats


def _usual(sizes: Array) -> float:
    """NumPy's quantile, without its overhead."""
    known = np.sort(sizes[~np.isnan(sizes)])
    if not known.size:
        return 1e9
    below, share = divmod(_USUAL_QUANTILE * (known.size - 1), 1)
    pair = known[int(below) : int(below) + 2]
    return float(pair[0] + share * (pair[-1] - pair[0]))


def _usual_by_step(objective: Objective, sizes: Array, width: int) -> Array:
    """The usual size within `_USUAL_YEARS` of each step, worked out every third year."""
    every = 3 * evidence.span_of(objective)
    reach = round(_USUAL_YEARS * objective.year)
    stride = max(width // 4, 1)
    centres = range(0, objective.length + every, every)
    usual = []
    for centre in centres:
        first = max(min(centre, objective.length - reach) - reach, 0)
        end = max(centre, reach) + reach
        usual.append(_usual(sizes[first:end:stride]))
    return np.asarray(np.interp(np.arange(objective.length), centres, usual))


def _out_of_season(objective: Objective, seen: Array, ratio: Array, years_mean: Array) -> Array:
    """Above 1 for a spell with an epidemic's cases, at a time of year that never has them.

    Out of season, small counts vary by large factors, so that no ratio alone is unusual.
    """
    sizes = np.zeros(seen.size)
    steps = np.flatnonzero((ratio > np.log(_OUT_OF_SEASON)) & (seen > years_mean))
    years = np.r_[-_OTHER_YEARS:0, 1 : _OTHER_YEARS + 1]
    others = at_steps(seen, steps[:, None] + np.round(years * objective.year).astype(int))
    outdoes = seen[steps] / np.fmax.reduce(others, axis=1) / _OUT_OF_SEASON
    plenty = seen[steps] > _LEAST_SIGNIFICANCE * objective.unit
    sizes[steps] = np.where(plenty & (count_known(others) >= _LARGER_YEARS), outdoes, 0)
    return sizes


def _above_the_curve(objective: Objective, expected: Array, width: int) -> tuple[Array, Array]:
    """For the spell about each step: log(seen / expected) / (bar x usual deviation); and seen."""
    padding = 2 * objective.unit
    seen = running_sum(objective.counts, width) + padding
    meant = running_sum(expected, width) + padding
    ratio = np.log(seen / meant)
    reports = running_sum(objective.seen.astype(float), width)
    counted = reports > 0.5 * min(width, objective.length)
    high = counted & (ratio > np.log(_LEAST_RATIO))
    if not high.any():
        return np.zeros(objective.length), seen

    # Deviations where cases are few say little of those where they are many.
    year = max(evidence.span_of(objective), width)
    years_mean = running_sum(expected, year) * width / year + padding
    weight = np.sqrt(meant / years_mean)
    telling = counted & (weight > _IN_SEASON)
    deviations = missing_where(~telling, np.abs(ratio) * weight)
    counting_noise = np.sqrt(objective.unit / meant)
    usual = np.maximum(_usual_by_step(objective, deviations, width) / weight, counting_noise)
    sizes = ratio / (usual * _bar(objective, width))
    if width < objective.year / 2:
        sizes = np.maximum(sizes, _out_of_season(objective, seen, ratio, years_mean))
    return np.where(high, sizes, 0), seen


def _above_its_neighbours(objective: Objective, expected: Array, width: int) -> Array:
    """As `_above_the_curve`, for whole years that stand above those before and after them.

    This asks little of the curve, so it holds where the curve misfits for decades.
    """
    padding = _LEAST_SIGNIFICANCE * objective.unit
    seen = running_sum(objective.counts, width) + padding
    covered = running_sum(objective.share, width)
    level = seen / missing_where(covered < width / 2, covered)
    apart = np.round(width + objective.year * np.arange(_NEIGHBOURS)).astype(int)
    steps = np.flatnonzero(seen > _LEAST_RATIO * (running_sum(expected, width) + padding))
    before, after = (nan_mean(at_steps(level, steps[:, None] + side * apart)) for side in (-1, 1))
    above_both = level[steps] > _LEAST_RATIO * np.maximum(before, after)
    log_ratio = np.log(level[steps] / np.sqrt(before * after))
    sizes = np.zeros(objective.length)
    sizes[steps] = np.where(above_both, log_ratio / np.log(_ABOVE_NEIGHBOURS), 0)
    return sizes


def _bar(objective: Objective, width: int) -> float:
    # Too few years cannot show what a usual year is.
    is_of_years = width >= objective.year * 0.9 and objective.length > 7 * width
    return _UNUSUAL_YEAR if is_of_years else _UNUSUAL_SPELL


def _core(counts: Array, expected: Array) -> tuple[int, int]:
    """The run of steps with the most excess, beyond half way to its own ratio on a log scale."""
    ratio = _LEAST_RATIO
    first = 0
    end = 0
    for _ in range(3):
        sums = np.r_[0, np.cumsum(counts - ratio * expected)]
        end = int(np.argmax(sums - np.minimum.accumulate(sums)))
        first = int(np.argmin(sums[: end + 1]))
        if end > first:
            ratio = max(np.sqrt(counts[first:end].sum() / expected[first:end].sum()), _LEAST_RATIO)
    return first, end


def unusualness(objective: Objective, expected: Array) -> Iterator[tuple[int, Array]]:
    """By width, for the spell about each step: how unusual it is if that is over 1, or 0."""
    year = evidence.span_of(objective)
    for width in sorted({max(round(each * year), 2) for each in _LENGTHS} if year > 1 else {2}):
        sizes, seen = _above_the_curve(objective, expected, width)
        if _bar(objective, width) == _UNUSUAL_YEAR:
            sizes = np.maximum(sizes, _above_its_neighbours(objective, expected, width))
        high = sizes > 1
        beats = _beats_other_years(objective, seen, expected, high)
        yield width, np.where(high & beats, sizes, 0)


def spells(objective: Objective, expected: Array) -> list[Spell]:
    """The unusual ones, strongest first, with none overlapping."""
    by_width = dict(unusualness(objective, expected))
    widths = list(by_width)
    table = np.array(list(by_width.values()))
    found: list[Spell] = []
    steps = np.arange(objective.length)
    while table.max() > 1 and len(found) < MAX_SHOCKS:
        row, middle = divmod(int(table.argmax()), objective.length)
        width = widths[row]
        low = max(middle - width, 0)
        high = min(middle + width, objective.length)
        first, end = _core(objective.counts[low:high], expected[low:high] + 0.01 * objective.unit)
        # The last report alone may as well be a backlog.
        if end > first and objective.seen[low + first + 1 :].any():
            found.append(Spell(int(low + first), int(low + end), float(table[row, middle])))
        for each, other in zip(table, widths, strict=True):
            reach = other / 2 + 1
            overlapping = (low + first - reach < steps) & (steps < low + end + reach)
            each[overlapping] = 0
        table[row, middle] = 0
    return found


class Proposal(NamedTuple):
    shock: Array
    window: Array
    """Where it is to stay; see `shock_bounds`."""


def proposal(objective: Objective, model: Parameters, spell: Spell) -> Proposal | None:
    """The shock that best explains a spell, to first order."""
    at = objective.linearise(model)
    length = spell.end - spell.first
    longest = max(int(LONGEST_YEARS * objective.year), 2)
    # Infections lead the cases.
    first = max(spell.first - max(length // 2, 3), 0)
    widths = np.arange(1, min(longest, spell.end - first) + 1)
    strongest = np.minimum(3 / (model.delta * widths), MAX_STRENGTH)
    inside = np.zeros(objective.length)
    inside[first : spell.end] = at.residual[first : spell.end]
    span = slice(first, spell.end + 1)
    fall, start, end, strength = sensitivity.best_shock(at.table[span], inside[span], strongest)
    if fall <= 0:
        return None
    middle = first + np.floor((start + end) / 2)
    earliest = max(first - length // 2 - 2, 0, np.ceil(middle - longest / 2))
    latest = min(spell.end + 2 + length // 4, objective.length, earliest + longest)
    return Proposal(
        shock=np.array([first + start, first + end, strength]),
        window=np.array([earliest, middle, latest]),
    )


def anywhere(objective: Objective, model: Parameters) -> Proposal:
    """The brief shock that lowers the whole error most, to first order."""
    at = objective.linearise(model)
    widths = np.arange(1, max(round(2 * _SURGE_YEARS * objective.year), 2) + 1)
    strongest = np.minimum(3 / (model.delta * widths), MAX_STRENGTH)
    _, start, end, strength = sensitivity.best_shock(at.table, at.residual, strongest)
    shock = np.array([start, max(end, start + 2), strength])
    return Proposal(shock, about(objective, model.with_shocks(shock))[0])


def surges(objective: Objective, usual: Array, delta: float, most: int) -> Array:
    """Shocks for the steepest rises of the reports over the `usual` ones, steepest first.

    A shock adds delta x strength to the growth rate while it lasts, and its later waves far less.
    """
    steps = np.flatnonzero(objective.seen)
    padding = _SURGE_PADDING * objective.mean
    cases, meant = running_sum(np.array([objective.counts[steps], usual[steps]]) + padding, 3)
    logs = np.interp(np.arange(objective.length), steps, np.log(cases / meant))
    width = max(round(_SURGE_YEARS * objective.year), 2)
    rises = logs[width:] - logs[:-width]
    least = max(_SURGE_SHARE * rises.max(), 0)
    found: list[list[float]] = []
    while len(found) < most and rises.max() > least:
        start = int(rises.argmax())
        found.append([start, start + width, rises[start] / width / delta])
        rises[max(start - 2 * width, 0) : start + 2 * width] = 0
    return np.reshape(found, (-1, 3))


def about(objective: Objective, model: Parameters) -> Array:
    """Windows in which the shocks can grow to twice their length, up to the longest allowed."""
    start, end, _ = model.shocks.T
    middle = np.floor((start + end) / 2)
    reach = np.minimum(np.ceil(end - start) + 2, max(int(LONGEST_YEARS * objective.year) // 2, 1))
    return np.column_stack(
        [np.maximum(middle - reach, 0), middle, np.minimum(middle + reach, objective.length)]
    )


def _usual_course(objective: Objective, curve: Array, span: slice) -> Array:
    """The curve, or its mean in the years on either side if that has more cases.

    Earlier shocks can leave a model that misfits with a lean year that never was, and a
    shock that only fills it is no outbreak.
    """
    if objective.length <= _OTHER_YEARS * objective.year:
        return curve[span]
    apart = np.round(np.array([[-2], [-1], [1], [2]]) * objective.year).astype(int)
    years = at_steps(curve, np.arange(objective.length)[span] + apart)
    return max(curve[span], nan_mean(years, axis=0), key=np.sum)


def _raised_span(objective: Objective, shock: Array, added: Array) -> slice:
    """From a shock's start until what it `added` has faded, or a year after its end."""
    start = int(shock[START])
    after = min(int(np.ceil(shock[END])), objective.length - 1) + 1
    limit = min(after + round(objective.year), objective.length)
    faded = np.flatnonzero(added[after:limit] < _FADED * added[start:limit].max())
    return slice(start, after + faded[0] if faded.size else limit)


def effects(objective: Objective, model: Parameters, shocks: range) -> Array:
    """For each of those shocks: the step at which its extra cases peaked, and how many they were.

    They are the reports beyond the usual course without it, for as long as it raises the curve.
    """
    out = np.empty((len(shocks), 2))
    curve = model.curve(objective.length)
    misfits = bool(shocks) and objective.roughness(model) > MOSTLY_NOISE
    for row, index in enumerate(shocks):
        without = model.with_shocks(np.delete(model.shocks, index, 0)).curve(objective.length)
        span = _raised_span(objective, model.shocks[index], curve - without)
        usual = _usual_course(objective, without, span) if misfits else without[span]
        reported = objective.counts[span] - objective.share[span] * usual
        extra = np.where(objective.seen[span], reported, curve[span] - usual)
        smooth = running_sum(extra, 1 + 2 * (extra.size // 20))
        if misfits:
            # Its peak is not where the season, more than the shock, makes the cases.
            smooth *= 1 - without[span] / np.maximum(curve[span], 1e-300)
        out[row] = span.start + smooth.argmax(), extra.sum()
    return out


def stands_out(objective: Objective, without: Array, residual: Array) -> bool:
    """Whether the fall in error is large for the noise at the steps where the curve changed."""
    between_steps = np.diff(residual[objective.seen]) ** 2 / 2
    noise = np.zeros_like(residual)
    noise[objective.seen] = np.gradient(np.r_[0, np.cumsum(between_steps)])
    change = (without - residual) ** 2
    variance = max(noise @ change / max(change.sum(), 1e-300), objective.least_variance)
    return bool(without @ without - residual @ residual > _LEAST_SIGNIFICANCE * variance)
