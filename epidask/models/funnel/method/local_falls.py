"""Each location's level over the years, and its fall.

The log of its yearly cases over the national curve is a random walk, plus each year's own noise,
plus its fall in place of the nation's. Every start of that fall is weighed by its likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from epidask.models.funnel.method import seasons
from epidask.models.funnel.method.local_model import Nation
from epidask.numerics.arrays import Array, running_sum
from epidask.numerics.jit import kernel

# The variances that are tried: of the walk's yearly step, and of a year's own noise.
_VARIANCES = np.array(list(product([0.01, 0.05, 0.14, 0.35], [0.01, 0.1, 0.3, 0.7]))) ** 2
_UNKNOWN = 100.0
"""The variance of a level before any report."""
_STARTS_A_YEAR = 4
_FURTHEST_YEARS = 20
# Local starts scatter about the nation's by a Cauchy law, with one of these scales in years.
_SCALES = np.array([0.1, 0.25, 0.5, 1.0, 2.0, 4.0])
FIRST_SCALE = 1.0
# The depth of a fall varies by this much about the nation's, or about none.
_DEPTH_BESIDE_NATION = 0.3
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
    likelihood: Array
    depths: Array
    """(location, pair of variances, start): the log likelihood, and the best depth."""
    without: Array
    """(location, pair of variances): the log likelihood of no fall."""


@dataclass(frozen=True)
class Falls:
    start: Array
    ends: Array
    """(2, location): its 90% interval, were the national start known."""
    depth: Array
    levels: Array
    variances: Array
    """(location, knot): those of the levels."""


@kernel
def _filtered(logs: Array, noise: Array, shapes: Array, variances: Array) -> tuple[Array, Array]:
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
                doubt += variances[pair, 0]
                total = doubt + variances[pair, 1] + noise[row, knot]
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
    ratio = rough_ratios(cases, expected, 3)
    mean = np.maximum(expected * ratio, 1e-9)
    # The working response of a Poisson regression where cases are few, and their log where many.
    logs = np.log(ratio) + np.log((cases + 2) / (mean + 2)) * (mean + 2) / mean + nation.own_fall
    noise = dispersion[:, None] / mean
    shapes = np.ascontiguousarray(nation.fall(starts_of(nation)).T)
    plain, products = _filtered(logs, noise, shapes, _VARIANCES)
    crossed, squared = np.moveaxis(products, 2, 0)

    # The depth is normal, and is integrated out.
    usual, deviation = (
        (1, _DEPTH_BESIDE_NATION) if nation.model.reduction_rate else (0, _DEPTH_ALONE)
    )
    pull = crossed - usual * squared
    precision = squared + deviation**-2
    explained = usual * (crossed + pull) + pull**2 / precision - np.log(precision * deviation**2)
    likelihood = (explained - plain[..., None]) / 2
    return Evidence(logs, noise, likelihood, usual + pull / precision, -plain / 2)


def _prior(nation: Nation, scale: float) -> Array:
    """The log chance of each start."""
    starts = starts_of(nation)
    years = (starts - nation.model.reduction_start) / nation.year
    logs = -np.log1p((years / scale) ** 2) if nation.model.reduction_rate else 0 * starts
    return np.asarray(logs - logsumexp(logs))


def learnt_scale(nation: Nation, evidence: Evidence) -> float:
    """How far the locations' starts are from the nation's, in years."""
    if not nation.model.reduction_rate:
        return FIRST_SCALE
    by_start = logsumexp(evidence.likelihood, axis=1)
    fits = [logsumexp(by_start + _prior(nation, each), axis=1).sum() for each in _SCALES]
    return float(np.exp(softmax(fits) @ np.log(_SCALES)))


def _smoothed(logs: Array, noise: Array, walk: Array, own: Array) -> tuple[Array, Array]:
    """(location, knot): each year's level with its own noise, and the variance of that."""
    means, doubts = np.empty((2, *logs.shape))
    level = np.zeros(len(logs))
    doubt = np.full(len(logs), _UNKNOWN)
    for knot in range(logs.shape[1]):
        gain = (doubt + walk) / (doubt + walk + own + noise[:, knot])
        level = means[:, knot] = level + gain * (logs[:, knot] - level)
        doubt = doubts[:, knot] = (doubt + walk) * (1 - gain)
    for knot in reversed(range(logs.shape[1] - 1)):
        gain = doubts[:, knot] / (doubts[:, knot] + walk)
        means[:, knot] += gain * (means[:, knot + 1] - means[:, knot])
        doubts[:, knot] += gain**2 * (doubts[:, knot + 1] - doubts[:, knot] - walk)
    trust = own[:, None] / (own[:, None] + noise)
    return means + trust * (logs - means), doubts + own[:, None]


def pooled(nation: Nation, evidence: Evidence, scale: float) -> Falls:
    starts = starts_of(nation)
    count = len(evidence.logs)
    start, depth = np.full((2, count), np.nan)
    ends = np.full((2, count), np.nan)
    by_pair = softmax(evidence.without, axis=1)
    if starts.size:
        joint = evidence.likelihood + _prior(nation, scale)
        top = joint.max(axis=(1, 2), keepdims=True)
        chances = np.exp(joint - top)
        total = chances.sum(axis=(1, 2))
        cumulative = np.cumsum(chances.sum(axis=1), axis=1) / total[:, None]
        first, middle, last = (
            (cumulative < each).sum(axis=1) for each in (seasons.TAILS[0], 0.5, seasons.TAILS[1])
        )
        there = softmax(joint[np.arange(count), :, middle], axis=1)
        depth = (there * evidence.depths[np.arange(count), :, middle]).sum(axis=1)
        log_odds = np.log(total) + top[:, 0, 0] - logsumexp(evidence.without, axis=1)
        falls = (log_odds > np.log(_ODDS_ALONE)) & (depth > _LEAST_DEPTH)
        falls |= bool(nation.model.reduction_rate)
        half_step = np.ptp(starts) / max(2 * starts.size - 2, 1)
        ends = np.where(falls, [starts[first] - half_step, starts[last] + half_step], np.nan)
        start, depth = np.where(falls, [starts[middle], depth], np.nan)
        by_pair = np.where(falls[:, None], there, by_pair)
    walk, own = np.exp(by_pair @ np.log(_VARIANCES)).T
    rest = evidence.logs - np.nan_to_num(depth[:, None] * nation.fall(start))
    return Falls(start, ends, depth, *_smoothed(rest, evidence.noise, walk, own))
