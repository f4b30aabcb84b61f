"""GlobalFit: the season, reduction and shocks of one disease."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epidask.models.funnel.method import outbreaks
from epidask.models.funnel.method.coordinates import IMPORT, NAMES
from epidask.models.funnel.method.mistakes import find_mistakes, mistake_bits
from epidask.models.funnel.method.moves import Search
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.parameters import MAX_STRENGTH, START, STRENGTH, WEEK, Parameters
from epidask.models.funnel.method.refine import Candidate
from epidask.models.funnel.method.search import best_model
from epidask.numerics.arrays import Array, missing_where
from epidask.timeaxis import YEAR_DAYS

MIN_REPORTS = 20
WEEKS_A_YEAR = 365.25 / 7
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


def scale_of(root: bool | None) -> str:
    return {None: "cbrt", True: "sqrt", False: "linear"}[root]


def year_of(periods: Sequence[float]) -> float:
    """The steps in a year, as far as the periods of a season tell."""
    yearly = [period for period in periods if period != WEEK]
    if yearly:
        return max(yearly)
    return YEAR_DAYS if WEEK in periods else WEEKS_A_YEAR


def on_bound(best: Candidate) -> tuple[str, ...]:
    point = best.point[:IMPORT]
    low, high = (side[:IMPORT] for side in best.form.bounds())
    touching = np.minimum(point - low, high - point) < 1e-4 * (high - low)
    names = [NAMES[at] for at in np.flatnonzero(touching)]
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


def averted_by(model: Parameters, length: int) -> float:
    """Against the model with no reduction, and with its drift stopped where that began."""
    if not model.reduction_rate:
        return np.nan
    start = int(model.reduction_start)
    knots = model.knot_steps * np.arange(1, model.drift.size + 1)
    drift = model.log_drift(np.minimum(knots, start))
    plain = model.with_shocks(model.shocks[model.shocks[:, START] < start])
    otherwise = replace(plain, reduction_rate=0.0, drift=drift).curve(length)[start:].sum()
    return float(np.clip(1 - model.curve(length)[start:].sum() / otherwise, 0, 1))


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
        Of the random numbers.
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
    total = np.asarray(total, float)
    share = np.ones_like(total) if coverage is None else np.where(coverage > 0, coverage, np.nan)
    mistakes = missing_where(np.isnan(total), np.zeros_like(total))
    if shocks:
        mistakes = find_mistakes(total / share) * share
    objective = Objective(total - mistakes, scale_of(root), year or year_of(periods), share)
    search = Search(objective, periods, seed)
    best = best_model(search, paper=paper_model, shocks=shocks)
    model = best.model
    dates = None
    if search.fall and best.form.reduction:
        dates = search.fall.holding(model.reduction_start, total.size - 1)
    of_mistakes = mistake_bits(mistakes[np.abs(mistakes) > 0], total.size).sum()
    return GlobalFit(
        parameters=model,
        bits=_bits(objective, best) + float(of_mistakes),
        mistakes=mistakes,
        on_bound=on_bound(best),
        reduction_dates=dates,
        averted=averted_by(model, total.size),
        outbreaks=outbreaks.effects(objective, model, range(len(model.shocks))),
    )
