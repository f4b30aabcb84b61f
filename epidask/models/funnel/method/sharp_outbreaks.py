"""A location's outbreaks of up to half a year, judged against the steps on either side of them.

Over a century, a state's counts stray from the national curve by large factors for years on end.
Against that curve alone a tenfold outbreak is nothing unusual; against its own flanks it is.
"""

from dataclasses import dataclass

import numpy as np

from epidask.models.funnel.method.local_model import EXCESS, bump
from epidask.numerics.arrays import Array, at_steps, nan_mean, running_sum
from epidask.numerics.jit import helper, kernel

_WIDTHS_IN_WEEKS = (2, 4, 7, 12, 19, 28)
_LEAST_FLANK_WEEKS = 8
# An outbreak has this many times the cases of its background, and this many more.
_LEAST_RATIO = 2.5
_LEAST_CASES = 15
# Its log ratio is this many times the usual one of the series, unless the ratio is above _PLAIN.
_UNUSUAL = 5.0
_PLAIN = 4.5
# And its cases are so many deviations of counting above the background.
_COUNTING = 8.0
# The background is drawn to the curve as if by so many cases.
_PRIOR_CASES = 1.0
# Unless its other steps have this share of the excess, the highest is a mistake or a backlog.
_BEYOND_ONE_STEP = 0.12
# A spell is the location's usual season if most of the years about it had this share of its cases,
# at most so many years earlier or later in the season, and if no such season came beside it.
_USUAL_SHARE = 0.5
_OTHER_YEARS = (-3, -2, -1, 1, 2, 3)
_SHIFT_YEARS = 0.15


@dataclass(frozen=True)
class Outbreak:
    first: int
    end: int
    background: Array
    extra: Array
    """For each of its steps: the cases beyond the background."""

    @property
    def peak(self) -> int:
        return self.first + round(np.average(np.arange(self.extra.size), weights=self.extra**2))


@helper
def _level_beside(sums: Array, first: int, end: int, flank: int) -> float:
    """Cases over the curve about a span: nearer the higher flank, as a step is no peak.

    `sums` are the running totals of the cases and of the curve. It is NaN without a report on
    either side.
    """
    gap = max(flank // 6, 1)
    last = sums.shape[1] - 1
    a, b = max(first - gap - flank, 0), max(first - gap, 0)
    c, d = min(end + gap, last), min(end + gap + flank, last)
    cases_before, curve_before = sums[0, b] - sums[0, a], sums[1, b] - sums[1, a]
    cases_after, curve_after = sums[0, d] - sums[0, c], sums[1, d] - sums[1, c]
    if curve_before + curve_after <= 0:
        return np.nan
    mean = (cases_before + cases_after + _PRIOR_CASES) / (curve_before + curve_after)
    before = (cases_before + _PRIOR_CASES) / (curve_before * mean + _PRIOR_CASES)
    after = (cases_after + _PRIOR_CASES) / (curve_after * mean + _PRIOR_CASES)
    return float(mean * np.sqrt(max(before, after)))


@kernel
def _spans(sums: Array, width: int, flank: int, stride: int) -> Array:
    """(location, 2, span): the cases in spans of that width, and their background."""
    length = sums.shape[2] - 1
    out = np.empty((len(sums), 2, (length + stride - 1) // stride))
    for row in range(len(sums)):
        own = sums[row]
        for span in range(out.shape[2]):
            first = span * stride
            end = min(first + width, length)
            level = _level_beside(own, first, first + width, flank)
            out[row, 0, span] = own[0, end] - own[0, first]
            out[row, 1, span] = (own[1, end] - own[1, first]) * level + _PRIOR_CASES
    return out


def _candidates(sums: Array, year: float) -> list[list[tuple[float, int, int, int]]]:
    """For each location, the spans that may be outbreaks: (deviance, first, width, flank)."""
    found: list[list[tuple[float, int, int, int]]] = [[] for _ in sums]
    steps_a_week = year / 52.18
    for width in {max(round(weeks * steps_a_week), 2) for weeks in _WIDTHS_IN_WEEKS}:
        flank = max(width, round(_LEAST_FLANK_WEEKS * steps_a_week), 4)
        stride = max(width // 4, 1)
        spans = _spans(sums, width, flank, stride)
        is_high = spans[:, 0] > np.maximum(_LEAST_RATIO * spans[:, 1] - _PRIOR_CASES, _LEAST_CASES)
        for row in np.flatnonzero(is_high.any(axis=1)):
            cases, background = spans[row]
            ratio = np.log((cases + _PRIOR_CASES) / background)
            telling = np.abs(ratio[background > 3 * _PRIOR_CASES])
            usual = 1.5 * np.median(telling) if telling.size else 0
            excess = cases - background
            high = is_high[row] & (ratio > min(_UNUSUAL * usual, np.log(_PLAIN)))
            high &= excess > np.maximum(_LEAST_CASES, _COUNTING * np.sqrt(background))
            deviances = cases * ratio - excess
            found[row] += [
                (deviances[at], int(at * stride), width, flank) for at in np.flatnonzero(high)
            ]
    return found


def _core(counts: Array, background: Array, middle: slice) -> slice:
    """The run of steps about `middle` that is nearer the outbreak's level than the background."""
    ratio = counts[middle].sum() / (background[middle].sum() + _PRIOR_CASES)
    surplus = counts - max(ratio**0.33, 1.5) * background
    before = np.r_[0, np.cumsum(surplus)]
    top = middle.start + int(counts[middle].argmax())
    # Of equally good starts, the latest.
    first = top - int(before[top::-1].argmin())
    return slice(first, top + 1 + int(before[top + 1 :].argmax()))


def _delimited(
    counts: Array, seen: Array, curve: Array, sums: Array, span: slice, flank: int
) -> Outbreak | None:
    reach = span.stop - span.start + flank // 2
    around = slice(max(span.start - reach, 0), span.stop + reach)
    middle = slice(span.start - around.start, span.stop - around.start)
    for _ in range(2):
        level = _level_beside(sums, span.start, span.stop, flank)
        if np.isnan(level):
            return None
        core = _core(counts[around], level * (seen * curve)[around], middle)
        span = slice(around.start + core.start, around.start + core.stop)
    background = level * curve[span]
    known = seen[span]
    extra = known * np.maximum(counts[span] - background, 0)
    if extra.sum() - extra.max() <= _BEYOND_ONE_STEP * extra.sum():
        return None
    return Outbreak(span.start, span.stop, background, extra)


def _is_usual_season(outbreak: Outbreak, counts: Array, year: float) -> bool:
    """A location's season may be sharper than the national curve, and is no outbreak for that."""
    steps = np.arange(outbreak.first, outbreak.end)
    own = (outbreak.background + outbreak.extra).mean()

    def highest_mean(shifts: Array) -> Array:
        means = nan_mean(at_steps(counts, shifts[..., None] + steps))
        return np.asarray(np.fmax.reduce(means, axis=-1, initial=np.nan))

    reach = round(_SHIFT_YEARS * year)
    nearby = np.arange(-reach, reach + 1)
    years = np.round(year * np.array(_OTHER_YEARS)).astype(int)
    in_other_years = highest_mean(years[:, None] + nearby)
    in_other_years = in_other_years[~np.isnan(in_other_years)]
    if not in_other_years.size:
        return False
    usual = np.median(in_other_years)
    # No further off than the season may lie, or an outbreak in summer would pass for it.
    beside = steps.size + np.arange(1, reach + 1)
    came_beside = highest_mean(np.r_[-beside, beside]) >= _USUAL_SHARE * usual
    return bool(usual >= _USUAL_SHARE * own and not came_beside)


def _of_location(
    reports: Array,
    curve: Array,
    sums: Array,
    candidates: list[tuple[float, int, int, int]],
    year: float,
) -> list[Outbreak]:
    seen = ~np.isnan(reports)
    counts = np.nan_to_num(reports)
    found = []
    taken = np.zeros(counts.size, bool)
    judged = np.zeros(counts.size, bool)
    for _, first, width, flank in sorted(candidates, reverse=True):
        window = slice(first, min(first + width, counts.size))
        if judged[first + counts[window].argmax()] or taken[window].any():
            continue
        judged[first + counts[window].argmax()] = True
        outbreak = _delimited(counts, seen, curve, sums, window, flank)
        if outbreak is None or _is_usual_season(outbreak, reports, year):
            continue
        if not taken[outbreak.first : outbreak.end].any():
            taken[outbreak.first : outbreak.end] = True
            found.append(outbreak)
    return found


def found(reports: Array, curves: Array, year: float, most: int) -> tuple[Array, Array]:
    """The reports as they would have been without them, and up to `most` for each location.

    `reports` are (location, time) cases with NaN for none, and `curves` are at their level. The
    outbreaks are rows of start, end, strength, peak and extra cases, in order of time.
    """
    calm = reports.copy()
    reports = np.maximum(reports, 0)
    seen = ~np.isnan(reports)
    # Troughs are where a national curve suits one location least, so they are partly filled.
    span = max(round(year), 1)
    curves = curves + 0.1 / span * running_sum(curves, span) + 1e-12
    sums = np.zeros((len(reports), 2, reports.shape[1] + 1))
    np.cumsum(np.where(seen, reports, 0), axis=1, out=sums[:, 0, 1:])
    np.cumsum(seen * curves, axis=1, out=sums[:, 1, 1:])
    table = np.full((len(reports), most, EXCESS + 1), np.nan)
    for row, candidates in enumerate(_candidates(sums, year)):
        if not candidates:
            continue
        clearest = _of_location(reports[row], curves[row], sums[row], candidates, year)[:most]
        for at, each in enumerate(sorted(clearest, key=lambda each: each.first)):
            steps = slice(each.first, each.end)
            # Steps without a report had their share too.
            extra = each.extra.sum() / (bump(each.first, each.end, each.peak) @ seen[row, steps])
            table[row, at] = each.first, each.end, extra / each.background.sum(), each.peak, extra
            calm[row, steps] = np.where(seen[row, steps], np.round(each.background), np.nan)
    return calm, table
