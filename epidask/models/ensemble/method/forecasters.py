"""Every forecaster, declared once: what a backtest can run, and what the ensemble is made of."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np

from epidask.forecasting import baselines, finishing
from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.forecaster import (
    Forecaster,
    calibrating,
    from_points,
    from_reports,
    shared_points,
    steps_needed,
)
from epidask.forecasting.learnt import forecast as learnt
from epidask.forecasting.quantiles import MEDIAN, about_median
from epidask.forecasting.series import Forecasts, TimeSeries, joined
from epidask.models.ensemble.method import funnel_outlook, leads, pooled_regression, trees
from epidask.models.ensemble.method.combine import checked_steps, combined, spread_factor, tilted
from epidask.models.epicast.method import forecast as epicast_forecast
from epidask.models.funnel.method import forecast as funnel
from epidask.numerics.arrays import Array

# Against a weight of 1 for the networks.
_EPICAST_PRIOR = 1.0
_REGRESSION_PRIOR = 0.35


def _epicast(setup: ForecastSetup, as_of: AsOf, spread: bool) -> Forecasts:
    def read(series: TimeSeries, steps: Array) -> Array:
        return epicast_forecast.read(setup, series, steps).points

    points, steps = shared_points(setup, as_of, "epicast", spread, read)
    return from_points(as_of.judged, points, steps, as_of.origin, spread)


def _epicast_prior(series: TimeSeries) -> float:
    """Return EpiCast's prior weight.

    EpiCast is at its best on active cases, and on days. On longer steps it adds nothing.
    """
    if series.is_active:
        return 3.0
    return _EPICAST_PRIOR if series.cycle > 1 else 0.0


def _regression_prior(series: TimeSeries) -> float:
    """Return the pooled regression's prior weight.

    It stands in for the trees. Until it has seen a season, it takes some weeks for the rule.
    """
    if trees.suits(series):
        return 0.0
    return _REGRESSION_PRIOR * (0.06 + min(series.years_reported, 1) ** 3)


def _trees_prior(series: TimeSeries) -> float:
    """Return the trees' prior weight. They need several seasons to learn from."""
    return 1.2 * float(np.clip((series.years_reported - 2) / 5, 0.01, 1))


def _learnt(setup: ForecastSetup, as_of: AsOf, spread: bool) -> Forecasts:
    if not as_of.series.is_active:
        return learnt.forecast(setup, as_of)
    # It knows only new counts.
    steps = steps_needed(setup, np.array([as_of.origin]), spread)
    points = np.full((len(as_of.whole), steps.size, setup.horizon), np.nan)
    return from_points(as_of.series, points, steps, as_of.origin, spread)


_ALL = (
    Forecaster(
        "epicast",
        _epicast,
        prior=_epicast_prior,
        spreads=lambda series: series.cycle > 1 or series.is_active,
        default=True,
    ),
    Forecaster(
        "funnel_outlook",
        partial(calibrating, funnel_outlook.points),
        # It earns nothing in the league, and is listed only as its name was released.
        prior=lambda _: 0.0,
    ),
    Forecaster(
        "pooled_regression",
        partial(calibrating, pooled_regression.points),
        record=pooled_regression.points,
        prior=_regression_prior,
    ),
    Forecaster(
        "learnt",
        _learnt,
        prior=lambda _: 1.0,
        spreads=lambda series: not series.is_active,
    ),
    Forecaster(
        "trees", partial(calibrating, trees.points), record=trees.points, prior=_trees_prior
    ),
    Forecaster("funnel", lambda setup, as_of, _: funnel.refitted(setup, as_of)),
    from_reports("naive", baselines.naive, default=True),
    from_reports("drift", baselines.drift, default=True),
    from_reports("seasonal_naive", baselines.seasonal_naive, default=True),
    from_reports("sir", baselines.sir, default=True),
)
FORECASTERS = {each.name: each for each in _ALL}


ENSEMBLE = "ensemble"


def members() -> list[str]:
    return [name for name, each in FORECASTERS.items() if each.prior]


def with_members(models: Sequence[str]) -> list[str]:
    """Return the models with the ensemble's members, which are always scored beside it."""
    return list(dict.fromkeys([*models, *(members() if ENSEMBLE in models else ())]))


def _track_record(
    setup: ForecastSetup, as_of: AsOf, chosen: Sequence[Forecaster], priors: Array
) -> dict[str, Array]:
    """Return the members' weights and the factor on the spread, from the errors at some earlier
    steps.
    """
    parts = as_of.series.parts
    steps = checked_steps(as_of.origin, as_of.series.cycle)
    outcomes = as_of.series.outcomes(steps, setup.horizon)[parts]
    of_networks = learnt.earlier(setup, as_of, steps)[parts]
    points = np.full((len(chosen), *outcomes.shape), np.nan)
    for at, each in enumerate(chosen):
        if each.name == "learnt":
            points[at] = of_networks[..., MEDIAN]
        elif each.record:
            points[at] = each.record(setup, as_of, steps)[parts]
    weights = tilted(priors, points, outcomes)
    say = weights[:, None, None, None] * ~np.isnan(points)
    together = np.nansum(say * np.log1p(points), axis=0) / np.maximum(say.sum(axis=0), 1e-300)
    forecasts = np.expm1(together[..., None] + about_median(np.log1p(of_networks)))
    return {"weights": weights, "spread": np.array(spread_factor(forecasts, outcomes))}


def ensemble(
    setup: ForecastSetup, as_of: AsOf, made: dict[str, Forecasts]
) -> tuple[Forecasts, Array]:
    """Return the forecast, and each of the `members`' (member, location) share in it.

    Those that suit the data are run, unless they are in `made`, and are put there.
    """
    everyone = [FORECASTERS[name] for name in members()]
    priors = setup.shared.get(
        f"priors/{as_of.origin}",
        lambda: np.array([each.prior(as_of.series) for each in everyone if each.prior]),
    )
    chosen = list(compress(everyone, priors))
    spreading = np.array([each.spreads(as_of.series) for each in chosen])
    for each, spread in zip(chosen, spreading, strict=True):
        if each.name not in made:
            made[each.name] = each.function(setup, as_of, bool(spread))
    record = setup.shared.get_all(
        f"record/{as_of.origin}", lambda: _track_record(setup, as_of, chosen, priors[priors > 0])
    )
    shares = np.zeros((priors.size, len(as_of.whole)))
    together, shares[priors > 0] = combined(
        [made[each.name] for each in chosen], record["weights"], spreading, float(record["spread"])
    )
    correction, _ = leads.corrections(setup, as_of)
    quantiles = finishing.moved(together.quantiles[:, 0], correction)[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, together.fallback), shares


def by_origin(
    setup: ForecastSetup, models: Sequence[str], own: Sequence[Forecaster] = ()
) -> Iterator[dict[str, Forecasts]]:
    known = FORECASTERS | {each.name: each for each in own}
    for origin in setup.origins:
        as_of = setup.as_of(int(origin))
        made = {
            name: known[name].function(setup, as_of, True) for name in models if name != ENSEMBLE
        }
        if ENSEMBLE in models:
            made[ENSEMBLE], _ = ensemble(setup, as_of, dict(made))
        for name in made:
            if name == ENSEMBLE or known[name].screened:
                made[name] = finishing.finished(setup, as_of, made[name])
        yield made


def forecast_all(
    setup: ForecastSetup, models: Sequence[str], own: Sequence[Forecaster] = ()
) -> dict[str, Forecasts]:
    made = list(by_origin(setup, models, own))
    return {name: joined([each[name] for each in made]) for name in models}
