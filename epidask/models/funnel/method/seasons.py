"""The usual course of the cases through one cycle: its peak and its strength."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epidask.numerics.arrays import Array, running_sum

POINTS = 73
"""Of a profile: five days each, in a year."""
PLACES = (np.arange(POINTS) + 0.5) / POINTS
TAILS = np.array([0.05, 0.95])
_SMOOTHING = 10 / 365
_REPLICATES = 400


class Season(NamedTuple):
    peak: Array
    """As a share of the cycle, from the first step on."""
    strength: Array
    """(highest - lowest) / (highest + lowest)."""


def described(profiles: Array) -> Season:
    """Of (..., point) profiles. The peak is that of a parabola through the highest three."""
    top = profiles.argmax(axis=-1, keepdims=True)
    before, highest, after = (
        np.take_along_axis(profiles, (top + side) % POINTS, -1)[..., 0] for side in (-1, 0, 1)
    )
    bend = np.minimum(before - 2 * highest + after, -1e-300)
    peak = PLACES[top[..., 0]] + (before - after) / (2 * bend) / POINTS
    lowest = np.maximum(profiles.min(axis=-1), 0)
    return Season(peak % 1, (highest - lowest) / np.maximum(highest + lowest, 1e-300))


def interval(estimate: Season, replicates: Season) -> Season:
    """(2, ...): the tails of (..., replicate) seasons, stretched to hold the `estimate`.

    The peak's ends lie about the estimate, and so may be under 0 or over 1.
    """
    apart = (replicates.peak - estimate.peak[..., None] + 0.5) % 1 - 0.5
    stronger = replicates.strength - estimate.strength[..., None]
    ends = []
    for centre, deviations in zip(estimate, (apart, stronger), strict=True):
        low, high = np.quantile(deviations, TAILS, axis=-1)
        ends.append(centre + np.array([np.minimum(low, 0), np.maximum(high, 0)]))
    return Season(*ends)


def trend(curve: Array, period: float) -> Array:
    """The mean over the cycle about each step, or over the nearest whole cycle."""
    width = min(round(period), curve.size)
    whole = np.clip(np.arange(curve.size), width // 2, curve.size - (width + 1) // 2)
    return np.asarray(running_sum(curve, width)[whole] / width)


def _by_cycle(values: Array, period: float, first: float = 0.0) -> Array:
    """(cycle, point): smoothed sums. Each cycle begins at the share `first` of one."""
    place = np.arange(values.size) / period
    cycle = (place - first + 1).astype(int)
    table = np.zeros((cycle[-1] + 1) * POINTS)
    below, share = np.divmod(place * POINTS - 0.5, 1)
    for point, part in ((below, 1 - share), (below + 1, share)):
        cells = cycle * POINTS + point.astype(int) % POINTS
        table += np.bincount(cells, part * values, table.size)
    smoothing = POINTS * max(_SMOOTHING, 0.5 / period)
    return np.asarray(gaussian_filter1d(table.reshape(-1, POINTS), smoothing, mode="wrap"))


def profile(curve: Array, period: float) -> Array:
    """At each point of the cycle, all the curve's cases over those of its trend."""
    cases, usual = (_by_cycle(each, period).sum(axis=0) for each in (curve, trend(curve, period)))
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
