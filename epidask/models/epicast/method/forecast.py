"""EpiCast over a run of steps: learn regimes, share them, read what is shared, forecast."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.series import TimeSeries, steps_behind
from epidask.models.epicast.method import library
from epidask.models.epicast.method.library import Library, Loan
from epidask.models.epicast.method.pool import Pools, build_pools
from epidask.models.epicast.method.regimes import REGIME, Projected, estimate, forecast
from epidask.models.epicast.method.settings import Settings, settings_for
from epidask.models.epicast.method.sird import BETA, DELTA, GAMMA, INFECTED, ROOM
from epidask.models.epicast.method.window import DEAD, NEW, RECOVERED, latest
from epidask.numerics.arrays import (
    Array,
    at_steps,
    carry_forward,
    concatenated,
    missing_where,
    steps_since_report,
)

# The shares of a forecast of new cases that come from the latest level, and at most from the
# library.
_LEVEL_SHARE = 1 / 3
_LIBRARY_SHARE = 0.55
# The library's forecast counts as at most this far below, and above, a location's own, in logs.
_MOST_BELOW = 1.0
_MOST_ABOVE = 0.12
# The log of the most that new cases are forecast to rise, in a week or a longer step.
_MOST_RISE = 0.9
_LAST_WEEK_SHARE = 0.35
# Counts whose noise is under this share are smooth.
_SMOOTH = 0.015
# Windows are made for this many pairs of a location and a step at a time.
_WINDOWS = 8192


@dataclass(frozen=True)
class Outcome:
    """By location and step; NaN where there was nothing to go by."""

    points: Array
    flows: Array
    """(row, horizon): new cases, and for active ones recoveries and deaths."""
    population: Array
    beta: Array
    gamma: Array
    delta: Array
    regime: Array
    """The place in the pool, or -1 for the location's own regime."""
    borrowed_share: Array
    """The library's share of the forecast."""
    nearest_entry: Array


@dataclass(frozen=True)
class _Windows:
    """By location and step, for a few of the locations."""

    locations: slice
    flows: Array
    """The screened flows, by (row, time)."""
    active: Array
    age: Array
    """The steps since the active cases were known."""


def _windows(setup: ForecastSetup, series: TimeSeries, steps: Array) -> Iterator[_Windows]:
    size = max(_WINDOWS // steps.size, 1)
    rows = series.flows.shape[1]
    for first in range(0, len(series.target), size):
        some = slice(first, first + size)
        screened = setup.screened(series.flows[some], steps).values
        flows = screened.reshape(-1, rows, *screened.shape[1:]).swapaxes(1, 2)
        active = age = np.zeros(flows.shape[:2])
        if series.is_active:
            # Active cases last over a skipped report, for up to one cycle.
            ages = setup.set_aside + np.arange(series.cycle, -1, -1)
            recent = at_steps(series.target[some], steps[:, None] - ages)
            active = carry_forward(recent)[..., -1]
            age = setup.set_aside + steps_since_report(recent)
        yield _Windows(some, flows, active, age)


def sequel_steps(series: TimeSeries) -> int:
    """Return how long after a regime it is filed in the library."""
    return settings_for(series.frequency).sequel[-1]


def _own_regimes(windows: _Windows, settings: Settings) -> Array:
    """Return each location's own regimes by (location, step, field), with NaN for none."""
    own = estimate(latest(windows.flows, settings), windows.active.ravel(), settings)
    return own.reshape(*windows.active.shape, REGIME)


def learn(setup: ForecastSetup, series: TimeSeries, steps: Array) -> Array:
    settings = settings_for(series.frequency)
    regimes = [_own_regimes(each, settings) for each in _windows(setup, series, steps)]
    return np.concatenate(regimes)


@dataclass(frozen=True)
class Regimes:
    pools: Pools
    library: Library
    own: Array | None = None
    """Each location's own regimes at the steps, if they were learnt on the way."""


def _library(setup: ForecastSetup, series: TimeSeries, steps: Array) -> Library:
    settings = settings_for(series.frequency)
    parts = np.flatnonzero(series.parts)
    new_cases = series.flows[parts, NEW]
    filing_steps = library.filing_steps(steps, settings)
    windows = setup.screened(new_cases, filing_steps).values
    return library.entries(windows, filing_steps, parts, settings)


def shared_regimes(setup: ForecastSetup, series: TimeSeries, steps: Array) -> Regimes:
    if not setup.sharing:
        return Regimes(Pools.empty(steps.size), Library.empty())
    settings = settings_for(series.frequency)
    name = f"{series.target.shape[1]}/{steps[0]}"
    own = None

    def pools() -> dict[str, Array]:
        nonlocal own
        learnt_at = steps_behind(steps, settings.regime_life - 1)
        learnt = learn(setup, series, learnt_at)
        wanted = np.searchsorted(learnt_at, steps)
        own = learnt[:, wanted]
        parts = np.flatnonzero(series.parts)
        return vars(build_pools(learnt[parts], parts, wanted, settings))

    pooled = setup.shared.get_all(f"pools/{name}", pools)
    filed = setup.shared.get_all(f"library/{name}", lambda: vars(_library(setup, series, steps)))
    return Regimes(Pools(**pooled), Library(**filed), own)


def _doubt(counts: Array) -> Array:
    """Return 1 - exp(-noise / smooth^2), which is near 0 where the latest counts follow a smooth
    curve, and else 1.

    The cautions that serve real reports would only spoil the fit of an exact epidemic.
    """
    bends = np.diff(np.log(np.maximum(counts, 0) + 1), 2)
    noise = np.nan_to_num((bends**2).mean(axis=-1, keepdims=True) / 6, nan=1.0)
    return np.asarray(np.maximum(-np.expm1(-noise / _SMOOTH**2), 0.01))


def _flatness(counts: Array) -> Array:
    """Return a weight that is near 1 where the latest counts do not move at all, as those of no
    epidemic would.
    """
    steps = np.diff(np.log(np.maximum(counts, 0) + 1))
    return np.nan_to_num(np.exp(-(steps**2).mean(axis=-1, keepdims=True) / (_SMOOTH / 10) ** 2))


def _take_loan(loan: Loan, flows: Array, levels: Array, doubt: Array) -> Array:
    """Move (location, row, horizon) `flows` towards the loan, and return its share in them."""
    # Without a fit of its own, a location goes by the library and its latest level.
    unfitted = np.isnan(flows[:, NEW, 0]) & (loan.trust > 0)
    flows[unfitted] = levels[unfitted, :, None]
    share = loan.trust * np.where(unfitted, 1, _LIBRARY_SHARE * doubt)
    mine = np.log1p(np.maximum(flows[:, NEW], 0))
    gap = np.clip(np.log1p(loan.cases) - mine, -_MOST_BELOW, _MOST_ABOVE)
    flows[:, NEW] = np.expm1(mine + share[:, None] * gap)
    return np.asarray(share)


def _with_rise_limited(new: Array, level: Array, doubt: Array, cycle: int) -> Array:
    """Return the flows with a log rise r cut to m tanh(r / m), as growth carried on overshoots more
    than it falls short.
    """
    cycles_ahead = np.maximum(np.arange(1, new.shape[-1] + 1) / cycle, 1)
    most = _MOST_RISE * cycles_ahead / doubt
    rise = np.log((new + 1) / (level + 1))
    limited = np.where(rise > 0, most * np.tanh(rise / most), rise)
    return np.asarray((level + 1) * np.exp(limited) - 1)


def _active_cases(flows: Array, windows: _Windows) -> Array:
    change = flows[:, :, NEW] - flows[:, :, RECOVERED] - flows[:, :, DEAD]
    at_origin = windows.active + windows.age * change[..., 0]
    return np.asarray(np.maximum(at_origin[..., None] + change.cumsum(axis=-1), 0))


def _project(windows: _Windows, regimes: Regimes, horizon: int, settings: Settings) -> Projected:
    """Return the projections, by location and step."""
    ready = latest(windows.flows, settings)
    active = windows.active.ravel()
    if regimes.own is None:
        own = estimate(ready, active, settings)
    else:
        own = regimes.own[windows.locations].reshape(-1, REGIME)
    pools = regimes.pools
    made = forecast(ready, active, own, pools.log_rates, pools.votes, horizon, settings)
    return Projected(*(each.reshape(windows.active.shape + each.shape[1:]) for each in made))


def _read(
    windows: _Windows, regimes: Regimes, steps: Array, horizon: int, settings: Settings
) -> Outcome:
    projected = _project(windows, regimes, horizon, settings)
    flows = projected.flows
    is_active = flows.shape[2] > 1
    cycle = settings.cycle
    reports = windows.flows[:, :, NEW]
    level = projected.levels[:, :, NEW, None]
    doubt = _doubt(reports[..., -settings.windows[1] - 2 :])
    new = flows[:, :, NEW]

    flat = _flatness(reports[..., -settings.windows[1] - 2 :])
    new += np.maximum(_LEVEL_SHARE * doubt, flat) * (level - new)
    shares = np.zeros(windows.active.shape)
    nearest = np.zeros(windows.active.shape, int)
    for at, step in enumerate(steps):
        loan = library.borrow(reports[:, at], regimes.library, step, horizon, settings)
        shares[:, at] = _take_loan(loan, flows[:, at], projected.levels[:, at], doubt[:, at, 0])
        nearest[:, at] = loan.nearest
    new[:] = _with_rise_limited(new, level, doubt, cycle)
    growth = (new[..., :cycle].mean(axis=-1, keepdims=True) + 1) / (level + 1)
    flows *= projected.factors
    if cycle > 1 and not is_active:
        # The weekday factors are five weeks' mean; last week's own pattern is fresher.
        like_last_week = reports[..., -cycle:][..., :horizon] * growth
        new[..., :cycle] += _LAST_WEEK_SHARE * np.nan_to_num(like_last_week - new[..., :cycle])

    point = np.exp(projected.point)
    room = point[..., ROOM]
    no_deaths = missing_where(np.isnan(room), np.zeros_like(room))
    return Outcome(
        points=_active_cases(flows, windows) if is_active else new,
        flows=flows,
        population=point[..., INFECTED] * (1 + room),
        # A point holds beta S / N; the paper's beta, times N, is larger by N / S.
        beta=point[..., BETA] * (1 + 1 / room),
        gamma=point[..., GAMMA],
        delta=point[..., DELTA] if is_active else no_deaths,
        regime=projected.regime,
        borrowed_share=shares,
        nearest_entry=nearest,
    )


def read(setup: ForecastSetup, series: TimeSeries, steps: Array) -> Outcome:
    """Return EpiCast's forecasts at these steps. Each step sees only the reports up to itself."""
    regimes = shared_regimes(setup, series, steps)
    settings = settings_for(series.frequency)
    parts = [
        _read(windows, regimes, steps, setup.horizon, settings)
        for windows in _windows(setup, series, steps)
    ]
    return concatenated(parts)
