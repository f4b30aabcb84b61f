"""Every forecaster that a backtest can run, by name."""

from collections.abc import Sequence

import numpy as np

from epidask.evaluate import baselines
from epidask.models.calibration import calibrated, error_depth
from epidask.models.ensemble.combine import MEMBERS, ensemble
from epidask.models.epicast import streaming
from epidask.models.funnel.forecast import forecast_from_curve
from epidask.models.funnel.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.local_fit import MIN_LOCAL_REPORTS, local_fit
from epidask.models.funnel.national import national_sum
from epidask.models.stream import LEVELS, Forecasts, Stream, steps_behind
from epidask.numerics.arrays import Array
from epidask.timeaxis import candidate_periods

BASELINES = ("naive", "drift", "seasonal_naive", "sir")
FORECASTERS = ("epicast", "ensemble", "funnel", *BASELINES)


def with_members(models: Sequence[str]) -> list[str]:
    """The ensemble's members are always scored beside it."""
    return list(dict.fromkeys([*models, *(MEMBERS if "ensemble" in models else ())]))


def _funnel(stream: Stream, origins: Array, horizon: int, seed: int) -> Forecasts:
    """A whole GlobalFit and LocalFit at each origin."""
    median = np.full((len(stream.target), origins.size, horizon), np.nan)
    quantiles = np.full((*median.shape, LEVELS.size), np.nan)
    for at, origin in enumerate(origins):
        known = stream.target[:, : origin + 1]
        known = known[:, np.argmax(np.nansum(known, axis=0) > 0) :]
        total, coverage = national_sum([known].copy)
        if np.count_nonzero(~np.isnan(total)) < MIN_REPORTS or not (total > 0).any():
            continue
        national = global_fit(
            total, candidate_periods(stream.frequency, total.size), coverage=coverage, seed=seed
        )
        for row, series in enumerate(known):
            if np.count_nonzero(~np.isnan(series)) >= MIN_LOCAL_REPORTS and (series > 0).any():
                fit = local_fit(series, national.parameters)
                curve = fit.parameters.curve(series.size + horizon)
                median[row, at], quantiles[row, at] = forecast_from_curve(
                    series - fit.mistakes, curve, LEVELS
                )
    return Forecasts(median, quantiles, np.zeros(median.shape[:2], bool))


def forecast_all(
    models: Sequence[str],
    stream: Stream,
    origins: Array,
    horizon: int,
    *,
    seed: int = 0,
    sharing: bool = True,
) -> dict[str, Forecasts]:
    made = {}
    if "ensemble" in models:
        result = ensemble(stream, origins, horizon, seed=seed, sharing=sharing)
        made = {"ensemble": result.combined, **dict(zip(MEMBERS, result.members, strict=True))}
    steps = steps_behind(origins, error_depth(stream.frequency, horizon))
    for model in [model for model in models if model not in made]:
        if model == "funnel":
            made[model] = _funnel(stream, origins, horizon, seed)
        elif model == "epicast":
            made[model] = calibrated(
                stream,
                streaming.point_forecasts(stream, steps, horizon, sharing=sharing),
                steps,
                origins,
            )
        else:
            made[model] = calibrated(
                stream, getattr(baselines, model)(stream, steps, horizon), steps, origins
            )
    return made
