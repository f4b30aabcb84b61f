"""What the regression says of the nation: its season, cycle of years, lasting fall and outbreaks.

    log mean(t) = log coverage(t) + size + season(t) + fall(t) + cycle(t) + slow(t) + yearly(t)

The last three are normal processes at the knots, whose variances are learnt from the series. Years
with fewer cases vary by larger factors, so their standard deviations grow as level^(-0.4).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp

from epidask.models.funnel.method import national_fall, outbreaks, regression, scan, seasons
from epidask.models.funnel.method.coordinates import Limits
from epidask.models.funnel.method.normal import (
    Likelihood,
    Posterior,
    Prior,
    learnt_variances,
    prior_of,
)
from epidask.models.funnel.method.objective import one_case
from epidask.models.funnel.method.outbreaks import Spell
from epidask.models.funnel.method.parameters import SEASON_TERMS, WEEK, harmonics
from epidask.models.funnel.method.regression import DECISIVE, OF_SIZE, Design, Fit
from epidask.models.funnel.method.shocks import MAX_SHOCKS
from epidask.numerics.arrays import Array, count_known, missing_where, nan_mean, weekday_shares

# In a short record, this share of it stands for a year.
_SPAN_SHARE = 1 / 8
# First guesses at the standard deviations of the slow level, the yearly level and each harmonic.
_GUESSES = np.array([0.2, 0.2, 0.5, 0.15, 0.08])
_OF_CYCLE = 0.2
# Most diseases have a season, so it needs less evidence than the other parts.
_STRONG = np.log(20)
_SEASON_SIZES = np.array([0, 0.03, 0.1, 0.3, 1])
# The regression's own variance of a harmonic counts as much as so many years' scatter.
_YEARS_OF_MODEL = 3
_CYCLE_YEARS = np.array([2, 2.3, 2.6, 3, 3.5, 4, 4.5, 5, 6, 7, 8])
# Each length is first tried in place of this share of the yearly variance.
_OF_YEARLY = 0.7
# A cycle is regular only if the record holds so many of it.
_LEAST_CYCLES = 4
# A season or a cycle that moves the log of the cases by less than this is none.
_LEAST_SEASON = 0.01
_LEAST_CYCLE = 0.15
# A year's variation goes by this power of the level over about so many years, up to a limit.
_LEVEL_YEARS = 2.0
_OF_LEVEL = 0.4
_MOST_SCALE = 8.0


def span_of(length: int, year: float) -> float:
    """Return the steps between the knots of a record of this length."""
    return max(min(year, _SPAN_SHARE * length), 1.0)


@dataclass(frozen=True)
class Description:
    """Times are steps, and curves are cases at full coverage."""

    period: float
    """It is 0 without a season."""
    weekdays: Array
    cycle_years: float
    starts: Array | None
    """They are draws of the fall's start, in rising order; None without a fall."""
    spells: list[Spell]
    usual: Array
    """It is the curve without the outbreaks."""
    shapes: Array
    """They are the curves that an outbreak must stand out from: that of the season and the fall,
    and the same with the cycle if there is one. A cycle's ordinary high year fails one or both."""


class _Series:
    """The national reports in units of one case, and the regression's design for one period."""

    def __init__(self, counts: Array, offset: Array, year: float, period: float) -> None:
        self.counts = counts
        self.offset = offset
        self.span = span_of(counts.size, year)
        self.knots = regression.yearly_knots(counts, self.span)
        self.design = Design(self.knots, harmonics(period, counts.size), self.span, period)
        self.orders = seasons.harmonic_orders(period)
        self.known = regression.of_size(self.knots, SEASON_TERMS, OF_SIZE)

    def parts(self, scales: Array | float = 1.0) -> Array:
        return regression.prior_parts(self.knots, self.span, self.orders, scales)

    def fit(
        self,
        prior: Prior,
        hidden: Array | bool = False,
        start: Fit | None = None,
        power: float = 0.5,
    ) -> Fit:
        offset = np.where(hidden, 0, self.offset)
        return regression.fitted(self.design, self.counts[None], offset[None], prior, start, power)

    @property
    def wide(self) -> Prior:
        """Return a prior so wide that each year has its own level."""
        deviations = np.array([2.0, 0.5, 1.0, 0.5, 0.3])
        return prior_of(self.known, self.parts(), deviations**2)


def _swing_of_season(series: _Series, fit: Fit, period: float) -> float:
    """Return the standard deviation of the season's log, or 0 unless its evidence is strong.

    Noise is not equally strong at all speeds, so each harmonic's is judged by how the years differ.
    Each harmonic is absent, or has one of several sizes, with equal chances.
    """
    design = series.design
    terms = fit.coefficients[0, -SEASON_TERMS:]
    covariance = fit.covariance()[0, -SEASON_TERMS:]
    of_model = np.diag(covariance[:, -SEASON_TERMS:])
    months = max(round(design.months_a_year * period / series.span), 1)
    influence = covariance @ design.terms * fit.scores
    by_year = np.add.reduceat(influence, np.arange(0, influence.shape[1], months), axis=1)
    years = max(np.count_nonzero(series.offset) / period, 1)
    blended = years * (by_year**2).sum(axis=1) + _YEARS_OF_MODEL * of_model
    variances = series.orders @ blended / 2 / (years - 1 + _YEARS_OF_MODEL) + 1e-12
    totals = variances + _SEASON_SIZES[:, None] ** 2
    logs = series.orders @ terms**2 / 2 * (1 / variances - 1 / totals) + np.log(variances / totals)
    evidence = np.sum(logsumexp(logs, axis=0) - np.log(_SEASON_SIZES.size))
    return float(np.linalg.norm(terms) / np.sqrt(2)) if evidence > _STRONG else 0.0


def _swing_of_calm(series: _Series, fit: Fit, period: float) -> float:
    """Return the same with all years weighed alike and without outbreaks, which can hide it."""
    kind = scan.national(np.nan)
    (spells,) = outbreaks.found(
        series.counts[None], series.offset[None, None], series.span, kind, MAX_SHOCKS
    )
    calm = series.fit(series.wide, outbreaks.within(spells, series.counts.size), fit, power=1)
    return _swing_of_season(series, calm, period)


def _swing_of_weekdays(counts: Array) -> float:
    """Return the same for a week's rhythm, with each week as one observation of it.

    The Bayes factor is Schwarz's approximation.
    """
    weeks = np.sqrt(counts[: counts.size // WEEK * WEEK].reshape(-1, WEEK) + 0.375)
    weeks = weeks[count_known(weeks) > WEEK / 2]
    if len(weeks) < 3:
        return 0.0
    # Growth within a week is no rhythm.
    means = nan_mean(weeks)[:, None]
    trend = means + np.gradient(means, axis=0) * (np.arange(WEEK) - WEEK // 2) / WEEK
    rhythm = np.nan_to_num(nan_mean((weeks - trend) * means, axis=0)) / np.mean(means**2)
    before, after = (np.nansum((weeks - trend - each * means) ** 2) + 1e-9 for each in (0, rhythm))
    gain = (WEEK - 1) / 2 * (len(weeks) * np.log(before / after) - np.log(len(weeks)))
    return float(2 * rhythm.std()) if gain > DECISIVE else 0.0


def _season(
    counts: Array, share: Array, year: float, periods: Sequence[float], limits: Limits
) -> tuple[float, Array, _Series, Fit]:
    """Return the period with the largest clear swing or 0, the weekdays' shares, and a fit."""
    lowest, highest = limits.get("season_amplitude", (0, 1))
    swings = {0.0: _LEAST_SEASON}
    fits = {}
    at_full = counts / missing_where(share == 0, share)
    for period in periods if highest > 0 else ():
        if period == WEEK:
            swings[period] = _swing_of_weekdays(at_full)
        else:
            series = _Series(counts, share, year, period)
            fits[period] = series, series.fit(series.wide)
            swings[period] = _swing_of_season(*fits[period], period) or _swing_of_calm(
                *fits[period], period
            )
    period = max(swings, key=swings.__getitem__)
    if not period and lowest > 0 and periods:
        period = periods[0]
    weekdays = weekday_shares(at_full, WEEK)[:WEEK] if period == WEEK else np.ones(WEEK)
    if period not in fits:
        series = _Series(counts, share * np.resize(weekdays, counts.size), year, 0.0)
        fits[period] = series, series.fit(series.wide)
    return period, weekdays, *fits[period]


def _cycle_part(series: _Series, years: float, scales: Array) -> Array:
    waves = regression.cycle_correlation(series.knots, years * series.span)
    return np.pad(waves * np.outer(scales, scales), (0, SEASON_TERMS))


def _cycle(
    series: _Series, likelihood: Likelihood, known: Array, scales: Array, year: float
) -> tuple[float, Array, Posterior]:
    """Return the length of a regular cycle or NaN, its covariance, and the whole posterior."""
    parts = series.parts(scales)
    variances = learnt_variances(likelihood, known, parts, _GUESSES)
    plain = Posterior(likelihood, prior_of(known, parts, variances))
    none = np.nan, np.zeros_like(known), plain
    lengths = _CYCLE_YEARS[np.count_nonzero(series.offset) / year >= _LEAST_CYCLES * _CYCLE_YEARS]
    if series.span < year or not lengths.size:
        return none
    moved = _OF_YEARLY * variances[1]
    rest = plain.prior.covariance - moved * parts[1]
    priors = (Prior(rest + moved * _cycle_part(series, years, scales)) for years in lengths)
    tried = [Posterior(likelihood, prior).log_evidence() for prior in priors]
    length = float(lengths[np.argmax(tried)])
    parts = np.r_[parts, [_cycle_part(series, length, scales)]]
    variances = learnt_variances(likelihood, known, parts, np.r_[_GUESSES, _OF_CYCLE])
    best = Posterior(likelihood, prior_of(known, parts, variances))
    of_lengths = logsumexp(tried) - np.max(tried) - np.log(lengths.size)
    gain = best.log_evidence() - plain.log_evidence()
    if gain.item() + of_lengths < DECISIVE:
        return none
    covariance = variances[-1] * parts[-1]
    swing = (covariance @ best.gradient[0])[: series.knots.size]
    is_large = np.sqrt(np.average(swing**2, weights=scales**-4)) > _LEAST_CYCLE
    return (length, covariance, best) if is_large else none


def _years(series: _Series, fit: Fit) -> national_fall.Years:
    """Return the fitted cases and the exposure of the years about each knot."""
    design = series.design
    count = series.knots.size
    exposure = series.offset * np.exp(fit.coefficients[0, count:] @ design.columns)
    levels = fit.coefficients[0, :count]
    return national_fall.Years(
        knots=series.knots,
        span=series.span,
        exposure=exposure,
        logs=design.between_knots(levels[None])[0],
        precision=fit.likelihood.times(np.arange(len(design.terms)) < count)[0, :count],
        scales=_scales(levels),
    )


def _scales(levels: Array) -> Array:
    """Return how many times as much as in the highest years the log level varies at each knot."""
    smooth = gaussian_filter1d(levels, _LEVEL_YEARS, mode="nearest")
    return np.asarray(
        np.minimum(np.exp((np.quantile(smooth, 0.9) - smooth) * _OF_LEVEL), _MOST_SCALE)
    )


@dataclass(frozen=True)
class _Found:
    cycle_years: float
    fall: national_fall.Fall | None
    prior: Prior
    """It is that of the coefficients, and leaves the fall's depth free."""
    shapes: Array


def _fall_and_cycle(series: _Series, fit: Fit, year: float, limits: Limits) -> _Found:
    """Return the fall, and the cycle beside it."""
    years = _years(series, fit)
    fall = national_fall.posterior(years, limits)
    course = np.pad(fall.course if fall else 0 * series.knots, (0, SEASON_TERMS))
    of_fall = np.outer(course, course)
    known = series.known + of_fall
    cycle_years, of_cycle, posterior = _cycle(series, fit.likelihood, known, years.scales, year)
    rivals = [of_fall, of_fall + of_cycle] if np.isfinite(cycle_years) else [of_fall]
    shapes = np.array(rivals) @ posterior.gradient[0]
    shapes[:, -SEASON_TERMS:] = fit.coefficients[:, -SEASON_TERMS:]
    return _Found(cycle_years, fall, posterior.prior, series.design.factor(shapes))


def described(
    counts: Array,
    share: Array,
    joined: Array | float,
    year: float,
    periods: Sequence[float],
    limits: Limits,
    *,
    with_outbreaks: bool = True,
) -> Description:
    """Return the description of counts with NaN for no report, given the `share` that reported.

    `joined` is the factor by which places that joined late raise the counts, which is no outbreak.
    """
    share = np.where(np.isnan(counts * share), 0, share)
    unit = max(float(one_case(counts)), 1e-300)
    counts = missing_where(share == 0, np.maximum(counts, 0) / unit)
    period, weekdays, series, fit = _season(counts, share, year, periods, limits)
    found = _fall_and_cycle(series, fit, year, limits)
    spells: list[Spell] = []
    if with_outbreaks:
        curve = (series.offset * joined * found.shapes)[:, None]
        (spells,) = outbreaks.found(
            counts[None], curve, series.span, scan.national(found.cycle_years), MAX_SHOCKS
        )
    fit = series.fit(found.prior, outbreaks.within(spells, counts.size), fit)
    # The end of an outbreak is no fall.
    is_fall = "reduction_start" in limits or national_fall.lasts(_years(series, fit))
    by_weekday = np.resize(weekdays, counts.size)
    return Description(
        period=period,
        weekdays=weekdays,
        cycle_years=found.cycle_years,
        starts=found.fall.starts if found.fall and is_fall else None,
        spells=spells,
        usual=unit * by_weekday * series.design.factor(fit.coefficients)[0],
        shapes=by_weekday * found.shapes,
    )
