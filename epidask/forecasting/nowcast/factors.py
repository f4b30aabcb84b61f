"""How much a report grows or shrinks until it is settled: a robust chain ladder.

From the longest delay to the shortest, the factor F(d) is the usual ratio of a step's settled value
to what it was at the delay d. A step that is not yet settled stands in with its present value times
the factor of its own age, which is by then known. Vintages need not follow each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidask.forecasting.intervals import SHAPE
from epidask.forecasting.nowcast.triangle import Triangle
from epidask.forecasting.quantiles import LEVELS, about_median
from epidask.numerics.arrays import Array

# A revision within this share of the usual one counts in full, and a stranger one for less. So a
# source that seldom revises is not corrected for the few times that it did.
_USUAL_SCATTER = 0.02
_ITERATIONS = 6

# A report is compared with its value so many vintages later. Any further, and one correction of
# the whole past would look like a habit of every vintage before it.
_LOOK_AHEAD = 3
# A correction is made in part if it would have helped this often, and in full if this often.
_HELPS_SOMETIMES = 0.4
_HELPS_MOSTLY = 0.65
_PRIOR_HELP = 0.4
# No error counts for more standard deviations than this.
_FURTHEST = 8
# A location's factor is drawn to that of all, as if by so many vintages and so many cases.
_PRIOR_VINTAGES = 5.0
_PRIOR_CASES = 25.0
# A log error counts as at most this. A location's errors are drawn to all's as if by so many.
_LARGEST_ERROR = 0.25
_PRIOR_ERRORS = 4.0
# The errors' own quantiles count for half once there are so many errors.
_HALF_TRUSTED = 25
# Where so many cases are expected, chance gives none once in a thousand times.
_NO_CHANCE = 7.0
OFFSET = 1.0
"""Errors are log ratios of values plus this."""


@dataclass(frozen=True)
class Common:
    """By delay: what locations share."""

    factor: Array
    variance: Array
    """The variance of the log error, beyond the noise of counting."""
    shape: Array
    """(delay, level): the quantiles of an error over its standard deviation."""
    bias: Array
    """The mean log error. The factor suits the usual revision, and the rare large ones go up."""


@dataclass(frozen=True)
class Factors:
    """By location and delay."""

    factor: Array
    variance: Array
    bias: Array


def counting_variance(factor: Array, level: Array) -> Array:
    """Return the variance of the log of F x a Poisson count about its settled value, which is |F -
    1| / level.
    """
    return np.asarray(np.abs(factor - 1) * level / (level + OFFSET) ** 2)


def _robust_ratio(settled: Array, old: Array, weight: Array, start: Array) -> Array:
    """Return, for each row, the F at which the sum of w (settled - F old) / sqrt(miss^2 + noise^2)
    is 0.
    """
    factor = start
    weight = weight / np.sqrt(settled + OFFSET)
    for _ in range(_ITERATIONS):
        miss = settled - factor * old
        noise = np.abs(factor - 1) * settled + (_USUAL_SCATTER * (settled + OFFSET)) ** 2
        say = weight / np.sqrt(miss**2 + noise)
        exposure = (say * old).sum(axis=1, keepdims=True)
        ratio = (say * settled).sum(axis=1, keepdims=True) / np.maximum(exposure, 1e-300)
        factor = np.where(exposure > 0, ratio, start)
    return np.asarray(factor[:, 0])


def _pairs(found: Triangle, factor: Array, delay: int) -> tuple[Array, Array, Array]:
    """Return, by (location, vintage), settled values, those at the delay, and their weights."""
    later, delays = found.later(delay, _LOOK_AHEAD)
    settled = later * factor[:, np.minimum(delays, factor.shape[1] - 1)]
    old = found.earlier[..., delay]
    weight = np.where(np.isnan(settled + old), 0, found.recency)
    settled, old = np.nan_to_num(settled), np.nan_to_num(old)
    # A zero that cannot be chance was a missing report, and says nothing of the usual delay.
    so_far, in_all = ((weight * each).sum(axis=1, keepdims=True) for each in (old, settled))
    was_missing = (old == 0) & (settled * so_far > _NO_CHANCE * in_all)
    return settled, old, np.where(was_missing, 0, weight)


def _common_factors(found: Triangle, depth: int) -> Array:
    factor = np.ones((1, depth + 1))
    for delay in reversed(range(depth)):
        settled, old, weight = (each.reshape(1, -1) for each in _pairs(found, factor, delay))
        factor[:, delay] = _robust_ratio(settled, old, weight, factor[:, delay + 1, None])
    return factor[0, :depth]


def _earned(settled: Array, old: Array, weight: Array, factor: Array) -> Array:
    """Return a factor's weight from 0 to 1, by how often it would have brought a report nearer its
    final value.
    """
    weight = np.where(old > 0, weight, 0)
    helped = np.abs(settled - factor[:, None] * old) < np.abs(settled - old)
    # A report that is mostly still to come must be corrected, however seldom there was one.
    prior = np.where(factor > 2, 1, _PRIOR_HELP)
    share = ((weight * helped).sum(axis=1) + prior) / (weight.sum(axis=1) + 1)
    return np.asarray(
        np.clip((share - _HELPS_SOMETIMES) / (_HELPS_MOSTLY - _HELPS_SOMETIMES), 0, 1)
    )


def _own_factors(found: Triangle, common: Array) -> Array:
    factor = np.ones((len(found.latest), common.size + 1))
    for delay in reversed(range(common.size)):
        settled, old, weight = _pairs(found, factor, delay)
        typical = (weight * old).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300) + OFFSET
        usual = _robust_ratio(
            np.column_stack([settled, common[delay] * typical]),
            np.column_stack([old, typical]),
            np.column_stack([weight, _PRIOR_VINTAGES + _PRIOR_CASES / typical]),
            start=np.full((len(factor), 1), common[delay]),
        )
        factor[:, delay] = usual ** _earned(settled, old, weight, usual)
    return factor


class _Errors(NamedTuple):
    """By location and vintage, at one delay."""

    error: Array
    counting: Array
    weight: Array

    def excess(self) -> Array:
        """Return the squared error beyond the noise of counting, weighted."""
        squared = np.minimum(self.error**2, _LARGEST_ERROR**2 + self.counting)
        return np.asarray(self.weight * (squared - self.counting))

    def signed(self) -> Array:
        """Return the error, weighted."""
        return np.asarray(self.weight * np.clip(self.error, -_LARGEST_ERROR, _LARGEST_ERROR))


def _errors(found: Triangle, factor: Array) -> Iterator[_Errors]:
    for delay in range(factor.shape[1] - 1):
        settled, old, weight = _pairs(found, factor, delay)
        own = factor[:, delay, None]
        error = np.log((settled + OFFSET) / (own * old + OFFSET))
        yield _Errors(error, counting_variance(own, settled), np.sqrt(weight))


def _drawn_to(common: float, sums: Array, errors: _Errors) -> Array:
    """Return, by location, the mean of what has these weighted `sums`."""
    return np.asarray((sums + _PRIOR_ERRORS * common) / (errors.weight.sum(axis=1) + _PRIOR_ERRORS))


def _variance(errors: _Errors, common: float) -> Array:
    return _drawn_to(common, np.maximum(errors.excess().sum(axis=1), 0), errors)


def _bias(errors: _Errors, common: float) -> Array:
    return _drawn_to(common, errors.signed().sum(axis=1), errors)


def _shape(errors: _Errors, common: float) -> Array:
    deviation = np.sqrt(_variance(errors, common)[:, None] + errors.counting)
    telling = (errors.weight > 0) & (deviation > 0)
    if not telling.any():
        return SHAPE
    standard = np.clip(errors.error[telling] / deviation[telling], -_FURTHEST, _FURTHEST)
    seen = np.quantile(standard, LEVELS, weights=errors.weight[telling], method="inverted_cdf")
    trust = standard.size / (standard.size + _HALF_TRUSTED)
    return np.asarray(trust * about_median(seen) + (1 - trust) * SHAPE)


def pooled_delays(found: Triangle) -> Common:
    factor = _common_factors(found, found.depth())
    by_delay = list(_errors(found, _own_factors(found, factor)))
    weight = np.array([max(each.weight.sum(), 1e-300) for each in by_delay])
    variance = np.array([max(each.excess().sum(), 0) for each in by_delay]) / weight
    bias = np.array([each.signed().sum() for each in by_delay]) / weight
    return Common(factor, variance, np.array(list(map(_shape, by_delay, variance))), bias)


def local_delays(found: Triangle, common: Common) -> Factors:
    factor = _own_factors(found, common.factor)
    by_delay = list(_errors(found, factor))
    return Factors(
        factor=factor[:, :-1],
        variance=np.column_stack(list(map(_variance, by_delay, common.variance))),
        bias=np.column_stack(list(map(_bias, by_delay, common.bias))),
    )
