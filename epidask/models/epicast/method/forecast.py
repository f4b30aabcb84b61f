"""EpiCast over a run of steps: learn regimes, share them, read what is shared, forecast."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from epidask.forecasting.as_of import Situation
from epidask.forecasting.screening.screen import screen
from epidask.forecasting.series import Stream, steps_behind
from epidask.models.epicast.method import kernels, library
from epidask.models.epicast.method.pool import build_pools
from epidask.models.epicast.method.settings import POOL_SIZE, settings_for
from epidask.models.epicast.method.sird import BETA, DELTA, INFECTED, POINT, ROOM
from epidask.models.epicast.method.window import NEW, lookback
from epidask.numerics.arrays import Array, at_steps, last_reported

# The shares of a forecast of new cases that come from the latest level, and at most from the
# library.
_LEVEL_SHARE = 1 / 3
_LIBRARY_SHARE = 0.55
# The library's forecast counts as at most this far below or above a location's own, in logs.
_MOST_LENT = (1.0, 0.12)
# The log of the most that new cases are forecast to rise, in a week or a longer step.
_MOST_RISE = 0.9
_LAST_WEEK_SHARE = 0.35
# Counts whose noise is under this share are smooth.
_SMOOTH = 0.015
# Windows are made for this many pairs of a location and a step at a time.
_WINDOWS = 8192


@dataclass(frozen=True)
class Reading:
    """By location and step; NaN where there was nothing to go by."""

    points: Array
    flows: Array
    """(row, horizon): new cases, and for active ones recoveries and deaths."""
    population: Array
    rates: Array
    """Beta, gamma and delta."""
    regime: Array
    """The place in the pool, or -1 for the location's own regime."""
    borrowed: Array
    """The library's share of the forecast, and its nearest entry's step and location."""


def _windows(
    situation: Situation, stream: Stream, steps: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """For a few locations at a time: screened flows, active cases, and steps since those were
    known.
    """
    size = max(_WINDOWS // steps.size, 1)
    rows = stream.flows.shape[1]
    aside = situation.set_aside
    for first in range(0, len(stream.target), size):
        some = slice(first, first + size)
        flows = stream.flows[some].reshape(-1, stream.flows.shape[-1])
        values = screen(
            flows, steps, stream.cycle, stream.year, summed=stream.summed, aside=aside
        ).values
        values = np.ascontiguousarray(values.reshape(-1, rows, *values.shape[1:]).swapaxes(1, 2))
        active, age = np.zeros((2, *values.shape[:2]))
        if stream.is_active:
            # Active cases last over a skipped report, for up to one cycle.
            recent = at_steps(
                stream.target[some], steps[:, None] - aside - np.arange(stream.cycle + 1)[::-1]
            )
            last = last_reported(recent)[..., -1:]
            active = np.take_along_axis(recent, last, -1)[..., 0]
            age = stream.cycle + aside - last[..., 0]
        yield values, np.ascontiguousarray(active), age


def sequel_steps(stream: Stream) -> int:
    """How long after a regime it is filed in the library."""
    return settings_for(stream.frequency).sequel[-1]


def learn(situation: Situation, stream: Stream, steps: Array) -> Array:
    """Each location's own regime at each step: (location, step, field)."""
    settings = settings_for(stream.frequency)
    return np.concatenate(
        [
            kernels.estimate(flows, active, lookback(settings), settings)
            for flows, active, _ in _windows(situation, stream, steps)
        ]
    )


def shared_regimes(situation: Situation, stream: Stream, steps: Array) -> tuple[Array, Array]:
    """The pool at each step (step, place, field), and the library (entry, field)."""
    settings = settings_for(stream.frequency)
    name = f"{stream.target.shape[1]}/{steps[0]}"
    parts = np.flatnonzero(stream.parts)

    def pools() -> Array:
        learnt = steps_behind(steps, settings.regime_life - 1)
        own = learn(situation, stream, learnt)
        situation.memo["regimes", name] = own[:, np.searchsorted(learnt, steps)]
        return build_pools(own[parts], parts, np.searchsorted(learnt, steps), settings)

    def entries() -> Array:
        flows = stream.flows[parts, NEW]
        found = [
            library.entries(
                screen(
                    flows,
                    step[None],
                    stream.cycle,
                    stream.year,
                    summed=stream.summed,
                    aside=situation.set_aside,
                ).values[:, 0],
                step,
                parts,
                settings,
            )
            for step in library.filing_steps(steps, settings)
        ]
        return np.concatenate(found or [np.empty((0, 1))])

    if not situation.sharing:
        return np.zeros((steps.size, POOL_SIZE, 6)), np.empty((0, 1))
    return situation.shared.get(f"pools/{name}", pools), situation.shared.get(
        f"library/{name}", entries
    )


def _doubt(counts: Array) -> Array:
    """Near 0 where the latest counts follow a smooth curve, and 1 with any usual noise.

    The cautions that serve real reports would only spoil the fit of an exact epidemic.
    """
    bends = np.diff(np.log(np.maximum(counts, 0) + 1), 2)
    noise = np.nan_to_num((bends**2).mean(axis=-1, keepdims=True) / 6, nan=1.0)
    return np.asarray(np.maximum(-np.expm1(-noise / _SMOOTH**2), 0.01))


def _read(
    windows: tuple[Array, Array, Array],
    own: Array | None,
    steps: Array,
    pools: Array,
    entries: Array,
    horizon: int,
    frequency: str,
) -> Reading:
    (screened, active, age) = windows
    settings = settings_for(frequency)
    own = (
        kernels.estimate(screened, active, lookback(settings), settings)
        if own is None
        else np.ascontiguousarray(own)
    )
    flows, levels, factors, used = kernels.forecast(
        screened, active, own, np.ascontiguousarray(pools), horizon, lookback(settings), settings
    )
    doubt = _doubt(screened[:, :, NEW, -settings.windows[1] - 2 :])
    flows[:, :, NEW] += _LEVEL_SHARE * doubt * (levels[:, :, NEW, None] - flows[:, :, NEW])
    borrowed = np.zeros((*active.shape, 3))
    for at, step in enumerate(steps):
        loan = library.borrow(screened[:, at, NEW], entries, step, horizon, settings)
        # Without a fit of its own, a location goes by the library and its latest level.
        unfitted = np.isnan(flows[:, at, NEW, 0]) & (loan.trust > 0)
        flows[unfitted, at] = levels[unfitted, at, :, None]
        share = loan.trust * np.where(unfitted, 1, _LIBRARY_SHARE * doubt[:, at, 0])
        mine = np.log1p(np.maximum(flows[:, at, NEW], 0))
        theirs = np.log1p(loan.cases)
        flows[:, at, NEW] = np.expm1(
            mine + share[:, None] * (theirs - mine).clip(-_MOST_LENT[0], _MOST_LENT[1])
        )
        borrowed[:, at] = np.column_stack([share, loan.nearest])
    # A fit's growth, carried on, can overshoot by far more than it can fall short.
    level = levels[:, :, NEW, None] + 1
    rise = np.log((flows[:, :, NEW] + 1) / level)
    reach = _MOST_RISE * np.maximum(np.arange(1, horizon + 1) / settings.cycle, 1) / doubt
    flows[:, :, NEW] = level * np.exp(np.where(rise > 0, reach * np.tanh(rise / reach), rise)) - 1
    trend = flows[:, :, NEW, : settings.cycle].mean(axis=-1, keepdims=True)
    flows *= factors
    points = flows[:, :, NEW]
    if settings.cycle > 1 and flows.shape[2] == 1:
        growth = (trend + 1) / level
        # The weekday factors are five weeks' mean; last week's own pattern is fresher.
        last_week = screened[:, :, NEW, -settings.cycle :][..., :horizon]
        first = points[..., : settings.cycle]
        first += _LAST_WEEK_SHARE * np.nan_to_num(last_week * growth - first)
    if is_active := flows.shape[2] > 1:
        change = points - flows[:, :, NEW + 1 :].sum(axis=2)
        points = np.maximum(
            active[..., None] + age[..., None] * change[..., :1] + change.cumsum(axis=-1), 0
        )
    infected = np.exp(used[..., INFECTED])
    room = np.exp(used[..., ROOM])
    rates = np.exp(used[..., BETA : DELTA + 1])
    # The kernels hold beta S / N; the paper's beta, times N, is larger by N / S.
    rates[..., 0] *= 1 + 1 / room
    rates[..., 2] *= is_active
    return Reading(points, flows, infected * (1 + room), rates, used[..., POINT], borrowed)


def read(situation: Situation, stream: Stream, steps: Array) -> Reading:
    """Each step sees only the reports up to itself."""
    pools, entries = shared_regimes(situation, stream, steps)
    known = situation.memo.pop(("regimes", f"{stream.target.shape[1]}/{steps[0]}"), None)
    parts: list[Reading] = []
    for windows in _windows(situation, stream, steps):
        done = sum(len(each.points) for each in parts)
        own = known[done : done + len(windows[0])] if isinstance(known, np.ndarray) else None
        parts.append(
            _read(windows, own, steps, pools, entries, situation.horizon, stream.frequency)
        )
    return Reading(
        *(
            np.concatenate([getattr(each, field.name) for each in parts])
            for field in fields(Reading)
        )
    )
