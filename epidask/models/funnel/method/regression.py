"""The penalised count regression that describes the nation, and each of its locations.

    log mean(t) = log offset(t) + level(t) + sum of coefficient x column(t)

The level is straight between knots. The columns are the season's harmonics and, for a location,
the effect of each national shock. Counts are summed by month, and have the variance
dispersion x mean x (1 + sqrt(the year's mean)), and at least a Poisson count's. The coefficients
have a normal prior, and are fitted by Fisher scoring (McCullagh and Nelder, Generalized Linear
Models, 1989, chapter 9). Many series are fitted at once, with one row for each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from epidask.models.funnel.method.normal import Likelihood, Posterior, Prior, symmetric
from epidask.numerics.arrays import Array, interpolation_weights, running_sum

MEMORY_YEARS = 10
"""The slow part of the level keeps a correlation of 1/e over so many years."""
OF_SIZE = 5.0
"""The prior's standard deviation of the nation's mean log level, which leaves it to the data."""
DECISIVE = float(np.log(100))
"""A part of the model is taken to be there if the log of its Bayes factor is above this."""
DRAWS = 400
TAILS = np.array([0.05, 0.95])
"""Every interval runs between these quantiles of a posterior."""
_MONTHS = 12
# A regular cycle keeps its timing for about so many of its lengths.
_CYCLE_MEMORY = 6
# Residuals run together within an epidemic, so the dispersion is that of their sums over a third
# of a year.
_MONTHS_ALIKE = 4
_MOST_ITERATIONS = 25
# This only keeps the numbers finite.
_MOST_LOG = 100
_LONGEST_STEP = 1.5
_CONVERGED = 0.02


def tails(draws: Array) -> Array:
    """Return the (2, ...) ends of the 90% intervals of (..., draw) values."""
    ordered = np.sort(draws, axis=-1)
    at = np.round(TAILS * draws.shape[-1]).astype(int)
    return np.moveaxis(ordered[..., at - 1] + ordered[..., at], -1, 0) / 2


class Design:
    """The terms of the regression in each month: first the level's knots, and then the columns.

    `knots` are steps, `columns` are (column, time), and `year` is the steps between knots. A month
    is a twelfth of that, or of a shorter `period` of the season.
    """

    def __init__(self, knots: Array, columns: Array, year: float, period: float = 0.0) -> None:
        self.knots = knots
        self.columns = columns
        self.length = columns.shape[1]
        width = max(int(min(year, period or year) / _MONTHS), 1)
        self._starts = np.arange(0, self.length, width)
        self.months_a_year = max(round(year / width), 1)
        steps = self.by_month(np.ones(self.length))
        self._hats = interpolation_weights(self._starts + (steps - 1) / 2, knots)
        self.terms = np.vstack([self._hats, self.by_month(columns) / steps])

    def by_month(self, values: Array) -> Array:
        """Return the sum of (..., time) values in each month."""
        return np.add.reduceat(values, self._starts, axis=-1, dtype=float)

    def at_knots(self, values: Array) -> Array:
        """Return the sum of (..., month) values about each knot."""
        return np.asarray(values @ self._hats.T)

    @cached_property
    def _products(self) -> tuple[Array, sparse.csr_array, Array]:
        """Return the information's cells, and by month the products of their two terms.

        The products of the cells in the knots' rows come first, and are mostly zero.
        """
        knots, count = self.knots.size, len(self.terms)
        knot, month = np.nonzero(self._hats)
        columns = np.broadcast_to(np.arange(knots, count), (knot.size, count - knots))
        others = np.column_stack([knot, np.minimum(knot + 1, knots - 1), columns])
        values = self.terms[knot, month][:, None] * self.terms[others, month[:, None]]
        # The last knot has no next one.
        values[knot == knots - 1, 1] = 0
        of_knots, cell = np.unique(knot[:, None] * count + others, return_inverse=True)
        at = cell.ravel(), month.repeat(others.shape[1])
        one, other = knots + np.array(np.triu_indices(count - knots))
        return (
            np.r_[of_knots, one * count + other],
            sparse.csr_array((values.ravel(), at), (of_knots.size, self._starts.size)),
            self.terms[one] * self.terms[other],
        )

    @property
    def cells(self) -> Array:
        """Return the cells of the information that are not zero, as a Likelihood has them."""
        return self._products[0]

    def information(self, weights: Array) -> Array:
        """Return the (series, cell) X' diag(weights) X, for (series, month) weights."""
        _, of_knots, of_columns = self._products
        return np.hstack([(of_knots @ weights.T).T, weights @ of_columns.T])

    def between_knots(self, levels: Array) -> Array:
        """Return (series, time) values that are straight between (series, knot) `levels`."""
        return between_knots(self.knots, levels, self.length)

    def factor(self, coefficients: Array) -> Array:
        """Return the (series, time) factor on the offset that these coefficients give."""
        levels, others = np.split(coefficients, [self.knots.size], axis=1)
        logs = self.between_knots(levels) + others @ self.columns
        return np.asarray(np.exp(logs.clip(-_MOST_LOG, _MOST_LOG)))


def between_knots(knots: Array, values: Array, length: int) -> Array:
    """Return (..., time) values: straight between (..., knot) `values`, and level beyond them."""
    place = np.interp(np.arange(length), knots, np.arange(knots.size))
    before = place.astype(int)
    slopes = np.diff(values, append=values[..., -1:])
    steps = np.bincount(before, minlength=knots.size)
    between = slopes.repeat(steps, axis=-1) * (place - before)
    between += values.repeat(steps, axis=-1)
    return np.asarray(between)


def yearly_knots(cases: Array, year: float) -> Array:
    """Return one step in each year, at the time of year about which the cases gather.

    A year so runs from trough to trough, and holds one whole season.
    """
    wave = np.nan_to_num(cases) @ np.exp(2j * np.pi * np.arange(cases.size) / year)
    is_told = 2 < year < cases.size
    middle = np.angle(wave) / (2 * np.pi) * year % year if is_told else year / 2
    knots = np.floor(middle + year * np.arange(-1, cases.size / year + 1))
    return np.asarray(knots[(-year / 2 < knots) & (knots < cases.size + year / 2 - 0.5)])


def slow_correlation(knots: Array, year: float) -> Array:
    """Return the (knot, knot) correlation of the slow part of the level."""
    return np.asarray(np.exp(-np.abs(knots[:, None] - knots) / (MEMORY_YEARS * year)))


def cycle_correlation(knots: Array, length: float) -> Array:
    """Return the knots' correlation in a cycle of so many steps that slowly loses its timing."""
    apart = np.abs(knots[:, None] - knots) / length
    return np.asarray(np.exp(-apart / _CYCLE_MEMORY) * np.cos(2 * np.pi * apart))


def by_year(knots: Array, values: Array) -> Array:
    """Return the (..., knot) sums of the (..., time) values that are nearest to each knot."""
    length = values.shape[-1]
    middles = np.ceil((knots[1:] + knots[:-1]) / 2).astype(int)
    edges = np.r_[0, middles.clip(0, length), length]
    # One step more, so that a knot beyond the record has a place at which to begin.
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    return np.asarray(np.add.reduceat(padded, edges[:-1], axis=-1) * (np.diff(edges) > 0))


def prior_parts(knots: Array, year: float, columns: Array, scales: Array | float = 1.0) -> Array:
    """Return (part, term, term) covariances, each of which has a variance to be learnt.

    They are the slow level, the yearly level, and one for each row of (part, column) `columns`,
    which holds the columns' relative variances. `scales` multiply the level at each knot.
    """
    count = knots.size
    parts = np.zeros((2 + len(columns), *2 * [count + columns.shape[1]]))
    sizes = np.outer(scales, scales)
    parts[0, :count, :count] = slow_correlation(knots, year) * sizes
    parts[1, :count, :count] = np.eye(count) * sizes
    parts[2:, count:, count:] = columns[:, None] * np.eye(columns.shape[1])
    return parts


def of_size(knots: Array, columns: int, deviation: float) -> Array:
    """Return the prior covariance of a shift of the whole level.

    Every term has a tiny variance besides, so that a prior can be inverted.
    """
    shift = np.r_[np.ones(knots.size), np.zeros(columns)]
    return np.asarray(deviation**2 * np.outer(shift, shift) + 1e-8 * np.eye(shift.size))


def random_numbers() -> np.random.Generator:
    """Return the same generator each time, so that no result depends on a seed or on a batch."""
    return np.random.default_rng(0)


@dataclass(frozen=True)
class Fit:
    """The fit of some series, with one row for each."""

    coefficients: Array
    likelihood: Likelihood
    """It is that of the coefficients less `centre`."""
    centre: Array
    """The prior's mean."""
    dispersion: Array
    scores: Array
    """They are the (series, month) residuals over their variance, times their mean."""
    upper_covariances: list[Array]
    """They are those of `Posterior`."""

    def covariance(self, terms: slice = slice(None)) -> Array:
        """Return the posterior's (series, term, term) covariance of these terms."""
        return symmetric(np.array([each[terms, terms] for each in self.upper_covariances]))


def _first_levels(design: Design, cases: Array, expected: Array) -> Array:
    """Return the log ratio of the cases to those expected about each knot."""
    return np.log((design.at_knots(cases) + 0.5) / (design.at_knots(expected) + 0.5))


def _dispersion_change(
    design: Design, mean: Array, scores: Array, covariances: list[Array]
) -> Array:
    """Return the scores' variance over what the present dispersion expects, for each series.

    `mean` is the information of each month. The fit takes up a known part of the variance.
    """
    width = max(round(design.months_a_year * _MONTHS_ALIKE / _MONTHS), 1)
    starts = np.arange(0, mean.shape[1], width)
    seen = (np.add.reduceat(scores, starts, axis=1) ** 2).sum(axis=1)
    of_spell = np.add.reduceat(mean, starts, axis=1).repeat(width, axis=1)[:, : mean.shape[1]]
    # A cell above the diagonal stands for its mirror image too.
    copies = 1 + (design.cells % (len(design.terms) + 1) > 0)
    in_cells = copies * [each.take(design.cells) for each in covariances]
    taken_up = (in_cells * design.information(mean * of_spell)).sum(axis=1)
    whole = mean.sum(axis=1)
    one_spell = (mean * of_spell).sum(axis=1) / whole
    return np.asarray((seen + one_spell) / (np.maximum(whole - taken_up, 0) + one_spell))


def fitted(
    design: Design,
    counts: Array,
    offset: Array,
    prior: Prior,
    start: Fit | None = None,
    power: float = 0.5,
) -> Fit:
    """Return the posterior mode for (series, time) counts, whose `offset` is 0 without a report.

    The `prior` is moved, at each knot, to the log of the series' size, which is the ratio of its
    counts to its offset. The variance grows with this `power` of the year's mean.
    """
    cases = design.by_month(np.where(offset > 0, counts, 0))
    expected = design.by_month(offset)
    is_seen = expected > 0
    knots = design.knots.size
    size = (cases.sum(axis=1) + 0.5) / np.maximum(expected.sum(axis=1), 1e-300)
    expected *= size[:, None]
    centre = np.zeros((len(cases), len(design.terms)))
    centre[:, :knots] = np.log(size)[:, None]
    if start is None:
        values = np.zeros_like(centre)
        values[:, :knots] = _first_levels(design, cases, expected)
        dispersion = np.ones(len(cases))
    else:
        values = start.coefficients - centre
        dispersion = start.dispersion
    months = np.maximum(running_sum(is_seen.astype(float), design.months_a_year), 1)

    # A series stops once it has converged, so that its fit does not depend on the others.
    information = np.empty((len(cases), design.cells.size))
    covariances = [np.empty(0)] * len(cases)
    working = np.empty_like(cases)
    dispersion = dispersion.copy()
    residuals = np.empty_like(cases)
    rows = np.arange(len(cases))
    for _ in range(_MOST_ITERATIONS):
        logs = values[rows] @ design.terms
        mean = expected[rows] * np.exp(logs)
        yearly = np.maximum(running_sum(mean, design.months_a_year), 0) / months[rows]
        shape = 1 + yearly**power
        weight = 1 / np.maximum(dispersion[rows, None] * shape, 1)
        scores = weight * (cases[rows] - mean)
        curvature = weight * mean + 1e-300
        information[rows] = design.information(curvature)
        slope = scores @ design.terms.T
        working[rows] = scores + curvature * logs

        pull = slope - values[rows] @ prior.precision
        of_step = Posterior(Likelihood(design.cells, information[rows], pull), prior)
        for row, covariance in zip(rows, of_step.upper_covariances(), strict=True):
            covariances[row] = covariance
        step = of_step.means
        moved = step @ design.terms
        longest = np.abs(moved * is_seen[rows]).max(axis=1)
        values[rows] += step / np.maximum(longest / _LONGEST_STEP, 1)[:, None]

        # The dispersion is judged by the residuals that the step leaves.
        left = residuals[rows] = scores - curvature * moved
        change = _dispersion_change(design, curvature, left, [covariances[row] for row in rows])
        before = dispersion[rows]
        dispersion[rows] = np.maximum(before * change, 1 / shape.max(axis=1))
        is_settled = np.abs(np.log(dispersion[rows] / before)) < 5 * _CONVERGED
        is_near = np.sum(curvature * moved**2, axis=1) < _CONVERGED * knots
        rows = rows[~(is_settled & is_near)]
        if not rows.size:
            break
    likelihood = Likelihood(design.cells, information, working @ design.terms.T)
    return Fit(centre + values, likelihood, centre, dispersion, residuals, covariances)
