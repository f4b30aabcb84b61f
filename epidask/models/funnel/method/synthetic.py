"""Synthetic diseases whose true parameters are known."""

from dataclasses import dataclass, replace

import numpy as np

from epidask.models.funnel.method.parameters import STRENGTH, Parameters
from epidask.numerics.arrays import Array

MAX_SYNTHETIC_SHOCKS = 6
_DISPERSION = 60.0
_MISTAKE_RATE = 1e-3
_GAP_RATE = 4e-3


@dataclass(frozen=True)
class SyntheticLocation:
    parameters: Parameters
    counts: Array
    mistakes: Array


def draw_disease(rng: np.random.Generator, steps: int, period: float) -> Parameters:
    """Return an endemic, seasonal disease with shocks, then a reduction; population one."""
    # Rates are drawn per week and scaled, so that a year looks alike on any axis.
    pace = min(52.18 / period, 1.5)
    ratio, delta, gamma = rng.uniform(
        [1.15, 0.35 * pace, 0.025 * pace], [1.4, 0.6 * pace, 0.05 * pace]
    )
    season = period, rng.uniform(0.08, 0.16), rng.uniform(-np.pi, np.pi)
    model = Parameters(1.0, ratio * delta, delta, gamma, 1 / ratio, 0.01, *season)
    susceptible, infected = model.states(round(28 * period) + 1)[:, -1]
    onset = int(steps * rng.uniform(0.62, 0.78))
    count = min(int(onset / period / 3), MAX_SYNTHETIC_SHOCKS)
    starts = np.round((np.arange(count) + rng.uniform(0.25, 0.6, count)) * onset / max(count, 1))
    widths = np.maximum(np.round(rng.uniform(0.15, 0.3, count) * period), 2)
    return replace(
        model,
        susceptible=susceptible,
        infected=infected,
        reduction_start=onset,
        reduction_rate=gamma * (ratio - 1) * rng.uniform(0.5, 0.9),
    ).with_shocks(np.column_stack([starts, starts + widths, rng.uniform(0.2, 0.4, count)]))


def draw_location(rng: np.random.Generator, disease: Parameters, steps: int) -> SyntheticLocation:
    """Return over-dispersed counts for one location, with mistakes and gaps."""
    shocks = disease.shocks.copy()
    shocks[:, STRENGTH] *= rng.uniform(0.7, 1.3, len(shocks))
    model = replace(disease, population=rng.lognormal(np.log(3e4), 0.7)).with_shocks(shocks)
    mean = model.curve(steps)
    counts = rng.poisson(mean * rng.gamma(_DISPERSION, 1 / _DISPERSION, steps)).astype(float)
    wrong = rng.random(steps) < _MISTAKE_RATE
    mistakes = np.round(
        np.where(wrong, (mean + mean.mean() / 4 + 10) * rng.uniform(3, 9, steps), 0)
    )
    for start in np.flatnonzero(rng.random(steps) < _GAP_RATE):
        counts[start : start + rng.integers(1, 9)] = np.nan
    return SyntheticLocation(model, counts + mistakes, np.where(np.isnan(counts), np.nan, mistakes))
