"""Forecasts from a fitted curve: the curve carried on, corrected by the latest residuals."""

import numpy as np

from epidask.numerics.arrays import Array, carry_forward, nan_mean, trailing

_HISTORY = 260
_LEAST_ERRORS = 10


def forecast_from_curve(counts: Array, curve: Array, levels: Array) -> tuple[Array, Array]:
    """The median and quantiles (horizon, level) for the steps that `curve` has beyond `counts`.

    On a log scale, the share of the latest residual that lasts h steps, and the spread of what is
    left, are both estimated from the recent record.
    """
    horizon = curve.size - counts.size
    last = int(np.flatnonzero(~np.isnan(counts))[-1])
    gap = counts.size - 1 - last
    recent = slice(max(last + 1 - _HISTORY - 2 * (horizon + gap), 0), last + 1)
    seen = np.maximum(counts[recent], 0)
    offset = 1 + 0.05 * np.nanmean(seen)
    residual = np.log((seen + offset) / (curve[recent] + offset))
    latest = np.nan_to_num(carry_forward(nan_mean(trailing(residual, 3))))
    logs = np.empty((horizon, levels.size + 1))
    for ahead in range(horizon):
        lag = ahead + 1 + gap
        known = ~np.isnan(residual[lag:])
        before, after = latest[:-lag][known], residual[lag:][known]
        if known.sum() < _LEAST_ERRORS:
            after = residual[~np.isnan(residual)]
            before = np.zeros_like(after)
        lasting = np.clip(before @ after / max(before @ before, 1e-12), 0, 1)
        spread = np.quantile(after - lasting * before, np.r_[0.5, levels])
        logs[ahead] = lasting * latest[-1] + spread - spread[0]
    values = np.maximum((curve[counts.size :, None] + offset) * np.exp(logs) - offset, 0)
    return values[:, 0], values[:, 1:]
