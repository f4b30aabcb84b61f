"""Whether the nation's cases fell for good, and when that began.

A fall is one of the mean of the cases. The mean of their logs would not do: it rises when a cycle
of high and low years fades. So each year's fitted cases y are held against a smooth mean m, with

    log m = size + depth x course(t - start) + slow(t),    y / m - 1 = cycle(t) + yearly(t)

which is fitted by scoring, as a quasi-likelihood. The course and the variance of the slow
part have flat priors on a grid, and that of the start is in proportion to the cases before it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from epidask.models.funnel.method import falls, regression
from epidask.models.funnel.method.coordinates import Limits
from epidask.models.funnel.method.normal import (
    Likelihood,
    Posterior,
    Prior,
    learnt_variances,
    prior_of,
)
from epidask.models.funnel.method.regression import DRAWS, OF_SIZE
from epidask.numerics.arrays import Array

# A course has a first stage of one to twelve years, and less in a record of under so many. That
# makes up one of these shares of its depth. The rest follows steadily, to the record's end.
_FIRST_YEARS = np.geomspace(1, 12, 8)
_LONG_YEARS = 36
_FIRST_SHARES = (1.0, 0.5, 0.25)
# The cases follow a measure by up to so many years, which is of no account within one step.
_LAG_YEARS = 1.0
# A start that is over so many years from the likeliest is that of another fall.
_ONE_FALL_YEARS = 12
_STARTS_A_YEAR = 4
_MOST_STARTS = 300
_STARTS_AT_ONCE = 16
_DEPTH = falls.Depth(mean=0.0, deviation=3.0, least=falls.LEAST_DEPTH)
# A fall has lasted once so many years have followed it, and half as many came before.
_YEARS_AFTER = 4
# First guesses at the standard deviations of the parts in `_covariances`.
_GUESSES = np.array([0.1, 0.1, 0.2, 0.15])
_OF_SLOW = (0.03, 0.1, 0.25, 0.6)
_ROUNDS = 2
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Years:
    """What the regression found of the level."""

    knots: Array
    span: float
    """The steps between knots."""
    exposure: Array
    """By step: the coverage times the season, and 0 without a report."""
    logs: Array
    """By step: the log level."""
    precision: Array
    """By knot: how well the reports tell its log level."""
    scales: Array
    """By knot: how much the level varies, relative to the highest years."""

    def total(self, logs: Array) -> Array:
        """Return each year's cases, were these the log levels of its steps."""
        return regression.by_year(self.knots, self.exposure * np.exp(logs))

    def likelihood(self, means: Array) -> Likelihood:
        """Return the likelihood of the log mean at each knot, near these values."""
        expected = self.total(regression.between_knots(self.knots, means, self.logs.size))
        relative = (self.total(self.logs) - expected) / np.maximum(expected, 1e-300)
        precision = self.precision * (expected > 0)
        working = means + np.minimum(relative, _LONGEST_STEP)
        diagonal = np.arange(means.size) * (means.size + 1)
        return Likelihood(diagonal, precision[None], (precision * working)[None])


@dataclass(frozen=True)
class Fall:
    starts: Array
    """They are draws from the posterior, in rising order."""
    course: Array
    """It is the posterior mean of what the fall adds to the log level at each knot."""


def _lasting(years: Years, starts: Array) -> Array:
    """Return whether, after each start, the level falls by a third and stays so to the end.

    Levels are averaged as logs, so that one epidemic before or after decides nothing.
    """
    steps = np.flatnonzero(years.exposure)
    so_far = np.r_[0, np.cumsum(years.logs[steps])]

    def mean(first: Array | int, end: Array | int) -> Array:
        return np.asarray((so_far[end] - so_far[first]) / np.maximum(np.subtract(end, first), 1))

    at = np.searchsorted(steps, starts)
    needed = max(round(min(_YEARS_AFTER * years.span, steps.size / 5)), 1)
    before = mean(np.maximum(at - round(falls.YEARS_BEFORE * years.span), 0), at)
    latest = max(mean(steps.size - some, steps.size) for some in (needed, -(-needed // 2)))
    after = np.maximum(mean(at, steps.size), latest)
    is_inside = (at >= needed / 2) & (at + needed <= steps.size)
    return np.asarray((after < before - falls.LEAST_DEPTH) & is_inside)


def _cases_before(years: Years, starts: Array) -> Array:
    """Return the mean level in the years before each start, relative to the highest."""
    so_far = np.r_[0, np.cumsum(np.exp(years.logs - years.logs.max()))]
    ends = np.ceil(starts).astype(int)
    firsts = np.maximum(ends - round(falls.YEARS_BEFORE * years.span), 0)
    return np.asarray((so_far[ends] - so_far[firsts]) / (ends - firsts) + 1e-300)


def _stages(since: Array) -> Array:
    """Return (start, stage, knot) falls to -1, given the (start, knot) years since each start.

    The steady one comes first. Each of the others can be a course's first stage, which is straight
    on the scale of logs, or gathers speed as a rising uptake makes it.
    """
    after = np.maximum(since, 0)[:, None]
    lengths = _FIRST_YEARS * min(since.shape[1] / _LONG_YEARS, 1)
    progress = np.minimum(after / lengths[:, None], 1)
    steady = after / np.maximum(after[..., -1:], 1)
    return -np.concatenate([steady, progress, progress**2], axis=1)


def _mixtures(stages: int) -> Array:
    """Return the (course, stage) share of each stage in each course."""
    steady, *firsts = np.eye(stages)
    staged = [share * first + (1 - share) * steady for share in _FIRST_SHARES for first in firsts]
    return np.array([steady, *staged])


def _products(stages: Array, curvature: Array) -> Array:
    """Return the (start, stage, stage) m' Q n of each two stages m and n of a start."""
    products = []
    for first in range(0, len(stages), _STARTS_AT_ONCE):
        some = stages[first : first + _STARTS_AT_ONCE]
        # A stage is zero before its start, and the starts are in order.
        after = slice(some[0].any(axis=0).argmax(), None)
        products.append(some[..., after] @ curvature[after, after] @ some[..., after].mT)
    return np.concatenate(products)


def _weighed(likelihood: Likelihood, priors: list[Prior], stages: Array) -> tuple[Array, Array]:
    """Return the chance of each start, and the mean course, where each prior is as likely."""
    mixtures = _mixtures(stages.shape[1])
    flat = stages.reshape(-1, stages.shape[-1])
    logs, depths = np.empty((2, len(priors), len(stages), len(mixtures)))
    for at, prior in enumerate(priors):
        found = Posterior(likelihood, prior)
        # The courses' curvatures follow from those of their stages, which are far fewer.
        products = _products(stages, found.curvature())
        curvatures = np.sum(mixtures @ products * mixtures, axis=-1)
        slopes = stages @ found.gradient[0] @ mixtures.T
        logs[at], depths[at] = falls.evidence(curvatures, slopes, _DEPTH)
        logs[at] += found.log_evidence()
    chances = softmax(logs)
    return chances.sum(axis=(0, 2)), ((chances * depths).sum(axis=0) @ mixtures).ravel() @ flat


def _covariances(years: Years) -> Array:
    """Return those of the slow level, the yearly level and a two-year cycle, at unit variance.

    The last is that of a yearly level that varies alike in high and low years.
    """
    knots = years.knots
    correlations = [
        regression.slow_correlation(knots, years.span),
        np.eye(knots.size),
        regression.cycle_correlation(knots, 2 * years.span),
    ]
    scaled = np.outer(years.scales, years.scales) * correlations
    return np.concatenate([scaled, [np.eye(knots.size)]])


def _near_the_mean(years: Years, stages: Array) -> tuple[Likelihood, list[Prior]]:
    """Return the likelihood about the smooth mean that scoring reaches, and the priors to try."""
    levels = np.interp(years.knots, np.arange(years.logs.size), years.logs)
    relative = gaussian_filter1d(np.exp(levels - levels.max()), 1, mode="nearest")
    means = levels.max() + np.log(relative + 1e-300)
    centre = np.full(levels.size, levels.mean())
    size = np.full((levels.size, levels.size), OF_SIZE**2)
    parts = _covariances(years)
    variances = _GUESSES**2
    for _ in range(_ROUNDS):
        likelihood = years.likelihood(means).about(centre)
        _, course = _weighed(likelihood, [prior_of(size, parts, variances)], stages)
        known = size + np.outer(course, course)
        variances = learnt_variances(likelihood, known, parts, _GUESSES)
        gradient = Posterior(likelihood, prior_of(known, parts, variances)).gradient
        means = centre + (known + variances[0] * parts[0]) @ gradient[0]
    priors = [prior_of(size, parts, np.r_[slow**2, variances[1:]]) for slow in _OF_SLOW]
    return years.likelihood(means).about(centre), priors


def lasts(years: Years) -> bool:
    """Return whether any start is followed by a lasting fall."""
    return bool(_lasting(years, np.arange(years.logs.size)).any())


def posterior(years: Years, limits: Limits) -> Fall | None:
    """Return the fall, or None if no start is followed by a lasting one and the user gave none."""
    earliest, latest = limits.get("reduction_start", (1, np.inf))
    first, last = max(earliest, 1), min(latest, years.logs.size - 2)
    if first > last:
        return None
    count = min(np.ceil((last - first) / years.span * _STARTS_A_YEAR) + 1, _MOST_STARTS)
    starts = np.linspace(first, last, int(count))
    allowed = _lasting(years, starts)
    if "reduction_start" in limits and not allowed.any():
        allowed[:] = True
    if not allowed.any() or limits.get("reduction_rate", (0, 1))[1] <= 0:
        return None

    knots = years.knots
    stages = _stages((knots - starts[allowed, None]) / years.span)
    likelihood, priors = _near_the_mean(years, stages[::2])
    chances = np.zeros((1, starts.size))
    chances[0, allowed], course = _weighed(likelihood, priors, stages)
    # Of several falls, the one that takes away more cases is the disease's.
    chances *= _cases_before(years, starts)
    about_each = gaussian_filter1d(
        chances[0], starts.size * years.span / (last - first + 1), mode="constant"
    )
    chances *= np.abs(starts - starts[about_each.argmax()]) <= _ONE_FALL_YEARS * years.span
    lags = regression.random_numbers().uniform(0, _LAG_YEARS * years.span - 1, DRAWS)
    return Fall(np.sort(np.maximum(falls.drawn_starts(starts, chances)[0] - lags, first)), course)
