"""The forecast of the sum over locations, from sums that batches of them can add up."""

import numpy as np

from epidask.forecasting.series import LEVELS, MEDIAN, Stream
from epidask.numerics.arrays import Array, at_steps, nan_mean, trailing

# The correlation of locations' errors is judged from their latest changes, which are shrunk to
# a usual value by this share. The league in scripts/bench shows how well the totals' intervals
# hold.
_USUAL_CORRELATION = 0.45
_SHRINKAGE = 0.5
_CHANGES = 12
# The share of each quantile in the mean.
_WIDTHS = np.diff(np.r_[0, (LEVELS[1:] + LEVELS[:-1]) / 2, 1])


def partial_sums(stream: Stream, quantiles: Array) -> Array:
    """(horizon, ...) sums over the locations that have (location, horizon, level) `quantiles`."""
    used = stream.parts & np.isfinite(quantiles).all(axis=(1, 2))
    quantiles = quantiles[used]
    cycle = stream.cycle
    spread = quantiles - quantiles[..., MEDIAN, None]
    ahead = np.minimum(np.arange(1, quantiles.shape[1] + 1), 8 * cycle)
    level = nan_mean(trailing(stream.target[used, -(_CHANGES + 9) * cycle :], cycle))
    ends = level.shape[1] - 1 - cycle * np.arange(_CHANGES)
    changes = np.nan_to_num(at_steps(level, ends)[:, None] - at_steps(level, ends - ahead[:, None]))
    size = np.sqrt((changes**2).mean(axis=-1, keepdims=True))
    # Each location counts as much as it does in the coming error.
    width = spread[..., -3, None] - spread[..., 2, None]
    changes = changes * width / np.maximum(size, 1e-300)
    width = width * (size > 0)
    columns = [
        quantiles[..., MEDIAN, None],
        (spread @ _WIDTHS)[..., None],
        width,
        width**2,
        width * 0 + 1,
        spread,
        spread**2,
        changes,
    ]
    return np.asarray(np.concatenate(columns, axis=-1).sum(axis=0))


def total_quantiles(sums: Array) -> Array:
    """(horizon, level), from the sum of all batches' `partial_sums`."""
    median, skew, width, square, count = sums[:, :5].T
    together, apart, changes = np.split(sums[:, 5:], [LEVELS.size, 2 * LEVELS.size], axis=1)
    seen = ((changes**2).mean(axis=1) - square) / np.maximum(width**2 - square, 1e-300)
    correlation = (_USUAL_CORRELATION + (1 - _SHRINKAGE) * (seen.clip(0, 1) - _USUAL_CORRELATION))[
        :, None
    ]
    spread = np.sign(LEVELS - 0.5) * np.sqrt(correlation * together**2 + (1 - correlation) * apart)
    # Many small counts add up to more than their medians do. That is allowed for only where it
    # would otherwise lie outside the middle of the interval.
    kept = np.ptp(spread, axis=1) / np.maximum(np.ptp(together, axis=1), 1e-300)
    shift = np.maximum(skew * (1 - kept**2) - spread[:, MEDIAN + 5], 0)
    quantiles = median[:, None] + shift[:, None] * np.minimum(2 * LEVELS, 1) + spread
    return np.where(count[:, None] > 0, np.maximum(quantiles, 0), np.nan)
