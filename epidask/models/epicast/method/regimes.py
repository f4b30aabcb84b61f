"""EpiEstimator and EpiReader, for many windows at once."""

from typing import NamedTuple

import numpy as np

from epidask.models.epicast.method import sird
from epidask.models.epicast.method.settings import Settings, settings_for
from epidask.models.epicast.method.sird import (
    BETA,
    DELTA,
    GAMMA,
    INFECTED,
    LOWER,
    POINT,
    ROOM,
    UPPER,
    Problems,
)
from epidask.models.epicast.method.window import NEW, Windows, latest
from epidask.numerics.arrays import Array

# A regime is a point (see sird.py), its misfit, the steps since the outbreak began, and its cases.
MISFIT, ONSET, CASES, REGIME = range(POINT, POINT + 4)
_RATES = slice(BETA, DELTA + 1)
# The present level is at least this share of the last two days' mean.
_LEAP = 0.7
_LEAST_REPORTS = 3
_LATER_STARTS = 3
_REGIMES_TRIED = 2
_OWN_ITERATIONS = 25
_LEVEL_ITERATIONS = 2
_REFIT_ITERATIONS = 12
# Algorithm 3's threshold: how much worse than the location's own a shared regime may fit.
_TOLERATED_MISFIT = 12.0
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


def _boxes(active: Array, rows: int, settings: Settings) -> Array:
    """Return the (window, 2, field) bounds of the points, given the active cases."""
    boxes = np.empty((len(active), 2, POINT))
    boxes[:, LOWER, _RATES] = _LEAST_RATE
    boxes[:, UPPER, _RATES] = np.log(min(settings.removal * _FASTEST, _FASTEST_A_STEP))
    boxes[..., ROOM] = 0, _MOST_ROOM
    if rows > 1:
        boxes[..., INFECTED] = np.log(active)[:, None]
    else:
        boxes[..., INFECTED] = _LEAST_INFECTED, _MOST_INFECTED
        boxes[..., GAMMA] = np.log(settings.removal)
        boxes[..., DELTA] = _LEAST_RATE
    return boxes


def _priors(points: Array, is_shared: Array | bool, rates: Array, settings: Settings) -> Array:
    """Return the priors, which draw growth to zero and to that of any shared regime.

    `rates` are the logs of its beta, gamma and delta, for the windows in which one `is_shared`.
    """
    beta, gamma, delta = np.exp(rates).T
    to_regime = is_shared * settings.regime_spread**-2
    both = settings.growth_spread**-2 + to_regime
    priors = np.empty((len(points), sird.PRIOR))
    priors[:, sird.GROWTH] = (beta - gamma - delta) * to_regime / both
    priors[:, sird.GROWTH_WEIGHT] = np.sqrt(both)
    priors[:, sird.LOG_GAMMA] = points[:, GAMMA]
    priors[:, sird.LOG_DELTA] = points[:, DELTA]
    priors[:, sird.RATE_WEIGHT] = np.where(is_shared, _FIRM, _LOOSE)
    return priors


def estimate(windows: Windows, active: Array, settings: Settings) -> Array:
    """Return each window's own regime by (window, field), as in Algorithm 1; NaN for none."""
    rows = windows.counts.shape[1]
    length = settings.windows[1]
    regimes = np.full((len(active), REGIME), np.nan)
    levels = windows.levels(length)
    infected = active if rows > 1 else levels[:, NEW] / settings.removal
    is_reported = windows.weights[:, NEW, :length] > 0
    is_empty = windows.counts[:, NEW] == 0
    is_usable = (is_reported.sum(axis=1) >= _LEAST_REPORTS) & (infected > 0)
    # A later start is worth trying only where the window opens without cases.
    opens_empty = is_empty[:, length - 1] & is_reported[:, -1]
    starts_left = is_usable * (1 + _LATER_STARTS * opens_empty)
    for onset in range(length, _LEAST_REPORTS - 1, -1):
        at = np.flatnonzero((starts_left > 0) & ((onset == length) | ~is_empty[:, onset - 1]))
        if not at.size:
            continue
        starts_left[at] -= 1
        boxes = _boxes(infected[at], rows, settings)
        starts = boxes[:, LOWER].copy()
        starts[:, INFECTED] = np.log(infected[at])
        starts[:, ROOM] = sird.USUAL_ROOM
        starts[:, BETA : BETA + rows] = np.log((np.fmax(levels[at], 0) + 0.01) / infected[at, None])
        priors = _priors(starts, False, np.zeros(3), settings)
        problems = Problems(windows.where(at), length, np.full(at.size, onset), boxes)
        points, misfits = sird.fit(starts, priors, problems, _OWN_ITERATIONS)
        found = np.column_stack([points, misfits, problems.onsets, levels[at, NEW] * length])
        is_better = np.isfinite(misfits) & ~(misfits >= regimes[at, MISFIT])
        regimes[at[is_better]] = found[is_better]
    return regimes


def _adopted(
    own: Array, pools: Array, windows: Windows, onsets: Array, length: int
) -> tuple[Array, Array]:
    """Return the (window, place, field) pooled regimes at the windows' levels, and the misfits."""
    points = np.empty((POINT, pools.shape[1], len(own)))
    points[:] = own.T[:POINT, None]
    points[_RATES] = pools.T
    errors = sird.errors(points, windows, length, onsets)
    if windows.counts.shape[1] > 1:
        return points.T, np.transpose(sum(errors**2))
    # New cases are proportional to I, so its best value has a closed form.
    seen = (windows.weights[:, NEW, :length] * windows.counts[:, NEW, :length]).T[:, None]
    curves = errors + seen
    cross, square, total = (sum(each) + 1e-12 for each in (seen * curves, curves**2, seen**2))
    points[INFECTED] += np.log(cross / square)
    return points.T, np.transpose(total - cross**2 / square)


def _read(
    own: Array, pools: Array, votes: Array, problems: Problems, settings: Settings
) -> tuple[Array, Array]:
    """Return the refitted regimes' points as in Algorithm 2, and their places in the pool or -1.

    `pools` is (window, place, rate), and `votes` (window, place).
    """
    windows, length, onsets, boxes = problems
    best = own[:, :POINT].copy()
    chosen = np.full(len(own), -1)
    if not votes.any():
        return best, chosen
    adopted, misfits = _adopted(own, pools, windows, onsets, length)
    # A regime that many locations follow needs less evidence.
    handicaps = -2 * np.log(votes)
    misfits = np.where(votes > 0, misfits + handicaps, np.inf)
    least = own[:, MISFIT] + _TOLERATED_MISFIT
    for _ in range(_REGIMES_TRIED):
        at = np.flatnonzero(np.isfinite(misfits.min(axis=1)))
        places = misfits.argmin(axis=1)[at]
        misfits[at, places] = np.inf
        points = adopted[at, places]
        priors = _priors(points, True, pools[at, places], settings)
        shared = Problems(windows.where(at), length, onsets[at], boxes[at])
        level_alone = boxes[at]
        level_alone[..., _RATES] = points[:, None, _RATES]
        points, _ = sird.fit(points, priors, shared._replace(boxes=level_alone), _LEVEL_ITERATIONS)
        points, costs = sird.fit(points, priors, shared, _REFIT_ITERATIONS)
        costs += handicaps[at, places]
        is_better = costs < least[at]
        at = at[is_better]
        best[at], chosen[at], least[at] = points[is_better], places[is_better], costs[is_better]
    return best, chosen


def _latest_levels(windows: Windows, settings: Settings) -> Array:
    """Return the (window, row) latest level of each flow."""
    levels = windows.levels(settings.cycle)
    levels = np.where(np.isnan(levels), windows.levels(settings.windows[1]), levels)
    if settings.cycle > 1:
        # A week's mean lags far behind an outbreak that doubles in a day or two.
        levels[:, NEW] = np.fmax(levels[:, NEW], _LEAP * windows.levels(2)[:, NEW])
    return levels


def _mean_projection(
    points: Array, priors: Array, problems: Problems, horizon: int, settings: Settings
) -> Array:
    """Return the (window, row, horizon) mean of the flows that a fit on each length gives."""
    fits = [
        points
        if length == problems.length
        else sird.fit(points, priors, problems._replace(length=length), _REFIT_ITERATIONS)[0]
        for length in settings.windows
    ]
    flows = sird.projected(np.array(fits), problems.windows.counts.shape[1], horizon)
    return np.asarray(sum(flows) / len(fits))


class Projected(NamedTuple):
    """Each has a row for each window."""

    flows: Array
    """The coming flows, by (row, horizon)."""
    levels: Array
    """(row,): the latest level of each flow."""
    factors: Array
    """(row, horizon): the weekday factors of the coming flows."""
    point: Array
    regime: Array
    """The place in the pool that was used, or -1."""


# A regime that does not suit a window may overflow on it, and is then not chosen.
@np.errstate(all="ignore")
def forecast(
    windows: Windows,
    active: Array,
    own: Array,
    pools: Array,
    votes: Array,
    horizon: int,
    settings: Settings,
) -> Projected:
    """Return the forecasts of Algorithm 3, with NaN for a window without a regime of its own.

    `pools` is (step, place, rate), and `votes` (step, place). The windows go through the steps of
    one location after another.
    """
    count, rows, _ = windows.counts.shape
    _, middle, longest = settings.windows
    same_weekdays = (-np.arange(horizon) - 1) % settings.cycle
    out = Projected(
        flows=np.full((count, rows, horizon), np.nan),
        levels=_latest_levels(windows, settings),
        factors=windows.factors[..., same_weekdays],
        point=np.full((count, POINT), np.nan),
        regime=np.full(count, np.nan),
    )
    at = np.flatnonzero(~np.isnan(own[:, MISFIT]))
    steps = at % len(pools)
    onsets = np.where(own[at, ONSET] < middle, own[at, ONSET], longest).astype(int)
    boxes = _boxes(active[at], rows, settings)
    problems = Problems(windows.where(at), middle, onsets, boxes)
    points, chosen = _read(own[at], pools[steps], votes[steps], problems, settings)
    priors = _priors(points, chosen >= 0, pools[steps, chosen], settings)
    out.flows[at] = _mean_projection(points, priors, problems, horizon, settings)
    out.point[at] = points
    out.regime[at] = chosen
    return out


if __name__ == "__main__":
    # On a new machine, this compiles EpiCast's kernel while another process compiles the rest.
    weekly = settings_for("weekly")
    estimate(latest(np.ones((2, 1, 1, 30)), weekly), np.ones(2), weekly)
