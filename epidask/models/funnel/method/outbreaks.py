"""Outbreaks: spells with far more cases than expected, even for a series whose years differ."""

from dataclasses import dataclass

import numpy as np

from epidask.models.funnel.method import evidence, sensitivity
from epidask.models.funnel.method.objective import MOSTLY_NOISE, Objective
from epidask.models.funnel.method.parameters import MAX_STRENGTH, Parameters
from epidask.numerics.arrays import Array, at_steps, nan_mean, running_sum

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
# Steps with next to no cases would make every season look unusual, so what is usual is judged from
# those at which the root of the cases is over this share of the year's.
_IN_SEASON = 0.4
# An outbreak also has this many times the cases expected.
_LEAST_RATIO = 1.25
# Against the level over so many years, it is this many times the third largest of the same spells
# in so many years on either side.
_LEVEL_YEARS = 6
_OUTDOES = 1.15
_LARGER_YEARS = 3
_OTHER_YEARS = 6
_WIDTHS = np.array([2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 90, 104, 180, 365, 730])


@dataclass(frozen=True)
class Spell:
    first: int
    end: int
    strength: float
    """Over the least that counts as unusual."""


def _beats_other_years(objective: Objective, seen: Array, plain: Array, wanted: Array) -> Array:
    """Whether a spell also outdoes the larger of the same spells in the years about it.

    The epidemic years of a cycle do not, however the model has timed them.
    """
    year = objective.year
    steps = np.flatnonzero(wanted)
    beats = np.ones(seen.size, bool)
    if objective.length > _OTHER_YEARS * year and steps.size:
        span = round(_LEVEL_YEARS * year)
        level = (running_sum(plain, span) + objective.unit) / np.maximum(
            running_sum(objective.share, span), 1
        )
        apart = np.round(np.r_[-_OTHER_YEARS:0, 1 : _OTHER_YEARS + 1] * year).astype(int)
        others = np.sort(np.nan_to_num(at_steps(seen / level, steps[:, None] + apart)), axis=1)
        beats[steps] = (seen / level)[steps] > _OUTDOES * others[:, -_LARGER_YEARS]
    return beats


def _usual(sizes: Array) -> float:
    """NumPy's quantile, without its overhead, which would be half of LocalFit's time."""
    known = np.sort(sizes[~np.isnan(sizes)])
    if not known.size:
        return 1e9
    below, share = divmod(_USUAL_QUANTILE * (known.size - 1), 1)
    pair = known[int(below) : int(below) + 2]
    return float(pair[0] + share * (pair[-1] - pair[0]))


def _unusualness(
    objective: Objective, expected: Array, plain: Array, width: int, bar: float
) -> Array:
    """For the spell about each step: its log ratio to the cases `expected`, over `bar` times the
    usual one; or zero, where that is not above one.

    What is usual is judged against the `plain` curve, or each shock would make room for another.
    """
    seen, meant, base = (
        running_sum(each, width) + 2 * objective.unit
        for each in (objective.counts, expected, plain)
    )
    ratio = np.log(seen / meant)
    year = evidence.span_of(objective)
    counted = running_sum(objective.seen * 1.0, width) > 0.5 * min(width, objective.length)
    high = counted & (ratio > np.log(_LEAST_RATIO))
    if not high.any():
        return np.zeros(objective.length)
    # Deviations where cases are few say little of those where they are many.
    weight = np.sqrt(
        base
        / (running_sum(plain, max(year, width)) * width / max(year, width) + 2 * objective.unit)
    )
    size = np.where(counted & (weight > _IN_SEASON), np.abs(np.log(seen / base)) * weight, np.nan)
    every = max(width // 4, 1)
    centres = np.arange(0, objective.length + 3 * year, 3 * year)
    reach = round(_USUAL_YEARS * objective.year)
    near = (
        size[max(min(at, objective.length - reach) - reach, 0) : max(at, reach) + reach : every]
        for at in centres.tolist()
    )
    usual = np.interp(np.arange(objective.length), centres, [*map(_usual, near)])
    deviation = np.maximum(usual / weight, np.sqrt(objective.unit / meant))
    sizes = ratio / (deviation * bar)
    high &= sizes > 1
    return np.where(high & _beats_other_years(objective, seen, plain, high), sizes, 0)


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


def spells(objective: Objective, model: Parameters, caution: float = 1.0) -> list[Spell]:
    """The unusual ones, strongest first, with none overlapping. `caution` raises the bar."""
    year = evidence.span_of(objective)
    expected, plain = (objective.expected(each) for each in (model, model.with_shocks(np.empty(0))))
    widths = sorted({max(round(each * year), 2) for each in _LENGTHS} if year > 1 else {2})
    # Too few years cannot show what a usual year is.
    bars = [
        _UNUSUAL_YEAR
        if width >= objective.year * 0.9 and objective.length > 7 * width
        else _UNUSUAL_SPELL
        for width in widths
    ]
    table = np.array(
        [
            _unusualness(objective, expected, plain, width, bar * caution)
            for width, bar in zip(widths, bars, strict=True)
        ]
    )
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
            each[(steps > low + first - other / 2 - 1) & (steps < low + end + other / 2 + 1)] = 0
        table[row, middle] = 0
    return found


def proposal(objective: Objective, model: Parameters, spell: Spell) -> tuple[Array, Array] | None:
    """The shock that best explains a spell, to first order, and the window that it is
    to stay in.
    """
    at = objective.linearise(model)
    length = spell.end - spell.first
    longest = max(int(LONGEST_YEARS * objective.year), 2)
    # Infections lead the cases.
    first = max(spell.first - max(length // 2, 3), 0)
    widths = _WIDTHS[min(longest, spell.end - first) >= _WIDTHS]
    inside = np.zeros(objective.length)
    inside[first : spell.end] = at.residual[first : spell.end]
    reach = np.minimum(3 / (model.delta * widths), MAX_STRENGTH)
    fall, start, end, strength = sensitivity.best_shock(
        at.table[first : spell.end + 1], inside[first : spell.end + 1], widths, reach
    )
    if fall <= 0:
        return None
    shock = np.array([first + start, first + end, strength])
    middle = first + np.floor((start + end) / 2)
    earliest = max(first - length // 2 - 2, 0, np.ceil(middle - longest / 2))
    return shock, np.array(
        [earliest, middle, min(spell.end + 2 + length // 4, objective.length, earliest + longest)]
    )


def about(objective: Objective, model: Parameters) -> Array:
    """Windows in which the shocks can grow to twice their length, up to the longest allowed."""
    start, end = model.shocks[:, :2].T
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


def effects(objective: Objective, model: Parameters, shocks: range) -> Array:
    """For each of those shocks: the step at which its extra cases peaked, and how many they were.

    They are the reports beyond the usual course without it, for as long as it raises the curve.
    """
    out = np.empty((len(shocks), 2))
    curve = model.curve(objective.length)
    misfits = bool(shocks) and objective.roughness(model) > MOSTLY_NOISE
    for row, index in enumerate(shocks):
        without = model.with_shocks(np.delete(model.shocks, index, 0)).curve(objective.length)
        start = int(model.shocks[index, 0])
        end = min(int(np.ceil(model.shocks[index, 1])), objective.length - 1)
        added = (curve - without)[start : end + round(objective.year) + 1]
        over = np.flatnonzero(added[end - start + 1 :] < 0.05 * added.max())
        span = slice(start, end + 1 + over[0] if over.size else start + added.size)
        usual = _usual_course(objective, without, span) if misfits else without[span]
        extra = np.where(
            objective.seen[span],
            objective.counts[span] - objective.share[span] * usual,
            curve[span] - usual,
        )
        smooth = running_sum(extra, 1 + 2 * (extra.size // 20))
        out[row] = start + smooth.argmax(), extra.sum()
    return out


# A shock must stand this many variances above the noise from one step to the next.
_LEAST_SIGNIFICANCE = 30.0


def stands_out(objective: Objective, without: Array, residual: Array) -> bool:
    """Whether the fall in error is large for the noise at the steps where the curve changed."""
    noise = np.zeros_like(residual)
    change = (without - residual) ** 2
    noise[objective.seen] = np.gradient(
        np.r_[0, np.cumsum(np.diff(residual[objective.seen]) ** 2 / 2)]
    )
    variance = max(noise @ change / max(change.sum(), 1e-300), objective.least_variance)
    return bool(without @ without - residual @ residual > _LEAST_SIGNIFICANCE * variance)
