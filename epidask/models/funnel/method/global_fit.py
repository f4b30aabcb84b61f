"""GlobalFit: the season, reduction and shocks of one disease."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epidask.models.funnel.method import falls, levels, outbreaks, seasons, shocks
from epidask.models.funnel.method.coordinates import NAMES, ONSET, PHASE, UPTAKE, Limits
from epidask.models.funnel.method.description import Description, described
from epidask.models.funnel.method.intervals import intervals
from epidask.models.funnel.method.mistakes import find_mistakes, mistake_bits
from epidask.models.funnel.method.objective import WEEKS_A_YEAR, Objective
from epidask.models.funnel.method.outbreaks import Spell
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
    """The share that it averted, of the cases that there would have been since then."""
    cases_averted: float
    outbreaks: Array
    """For each shock, the step of its peak and its extra cases."""
    noise: float = np.nan
    error: float = np.nan
    """The squared error on the fit's scale, and the variance that it is weighed by."""
    intervals: dict[str, Array] = field(default_factory=dict)
    """The ends of the 90% intervals, by the stored names."""
    undetermined: tuple[str, ...] = ()
    season: dict[str, float] = field(default_factory=dict)
    """The peaks, as shares of the cycle, and the strength, by the stored names."""
    cycle_years: float = np.nan
    starts: Array | None = None
    """Draws of the reduction's start, in rising order."""
    description: Description | None = None
    """What the regression said of the reports, which the paper's method does not ask."""


def scale_of(root: bool | None) -> str:
    return {None: "cbrt", True: "sqrt", False: "linear"}[root]


def year_of(periods: Sequence[float]) -> float:
    """Return the steps in a year, as far as the periods of a season tell."""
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
    if len(best.windows) == shocks.MAX_SHOCKS:
        names.append("n_shocks")
    return tuple(names)


def _bits(objective: Objective, best: Candidate) -> float:
    """Return the description length of the numbers at full precision, and of the residuals under a
    Gaussian code.
    """
    low, high = best.form.bounds()
    variance = objective.error(best.model) / objective.observed + objective.least_variance
    shocks = len(best.windows) * (_FLOAT_BITS + 2 * np.log2(objective.length))
    return float(
        np.sum(low < high) * _FLOAT_BITS
        + shocks
        + objective.observed / 2 * np.log2(2 * math.pi * math.e * variance)
    )


def within_limits(best: Candidate) -> Parameters:
    """Return the parameters exactly within the user's limits, which the coordinates meet only
    within rounding.
    """
    model = best.model
    for name, ends in best.form.limits.items():
        if NAMES.index(name) not in best.form.absent:
            exact: Any = {FIELDS.get(name, name): float(np.clip(model.named(name), *ends))}
            model = replace(model, **exact)
    return model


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
    record = Record.of(total, coverage, year or year_of(periods), with_shocks=shocks)
    search = record.search(periods, scale_of(root), {}, extended=not paper_model)
    return fitted(record, search)


@dataclass(frozen=True)
class Record:
    """The national reports. Each array has a value for each step."""

    counts: Array
    """They are the reports less their mistakes, and NaN where there are none."""
    mistakes: Array
    coverage: Array
    joined: Array | float
    """It is the factor by which places that joined late raise the curve."""
    year: float
    with_shocks: bool

    @classmethod
    def of(
        cls,
        total: Array,
        coverage: Array | None,
        year: float,
        joined: Array | float = 1.0,
        *,
        with_shocks: bool = True,
    ) -> "Record":
        total = np.asarray(total, float)
        share = np.ones_like(total) if coverage is None else missing_where(coverage <= 0, coverage)
        mistakes = missing_where(np.isnan(total), np.zeros_like(total))
        if with_shocks:
            mistakes = find_mistakes(total / share) * share
        return cls(total - mistakes + 0 * share, mistakes, share, joined, year, with_shocks)

    def gaps(self) -> list[Spell]:
        """Return the stretches of over a year without a report."""
        return [Spell(*each) for each in gaps(np.r_[~np.isnan(self.counts), True], self.year)]

    def description(self, periods: Sequence[float], limits: Limits) -> Description:
        """Return what the regression says of the reports."""
        return described(
            self.counts,
            self.coverage,
            self.joined,
            self.year,
            periods,
            limits,
            with_outbreaks=self.with_shocks,
        )

    def search(
        self, periods: Sequence[float], scale: str, limits: Limits, *, extended: bool
    ) -> Search:
        """Return the search for the SIRS. In a gap it follows the regression's curve."""
        description = self.description(periods, limits)
        in_gaps = outbreaks.within(self.gaps(), self.counts.size)
        counts = np.where(in_gaps, description.usual, self.counts)
        # Places that join are no work of the SIRS, where the levels can take them up.
        share = np.where(in_gaps, 1, self.coverage) * (self.joined if extended else 1)
        objective = Objective(counts, scale, self.year, share, in_gaps)
        return Search(objective, description, limits, extended=extended)


def _outbreaks(record: Record, search: Search, best: Candidate) -> Array:
    """Return each shock's peak and extra cases: the reports beyond the curve without it.

    That curve is the regression's, unless the SIRS fits so well that it chose the shocks itself.
    """
    spells = search.description.spells
    if len(spells) != len(best.windows) or not search.misfits(best):
        return shocks.effects(search.objective, best.model, range(len(best.windows)))
    excess = record.counts - record.coverage * search.description.usual
    return np.reshape([outbreaks.effect(spell, excess, record.year) for spell in spells], (-1, 2))


def _onsets(search: Search) -> tuple[float, float]:
    """Return the earliest and the latest step at which the reduction may begin."""
    low, high = search.form.bounds()
    return low[ONSET], high[ONSET]


def _starts(search: Search, onset: float, error: float) -> Array:
    """Return draws of the reduction's start, in rising order.

    Where the SIRS has dated it, half are from its posterior and half from the regression's. A curve
    that fits within the noise may still be wrong about how a fall begins.
    """
    assert search.description.starts is not None
    if not search.dates_the_fall:
        return search.description.starts
    of_sirs = np.clip(onset + error * falls.NORMAL_QUANTILES, *_onsets(search))
    return np.sort(np.r_[of_sirs[1::2], search.description.starts[::2]])


def _season(record: Record, model: Parameters, covariance: Array | None) -> dict[str, float]:
    if not model.period:
        return {}
    curve = model.curve(record.counts.size)
    # The curve also stands in for the locations that did not report.
    counts = record.counts + (1 - record.coverage) * curve
    first = seasons.trough(curve, model.period)
    found = seasons.estimates(counts[None], curve[None], model.period, first, covariance)
    return {name: float(each[0]) for name, each in found.items()}


def fitted(record: Record, search: Search) -> GlobalFit:
    """Return the whole national fit: the SIRS, the regression on it, and what they find."""
    objective = search.objective
    best = search.best(with_shocks=record.with_shocks)
    sirs = model = within_limits(best)
    covariance = None
    if best.form.extended:
        model, covariance = levels.adjusted(objective, sirs, record.joined)
    found = intervals(search, best)
    season = _season(record, model, covariance)
    ends = dict(found.ends)
    for name in {"season_peak", "season_strength"} & season.keys():
        ends[name] = np.array([season.pop(f"{name}_lower"), season.pop(f"{name}_upper")])

    undetermined = found.undetermined
    starts = dates = None
    cases_averted = averted = np.nan
    if best.form.reduction:
        curve = model.curve(objective.length)
        starts = _starts(search, model.reduction_start, found.onset_error)
        cases_averted, averted = falls.averted(curve, int(model.reduction_start), record.year)
        ends |= falls.intervals(curve, starts, record.year)
        earliest, latest = ends.pop("reduction_start")
        for first, end in record.gaps():
            if first <= model.reduction_start < end and earliest < latest:
                # Only the prior tells one date in a gap from another.
                earliest, latest = np.clip(
                    [min(earliest, first), max(latest, end)], *_onsets(search)
                )
                undetermined += ("reduction_start",)
        dates = float(np.floor(earliest)), float(np.ceil(latest))
    mistakes = record.mistakes
    of_mistakes = mistake_bits(mistakes[np.abs(mistakes) > 0], objective.length).sum()
    return GlobalFit(
        parameters=model,
        bits=_bits(objective, best) + float(of_mistakes),
        mistakes=mistakes,
        on_bound=on_bound(best),
        reduction_dates=dates,
        averted=averted,
        cases_averted=cases_averted,
        outbreaks=_outbreaks(record, search, best),
        noise=search.noise,
        error=objective.error(sirs),
        intervals=ends,
        undetermined=undetermined,
        season=season,
        cycle_years=search.description.cycle_years,
        starts=starts,
        description=search.description,
    )
