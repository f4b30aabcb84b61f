"""A lasting fall: when it began, and the cases that it averted.

A fall adds depth x course(t - start) to the regression's log level. Each start and course on a grid
is weighed by its evidence, with the depth and all the other coefficients integrated out.

Without its fall, a place keeps the mean of its last years before it, outbreaks included. Where its
population is known by time, it is the cases per person that it keeps.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from epidask.models.funnel.method.regression import DRAWS, random_numbers, tails
from epidask.numerics.arrays import Array

YEARS_BEFORE = 6
"""So many years before a fall are averaged. They hold whole cycles of two or three years."""
LEAST_DEPTH = float(np.log(1.5))
"""A fall takes away at least a third of the cases."""
_LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS
NORMAL_QUANTILES = ndtri(_LEVELS)
"""They stand for draws of a standard normal value, in rising order."""


class Depth(NamedTuple):
    """The normal prior of a fall's depth, which is cut off below `least`."""

    mean: float
    deviation: float
    least: float = 0.0


def evidence(curvatures: Array, slopes: Array, prior: Depth) -> tuple[Array, Array]:
    """Return each course's log Bayes factor against none, and its likeliest depth.

    For a course m, the curvature is m' Q m and the slope is m . a, with the Q and a of `Posterior`.
    """
    precision = curvatures.clip(0) + prior.deviation**-2
    depth = (slopes + prior.mean / prior.deviation**2) / precision
    gain = (precision * depth**2 - (prior.mean / prior.deviation) ** 2) / 2
    allowed = log_ndtr((depth - prior.least) * np.sqrt(precision))
    allowed -= log_ndtr((prior.mean - prior.least) / prior.deviation)
    logs = gain + allowed - np.log(precision * prior.deviation**2) / 2
    return logs, np.maximum(depth, prior.least)


def drawn_starts(starts: Array, chances: Array) -> Array:
    """Return (series, draw) starts in rising order, for (series, start) chances on an even grid."""
    half = (starts[-1] - starts[0]) / max(starts.size - 1, 1) / 2
    edges = np.append(starts - half, starts[-1] + half)
    below = np.cumsum(np.pad(chances, ((0, 0), (1, 0))), axis=1)
    draws = [np.interp(_LEVELS * each[-1], each, edges) for each in below]
    return np.clip(draws, starts[0], starts[-1])


@functools.lru_cache(maxsize=2)
def _time_of_year(length: int, year: float) -> Array:
    """Return, for each of so many steps, the whole steps since its year began."""
    return (np.arange(length) % year).astype(int)


def kept(curve: Array, start: int, year: float) -> Array:
    """Return the curve with, from `start` on, its mean at that time of year in the years before.

    Where less than a year precedes the start, it is the mean of those steps.
    """
    start = max(start, 1)
    years = min(int(start / year), YEARS_BEFORE)
    out = curve.copy()
    if not years:
        out[start:] = curve[:start].mean()
        return out
    earlier = start - year * np.arange(1, years + 1)[:, None] + np.arange(np.ceil(year))
    usual = curve[np.minimum(np.round(earlier).astype(int), start - 1)].mean(axis=0)
    out[start:] = usual[_time_of_year(curve.size, year)[: max(curve.size - start, 0)]]
    return out


def averted(
    curve: Array, start: int, year: float, people: Array | float = 1.0
) -> tuple[float, float]:
    """Return the cases that a fall averted, and their share of those that there would have been."""
    otherwise = (people * kept(curve / people, start, year))[start:].sum() + 1e-300
    cases = float(otherwise - curve[start:].sum())
    return cases, cases / otherwise


def _usual_before(so_far: Array, starts: Array, year: float) -> tuple[Array, Array, Array]:
    """Return the mean count before each start, that mean's relative error, and its years."""
    edges = np.round(starts - year * np.arange(YEARS_BEFORE + 1)[:, None]).astype(int)
    is_whole = edges[1:] >= 0
    is_whole[0] = True
    edges = np.maximum(edges, 0)
    means = np.diff(so_far[edges], axis=0) / np.minimum(np.diff(edges, axis=0), -1)
    years = is_whole.sum(axis=0)
    mean = (means * is_whole).sum(axis=0) / years + 1e-300
    squares = (is_whole * (means / mean - 1) ** 2).sum(axis=0)
    return mean, np.sqrt(squares / np.maximum(years * (years - 1), 1)), years


def _standard_draws() -> tuple[Array, Array]:
    """Return (years, draw) values of Student's t for a mean of so many years, and normal ones."""
    rng = random_numbers()
    first, *others = (rng.permutation(NORMAL_QUANTILES) for _ in range(3))
    freedom = np.maximum(np.arange(YEARS_BEFORE + 1) - 1, 2)[:, None]
    return first / np.sqrt(rng.chisquare(freedom, (freedom.size, DRAWS)) / freedom), np.array(
        others
    )


_STUDENT, _NORMAL = _standard_draws()


def intervals(
    curve: Array,
    starts: Array,
    year: float,
    errors: tuple[float, float] = (0, 0),
    people: Array | float = 1.0,
) -> dict[str, Array]:
    """Return the ends of the intervals of the start, the cases averted and their share.

    Each draw has one of the posterior's `starts`, and a usual level that is as uncertain as a mean
    of the years before it. `errors` are the posterior's standard deviations of the log of the curve
    before and after the fall, which matter where there are few reports.
    """
    so_far = np.r_[0, np.cumsum(curve)]
    steps = np.clip(np.round(starts), 1, curve.size - 1).astype(int)
    usual, error, years = _usual_before(np.r_[0, np.cumsum(curve / people)], steps, year)
    usual = usual * np.exp(error * _STUDENT[years, np.arange(DRAWS)] + errors[0] * _NORMAL[0])
    otherwise = usual * np.cumsum(np.broadcast_to(people, curve.shape)[::-1])[::-1][steps]
    cases = otherwise - (so_far[-1] - so_far[steps]) * np.exp(errors[1] * _NORMAL[1])
    draws = {
        "reduction_start": starts,
        "cases_averted": cases,
        "reduction_averted": cases / otherwise,
    }
    ends = tails(np.array(list(draws.values()))).T
    return dict(zip(draws, ends, strict=True))
