"""What a leading signal adds to a forecast.

Two ridge regressions of the target's growth are pooled over locations: one on its own latest
growth, and one on the signal's too. Their difference is the correction. It is made as far as it
would have helped, each time with slopes fitted on earlier outcomes alone.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import (
    Array,
    at_steps,
    ceil_divide,
    interpolation_weights,
    nan_mean,
    trailing,
)

# All of these are in weeks, or longer steps.
_OWN_LAGS = 3
_LAGS = 5
_RECORD = 156
_CHECKED = 52
_HALF_LIFE = 52
_LEAST_CHECKED = 8
_RIDGE = 0.3
_LARGEST_GROWTH = 1.0
# A signal gets no weight below the first share of the error saved, and all of it from the second.
_LEAST_GAIN = 0.015
_FULL_GAIN = 0.05

# The ensemble knows more than the first regression does, so it takes this share of a correction.
_TAKEN = 0.65
# Growth counts less where there are fewer cases a week than this.
_NOISY_CASES = 20


@dataclass(frozen=True)
class Help:
    gain: Array
    """The share of the absolute error that the signal would have saved."""
    lag: Array
    """The steps by which its growth best foretells the target's."""
    slopes: Array
    """(week ahead, feature): those with the signal less those without."""

    @property
    def weight(self) -> float:
        share = (np.nan_to_num(self.gain) - _LEAST_GAIN) / (_FULL_GAIN - _LEAST_GAIN)
        return float(np.clip(share, 0, 1))


def _weekly_logs(series: TimeSeries, origin: int, weeks: int) -> Array:
    """Return the (location, week) logs of the values up to the origin."""
    steps = np.arange(origin + 1 - weeks * series.cycle, origin + 1)
    values = np.maximum(at_steps(series.target, steps), 0)
    weekly = series.cycle * nan_mean(values.reshape(len(values), weeks, -1))
    offset = 0.01 * np.nan_to_num(nan_mean(weekly))[:, None] + (
        2 if series.measure.is_count else 1e-9
    )
    return np.asarray(np.log(weekly + offset))


def _features(own: Array, signal: Array) -> Array:
    """Return, by (location, week, feature), the latest growth of the target and then of the
    signal.
    """
    lagged = [
        trailing(np.diff(logs, prepend=np.nan), count)[..., ::-1]
        for logs, count in ((own, _OWN_LAGS), (signal, _LAGS))
    ]
    return np.nan_to_num(np.concatenate(lagged, axis=-1)).clip(-_LARGEST_GROWTH, _LARGEST_GROWTH)


def _slopes_by_week(x: Array, y: Array, weight: Array, ahead: int) -> Array:
    """Return the (week, feature) slopes, each fitted on the outcomes that were known in
    that week.
    """
    weighted = x * weight[..., None]
    delay, decay = np.r_[np.zeros(ahead), 1], [1, -(0.5 ** (1 / _HALF_LIFE))]
    fading = partial(scipy.signal.lfilter, delay, decay, axis=0)
    gram = fading(np.einsum("lwf,lwg->wfg", weighted, x)) + _RIDGE * np.eye(x.shape[-1])
    moment = fading(np.einsum("lwf,lw->wf", weighted, y))
    return np.asarray(np.linalg.solve(gram, moment[..., None])[..., 0])


def _learnt(own: Array, signal: Array, weeks_ahead: int, cycle: int) -> dict[str, Array]:
    x = _features(own, signal)
    cases = np.exp(own)
    trust = np.nan_to_num(cases / (cases + _NOISY_CASES))
    errors = np.zeros(2)
    slopes = []
    for ahead in range(1, weeks_ahead + 1):
        y = at_steps(own, np.arange(own.shape[1]) + ahead) - own
        weight = trust * ~np.isnan(y + signal)
        y = np.nan_to_num(y).clip(-ahead * _LARGEST_GROWTH, ahead * _LARGEST_GROWTH)
        with_signal = _slopes_by_week(x, y, weight, ahead)
        without = np.pad(
            _slopes_by_week(x[..., :_OWN_LAGS], y, weight, ahead), ((0, 0), (0, _LAGS))
        )
        for at, each in enumerate((with_signal, without)):
            errors[at] += (weight * np.abs(y - (x * each).sum(axis=-1)))[:, -_CHECKED:].sum()
        slopes.append(with_signal[-1] - without[-1])
    enough = np.count_nonzero(weight.any(axis=0)) >= _LEAST_CHECKED and errors[1] > 0
    agreement = np.einsum("lw,lwf->f", trust[:, 1:] * x[:, 1:, 0], x[:, :-1, _OWN_LAGS:])
    lag = cycle * (1 + agreement.argmax())
    return vars(
        Help(np.array(1 - errors[0] / errors[1] if enough else np.nan), lag, np.array(slopes))
    )


def corrections(setup: ForecastSetup, as_of: AsOf) -> tuple[Array, dict[str, Help]]:
    """Return, by (location, horizon), what to add to the log of the forecast; and how each signal
    helps.
    """
    series = as_of.series
    weeks = ceil_divide(setup.horizon, series.cycle)
    total = np.zeros((len(as_of.whole), weeks + 1))
    helps = {}
    own = _weekly_logs(series, as_of.origin, _RECORD) if series.leads else total
    for name, lead in series.leads.items():
        signal = _weekly_logs(lead, as_of.origin, _RECORD)
        learn = partial(_learnt, own[series.parts], signal[series.parts], weeks, series.cycle)
        helps[name] = Help(**setup.shared.get_all(f"lead/{name}/{as_of.origin}", learn))
        latest = _features(own[:, -_LAGS - 1 :], signal[:, -_LAGS - 1 :])[:, -1]
        has_signal = ~np.isnan(signal[:, -1:])
        total[:, 1:] += helps[name].weight * has_signal * (latest @ helps[name].slopes.T)
    # Several signals mostly tell the same story.
    total *= _TAKEN / max(sum(each.weight for each in helps.values()), 1)
    ahead = np.arange(1, setup.horizon + 1)
    middles = series.cycle * np.arange(weeks + 1) - series.cycle // 2
    return total @ interpolation_weights(ahead, middles), helps
