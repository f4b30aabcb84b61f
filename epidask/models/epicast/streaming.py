"""EpiCast over a run of steps: learn regimes, pool them, read the pool, forecast."""

from dataclasses import dataclass

import numpy as np

from epidask.models.epicast import kernels
from epidask.models.epicast.pool import build_pools
from epidask.models.epicast.settings import settings_for
from epidask.models.epicast.sird import BETA, DELTA, INFECTED, ROOM
from epidask.models.stream import Stream, steps_behind
from epidask.numerics.arrays import Array, carry_forward, last_reported


@dataclass(frozen=True)
class Reading:
    """By location and step; NaN where the window could not be fitted."""

    points: Array
    population: Array
    rates: Array
    """Beta, gamma and delta."""
    regime: Array
    """The place in the pool, or -1 for the location's own regime."""


def _inputs(stream: Stream) -> tuple[Array, Array]:
    """The kernels' arrays. Active cases last over a skipped report, for up to one cycle."""
    active = stream.target
    if stream.is_active:
        age = np.arange(active.shape[1]) - last_reported(active)
        active = np.where(age <= stream.cycle, carry_forward(active), np.nan)
    return np.ascontiguousarray(stream.flows), np.ascontiguousarray(active)


def learn(stream: Stream, steps: Array) -> Array:
    """Each location's own regime at each step: (location, step, field)."""
    return kernels.estimate(*_inputs(stream), steps, settings_for(stream.frequency))


def read(stream: Stream, steps: Array, own: Array, pools: Array, horizon: int) -> Reading:
    own, pools = np.ascontiguousarray(own), np.ascontiguousarray(pools)
    points, used = kernels.forecast(
        *_inputs(stream), steps, own, pools, horizon, settings_for(stream.frequency)
    )
    infected, room = np.exp(used[..., INFECTED]), np.exp(used[..., ROOM])
    rates = np.exp(used[..., BETA : DELTA + 1])
    # The kernels hold beta S / N; the paper's beta, times N, is larger by N / S.
    rates[..., 0] *= 1 + 1 / room
    rates[..., 2] *= stream.is_active
    return Reading(points, infected * (1 + room), rates, used[..., -1])


def point_forecasts(stream: Stream, steps: Array, horizon: int, *, sharing: bool = True) -> Array:
    """(location, step, horizon), for a stream that holds every location."""
    settings = settings_for(stream.frequency)
    learnt = steps_behind(steps, settings.regime_life - 1)
    own, wanted = learn(stream, learnt), np.searchsorted(learnt, steps)
    pools = build_pools(own, settings, sharing=sharing)
    return read(stream, steps, own[:, wanted], pools.regimes[wanted], horizon).points
