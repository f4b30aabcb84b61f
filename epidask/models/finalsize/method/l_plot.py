"""Every estimate of an outbreak's final size, at every cut-off."""

from dataclasses import dataclass, replace

import numpy as np

from epidask.models.finalsize.method import logistic, sir
from epidask.models.finalsize.method.predictions import closest_two, decay_fit, restricted_rmse
from epidask.numerics.arrays import Array

SCHEMES = ("sir", "sir_p1", "sir_p2", "sir_forward", "sir_backward")
_PRIMARY = ("sir", "sode", "truncated")
_DECAYED = (*_PRIMARY, "mean", "ensemble")
METHODS = (*_DECAYED, *SCHEMES[1:], *(f"decay_{name}" for name in _DECAYED))
MIN_REPORTS = 5
# Three parameters need this many distinct counts.
_LEAST_LEVELS = 4


@dataclass(frozen=True)
class FinalSize:
    """Arrays by cut-off. An estimate is infinite where it diverged, NaN where none was tried."""

    cutoffs: Array
    count_so_far: Array
    estimates: dict[str, Array]
    lower: Array
    upper: Array
    sir_parameters: Array
    """(scheme, cut-off, field): infection rate, removal rate, population."""
    restricted_rmse: dict[str, float]
    """Against the last count; NaN unless the outbreak has ended."""


def has_ended(times: Array, counts: Array) -> bool:
    """Return whether the last seventh of the record added under 1% of the count."""
    earlier = np.interp(times[-1] - (times[-1] - times[0]) / 7, times, counts)
    return bool(counts[-1] - earlier < 0.01 * counts[-1])


def _sir_fits(
    times: Array, counts: Array, population: float | None, period: float | None
) -> list[sir.SirFit | None]:
    """Return a fit for each of SCHEMES, with an infinite final size where it diverged."""
    solved = [
        sir.best_backward(times, counts, power=power, population=population, period=period)
        for power in range(3)
    ]
    plain = solved[0]
    fits: list[sir.SirFit | None] = [*solved]
    for forward in (True, False):
        fit = sir.by_differences(
            times,
            counts,
            population or plain.population,
            period or 1 / plain.removal_rate,
            forward=forward,
        )
        if fit is not None:
            runaway = population is None and fit.final_size > sir.DIVERGED_RATIO * counts[-1]
            if runaway or np.isinf(plain.final_size):
                fit = replace(fit, final_size=np.inf)
        fits.append(fit)
    return fits


def final_size(
    cumulative: Array,
    cutoffs: Array | None = None,
    *,
    population: float | None = None,
    infectious_period: float | None = None,
) -> FinalSize:
    """Estimate an outbreak's final size, as it would have been estimated at each step.

    Parameters
    ----------
    cumulative
        The count so far at regular steps, with NaN where there is no report.
    cutoffs
        The steps to estimate at; by default, all. One without a report repeats the estimate before
        it.
    population, infectious_period
        Known values, which are otherwise fitted. The period is in steps.

    Returns
    -------
    An object with `estimates` (by method, and infinite where one diverged), `lower`, `upper`,
    `count_so_far` and `restricted_rmse`.

    Examples
    --------
    >>> found = epidask.methods.final_size([4, 9, 20, 41, 75, 118, 157, 183, 197, 204])
    >>> bool(204 < found.estimates["ensemble"][-1] < 215)
    True
    """
    cumulative = np.asarray(cumulative, float)
    cutoffs = np.arange(cumulative.size) if cutoffs is None else np.asarray(cutoffs)
    times = np.flatnonzero(cumulative > 0).astype(float)
    reports = cumulative[cumulative > 0]
    sizes, column = np.unique(np.searchsorted(times, cutoffs, side="right"), return_inverse=True)
    found = {name: np.full(sizes.size, np.nan) for name in (*METHODS, "lower", "upper")}
    parameters = np.full((len(SCHEMES), sizes.size, 3), np.nan)
    for at, size in enumerate(sizes):
        # A fall corrects earlier reports, so they are lowered to what is known at the cut-off.
        counts = np.minimum.accumulate(reports[:size][::-1])[::-1].copy()
        if size < MIN_REPORTS or np.unique(counts).size < _LEAST_LEVELS:
            continue
        for scheme, fit in enumerate(
            _sir_fits(times[:size], counts, population, infectious_period)
        ):
            if fit is not None:
                found[SCHEMES[scheme]][at] = fit.final_size
                parameters[scheme, at] = fit.infection_rate, fit.removal_rate, fit.population
        found["sode"][at] = logistic.single_ode(times[:size], counts).final_size
        likely = logistic.truncated(times[:size], counts)
        found["truncated"][at] = likely.final_size
        found["lower"][at] = likely.lower
        found["upper"][at] = likely.upper

    primary = np.array([found[name] for name in _PRIMARY])
    found["mean"] = primary.mean(axis=0)
    found["ensemble"] = closest_two(primary)
    so_far = np.r_[np.nan, reports][sizes]
    last_time = np.r_[0, times][sizes]
    for name in _DECAYED:
        limit = np.maximum(decay_fit(last_time, found[name]), so_far)
        found[f"decay_{name}"] = np.where(limit > sir.DIVERGED_RATIO * so_far, np.inf, limit)
    errors = dict.fromkeys(METHODS, np.nan)
    if times.size > 1 and has_ended(times, reports):
        errors = {name: restricted_rmse(found[name], reports[-1]) for name in METHODS}
    return FinalSize(
        cutoffs=cutoffs,
        count_so_far=so_far[column],
        estimates={name: found[name][column] for name in METHODS},
        lower=found["lower"][column],
        upper=found["upper"][column],
        sir_parameters=parameters[:, column],
        restricted_rmse=errors,
    )
