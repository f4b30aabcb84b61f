"""When a lasting fall began, from the yearly counts alone.

The full model can bend its drift and its own slow waves to suit almost any date, and would claim
to know it within months. Here the level is a random walk with noise, which falls steadily from
some date for some years. Every date and length is weighed by its likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from epidask.models.funnel.method import evidence
from epidask.models.funnel.method.objective import Objective
from epidask.numerics.arrays import Array

# After a lasting fall, the usual year has under this share of the cases of the years before.
_LASTING_FALL = 0.67
_YEARS_BEFORE = 8
_YEARS_AFTER = 12
_LEAST_YEARS_AFTER = 4

# A year counts if this share of its steps was reported.
_LEAST_REPORTED = 0.4
_DURATIONS = np.array([0.5, 1, 2, 3, 5, 7, 10, 14, 20, 28])
# The variance of the walk as a share of all; and how far the noise of one year undoes the last's,
# as in a two-year cycle.
_WALKS = (0.02, 0.15, 0.5, 0.95)
_ALTERNATIONS = (0.0, -0.6)
_DATES_A_YEAR = 4
# A strong root shows which of several falls is the deepest, to within so many years. It flattens
# the high counts among which that fall begins, so a weak one dates it.
_WHICH_POWER = 1 / 4
_WHICH_YEARS = 6
_WHEN_POWER = 2 / 3
INTERVAL = 0.9
# Cases fall only some time after a measure begins: up to this many years.
_LAG = 1.0


@dataclass(frozen=True)
class Dating:
    """In steps."""

    earliest: float
    expected: float
    latest: float

    def holding(self, start: float, last: int) -> tuple[float, float]:
        """The interval, stretched past a `start` that lies outside it by as much again."""
        return (
            max(min(self.earliest, 2 * start - self.earliest), 1),
            min(max(self.latest, 2 * start - self.latest), last),
        )


def _years(objective: Objective, period: float) -> tuple[Array, Array, Array]:
    """The spans that have reports, and their mean count at full coverage and without the season.

    Last comes that mean as taken on cube roots, which a brief outbreak raises far less.
    """
    span = evidence.span_of(objective)
    share = objective.share
    if period:
        wave, _ = evidence.harmonic(objective, period)
        season = np.exp((wave * np.exp(2j * np.pi * np.arange(share.size) / period)).real)
        share = share * season / season.mean()
    count = objective.length // span

    def by_span(values: Array) -> Array:
        return np.asarray(values[: count * span].reshape(count, span).sum(axis=1))

    known = np.flatnonzero(by_span(objective.seen) > _LEAST_REPORTED * span)
    levels = (by_span(objective.counts)[known] + objective.unit) / by_span(share)[known]
    roots = by_span(np.cbrt(objective.counts))[known] + np.cbrt(objective.unit)
    return known, levels, (roots / by_span(np.cbrt(share))[known]) ** 3


def _lasts(levels: Array) -> Array:
    """For each year, whether the counts after it are well below those before, and stay so."""
    lasting = np.zeros(levels.size, bool)
    least_years = min(_LEAST_YEARS_AFTER, max(levels.size // 5, 1))
    for at in range(1, levels.size - least_years):
        before = levels[max(at - _YEARS_BEFORE, 0) : at]
        after = levels[at + 1 :]
        # Neither one outbreak before it, nor one of a cycle's lean years after it, makes a fall.
        lowest = before.mean()
        if before.size > 2:
            lowest = min(lowest, np.median((before[1:] + before[:-1]) / 2))
        highest = max(
            after[:_YEARS_AFTER].mean(), after.mean(), after[-_YEARS_BEFORE // 2 :].mean()
        )
        share = _LASTING_FALL if before.size >= least_years else _LASTING_FALL**2
        lasting[at] = highest < share * lowest
    return lasting


def _likelihood(years: Array, levels: Array, starts: Array) -> Array:
    """(row of `levels`, start), summed over the fall's length and the kinds of noise.

    The n yearly changes y are depth x plus noise of covariance C, where x is the fall's shape. At
    the best depth and scale of the noise, log L = -log|C| / 2 - (n - 1) / 2 log(residual squares).
    """
    progress = np.clip((years + 0.5 - starts[:, None, None]) / _DURATIONS[:, None], 0, 1)
    shapes = -np.diff(progress).reshape(-1, years.size - 1)
    changes = np.diff(levels)
    difference = np.diff(np.eye(years.size), axis=0)
    logs = []
    for walk, alternation in product(_WALKS, _ALTERNATIONS):
        noise = difference @ alternation ** np.abs(years[:, None] - years) @ difference.T
        covariance = walk * np.diag(np.diff(years)) + (1 - walk) * noise
        root = np.linalg.cholesky(covariance)
        whitening = np.linalg.inv(root)
        y = changes @ whitening.T
        x = whitening @ shapes.T
        explained = np.maximum(y @ x, 0) ** 2 / ((x**2).sum(axis=0) + 1e-12)
        squares = (y**2).sum(axis=1, keepdims=True)
        left = np.maximum(squares - explained, 1e-6 * squares + 1e-300)
        logs.append(-np.log(np.diag(root)).sum() - (years.size - 2) / 2 * np.log(left))
    by_shape = np.exp(logs - np.max(logs, axis=(0, 2), keepdims=True)).sum(axis=0)
    return np.asarray(by_shape.reshape(len(levels), starts.size, -1).sum(axis=-1))


def date_of_fall(objective: Objective, period: float) -> Dating | None:
    """None if no lasting fall follows any date."""
    years, levels, calm_levels = _years(objective, period)
    lasting = years[_lasts(levels) & _lasts(calm_levels)]
    if not lasting.size:
        return None
    starts = np.arange(years[0], years[-1], 1 / _DATES_A_YEAR)
    years_from_a_fall = np.abs(starts[:, None] + 0.5 - lasting).min(axis=1)
    starts = starts[years_from_a_fall <= 2]

    which, when = _likelihood(years, levels ** np.array([[_WHICH_POWER], [_WHEN_POWER]]), starts)
    nearness = np.exp(-(((starts[:, None] - starts) / _WHICH_YEARS) ** 2) / 2)
    likelihood = when * (nearness @ which)

    cumulative = np.cumsum(likelihood)
    tails = np.array([1 - INTERVAL, 1 + INTERVAL]) / 2
    first, last = starts[np.searchsorted(cumulative / cumulative[-1], tails)]
    middle = np.clip(np.average(starts, weights=likelihood), first, last)
    in_years = np.array([first - _LAG, middle, last + 1 / _DATES_A_YEAR])
    in_steps = np.round(in_years * evidence.span_of(objective))
    return Dating(*np.clip(in_steps, 1, objective.length - 2).tolist())
