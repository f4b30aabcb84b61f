"""Simulated epidemics, for the courses that the real records have too few of."""

import numpy as np
from examples import YEAR, Record
from scipy.signal import lfilter

_CHRISTMAS_DAY = 358
# The first years only bring the model to its own cycle.
_SETTLING_WEEKS = 104


def _wandering(rng: np.random.Generator, shape: tuple[int, ...], weeks: float) -> np.ndarray:
    """Noise of variance one that keeps its value for about `weeks`."""
    keep = np.exp(-1 / weeks)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape))


def _holidays(days: np.ndarray) -> np.ndarray:
    """The share of each week that lies in the two weeks from just before Christmas."""
    each_day = days[:, None] - np.arange(7)
    since = ((each_day - each_day.astype("M8[Y]")).astype(int) - _CHRISTMAS_DAY + 3) % 365
    return (since < 14).mean(axis=1)


def epidemic(rng: np.random.Generator, weeks: int = 520, places: int = 24) -> Record:
    """A seasonal SIRS in places that mix. New variants give it sharp peaks and second waves.

    Half of them are winter diseases, with fewer contacts, and often fewer reports, at Christmas.
    """
    days = np.datetime64("1900-01-01") + rng.integers(7) + 7 * np.arange(weeks)
    is_dated = rng.random() < 0.5
    holidays = _holidays(days) * is_dated
    phase = rng.normal(0.3, 0.5) if is_dated else rng.uniform(0, 2 * np.pi)
    generations = rng.uniform(0.7, 2.2)  # in a week
    r0 = rng.uniform(1.3, 2.5)
    waning = 1 / (YEAR * np.exp(rng.uniform(-0.8, 1.5)))
    angle = 2 * np.pi * np.arange(weeks) / YEAR + rng.normal(0, rng.uniform(0.1, 0.5), (places, 1))
    season = rng.uniform(0.02, 0.25) * np.cos(angle + phase)
    season += rng.uniform(0, 0.08) * np.cos(2 * angle + rng.uniform(0, 2 * np.pi))
    contacts = r0 * np.exp(
        season
        - rng.uniform(0, 0.2) * holidays
        + rng.uniform(0.02, 0.1) * _wandering(rng, (weeks,), rng.uniform(2, 15))
        + rng.uniform(0.02, 0.08) * _wandering(rng, (places, weeks), rng.uniform(2, 10))
    )
    escape = (rng.random(weeks) < rng.uniform(0, 0.03)) * rng.uniform(0, 0.3, weeks)
    mixing = 10 ** rng.uniform(-2.5, -0.7)
    seeding = 10 ** rng.uniform(-5.5, -3.7)
    susceptible = np.full(places, 1 / r0)
    new = np.full(places, 1e-3)
    infections = np.empty((places, weeks))
    for week in range(weeks):
        growth = (contacts[:, week] * susceptible) ** generations
        force = growth * (new + mixing * (new.mean() - new)) + seeding
        new = susceptible * -np.expm1(-force / susceptible)
        susceptible += (waning + escape[week]) * (1 - susceptible) - new
        infections[:, week] = new
    mean = infections / infections.mean() + rng.choice([0, 0.03, 0.15, 0.5])
    mean *= 10 ** rng.uniform(0.7, 3) * rng.lognormal(0, 1, (places, 1))
    mean *= np.exp(rng.uniform(0, 0.06) * rng.normal(size=weeks))
    mean *= 1 - rng.choice([0, 0, 0.15, 0.35]) * holidays
    noise = rng.uniform(0.02, 0.2) * rng.lognormal(0, 0.4, (places, 1))
    counts = rng.poisson(mean * np.exp(noise * rng.normal(size=mean.shape))).astype(float)
    return Record(counts[:, _SETTLING_WEEKS:], days[_SETTLING_WEEKS:] if is_dated else None)
