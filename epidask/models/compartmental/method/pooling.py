"""GlobalFit and LocalFit of a compartmental model: one hierarchical model, by Laplace's method.

    local coordinates of a location ~ Normal(centre, spread^2), each on its own

The shared coordinates have the priors of the model's file. A local one's prior variance is split:
three quarters are the centre's, and a quarter is the guess of spread^2, which counts as one
location.

GlobalFit goes in rounds. In each, every location of a panel finds its own mode, and gives the
gradient and the curvature of its log-likelihood there. Those quadratics make the model linear and
normal, so the next centre, spread and shared coordinates follow exactly, the spread by EM. A round
that overshoots is answered by shorter moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epidask.models.compartmental.method import search
from epidask.models.compartmental.method.likelihood import Coordinates, Likelihood
from epidask.models.compartmental.method.negative_binomial import Scores
from epidask.models.compartmental.method.search import Mode, Prior
from epidask.numerics.arrays import Array

ROUNDS = 16
PANEL = 32
SCOUTS = 8
"""So many of the panel, those with most cases, find where the rounds start."""
_SPREAD_SHARE = 0.25
_EM_STEPS = 50
_EM_TOLERANCE = 2e-3
_DRAWN_STARTS = 36
_SEARCHED_STARTS = 2
_ROUGH = 0.1
_SAME_MODE = 0.3
_LONGEST_STEP = 1.0
_EASING = 0.5
# The rounds end when the next promises less than this, in the log of the posterior.
_SETTLED = 0.25


class Quadratics(NamedTuple):
    """Each location's log-likelihood about its point. It is minus infinity where there is none."""

    points: Array
    values: Array
    gradients: Array
    curvatures: Array


@dataclass(frozen=True)
class Pool:
    """What the locations share, as far as GlobalFit has come."""

    centre: Array
    """The typical local coordinates, and then the shared ones."""
    spread: Array
    covariance: Array
    """The covariance of the centre's posterior."""
    starts: Array
    """By (panel's location, coordinate): where each is to search next."""
    best: Quadratics
    """The quadratics of the last round that was no worse than the one before."""
    moved: Array
    """How far the centre is from where it was in that round."""
    damping: float = 0.0
    """A round goes 1 / (1 + damping) of the way that the quadratics point."""
    promise: float = np.inf

    @property
    def is_settled(self) -> bool:
        return self.promise < _SETTLED


def panel_of(totals: Array) -> Array:
    """Return the locations from which is learnt what all share, given each one's cases in all.

    They are evenly spaced in the running sum of the roots of those, so that large places, which say
    most, are well represented. One with NaN is never taken.
    """
    usable = np.flatnonzero(~np.isnan(totals))
    if usable.size <= PANEL:
        return usable
    order = usable[np.argsort(totals[usable], kind="stable")]
    so_far = np.cumsum(np.sqrt(totals[order]))
    at = np.searchsorted(so_far, (np.arange(PANEL) + 0.5) / PANEL * so_far[-1])
    return np.unique(order[at])


def _drawn_starts(likelihood: Likelihood, prior: Prior, fixed: Array) -> list[Array]:
    """Return the prior's mean, and the best of a fixed set of draws from it."""
    draws = np.random.default_rng(0).standard_normal((_DRAWN_STARTS, prior.means.size))
    points = np.clip(
        prior.means
        + draws * prior.deviations * likelihood.coordinates.is_drawn[: prior.means.size],
        *prior.bounds,
    )
    totals = likelihood.totals(np.hstack([points, np.tile(fixed, (len(points), 1))]))
    return [prior.means, *points[np.argsort(-totals, kind="stable")[:_SEARCHED_STARTS]]]


def _best_mode(
    likelihood: Likelihood, prior: Prior, fixed: Array, starts: Sequence[Array], tolerance: float
) -> Mode:
    """Return the best mode of the first coordinates, while the rest are `fixed`."""

    def scores(point: Array) -> Scores:
        return likelihood.scores(np.r_[point, fixed], point.size)

    modes: list[Mode] = []
    for start in starts:
        modes.append(search.mode(scores, prior, start, tolerance))
        # A mode that two starts have reached is taken as the best.
        heights = sorted(each.log_posterior for each in modes)
        if len(heights) > 1 and heights[-1] - heights[-2] < _SAME_MODE:
            break
    best = max(modes, key=lambda each: each.log_posterior)
    return replace(best, point=np.r_[best.point, fixed])


def _local_prior(coordinates: Coordinates, pool: Pool) -> Prior:
    count = coordinates.local
    return Prior(pool.centre[:count], pool.spread, coordinates.searched[:, :count])


def _nothing(point: Array) -> Quadratics:
    return Quadratics(point, np.array(-np.inf), 0 * point, np.diag(0 * point))


def _quadratic(likelihood: Likelihood, point: Array) -> Quadratics:
    scores = likelihood.scores(point, point.size)
    if not scores.is_sound:
        return _nothing(point)
    return Quadratics(point, scores.values.sum(), scores.gradient, scores.information)


def stacked(each: Sequence[Quadratics]) -> Quadratics:
    return Quadratics(*map(np.array, zip(*each, strict=True)))


def measured(likelihood: Likelihood, pool: Pool | None, place: int) -> Quadratics:
    """Return the quadratic of the panel's location at `place`, about its mode.

    In the first round there is no pool, and each of the scouts fits the shared coordinates too.
    """
    coordinates = likelihood.coordinates
    if pool is None:
        if place >= SCOUTS:
            return _nothing(coordinates.medians)
        prior = Prior(coordinates.medians, coordinates.deviations, coordinates.searched)
        fixed = np.empty(0)
        starts = _drawn_starts(likelihood, prior, fixed)
    else:
        prior = _local_prior(coordinates, pool)
        fixed = pool.centre[coordinates.local :]
        starts = [pool.starts[place, : coordinates.local]]
        if pool.promise == np.inf:
            starts.append(_drawn_starts(likelihood, prior, fixed)[int(place >= SCOUTS)])
    tolerance = _ROUGH if pool is None or pool.promise == np.inf else 2 * search.TOLERANCE
    return _quadratic(likelihood, _best_mode(likelihood, prior, fixed, starts, tolerance).point)


def _given_centre(curvatures: Array, spread: Array) -> tuple[Array, Array]:
    """Return the covariances of local coordinates, and their cross-curvature with the centre.

    The product of the two is how the local mode moves with the centre.
    """
    count = spread.size
    precision = np.diag(spread**-2.0)
    covariances = np.linalg.inv(curvatures[..., :count, :count] + precision)
    of_centre = np.broadcast_to(precision, covariances.shape)
    return covariances, np.concatenate([of_centre, -curvatures[..., :count, count:]], axis=-1)


def _centre_deviations(coordinates: Coordinates) -> Array:
    is_local = np.arange(len(coordinates.fitted)) < coordinates.local
    return np.asarray(coordinates.deviations * np.sqrt(1 - _SPREAD_SHARE * is_local))


def _posterior_covariance(coordinates: Coordinates, precision: Array) -> Array:
    """Return the centre's covariance, with the doubt in what is assumed."""
    variances = _centre_deviations(coordinates) ** 2
    assumed = coordinates.is_assumed
    free = np.ix_(~assumed, ~assumed)
    covariance = np.zeros_like(precision)
    covariance[free] = np.linalg.inv(precision[free])
    # What is assumed moves the rest, and is never moved by the reports.
    moves = (np.eye(assumed.size) - covariance @ precision)[:, assumed]
    return np.asarray(covariance + moves * variances[assumed] @ moves.T)


def _solved(coordinates: Coordinates, pool: Pool) -> Pool:
    """Return the pool, moved toward the centre and the spread that are best for its quadratics."""
    count = coordinates.local
    found = pool.best
    usable = np.isfinite(found.values)
    points, gradients, curvatures = (
        found.points[usable],
        found.gradients[usable],
        found.curvatures[usable],
    )
    linear = gradients + (curvatures @ points[..., None])[..., 0]
    of_prior = _centre_deviations(coordinates) ** -2.0
    guess = _SPREAD_SHARE * coordinates.deviations[:count] ** 2
    now = pool.centre
    spread = pool.spread
    for _ in range(_EM_STEPS):
        covariances, crossed = _given_centre(curvatures, spread)
        moves = covariances @ crossed
        precision = np.diag(of_prior) - np.einsum("lui,luj->ij", crossed, moves)
        precision[:count, :count] += np.diag(len(points) * spread**-2.0)
        precision[count:, count:] += curvatures[:, count:, count:].sum(axis=0)
        gradient = of_prior * coordinates.medians + np.einsum("lui,lu->i", moves, linear[:, :count])
        gradient[count:] += linear[:, count:].sum(axis=0)
        gradient -= precision @ now
        covariance = _posterior_covariance(coordinates, precision)
        newton = search.bounded_step(precision, gradient, now, coordinates.searched)
        shared = newton[count:] / max(np.abs(newton[count:]).max(initial=0) / _LONGEST_STEP, 1)
        shared = np.clip(now[count:] + shared, *coordinates.searched[:, count:]) - now[count:]
        # The centre of the local coordinates follows the shared ones as far as they go.
        towards = gradient[:count] - precision[:count, count:] @ shared
        local = np.linalg.solve(precision[:count, :count], towards)
        centre = np.clip(now + np.r_[local, shared], *coordinates.searched)
        modes = (covariances @ linear[:, :count, None])[..., 0] + moves @ centre
        modes = np.clip(modes, *coordinates.searched[:, :count])
        apart = moves - np.eye(count, centre.size)
        doubt = np.einsum("lii->li", covariances) + np.einsum(
            "lui,ij,luj->lu", apart, covariance, apart, optimize=False
        )
        squares = ((modes - centre[:count]) ** 2 + doubt).sum(axis=0)
        spread, used = np.sqrt((squares + guess) / (len(points) + 1)), spread
        if np.abs(spread / used - 1).max(initial=0) < _EM_TOLERANCE:
            break
    # A move that undoes the last one shows that the quadratics overshoot.
    turns_back = (centre - now) @ precision @ pool.moved < 0
    damping = 2 * pool.damping + 1 if turns_back else pool.damping * _EASING
    share = 1 / (1 + damping)
    moved = share * (centre - now)
    own = points[:, :count]
    starts = np.tile(now + moved, (usable.size, 1))
    starts[usable, :count] = own + share * np.clip(modes - own, -_LONGEST_STEP, _LONGEST_STEP)
    spread = pool.spread * (used / pool.spread) ** share
    promise = share**2 * float(gradient @ newton) / 2
    return Pool(now + moved, spread, covariance, starts, found, moved, damping, promise)


def _halfway_back(pool: Pool) -> Pool:
    """Return the pool with half of its last move, which made the fit worse."""
    return replace(
        pool,
        centre=pool.centre - pool.moved / 2,
        starts=(pool.starts + pool.best.points) / 2,
        moved=pool.moved / 2,
        damping=2 * pool.damping + 1,
        promise=pool.promise / 4,
    )


def _log_posterior(coordinates: Coordinates, pool: Pool, found: Quadratics, usable: Array) -> float:
    count = coordinates.local
    shared = Prior(coordinates.medians[count:], coordinates.deviations[count:], coordinates.bounds)
    of_priors = _local_prior(coordinates, pool).log_density(found.points[usable, :count])
    return float(
        found.values[usable].sum() + of_priors + shared.log_density(found.points[0, count:])
    )


def next_pool(coordinates: Coordinates, pool: Pool | None, found: Quadratics) -> Pool | None:
    """Return the pool after a round in which the panel gave these; None if none could be fitted."""
    if pool is None:
        usable = np.isfinite(found.values)
        if not usable.any():
            return None
        # Locations may have found different modes, between which a mean would suit none.
        centre = np.median(found.points[usable], axis=0)
        unknown = found._replace(values=np.full(usable.size, -np.inf))
        spread = coordinates.deviations[: coordinates.local]
        starts = np.where(usable[:, None], found.points, centre)
        return Pool(centre, spread, np.diag(coordinates.deviations**2), starts, unknown, 0 * centre)
    usable = np.isfinite(pool.best.values)
    if not usable.any():
        return (
            _solved(coordinates, replace(pool, best=found))
            if np.isfinite(found.values).any()
            else None
        )
    before, after = (_log_posterior(coordinates, pool, each, usable) for each in (pool.best, found))
    return (
        _halfway_back(pool) if after < before else _solved(coordinates, replace(pool, best=found))
    )


def global_fit(panel: Sequence[Likelihood]) -> Pool | None:
    """Return the pool that all the rounds end in, worked out in this process."""
    pool = None
    for _ in range(ROUNDS):
        found = stacked([measured(each, pool, place) for place, each in enumerate(panel)])
        pool = next_pool(panel[0].coordinates, pool, found)
        if pool is None or pool.is_settled:
            break
    return pool


@dataclass(frozen=True)
class LocalFit:
    mode: Mode
    covariance: Array
    """The covariance of all coordinates, with the doubt in the centre and the shared ones."""


def local_fit(likelihood: Likelihood, pool: Pool, start: Array | None = None) -> LocalFit:
    """Return a location's fit, drawn toward the centre. `start` is where the panel left it."""
    coordinates = likelihood.coordinates
    count = coordinates.local
    prior = _local_prior(coordinates, pool)
    fixed = pool.centre[count:]
    starts = (
        [prior.means, start[:count]]
        if start is not None
        else _drawn_starts(likelihood, prior, fixed)[:2]
    )
    best = _best_mode(likelihood, prior, fixed, starts, search.TOLERANCE)
    own, crossed = _given_centre(_quadratic(likelihood, best.point).curvatures, pool.spread)
    moves = np.vstack([own @ crossed, np.eye(best.point.size)[count:]])
    covariance = moves @ pool.covariance @ moves.T
    covariance[:count, :count] += own
    return LocalFit(best, covariance)
