"""The forecast of the sum over locations that nearly always have no case.

Their own quantiles are whole numbers that say little but "0 or 1", and cannot be added up. So their
sum is forecast as one series, by a negative binomial:

    mean(t + h) = level(t) x (1 - w + w x usual(t + h) / mean of usual)

`usual` is the sum about that time in earlier years. The level is the sum's exponentially weighted
mean, over that of the season. The weight of the past, w and the size each have a flat prior on a
grid, and the forecast is the mixture under the likelihood of earlier forecasts as many steps ahead.
"""

import numpy as np
import scipy
from scipy.special import betainc, gammaln, softmax

from epidask.forecasting.quantiles import LEVELS, MEDIAN
from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import Array, at_steps, nan_mean

STEPS = 130
"""Of the sum's record that is used."""
_RECENT_STEPS = 26
_MOST_A_STEP = 0.5
_LEAST_LOCATIONS = 4
# A source omits zeros if it has fewer than this for each 1. Its rare locations then lack over this
# share of their reports, most of which are of so few cases.
_STRAY_ZEROS = 0.2
_GAPS = 0.15
_FEW = 3
_KEPT_A_STEP = (0.4, 0.65, 0.8, 0.9, 0.97)
_SEASON_WEIGHTS = np.array([0, 0.6, 0.9])
_SIZES = np.array([0.3, 0.7, 1.5, 3, 6, 12, 30, 100])
_EARLIER_YEARS = np.arange(1, 5)
_FIRST_SCORED = 4
_LONGEST_LEAD = 13
# The level has a prior of half a case, so that a run of zeros leaves a chance of one.
_PRIOR_CASES = 0.5


def are_rare(series: TimeSeries, quantiles: Array) -> Array:
    """Return which locations are forecast together, given their (location, horizon, level) own."""
    record = series.target[:, -STEPS:]
    recent = np.nan_to_num(record[:, -_RECENT_STEPS:])
    is_rare = (quantiles[..., MEDIAN] == 0).all(axis=1) & (recent.mean(axis=1) < _MOST_A_STEP)
    # Where a source leaves out its zeros, a location's own forecast holds only if it has a case.
    reports = np.count_nonzero(~np.isnan(record), axis=1)
    omits_zeros = (record == 0).sum() < _STRAY_ZEROS * (record == 1).sum()
    has_gaps = (recent == 0).mean(axis=1) > _GAPS
    is_rare |= omits_zeros & has_gaps & ((record <= _FEW).sum(axis=1) >= reports / 2)
    is_rare &= series.parts & (recent % 1 == 0).all(axis=1)
    is_rare &= series.measure.is_count and not series.is_active
    return np.asarray(is_rare & (is_rare.sum() >= _LEAST_LOCATIONS))


def record_of(series: TimeSeries, is_rare: Array, horizon: int) -> Array:
    """Return the sum, its reports and its usual value, from `STEPS` before to `horizon` after."""
    if not is_rare.any():
        return np.zeros((3, STEPS + horizon))
    summed = np.nansum(np.maximum(series.target[is_rare], 0), axis=0)
    # Where zeros are not published, any location's report shows that the step was covered.
    reports = np.count_nonzero(~np.isnan(series.target), axis=0).astype(float)
    steps = summed.size + np.arange(-STEPS, horizon)
    near = round(series.year / 26)
    lags = np.round(series.year * _EARLIER_YEARS)[:, None] + np.arange(-near, near + 1)
    earlier = at_steps(
        np.where(reports > 0, summed, np.nan), steps[:, None] - lags.ravel().astype(int)
    )
    rows = at_steps(summed, steps), at_steps(reports, steps), nan_mean(earlier)
    return np.nan_to_num(np.array(rows))


def _means(cases: Array, is_reported: Array, usual: Array) -> tuple[Array, Array]:
    """Return the (candidate, step) levels up to the origin, and the seasons beyond it too."""
    relative = (
        usual / usual[:STEPS][is_reported].mean()
        if usual[:STEPS][is_reported].any()
        else 1 + 0 * usual
    )
    seasons = 1 - _SEASON_WEIGHTS[:, None] + _SEASON_WEIGHTS[:, None] * relative
    exposures = seasons[:, :STEPS] * is_reported
    levels = [
        (scipy.signal.lfilter([1], [1, -kept], cases) + _PRIOR_CASES * (1 - kept) ** 0.5)
        / np.maximum(scipy.signal.lfilter([1], [1, -kept], exposures), 0.1)
        for kept in _KEPT_A_STEP
    ]
    return np.concatenate(levels), np.tile(seasons, (len(_KEPT_A_STEP), 1))


def _log_likelihood(cases: Array, means: Array) -> Array:
    """Return the (size, candidate) log-likelihood of (candidate, step) means, less a constant."""
    size = _SIZES[:, None, None]
    each = gammaln(cases + size) - gammaln(size) - size * np.log1p(means / size)
    return np.asarray((each + cases * np.log(means / (means + size))).sum(axis=-1))


def quantiles_of(record: Array) -> Array:
    """Return the (horizon, level) quantiles of the sum, from its `record_of`."""
    cases, is_reported = record[0, :STEPS], record[1, :STEPS] > 0
    levels, seasons = _means(cases, is_reported, record[2])
    found = []
    for ahead in range(1, record.shape[1] - STEPS + 1):
        lead = min(ahead, _LONGEST_LEAD)
        origins = np.flatnonzero(is_reported[:-lead] & is_reported[lead:])[_FIRST_SCORED:]
        earlier = levels[:, origins] * seasons[:, origins + lead]
        weights = softmax(_log_likelihood(cases[origins + lead], earlier).ravel())
        mean = levels[:, -1] * seasons[:, STEPS - 1 + ahead]
        sizes, means = (each.ravel() for each in np.broadcast_arrays(_SIZES[:, None], mean))
        counts = np.unique(np.r_[0:40, np.geomspace(40, 40 + 30 * means.max(), 120).round()])
        likely = weights > 1e-4
        below = betainc(sizes[likely], counts[:, None] + 1, (sizes / (sizes + means))[likely])
        chances = below @ weights[likely] / weights[likely].sum()
        found.append(counts[np.searchsorted(chances, LEVELS).clip(max=counts.size - 1)])
    return np.array(found)
