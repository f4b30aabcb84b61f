"""Constant rates by grid and refinement, the logistic case, and time-varying rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from epidask.models.wave.method import kernels
from epidask.numerics.arrays import Array

MIN_REPORTS = 6
_GRID = np.arange(61) * 0.0005
_POPULATIONS = (1.5, 5, 20)  # times the peak


@dataclass(frozen=True)
class WaveFit:
    """Rates are per update. Curves are NaN before the first case."""

    alpha: float
    beta: float
    population: float
    rmse: float
    grid_alpha: float
    grid_beta: float
    grid_rmse: float
    logistic_alpha: float
    logistic_rmse: float
    fitted: Array
    fitted_varying: Array
    alpha_varying: Array
    beta_varying: Array


class _Found(NamedTuple):
    """Points are (alpha, beta, N, I(0))."""

    on_grid: Array
    grid_rmse: float
    refined: Array
    rmse: float


@dataclass(frozen=True)
class _Problem:
    counts: Array
    updates: int
    population: float | None

    def curves(self, points: Array) -> Array:
        """Return the (step, point) curves for rows of (alpha, beta, N, I(0))."""
        alpha, beta, size, first = (
            np.ascontiguousarray(column) for column in np.atleast_2d(points).T
        )
        return kernels.curves(alpha, beta, size, first, self.counts.size, self.updates)

    def errors(self, points: Array) -> Array:
        seen = ~np.isnan(self.counts)
        return (self.curves(points)[seen] - self.counts[seen, None]) / np.sqrt(seen.sum())

    def refined(self, start: Array, free: Array) -> tuple[Array, float]:
        peak = np.nanmax(self.counts)
        unit = np.r_[1e-3, 1e-3, start[2:]][free]
        bounds = np.array([[0, 0, peak, 1e-6], [0.5, 0.5, 1e4 * peak, peak]])[:, free] / unit

        def point(x: Array) -> Array:
            full = start.copy()
            full[free] = x * unit
            return full

        x = np.clip(start[free] / unit, bounds[0] + 1e-6, bounds[1])
        found = scipy.optimize.least_squares(
            lambda x: self.errors(point(x))[:, 0], x, bounds=bounds, max_nfev=60
        )
        return point(found.x), float(np.linalg.norm(found.fun))

    def best(self, betas: Array) -> _Found:
        peak = np.nanmax(self.counts)
        first = self.counts[0]
        starts = [(self.population, first)]
        if not self.population:
            # A first report may hold a backlog, so a small start is tried too.
            starts = [
                (peak * times, each)
                for times in _POPULATIONS
                for each in {first, min(first, peak / 50)}
            ]
        free = np.array([True, betas.size > 1, not self.population, not self.population])
        found = []
        for start in starts:
            grid = np.array([(a, b, *start) for a in _GRID for b in betas if b <= a], float)
            rmse = np.linalg.norm(self.errors(grid), axis=0)
            best = grid[np.nanargmin(rmse)]
            found.append(_Found(best, float(np.nanmin(rmse)), *self.refined(best, free)))
        return min(found, key=lambda each: each.rmse)


def fit_wave(counts: Array, *, population: float | None = None, updates: int = 168) -> WaveFit:
    """Fit the wave model to one season, which starts at the first count above zero.

    Parameters
    ----------
    counts
        At regular steps, with NaN where there is no report.
    population
        If it is given, I(0) is the first count. Otherwise both are fitted.
    updates
        The model's updates in one step.

    Returns
    -------
    An object with the variables of a result's group `wave`.

    Examples
    --------
    >>> import numpy as np
    >>> counts = np.array([2.0, 6, 17, 45, 88, 110, 92, 58, 31, 15, 7, 3])
    >>> int(epidask.methods.fit_wave(counts).fitted.argmax())
    5
    """
    counts = np.asarray(counts, float)
    cases = np.flatnonzero(counts > 0)
    reported = np.flatnonzero(~np.isnan(counts))
    if not cases.size or (reported >= cases[0]).sum() < MIN_REPORTS:
        raise ValueError(f"the wave model needs {MIN_REPORTS} reports from the first case on")
    season = slice(cases[0], reported[-1] + 1)
    problem = _Problem(np.maximum(counts[season], 0), updates, population)
    best = problem.best(_GRID)
    logistic = problem.best(np.zeros(1))
    alpha, beta, size, _ = best.refined

    steps = np.flatnonzero(~np.isnan(problem.counts))
    spline = scipy.interpolate.CubicSpline(steps, problem.counts[steps])
    target = spline(np.arange(steps[-1] * updates + 1) / updates)
    # No rate leads back from zero, so the target stays above it.
    target = np.maximum(target, 0.01 * counts[cases].min())
    followed, alphas, betas = kernels.follow(target, alpha, beta, size)

    def on_axis(values: Array) -> Array:
        out = np.full(counts.size, np.nan)
        out[season] = values
        return out

    def by_step(rates: Array) -> Array:
        means = np.add.reduceat(rates[:-1], np.arange(steps[-1]) * updates) / updates
        return on_axis(np.append(means, means[-1]))

    return WaveFit(
        alpha=alpha,
        beta=beta,
        population=size,
        rmse=best.rmse,
        grid_alpha=best.on_grid[0],
        grid_beta=best.on_grid[1],
        grid_rmse=best.grid_rmse,
        logistic_alpha=logistic.refined[0],
        logistic_rmse=logistic.rmse,
        fitted=on_axis(problem.curves(best.refined)[:, 0]),
        fitted_varying=on_axis(followed[::updates]),
        alpha_varying=by_step(alphas),
        beta_varying=by_step(betas),
    )
