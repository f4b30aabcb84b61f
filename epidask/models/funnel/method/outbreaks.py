"""Outbreaks: which of the scan's spells they are, where each begins and ends, and what it adds."""

from typing import NamedTuple

import numpy as np

from epidask.models.funnel.method.scan import Kind, candidates
from epidask.numerics.arrays import Array, running_sum

# A spell that has this share of its excess in one step is a backlog of reports.
_BACKLOG = 0.88


class Spell(NamedTuple):
    first: int
    end: int

    @property
    def steps(self) -> slice:
        return slice(self.first, self.end)


def _delimited(cases: Array, background: Array, middle: Spell) -> Spell:
    """Return the run of steps about `middle` that an outbreak's level explains better."""
    ratio = cases[middle.steps].sum() / (background[middle.steps].sum() + 1e-300)
    # Between the two levels on the scale of logs, and nearer the background, as an outbreak tapers.
    surplus = np.concatenate([[0], np.cumsum(cases - np.cbrt(ratio) * background)])
    top = middle.first + int((cases - background)[middle.steps].argmax())
    # Of equally good starts, the latest.
    return Spell(top - int(surplus[top::-1].argmin()), top + 1 + int(surplus[top + 1 :].argmax()))


def found(counts: Array, curves: Array, year: float, kind: Kind, most: int) -> list[list[Spell]]:
    """Return each series' clearest outbreaks in order of time, of which none overlap."""
    spells = candidates(counts, curves, year, kind)
    by_row: list[list[tuple[int, int, float]]] = [[] for _ in counts]
    order = np.lexsort((spells.width, spells.first, -spells.score))
    for row, first, width, level, _ in zip(*(each[order].tolist() for each in spells), strict=True):
        by_row[row].append((first, width, level))
    return [
        _joined(_chosen(series, curve, each, year)[:most], year) if each else []
        for series, curve, each in zip(counts, curves[0], by_row, strict=True)
    ]


def _chosen(
    counts: Array, curve: Array, clearest_first: list[tuple[int, int, float]], year: float
) -> list[Spell]:
    """Return the outbreaks of one series, given its candidates' first steps, widths and levels."""
    cases = np.fmax(counts, 0)
    curve = curve * ~np.isnan(counts)
    # Most candidates overlap an outbreak, which a search of bytes tells at once.
    marks = bytearray(counts.size)
    taken = np.frombuffer(marks, bool)
    in_all = cases.sum()
    spells = []
    for first, width, level in clearest_first:
        if marks.find(True, first, first + width) >= 0:
            continue
        reach = min(width, max(round(year / 2), 2))
        low = max(first - reach, 0)
        around = slice(low, first + width + reach)
        free = ~taken[around]
        # No run reaches across an outbreak that is already taken.
        background = np.where(free, level * curve[around], in_all)
        core = _delimited(cases[around], background, Spell(first - low, first - low + width))
        spell = Spell(low + core.first, low + core.end)
        taken[spell.steps] = True
        excess = np.maximum(cases[around] - background, 0)[core.steps]
        if excess.max() < _BACKLOG * excess.sum():
            spells.append(spell)
    return spells


def _joined(spells: list[Spell], year: float) -> list[Spell]:
    """Return the spells in order of time, with those joined that hardly lie apart."""
    joined: list[Spell] = []
    for spell in sorted(spells):
        last = joined[-1] if joined else None
        if last and spell.first - last.end < min(
            spell.end - spell.first, last.end - last.first, year / 4
        ):
            joined[-1] = Spell(last.first, spell.end)
        else:
            joined.append(spell)
    return joined


def effect(spell: Spell, excess: Array, year: float) -> tuple[int, float]:
    """Return an outbreak's peak and extra cases, given the cases beyond the usual at each step.

    The peak is the centre of the squared excess, which one high report moves little. Of an outbreak
    with several waves, only the half year with the most counts for that.
    """
    extra = np.nan_to_num(excess[spell.steps])
    weights = np.maximum(extra, 0) ** 2 + 1e-300
    steps = np.arange(extra.size)
    half_year = max(round(year / 2), 1)
    if extra.size > half_year:
        weights *= np.abs(steps - running_sum(weights, half_year).argmax()) <= half_year / 2
    return spell.first + round(np.average(steps, weights=weights)), float(extra.sum())


def within(spells: list[Spell], length: int) -> Array:
    """Return which of so many steps lie in one of the spells."""
    inside = np.zeros(length, bool)
    for spell in spells:
        inside[spell.steps] = True
    return inside
