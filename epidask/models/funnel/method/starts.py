"""Where the search for a national model starts."""

from dataclasses import replace
from functools import partial

import numpy as np

from epidask.models.funnel.method import evidence, kernels
from epidask.models.funnel.method.coordinates import (
    AMPLITUDE,
    DELTA,
    DEPLETION,
    EXCESS,
    GAMMA,
    IMPORT,
    INFECTED,
    ONSET,
    PHASE,
    REDUCTION,
    SHAPE,
    UPTAKE,
    natural,
)
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import STRENGTH, cycle
from epidask.models.funnel.method.refine import Candidate
from epidask.numerics.arrays import Array
from epidask.numerics.evolution import evolve

# R - 1, and how fast the model reacts (delta) and forgets (gamma), per week. Those that forget
# slowly have slow waves of their own, and are left to the evolution.
_DESIGN = (
    (0.2, 0.5, 0.2),
    (0.3, 0.8, 0.04),
    (0.3, 0.25, 0.05),
    (0.15, 0.5, 0.015),
    (1.0, 0.3, 0.01),
)
_WEEKS = 365.25 / 7
# The import starts at this share of the endemic level.
_FIRST_IMPORT = 1e-3
_ISLANDS = 3
_ISLAND_SIZE = 64
_GENERATIONS = 60


def designed(objective: Objective, like: Candidate) -> list[Candidate]:
    """Endemic models with the data's own season, and the reduction and shocks of `like`."""
    form = like.form
    pace = min(_WEEKS / objective.year, 1.2)
    found = []
    wave = evidence.harmonic(objective, form.period)[0] if form.period else 0j
    for excess, delta, gamma in np.array(_DESIGN) * [1, pace, pace]:
        level = gamma * excess / (1 + excess) / (gamma + delta)
        values = {
            EXCESS: np.log(excess),
            DELTA: np.log(delta),
            GAMMA: np.log(gamma),
            DEPLETION: 1.0,
            INFECTED: np.log(level),
            REDUCTION: 0.0,
            IMPORT: np.log(_FIRST_IMPORT * level),
        }
        if form.period and not np.ptp(form.weekdays):
            # The swing of beta that gives this wave of cases, for small swings about equilibrium.
            turn = np.exp(2j * np.pi / form.period) - 1
            swing = wave * (
                turn / delta + (1 + excess) * level * (turn + delta + gamma) / (turn + gamma)
            )
            values |= {AMPLITUDE: min(abs(swing), 0.6), PHASE: np.angle(swing)}
        start = like.at(values)
        start.point[SHAPE : form.shocks_from] = 0
        shocks = like.model.shocks.copy()
        shocks[:, STRENGTH] *= like.model.delta / delta
        found.append(start.with_shocks(shocks, like.windows))
    return found


def step_table(objective: Objective, period: float, shocks: Array) -> Array:
    """What the vectorised kernel needs to know of each step. It scores counts or their roots."""
    power = 1.0 if objective.power == 1 else 0.5
    weight = objective.share**power
    target = objective.counts**power
    eps = kernels.shock_factor(shocks, objective.length)
    cos, sin = cycle(period, objective.length)
    table = np.empty((objective.length, kernels.WEIGHT + 1), np.float32)
    table[:, kernels.EPS] = eps
    table[:, kernels.EPS_COS] = eps * cos
    table[:, kernels.EPS_SIN] = eps * sin
    table[:, kernels.WEIGHTED_TARGET] = weight * target / np.linalg.norm(target)
    table[:, kernels.WEIGHT] = weight**2
    return table


def candidate_errors(points: Array, table: Array, root: bool) -> Array:
    """The paper's model's squared error at each row of coordinates, with the best population.

    As a share of y.y, it is 1 - (y.g)^2 / (y.y g.g) for the curve g.
    """
    rates = natural(points)
    swing = rates.beta * points[:, AMPLITUDE]
    candidates = np.empty((kernels.CANDIDATE_ROWS, len(points)))
    candidates[kernels.BETA] = rates.beta
    candidates[kernels.BETA_COS] = swing * np.cos(points[:, PHASE])
    candidates[kernels.BETA_SIN] = -swing * np.sin(points[:, PHASE])
    candidates[kernels.DELTA] = rates.delta
    candidates[kernels.GAMMA] = rates.gamma
    candidates[kernels.THETA] = rates.theta
    candidates[kernels.ONSET] = points[:, ONSET] - 0.5
    candidates[kernels.SUSCEPTIBLE] = rates.susceptible
    candidates[kernels.INFECTED] = rates.infected
    cross, square = kernels.candidate_moments(candidates, table, root)
    return np.nan_to_num(1 - cross**2 / np.maximum(square, 1e-300), nan=1.0)


def _completed(like: Candidate, evolved: Array) -> Candidate:
    """Evolved coordinates, with the date, uptake and shocks of `like`, and a small import."""
    form = like.form
    point = like.point.copy()
    point[: form.shocks_from] = 0
    point[:IMPORT] = evolved
    point[UPTAKE] = like.point[UPTAKE]
    _, infected = form.without("imports").parameters(point).states(form.length)
    point[IMPORT] = np.log(_FIRST_IMPORT * np.median(infected) + 1e-12)
    point[ONSET] = like.point[ONSET] if form.reduction else 0
    return replace(like, point=point)


def evolved(objective: Objective, like: Candidate, rng: np.random.Generator) -> list[Candidate]:
    """The best of the paper's models, by differential evolution, with the shocks of `like`."""
    box = np.array(like.form.bounds())[:, :IMPORT]
    # The rest of these two ranges is room for the refinement.
    box[:, PHASE] *= 0.6
    box[:, DEPLETION] /= 3
    if like.form.reduction:
        # The paper's reduction is sudden, so it stands in the middle of a gradual one.
        box[:, ONSET] = like.point[ONSET] + (like.model.uptake - 1) / 2
    table = step_table(objective, like.form.period, like.model.shocks)
    errors = partial(candidate_errors, table=table, root=objective.power < 1)
    low, high = box
    points = evolve(
        errors, low, high, rng, islands=_ISLANDS, size=_ISLAND_SIZE, generations=_GENERATIONS
    )
    return [_completed(like, point) for point in points[:2]]
