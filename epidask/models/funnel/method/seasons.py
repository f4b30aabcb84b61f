"""The usual course of the cases through one cycle: its peak and its strength."""

import functools
from typing import NamedTuple

import numpy as np

from epidask.numerics.arrays import Array, running_sum

POINTS = 73
"""Of a profile: five days each, in a year."""
PLACES = (np.arange(POINTS) + 0.5) / POINTS
TAILS = np.array([0.05, 0.95])
_SMOOTHING = 10 / 365
_REPLICATES = 400
_ANGLES = 2 * np.pi * np.outer([1, 2, 3], PLACES)
WAVES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).reshape(-1, POINTS)
"""(term, point): the cosine and sine of the first three harmonics."""
_DESIGN = np.vstack([np.ones(POINTS), WAVES[:4]])
_ITERATIONS = 12
# Beyond the highest point, the interval keeps this share of its reach.
_KEPT = 0.5


class Season(NamedTuple):
    peak: Array
    """As a share of the cycle, from the first step on."""
    strength: Array
    """(highest - lowest) / (highest + lowest)."""


def _top(profiles: Array) -> Array:
    """Where (..., point) profiles are highest, by a parabola through three points."""
    top = profiles.argmax(axis=-1, keepdims=True)
    before, highest, after = (
        np.take_along_axis(profiles, (top + side) % POINTS, -1)[..., 0] for side in (-1, 0, 1)
    )
    bend = np.minimum(before - 2 * highest + after, -1e-300)
    return np.asarray((PLACES[top[..., 0]] + (before - after) / (2 * bend) / POINTS) % 1)


def _strength(profiles: Array) -> Array:
    highest = profiles.max(axis=-1)
    lowest = np.maximum(profiles.min(axis=-1), 0)
    return np.asarray((highest - lowest) / np.maximum(highest + lowest, 1e-300))


def _stepped(logs: Array, profiles: Array) -> Array:
    """One Newton step of a Poisson regression on two harmonics, from its (..., point) `logs`.

    It is taken for each of (..., replicate, point) `profiles`.
    """
    mean = np.exp(logs)[..., None, :]
    curvature = (mean * _DESIGN) @ _DESIGN.T + 1e-6 * np.eye(len(_DESIGN))
    shares = profiles / np.maximum(profiles.mean(axis=-1, keepdims=True), 1e-300)
    return np.asarray(
        logs[..., None, :] + (shares - mean) @ _DESIGN.T @ np.linalg.inv(curvature) @ _DESIGN
    )


def _regressed(profiles: Array) -> Array:
    logs = np.zeros(profiles.shape)
    for _ in range(_ITERATIONS):
        step = _stepped(logs, profiles[..., None, :])[..., 0, :] - logs
        logs += step / np.maximum(step.max(axis=-1, keepdims=True), 1)
    return logs


def described(profiles: Array) -> Season:
    """Of (..., point) profiles. The peak is that of a Poisson regression on two harmonics.

    The highest point itself would jump by weeks with a holiday, where the top is flat.
    """
    return Season(_top(_regressed(profiles)), _strength(profiles))


def interval(profiles: Array, replicates: Array, observed: Array) -> Season:
    """(2, ...): the tails of (..., replicate, point) profiles, about the season of `profiles`.

    The peak's interval also reaches the highest point of the `observed` profiles, which is
    elsewhere in a lopsided season. Its ends may be under 0 or over 1.
    """
    logs = _regressed(profiles)
    peak = _top(logs)
    strength = _strength(profiles)

    def tails(deviations: Array) -> Array:
        low, high = np.quantile(deviations, TAILS, axis=-1)
        return np.array([np.minimum(low, 0), np.maximum(high, 0)])

    def apart(peaks: Array) -> Array:
        return np.asarray((peaks - peak[..., None] + 0.5) % 1 - 0.5)

    low, high = tails(apart(_top(_stepped(logs, replicates))))
    highest = apart(_top(observed)[..., None])[..., 0]
    reach = np.array(
        [np.minimum(low, highest + _KEPT * low), np.maximum(high, highest + _KEPT * high)]
    )
    return Season(peak + reach, strength + tails(_strength(replicates) - strength[..., None]))


def trend(curve: Array, period: float) -> Array:
    """The mean over the cycle about each step, or over the nearest whole cycle."""
    width = min(round(period), curve.size)
    whole = np.clip(np.arange(curve.size), width // 2, curve.size - (width + 1) // 2)
    return np.asarray(running_sum(curve, width)[whole] / width)


@functools.lru_cache(maxsize=2)
def folding(period: float, length: int) -> Array:
    """(time, point): the weights that make smoothed sums by the place in the cycle."""
    apart = (np.arange(length)[:, None] / period - PLACES + 0.5) % 1 - 0.5
    return np.asarray(np.exp(-((apart / max(_SMOOTHING, 0.5 / period)) ** 2) / 2))


def _by_cycle(values: Array, period: float, first: float) -> Array:
    """(cycle, point): smoothed sums. Each cycle begins at the share `first` of one."""
    cycles = np.floor(np.arange(values.size) / period - first)
    starts = np.flatnonzero(np.diff(cycles, prepend=-2))
    return np.add.reduceat(values[:, None] * folding(period, values.size), starts)


def profile(curve: Array, period: float) -> Array:
    """At each point of the cycle, all the curve's cases over those of its trend."""
    cases, usual = np.array([curve, trend(curve, period)]) @ folding(period, curve.size)
    return np.asarray(cases / np.maximum(usual, 1e-300))


def resampled(reports: Array, usual: Array, period: float, trough: float) -> Array:
    """(replicate, point): the profiles of other records like these `reports`.

    `usual` is their trend, and 0 where there is no report. Each cycle's departure from the mean
    profile gets a random weight, so whatever runs together within a cycle is allowed for.
    """
    cases, level = (_by_cycle(each, period, trough) for each in (reports, usual))
    has_reports = level.sum(axis=1) > 0
    cases, level = cases[has_reports], level[has_reports]
    whole = level.sum(axis=0) + 1e-9 * level.sum() / POINTS
    mean = cases.sum(axis=0) / whole
    departures = (cases - mean * level) / whole
    # A fixed draw keeps the seed out of it. Few cycles give Student's t in place of the normal.
    rng = np.random.default_rng(0)
    freedom = max(level.sum() ** 2 / (level.sum(axis=1) ** 2).sum() - 1, 1)
    spread = np.sqrt((freedom + 1) / rng.chisquare(freedom, (_REPLICATES, 1)))
    return np.asarray(mean + spread * rng.standard_normal((_REPLICATES, len(cases))) @ departures)
