"""The members' forecasts as one."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from epidask.forecasting.intervals import steadied, unsteadied
from epidask.forecasting.series import LEVELS, MEDIAN, Forecasts
from epidask.numerics.arrays import Array

# How much of the members' disagreement is added to the spread.
_DISAGREEMENT = 0.7
# Members are checked on so many forecasts, this many weeks or longer steps apart.
_CHECKS = 9
_CHECK_EVERY = 3
# A weight goes as a member's error to this power, once it has been checked well over this often.
# Real members' errors differ by a tenth or so; one that is twice as good takes over.
_TILT = -5
_HALF_TRUSTED = 3


def checked_steps(origin: int, cycle: int) -> Array:
    return origin - (cycle if cycle > 1 else _CHECK_EVERY) * np.arange(_CHECKS, 0, -1)


def tilted(priors: Array, points: Array, outcomes: Array) -> Array:
    """`points` are (member, location, step, horizon), and NaN where a member has no record.

    Each is held against the one with the largest prior that has one, on the same forecasts.
    """
    errors = np.abs(np.sqrt(points) - np.sqrt(np.maximum(outcomes, 0)))
    reference = errors[np.argmax(priors * np.isfinite(errors).any(axis=(1, 2, 3)))]
    both = np.isfinite(errors + reference)
    ratio = (np.where(both, errors, 0).sum(axis=(1, 2, 3)) + 1) / (
        np.where(both, reference, 0).sum(axis=(1, 2, 3)) + 1
    )
    checks = both.any(axis=(1, 3)).sum(axis=1)
    return np.asarray(priors * ratio.clip(0.3, 3) ** (_TILT * checks / (checks + _HALF_TRUSTED)))


def combined(
    members: Sequence[Forecasts], priors: Array, spreading: Array, whole: Array
) -> tuple[Forecasts, Array]:
    """The forecast from one origin, and each member's (member, location) share in it.

    The median is the members' weighted mean. The spread about it is that of those that are
    `spreading`. A member that fell back has no say, unless all did.
    """
    medians = steadied(np.array([each.median[:, 0] for each in members]))
    ran = np.array([~each.fallback[:, 0] for each in members]) & np.isfinite(medians).all(axis=-1)
    fallback = ~ran.any(axis=0)
    shares = priors[:, None] * np.where(fallback, np.isfinite(medians).all(axis=-1), ran)
    shares = shares / np.maximum(shares.sum(axis=0), 1e-300)
    centre = np.nansum(shares[..., None] * medians, axis=0)
    disagreement = np.nansum(shares[..., None] * (medians - centre) ** 2, axis=0)
    spreads = np.array(
        [
            steadied(each.quantiles[:, 0])
            for each, used in zip(members, spreading, strict=True)
            if used
        ]
    )
    spreads = spreads - spreads[..., MEDIAN, None]
    say = (shares[spreading] + 1e-6) * np.isfinite(spreads).all(axis=(2, 3))
    spread = (
        np.nansum(say[..., None, None] * spreads, axis=0)
        / np.where(say.any(axis=0), say.sum(axis=0), np.nan)[:, None, None]
    )
    spread = np.sign(LEVELS - 0.5) * np.sqrt(
        spread**2 + _DISAGREEMENT * disagreement[..., None] * ndtri(LEVELS) ** 2
    )
    quantiles = unsteadied(centre[..., None] + spread)
    # An interval from 0.1 to 0.9 holds no count at all.
    median = quantiles[..., MEDIAN, None]
    rounded = np.round(quantiles)
    rounded = np.where(LEVELS < 0.5, np.minimum(rounded, median), np.maximum(rounded, median))
    quantiles = np.where(whole[:, None, None] & (LEVELS != 0.5), rounded, quantiles)[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, fallback[:, None]), shares
