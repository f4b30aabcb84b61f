"""Outbreaks: spells whose cases stand far above those before and after them.

A spell of w steps has a background: the curve, brought to the level of the reports on its flanks.
Its contrast is the fourth root of its cases less that of the background, which is near to normal
for counts of any dispersion. An ordinary spell's contrast has a spread that changes slowly over the
years and with the time of year, and that is learnt from the series' other high spells. It is an
outbreak if its contrast z, in units of that spread, outweighs the prior odds against one:

    z^2 > 2 log(rarity x (year / w)^3)

The odds grow as the spell gets shorter, since a year holds more such spells and fewer outbreaks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidask.numerics.arrays import Array, running_sum

# Half a case is added to each sum, so that a spell without any has a background.
_PADDING = 0.5
# The spread is judged over so many years, and no contrast counts in it as more than so many.
_SPREAD_YEARS = 30
_WINSORISED_AT = 3.0
_ROUNDS = 2
# At a time of year, it is judged from the other years, as if so many more had had the usual one.
_USUAL_YEARS = 3
# Times of year that lie within a window of so many years count as the same.
_NEAR_YEARS = 0.2
# No spell counts there as more than so many times the usual variance.
_MOST_VARIANCE = 16.0
# No series is taken to keep closer to its curve than this share of it.
_LEAST_SPREAD = 0.08
# A spell that has this share of its excess in one step is a backlog of reports.
_BACKLOG = 0.88
# Series are scanned in blocks that stay in the processor's cache.
_CELLS_AT_ONCE = 65_000


@dataclass(frozen=True)
class Kind:
    """The outbreaks that are looked for. Lengths are in years."""

    widths: tuple[float, ...]
    least_flank: float
    strides: int
    """Spells begin so many times within each width."""
    least_ratio: float
    """An outbreak has at least so many times the cases of its background."""
    rarity: float
    """The prior odds against an outbreak in a spell of one year."""


LOCAL = Kind(
    widths=(0.04, 0.08, 0.14, 0.23, 0.36, 0.54),
    least_flank=0.15,
    strides=4,
    least_ratio=2.5,
    rarity=50.0,
)
"""A place strays from the nation's curve for years on end, so only its near flanks tell."""


def national(cycle_years: float) -> Kind:
    """Return the nation's kind, given the length of its cycle or NaN.

    A spell as long as the cycle could hold two ordinary high years. Only the cycle's high years can
    hold an outbreak, so the odds against one in any year grow with its length.
    """
    widths = tuple(each for each in (0.06, 0.15, 0.35, 1.0, 2.0) if not each >= cycle_years)
    rarity = 4 * float(np.fmax(cycle_years, 1))
    return Kind(widths, least_flank=4.0, strides=8, least_ratio=1.3, rarity=rarity)


class Spell(NamedTuple):
    first: int
    end: int

    @property
    def steps(self) -> slice:
        return slice(self.first, self.end)


class Scan(NamedTuple):
    """The spells of one width. The arrays are (series, spell)."""

    width: int
    firsts: Array
    levels: Array
    """The background over the curve."""
    scores: Array
    """z^2 less the prior odds' term, which is positive for an outbreak."""


def _spread(squares: Array, weights: Array, firsts: Array, stride: int, year: float) -> Array:
    """Return the (series, spell) variance of ordinary contrasts, given the contrasts' squares."""
    # Spells are summed by year first, as the spread changes slowly.
    a_year = max(round(year / stride), 1)
    starts = np.arange(0, firsts.size, a_year)

    def over_years(values: Array) -> Array:
        return running_sum(np.add.reduceat(values, starts, axis=1), _SPREAD_YEARS + 1)

    count = np.maximum(over_years(weights), 1e-9)
    squares = squares * weights

    def by_spell(yearly: Array) -> Array:
        return (np.maximum(yearly, 0) + 1e-12).repeat(a_year, axis=1)[:, : firsts.size]

    # It begins from the mean size, as one outbreak has most of the squares of a short record.
    variance = by_spell(np.pi * (over_years(np.sqrt(squares)) / count) ** 2)
    for _ in range(_ROUNDS):
        variance = by_spell(over_years(np.minimum(squares, _WINSORISED_AT**2 * variance)) / count)

    relative = np.minimum(squares / variance, _MOST_VARIANCE)
    near = max(round(_NEAR_YEARS * a_year), 1)
    relative, weights = running_sum(np.array([relative, weights]), near) / near
    time_of_year = (firsts % year / year * a_year).astype(int)
    folding = np.eye(a_year)[time_of_year]
    in_other_years, other_years = (
        (each @ folding)[:, time_of_year] - each for each in (relative, weights)
    )
    return np.asarray(variance * (in_other_years + _USUAL_YEARS) / (other_years + _USUAL_YEARS))


def _root(cases: Array) -> Array:
    return np.sqrt(np.sqrt(cases + _PADDING))


def _scan(sums: Array, width: int, year: float, kind: Kind) -> Scan:
    """Return the Scan of one width.

    `sums` are (4, series, time + 1) running totals: of the cases, and over the steps with a report
    of the curve, of its yearly mean, and of one.
    """

    def between(first: Array, end: Array, values: Array) -> Array:
        return np.maximum(
            values.take(end, -1, mode="clip") - values.take(first, -1, mode="clip"), 0
        )

    stride = max(width // kind.strides, 1)
    flank = max(width, round(kind.least_flank * year), 4)
    guard = max(width // 4, 1)
    firsts = np.arange(0, max(sums.shape[2] - 1 - width, 0) + stride, stride)
    ends = firsts + width
    cases, meant = between(firsts, ends, sums[:2])
    before = between(firsts - guard - flank, firsts - guard, sums[:2])
    after = between(ends + guard, ends + guard + flank, sums[:2])
    beside = before[1] + after[1]
    mean_level = (before[0] + after[0] + _PADDING) / np.where(beside > 0, beside, 1)
    # A lasting step is no peak, so the background leans to the higher flank.
    higher = np.maximum(*((side[0] + 1) / (mean_level * side[1] + 1) for side in (before, after)))
    level = mean_level * np.sqrt(higher)
    odds = 2 * np.log(kind.rarity * max(year / width, 1) ** 3)

    # The spread takes most of the time, and is needed only where counting noise would not do.
    high = np.nonzero((cases > kind.least_ratio * level * meant) & (beside > 0))
    background = _root(level[high] * meant[high])
    squares = (_root(cases[high]) - background) ** 2
    of_counting = (background**-2 + (_LEAST_SPREAD * background) ** 2) / 4**2
    scores = np.full(cases.shape, -np.inf)
    scores[high] = squares / of_counting - odds
    rows = np.flatnonzero((scores > 0).any(axis=1))
    if rows.size:
        of_year, reports = between(firsts, ends, sums[2:, rows])
        is_told = (reports >= width / 2) & (beside[rows] > 0)
        root = _root(cases[rows])
        size = _root(mean_level[rows] * of_year)
        contrasts = np.maximum(root - _root(mean_level[rows] * meant[rows]), 0) / size
        # Only the high ones tell of the upper tail, and they are half of all.
        variance = _spread(2 * contrasts**2, 1.0 * is_told, firsts, stride, year)
        squares = ((root - _root(level[rows] * meant[rows])) / size) ** 2
        scores[rows] = np.where(
            is_told, np.minimum(scores[rows], squares / variance - odds), -np.inf
        )
    return Scan(width, firsts, level, scores)


def _scans(counts: Array, curves: Array, year: float, kind: Kind) -> list[Scan]:
    seen = ~np.isnan(counts)
    length = counts.shape[1]
    span = max(round(year), 1)
    yearly = running_sum(curves, span) / running_sum(np.ones(length), span)
    sums = np.zeros((4, len(counts), length + 1))
    for at, values in enumerate([np.fmax(counts, 0), seen * curves, seen * yearly, seen]):
        np.cumsum(values, axis=1, out=sums[at, :, 1:])
    widths = sorted({max(round(each * year), 2) for each in kind.widths})
    return [_scan(sums, width, year, kind) for width in widths]


def _against_rivals(counts: Array, curves: Array, year: float, kind: Kind) -> list[Scan]:
    rivals = zip(*(_scans(counts, each, year, kind) for each in curves), strict=True)
    return [
        each[0]._replace(scores=np.min([one.scores for one in each], axis=0)) for each in rivals
    ]


def scans(counts: Array, curves: Array, year: float, kind: Kind) -> list[Scan]:
    """Return a Scan for each width, of (series, time) cases with NaN for no report.

    Each spell has its lowest score against the (rival, series, time) `curves`. These need only have
    the right shape, and be near the right size.
    """
    size = max(_CELLS_AT_ONCE // counts.shape[1], 1)
    blocks = [
        _against_rivals(counts[first : first + size], curves[:, first : first + size], year, kind)
        for first in range(0, len(counts), size)
    ]
    return [
        of_width[0]._replace(
            levels=np.vstack([each.levels for each in of_width]),
            scores=np.vstack([each.scores for each in of_width]),
        )
        for of_width in zip(*blocks, strict=True)
    ]


def _delimited(cases: Array, background: Array, middle: Spell) -> Spell:
    """Return the run of steps about `middle` that an outbreak's level explains better."""
    ratio = cases[middle.steps].sum() / (background[middle.steps].sum() + 1e-300)
    # Between the two levels on the scale of logs, and nearer the background, as an outbreak tapers.
    surplus = np.r_[0, np.cumsum(cases - np.cbrt(ratio) * background)]
    top = middle.first + int((cases - background)[middle.steps].argmax())
    # Of equally good starts, the latest.
    return Spell(top - int(surplus[top::-1].argmin()), top + 1 + int(surplus[top + 1 :].argmax()))


def found(counts: Array, curves: Array, year: float, kind: Kind, most: int) -> list[list[Spell]]:
    """Return each series' clearest outbreaks in order of time, of which none overlap."""
    candidates: list[list[tuple[float, int, int, float]]] = [[] for _ in counts]
    for scan in scans(counts, curves, year, kind):
        for row, at in zip(*np.nonzero(scan.scores > 0), strict=True):
            candidates[row].append(
                (-scan.scores[row, at], int(scan.firsts[at]), scan.width, scan.levels[row, at])
            )
    return [
        _joined(_chosen(series, curve, sorted(each), year)[:most], year)
        for series, curve, each in zip(counts, curves[0], candidates, strict=True)
    ]


def _chosen(
    counts: Array, curve: Array, candidates: list[tuple[float, int, int, float]], year: float
) -> list[Spell]:
    """Return the outbreaks of one series, given its (-score, first, width, level) candidates."""
    cases = np.fmax(counts, 0)
    curve = curve * ~np.isnan(counts)
    taken = np.zeros(counts.size, bool)
    spells = []
    for _, first, width, level in candidates:
        if taken[first : first + width].any():
            continue
        reach = min(width, max(round(year / 2), 2))
        low = max(first - reach, 0)
        around = slice(low, first + width + reach)
        free = ~taken[around]
        # No run reaches across an outbreak that is already taken.
        background = np.where(free, level * curve[around], cases.sum())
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
