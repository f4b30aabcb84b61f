"""The members' forecasts, averaged with weights from the errors known at each origin."""

from dataclasses import dataclass

import numpy as np

from epidask.models import calibration
from epidask.models.ensemble import outlook, pooled
from epidask.models.epicast import streaming
from epidask.models.stream import Forecasts, Stream, steps_behind
from epidask.numerics.arrays import Array

MEMBERS = ("epicast", "funnel_outlook", "pooled_regression")
# Once the regression has been trained on a whole season, a few weeks' errors only tilt the weights.
_SEASONED_PRIOR = np.array([1.0, 1.0, 8.0])
_SHARPNESS = 3


@dataclass(frozen=True)
class Ensemble:
    combined: Forecasts
    members: list[Forecasts]
    weights: Array
    """(origin, member, horizon)."""


def _weights(stream: Stream, points: Array, steps: Array, origin: int) -> Array:
    """(member, horizon), from each one's error relative to the members' mean on the same cases."""
    checked = [calibration.checked_forecasts(stream, each, steps, origin) for each in points]
    errors = np.array([recency * np.abs(past - outcome) for past, outcome, recency in checked])
    typical = np.nansum(errors, axis=0) / np.maximum((~np.isnan(errors)).sum(axis=0), 1)
    relative = (np.nansum(errors, axis=(1, 2)) + 1) / (
        np.sum(typical * ~np.isnan(errors), axis=(1, 2)) + 1
    )
    running = np.isfinite(points[:, :, np.searchsorted(steps, origin)]).any(axis=1)
    history = np.count_nonzero(~np.isnan(stream.target[:, : origin + 1]).all(axis=0))
    prior = _SEASONED_PRIOR if history >= stream.year else np.ones(len(MEMBERS))
    weights = prior[:, None] * np.maximum(relative, 0.1) ** -_SHARPNESS * running
    return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))


def combine(stream: Stream, points: Array, steps: Array, origins: Array) -> tuple[Forecasts, Array]:
    """`points` is (member, location, step, horizon), with NaN where a member could not run."""
    weights, made = [], []
    for origin in origins:
        weights.append(_weights(stream, points, steps, origin))
        recent = (steps <= origin) & (
            steps >= origin - calibration.error_depth(stream.frequency, points.shape[-1])
        )
        steady = calibration.steadied(points[:, :, recent])
        share = weights[-1][:, None, None] * np.isfinite(steady)
        total = np.where(share.sum(axis=0) > 0, share.sum(axis=0), np.nan)
        mean = calibration.unsteadied(np.nansum(share * steady, axis=0) / total)
        made.append(calibration.calibrated(stream, mean, steps[recent], origin[None], pooled=True))
    parts = zip(*((each.median, each.quantiles, each.fallback) for each in made), strict=True)
    return Forecasts(*(np.concatenate(part, axis=1) for part in parts)), np.array(weights)


def ensemble(
    stream: Stream, origins: Array, horizon: int, *, seed: int = 0, sharing: bool = True
) -> Ensemble:
    steps = steps_behind(origins, calibration.error_depth(stream.frequency, horizon))
    points = np.array([
        streaming.point_forecasts(stream, steps, horizon, sharing=sharing),
        outlook.point_forecasts(stream, steps, horizon, seed),
        pooled.point_forecasts(stream, steps, horizon),
    ])  # fmt: skip
    combined, weights = combine(stream, points, steps, origins)
    return Ensemble(
        combined, [calibration.calibrated(stream, each, steps, origins) for each in points], weights
    )
