"""The locations' reported values and their 90% intervals, which also carry the nation's doubt."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from epidask.models.funnel.method import local_model, seasons
from epidask.models.funnel.method.intervals import DEVIATIONS
from epidask.models.funnel.method.local_falls import Falls
from epidask.models.funnel.method.local_model import YEARS_BEFORE, Locations, Nation
from epidask.models.funnel.method.parameters import WEEK
from epidask.numerics.arrays import Array, missing_where

# The national interval also spans the scatter of the locations' starts, which is not counted again.
_OF_NATIONAL_DATE = 0.75
_SIDES = np.array([[-1], [1]])


def _with_ends(name: str, values: Array, ends: Array) -> dict[str, Array]:
    return {name: values, f"{name}_lower": ends[0], f"{name}_upper": ends[1]}


def _reach(ends: Array | None, estimate: Array | float) -> Array:
    """(2, 1): how far a national interval goes on either side; nowhere if there is none."""
    return np.zeros((2, 1)) if ends is None else np.abs(ends - estimate)[:, None]


def of_season(
    nation: Nation,
    terms: Array,
    estimate: seasons.Season,
    ends: seasons.Season,
    national: Mapping[str, Array],
) -> dict[str, Array]:
    """No location's season is called better known than the nation's."""
    peak_reach, strength_reach = np.abs(np.array(ends) - np.array(estimate)[:, None])
    has_season = np.asarray(terms.any(axis=1))
    if nation.model.period not in (0, WEEK):
        has_season[:] = True
        whole = seasons.described(nation.model.profile(nation.length))
        peak_reach = np.maximum(peak_reach, _reach(national.get("season_peak"), whole.peak))
        of_nation = _reach(national.get("season_strength"), whole.strength)
        strength_reach = np.maximum(strength_reach, of_nation)
    peak = missing_where(~has_season, estimate.peak)
    strength_ends = np.clip(estimate.strength + _SIDES * strength_reach, 0, 1)
    found = _with_ends("season_peak", peak, peak + _SIDES * peak_reach)
    return found | _with_ends("season_strength", estimate.strength, strength_ends)


def _log_odds(shares: Array | float) -> Array:
    return np.asarray(logit(np.clip(shares, 1e-3, 1 - 1e-9)))


def of_fall(
    nation: Nation, places: Locations, falls: Falls, national: Mapping[str, Array]
) -> dict[str, Array]:
    of_nation = _reach(national.get("reduction_start"), nation.model.reduction_start)
    ends = falls.start + _SIDES * np.hypot(falls.ends - falls.start, _OF_NATIONAL_DATE * of_nation)
    ends = np.clip(ends, 0, nation.length - 1)
    found = {"reduction_earliest": ends[0], "reduction_latest": ends[1]}
    if np.isnan(falls.start).all():
        return found | _with_ends("reduction_averted", falls.start, ends)

    def since(without: tuple[str, ...]) -> Array:
        """(start or either end of its interval, location): the cases from then on."""
        cases = local_model.curves(nation, places, nation.length, without)
        later = np.cumsum(cases[:, ::-1], axis=1)[:, ::-1]
        firsts = np.nan_to_num([falls.start, *falls.ends]).astype(int).clip(0, nation.length - 1)
        return np.asarray(later[np.arange(len(cases)), firsts])

    averted, *from_ends = np.clip(1 - since(()) / since(("reduction",)), 0, 1)
    averted = missing_where(np.isnan(falls.start), averted)
    # It rests on when the fall began, on the level before it, and on the nation's own share.
    level = (falls.variances * nation.before(falls.start)).sum(axis=1) / YEARS_BEFORE
    variances = [
        (_log_odds(np.array(from_ends)) - _log_odds(averted)) ** 2,
        DEVIATIONS[1] ** 2 * level / np.maximum(averted, 0.1) ** 2,
    ]
    if "reduction_averted" in national:
        whole = _log_odds(nation.model.averted(nation.length))
        variances.append(_reach(_log_odds(national["reduction_averted"]), whole) ** 2)
    averted_ends = expit(_log_odds(averted) + _SIDES * np.sqrt(sum(variances)))
    averted_ends[0] = np.minimum(averted_ends[0], averted)
    return found | _with_ends("reduction_averted", averted, averted_ends)


def of_population(
    nation: Nation,
    population: Array,
    cases: Array,
    expected: Array,
    national: Mapping[str, Array],
    people: Array,
) -> dict[str, Array]:
    """`cases` and `expected` are yearly sums, whose scatter gives the doubt of its share."""
    total = np.maximum(cases.sum(axis=1), 1)
    shares = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    scatter = ((cases / total[:, None] - shares) ** 2).sum(axis=1)
    variance = np.maximum(scatter / np.maximum(1 - (shares**2).sum(axis=1), 0.5), 1 / total)
    logs = np.log(national["population"]) if "population" in national else None
    reach = np.hypot(
        _reach(logs, np.log(nation.model.population)), DEVIATIONS[1] * np.sqrt(variance)
    )
    lower, upper = population * np.exp(_SIDES * reach)
    return {"population_lower": lower, "population_upper": np.fmin(upper, people)}
