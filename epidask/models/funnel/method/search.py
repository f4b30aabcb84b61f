"""The search for the national model. `best_model` has its steps."""

from dataclasses import replace

import numpy as np

from epidask.models.funnel.method import evidence
from epidask.models.funnel.method.coordinates import IMPORT, ONSET, UPTAKE, Form
from epidask.models.funnel.method.hidden_shocks import wholly_explained
from epidask.models.funnel.method.moves import Search
from epidask.models.funnel.method.parameters import END, SHAPE_TERMS, START, WEEK
from epidask.models.funnel.method.refine import FIT, ROUGH, Candidate, best_of

# The drift has a knot about every so many years.
_KNOT_YEARS = 8
# Once its residuals run together for this many steps, the model's view of a date is worth nothing.
_MOST_TOGETHER = 5
_ROUNDS_OF_SHOCKS = 3
_FINAL_TOLERANCE = 2e-5


def best_model(search: Search, *, paper: bool, shocks: bool) -> Candidate:
    form = _fullest_form(search, paper=paper)
    best = Candidate(form, np.zeros(form.shocks_from))
    if search.fall:
        best = best.at({ONSET: search.fall.expected})
    # 1. The model with every part but shocks.
    best = search.redated(search.from_starts(best))
    # 2. Outbreaks are what it leaves unexplained. With them, other rates may fit better.
    if shocks:
        best = _with_all_shocks(search, best, _ROUNDS_OF_SHOCKS)
        if search.recurring:
            best = wholly_explained(search, best)
    # 3. Parts that do not shorten the description go.
    simple = search.redated(_simplified(search, best))
    # 4. A model that drifts, or misfits for long, can suit any date; the counts' own stands,
    # and the reduction may then take years to reach its rate.
    if search.fall and simple.form.reduction and _cannot_date(search, simple):
        search.date_is_free = False
        best = _at_date(search, best, search.fall.expected, gradual=not paper)
        if shocks:
            best = _with_all_shocks(search, best, rounds=1)
        simple = _sudden_if_it_suits(search, _simplified(search, best))
    final = _on_whole_steps(search, search.without_weak_shocks(simple))
    kept = search.without_repeated_shocks(search.without_weak_shocks(final))
    return final if kept is final else _on_whole_steps(search, kept)


def _fullest_form(search: Search, *, paper: bool) -> Form:
    objective = search.objective
    form = Form(objective.length, search.period, reduction=search.fall is not None)
    if paper:
        return form
    knots = round(objective.length / objective.year / _KNOT_YEARS)
    form = replace(form, shape=search.period > 0, drift=knots > 0, imports=True, knots=knots)
    if search.period == WEEK:
        # A week's rhythm is one of reporting, which no rate of infection could follow.
        return replace(form, shape=False, weekdays=evidence.weekdays(objective))
    return form


def _with_all_shocks(search: Search, best: Candidate, rounds: int) -> Candidate:
    for _ in range(rounds):
        shocked = search.with_shocks(best)
        if shocked is best:
            break
        again = search.from_starts(shocked, evolve=not len(best.windows))
        best = search.without_weak_shocks(search.redated(best_of([again, shocked])))
    return best


def _cannot_date(search: Search, best: Candidate) -> bool:
    residual = search.residual(best)
    variance = residual @ residual / search.objective.observed
    return best.form.drift or bool(search.objective.noise(residual) > _MOST_TOGETHER * variance)


def _at_date(search: Search, best: Candidate, onset: float, *, gradual: bool) -> Candidate:
    """With the reduction from `onset` on. A `gradual` one may take years to reach its rate."""
    moved = search.refiner.fit(search.walk(best, onset)[-1], FIT, [ONSET])
    if gradual:
        form = replace(best.form, uptake=True)
        # The sudden reduction that fitted best would stand in the middle of the uptake.
        uptake = max(2 * (best.point[ONSET] - onset), search.objective.year)
        slow = replace(best, form=form).at({ONSET: onset, UPTAKE: np.log(uptake)})
        moved = best_of([replace(moved, form=form), search.refiner.fit(slow, FIT, [ONSET])])
    return search.without_weak_shocks(best_of([moved, search.from_starts(moved)]))


def _sudden_if_it_suits(search: Search, best: Candidate) -> Candidate:
    """A slow uptake may only have made up for a date that was too early."""
    if not (best.form.reduction and best.form.uptake):
        return best
    middle = best.at({ONSET: best.point[ONSET] + best.model.uptake / 2})
    sudden = search.refiner.fit(_without(search, middle, "uptake", "drift"), FIT)
    uptake_pays = search.bits_saved(sudden, best, numbers=1) > 0
    if uptake_pays or not search.may_date(sudden) or _cannot_date(search, sudden):
        return best
    search.date_is_free = True
    return search.redated(_simplified(search, sudden))


def _without(search: Search, best: Candidate, *parts: str) -> Candidate:
    start = search.refiner.rescaled(replace(best, form=best.form.without(*parts)))
    return search.refiner.fit(start, FIT, [ONSET], ROUGH / 2)


def _simplified(search: Search, best: Candidate) -> Candidate:
    # The knots are held together, and the shape is bounded, so each is only part of a number.
    costs = {"drift": best.form.knots / 3 + 1, "shape": SHAPE_TERMS / 2, "imports": 1, "uptake": 1}
    for part, numbers in costs.items():
        if not getattr(best.form, part):
            continue
        simple = _without(search, best, part)
        if simple.error < best.error:
            # The simpler model has found better rates, which the other may have too.
            again = replace(simple, form=best.form).at({IMPORT: best.point[IMPORT]})
            best = best_of([best, search.refiner.fit(again, FIT, [ONSET])])
        if search.bits_saved(simple, best, numbers) <= 0:
            best = simple
    if best.form.reduction and not search.enduring:
        return _without_needless_reduction(search, best)
    return best


def _without_needless_reduction(search: Search, best: Candidate) -> Candidate:
    """A drift could imitate any fall, so the reduction is held against a model with neither."""
    like = replace(best, form=best.form.without("reduction", "drift"))
    stripped = _without(search, best, "reduction", "drift")
    plain = best_of([stripped, search.from_starts(like, evolve=not best.form.period)])
    if search.bits_saved(plain, best, numbers=4 if best.form.drift else 3) > 0:
        return best
    return _without(search, best, "reduction") if best.form.drift else plain


def _on_whole_steps(search: Search, best: Candidate) -> Candidate:
    """The final fit, with the shocks in order of time."""
    order = best.model.shocks[:, START].argsort()
    best = best.with_shocks(best.model.shocks[order], best.windows[order])
    shocks = np.arange(best.form.shocks_from, best.point.size).reshape(-1, 3)
    times = [ONSET, *shocks[:, START], *shocks[:, END]]
    rounded = best.at({at: np.floor(best.point[at] + 0.5) for at in times})
    return search.refiner.fit(rounded, FIT, times, _FINAL_TOLERANCE)
