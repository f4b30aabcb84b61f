"""EpiEstimator and EpiReader, compiled, for a batch of locations and steps."""

from typing import Any

import numpy as np

from epidask.models.epicast.settings import Settings
from epidask.models.epicast.sird import (
    BETA,
    DELTA,
    GAMMA,
    INFECTED,
    PRIORS,
    ROOM,
    fit,
    project,
    residuals,
)
from epidask.models.epicast.window import fill_window, lookback
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel
from epidask.numerics.small_least_squares import sum_of_squares

# A regime is a point (see sird.py), its misfit, the steps since the outbreak began, and its cases.
REGIME_FIELDS = (
    "log_infected",
    "log_beta",
    "log_gamma",
    "log_delta",
    "log_room",
    "misfit",
    "onset",
    "cases",
)
MISFIT, ONSET, CASES = 5, 6, 7
_LEAST_REPORTS = 3
_STARTS_TRIED = 3
_REGIMES_TRIED = 2
# Algorithm 3's threshold: how much worse than the location's own a shared regime may fit.
_TOLERATED_MISFIT = 12.0
# The prior on log(N / I) makes growth level off unless the window shows that it does not.
_ROOM, _ROOM_WEIGHT = 3.0, 0.5
_TREND_SHARE = 1 / 3


@helper
def _set_box(active: float, rows: int, settings: Settings, box: Array) -> None:
    for k in (BETA, GAMMA, DELTA):
        box[0, k], box[1, k] = -14.0, np.log(min(settings.removal * 8, 2.0))
    box[0, INFECTED], box[1, INFECTED] = -10.0, 30.0
    box[0, ROOM], box[1, ROOM] = 0.0, 12.0
    if rows > 1:
        box[0, INFECTED] = box[1, INFECTED] = np.log(active)
    else:
        box[0, GAMMA] = box[1, GAMMA] = np.log(settings.removal)
        box[1, DELTA] = box[0, DELTA]


@helper
def _growth(x: Array, first: int) -> float:
    return float(np.exp(x[first]) - np.exp(x[first + 1]) - np.exp(x[first + 2]))


@helper
def _set_prior(
    x: Array, growth: float, spread: float, rates: float, settings: Settings, prior: Array
) -> None:
    to_zero, to_regime = settings.growth_spread**-2, spread**-2
    prior[0, 0], prior[1, 0] = (
        growth * to_regime / (to_zero + to_regime),
        np.sqrt(to_zero + to_regime),
    )
    prior[0, 1], prior[0, 2], prior[1, 1], prior[1, 2] = x[GAMMA], x[DELTA], rates, rates
    prior[0, 3], prior[1, 3] = _ROOM, _ROOM_WEIGHT


@helper
def _mean(window: Array, row: int, length: int) -> float:
    total = count = 0.0
    for t in range(length):
        total, count = total + window[0, row, t], count + (window[2, row, t] > 0)
    return total / max(count, 1.0)


@kernel
def estimate(flows: Array, active: Array, steps: Array, settings: Settings) -> Array:
    """Algorithm 1: each location's own regimes, (location, step, field); NaN for none."""
    rows, length = flows.shape[1], settings.windows[1]
    out = np.full((flows.shape[0], steps.size, len(REGIME_FIELDS)), np.nan)
    window = np.empty((3, rows, lookback(settings)))
    x, box, prior = np.empty(5), np.empty((2, 5)), np.empty((2, PRIORS))
    for place in range(flows.shape[0]):
        for at in range(steps.size):
            if (
                steps[at] < 0
                or fill_window(flows[place], steps[at], settings, window) < _LEAST_REPORTS
            ):
                continue
            new = _mean(window, 0, length)
            infected = active[place, steps[at]] if rows > 1 else new / settings.removal
            if not infected > 0:
                continue
            _set_box(infected, rows, settings, box)
            best, tried = out[place, at], 0
            for onset in range(length, _LEAST_REPORTS - 1, -1):
                # A later start is worth trying only where the window opens without cases.
                if onset < length and window[0, 0, onset - 1] == 0:
                    continue
                x[INFECTED], x[ROOM], x[DELTA] = np.log(infected), _ROOM, box[0, DELTA]
                x[GAMMA] = box[0, GAMMA]
                for row in range(rows):
                    x[BETA + row] = np.log((_mean(window, row, length) + 0.01) / infected)
                _set_prior(x, 0.0, np.inf, 0.1, settings, prior)
                cost = fit(x, (window, rows, length, onset, prior), box, 25)
                if np.isfinite(cost) and not cost >= best[MISFIT]:
                    for k in range(5):
                        best[k] = x[k]
                    best[MISFIT], best[ONSET], best[CASES] = cost, onset, new * length
                tried += 1
                if (
                    tried > _STARTS_TRIED
                    or window[0, 0, length - 1] > 0
                    or not window[2, 0, length - 1]
                ):
                    break
    return out


@helper
def _adopt(own: Array, regime: Array, problem: Any, out: Array, x: Array) -> float:
    """Set `x` to a pooled regime at the location's own level, and return the misfit."""
    for k in range(5):
        x[k] = regime[k - BETA] if BETA <= k <= DELTA else own[k]
    window, rows, length = problem[0], problem[1], problem[2]
    residuals(x, problem, out)
    if rows > 1:
        return sum_of_squares(out[: rows * length])
    # New cases are proportional to I, so its best value has a closed form.
    cross = square = total = 1e-12
    for t in range(length):
        seen = window[2, 0, t] * window[0, 0, t]
        cross, square, total = (
            cross + seen * (out[t] + seen),
            square + (out[t] + seen) ** 2,
            total + seen**2,
        )
    x[INFECTED] += np.log(cross / square)
    return total - cross**2 / square


@helper
def _read(
    own: Array, pool: Array, problem: Any, box: Array, settings: Settings, best: Array
) -> int:
    """Algorithm 2: set `best` to the refitted regime, and return its place in the pool, or -1."""
    prior = problem[4]
    x, local_box, out = np.empty(5), box.copy(), np.empty(problem[1] * problem[2] + PRIORS)
    # A regime that many locations follow needs less evidence.
    misfit = np.full(pool.shape[0], np.inf)
    for k in range(pool.shape[0]):
        if pool[k, 3] > 0:
            misfit[k] = _adopt(own, pool[k], problem, out, x) - 2 * np.log(pool[k, 3])
    chosen, least = -1, own[MISFIT] + _TOLERATED_MISFIT
    for _ in range(_REGIMES_TRIED):
        k = int(np.argmin(misfit))
        if not np.isfinite(misfit[k]):
            break
        misfit[k] = np.inf
        _adopt(own, pool[k], problem, out, x)
        _set_prior(x, _growth(x, BETA), settings.regime_spread, 1.0, settings, prior)
        for rate in (BETA, GAMMA, DELTA):
            local_box[0, rate] = local_box[1, rate] = x[rate]
        fit(x, problem, local_box, 2)
        cost = fit(x, problem, box, 12) - 2 * np.log(pool[k, 3])
        if cost < least:
            chosen, least = k, cost
            for field in range(5):
                best[field] = x[field]
    return chosen


@kernel
def forecast(
    flows: Array,
    active: Array,
    steps: Array,
    own: Array,
    pools: Array,
    horizon: int,
    settings: Settings,
) -> tuple[Array, Array]:
    """Algorithm 3: forecasts (location, step, horizon), and the point and regime that each used.

    `pools` is (step, place, field): log beta, log gamma, log delta and votes over the leader's.
    """
    rows, cycle = flows.shape[1], settings.cycle
    out = np.full((flows.shape[0], steps.size, horizon), np.nan)
    used = np.full((flows.shape[0], steps.size, 6), np.nan)
    window, ahead = np.empty((3, rows, lookback(settings))), np.empty(horizon)
    x, chosen, box, prior = np.empty(5), np.empty(5), np.empty((2, 5)), np.empty((2, PRIORS))
    for place in range(flows.shape[0]):
        for at in range(steps.size):
            mine = own[place, at]
            if np.isnan(mine[MISFIT]):
                continue
            fill_window(flows[place], steps[at], settings, window)
            _set_box(active[place, steps[at]], rows, settings, box)
            onset = int(mine[ONSET]) if mine[ONSET] < settings.windows[1] else settings.windows[2]
            for k in range(5):
                chosen[k] = mine[k]
            _set_prior(chosen, 0.0, np.inf, 0.1, settings, prior)
            regime = _read(
                mine,
                pools[at],
                (window, rows, settings.windows[1], onset, prior),
                box,
                settings,
                chosen,
            )
            if regime >= 0:
                _set_prior(
                    chosen,
                    _growth(pools[at, regime], 0),
                    settings.regime_spread,
                    1.0,
                    settings,
                    prior,
                )
            else:
                _set_prior(chosen, 0.0, np.inf, 0.1, settings, prior)
            for k in range(5):
                used[place, at, k] = chosen[k]
            used[place, at, 5] = regime
            for h in range(horizon):
                out[place, at, h] = 0.0
            for length in settings.windows:
                for k in range(5):
                    x[k] = chosen[k]
                if length != settings.windows[1]:
                    fit(x, (window, rows, length, onset, prior), box, 12)
                project(x, rows, ahead)
                for h in range(horizon):
                    out[place, at, h] += ahead[h] / len(settings.windows)
            # Average with the plain trend: a line for active cases, the recent level for new ones.
            recent = cycle
            trend = _mean(window, 0, recent)
            for row in range(1, rows):
                trend -= _mean(window, row, recent)
            for h in range(horizon):
                plain = max(active[place, steps[at]] + trend * (h + 1), 0.0) if rows > 1 else trend
                blend = out[place, at, h] + _TREND_SHARE * (plain - out[place, at, h])
                out[place, at, h] = blend * (1.0 if rows > 1 else window[1, 0, (-h - 1) % cycle])
    return out, used
