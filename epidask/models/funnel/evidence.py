"""Plain facts of a series that guide the search where squared error alone would mislead it."""

import numpy as np

from epidask.models.funnel.objective import Objective
from epidask.models.funnel.parameters import Parameters

_CLEAR_BITS = 25


def steepest_fall(objective: Objective) -> int:
    """The step that best splits the log counts into a higher level and a lower one after it."""
    steps = np.flatnonzero(objective.weight)
    logs = np.log(objective.target[steps] + 0.05 * objective.target.mean())
    before = np.arange(1, steps.size)
    contrast = np.cumsum(logs - logs.mean())[:-1] / np.sqrt(before * before[::-1])
    return int(steps[contrast.argmax()])


def halves_the_counts(objective: Objective, model: Parameters) -> bool:
    """Whether the median count after the reduction is under half that before it.

    Squared error hardly sees those low years, and would let shocks replace the reduction.
    """
    steps = np.flatnonzero(objective.weight)
    counts = objective.target[steps] ** (1 + objective.root)
    before, after = np.split(counts, [np.searchsorted(steps, model.reduction_start)])
    long_enough = min(before.size, after.size) >= max(2 * model.period, 20)
    return bool(long_enough and np.median(after) < np.median(before) / 2)


def imitates_season(objective: Objective, model: Parameters, period: float) -> bool:
    """Whether a model without a season fits by oscillating freely at about `period`.

    In a short record that costs fewer bits than a season, yet it is one.
    """
    curve = model.with_shocks(np.empty(0)).curve(objective.length)
    middle = curve[1:-1]
    peaks = np.flatnonzero((middle > curve[:-2]) & (middle >= curve[2:]))
    if peaks.size < 2 or abs(np.median(np.diff(peaks)) / period - 1) > 0.25:
        return False
    if np.ptp(curve[peaks[0] : peaks[1]]) < 0.1 * curve[peaks[0]]:
        return False
    weight = objective.weight
    flat = objective.total - (weight @ objective.target) ** 2 / (weight @ weight)
    return objective.data_bits(flat) - objective.data_bits(objective.error(model)) > _CLEAR_BITS
