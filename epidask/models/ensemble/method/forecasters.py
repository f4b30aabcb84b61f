"""Every forecaster, declared once: what a backtest can run, and what the ensemble is made of."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np

from epidask.forecasting import baselines, finishing
from epidask.forecasting.as_of import Situation, View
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
from epidask.forecasting.series import Forecasts, Stream, joined
from epidask.models.ensemble.method import funnel_outlook, leads, pooled_regression, trees
from epidask.models.ensemble.method.combine import checked_steps, combined, spread_factor, tilted
from epidask.models.epicast.method import forecast as epicast_forecast
from epidask.models.funnel.method import forecast as funnel
from epidask.numerics.arrays import Array


def _epicast(situation: Situation, view: View, spread: bool) -> Forecasts:
    def read(stream: Stream, steps: Array) -> Array:
        return epicast_forecast.read(situation, stream, steps).points

    points, steps = shared_points(situation, view, "epicast", spread, read)
    return from_points(view.judged, points, steps, view.origin, spread)


def _epicast_prior(stream: Stream) -> float:
    """EpiCast is at its best on active cases, and on days. On longer steps it adds nothing."""
    if stream.is_active:
        return 3.0
    return 1.0 if stream.cycle > 1 else 0.0


def _regression_prior(stream: Stream) -> float:
    """It stands in for the trees. Until it has seen a season, it takes some weeks for the rule."""
    if trees.suits(stream):
        return 0.0
    return 0.02 + 0.35 * min(stream.years_reported, 1) ** 3


def _trees_prior(stream: Stream) -> float:
    """They need several seasons to learn from."""
    return 1.2 * float(np.clip((stream.years_reported - 2) / 5, 0.01, 1))


def _learnt(situation: Situation, view: View, spread: bool) -> Forecasts:
    if not view.stream.is_active:
        return learnt.forecast(situation, view)
    # It knows only new counts.
    steps = steps_needed(situation, np.array([view.origin]), spread)
    points = np.full((len(view.whole), steps.size, situation.horizon), np.nan)
    return from_points(view.stream, points, steps, view.origin, spread)


_ALL = (
    Forecaster(
        "epicast",
        _epicast,
        prior=_epicast_prior,
        spreads=lambda stream: stream.cycle > 1 or stream.is_active,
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
        spreads=lambda stream: not stream.is_active,
    ),
    Forecaster(
        "trees", partial(calibrating, trees.points), record=trees.points, prior=_trees_prior
    ),
    Forecaster("funnel", lambda situation, view, _: funnel.refitted(situation, view)),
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
    """The ensemble's members are always scored beside it."""
    return list(dict.fromkeys([*models, *(members() if ENSEMBLE in models else ())]))


def _track_record(
    situation: Situation, view: View, chosen: Sequence[Forecaster], priors: Array
) -> dict[str, Array]:
    """From the errors at some earlier steps: the members' weights, and the factor on the spread."""
    parts = view.stream.parts
    steps = checked_steps(view.origin, view.stream.cycle)
    outcomes = view.stream.outcomes(steps, situation.horizon)[parts]
    of_networks = learnt.earlier(situation, view, steps)[parts]
    points = np.full((len(chosen), *outcomes.shape), np.nan)
    for at, each in enumerate(chosen):
        if each.name == "learnt":
            points[at] = of_networks[..., MEDIAN]
        elif each.record:
            points[at] = each.record(situation, view, steps)[parts]
    weights = tilted(priors, points, outcomes)
    say = weights[:, None, None, None] * ~np.isnan(points)
    together = np.nansum(say * np.log1p(points), axis=0) / np.maximum(say.sum(axis=0), 1e-300)
    forecasts = np.expm1(together[..., None] + about_median(np.log1p(of_networks)))
    return {"weights": weights, "spread": np.array(spread_factor(forecasts, outcomes))}


def ensemble(
    situation: Situation, view: View, made: dict[str, Forecasts]
) -> tuple[Forecasts, Array]:
    """The forecast, and each of the `members`' (member, location) share in it.

    Those that suit the data are run, unless they are in `made`, and are put there.
    """
    everyone = [FORECASTERS[name] for name in members()]
    priors = situation.shared.get(
        f"priors/{view.origin}",
        lambda: np.array([each.prior(view.stream) for each in everyone if each.prior]),
    )
    chosen = list(compress(everyone, priors))
    spreading = np.array([each.spreads(view.stream) for each in chosen])
    for each, spread in zip(chosen, spreading, strict=True):
        if each.name not in made:
            made[each.name] = each.function(situation, view, bool(spread))
    record = situation.shared.get_all(
        f"record/{view.origin}", lambda: _track_record(situation, view, chosen, priors[priors > 0])
    )
    shares = np.zeros((priors.size, len(view.whole)))
    together, shares[priors > 0] = combined(
        [made[each.name] for each in chosen], record["weights"], spreading, float(record["spread"])
    )
    correction, _ = leads.corrections(situation, view)
    quantiles = finishing.moved(together.quantiles[:, 0], correction)[:, None]
    return Forecasts(quantiles[..., MEDIAN], quantiles, together.fallback), shares


def by_origin(
    situation: Situation, models: Sequence[str], own: Sequence[Forecaster] = ()
) -> Iterator[dict[str, Forecasts]]:
    known = FORECASTERS | {each.name: each for each in own}
    for origin in situation.origins:
        view = situation.view(int(origin))
        made = {
            name: known[name].function(situation, view, True) for name in models if name != ENSEMBLE
        }
        if ENSEMBLE in models:
            made[ENSEMBLE], _ = ensemble(situation, view, dict(made))
        for name in made:
            if name == ENSEMBLE or known[name].screened:
                made[name] = finishing.finished(situation, view, made[name])
        yield made


def forecast_all(
    situation: Situation, models: Sequence[str], own: Sequence[Forecaster] = ()
) -> dict[str, Forecasts]:
    made = list(by_origin(situation, models, own))
    return {name: joined([each[name] for each in made]) for name in models}
