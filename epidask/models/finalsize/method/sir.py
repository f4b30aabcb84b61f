"""SIR rates by differences and by the best-backward solution, and the final size they imply.

The reports are the cumulative infections N - S. `times` are in steps; `counts` never fall.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import lambertw

from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper, kernel
from epidask.numerics.least_squares import differenced, minimise
from epidask.numerics.sir import rk4_step

# An estimate this many times the count so far has diverged.
DIVERGED_RATIO = 100.0
_CONTACT, _GAMMA, _INFECTED, _SUSCEPTIBLE = range(4)


@dataclass(frozen=True)
class SirFit:
    infection_rate: float
    """Lambda times the population."""
    removal_rate: float
    population: float
    infected: float
    """At the last report."""
    final_size: float
    """Infinite where the estimate diverged."""
    cost: float = np.nan


def recency_weights(count: int, power: float) -> Array:
    weights = (np.arange(1, count + 1) / count) ** power
    return np.asarray(weights / weights.sum())


@helper
def _residuals(x: Array, problem: Any, out: Array) -> None:
    """Fill `out` with the weighted errors of the curve, integrated back from the last report.

    `x` is the logarithm of (lambda S, gamma, I, S), all at the last report.
    """
    times, counts, root_weights = problem
    last = np.exp(x[_SUSCEPTIBLE])
    gamma = np.exp(x[_GAMMA])
    i = np.exp(x[_INFECTED])
    contact = np.exp(x[_CONTACT]) / last
    s = last
    out[times.size - 1] = 0.0
    for j in range(times.size - 2, -1, -1):
        pieces = int(np.ceil(times[j + 1] - times[j]))
        for _ in range(pieces):
            s, i = rk4_step(s, i, contact, gamma, (times[j] - times[j + 1]) / pieces)
        out[j] = root_weights[j] * (counts[-1] + last - s - counts[j])


@kernel
def _best_of(starts: Array, box: Array, times: Array, counts: Array, root_weights: Array) -> Array:
    """Refine each row of `starts` in place, and return their costs."""
    costs = np.empty(starts.shape[0])
    for k in range(starts.shape[0]):
        costs[k] = minimise(
            _residuals,
            differenced,
            (times, counts, root_weights),
            starts[k],
            box,
            times.size,
            300,
            1e-8,
            0.0,
        )
    return costs


def _final_size(
    rate: float, gamma: float, population: float, infected: float, count: float
) -> float:
    """Return the final size, from the conserved quantity S + I - (gamma / lambda) log S."""
    susceptible = population - count
    per_person = rate / population / gamma
    argument = -per_person * susceptible * np.exp(-per_person * (susceptible + infected))
    left = -lambertw(max(argument, -np.exp(-1) + 1e-16)).real / per_person
    return float(max(population - left, count))


def _infected(times: Array, counts: Array, period: float) -> Array:
    """Return the infected, who are those reported within the last `period`.

    The first report is spread over one period.
    """
    return np.asarray(
        counts - np.interp(times - period, np.r_[times[0] - period, times], np.r_[0, counts])
    )


def by_differences(
    times: Array, counts: Array, population: float, period: float, *, forward: bool
) -> SirFit | None:
    """Return the median of the rates from report to report; None where there is nothing to divide
    by.
    """
    infected = _infected(times, counts, period)
    at = slice(None, -1) if forward else slice(1, None)
    exposure = np.diff(times) * infected[at]
    usable = (exposure > 0) & (counts[at] < population)
    if not usable.any() or population <= counts[-1]:
        return None
    infections = np.diff(counts)
    contacts = exposure * (population - counts[at])
    rate = float(np.median(population * infections[usable] / contacts[usable]))
    gamma = float(np.median(np.diff(counts - infected)[usable] / exposure[usable]))
    if not (rate > 0 and gamma > 0):
        return None
    return SirFit(
        rate,
        gamma,
        population,
        infected[-1],
        _final_size(rate, gamma, population, infected[-1], counts[-1]),
    )


def best_backward(
    times: Array,
    counts: Array,
    *,
    power: float = 0,
    population: float | None = None,
    period: float | None = None,
) -> SirFit:
    """Return the fit with the least weighted squared error, integrated back from the last report.

    A given infectious `period` sets the number now infected; otherwise that is estimated, and the
    period is 1 / gamma.
    """
    count = float(counts[-1])
    box = np.log(
        [[1e-4, 1 / 60, count * 1e-9, count * 1e-6], [3, 1, count, count * 10 * DIVERGED_RATIO]]
    )
    if population is not None:
        box[:, _SUSCEPTIBLE] = np.log(max(population - count, count * 1e-6))
    if period is not None:
        box[:, _INFECTED] = np.log(max(_infected(times, counts, period)[-1], count * 1e-9))
    # Start from the latest flow of cases, for a few periods and amounts of room left.
    span = max(min(7.0, times[-1] - times[0]), 1.0)
    flow = max(_infected(times, counts, span)[-1] / span, count * 1e-5)
    guesses = ((0.1, 0.05, 0.3), (0.2, 0.2, 1.0), (0.5, 0.5, 5.0), (0.3, 0.2, 0.6))
    starts = np.log([(rate, gamma, flow / rate, count * room) for gamma, rate, room in guesses])
    weights = np.sqrt(recency_weights(times.size, power))
    costs = np.nan_to_num(_best_of(starts, box, times, counts, weights), nan=np.inf)
    rate, gamma, infected, susceptible = np.exp(starts[costs.argmin()])
    total = susceptible + count
    rate *= total / susceptible
    size = _final_size(rate, gamma, total, infected, count)
    if not np.isfinite(costs.min()) or (population is None and size > DIVERGED_RATIO * count):
        size = np.inf
    return SirFit(rate, gamma, total, infected, size, float(costs.min()))
