"""The members' forecasts as one."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from epidask.forecasting.intervals import steadied, unsteadied
from epidask.forecasting.quantiles import MEDIAN, about_median, index_of
from epidask.forecasting.series import Forecasts
from epidask.numerics.arrays import Array, count_known, missing_where, nan_mean

# Members are checked on so many forecasts, this many weeks or longer steps apart.
_CHECKS = 9
_CHECK_EVERY = 3
# A weight goes as a member's error to this power, once it has been checked well over this often.
# On the hubs' data they differ too little for this to matter. It is for records with a habit that
# the networks do not know: a member that is twice as good takes over.
_TILT = -5
_HALF_TRUSTED = 3
# An error counts as no less, and no more, than this many times the leading member's.
_LEAST_RATIO = 0.3
_MOST_RATIO = 3
# Errors are measured by the distance to these quantiles, of which a normal one has this share.
_LOW, _HIGH = index_of(0.1), index_of(0.9)
_USUAL_MISS = 0.62
# A fault in the reports must not widen half a year of forecasts.
_FURTHEST = 5
# A check counts for half with so many forecasts. Those of under so many cases tell nothing.
_HALF_A_CHECK = 8
_FEW = 3.5
# Quiet locations must not take the spread from noisy ones, nor from so few cases that it is chance.
_LEAST_FACTOR = 0.7
_MOSTLY_COUNTING = 10


def checked_steps(origin: int, cycle: int) -> Array:
    every = cycle if cycle > 1 else _CHECK_EVERY
    return origin - every * np.arange(_CHECKS, 0, -1)


def tilted(priors: Array, points: Array, outcomes: Array) -> Array:
    """Return each member's weight: prior (its error / the leader's)^(tilt n / (n + half)), after n
    checks.

    `points` are (member, location, step, horizon), and NaN where a member has no record. The leader
    is the member with the largest prior that has one, and both are scored on the same forecasts.
    """
    per_member = (1, 2, 3)
    errors = np.abs(np.sqrt(points) - np.sqrt(np.maximum(outcomes, 0)))
    has_record = np.isfinite(errors).any(axis=per_member)
    leader = errors[np.argmax(np.where(has_record, priors, 0))]
    both = np.isfinite(errors) & np.isfinite(leader)
    own_error = np.where(both, errors, 0).sum(axis=per_member) + 1
    leaders_error = np.where(both, leader, 0).sum(axis=per_member) + 1
    ratio = np.clip(own_error / leaders_error, _LEAST_RATIO, _MOST_RATIO)
    checks = both.any(axis=(1, 3)).sum(axis=1)
    trust = checks / (checks + _HALF_TRUSTED)
    return np.asarray(priors * ratio ** (_TILT * trust))


def _mean_spread(members: Sequence[Forecasts], shares: Array) -> Array:
    """Return, by (location, horizon, level), the members' steadied spreads, weighed by their
    shares.
    """
    spreads = np.array([about_median(steadied(each.quantiles[:, 0])) for each in members])
    say = np.where(np.isfinite(spreads).all(axis=(2, 3)), shares + 1e-6, 0)
    total = missing_where(~say.any(axis=0), say.sum(axis=0))
    return np.asarray(np.nansum(say[..., None, None] * spreads, axis=0) / total[:, None, None])


def combined(
    members: Sequence[Forecasts], weights: Array, spreading: Array, factor: float
) -> tuple[Forecasts, Array]:
    """Return the forecast from one origin, and each member's (member, location) share in it.

    The median is the members' weighted mean. The spread about it is that of those that are
    `spreading`, times the `factor`. A member that fell back has no say, unless all did.
    """
    medians = steadied(np.array([each.median[:, 0] for each in members]))
    answered = np.isfinite(medians).all(axis=-1)
    ran = answered & np.array([~each.fallback[:, 0] for each in members])
    fallback = ~ran.any(axis=0)
    shares = np.where(np.where(fallback, answered, ran), weights[:, None], 0)
    shares = shares / np.maximum(shares.sum(axis=0), 1e-300)

    centre = np.nansum(shares[..., None] * medians, axis=0)
    spread = _mean_spread(list(compress(members, spreading)), shares[spreading])
    cases = unsteadied(centre)[..., None]
    spread *= max(factor, _LEAST_FACTOR) ** (cases / (cases + _MOSTLY_COUNTING))
    quantiles = unsteadied(centre[..., None] + spread)[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, fallback[:, None]), shares


def spread_factor(forecasts: Array, outcomes: Array) -> float:
    """Return how many times too narrow the (location, step, horizon, level) `forecasts` have been.

    It is drawn to 1 as if by one more step's.
    """
    logs = np.log1p(forecasts)
    error = np.log1p(np.maximum(outcomes, 0)) - logs[..., MEDIAN]
    reach = np.where(error > 0, logs[..., _HIGH], logs[..., _LOW]) - logs[..., MEDIAN]
    misses = np.minimum(np.abs(error) / (np.abs(reach) + 1e-3), _FURTHEST) / _USUAL_MISS
    misses = missing_where(forecasts[..., MEDIAN] < _FEW, misses)
    count = count_known(misses, axis=(0, 2))
    weight = count / (count + _HALF_A_CHECK)
    return float((np.nansum(weight * nan_mean(misses, axis=(0, 2))) + 1) / (weight.sum() + 1))
