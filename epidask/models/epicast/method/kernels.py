"""EpiEstimator and EpiReader, compiled, for a batch of locations and steps."""

from typing import NamedTuple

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
from epidask.models.epicast.method.window import NEW, Window, mean_of, weigh
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel
from epidask.numerics.least_squares import dot

# A regime is a point (see sird.py), its misfit, the steps since the outbreak began, and its cases.
MISFIT, ONSET, CASES, REGIME = range(POINT, POINT + 4)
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
    """Return the prior, which draws growth to zero and to that of any `regime` (log beta, gamma,
    delta).
    """
    to_zero = settings.growth_spread**-2
    to_regime = 0.0
    growth = 0.0
    if regime.size:
        to_regime = settings.regime_spread**-2
        growth = np.exp(regime[0]) - np.exp(regime[1]) - np.exp(regime[2])
    both = to_zero + to_regime
    hold = _FIRM if regime.size else _LOOSE
    return Prior(
        growth=growth * to_regime / both,
        growth_weight=np.sqrt(both),
        log_gamma=x[GAMMA],
        log_delta=x[DELTA],
        rate_weight=hold,
        log_room=_ROOM,
        room_weight=_ROOM_WEIGHT,
    )


@helper
def _copy(source: Array, target: Array) -> None:
    for k in range(POINT):
        target[k] = source[k]


@helper
def _learn(window: Window, active: float, settings: Settings, best: Array) -> None:
    """Set `best` to the regime that fits the window best, if any does."""
    rows = len(window.counts)
    length = settings.windows[1]
    new = mean_of(window, NEW, length)
    infected = active if rows > 1 else new / settings.removal
    if not infected > 0:
        return
    x = np.empty(POINT)
    box = np.empty((2, POINT))
    _set_box(infected, rows, settings, box)
    tried = 0
    # A later start is worth trying only where the window opens without cases.
    opens_empty = window.counts[NEW, length - 1] == 0 and window.weights[NEW, length - 1] > 0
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


@kernel
def estimate(counts: Array, factors: Array, active: Array, settings: Settings, out: Array) -> None:
    """Fill (location, step, field) `out` with each location's own regimes, as in Algorithm 1.

    `counts` and `factors` are (location, step, row, age), and `active` is (location, step).
    """
    weights = np.empty(counts.shape[2:])
    for place in range(counts.shape[0]):
        for at in range(counts.shape[1]):
            window = Window(counts[place, at], factors[place, at], weights)
            if weigh(window, settings) >= _LEAST_REPORTS:
                _learn(window, active[place, at], settings, out[place, at])


@helper
def _adopt(own: Array, regime: Array, problem: Problem, out: Array, x: Array) -> float:
    """Set `x` to a pooled regime at the location's own level, and return the misfit."""
    for k in range(POINT):
        x[k] = regime[k - BETA] if BETA <= k <= DELTA else own[k]
    window = problem.window
    residuals(x, problem, out)
    if window.counts.shape[0] > 1:
        return dot(out[: out.size - PRIORS], out)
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
    own: Array,
    pool: Array,
    votes: Array,
    problem: Problem,
    box: Array,
    settings: Settings,
    best: Array,
) -> int:
    """Set `best` to the refitted regime as in Algorithm 2, and return its place in the
    pool, or -1.
    """
    x = np.empty(POINT)
    level_box = box.copy()
    out = np.empty(problem.window.counts.shape[0] * problem.length + PRIORS)
    # A regime that many locations follow needs less evidence.
    misfit = np.full(pool.shape[0], np.inf)
    for k in range(pool.shape[0]):
        if votes[k] > 0:
            misfit[k] = _adopt(own, pool[k], problem, out, x) - 2 * np.log(votes[k])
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
        cost = fit(x, shared, box, _REFIT_ITERATIONS) - 2 * np.log(votes[k])
        if cost < least:
            chosen = k
            least = cost
            _copy(x, best)
    return chosen


@helper
def _set_levels(window: Window, settings: Settings, levels: Array, factors: Array) -> None:
    """Fill each flow's latest level (row,), and its coming weekday factors (row, horizon)."""
    for row in range(levels.size):
        levels[row] = mean_of(window, row, settings.cycle)
        if np.isnan(levels[row]):
            levels[row] = mean_of(window, row, settings.windows[1])
        for ahead in range(factors.shape[1]):
            same_weekday = (-ahead - 1) % settings.cycle
            factors[row, ahead] = window.factors[row, same_weekday]
    # A week's mean lags far behind an outbreak that doubles in a day or two.
    leap = _LEAP * mean_of(window, NEW, 2)
    if settings.cycle > 1 and leap > levels[NEW]:
        levels[NEW] = leap


@helper
def _mean_projection(
    chosen: Array, problem: Problem, box: Array, settings: Settings, out: Array
) -> None:
    """Fill (row, horizon) `out` with the mean of the flows that a fit on each window gives."""
    x = np.empty(POINT)
    flows = np.empty(out.shape)
    out.fill(0.0)
    for length in settings.windows:
        _copy(chosen, x)
        if length != problem.length:
            fit(
                x,
                Problem(problem.window, length, problem.onset, problem.prior),
                box,
                _REFIT_ITERATIONS,
            )
        project(x, flows)
        for row in range(out.shape[0]):
            for ahead in range(out.shape[1]):
                out[row, ahead] += flows[row, ahead] / len(settings.windows)


class Projected(NamedTuple):
    """By location and step."""

    flows: Array
    """The coming flows, by (row, horizon)."""
    levels: Array
    """(row,): the latest level of each flow."""
    factors: Array
    """(row, horizon): the weekday factors of the coming flows."""
    point: Array
    regime: Array
    """The place in the pool that was used, or -1."""

    @classmethod
    def unfilled(cls, places: int, steps: int, rows: int, horizon: int) -> "Projected":
        return cls(
            flows=np.full((places, steps, rows, horizon), np.nan),
            levels=np.full((places, steps, rows), np.nan),
            factors=np.ones((places, steps, rows, horizon)),
            point=np.full((places, steps, POINT), np.nan),
            regime=np.full((places, steps), np.nan),
        )


@kernel
def forecast(
    counts: Array,
    factors: Array,
    active: Array,
    own: Array,
    pools: Array,
    votes: Array,
    settings: Settings,
    out: Projected,
) -> None:
    """Fill `out` with the forecasts of Algorithm 3.

    `pools` is (step, place, rate), and `votes` (step, place).
    """
    places, steps, rows = counts.shape[:3]
    _, middle, longest = settings.windows
    weights = np.empty(counts.shape[2:])
    box = np.empty((2, POINT))
    no_regime = np.empty(0)
    for place in range(places):
        for at in range(steps):
            window = Window(counts[place, at], factors[place, at], weights)
            weigh(window, settings)
            _set_levels(window, settings, out.levels[place, at], out.factors[place, at])
            mine = own[place, at]
            if np.isnan(mine[MISFIT]):
                continue
            _set_box(active[place, at], rows, settings, box)
            onset = int(mine[ONSET]) if mine[ONSET] < middle else longest
            chosen = out.point[place, at]
            _copy(mine, chosen)
            problem = Problem(window, middle, onset, _prior(chosen, no_regime, settings))
            regime = _read(mine, pools[at], votes[at], problem, box, settings, chosen)
            out.regime[place, at] = regime
            if regime >= 0:
                problem = Problem(
                    window, middle, onset, _prior(chosen, pools[at, regime], settings)
                )
            _mean_projection(chosen, problem, box, settings, out.flows[place, at])
