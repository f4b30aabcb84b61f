"""GlobalFit: the season, reduction and shocks of one disease."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epidask.models.funnel.method import outbreaks
from epidask.models.funnel.method.coordinates import NAMES, ONSET, PHASE, UPTAKE
from epidask.models.funnel.method.intervals import intervals
from epidask.models.funnel.method.mistakes import find_mistakes, mistake_bits
from epidask.models.funnel.method.objective import WEEKS_A_YEAR, Objective
from epidask.models.funnel.method.parameters import FIELDS, MAX_STRENGTH, STRENGTH, WEEK, Parameters
from epidask.models.funnel.method.refine import Candidate
from epidask.models.funnel.method.search import Search
from epidask.numerics.arrays import Array, gaps, missing_where
from epidask.timeaxis import YEAR_DAYS

MIN_REPORTS = 20
_FLOAT_BITS = 32


@dataclass(frozen=True)
class GlobalFit:
    parameters: Parameters
    bits: float
    mistakes: Array
    on_bound: tuple[str, ...]
    """Parameters that ended on a bound of the search, and so are not estimates."""
    reduction_dates: tuple[float, float] | None
    """The earliest and latest start of the reduction that the data allows."""
    averted: float
    """Of the cases that the model would have had since then without the reduction."""
    outbreaks: Array
    """For each shock, the step of its peak and its extra cases."""
    noise: float = np.nan
    error: float = np.nan
    """The squared error on the fit's scale, and the variance that it is weighed by."""
    intervals: dict[str, Array] = field(default_factory=dict)
    """The ends of the 90% intervals, by the stored names."""
    undetermined: tuple[str, ...] = ()


def scale_of(root: bool | None) -> str:
    return {None: "cbrt", True: "sqrt", False: "linear"}[root]


def year_of(periods: Sequence[float]) -> float:
    """The steps in a year, as far as the periods of a season tell."""
    yearly = [period for period in periods if period != WEEK]
    if yearly:
        return max(yearly)
    return YEAR_DAYS if WEEK in periods else WEEKS_A_YEAR


def on_bound(best: Candidate) -> tuple[str, ...]:
    point = best.point[:UPTAKE]
    low, high = (side[:UPTAKE] for side in best.form.bounds())
    margin = 1e-4 * np.minimum(high - low, 10)
    touching = np.minimum(point - low, high - point) < margin
    names = [NAMES[at] for at in np.flatnonzero(touching) if at not in (PHASE, ONSET)]
    lowest, highest = best.form.limits.get("beta", (0, 0))
    if lowest < highest and not lowest < best.model.beta < highest:
        names.insert(0, "beta")
    if (best.model.shocks[:, STRENGTH] >= MAX_STRENGTH).any():
        names.append("shock_strength")
    if len(best.windows) == outbreaks.MAX_SHOCKS:
        names.append("n_shocks")
    return tuple(names)


def _bits(objective: Objective, best: Candidate) -> float:
    """The numbers at full precision, and the residuals under a Gaussian code."""
    low, high = best.form.bounds()
    variance = objective.error(best.model) / objective.observed + objective.least_variance
    shocks = len(best.windows) * (_FLOAT_BITS + 2 * np.log2(objective.length))
    return float(
        np.sum(low < high) * _FLOAT_BITS
        + shocks
        + objective.observed / 2 * np.log2(2 * math.pi * math.e * variance)
    )


def within_limits(best: Candidate) -> Parameters:
    """Exactly, where the coordinates come only within their rounding."""
    model = best.model
    for name, ends in best.form.limits.items():
        if NAMES.index(name) not in best.form.absent:
            exact: Any = {FIELDS.get(name, name): float(np.clip(model.named(name), *ends))}
            model = replace(model, **exact)
    return model


def _dates(search: Search, start: float) -> tuple[float, float]:
    """Nothing dates a fall within a gap."""
    assert search.fall is not None
    objective = search.objective
    earliest, latest = search.fall.holding(start, objective.length - 1)
    for first, end in gaps(objective.seen, objective.year):
        if first <= start < end:
            earliest, latest = min(earliest, first), max(latest, end)
    low, high = search.form.limits.get("reduction_start", (0, np.inf))
    return float(max(earliest, low)), float(min(latest, high))


def global_fit(
    total: Array,
    periods: Sequence[float] = (),
    *,
    coverage: Array | None = None,
    root: bool | None = None,
    shocks: bool = True,
    seed: int = 0,
    year: float | None = None,
    paper_model: bool = False,
) -> GlobalFit:
    """Fit FUNNEL to one series of counts.

    Parameters
    ----------
    total
        The counts at regular steps, with NaN where there is no report.
    periods
        The periods, in steps, that a season may have.
    coverage
        The share of the population that reported at each step.
    shocks
        Whether to look for shocks and mistakes.
    seed
        It has no effect, as the search has no random part.
    root
        Take errors on square roots if true, on the counts if false, and by default on cube roots.
    year
        The steps in a year, if the period does not tell.
    paper_model
        Keep to the paper's model.

    Returns
    -------
    An object with `parameters`, `bits`, `mistakes`, `on_bound`, `reduction_dates` (the earliest and
    latest step, or None), `averted` and `outbreaks` (each shock's peak and extra cases).

    Examples
    --------
    >>> import numpy as np
    >>> counts = np.round(200 + 80 * np.cos(2 * np.pi * np.arange(260) / 52))
    >>> epidask.methods.global_fit(counts, [52]).parameters.period
    52
    """
    year = year or year_of(periods)
    objective, mistakes = national_objective(total, coverage, scale_of(root), year, shocks=shocks)
    search = Search(objective, periods, {}, extended=not paper_model)
    return fitted(search, mistakes, shocks=shocks)


def national_objective(
    total: Array, coverage: Array | None, scale: str, year: float, *, shocks: bool = True
) -> tuple[Objective, Array]:
    """That of the reports less their mistakes, and those mistakes."""
    total = np.asarray(total, float)
    share = np.ones_like(total) if coverage is None else np.where(coverage > 0, coverage, np.nan)
    mistakes = missing_where(np.isnan(total), np.zeros_like(total))
    if shocks:
        mistakes = find_mistakes(total / share) * share
    return Objective(total - mistakes, scale, year, share), mistakes


def fitted(search: Search, mistakes: Array, *, shocks: bool = True) -> GlobalFit:
    objective = search.objective
    best, *rivals = search.best(shocks=shocks)
    model = within_limits(best)
    found = intervals(search.posterior(best.form), best, *rivals)
    limits = best.form.limits
    undetermined = found.undetermined
    dates = _dates(search, model.reduction_start) if best.form.reduction else None
    if dates and dates[0] < dates[1] and not objective.is_observed(model.reduction_start):
        undetermined += ("reduction_start",)
    of_mistakes = mistake_bits(mistakes[np.abs(mistakes) > 0], objective.length).sum()
    return GlobalFit(
        parameters=model,
        bits=_bits(objective, best) + float(of_mistakes),
        mistakes=mistakes,
        on_bound=on_bound(best),
        reduction_dates=dates,
        averted=model.averted(objective.length),
        outbreaks=outbreaks.effects(objective, model, range(len(model.shocks))),
        noise=search.noise,
        error=objective.error(model),
        intervals={
            name: np.clip(ends, *limits.get(name, (None, np.inf)))
            for name, ends in found.ends.items()
        },
        undetermined=undetermined,
    )
