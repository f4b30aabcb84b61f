"""A location's outbreaks of up to half a year, judged against the steps on either side of them.

Over a century, a state's counts stray from the national curve by large factors for years on end.
Against that curve alone a tenfold outbreak is nothing unusual; against its own flanks it is.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean, running_sum

_WIDTHS_IN_WEEKS = (2, 4, 7, 12, 19, 28)
_LEAST_FLANK_WEEKS = 8
# An outbreak has this many times the cases of its background, and this many more.
_LEAST_RATIO = 2.5
_LEAST_CASES = 15
# Its log ratio is this many times the usual one of the series, unless the ratio is above _PLAIN.
_UNUSUAL = 5.0
_PLAIN = 5.0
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
    """For each of its steps: the cases beyond the background, smoothed."""

    @property
    def peak(self) -> int:
        return self.first + round(np.average(np.arange(self.extra.size), weights=self.extra**2))


@dataclass(frozen=True)
class _Sums:
    """Running totals, from which any span's sum is one difference."""

    cases: Array
    curve: Array

    def over(self, first: Array, end: Array) -> tuple[Array, Array]:
        first, end = (np.clip(each, 0, self.cases.size - 1) for each in (first, end))
        return self.cases[end] - self.cases[first], self.curve[end] - self.curve[first]

    def level_beside(self, first: Array, end: Array, flank: int) -> Array:
        """Cases over the curve about each span: nearer the higher flank, as a step is no peak.

        It is NaN without a report on either side.
        """
        gap = max(flank // 6, 1)
        sides = [
            self.over(first - gap - flank, first - gap),
            self.over(end + gap, end + gap + flank),
        ]
        cases, curve = np.swapaxes(np.array(sides), 0, 1)
        mean = (cases.sum(axis=0) + _PRIOR_CASES) / missing_where(
            curve.sum(axis=0) <= 0, curve.sum(axis=0)
        )
        higher = ((cases + _PRIOR_CASES) / (curve + _PRIOR_CASES / mean)).max(axis=0)
        return np.asarray(np.sqrt(mean * higher))


def _scores(sums: _Sums, width: int, flank: int) -> tuple[Array, Array]:
    """Where spans of that width start that may be outbreaks, and their Poisson deviances."""
    first = np.arange(0, sums.cases.size - 1, max(width // 4, 1))
    cases, curve = sums.over(first, first + width)
    background = curve * sums.level_beside(first, first + width, flank) + _PRIOR_CASES
    ratio = np.log((cases + _PRIOR_CASES) / background)
    telling = np.abs(ratio[background > 3 * _PRIOR_CASES])
    usual = 1.5 * np.median(telling) if telling.size else 0
    bar = np.clip(_UNUSUAL * usual, np.log(_LEAST_RATIO), np.log(_PLAIN))
    excess = cases - background
    high = (ratio > bar) & (excess > np.maximum(_LEAST_CASES, _COUNTING * np.sqrt(background)))
    return first[high], (cases * ratio - excess)[high]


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
    counts: Array, seen: Array, curve: Array, sums: _Sums, span: slice, flank: int
) -> Outbreak | None:
    reach = span.stop - span.start + flank // 2
    around = slice(max(span.start - reach, 0), span.stop + reach)
    middle = slice(span.start - around.start, span.stop - around.start)
    for _ in range(2):
        level = sums.level_beside(np.array(span.start), np.array(span.stop), flank)
        if np.isnan(level):
            return None
        core = _core(counts[around], level * (seen * curve)[around], middle)
        span = slice(around.start + core.start, around.start + core.stop)
    background = level * curve[span]
    known = seen[span]
    extra = known * np.maximum(counts[span] - background, 0)
    if extra.sum() - extra.max() <= _BEYOND_ONE_STEP * extra.sum():
        return None
    weights = gaussian_filter1d(known.astype(float), extra.size / 12, mode="nearest")
    smooth = gaussian_filter1d(extra, extra.size / 12, mode="nearest") / np.maximum(weights, 1e-9)
    smooth *= extra.sum() / smooth[known].sum()
    return Outbreak(span.start, span.stop, background, smooth)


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


def find(counts: Array, curve: Array, year: float, unit: float = 1.0) -> list[Outbreak]:
    """In counts with NaN for no report, given the national `curve` at their level. Clearest first.

    `unit` is one case.
    """
    seen = ~np.isnan(counts)
    reports = np.maximum(counts, 0) / unit
    counts = np.nan_to_num(reports)
    steps_a_week = year / 52.18
    # Troughs are where a national curve suits one location least, so they are partly filled.
    span = max(round(year), 1)
    curve = (curve + 0.1 * running_sum(curve, span) / span) / unit + 1e-12
    sums = _Sums(np.r_[0, np.cumsum(counts)], np.r_[0, np.cumsum(seen * curve)])
    candidates = []
    for width in {max(round(weeks * steps_a_week), 2) for weeks in _WIDTHS_IN_WEEKS}:
        flank = max(width, round(_LEAST_FLANK_WEEKS * steps_a_week), 4)
        starts, deviances = _scores(sums, width, flank)
        candidates += [
            (-each, int(at), width, flank) for at, each in zip(starts, deviances, strict=True)
        ]
    found = []
    taken = np.zeros(counts.size, bool)
    judged = np.zeros(counts.size, bool)
    for _, first, width, flank in sorted(candidates):
        window = slice(first, min(first + width, counts.size))
        if judged[first + counts[window].argmax()] or taken[window].any():
            continue
        judged[first + counts[window].argmax()] = True
        outbreak = _delimited(counts, seen, curve, sums, window, flank)
        if outbreak is None or _is_usual_season(outbreak, reports, year):
            continue
        if not taken[outbreak.first : outbreak.end].any():
            taken[outbreak.first : outbreak.end] = True
            found.append(
                replace(
                    outbreak, background=unit * outbreak.background, extra=unit * outbreak.extra
                )
            )
    return found
