"""A stochastic SEIR, not our model: school terms, births, under-reporting, a slow vaccine."""

from dataclasses import dataclass

import numpy as np

_WARM_UP_YEARS = 30
_HOLIDAYS = ((0, 6), (100, 115), (200, 251), (300, 307), (356, 365))


@dataclass(frozen=True)
class Epidemic:
    counts: np.ndarray
    """Weekly reports."""
    vaccine_week: int | None
    outbreak_weeks: list[int]
    alternation: float
    """The mean size of the log ratio of one year's cases to the last's, before any vaccine."""


def epidemic(seed: int, years: int = 45, vaccine: bool = True, outbreaks: int = 0) -> Epidemic:
    """Even seeds are like measles, mostly with a two-year cycle; odd ones have yearly waves."""
    rng = np.random.default_rng(seed)
    people = 10 ** rng.uniform(6.5, 7.5)
    days = (years + _WARM_UP_YEARS) * 365
    r0, births = (rng.uniform(15, 19), 0.02) if seed % 2 == 0 else (rng.uniform(6, 11), 0.025)
    swing = rng.uniform(0.2, 0.3) if seed % 2 == 0 else rng.uniform(0.05, 0.15)
    reported = rng.uniform(0.1, 0.5)
    term = np.ones(365)
    for first, last in _HOLIDAYS:
        term[first:last] = -1
    contacts = r0 / 5 * (1 + swing * (term - term.mean()))[np.arange(days) % 365]
    contacts *= np.repeat(rng.gamma(1000, 1e-3, days // 7 + 1), 7)[:days]
    first_day = _WARM_UP_YEARS * 365
    start = first_day + int(rng.uniform(0.4, 0.65) * years * 365)
    uptake = (
        vaccine
        * rng.uniform(0.7, 0.92)
        * np.clip((np.arange(days) - start) / (365 * rng.uniform(2, 8)), 0, 1)
    )
    # An outbreak follows when many who are susceptible move in.
    arrivals = first_day + (np.arange(outbreaks) + 1) * (start - first_day) // (outbreaks + 1)
    s = int(people / r0)
    e = int(people * 2e-4)
    i = int(people * 2e-4)
    onsets = np.empty(days)
    for day in range(days):
        infected = rng.binomial(s, -np.expm1(-contacts[day] * (i + 5) / people))
        onsets[day] = rng.binomial(e, 1 / 8)
        healed = rng.binomial(i, 1 / 5)
        s += (
            rng.poisson(people * births / 365 * (1 - uptake[day]))
            - infected
            - rng.binomial(s, births / 365)
        )
        s += int(2 * births * people) * (day in arrivals)
        e = e + infected - int(onsets[day])
        i = i + int(onsets[day]) - healed
    weeks = onsets[first_day:][: years * 365 // 7 * 7].reshape(-1, 7).sum(axis=1)
    yearly = (
        onsets[first_day + 250 : start][: (start - first_day - 250) // 365 * 365]
        .reshape(-1, 365)
        .sum(axis=1)
    )
    return Epidemic(
        rng.poisson(weeks * reported * rng.gamma(50, 0.02, weeks.size)).astype(float),
        (start - first_day) // 7 if vaccine else None,
        ((arrivals - first_day) // 7).tolist(),
        float(np.abs(np.diff(np.log(yearly))).mean()),
    )
