"""Where the search for a national model starts."""

from dataclasses import replace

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
    Form,
    natural,
)
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import cycle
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
    """Endemic models with the data's own season, and with the reduction and the shocks
    of `like`.
    """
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
        shocks = like.model.shocks * [1, 1, like.model.delta / delta]
        found.append(start.with_shocks(shocks, like.windows))
    return found


def step_table(objective: Objective, period: float, shocks: Array) -> Array:
    """What the vectorised kernel needs to know of each step. It scores counts or their roots."""
    power = 1.0 if objective.power == 1 else 0.5
    weight = objective.share**power
    target = objective.counts**power
    eps = kernels.shock_factor(shocks, objective.length)
    columns = [
        eps,
        *(eps * cycle(period, objective.length)),
        weight * target / np.linalg.norm(target),
        weight**2,
    ]
    return np.column_stack(columns).astype(np.float32)


def candidate_errors(points: Array, table: Array, root: bool) -> Array:
    """The squared error of the paper's model at each row of coordinates, as a share."""
    beta, delta, gamma, susceptible, infected, theta = natural(points)
    swing = beta * points[:, AMPLITUDE]
    phase = points[:, PHASE]
    rows = [beta, swing * np.cos(phase), -swing * np.sin(phase), delta, gamma, theta]
    candidates = np.array([*rows, points[:, ONSET] - 0.5, susceptible, infected])
    cross, square = kernels.candidate_moments(candidates, table, root)
    return np.nan_to_num(1 - cross**2 / np.maximum(square, 1e-300), nan=1.0)


def evolved(objective: Objective, like: Candidate, rng: np.random.Generator) -> list[Candidate]:
    """The best of the paper's models, by differential evolution, with the shocks of `like`."""
    form: Form = like.form
    low, high = (np.tile(side[:IMPORT], (_ISLANDS, 1)) for side in form.bounds())
    for side in (low, high):
        # The rest of these two ranges is room for the refinement.
        side[:, PHASE] *= 0.6
        side[:, DEPLETION] /= 3
        # The paper's reduction is sudden, so it stands in the middle of a gradual one.
        side[:, ONSET] = (like.point[ONSET] + (like.model.uptake - 1) / 2) * form.reduction
    table = step_table(objective, form.period, like.model.shocks)
    points = evolve(
        lambda each: candidate_errors(each, table, objective.power < 1),
        low,
        high,
        rng,
        islands=_ISLANDS,
        size=_ISLAND_SIZE,
        generations=_GENERATIONS,
    )
    rest = np.zeros(form.shocks_from - IMPORT)
    rest[UPTAKE - IMPORT] = like.point[UPTAKE]
    found = [
        replace(like, point=np.r_[each, rest, like.point[form.shocks_from :]])
        for each in points[:2]
    ]
    return [
        each.at(
            {
                ONSET: like.point[ONSET] * form.reduction,
                IMPORT: np.log(
                    _FIRST_IMPORT
                    * np.median(
                        each.form.without("imports").parameters(each.point).states(form.length)[1]
                    )
                    + 1e-12
                ),
            }
        )
        for each in found
    ]
