"""What the locations' curves say of their seasons, falls and sizes, with 90% intervals."""

from collections.abc import Mapping

import numpy as np

from epidask.models.funnel.method import falls, seasons
from epidask.models.funnel.method.intervals import DEVIATIONS
from epidask.models.funnel.method.local_model import Locations, Nation
from epidask.models.funnel.method.regression import DRAWS, random_numbers
from epidask.numerics.arrays import Array

_OF_SEASON = {
    "season_peak": "local_season_peak",
    "season_peak_lower": "local_season_peak_lower",
    "season_peak_upper": "local_season_peak_upper",
    "season_second_peak": "local_season_second_peak",
    "season_strength": "local_season_strength",
    "season_strength_lower": "local_season_strength_lower",
    "season_strength_upper": "local_season_strength_upper",
}
_OF_FALL = {
    "reduction_start": ("local_reduction_earliest", "local_reduction_latest"),
    "cases_averted": ("local_cases_averted_lower", "local_cases_averted_upper"),
    "reduction_averted": ("local_reduction_averted_lower", "local_reduction_averted_upper"),
}


def of_season(
    nation: Nation, counts: Array, curves: Array, covariances: Array, has_season: Array
) -> dict[str, Array]:
    """Return the peaks and strengths. `covariances` are the posterior's, of the harmonics."""
    first = seasons.trough(nation.curve, nation.period)
    found = seasons.estimates(counts, curves, nation.period, first, covariances)
    return {
        _OF_SEASON[name]: np.where(has_season, each, np.nan if "peak" in name else 0)
        for name, each in found.items()
    }


def averted(nation: Nation, curves: Array, starts: Array, growth: Array) -> Array:
    """Return (2, location): the cases averted and their share; NaN where there is no start."""
    found = np.full((2, len(curves)), np.nan)
    for row in np.flatnonzero(~np.isnan(starts)):
        people = nation.people(growth[row], curves.shape[1])
        found[:, row] = falls.averted(curves[row], int(starts[row]), nation.year, people)
    return found


def of_fall(
    nation: Nation,
    curves: Array,
    places: Locations,
    draws: Array,
    covariances: Array,
    national: Mapping[str, Array],
) -> dict[str, Array]:
    """Return the cases averted, their share, and the ends of their intervals and the start's.

    `draws` are those of each start given the nation's, whose own doubt is added to them.
    `covariances` are the posterior's, of the levels at the knots.
    """
    starts = places.fall_start
    cases, shares = averted(nation, curves, starts, places.growth)
    found = {"local_cases_averted": cases, "local_reduction_averted": shares}
    found |= {name: np.full(len(curves), np.nan) for pair in _OF_FALL.values() for name in pair}
    of_nation = national.get("reduction_start", np.full(DRAWS, nation.model.reduction_start))
    draws = draws + random_numbers().permutation(of_nation) - nation.model.reduction_start
    draws = np.clip(draws, 1, nation.length - 1)
    yearly = nation.by_year(curves)
    for row in np.flatnonzero(~np.isnan(starts)):
        years = (nation.knots - starts[row]) / nation.year
        weights = yearly[row] * [(years >= -falls.YEARS_BEFORE) & (years < 0), years >= 0]
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        before, after = np.sqrt(np.sum(weights @ covariances[row] * weights, axis=1))
        people = nation.people(places.growth[row], curves.shape[1])
        ends = falls.intervals(curves[row], draws[row], nation.year, (before, after), people)
        for name, (lower, upper) in _OF_FALL.items():
            found[lower][row], found[upper][row] = ends[name]
    return found


def of_population(
    nation: Nation,
    population: Array,
    cases: Array,
    expected: Array,
    national: Mapping[str, Array],
    people: Array | float,
) -> dict[str, Array]:
    """Return the ends of N's interval, which has the doubt of the nation's N and of its share.

    `cases` and `expected` are yearly sums, and the share varies as it would over resampled years.
    """
    total = np.maximum(cases.sum(axis=1), 1)
    shares = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    scatter = ((cases / total[:, None] - shares) ** 2).sum(axis=1)
    variance = np.maximum(scatter / np.maximum(1 - (shares**2).sum(axis=1), 0.5), 1 / total)
    whole = nation.model.population
    of_nation = np.log(national.get("population", np.full(2, whole)) / whole)
    reach = np.hypot(of_nation[:, None], DEVIATIONS[1] * np.sqrt(variance))
    lower, upper = population * np.exp(np.sign(DEVIATIONS)[:, None] * reach)
    return {"local_population_lower": lower, "local_population_upper": np.fmin(upper, people)}
