"""Each location's level over the years, and its fall.

The log of its yearly cases over the national curve is a random walk, plus each year's own noise,
plus its fall in place of the nation's. Every start of that fall is weighed by its likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from epidask.models.funnel.method import seasons
from epidask.models.funnel.method.local_model import Nation
from epidask.numerics.arrays import Array, running_sum
from epidask.numerics.jit import kernel

# The variances that are tried: of the walk's yearly step, and of a year's own noise.
_VARIANCES = np.array(list(product([0.005, 0.03, 0.07, 0.16], [0.01, 0.08, 0.2, 0.45]))) ** 2
# Both grow as this power of how far the level is under its highest, up to this many times: in lean
# years, a few outbreaks make all the cases.
_LOOSENING = 0.75
_LOOSEST = 100.0
_UNKNOWN = 100.0
"""The variance of a level before any report."""
_LEAST_TO_PAIR = 16
_STARTS_A_YEAR = 4
_FURTHEST_YEARS = 15
# Where locations fall at different times, each falls faster than their sum.
_PACES = np.array([1.0, 1.6, 3.0])
# Local starts scatter about the nation's by a Cauchy law, with one of these scales in years.
_SCALES = np.array([0.1, 0.25, 0.5, 1.0, 2.0, 4.0])
FIRST_SCALE = 1.0
# This share of them may be anywhere.
_ANYWHERE = 0.3
# The depth of a fall varies by this much about the nation's, or about none.
_DEPTH_BESIDE_NATION = 0.15
_DEPTH_ALONE = 1.5
# A fall that the nation lacks needs these odds, so many years on either side, and must leave
# under two thirds.
_ODDS_ALONE = 30.0
_YEARS_A_SIDE = 3
_LEAST_DEPTH = 0.4


@dataclass(frozen=True)
class Evidence:
    logs: Array
    noise: Array
    """(location, knot): the log levels with the national fall undone, and their variances."""
    looseness: Array
    """(location, knot): the factor on the variances of the walk and of the year."""
    likelihood: Array
    depths: Array
    """(location, pair of variances, pace, start): the log likelihood, and the best depth."""
    without: Array
    """(location, pair of variances): the log likelihood of no fall."""

    @cached_property
    def by_start(self) -> Array:
        """(location, start): the log likelihood."""
        top = self.likelihood.max(axis=(1, 2))
        return np.asarray(
            top + np.log(np.exp(self.likelihood - top[:, None, None]).sum(axis=(1, 2)))
        )


@dataclass(frozen=True)
class Falls:
    start: Array
    ends: Array
    """(2, location): its 90% interval, were the national start known."""
    depth: Array
    pace: Array
    levels: Array
    variances: Array
    """(location, knot): those of the levels."""


@kernel
def _filtered(
    logs: Array, noise: Array, looseness: Array, shapes: Array, variances: Array
) -> tuple[Array, Array]:
    """Kalman's filter, on each location's `logs` y and on each column x of (knot, start) `shapes`.

    For their whitened forms it gives the log of the determinant + y . y, and then x . y and x . x.
    """
    count = shapes.shape[1]
    plain = np.zeros((len(logs), len(variances)))
    products = np.zeros((len(logs), len(variances), 2, count))
    expected = np.empty(count)
    for row in range(len(logs)):
        for pair in range(len(variances)):
            level = 0.0
            doubt = _UNKNOWN
            for k in range(count):
                expected[k] = 0.0
            crossed = products[row, pair, 0]
            squared = products[row, pair, 1]
            for knot in range(logs.shape[1]):
                doubt += variances[pair, 0] * looseness[row, knot]
                total = doubt + variances[pair, 1] * looseness[row, knot] + noise[row, knot]
                gain = doubt / total
                surprise = logs[row, knot] - level
                plain[row, pair] += np.log(total) + surprise**2 / total
                weight = 1 / total
                for k in range(count):
                    shape = shapes[knot, k] - expected[k]
                    crossed[k] += weight * surprise * shape
                    squared[k] += weight * shape * shape
                    expected[k] += gain * shape
                level += gain * surprise
                doubt *= 1 - gain
    return plain, products


def rough_ratios(cases: Array, expected: Array, width: int) -> Array:
    """(location, knot): yearly cases over those expected, as means over `width` years."""
    overall = (cases.sum(axis=1, keepdims=True) + 0.5) / (
        expected.sum(axis=1, keepdims=True) + 1e-300
    )
    return np.asarray(
        (running_sum(cases, width) + 1) / (running_sum(expected, width) + 1 / overall)
    )


def _log_ratios(cases: Array, expected: Array, dispersion: Array) -> tuple[Array, Array]:
    """With their variances. For few cases they are a Poisson regression's working response."""
    ratio = rough_ratios(cases, expected, 3)
    mean = np.maximum(expected * ratio, 1e-9)
    logs = np.log(ratio) + np.log((cases + 2) / (mean + 2)) * (mean + 2) / mean
    return logs, dispersion[:, None] / mean


def starts_of(nation: Nation) -> Array:
    """Those that are tried."""
    step = max(round(min(nation.year, nation.length / 8) / _STARTS_A_YEAR), 1)
    if not nation.model.reduction_rate:
        margin = round(_YEARS_A_SIDE * nation.year)
        return np.arange(margin, nation.length - margin, 2.0 * step)
    reach = _FURTHEST_YEARS * _STARTS_A_YEAR
    starts = nation.model.reduction_start + step * np.arange(-reach, reach + 1)
    return np.asarray(starts[(starts >= 0) & (starts < nation.length)])


def measured(nation: Nation, cases: Array, expected: Array, dispersion: Array) -> Evidence:
    """Of (location, knot) yearly sums, whose variance is `dispersion` times a Poisson count's."""
    logs, noise = _log_ratios(cases, expected, dispersion)
    logs += nation.own_fall
    level = running_sum(rough_ratios(cases, expected, 3) * nation.by_year(nation.curve), 3) + 1e-300
    looseness = np.minimum((level.max(axis=1, keepdims=True) / level) ** _LOOSENING, _LOOSEST)
    # Years are taken in pairs, so that a two-year cycle is no noise.
    pairs = np.arange(0, nation.knots.size, 2 if nation.knots.size > _LEAST_TO_PAIR else 1)
    fallen = np.exp(nation.own_fall)
    paired_cases, paired_expected, paired_fall, paired_looseness, years = (
        np.add.reduceat(each, pairs, axis=-1)
        for each in (cases, expected, fallen, looseness, np.ones(fallen.size))
    )
    paired, paired_noise = _log_ratios(paired_cases, paired_expected, dispersion)
    paired += np.log(paired_fall / years)
    paces, starts = np.meshgrid(_PACES, starts_of(nation), indexing="ij")
    left = np.exp(nation.fall(starts.ravel(), paces.ravel()))
    shapes = np.ascontiguousarray(np.log(np.add.reduceat(left, pairs, axis=1) / years).T)
    plain, products = _filtered(paired, paired_noise, paired_looseness / years, shapes, _VARIANCES)
    crossed, squared = np.moveaxis(products.reshape(*plain.shape, 2, *starts.shape), 2, 0)

    # The depth is normal, and is integrated out.
    usual, deviation = (
        (1, _DEPTH_BESIDE_NATION) if nation.model.reduction_rate else (0, _DEPTH_ALONE)
    )
    pull = crossed - usual * squared
    precision = squared + deviation**-2
    explained = usual * (crossed + pull) + pull**2 / precision - np.log(precision * deviation**2)
    likelihood = (explained - plain[..., None, None]) / 2 - np.log(_PACES.size)
    return Evidence(logs, noise, looseness, likelihood, usual + pull / precision, -plain / 2)


def _prior(nation: Nation, scale: float) -> Array:
    """The log chance of each start."""
    starts = starts_of(nation)
    years = (starts - nation.model.reduction_start) / nation.year
    if not nation.model.reduction_rate:
        return np.full(starts.size, -np.log(starts.size))
    near = 1 / (1 + (years / scale) ** 2)
    return np.asarray(np.log((1 - _ANYWHERE) * near / near.sum() + _ANYWHERE / starts.size))


def learnt_scale(nation: Nation, evidence: Evidence) -> float:
    """How far the locations' starts are from the nation's, in years."""
    if not nation.model.reduction_rate:
        return FIRST_SCALE
    fits = [logsumexp(evidence.by_start + _prior(nation, each), axis=1).sum() for each in _SCALES]
    return float(np.exp(softmax(fits) @ np.log(_SCALES)))


def _smoothed(logs: Array, noise: Array, walk: Array, own: Array) -> tuple[Array, Array]:
    """(location, knot): each year's level with its own noise, and the variance of that."""
    means, variances = np.empty((2, *logs.shape))
    level = np.zeros(len(logs))
    doubt = np.full(len(logs), _UNKNOWN)
    for knot in range(logs.shape[1]):
        doubt = doubt + walk[:, knot]
        gain = doubt / (doubt + own[:, knot] + noise[:, knot])
        level = means[:, knot] = level + gain * (logs[:, knot] - level)
        doubt = variances[:, knot] = doubt * (1 - gain)
    for knot in reversed(range(logs.shape[1] - 1)):
        ahead = variances[:, knot] + walk[:, knot + 1]
        gain = variances[:, knot] / ahead
        means[:, knot] += gain * (means[:, knot + 1] - means[:, knot])
        variances[:, knot] += gain**2 * (variances[:, knot + 1] - ahead)
    trust = own / (own + noise)
    return means + trust * (logs - means), variances + own


def pooled(nation: Nation, evidence: Evidence, scale: float) -> Falls:
    starts = starts_of(nation)
    rows = np.arange(len(evidence.logs))
    start, depth, pace = np.full((3, rows.size), np.nan)
    ends = np.full((2, rows.size), np.nan)
    if starts.size:
        by_start = evidence.by_start + _prior(nation, scale)
        cumulative = np.cumsum(softmax(by_start, axis=1), axis=1)
        levels = seasons.TAILS[0], 0.5, seasons.TAILS[1]
        first, middle, last = ((cumulative < level).sum(axis=1) for level in levels)
        # (location, pair of variances, pace), at that start.
        there = softmax(evidence.likelihood[rows, ..., middle], axis=(1, 2))
        depth = (there * evidence.depths[rows, ..., middle]).sum(axis=(1, 2))
        pace = there.sum(axis=1) @ _PACES
        log_odds = logsumexp(by_start, axis=1) - logsumexp(evidence.without, axis=1)
        falls = (log_odds > np.log(_ODDS_ALONE)) & (depth > _LEAST_DEPTH)
        falls |= bool(nation.model.reduction_rate)
        half_step = np.ptp(starts) / max(2 * starts.size - 2, 1)
        ends = np.where(falls, [starts[first] - half_step, starts[last] + half_step], np.nan)
        start, depth, pace = np.where(falls, [starts[middle], depth, pace], np.nan)
    rest = evidence.logs - np.nan_to_num(depth[:, None] * nation.fall(start, pace))
    no_shapes = np.empty((nation.knots.size, 0))
    plain, _ = _filtered(rest, evidence.noise, evidence.looseness, no_shapes, _VARIANCES)
    variances = np.exp(softmax(-plain / 2, axis=1) @ np.log(_VARIANCES))
    walk, own = variances.T[..., None] * evidence.looseness
    return Falls(start, ends, depth, pace, *_smoothed(rest, evidence.noise, walk, own))
