"""A ridge regression of growth, pooled over locations, on their own and the national past."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.series import TimeSeries
from epidask.models.ensemble.method.combine import checked_steps
from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean, steps_up_to, trailing

_POWER = 1 / 3
_RIDGE = 0.008**2
_TRAINING_STEPS = 420
_PEAK_YEARS = 2
_LEAST_MEMORY = 10
_PEAK_OFFSET = 5
# A location's say in the national mean grows as this power of its peak.
_SIZE_POWER = 0.75
# Below about this many cases a week, growth is mostly noise.
_NOISY_CASES = 20
# The size of these two terms sets how strongly the ridge shrinks them.
_OWN_LEVELLING = 0.3
_NATIONAL_LEVELLING = 3
_LEAST_SAMPLES = 100


# The design looks this many cycles back, and its middle level is this.
_LAGS = 3
_MIDDLE = 0.5


class _Course(NamedTuple):
    """Each is (location, time), or (time,) for the nation."""

    level: Array
    growth: Array
    """The change of the level over the last cycle."""
    earlier_growth: Array
    """The growth over the cycle before."""


def _level(counts: Array, peak: Array) -> Array:
    """Return the counts as a root of their share of the location's recent peak, so that all are
    alike.
    """
    return np.asarray(((counts + 0.5) / peak) ** _POWER)


def _counts(level: Array, peak: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(level, 0) ** (1 / _POWER) * peak - 0.5, 0))


class _Design:
    """The last `length` steps of a series, as the regression sees them."""

    def __init__(self, series: TimeSeries, length: int) -> None:
        self.cycle = series.cycle
        memory = max(round(_PEAK_YEARS * series.year), _LEAST_MEMORY)
        before = memory + _LAGS * self.cycle
        steps = steps_up_to(series.target.shape[1] - 1, before + length)
        self.counts = np.maximum(at_steps(series.target, steps), 0)
        self.steps = np.arange(before, before + length)

        smooth = nan_mean(trailing(self.counts, series.smoothing))
        peak = maximum_filter1d(
            np.nan_to_num(smooth), memory, mode="constant", origin=(memory - 1) // 2
        )
        self.smooth = smooth[:, before:]
        self.peak = peak[:, before:] + _PEAK_OFFSET
        now, last, earlier = (
            _level(smooth[:, self.steps - lag * self.cycle], self.peak) for lag in range(_LAGS)
        )
        self.own = _Course(level=now, growth=now - last, earlier_growth=last - earlier)
        self.size = np.where(series.parts[:, None], self.peak**_SIZE_POWER, 0)

    def change_by(self, shift: int) -> Array:
        """Return the change from the level at each step to that of the report `shift` steps after
        it.
        """
        return _level(at_steps(self.counts, self.steps + shift), self.peak) - self.own.level

    def national(self) -> _Course:
        say = np.where(np.isnan(self.smooth), 0, self.size)
        total = np.maximum(say.sum(axis=0), 1e-9)
        return _Course(*(np.nansum(say * each, axis=0) / total for each in self.own))

    def inputs(self, national: _Course, horizon: int) -> Iterator[Array]:
        """Yield the (location, time, feature) inputs for each step ahead."""
        own = self.own
        noisy = 1 / np.sqrt(1 + self.smooth * self.cycle / _NOISY_CASES)
        columns = [
            own.growth,
            own.earlier_growth,
            national.growth,
            national.earlier_growth,
            noisy * own.growth,
            noisy * own.earlier_growth,
            # High levels tend to fall.
            _OWN_LEVELLING * (own.level - _MIDDLE),
            _NATIONAL_LEVELLING * national.growth * (national.level - _MIDDLE),
        ]
        features = np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1))
        for ahead in range(1, horizon + 1):
            # The last report on the target's weekday carries the reporting cycle.
            days_back = -ahead % self.cycle
            weekday = np.nan_to_num(self.change_by(-days_back))
            yield np.concatenate([features, weekday[..., None]], axis=-1)


def _training_sums(per_step: Array, known: Array) -> Array:
    """Return, for each count of `known` steps, the sum over the latest of them."""
    summed = np.cumsum(np.insert(per_step, 0, 0, axis=0), axis=0)
    return np.asarray(summed[known] - summed[np.maximum(known - _TRAINING_STEPS, 0)])


def _slopes(design: _Design, x: Array, ahead: int, steps: Array) -> Array:
    """Return, by (step, feature), (X'WX + ridge I)^-1 X'Wy, over the outcomes known at each step.

    They are NaN where those are too few.
    """
    y = design.change_by(ahead)
    # Scores are in counts, so high levels in large locations matter most.
    weight = np.where(np.isnan(y), 0.0, design.own.level**2 * design.size)
    weighted = (x * weight[..., None]).transpose(1, 2, 0)
    known = np.maximum(steps - ahead + 1, 0)
    gram = _training_sums(weighted @ x.transpose(1, 0, 2), known)
    moment = _training_sums(weighted @ np.nan_to_num(y).T[..., None], known)
    ridge = _RIDGE * _training_sums(weight.sum(axis=0), known) + 1e-6
    slopes = np.linalg.solve(gram + ridge[:, None, None] * np.eye(x.shape[-1]), moment)[..., 0]
    samples = _training_sums((weight > 0).sum(axis=0), known)
    return missing_where(samples[:, None] < _LEAST_SAMPLES, slopes)


def _fitted(series: TimeSeries, count: int, horizon: int) -> dict[str, Array]:
    """Return the national course and the (horizon, step, feature) slopes, for the last `count`
    steps.
    """
    length = max(min(count + horizon + _TRAINING_STEPS, series.target.shape[1]), count)
    design = _Design(series, length)
    steps = np.arange(length - count, length)
    national = design.national()
    inputs = enumerate(design.inputs(national, horizon), start=1)
    return {
        "national": np.array(national)[:, steps],
        "slopes": np.array([_slopes(design, x, ahead, steps) for ahead, x in inputs]),
    }


def points(setup: ForecastSetup, as_of: AsOf, steps: Array) -> Array:
    """Return the (location, step, horizon) forecasts of level(t + h) = level(t) + features(t) .
    slopes(t, h).
    """
    series = as_of.series
    # One fit serves both the forecast and the check of earlier ones.
    first = int(min(steps[0], checked_steps(as_of.origin, series.cycle)[0]))
    count = as_of.origin + 1 - first
    fitted = setup.shared.get_all(
        f"regression/{as_of.origin}/{count}", partial(_fitted, series, count, setup.horizon)
    )
    design = _Design(series, count)
    inputs = design.inputs(_Course(*fitted["national"]), setup.horizon)
    changes = [
        np.einsum("lsf,sf->ls", x, slopes)
        for x, slopes in zip(inputs, fitted["slopes"], strict=True)
    ]
    level = design.own.level[..., None] + np.stack(changes, axis=-1)
    return _counts(level, design.peak[..., None])[:, steps - first]
