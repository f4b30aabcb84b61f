"""A stochastic SEIR, not our model: school terms, births, under-reporting, a slow vaccine."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d

_WARM_UP_DAYS = round(32 * 365.25)
_HOLIDAYS = ((0, 6), (100, 115), (200, 251), (300, 307), (356, 366))


@dataclass(frozen=True)
class Epidemic:
    counts: np.ndarray
    """Weekly reports, from the first of January."""
    vaccine_week: int | None
    outbreak_weeks: list[int]
    alternation: float
    """The mean size of the log ratio of one year's cases to the last's, before any vaccine."""
    peak_day: float
    """Of all the years' onsets together, counted from 0."""
    averted: float
    """Since the vaccine, against the same run without it."""


@numba.njit(cache=False)
def _onsets(
    seed: int, people: float, r0: float, births: float, contacts: np.ndarray, newborn: np.ndarray
) -> np.ndarray:
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator)
    poisson, binomial = np.random.poisson, np.random.binomial
    s = int(people / r0)
    e = i = int(people * 2e-4)
    onsets = np.empty(contacts.size)
    for day in range(contacts.size):
        infected = min(poisson(s * -np.expm1(-contacts[day] * (i + 5) / people)), s)
        onsets[day] = binomial(e, 1 / 8)
        healed = binomial(i, 1 / 5)
        s = max(s + poisson(newborn[day]) - infected - poisson(s * births / 365), 0)
        e = e + infected - int(onsets[day])
        i = i + int(onsets[day]) - healed
    return onsets


def _terms(swing: float, late_days: int = 0) -> np.ndarray:
    """Return the multiplier of contacts on each day of the year."""
    term = np.ones(366)
    for first, last in _HOLIDAYS:
        term[first:last] = -1
    return 1 + swing * np.roll(term - term.mean(), late_days)


def _reports(onsets: np.ndarray, reported: float, rng: np.random.Generator) -> np.ndarray:
    """Return the weekly reports of the daily onsets that follow the warm-up."""
    record = onsets[_WARM_UP_DAYS:]
    weeks = record[: record.size // 7 * 7].reshape(-1, 7).sum(axis=1)
    return rng.poisson(weeks * reported * rng.gamma(50, 0.02, weeks.size)).astype(float)


def epidemic(
    seed: int,
    years: int = 45,
    vaccine: bool = True,
    outbreaks: int = 0,
    place: tuple[int, float, int, float] | None = None,
) -> Epidemic:
    """Even seeds are like measles, mostly with a two-year cycle; odd ones have yearly waves.

    A `place` of that disease is its number, its people, the days by which its terms are late, and
    the years by which its vaccine is.
    """
    rng = np.random.default_rng(seed)
    number, people, late_days, late_years = place or (0, 10 ** rng.uniform(6.5, 7.5), 0, 0)
    days = np.arange(_WARM_UP_DAYS + round(years * 365.25))
    day_of_year = (days % 365.25).astype(int)
    r0, births = (rng.uniform(15, 19), 0.02) if seed % 2 == 0 else (rng.uniform(6, 11), 0.025)
    swing = rng.uniform(0.2, 0.3) if seed % 2 == 0 else rng.uniform(0.05, 0.15)
    reported = rng.uniform(0.1, 0.5)
    start = _WARM_UP_DAYS + int((rng.uniform(0.4, 0.65) * years + late_years) * 365)
    uptake = rng.uniform(0.7, 0.92) * np.clip((days - start) / (365 * rng.uniform(2, 8)), 0, 1)

    rng = np.random.default_rng([seed, number])
    contacts = r0 / 5 * _terms(swing, late_days)[day_of_year]
    contacts *= rng.gamma(1000, 1e-3, days.size // 7 + 1)[days // 7]
    # An outbreak follows when many who are susceptible move in.
    arrivals = (np.arange(outbreaks) + 1) * (start - _WARM_UP_DAYS) // (outbreaks + 1)
    moving_in = 2 * births * people * np.isin(days - _WARM_UP_DAYS, arrivals)
    inner_seed = rng.integers(2**31)
    onsets, otherwise = (
        _onsets(inner_seed, people, r0, births, contacts, people * births / 365 * share + moving_in)
        for share in (1 - vaccine * uptake, 1 + 0 * uptake)
    )

    record = onsets[_WARM_UP_DAYS:]
    before = onsets[_WARM_UP_DAYS + 250 : start]
    yearly = before[: before.size // 365 * 365].reshape(-1, 365).sum(axis=1)
    by_day = np.bincount(day_of_year[_WARM_UP_DAYS:], record)[:365]
    return Epidemic(
        _reports(onsets, reported, rng),
        (start - _WARM_UP_DAYS) // 7 if vaccine else None,
        (arrivals // 7).tolist(),
        float(np.abs(np.diff(np.log(yearly + 1))).mean()),
        float(gaussian_filter1d(by_day, 10, mode="wrap").argmax()),
        float(1 - onsets[start:].sum() / otherwise[start:].sum()),
    )


BIRTH_RATE = 0.02


def town(
    seed: int, people: float, r0: float, reported: float, effect: float = 0.0, years: int = 45
) -> tuple[np.ndarray, np.ndarray]:
    """Return a town's weekly reports, and the weather that multiplies its contacts.

    The multiplier is exp(effect x weather), scaled to a mean of 1.
    """
    rng = np.random.default_rng(seed)
    days = np.arange(_WARM_UP_DAYS + round(years * 365.25))
    week = (days - _WARM_UP_DAYS) // 7
    weather = gaussian_filter1d(rng.normal(size=np.ptp(week) + 1), 2)
    weather /= weather.std()
    of_weather = np.exp(effect * weather)[week - week[0]]
    contacts = r0 / 5 * _terms(rng.uniform(0.05, 0.3))[(days % 365.25).astype(int)]
    contacts *= (
        rng.gamma(1000, 1e-3, days.size // 7 + 1)[days // 7] * of_weather / of_weather.mean()
    )
    newborn = np.full(days.size, people * BIRTH_RATE / 365)
    onsets = _onsets(rng.integers(2**31), people, r0, BIRTH_RATE, contacts, newborn)
    reports = _reports(onsets, reported, rng)
    return reports, weather[-week[0] :][: reports.size]


def country(
    seed: int, people: np.ndarray, kilometres: np.ndarray, power: float, years: int = 15
) -> np.ndarray:
    """Return the (town, week) reports of towns whose visitors fall off with distance to a power."""
    rng = np.random.default_rng(seed)
    weights = (kilometres + np.diag(np.full(people.size, np.inf))) ** -power
    weights *= 0.002 * np.sqrt(people / 1e5)[:, None] / weights.sum(axis=1, keepdims=True)
    contacts = 17 / 5 * _terms(0.25)
    s = (people / 17).astype(int)
    e = i = (people * 2e-4).astype(int)
    onsets = np.empty((_WARM_UP_DAYS + round(years * 365.25), people.size), int)
    for day, new in enumerate(onsets):
        force = contacts[int(day % 365.25)] * (i + weights @ i + 0.01) / people
        infected = rng.binomial(s, -np.expm1(-force))
        new[:] = rng.binomial(e, 1 / 8)
        s = s - infected
        s += rng.poisson(people * BIRTH_RATE / 365) - rng.binomial(s, BIRTH_RATE / 365)
        e, i = e + infected - new, i + new - rng.binomial(i, 1 / 5)
    return np.array([_reports(each, 0.5, rng) for each in onsets.T])
