"""EpiEstimator and EpiReader, compiled, for a batch of locations and steps."""

import numpy as np

from epidask.models.epicast.method.settings import Settings
from epidask.models.epicast.method.sird import (
    BETA,
    DELTA,
    GAMMA,
    INFECTED,
    POINT,
    PRIORS,
    ROOM,
    Prior,
    Problem,
    fit,
    project,
    residuals,
)
from epidask.models.epicast.method.window import NEW, Window, fill_window, mean_of
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel
from epidask.numerics.small_least_squares import sum_of_squares

# A regime is a point (see sird.py), its misfit, the steps since the outbreak began, and its cases.
MISFIT, ONSET, CASES, REGIME = range(POINT, POINT + 4)
# A place in the pool has log beta, log gamma and log delta, then its votes over the leader's.
VOTES = 3
LOWER, UPPER = range(2)
# The present level is at least this share of the last two days' mean.
_LEAP = 0.7
_LEAST_REPORTS = 3
_STARTS_TRIED = 3
_REGIMES_TRIED = 2
_OWN_ITERATIONS = 25
_LEVEL_ITERATIONS = 2
_REFIT_ITERATIONS = 12
# Algorithm 3's threshold: how much worse than the location's own a shared regime may fit.
_TOLERATED_MISFIT = 12.0
# The prior on log(N / I) makes growth level off unless the window shows that it does not.
_ROOM = 3.0
_ROOM_WEIGHT = 0.5
# How firmly log gamma and log delta are held at their start: loosely, or at a shared regime's.
_LOOSE = 0.1
_FIRM = 1.0
# The bounds of the logarithms, and of a rate as a multiple of the assumed removal rate.
_LEAST_RATE = -14.0
_LEAST_INFECTED = -10.0
_MOST_INFECTED = 30.0
_MOST_ROOM = 12.0
_FASTEST = 8.0
_FASTEST_A_STEP = 2.0


@helper
def _set_box(active: float, rows: int, settings: Settings, box: Array) -> None:
    for k in (BETA, GAMMA, DELTA):
        box[LOWER, k] = _LEAST_RATE
        box[UPPER, k] = np.log(min(settings.removal * _FASTEST, _FASTEST_A_STEP))
    box[LOWER, INFECTED] = _LEAST_INFECTED
    box[UPPER, INFECTED] = _MOST_INFECTED
    box[LOWER, ROOM] = 0.0
    box[UPPER, ROOM] = _MOST_ROOM
    if rows > 1:
        box[LOWER, INFECTED] = box[UPPER, INFECTED] = np.log(active)
    else:
        box[LOWER, GAMMA] = box[UPPER, GAMMA] = np.log(settings.removal)
        box[UPPER, DELTA] = box[LOWER, DELTA]


@helper
def _prior(x: Array, regime: Array, settings: Settings) -> Prior:
    """Growth is drawn to zero, and to that of `regime` unless it is empty."""
    to_zero = settings.growth_spread**-2
    to_regime = 0.0
    growth = 0.0
    if regime.size:
        to_regime = settings.regime_spread**-2
        growth = np.exp(regime[0]) - np.exp(regime[1]) - np.exp(regime[2])
    both = to_zero + to_regime
    hold = _FIRM if regime.size else _LOOSE
    return Prior(
        growth * to_regime / both, np.sqrt(both), x[GAMMA], x[DELTA], hold, _ROOM, _ROOM_WEIGHT
    )


@helper
def _copy(source: Array, target: Array) -> None:
    for k in range(POINT):
        target[k] = source[k]


@kernel
def estimate(flows: Array, active: Array, lookback: int, settings: Settings) -> Array:
    """Algorithm 1: each location's own regimes, (location, step, field); NaN for none.

    `flows` are the screened (location, step, row, time), and `active` is (location, step).
    """
    rows = flows.shape[2]
    length = settings.windows[1]
    out = np.full((flows.shape[0], flows.shape[1], REGIME), np.nan)
    window = Window(
        np.empty((rows, lookback)), np.empty((rows, lookback)), np.empty((rows, lookback))
    )
    x = np.empty(POINT)
    box = np.empty((2, POINT))
    for place in range(flows.shape[0]):
        for at in range(flows.shape[1]):
            if fill_window(flows[place, at], settings, window) < _LEAST_REPORTS:
                continue
            new = mean_of(window, NEW, length)
            infected = active[place, at] if rows > 1 else new / settings.removal
            if not infected > 0:
                continue
            _set_box(infected, rows, settings, box)
            best = out[place, at]
            tried = 0
            # A later start is worth trying only where the window opens without cases.
            opens_empty = (
                window.counts[NEW, length - 1] == 0 and window.weights[NEW, length - 1] > 0
            )
            for onset in range(length, _LEAST_REPORTS - 1, -1):
                if onset < length and window.counts[NEW, onset - 1] == 0:
                    continue
                x[INFECTED] = np.log(infected)
                x[ROOM] = _ROOM
                x[GAMMA] = box[LOWER, GAMMA]
                x[DELTA] = box[LOWER, DELTA]
                for row in range(rows):
                    level = mean_of(window, row, length)
                    x[BETA + row] = np.log(((level if level > 0 else 0.0) + 0.01) / infected)
                problem = Problem(window, length, onset, _prior(x, x[:0], settings))
                cost = fit(x, problem, box, _OWN_ITERATIONS)
                if np.isfinite(cost) and not cost >= best[MISFIT]:
                    _copy(x, best)
                    best[MISFIT] = cost
                    best[ONSET] = onset
                    best[CASES] = new * length
                tried += 1
                if tried > _STARTS_TRIED or not opens_empty:
                    break
    return out


@helper
def _adopt(own: Array, regime: Array, problem: Problem, out: Array, x: Array) -> float:
    """Set `x` to a pooled regime at the location's own level, and return the misfit."""
    for k in range(POINT):
        x[k] = regime[k - BETA] if BETA <= k <= DELTA else own[k]
    window = problem.window
    residuals(x, problem, out)
    if window.counts.shape[0] > 1:
        return sum_of_squares(out[: out.size - PRIORS])
    # New cases are proportional to I, so its best value has a closed form.
    cross = square = total = 1e-12
    for t in range(problem.length):
        seen = window.weights[NEW, t] * window.counts[NEW, t]
        cross += seen * (out[t] + seen)
        square += (out[t] + seen) ** 2
        total += seen**2
    x[INFECTED] += np.log(cross / square)
    return total - cross**2 / square


@helper
def _read(
    own: Array, pool: Array, problem: Problem, box: Array, settings: Settings, best: Array
) -> int:
    """Algorithm 2: set `best` to the refitted regime, and return its place in the pool, or -1."""
    x = np.empty(POINT)
    level_box = box.copy()
    out = np.empty(problem.window.counts.shape[0] * problem.length + PRIORS)
    # A regime that many locations follow needs less evidence.
    misfit = np.full(pool.shape[0], np.inf)
    for k in range(pool.shape[0]):
        if pool[k, VOTES] > 0:
            misfit[k] = _adopt(own, pool[k], problem, out, x) - 2 * np.log(pool[k, VOTES])
    chosen = -1
    least = own[MISFIT] + _TOLERATED_MISFIT
    for _ in range(_REGIMES_TRIED):
        k = int(np.argmin(misfit))
        if not np.isfinite(misfit[k]):
            break
        misfit[k] = np.inf
        _adopt(own, pool[k], problem, out, x)
        shared = Problem(
            problem.window, problem.length, problem.onset, _prior(x, pool[k], settings)
        )
        for rate in (BETA, GAMMA, DELTA):
            level_box[LOWER, rate] = level_box[UPPER, rate] = x[rate]
        fit(x, shared, level_box, _LEVEL_ITERATIONS)
        cost = fit(x, shared, box, _REFIT_ITERATIONS) - 2 * np.log(pool[k, VOTES])
        if cost < least:
            chosen = k
            least = cost
            _copy(x, best)
    return chosen


@kernel
def forecast(
    flows: Array,
    active: Array,
    own: Array,
    pools: Array,
    horizon: int,
    lookback: int,
    settings: Settings,
) -> tuple[Array, Array, Array, Array]:
    """Algorithm 3. `pools` is (step, place, field).

    By location and step: the coming flows (row, horizon); the latest level of each; the weekday
    factors of the coming flows; and the point, then the place in the pool, that was used.
    """
    places, steps, rows = flows.shape[:3]
    out = np.full((places, steps, rows, horizon), np.nan)
    factors = np.ones((places, steps, rows, horizon))
    levels = np.full((places, steps, rows), np.nan)
    used = np.full((places, steps, POINT + 1), np.nan)
    window = Window(
        np.empty((rows, lookback)), np.empty((rows, lookback)), np.empty((rows, lookback))
    )
    x = np.empty(POINT)
    box = np.empty((2, POINT))
    ahead = np.empty((rows, horizon))
    for place in range(places):
        for at in range(steps):
            mine = own[place, at]
            chosen = used[place, at]
            fill_window(flows[place, at], settings, window)
            for row in range(rows):
                level = mean_of(window, row, settings.cycle)
                levels[place, at, row] = (
                    mean_of(window, row, settings.windows[1]) if np.isnan(level) else level
                )
                if row == NEW and settings.cycle > 1:
                    # A week's mean lags far behind an outbreak that doubles in a day or two.
                    level = _LEAP * mean_of(window, row, 2)
                    levels[place, at, row] = (
                        level if level > levels[place, at, row] else levels[place, at, row]
                    )
                for h in range(horizon):
                    factors[place, at, row, h] = window.factors[row, (-h - 1) % settings.cycle]
            if np.isnan(mine[MISFIT]):
                continue
            _set_box(active[place, at], rows, settings, box)
            onset = int(mine[ONSET]) if mine[ONSET] < settings.windows[1] else settings.windows[2]
            _copy(mine, chosen)
            prior = _prior(chosen, x[:0], settings)
            regime = _read(
                mine,
                pools[at],
                Problem(window, settings.windows[1], onset, prior),
                box,
                settings,
                chosen,
            )
            chosen[POINT] = regime
            if regime >= 0:
                prior = _prior(chosen, pools[at, regime], settings)
            for count, length in enumerate(settings.windows):
                _copy(chosen, x)
                if length != settings.windows[1]:
                    fit(x, Problem(window, length, onset, prior), box, _REFIT_ITERATIONS)
                project(x, ahead)
                for row in range(rows):
                    for h in range(horizon):
                        earlier = out[place, at, row, h] if count else 0.0
                        out[place, at, row, h] = earlier + ahead[row, h] / len(settings.windows)
    return out, levels, factors, used
