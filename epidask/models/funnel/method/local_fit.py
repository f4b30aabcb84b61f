"""LocalFit: the locations' own values, given the national fit. They are fitted side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from epidask.models.funnel.method import (
    local_falls,
    local_intervals,
    local_model,
    local_seasons,
    sharp_outbreaks,
)
from epidask.models.funnel.method.global_fit import scale_of, year_of
from epidask.models.funnel.method.local_model import EXCESS, Locations, Nation
from epidask.models.funnel.method.mistakes import find_mistakes
from epidask.models.funnel.method.objective import one_case, scaled
from epidask.models.funnel.method.parameters import (
    MAX_STRENGTH,
    START,
    STRENGTH,
    WEEK,
    Parameters,
    harmonics,
)
from epidask.numerics.arrays import (
    Array,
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
_ROUGH_YEARS = 5
# Until outbreaks and mistakes are known, no report counts as more than this many times the curve.
_WILD = 5.0
# Successive residuals are far from independent, so the data counts for less than its length.
_PRIOR_WEIGHT = 8.0
_ITERATIONS = 4
# What locations have in common is a median of at least so many, over so many years.
_LEAST_TO_SHARE = 5
_SHARED_YEARS = 0.06


@dataclass(frozen=True)
class Settings:
    scale: str = "cbrt"
    extended: bool = True
    """With the levels, seasons and falls that the paper's LocalFit lacks."""
    seasonal: bool = True
    """Whether a location may have a season that the nation lacks."""
    most_own_shocks: int = MAX_OWN_SHOCKS


@dataclass(frozen=True)
class Pool:
    """How far a disease's locations differ, and so how far each is drawn to the nation."""

    seasons: Array
    falls: float
    common: Array
    """By step: how many times its curve the usual location had, and at least 1."""


@dataclass(frozen=True)
class LocalFits:
    places: Locations
    mistakes: Array
    values: Mapping[str, Array] = field(default_factory=dict)
    """The seasons, falls and intervals, by their stored names less `local_`."""


@dataclass(frozen=True)
class Measured:
    """A block of locations, before any is drawn to the nation."""

    places: Locations
    mistakes: Array
    calm: Array
    """The reports less outbreaks and mistakes, in cases; 0 where there is none."""
    seen: Array
    unit: Array
    seasons: local_seasons.Evidence | None
    falls: local_falls.Evidence | None
    common: Array


def usable(counts: Array) -> Array:
    """The rows of (location, time) counts that can be fitted."""
    return np.flatnonzero((count_known(counts) >= MIN_LOCAL_REPORTS) & (counts > 0).any(axis=1))


def _rough_levels(nation: Nation, counts: Array, expected: Array) -> Array:
    """(location, time): the factor that takes `expected` to the counts, over several years."""
    yearly = nation.by_year(counts), nation.by_year(expected)
    ratios = local_falls.rough_ratios(*yearly, _ROUGH_YEARS)
    return nation.between_knots(ratios, nation.length)


def _season_factor(nation: Nation, evidence: local_seasons.Evidence) -> Array:
    terms, _ = local_seasons.pooled(nation, evidence, local_seasons.first_spread(nation))
    return np.asarray(np.exp(terms @ harmonics(nation.period, nation.length)))


def _strengths(nation: Nation, counts: Array, factor: Array, scale: str) -> Array:
    """(location, national shock), where the cases are `factor` times the infected share.

    Every location takes Gauss-Newton steps on the derivatives of the national curve.
    """
    places = Locations.like(nation, len(counts))
    national = nation.model.shocks[:, STRENGTH]
    if not national.size:
        return places.strengths
    nudged = replace(
        Locations.like(nation, national.size), strengths=national + 1e-6 * np.eye(national.size)
    )
    infected = nation.model.states(nation.length)[1]
    slopes = np.log(local_model.infected(nation.model, nudged, nation.length) / infected) / 1e-6
    # The last term is the location's size.
    slopes = np.vstack([slopes, np.ones(nation.length)])
    target, _ = scaled(counts, scale)
    centre = np.append(national, 0)

    def residuals(points: Array) -> tuple[Array, Array]:
        moved = replace(places, strengths=points[:, :-1])
        shares = local_model.infected(nation.model, moved, nation.length)
        curve, gain = scaled(factor * shares * np.exp(points[:, -1:]), scale)
        return target - curve, gain

    points = np.tile(centre, (len(counts), 1))
    residual, gain = residuals(points)
    cost = np.einsum("lt,lt->l", residual, residual)
    # A prior about as wide as the national strength keeps sparse locations near it.
    variance = cost / np.maximum(np.count_nonzero(factor, axis=1), 1) + 1e-12
    precision = _PRIOR_WEIGHT * np.outer(variance, np.append((national + 0.01) ** -2, 1e-6))
    pairs = (slopes[:, None] * slopes).reshape(-1, nation.length)
    curvature = (gain**2 @ pairs.T).reshape(-1, centre.size, centre.size)
    inverse = np.linalg.inv(curvature + precision[..., None] * np.eye(centre.size))
    descent = gain * residual @ slopes.T
    stride = np.ones((len(counts), 1))
    for _ in range(_ITERATIONS):
        step = (inverse @ (descent - precision * (points - centre))[..., None])[..., 0]
        trial = points + stride * step
        trial[:, :-1] = np.clip(trial[:, :-1], 0, MAX_STRENGTH)
        trial[:, -1] = np.clip(trial[:, -1], -5, 5)
        residual, gain = residuals(trial)
        trial_cost = np.einsum("lt,lt->l", residual, residual)
        trial_cost += (precision * (trial - centre) ** 2).sum(axis=1)
        better = trial_cost < cost
        points[better] = trial[better]
        cost[better] = trial_cost[better]
        descent[better] = (gain * residual @ slopes.T)[better]
        stride[~better] /= 3
    return points[:, :-1]


def _common(nation: Nation, cases: Array, expected: Array) -> Array:
    """What most locations have at once is no outbreak of any one, whatever the nation's fit."""
    if len(cases) < _LEAST_TO_SHARE:
        return np.ones(nation.length)
    width = max(round(_SHARED_YEARS * nation.year), 1)
    seen, meant = (running_sum(each, width) for each in (cases, expected))
    ratios = missing_where(meant < 1e-9, (seen + 1) / (meant + 1)).T
    return np.where(count_known(ratios) < _LEAST_TO_SHARE, 1, np.fmax(nan_median(ratios), 1))


def measured(
    nation: Nation, counts: Array, settings: Settings, pool: Pool | None = None
) -> Measured:
    """Of (location, time) counts, with NaN for no report. Without a `pool`, they are the panel."""
    seen = ~np.isnan(counts)
    unit = np.maximum(one_case(counts), 1e-300)[:, None]
    reports = counts / unit
    cases = np.where(seen, np.maximum(reports, 0), 0)
    places = Locations.like(nation, len(counts))
    has_season = (
        settings.extended
        and nation.period > 2
        and (settings.seasonal or nation.model.period > WEEK)
    )
    has_season = has_season and nation.length >= _LEAST_CYCLES * nation.period

    # Outbreaks and mistakes stand out from the national curve with a first guess at the season.
    curve = nation.curve * (cases.sum(axis=1) / (seen @ nation.curve + 1e-300))[:, None]
    season: Array | float = 1.0
    rough = seen * curve * _rough_levels(nation, cases, seen * curve)
    if has_season:
        tame = np.minimum(cases, _WILD * (rough + 1))
        season = _season_factor(nation, local_seasons.measured(nation, tame, rough))
    common = pool.common if pool else _common(nation, cases, rough * season)
    curve *= season * common
    calm, own = sharp_outbreaks.found(reports, curve, nation.year, settings.most_own_shocks)
    own[..., EXCESS] *= unit
    mistakes = np.array([find_mistakes(*pair) for pair in zip(calm, curve, strict=True)])
    calm = np.where(seen, np.maximum(calm - mistakes, 0), 0)
    places = replace(places, own_shocks=own)

    if np.ptp(nation.model.weekdays):
        shares = weekday_shares(missing_where(~seen, calm), WEEK)
        places = replace(places, weekdays=shares[:, :WEEK])
    factor = seen * local_model.factor(nation, places, places.levels, nation.length)
    expected = factor * season * nation.model.states(nation.length)[1]
    if settings.extended:
        levels = _rough_levels(nation, calm, expected)
    else:
        levels = (calm.sum(axis=1) / (expected.sum(axis=1) + 1e-300))[:, None]
    strengths = _strengths(nation, calm, factor * season * levels, settings.scale)
    places = replace(places, strengths=strengths)
    of_seasons = of_falls = None
    if settings.extended:
        expected = factor * local_model.infected(nation.model, places, nation.length)
        if has_season:
            of_seasons = local_seasons.measured(nation, calm, expected * levels)
            expected *= _season_factor(nation, of_seasons)
        yearly = nation.by_year(calm), nation.by_year(expected)
        of_falls = local_falls.measured(nation, *yearly, _dispersion(calm, expected * levels))
    return Measured(places, mistakes * unit, calm, seen, unit[:, 0], of_seasons, of_falls, common)


def _dispersion(counts: Array, expected: Array) -> Array:
    """Of each location: the variance from one step to the next, over a Poisson count's."""
    changes = np.diff(np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375))
    telling = np.minimum(expected, 1).sum(axis=1)
    return np.maximum(2 * np.einsum("lt,lt->l", changes, changes) / (telling + 1), 1)


def learnt_pool(nation: Nation, panel: Measured | None) -> Pool:
    """Without a `panel` of locations, it is what is expected of any disease."""
    seasons = local_seasons.first_spread(nation)
    falls = local_falls.FIRST_SCALE
    if panel and panel.seasons:
        seasons = local_seasons.learnt_spread(nation, panel.seasons)
    if panel and panel.falls:
        falls = local_falls.learnt_scale(nation, panel.falls)
    return Pool(seasons, falls, panel.common if panel else np.ones(nation.length))


def pooled(
    nation: Nation, block: Measured, pool: Pool, national: Mapping[str, Array], people: Array
) -> LocalFits:
    """`national` has the nation's intervals, and `people` each location's, or NaN."""
    places = block.places
    infected = block.seen * local_model.infected(nation.model, places, nation.length)
    cases = block.unit * np.maximum(block.calm.sum(axis=1), 1e-6)
    plain = local_model.factor(nation, places, places.levels, nation.length) * infected
    share = cases / np.maximum(plain.sum(axis=1), 1e-300)
    population = np.fmin(nation.model.population * share, people)

    values: dict[str, Array] = {}
    if block.seasons:
        terms, covariances = local_seasons.pooled(nation, block.seasons, pool.seasons)
        places = replace(places, season=terms)
    if block.falls:
        falls = local_falls.pooled(nation, block.falls, pool.falls)
        places = replace(
            places,
            levels=falls.levels,
            fall_start=falls.start,
            fall_depth=falls.depth,
            fall_pace=falls.pace,
        )
    # The levels take up whatever makes the curve's cases those that were reported.
    places = replace(places, population=population)
    curve = local_model.factor(nation, places, local_model.with_fall(nation, places), nation.length)
    curve *= infected
    rest = cases / np.maximum(curve.sum(axis=1), 1e-300)
    places = replace(places, levels=places.levels + np.log(rest)[:, None])
    if block.seasons:
        curve *= (rest / block.unit)[:, None]
        best, ends = local_seasons.described(nation, terms, covariances, block.calm, curve)
        values |= local_intervals.of_season(nation, terms, best, ends, national)
    if block.falls:
        values |= local_intervals.of_fall(nation, places, falls, national)
    yearly = nation.by_year(block.calm), nation.by_year(plain)
    values |= local_intervals.of_population(nation, population, *yearly, national, people)
    return LocalFits(places, block.mistakes, values)


def alone(nation: Nation, counts: Array, settings: Settings) -> LocalFits:
    """Each location's fit, with nothing learnt from the others."""
    block = measured(nation, counts, settings)
    return pooled(nation, block, learnt_pool(nation, None), {}, np.full(len(counts), np.nan))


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
        Take errors on square roots if true, on the counts if false, and by default on cube roots.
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
    fit = alone(nation, counts, Settings(scale_of(root), extended=not paper_model))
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
