"""LocalFit: each location is one penalised count regression on the national curve.

    log mean(t) = log national curve(t) + size + slow(t) + yearly(t) + fall(t) + season(t)
                  + sum over the national shocks of (own strength - the nation's) x its effect(t)

The size is the location's share of the nation's cases, to which its curve returns where it has no
reports. The variances of the other parts are learnt from the locations. A first fit gives the
strengths and the curve from which own outbreaks stand out. The second is without their steps.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from epidask.models.funnel.method import (
    local_falls,
    local_findings,
    local_model,
    omitted_zeros,
    outbreaks,
    regression,
    scan,
    seasons,
)
from epidask.models.funnel.method.global_fit import year_of
from epidask.models.funnel.method.local_model import EXCESS, Locations, Nation
from epidask.models.funnel.method.mistakes import find_mistakes
from epidask.models.funnel.method.normal import Likelihood, Posterior, Prior, learnt_variances
from epidask.models.funnel.method.objective import one_case
from epidask.models.funnel.method.outbreaks import Spell
from epidask.models.funnel.method.parameters import (
    END,
    MAX_STRENGTH,
    SEASON_TERMS,
    START,
    STRENGTH,
    WEEK,
    Parameters,
    harmonics,
)
from epidask.models.funnel.method.regression import DECISIVE, Design, Fit
from epidask.numerics.arrays import (
    Array,
    ceil_divide,
    count_known,
    missing_where,
    nan_median,
    running_sum,
    weekday_shares,
)

MIN_LOCAL_REPORTS = 5
MAX_OWN_SHOCKS = 64
BLOCK = 64
"""So many locations are fitted at once: enough to fill the vector lanes, and to stay in cache."""
_LEAST_CYCLES = 1.5
# First guesses at the standard deviations of the slow level, the yearly level, each harmonic, and a
# shock's strength over the nation's.
_GUESSES = np.array([0.8, 0.3, 0.3, 0.15, 0.1, 0.5])
_YEARLY = 1
# A place whose only cases are outbreaks or mistakes is taken to have had so many besides.
_LEAST_CASES = 0.5
# So many locations tell the variances well enough.
_LEARNT_FROM = 32
# An effect is linear if its log is within this of the line at all but a year's steps.
_LINEAR_WITHIN = 0.5
_HALVINGS = 6
# A strength varies as if the nation's were this much more, so that a faint shock's can vary too.
_FAINT = 0.02
# What locations have in common is a median of at least so many, over so many years.
_LEAST_TO_SHARE = 5
_SHARED_YEARS = 0.06


@dataclass(frozen=True)
class Settings:
    extended: bool = True
    """Whether to fit the levels, seasons and falls that the paper's LocalFit lacks."""
    seasonal: bool = True
    """Whether a location may have a season that the nation lacks."""
    most_own_shocks: int = MAX_OWN_SHOCKS


@dataclass(frozen=True)
class Pool:
    """How far a disease's locations differ, and so how far each is drawn to the nation."""

    variances: Array
    """They are those of the regression's parts."""
    scatter: float
    """It is the standard deviation of the falls' starts, in years."""
    common: Array
    """By step: how many times its curve without the national shocks the usual location had."""


@dataclass(frozen=True)
class LocalFits:
    places: Locations
    mistakes: Array
    values: Mapping[str, Array] = field(default_factory=dict)
    """The seasons, falls and intervals, by their stored names less `local_`."""


class _Terms:
    """The regression's terms, which are the same for all of a disease's locations."""

    def __init__(self, nation: Nation, settings: Settings) -> None:
        has_season = settings.seasonal or nation.model.period > WEEK
        self.has_season = has_season and nation.length >= _LEAST_CYCLES * nation.period > 3
        period = nation.period if self.has_season else 0.0
        waves = harmonics(period, nation.length)
        self.units = nation.model.shocks[:, STRENGTH] + _FAINT
        """A shock's coefficient is the change in its strength, in these units."""
        effects = self.units[:, None] * _effects_of_shocks(nation)
        self.with_shocks = Design(nation.knots, np.vstack([waves, effects]), nation.year, period)
        self.plain = Design(nation.knots, waves, nation.year, period)

        columns = np.zeros((4, SEASON_TERMS + self.units.size))
        columns[:3, :SEASON_TERMS] = seasons.harmonic_orders(period)
        columns[3, SEASON_TERMS:] = 1
        self.parts = regression.prior_parts(nation.knots, nation.year, columns)
        self.known = regression.of_size(nation.knots, columns.shape[1], 0)
        self.levels = slice(nation.knots.size)
        self.waves = slice(nation.knots.size, nation.knots.size + SEASON_TERMS)

    def prior(self, variances: Array) -> Array:
        return np.asarray(self.known + np.tensordot(variances, self.parts, 1))


@dataclass(frozen=True)
class Measured:
    """A block of locations after the first fit, which learns nothing from the others."""

    terms: _Terms
    reports: Array
    """They are in units of one case, and NaN where there is none."""
    unit: Array
    zeros: Array
    """They are the chances that missing reports are zeros."""
    mistakes: Array
    weekdays: Array
    fit: Fit
    curves: Array
    """They are without the national shocks."""


def usable(counts: Array) -> Array:
    """Return the rows of (location, time) counts that can be fitted."""
    return np.flatnonzero((count_known(counts) >= MIN_LOCAL_REPORTS) & (counts > 0).any(axis=1))


def _effects_of_shocks(nation: Nation) -> Array:
    """Return (shock, time): the change in the log of the curve per unit of a shock's strength."""
    strengths = nation.model.shocks[:, STRENGTH]
    nudged = replace(
        Locations.like(nation, strengths.size), strengths=strengths + 1e-6 * np.eye(strengths.size)
    )
    infected = nation.model.states(nation.length)[1]
    return np.log(local_model.infected(nation.model, nudged, nation.length) / infected) / 1e-6


def _common(nation: Nation, cases: Array, expected: Array) -> Array:
    """Return the factor that most locations have at each step, which is no outbreak of any one.

    Where too few locations tell, it is that of the national shocks.
    """
    if len(cases) < _LEAST_TO_SHARE:
        return nation.of_shocks
    width = max(round(_SHARED_YEARS * nation.year), 1)
    seen, meant = (running_sum(each, width) for each in (cases, expected))
    ratios = missing_where(meant < 1e-9, (seen + 1) / (meant + 1)).T
    return np.where(
        count_known(ratios) < _LEAST_TO_SHARE, nation.of_shocks, np.fmax(nan_median(ratios), 1)
    )


def _share(cases: Array, expected: Array, least: Array | float = _LEAST_CASES) -> Array:
    """Return each location's cases, which count as at `least` so many, over those expected."""
    return np.asarray(np.maximum(cases.sum(axis=1), least) / (expected.sum(axis=1) + 1e-300))


def measured(nation: Nation, counts: Array, settings: Settings) -> Measured:
    """Return the first fit of (location, time) counts, which have NaN for no report."""
    seen = ~np.isnan(counts)
    unit = np.maximum(one_case(counts), 1e-300)[:, None]
    reports = counts / unit
    sizes = _share(np.fmax(reports, 0), nation.curve * seen)
    mistakes = np.array(list(map(find_mistakes, reports, np.outer(sizes, nation.curve))))
    places = Locations.like(nation, len(counts))
    if np.ptp(nation.model.weekdays):
        shares = weekday_shares(np.maximum(reports - mistakes, 0), WEEK)
        places = replace(places, weekdays=shares[:, :WEEK])
    offset = local_model.factor(nation, places, places.levels, nation.length)
    offset *= nation.model.states(nation.length)[1]

    terms = _Terms(nation, settings)
    sound = np.fmax(reports - mistakes, 0)
    zeros = omitted_zeros.chances(nation, reports - mistakes, offset)
    exposure = offset * omitted_zeros.weights(nation, seen, zeros)
    fit = regression.fitted(terms.with_shocks, sound, exposure, Prior(terms.prior(_GUESSES**2)))
    curves = offset / nation.of_shocks * terms.plain.factor(fit.coefficients[:, : terms.waves.stop])
    return Measured(terms, reports, unit, zeros, mistakes, places.weekdays, fit, curves)


def usual_pool(nation: Nation) -> Pool:
    """Return what is expected of any disease's locations."""
    return Pool(_GUESSES**2, local_falls.FIRST_SCATTER, nation.of_shocks)


def learnt_pool(nation: Nation, panel: Measured) -> Pool:
    """Return how far the locations of a panel differ, and what they have in common."""
    terms = panel.terms
    rows = slice(None, None, ceil_divide(len(panel.reports), _LEARNT_FROM))
    likelihood = panel.fit.likelihood[rows]
    variances = learnt_variances(likelihood, terms.known, terms.parts, _GUESSES)
    found = local_falls.evidence(nation, likelihood, terms.prior(variances))
    seen = ~np.isnan(panel.reports)
    common = _common(nation, np.fmax(panel.reports, 0), seen * panel.curves)
    return Pool(variances, local_falls.learnt_scatter(nation, found), common)


def _own_shocks(
    spells: list[list[Spell]], excess: Array, usual: Array, year: float, most: int
) -> Array:
    """Return (location, most, field) rows of start, end, strength, peak and extra cases."""
    table = np.full((len(spells), most, EXCESS + 1), np.nan)
    for row, of_place in enumerate(spells):
        rows = []
        for spell in of_place:
            peak, extra = outbreaks.effect(spell, excess[row], year)
            # Steps without a report had their share too.
            extra /= local_model.bump(*spell, peak) @ ~np.isnan(excess[row, spell.steps])
            if extra > 0:
                rows.append([*spell, extra / usual[row, spell.steps].sum(), peak, extra])
        table[row, : len(rows)] = np.reshape(rows, (-1, EXCESS + 1))
    return table


def _has_season(nation: Nation, terms: _Terms, fit: Fit, prior: Array) -> Array:
    """Return whether each location has a season: the nation's, or decisively one of its own."""
    if nation.model.period not in (0, WEEK):
        return np.full(len(fit.coefficients), terms.has_season)
    without = prior.copy()
    without[terms.waves, terms.waves] = terms.known[terms.waves, terms.waves]
    seasonal, flat = (Posterior(fit.likelihood, Prior(each)) for each in (prior, without))
    return np.asarray(seasonal.log_evidence() - flat.log_evidence() > DECISIVE)


def _strengths(nation: Nation, terms: _Terms, coefficients: Array, in_outbreak: Array) -> Array:
    """Return the (location, shock) strengths. A shock is no stronger for an own outbreak in it."""
    shocks = nation.model.shocks
    changes = terms.units * coefficients[:, terms.waves.stop :]
    so_far = np.pad(np.cumsum(in_outbreak, axis=1), ((0, 0), (1, 0)))
    # A shock's cases go on after it, for about as long again.
    ends = np.minimum(2 * shocks[:, END] - shocks[:, START], nation.length).astype(int)
    has_own = so_far[:, ends] > so_far[:, shocks[:, START].astype(int)]
    changes = np.where(has_own, np.minimum(changes, 0), changes)
    changes = np.clip(changes, -shocks[:, STRENGTH], MAX_STRENGTH - shocks[:, STRENGTH])
    # The regression saw each shock's effect as linear. A change that sets the SIRS swinging for
    # years in another way is halved until that holds.
    national = nation.model.states(nation.length)[1]
    effects = terms.with_shocks.columns[SEASON_TERMS:]
    rows = np.flatnonzero(changes.any(axis=1))
    for _ in range(_HALVINGS):
        if not rows.size:
            break
        strengths = shocks[:, STRENGTH] + changes[rows]
        places = replace(Locations.like(nation, rows.size), strengths=strengths)
        exact = np.log(local_model.infected(nation.model, places, nation.length) / national)
        errors = np.abs(exact - changes[rows] / terms.units @ effects)
        rows = rows[np.count_nonzero(errors > _LINEAR_WITHIN, axis=1) > nation.year]
        changes[rows] /= 2
    return np.asarray(shocks[:, STRENGTH] + changes)


def _background(block: Measured, pool: Pool, gradient: Array) -> Array:
    """Return the factor on the national curve from which own outbreaks stand out.

    It lacks the yearly levels, as they would take up part of an outbreak.
    """
    terms = block.terms
    steady = terms.prior(pool.variances * (np.arange(pool.variances.size) != _YEARLY))
    coefficients = block.fit.centre + gradient @ steady
    return np.asarray(pool.common * terms.plain.factor(coefficients[:, : terms.waves.stop]))


@dataclass(frozen=True)
class _Second:
    """The second fit, without the steps of own outbreaks."""

    levels: Array
    season: Array
    has_season: Array
    fall: local_falls.Falls
    fit: Fit


def _second_fit(
    nation: Nation, block: Measured, pool: Pool, calm: Array, exposure: Array
) -> _Second:
    """Return the levels, seasons and falls of the `calm` counts, given the cases expected."""
    terms = block.terms
    is_reported = nation.by_year(~np.isnan(block.reports)) > 0

    def falls_given(likelihood: Likelihood, prior: Array) -> local_falls.Falls:
        found = local_falls.evidence(nation, likelihood, prior)
        return local_falls.posterior(nation, found, pool.scatter, is_reported)

    prior = terms.prior(pool.variances)
    shift = falls_given(block.fit.likelihood, prior).shift
    exposure = exposure * np.exp(terms.plain.between_knots(shift))
    shift = np.pad(shift, ((0, 0), (0, SEASON_TERMS)))
    count = terms.waves.stop
    prior = prior[:count, :count]
    start = replace(block.fit, coefficients=block.fit.coefficients[:, :count] - shift)
    fit = regression.fitted(terms.plain, calm, exposure, Prior(prior), start)
    has_season = _has_season(nation, terms, fit, prior)
    return _Second(
        levels=(fit.coefficients + shift)[:, terms.levels],
        season=fit.coefficients[:, terms.waves] * has_season[:, None],
        has_season=has_season,
        fall=falls_given(fit.likelihood.about(-shift), prior),
        fit=fit,
    )


def _with_falls(
    nation: Nation, places: Locations, curves: Array, fall: local_falls.Falls
) -> Locations:
    """Return the locations with their falls apart from their levels, and the same curves."""
    # A place whose cases did not go down has no fall, whatever the nation had.
    _, shares = local_findings.averted(nation, curves, fall.start, places.growth)
    starts = missing_where(~(shares > 0), fall.start)
    places = replace(places, fall_start=starts, fall_depth=fall.depth, fall_pace=fall.pace)
    of_fall = local_model.with_fall(nation, places) - places.levels
    return replace(places, levels=places.levels - of_fall)


def pooled(
    nation: Nation,
    block: Measured,
    pool: Pool,
    settings: Settings,
    national: Mapping[str, Array] | None = None,
    people: Array | float = np.nan,
    growth: Array | None = None,
) -> LocalFits:
    """Return the locations' fits, each drawn to the nation by as much as the pool says.

    `national` has the ends of the nation's intervals and the draws of its fall's start; without it
    no findings are worked out. `people` are the most that each location has had, or NaN, and
    `growth` is that of `Locations`.
    """
    terms = block.terms
    length = nation.length
    seen = ~np.isnan(block.reports)
    first = Posterior(block.fit.likelihood, Prior(terms.prior(pool.variances)))
    places = replace(Locations.like(nation, len(seen)), weekdays=block.weekdays)
    places = places if growth is None else replace(places, growth=growth)
    background = (
        local_model.curves(nation, places, length)
        * _background(block, pool, first.gradient)
        / nation.of_shocks
    )
    most = settings.most_own_shocks
    spells = outbreaks.found(block.reports, background[None], nation.year, scan.LOCAL, most)
    in_outbreak = np.array([outbreaks.within(each, length) for each in spells])
    places = replace(places, strengths=_strengths(nation, terms, first.means, in_outbreak))
    offset = local_model.curves(nation, places, length)
    mistakes = np.where(in_outbreak & seen, 0, block.mistakes) * block.unit
    sound = np.maximum(block.reports * block.unit - mistakes, 0)
    weights = ~in_outbreak * omitted_zeros.weights(nation, seen, block.zeros)
    calm = np.where(seen & ~in_outbreak, sound, 0)

    least = _LEAST_CASES * block.unit[:, 0]
    population = np.fmin(nation.model.population * _share(calm, weights * offset, least), people)
    places = replace(places, population=population)
    second = None
    if settings.extended:
        second = _second_fit(nation, block, pool, calm / block.unit, weights * offset)
        places = replace(places, levels=second.levels, season=second.season)
    usual = local_model.curves(nation, places, length)
    # The levels take up whatever makes the curve's cases those that were reported.
    rest = _share(calm, weights * usual, least)[:, None]
    own = _own_shocks(spells, sound - rest * usual, rest * usual, nation.year, most)
    places = replace(places, levels=places.levels + np.log(rest), own_shocks=own)
    curves = local_model.with_own_outbreaks(places, rest * usual)
    if second:
        places = _with_falls(nation, places, curves, second.fall)
    if national is None:
        return LocalFits(places, mistakes)

    yearly = nation.by_year(calm / block.unit), nation.by_year(weights * offset)
    values = local_findings.of_population(nation, population, *yearly, national, people)
    draws = second.fall.draws if second else places.fall_start[:, None]
    no_doubt = np.zeros((len(seen), nation.knots.size, nation.knots.size))
    of_levels = second.fit.covariance(terms.levels) if second else no_doubt
    values |= local_findings.of_fall(nation, curves, places, draws, of_levels, national)
    if second and terms.has_season:
        cases = np.where(~seen & (weights > 0), (1 - weights) * curves, sound)
        of_waves = second.fit.covariance(terms.waves)
        values |= local_findings.of_season(nation, cases, curves, of_waves, second.has_season)
    return LocalFits(places, mistakes, values)


def alone(nation: Nation, counts: Array, settings: Settings) -> LocalFits:
    """Return the fits of locations that are drawn to the nation as any disease's would be."""
    return pooled(nation, measured(nation, counts, settings), usual_pool(nation), settings)


@dataclass(frozen=True)
class LocalParameters(Parameters):
    """The national ones, with a location's population, strengths of shocks, and curve."""

    nation: Nation | None = None
    place: Locations | None = None

    def curve(self, length: int) -> Array:
        assert self.nation is not None and self.place is not None
        return np.asarray(local_model.curves(self.nation, self.place, length)[0])


@dataclass(frozen=True)
class LocalFit:
    parameters: LocalParameters
    mistakes: Array
    outbreaks: Array
    """For each own shock: its start, end, strength, the step of its peak, and its extra cases."""


def local_fit(
    counts: Array,
    national: Parameters,
    *,
    root: bool | None = None,
    year: float | None = None,
    paper_model: bool = False,
) -> LocalFit:
    """Fit one location's counts, with the rates of the national fit.

    Parameters
    ----------
    counts
        On the steps of the national fit, with NaN where there is no report.
    national
        The `parameters` of `global_fit`.
    root
        It has no effect, as the regression weighs each count by its variance.
    year
        The steps in a year, if the period does not tell.
    paper_model
        Keep to the paper's model.

    Returns
    -------
    An object with `parameters`, `mistakes` and `outbreaks`, which are the location's own.

    Examples
    --------
    >>> import numpy as np
    >>> counts = np.round(200 + 80 * np.cos(2 * np.pi * np.arange(260) / 52))
    >>> national = epidask.methods.global_fit(counts, [52]).parameters
    >>> local = epidask.methods.local_fit(counts / 4, national).parameters
    >>> round(local.population / national.population, 2)
    0.25
    """
    counts = np.asarray(counts, float)[None]
    nation = Nation.of(
        national, counts.size, year or year_of([national.period] if national.period else [])
    )
    fit = alone(nation, counts, Settings(extended=not paper_model))
    place = fit.places
    shocks = national.shocks.copy()
    shocks[:, STRENGTH] = place.strengths[0]
    values = {each.name: getattr(national, each.name) for each in fields(Parameters)}
    values |= {"population": float(place.population[0]), "shocks": shocks}
    own = place.own_shocks[0]
    return LocalFit(
        LocalParameters(**values, nation=nation, place=place),
        fit.mistakes[0],
        own[~np.isnan(own[:, START])],
    )
