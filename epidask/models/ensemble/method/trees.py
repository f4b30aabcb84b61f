"""Boosted trees, trained on the user's own record, of weeks or longer steps.

They predict the change of log(value + offset). They are trained anew every few steps, from what
was known then, so a fit and a backtest agree and no origin sees past itself.
"""

from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.series import TimeSeries
from epidask.models.ensemble.method.combine import checked_steps
from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean, trailing
from epidask.numerics.boosting import predict, train

LEAST_YEARS = 2.5
_RETRAIN_EVERY = 13
_MOST_YEARS = 15
_MOST_EXAMPLES = 16_000
_LEAST_EXAMPLES = 300
_LAGS = (1, 2, 3, 4, 6, 8)
_YEARS_BACK = 5
_PEAK_YEARS = 2
# The offset is this share of the location's recent mean, and for counts one case more.
_OFFSET_SHARE = 0.15
_LONGEST_HORIZON = 26


def suits(series: TimeSeries) -> bool:
    return series.cycle == 1 and not series.is_active and series.years_reported >= LEAST_YEARS


class _Examples:
    """(location, time) values in the terms of the reports, as the trees see them."""

    def __init__(self, series: TimeSeries, values: Array, first: int) -> None:
        """Keep only what examples from the step `first` on can remember."""
        self.year = series.year
        self.first = max(first - round(_YEARS_BACK * series.year) - max(_LAGS), 0)
        values = values[:, self.first :]
        self.start = 0.0 if series.start is None else series.start.astype("M8[D]").astype(float)
        memory = round(_PEAK_YEARS * series.year)
        values = np.maximum(values, 0)
        usual = np.nan_to_num(nan_mean(values[:, -memory:]))
        self.offset = _OFFSET_SHARE * usual[:, None] + (1 if series.measure.is_count else 1e-9)
        self.logs = np.log(values + self.offset)
        self.smooth = nan_mean(trailing(self.logs, 3))
        self.peak = maximum_filter1d(
            np.nan_to_num(self.smooth, nan=-99), memory, mode="nearest", origin=(memory - 1) // 2
        )
        self.parts = series.parts

    def log_at(self, rows: Array, steps: Array) -> Array:
        return np.asarray(self.logs[rows, steps - self.first])

    def common(self, steps: Array) -> Array:
        """Return, by (step, feature), all locations' mean change over one, two and four steps."""
        logs = self.logs[self.parts]
        steps = steps - self.first
        changes = [at_steps(logs, steps) - at_steps(logs, steps - lag) for lag in (1, 2, 4)]
        return np.column_stack([nan_mean(each, axis=0) for each in changes])

    def features(self, rows: Array, steps: Array, ahead: Array, common: Array) -> Array:
        """Return the (example, feature) values of examples that are each a row, a step and a
        horizon.
        """

        def at(values: Array, shift: Array | int) -> Array:
            place = steps - self.first
            return missing_where(place + shift < 0, values[rows, np.clip(place + shift, 0, place)])

        now = at(self.logs, 0)
        years = -np.round(self.year * np.arange(1, _YEARS_BACK + 1)).astype(int)
        # A smoothed value stands for the step before its own.
        then = np.column_stack([at(self.smooth, back + 1) for back in years])
        next_then = np.column_stack([at(self.smooth, back + 1 + ahead) for back in years])
        angle = 2 * np.pi * (self.start / 365.25 + steps / self.year)
        columns = [
            *(now - at(self.logs, -lag) for lag in _LAGS),
            now - at(self.smooth, 0),
            now,
            now - at(self.peak, 0),
            now - nan_mean(then),
            (next_then - then)[:, 0],
            nan_mean(next_then - then),
            *common.T,
            np.cos(angle),
            np.sin(angle),
            ahead,
        ]
        return np.column_stack(columns)


def _trained(setup: ForecastSetup, last: int) -> dict[str, Array]:
    """Return trees that are trained on a bounded sample of the examples whose outcome was known at
    the step `last`.
    """
    known = setup.source.until(last)
    first = max(last - round(_MOST_YEARS * known.year), 0)
    examples = _Examples(known, known.target, first)
    starts = np.argwhere(~np.isnan(known.target[:, first:]) & known.parts[:, None])
    starts[:, 1] += first
    horizon = setup.horizon
    possible = len(starts) * horizon
    rng = np.random.default_rng(setup.seed)
    chosen, ahead = np.divmod(
        rng.choice(possible, min(possible, _MOST_EXAMPLES), replace=False), horizon
    )
    ahead += 1
    rows, steps = starts[chosen].T
    outcome = missing_where(
        steps + ahead > last, examples.log_at(rows, np.minimum(steps + ahead, last))
    )
    change = (outcome - examples.log_at(rows, steps)) / np.sqrt(ahead)
    usable = ~np.isnan(change)
    if usable.sum() < _LEAST_EXAMPLES:
        return {}
    features = examples.features(
        rows, steps, ahead, examples.common(np.arange(first, last + 1))[steps - first]
    )
    return train(features[usable], change[usable])


def _predicted(setup: ForecastSetup, as_of: AsOf, steps: Array, trained_by: int) -> Array:
    series = as_of.series
    points = np.full((len(as_of.whole), steps.size, setup.horizon), np.nan)
    if setup.horizon > _LONGEST_HORIZON:
        return points
    if not setup.shared.get(f"trees suit/{as_of.origin}", lambda: np.array(suits(series))):
        return points
    last = trained_by // _RETRAIN_EVERY * _RETRAIN_EVERY
    forest = setup.shared.get_all(f"trees/{last}", partial(_trained, setup, max(last, 0)))
    if not forest:
        return points
    examples = _Examples(series, series.target * as_of.units[:, None], int(steps[0]))
    common = setup.shared.get(
        f"trees common/{as_of.origin}/{steps[0]}/{steps.size}", partial(examples.common, steps)
    )
    rows, places, ahead = np.indices(points.shape).reshape(3, -1)
    ahead += 1
    at = np.maximum(steps[places], 0)
    change = predict(forest, examples.features(rows, at, ahead, common[places]))
    logs = (examples.log_at(rows, at) + change * np.sqrt(ahead)).reshape(points.shape)
    return np.asarray(
        np.maximum(np.exp(logs) - examples.offset[..., None], 0) / as_of.units[:, None, None]
    )


def _trained_by(setup: ForecastSetup, as_of: AsOf) -> int:
    """Return the last step that the origin's own trees may learn from.

    The latest months add little to a long record, so there the trees that are checked also serve.
    """
    series = as_of.series
    is_long = setup.shared.get(
        f"trees long/{as_of.origin}", lambda: np.array(series.years_reported >= _MOST_YEARS)
    )
    return int(checked_steps(as_of.origin, series.cycle)[0]) if is_long else as_of.origin


def points(setup: ForecastSetup, as_of: AsOf, steps: Array) -> Array:
    """Return the trees' (location, step, horizon) forecasts.

    Steps before the origin get trees that have seen none of them.
    """
    trained_by = _trained_by(setup, as_of)
    made = _predicted(setup, as_of, steps, min(int(steps[0]), trained_by))
    if steps[0] < trained_by and steps[-1] == as_of.origin:
        made[:, -1:] = _predicted(setup, as_of, steps[-1:], trained_by)
    return made
