"""Shocks, which raise the infection rate for a while: where one might be, and what it adds."""

from typing import NamedTuple

import numpy as np

from epidask.models.funnel.method import sensitivity
from epidask.models.funnel.method.objective import MOSTLY_NOISE, Objective
from epidask.models.funnel.method.outbreaks import Spell
from epidask.models.funnel.method.parameters import END, MAX_STRENGTH, START, Parameters
from epidask.numerics.arrays import Array, at_steps, nan_mean, running_sum

MAX_SHOCKS = 64
LONGEST_YEARS = 2
# A shock must stand this many variances above the noise from one step to the next.
_LEAST_SIGNIFICANCE = 30.0
# An outbreak is over once it adds less than this share of the most that it added.
_FADED = 0.05
# In a record of so many years or fewer, the other years do not tell what is usual.
_OTHER_YEARS = 6
# A surge is a rise over so many years, of this share of the steepest. Counts are padded by this
# share of their mean, or the noise of the troughs would lead.
_SURGE_YEARS = 0.2
_SURGE_SHARE = 0.3
_SURGE_PADDING = 0.1


class Proposal(NamedTuple):
    shock: Array
    window: Array
    """Where it is to stay; see `shock_bounds`."""


def proposal(objective: Objective, model: Parameters, spell: Spell) -> Proposal | None:
    """Return the shock that best explains a spell, to first order."""
    run = objective.run(model)
    table = objective.linearise(run).table
    length = spell.end - spell.first
    longest = max(int(LONGEST_YEARS * objective.year), 2)
    # Infections lead the cases.
    first = max(spell.first - max(length // 2, 3), 0)
    widths = np.arange(1, min(longest, spell.end - first) + 1)
    strongest = np.minimum(3 / (model.delta * widths), MAX_STRENGTH)
    inside = np.zeros(objective.length)
    inside[first : spell.end] = run.residual[first : spell.end]
    span = slice(first, spell.end + 1)
    fall, start, end, strength = sensitivity.best_shock(table[span], inside[span], strongest)
    if fall <= 0:
        return None
    middle = first + np.floor((start + end) / 2)
    earliest = max(first - length // 2 - 2, 0, np.ceil(middle - longest / 2))
    latest = min(spell.end + 2 + length // 4, objective.length, earliest + longest)
    return Proposal(
        shock=np.array([first + start, first + end, strength]),
        window=np.array([earliest, middle, latest]),
    )


def faint(objective: Objective, spell: Spell) -> Proposal:
    """Return a weak shock at the start of a spell in which the curve is high enough already."""
    length = np.clip((spell.end - spell.first) // 2, 2, max(objective.year, 2))
    start = max(min(spell.first, objective.length - length), 0)
    end = np.floor(start + length)
    return Proposal(
        np.array([start, end, 0.01]), np.array([start, np.floor((start + end) / 2), end])
    )


def anywhere(objective: Objective, model: Parameters) -> Proposal:
    """Return the brief shock that lowers the whole error most, to first order."""
    run = objective.run(model)
    table = objective.linearise(run).table
    widths = np.arange(1, max(round(2 * _SURGE_YEARS * objective.year), 2) + 1)
    strongest = np.minimum(3 / (model.delta * widths), MAX_STRENGTH)
    _, start, end, strength = sensitivity.best_shock(table, run.residual, strongest)
    shock = np.array([start, max(end, start + 2), strength])
    return Proposal(shock, about(objective, model.with_shocks(shock))[0])


def surges(objective: Objective, usual: Array, delta: float, most: int) -> Array:
    """Return shocks for the steepest rises of the reports over the `usual` ones, steepest first.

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
    """Return windows in which the shocks can grow to twice their length, up to the longest
    allowed.
    """
    start, end, _ = model.shocks.T
    middle = np.floor((start + end) / 2)
    reach = np.minimum(np.ceil(end - start) + 2, max(int(LONGEST_YEARS * objective.year) // 2, 1))
    return np.column_stack(
        [np.maximum(middle - reach, 0), middle, np.minimum(middle + reach, objective.length)]
    )


def _usual_course(objective: Objective, curve: Array, span: slice) -> Array:
    """Return the curve, or its mean in the years on either side if that has more cases.

    Earlier shocks can leave a model that misfits with a lean year that never was, and a
    shock that only fills it is no outbreak.
    """
    if objective.length <= _OTHER_YEARS * objective.year:
        return curve[span]
    apart = np.round(np.array([[-2], [-1], [1], [2]]) * objective.year).astype(int)
    years = at_steps(curve, np.arange(objective.length)[span] + apart)
    return max(curve[span], nan_mean(years, axis=0), key=np.sum)


def _raised_span(objective: Objective, shock: Array, added: Array) -> slice:
    """Return the steps from a shock's start until what it `added` has faded, or until a year after
    its end.
    """
    start = int(shock[START])
    after = min(int(np.ceil(shock[END])), objective.length - 1) + 1
    limit = min(after + round(objective.year), objective.length)
    faded = np.flatnonzero(added[after:limit] < _FADED * added[start:limit].max())
    return slice(start, after + faded[0] if faded.size else limit)


def effects(objective: Objective, model: Parameters, shocks: range) -> Array:
    """Return the step at which each shock's extra cases peaked, and how many they were.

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
    """Return whether the fall in error is large for the noise at the steps where the curve
    changed.
    """
    between_steps = np.diff(residual[objective.seen]) ** 2 / 2
    noise = np.zeros_like(residual)
    noise[objective.seen] = np.gradient(np.r_[0, np.cumsum(between_steps)])
    change = (without - residual) ** 2
    variance = max(noise @ change / max(change.sum(), 1e-300), objective.least_variance)
    return bool(without @ without - residual @ residual > _LEAST_SIGNIFICANCE * variance)
