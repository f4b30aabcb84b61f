"""The search for external shocks: propose, refit, and keep what shortens the description."""

import numpy as np

from epidask.models.funnel import sensitivity
from epidask.models.funnel.parameters import MAX_STRENGTH
from epidask.models.funnel.refine import Candidate, Refiner, normal_equations
from epidask.numerics.arrays import Array

MAX_SHOCKS = 64
_WIDTHS = np.array([2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 90, 128, 180, 256])
_TRIAL_ITERATIONS = 8
# A shock must stand this many variances above the noise where it acts. Counts are noisier at
# their peaks than the single variance of the Gaussian code allows for.
_LEAST_SIGNIFICANCE = 30.0


def _proposals(refiner: Refiner, candidate: Candidate, count: int) -> Array:
    """The most promising shocks that do not overlap: rows of (start, end, strength, bits saved)."""
    objective = refiner.objective
    at, matrix = refiner.derivatives(candidate)
    gram = matrix.T @ matrix
    if not np.isfinite(gram).all():
        return np.empty((0, 4))
    norms = np.sqrt(np.diag(gram)[:-1]) + 1e-300
    ridged = gram[:-1, :-1] / norms / norms[:, None] + 1e-6 * np.eye(norms.size)
    whiten = np.linalg.inv(np.linalg.cholesky(ridged)).T / norms[:, None]
    response = sensitivity.cumulative_response(at.table, matrix)
    explained = response[:, :-1] @ whiten
    widths = _WIDTHS[refiner.longest >= _WIDTHS]
    reach = np.minimum(2 / (candidate.parameters.delta * widths), MAX_STRENGTH)
    table = sensitivity.best_shocks(at.table, response[:, -1].copy(), explained, widths, reach)
    fall, width, strength = table.T
    steps = np.arange(objective.length)
    found: list[tuple[float, ...]] = []
    while len(found) < count and fall.max() > 0:
        start = int(fall.argmax())
        left = max(candidate.error - fall[start], 0.0)
        saved = objective.data_bits(candidate.error) - objective.data_bits(left)
        found.append((start, start + width[start], strength[start], saved))
        fall[(steps < start + width[start] + 2) & (steps + width + 2 > start)] = 0
    return np.array(found).reshape(-1, 4)


def _noise(refiner: Refiner, residual: Array) -> Array:
    """The variance of the noise at each step, from the differences between successive reports."""
    seen = refiner.objective.weight > 0
    noise = np.zeros_like(residual)
    noise[seen] = np.gradient(np.r_[0, np.cumsum(np.diff(residual[seen]) ** 2 / 2)])
    return noise


def stands_out(refiner: Refiner, without: Candidate, candidate: Candidate) -> bool:
    """Whether the fall in error is large for the noise at the steps where the curve changed."""
    residual = refiner.objective.residual(candidate.parameters)
    change = (refiner.objective.residual(without.parameters) - residual) ** 2
    variance = _noise(refiner, residual) @ change / max(change.sum(), 1e-300)
    return bool(without.error - candidate.error > _LEAST_SIGNIFICANCE * variance)


def _worth(refiner: Refiner, best: Candidate) -> tuple[Array, Array]:
    """To second order, each shock's bits saved over its price, and whether it stands out."""
    objective, shocks = refiner.objective, best.parameters.shocks
    at, matrix = refiner.derivatives(best)
    curvature, _ = normal_equations(matrix)
    if not np.isfinite(curvature).all():
        return np.zeros(len(shocks)), np.ones(len(shocks), bool)
    strengths = np.arange(len(curvature))[2 - 3 * len(shocks) :: 3]
    # Were its own edges free, a shock could trade strength for length at no cost.
    ridge = 1e-4 * np.diag(curvature) + 1e-9 * best.error + 1e-300
    ridge[np.r_[strengths - 1, strengths - 2]] *= 1e6
    loss = shocks[:, 2] ** 2 / np.diag(np.linalg.inv(curvature + np.diag(ridge)))[strengths]
    saved = np.array([objective.data_bits(best.error + each) for each in loss])
    effect = matrix[:, strengths] ** 2
    variance = _noise(refiner, at.residual) @ effect / (effect.sum(axis=0) + 1e-300)
    worth = (saved - objective.data_bits(best.error)) / objective.shock_bits
    return worth, loss > _LEAST_SIGNIFICANCE * variance


def _merged(shocks: Array, index: int) -> Array | None:
    """The shocks with one folded into its nearest neighbour, if that is near."""
    start, end, strength = shocks.T
    gap = np.maximum(start - end[index], start[index] - end)
    gap[index] = np.inf
    other = int(gap.argmin())
    pair = [index, other]
    if gap[other] > (end - start)[pair].sum() / 2:
        return None
    first, last = start[pair].min(), end[pair].max()
    joined = first, last, (strength * (end - start))[pair].sum() / (last - first)
    return np.vstack([np.delete(shocks, pair, axis=0), joined])


def drop_shocks(refiner: Refiner, best: Candidate) -> Candidate:
    """Remove or merge national shocks that do not pay for their description, weakest first."""
    while len(shocks := best.parameters.shocks):
        worth, clear = _worth(refiner, best)
        for index in [k for k in np.argsort(worth * clear)[:3] if worth[k] < 2 or not clear[k]]:
            trial = refiner.refit(best, np.delete(shocks, index, axis=0), _TRIAL_ITERATIONS)
            if trial.bits < best.bits or not (clear[index] or stands_out(refiner, trial, best)):
                break
            if (merged := _merged(shocks, index)) is not None:
                trial = refiner.refit(best, merged, _TRIAL_ITERATIONS)
                if trial.bits < best.bits:
                    break
        else:
            break
        best = trial
    return best


def _overlaps(shock: Array, other: Array) -> bool:
    shared = min(shock[1], other[1]) - max(shock[0], other[0])
    return bool(shared > 0.5 * max(shock[1] - shock[0], other[1] - other[0]))


def add_shocks(
    refiner: Refiner, best: Candidate, *, most: int, patience: int, discount: float = 0.0
) -> Candidate:
    """Add shocks, up to `most` in all, until `patience` proposals in a row have failed.

    With a `discount` on their price, shocks that pay only together get in; `drop_shocks` then
    removes those that did not.
    """
    price = refiner.objective.shock_bits * (1 - discount)
    refused: list[Array] = []
    while len(best.parameters.shocks) < most:
        fresh = [
            proposal[:3]
            for proposal in _proposals(refiner, best, patience + len(refused))
            if proposal[3] > 0.4 * price and not any(_overlaps(proposal, old) for old in refused)
        ]
        for shock in fresh[:patience]:
            # Starting weak lets the other parameters follow as the shock grows.
            shocks = np.vstack([best.parameters.shocks, shock * [1, 1, 0.1]])
            trial = refiner.refit(best, shocks, _TRIAL_ITERATIONS)
            saved = best.bits - trial.bits + refiner.objective.shock_bits
            if saved > price and stands_out(refiner, best, trial):
                best = trial
                break
            refused.append(shock)
        else:
            break
    return best
