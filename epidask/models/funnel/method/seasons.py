"""The mean yearly profile of the cases, outbreaks included: its peaks and its strength.

The profile is the mean of the reports at each time of year, smoothed over ten days, with the curve
standing in for missing reports. It is drawn toward the curve's own profile by as much as the noise
of the reports explains the difference, which steadies a place with few cases.
"""

import functools
from typing import NamedTuple

import numpy as np

from epidask.models.funnel.method.regression import DRAWS, random_numbers, tails
from epidask.numerics.arrays import Array

POINTS = 73
"""A profile has so many points: five days each, in a year."""
PLACES = (np.arange(POINTS) + 0.5) / POINTS
_SMOOTHING = 10 / 365
_ANGLES = 2 * np.pi * np.outer([1, 2, 3], PLACES)
_WAVES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).reshape(-1, POINTS)
# With a prime number of points, products with these are far quicker than the FFT. Each wave has two
# columns, for its cosine and sine.
_TO_WAVES = np.fft.rfft(np.eye(POINTS)).view(float)
_FROM_WAVES = np.fft.irfft(np.eye(POINTS + 1).view(complex), POINTS)
# The prior's size of a wave that the curve lacks, relative to the mean.
_USUAL_DEPARTURE = 0.05
# A second peak rises above the troughs on both sides of it by this share of the whole swing.
_PROMINENT = 0.25


class Season(NamedTuple):
    peak: Array
    """It is a share of the cycle, from the first step on."""
    strength: Array
    """It is (highest - lowest) / (highest + lowest)."""


def harmonic_orders(period: float) -> Array:
    """Return (order, term): 1 for the terms of each harmonic that the steps are fine enough for."""
    return np.eye(3).repeat(2, axis=1) * (period / np.array([[1], [2], [3]]) > 2)


def described(profiles: Array) -> Season:
    """Return the peak and strength of (..., point) profiles.

    The peak is that of a parabola through the highest point and its neighbours.
    """
    top = profiles.argmax(axis=-1, keepdims=True)
    before, highest, after = (
        np.take_along_axis(profiles, (top + side) % POINTS, -1)[..., 0] for side in (-1, 0, 1)
    )
    bend = np.minimum(before - 2 * highest + after, -1e-300)
    peak = (PLACES[top[..., 0]] + (before - after) / (2 * bend) / POINTS) % 1
    # Over so short an axis, this is quicker than `min`.
    lowest = np.take_along_axis(profiles, profiles.argmin(axis=-1, keepdims=True), -1)[..., 0]
    lowest = np.maximum(lowest, 0)
    return Season(peak, (highest - lowest) / np.maximum(highest + lowest, 1e-300))


@functools.lru_cache(maxsize=2)
def _folding(period: float, length: int) -> Array:
    """Return the (time, point) weights that make smoothed means by the place in the cycle."""
    apart = (np.arange(length)[:, None] / period - PLACES + 0.5) % 1 - 0.5
    weights = np.exp(-((apart / max(_SMOOTHING, 0.5 / period)) ** 2) / 2)
    return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))


def profile(cases: Array, period: float) -> Array:
    """Return the (..., point) mean of (..., time) cases at each point of the cycle."""
    return np.asarray(cases @ _folding(period, cases.shape[-1]))


def _cycle_starts(length: int, period: float, first: float) -> Array:
    """Return the first step of each cycle, which begins at the share `first` of one."""
    return np.flatnonzero(np.diff(np.floor(np.arange(length) / period - first), prepend=-2))


def _by_cycle(values: Array, period: float, starts: Array) -> Array:
    """Return (series, cycle, point): what each cycle adds to the profile of the values."""
    weights = _folding(period, values.shape[1])
    spans = map(slice, starts, [*starts[1:], None])
    return np.stack([values[:, span] @ weights[span] for span in spans], axis=1)


def _second_peak(mean: Array, draws: Array) -> float:
    """Return the most prominent other peak of a profile, or NaN if the draws do not bear it out."""
    order = np.roll(np.arange(POINTS), -mean.argmax())
    heights = mean[order]
    dips = np.maximum(np.minimum.accumulate(heights), np.minimum.accumulate(heights[::-1])[::-1])
    at = int((heights - dips).argmax())
    if heights[at] - dips[at] <= _PROMINENT * np.ptp(heights):
        return np.nan
    troughs = order[[heights[:at].argmin(), at + heights[at:].argmin()]]
    rises = draws[:, [order[at]]] - draws[:, troughs]
    return float(PLACES[order[at]]) if (tails(rises.T)[0] > 0).all() else np.nan


def trough(curve: Array, period: float) -> float:
    """Return the share of the cycle at which a curve's profile is lowest."""
    return float(PLACES[profile(curve, period).argmin()])


def _scatter(by_year: Array, sizes: Array) -> Array:
    """Return each year's (series, year, point) departure from its due share of all years'."""
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    scatter = by_year - shares[..., None] * by_year.sum(axis=1, keepdims=True)
    # The mean has taken up some of it.
    return np.asarray(
        scatter / np.sqrt(np.maximum(1 - (shares**2).sum(axis=1), 0.1))[:, None, None]
    )


def _power(squares: Array) -> Array:
    """Return, in both of each wave's columns, the sum of its cosine's and its sine's squares."""
    return np.asarray((squares[:, ::2] + squares[:, 1::2]).repeat(2, axis=1))


def _shrunk(
    of_curve: Array, departure: Array, scatter: Array, covariances: Array
) -> tuple[Array, Array]:
    """Return the profile's posterior mean, and its (series, source, point) independent errors.

    Each wave of the reports' departure from the curve is kept as far as the years agree on it.
    Where it is not kept, the doubt is that of the regression's harmonics.
    """
    waves, of_years = departure @ _TO_WAVES, scatter @ _TO_WAVES
    noise = _power(np.einsum("syw,syw->sw", of_years, of_years)) + 1e-300
    usual = (_USUAL_DEPARTURE * of_curve.sum(axis=1, keepdims=True)) ** 2
    signal = np.clip(_power(waves**2) - noise, 0, usual)
    trust = signal / (signal + noise)
    doubt = np.sqrt(1 - trust[:, 2 : 2 + len(_WAVES), None]) * _WAVES
    errors = [
        of_years @ (np.sqrt(trust)[..., None] * _FROM_WAVES),
        np.linalg.cholesky(covariances).mT @ doubt * of_curve[:, None],
    ]
    return of_curve + (trust * waves) @ _FROM_WAVES, np.concatenate(errors, axis=1)


def estimates(
    counts: Array, curves: Array, period: float, first: float, covariances: Array | None
) -> dict[str, Array]:
    """Return each series' peaks and strength by their stored names, with the intervals' ends.

    `counts` have NaN for no report, and they and the `curves` are (series, time). Each cycle begins
    at the share `first` of one. `covariances` are the posterior's, of the harmonics in the curves;
    without them the profile is that of the reports alone. A draw gives each year's departure from
    the curve a random weight, and has harmonics of its own.
    """
    of_curve = profile(curves, period)
    seen = ~np.isnan(counts)
    starts = _cycle_starts(counts.shape[1], period, first)
    by_year = _by_cycle((np.fmax(counts, 0) - curves) * seen, period, starts)
    weights = _folding(period, counts.shape[1]).sum(axis=1)
    sizes = np.add.reduceat(curves * seen * weights, starts, axis=1) + 1e-300
    mean, errors = of_curve + by_year.sum(axis=1), _scatter(by_year, sizes)
    if covariances is not None:
        mean, errors = _shrunk(of_curve, by_year.sum(axis=1), errors, covariances)
    # Single precision takes half the time, and errs far less than so few draws do.
    weighed = random_numbers().standard_normal((DRAWS, errors.shape[1])).astype(np.float32)
    units = np.abs(mean).max(axis=1)[:, None, None] + 1e-300
    draws = weighed @ (errors / units).astype(np.float32)
    draws += (mean[:, None] / units).astype(np.float32)

    best = described(mean)
    drawn = described(draws)
    peak_ends = best.peak + tails((drawn.peak - best.peak[:, None] + 0.5) % 1 - 0.5)
    # Noise makes any profile look stronger, so the draws are taken about their own median.
    stronger = drawn.strength - np.median(drawn.strength, axis=1, keepdims=True)
    strength_ends = np.clip(best.strength + tails(stronger), 0, 1)
    return {
        "season_peak": best.peak,
        "season_peak_lower": peak_ends[0],
        "season_peak_upper": peak_ends[1],
        "season_second_peak": np.array(list(map(_second_peak, mean, draws))),
        "season_strength": best.strength,
        "season_strength_lower": strength_ends[0],
        "season_strength_upper": strength_ends[1],
    }
