"""Shocks that the waves after them hide, by making every year of a short record look odd."""

import numpy as np

from epidask.models.funnel.method import outbreaks, starts
from epidask.models.funnel.method.coordinates import DELTA, DRIFT, EXCESS, GAMMA, ONSET
from epidask.models.funnel.method.moves import MUCH, Search
from epidask.models.funnel.method.objective import MOSTLY_NOISE, ONLY_NOISE
from epidask.models.funnel.method.refine import FIT, GLANCE, ROUGH, Candidate, best_of

_ROUNDS = 4
# What happens more often than once in so many seasons is nothing unusual.
_SEASONS_A_SHOCK = 2.5


def wholly_explained(search: Search, best: Candidate) -> Candidate:
    """With shocks that did not look unusual, if a few of them leave nothing but noise."""
    trial = _with_lenient_shocks(search, best)
    if search.roughness(trial) > MOSTLY_NOISE:
        trial = _with_lenient_shocks(search, _endemic(search, best))
    if search.roughness(trial) > MOSTLY_NOISE or trial.error > (1 - 3 * MUCH) * best.error:
        return best
    # Shocks found while others were missing may have stood in for those, or for a wrong date.
    for index in reversed(range(len(trial.windows))):
        fewer = trial.without_shock(index)
        fewer = fewer.with_shocks(
            fewer.model.shocks, outbreaks.about(search.objective, fewer.model)
        )
        fewer = search.redated(search.refiner.fit(fewer, FIT, [ONSET]))
        trial = fewer if trial.error > (1 - MUCH) * fewer.error else trial
    most = search.objective.length / search.period / _SEASONS_A_SHOCK
    return trial if len(trial.windows) <= max(most, len(best.windows)) else best


def _with_lenient_shocks(search: Search, trial: Candidate) -> Candidate:
    for _ in range(_ROUNDS):
        if search.roughness(trial) < ONLY_NOISE:
            break
        if (shocked := search.with_shocks(trial, lenient=True)) is trial:
            break
        brief = search.from_starts(_with_briefer_shocks(search, shocked), evolve=False)
        again = best_of([search.from_starts(shocked), brief, shocked])
        trial = search.without_weak_shocks(search.redated(again))
    return trial


def _endemic(search: Search, like: Candidate) -> Candidate:
    """With ordinary rates and no shocks. Free rates can half imitate a shock, and hide it."""
    like = like.with_shocks(np.empty((0, 3)), like.windows[:0])
    like = like.at({ONSET: search.fall.latest}) if search.fall else like
    held = [EXCESS, DELTA, GAMMA, *range(DRIFT, like.form.shocks_from)]
    field = map(search.refiner.rescaled, starts.designed(search.objective, like))
    return best_of([search.refiner.fit(each, GLANCE, held, ROUGH) for each in field])


def _with_briefer_shocks(search: Search, best: Candidate) -> Candidate:
    """A slow model with long shocks can imitate a quick one with brief shocks."""
    start, end, strength = best.model.shocks.T
    shocks = np.column_stack([start, start + np.maximum((end - start) / 3, 2), strength / 2])
    return best.with_shocks(
        shocks, outbreaks.about(search.objective, best.model.with_shocks(shocks))
    )
