"""The scan for outbreaks, which are spells whose cases stand far above those on either side.

A spell of w steps has a background: the curve, brought to the level of the reports on its flanks.
Its contrast is the fourth root of its cases less that of the background, which is near to normal
for counts of any dispersion. An ordinary spell's contrast has a spread that changes slowly over the
years and with the time of year, and that is learnt from the series' other high spells. It is an
outbreak if its contrast z, in units of that spread, outweighs the prior odds against one:

    z^2 > 2 log(rarity x (year / w)^3)

The odds grow as the spell gets shorter, since a year holds more such spells and fewer outbreaks.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidask.numerics.arrays import Array, ceil_divide, running_sum
from epidask.numerics.jit import kernel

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
# Series are scanned in blocks that stay in the processor's cache.
_CELLS_AT_ONCE = 65_000
_TOLD, _CASES, _DUE, _SIZE, _LEANING, _LEVEL = _FIELDS = range(6)
# The higher flank is under the mean of both only by the padding, and so never by more than this.
_LEAST_LEANING = math.sqrt(2 / (2 + _PADDING))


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


class Candidates(NamedTuple):
    """The spells that pass as outbreaks, of which many overlap. Each field has a value for each."""

    row: Array
    first: Array
    width: Array
    level: Array
    """It is the background over the curve."""
    score: Array
    """It is z^2 less the prior odds' term."""


@kernel
def _against_flanks(
    sums: Array, width: int, stride: int, spells: int, flank: int, least_ratio: float, out: Array
) -> None:
    """Fill the (field, series, spell) array `out`, which begins as zeros, from `_running_totals`.

    The first fields are 1 where the reports tell of a spell, its cases, the cases due at the plain
    mean of its flanks, and those of the year's size. A spell that is high enough also gets
    the factor from those due to its background, and its level.
    """
    last = sums.shape[2] - 1
    guard = width // 4 if width > 4 else 1
    for row in range(out.shape[1]):
        cases, curve, yearly, seen = sums[0, row], sums[1, row], sums[2, row], sums[3, row]
        for spell in range(spells):
            first = min(spell * stride, last)
            end = min(first + width, last)
            # The flanks run from a to b, and from c to d.
            a, b = max(first - guard - flank, 0), max(first - guard, 0)
            c, d = min(end + guard, last), min(end + guard + flank, last)
            before, after = cases[b] - cases[a], cases[d] - cases[c]
            due_before, due_after = curve[b] - curve[a], curve[d] - curve[c]
            if 2 * (seen[end] - seen[first]) < width or not due_before + due_after > 0:
                continue
            mean_level = (before + after + _PADDING) / (due_before + due_after)
            within = cases[end] - cases[first]
            due = mean_level * (curve[end] - curve[first])
            out[_TOLD, row, spell] = 1.0
            out[_CASES, row, spell] = within
            out[_DUE, row, spell] = due
            out[_SIZE, row, spell] = mean_level * (yearly[end] - yearly[first])
            if within > _LEAST_LEANING * least_ratio * due:
                # A lasting step is no peak, so the background leans to the higher flank.
                earlier = (before + 1) / (mean_level * due_before + 1)
                later = (after + 1) / (mean_level * due_after + 1)
                leaning = math.sqrt(earlier if earlier > later else later)
                if within > least_ratio * leaning * due:
                    out[_LEANING, row, spell] = leaning
                    out[_LEVEL, row, spell] = leaning * mean_level


def _fourth_root(cases: Array) -> Array:
    return np.asarray(np.sqrt(np.sqrt(cases + _PADDING)))


def _yearly_variance(contrasts: Array, is_told: Array) -> Array:
    """Return the (series, year) variance of ordinary contrasts, from (series, year, spell) ones."""

    def over_years(values: Array) -> Array:
        return running_sum(np.einsum("syk->sy", values), _SPREAD_YEARS + 1)

    # Only the high ones tell of the upper tail, and they are half of all.
    count = np.maximum(over_years(is_told), 1e-9) / 2
    # It begins from the mean size, as one outbreak has most of the squares of a short record.
    variance = np.pi / 2 * (over_years(contrasts) / count) ** 2 + 1e-12
    squares = contrasts**2
    for _ in range(_ROUNDS):
        most = _WINSORISED_AT**2 / 2 * variance[..., None]
        variance = np.maximum(over_years(np.minimum(squares, most)) / count, 0) + 1e-12
    return np.asarray(variance)


@kernel
def _by_time_of_year(
    so_far: Array, near: int, time_of_year: Array, own: Array, totals: Array
) -> None:
    """Sum (series, spell) values over the `near` spells about each, and by their time of year.

    `so_far` has the values, and is left with their running totals. `own` gets the first sums, and
    (series, time of year) `totals`, which begin as zeros, the second.
    """
    spells = time_of_year.size
    for row in range(len(own)):
        total = 0.0
        for spell in range(spells):
            total += so_far[row, spell]
            so_far[row, spell] = total
        for spell in range(spells):
            before = spell - near // 2 - 1
            about = so_far[row, min(before + near, spells - 1)]
            about -= so_far[row, before] if before >= 0 else 0.0
            own[row, spell] = about
            totals[row, time_of_year[spell]] += about


def _spread(
    contrasts: Array, is_told: Array, time_of_year: Array, a_year: int, at: tuple[Array, ...]
) -> Array:
    """Return the variance of ordinary contrasts `at` some of the (series, spell) cells."""
    row, spell = at
    by_year = len(contrasts), -1, a_year
    variance = _yearly_variance(contrasts.reshape(by_year), is_told.reshape(by_year))
    relative = np.minimum(
        contrasts.reshape(by_year) ** 2 * (2 / variance[..., None]), _MOST_VARIANCE
    )
    near = max(round(_NEAR_YEARS * a_year), 1)

    def in_other_years(values: Array) -> Array:
        own = np.empty(contrasts.shape)
        totals = np.zeros((len(own), a_year))
        _by_time_of_year(values.reshape(own.shape), near, time_of_year, own, totals)
        return np.asarray((totals[row, time_of_year[spell]] - own[at]) / near + _USUAL_YEARS)

    seasonal = in_other_years(relative) / in_other_years(is_told)
    return np.asarray(variance[row, spell // a_year] * seasonal)


@kernel
def _add_up(counts: Array, curves: Array, yearly: Array, sums: Array) -> None:
    """Fill in the `_running_totals`. NumPy would take four times as long."""
    for row in range(counts.shape[0]):
        cases = curve = size = seen = 0.0
        for t in range(counts.shape[1]):
            if not math.isnan(counts[row, t]):
                cases += counts[row, t] if counts[row, t] > 0 else 0.0
                curve += curves[row, t]
                size += yearly[row, t]
                seen += 1
            sums[0, row, t + 1] = cases
            sums[1, row, t + 1] = curve
            sums[2, row, t + 1] = size
            sums[3, row, t + 1] = seen


def _running_totals(counts: Array, curves: Array, year: float) -> Array:
    """Return (4, series, time + 1) running totals over the steps with a report.

    They are those of the cases, of the curve, of its yearly mean, and of one.
    """
    length = counts.shape[1]
    span = max(round(year), 1)
    yearly = np.maximum(running_sum(curves, span), 0) / running_sum(np.ones(length), span)
    sums = np.zeros((4, len(counts), length + 1))
    # Copies are contiguous and writable, so one compiled form serves all.
    _add_up(np.array(counts, float, order="C"), np.array(curves, float, order="C"), yearly, sums)
    return sums


def _stride(width: int, kind: Kind) -> int:
    return max(width // kind.strides, 1)


@functools.lru_cache(maxsize=16)
def _time_of_year(spells: int, stride: int, year: float, a_year: int) -> Array:
    """Return in which of the `a_year` parts of a year each of so many spells begins."""
    return (stride * np.arange(spells) % year / year * a_year).astype(int)


def _scores(sums: Array, width: int, year: float, kind: Kind) -> tuple[Array, Array]:
    """Return the (series, spell) scores and levels of one width; positive scores alone count."""
    stride = _stride(width, kind)
    flank = max(width, round(kind.least_flank * year), 4)
    spells = ceil_divide(max(sums.shape[2] - 1 - width, 0), stride) + 1
    a_year = max(round(year / stride), 1)
    # The spells are filled up to whole years.
    fields = np.zeros((len(_FIELDS), sums.shape[1], ceil_divide(spells, a_year) * a_year))
    _against_flanks(sums, width, stride, spells, flank, kind.least_ratio, fields)
    levels = fields[_LEVEL]
    odds = 2 * np.log(kind.rarity * max(year / width, 1) ** 3)
    high = np.flatnonzero(levels > 0)
    of_high = fields.reshape(len(fields), -1)[:, high]
    background = _fourth_root(of_high[_LEANING] * of_high[_DUE])
    squares = (_fourth_root(of_high[_CASES]) - background) ** 2
    by_counting = 16 * squares / (background**-2 + (_LEAST_SPREAD * background) ** 2)
    squares /= _fourth_root(of_high[_SIZE]) ** 2
    # The spread takes most of the time, and is needed only where counting noise would not do.
    high, squares, by_counting = (each[by_counting > odds] for each in (high, squares, by_counting))
    row, spell = np.divmod(high, levels.shape[1])
    rows, among = np.unique(row, return_inverse=True)
    scores = np.zeros(levels.shape)
    if rows.size:
        # Single precision is ample for a spread, and its roots take a third of the time.
        cases, due, size = _fourth_root(fields[_CASES : _SIZE + 1].astype(np.float32)[:, rows])
        contrasts = (np.maximum(cases - due, 0) / size).astype(float)
        time_of_year = _time_of_year(spells, stride, year, a_year)
        variance = _spread(contrasts, fields[_TOLD, rows], time_of_year, a_year, (among, spell))
        scores[row, spell] = np.minimum(by_counting, squares / variance) - odds
    return scores, levels


def candidates(counts: Array, curves: Array, year: float, kind: Kind) -> Candidates:
    """Return the spells that pass as outbreaks, in (series, time) cases with NaN for no report.

    Each spell has its lowest score against the (rival, series, time) `curves`, and its level
    against the first. These need only have the right shape, and be near the right size.
    """
    widths = sorted({max(round(each * year), 2) for each in kind.widths})
    size = max(_CELLS_AT_ONCE // counts.shape[1], 1)
    found = []
    for first in range(0, len(counts), size):
        block = slice(first, first + size)
        totals = [_running_totals(counts[block], each[block], year) for each in curves]
        for width in widths:
            scores, levels = _scores(totals[0], width, year, kind)
            for sums in totals[1:]:
                scores = np.minimum(scores, _scores(sums, width, year, kind)[0])
            at = row, spell = np.divmod(np.flatnonzero(scores > 0), scores.shape[1])
            starts = spell * _stride(width, kind)
            found.append((first + row, starts, np.full(row.size, width), levels[at], scores[at]))
    return Candidates(*map(np.concatenate, zip(*found, strict=True)))
