"""The algebra of a likelihood and a prior that are both normal in the regression's coefficients.

Near the fit, the log likelihood of the coefficients b is score . b - b' J b / 2, where J is the
information. The posterior and the evidence of any normal prior then follow without another fit.
A knot shares months only with its neighbours and the columns, so few cells of J are not zero.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from epidask.numerics.arrays import Array

# A first guess at a variance counts as this many values that were seen.
_WEIGHT_OF_GUESS = 1.0
_LEARNING_ROUNDS = 5
# Rounding can leave a matrix of huge counts short of positive. Its diagonal is then raised by the
# least of these shares that mends it.
_ROUNDING = (0.0, 1e-14, 1e-12, 1e-10)
_COLUMNS_AT_ONCE = 48


def _root(matrix: Array, cells: Array | slice = slice(0), added: Array | float = 0.0) -> Array:
    """Return the lower Cholesky factor of a symmetric matrix, with values added to flat `cells`.

    It is laid out for LAPACK, so only the cells on and above the diagonal are read.
    """
    for share in _ROUNDING:
        whole = matrix.copy()
        whole.reshape(-1)[cells] += added
        if share:
            whole.reshape(-1)[:: len(whole) + 1] *= 1 + share
        root, failed = lapack.dpotrf(whole.T, lower=1, overwrite_a=1)
        if not failed:
            return np.asarray(root)
    raise np.linalg.LinAlgError("the regression's information is not positive")


def _upper_inverse(root: Array) -> Array:
    """Return the cells on and above the diagonal of the inverse, given a Cholesky factor."""
    # It is LAPACK's dpotri, in three quarters of the time that OpenBLAS takes for that.
    inverse = np.eye(len(root), order="F")
    for first in range(0, len(root), _COLUMNS_AT_ONCE):
        block = np.s_[first:, first : first + _COLUMNS_AT_ONCE]
        inverse[block] = blas.dtrsm(1.0, root[first:, first:], inverse[block], lower=1)
    return np.asarray(lapack.dlauum(inverse, lower=1, overwrite_c=1)[0].T)


def symmetric(upper: Array) -> Array:
    """Return (..., term, term) matrices whose cells below the diagonal were zero, filled in."""
    whole = upper + upper.mT
    np.einsum("...ii->...i", whole)[:] /= 2
    return np.asarray(whole)


def _log_determinant(root: Array) -> float:
    return float(2 * np.log(root.diagonal()).sum())


class Prior:
    """A normal prior with a mean of zero."""

    def __init__(self, covariance: Array) -> None:
        self.covariance = covariance
        root = _root(covariance)
        self.precision = symmetric(_upper_inverse(root))
        self.log_determinant = _log_determinant(root)


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of some series' coefficients, with one row for each series."""

    cells: Array
    """They are the flat indices of the cells of J, on and above its diagonal, that are not zero."""
    information: Array
    score: Array

    def __getitem__(self, rows: slice | Array) -> "Likelihood":
        return Likelihood(self.cells, self.information[rows], self.score[rows])

    def times(self, values: Array) -> Array:
        """Return the (series, term) product of each J with its values, or with the same ones."""
        terms = self.score.shape[1]
        row, column = np.divmod(self.cells, terms)
        values = np.broadcast_to(values, self.score.shape)
        products = [
            np.bincount(row, cells * each[column], terms)
            + np.bincount(column, cells * each[row] * (row < column), terms)
            for cells, each in zip(self.information, values, strict=True)
        ]
        return np.array(products)

    def about(self, centre: Array) -> "Likelihood":
        """Return the likelihood of the coefficients less `centre`."""
        return replace(self, score=self.score - self.times(centre))


class Posterior:
    """The posterior of each series of a likelihood, under one prior.

    Moving the prior's mean to m adds m . a - m' Q m / 2 to a series' log evidence. With the prior's
    precision P and the posterior's covariance V, the `gradient` a is P V score, and Q is P - P V P.
    """

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self.likelihood = likelihood
        self.prior = prior
        cells = likelihood.cells
        self._roots = [_root(prior.precision, cells, each) for each in likelihood.information]
        self.means = np.array(
            [
                lapack.dpotrs(root, score, lower=1)[0]
                for root, score in zip(self._roots, likelihood.score, strict=True)
            ]
        )

    @property
    def gradient(self) -> Array:
        return np.asarray(self.means @ self.prior.precision)

    def upper_covariances(self) -> list[Array]:
        """Return each series' covariance, with zeros below the diagonal."""
        return [_upper_inverse(root) for root in self._roots]

    def log_evidence(self) -> Array:
        """Return the log of each series' mean likelihood under the prior."""
        explained = np.sum(self.likelihood.score * self.means, axis=1)
        narrowing = np.array([*map(_log_determinant, self._roots)]) + self.prior.log_determinant
        return np.asarray((explained - narrowing) / 2)

    def curvature(self) -> Array:
        """Return the (term, term) sum of the series' Q."""
        precision = self.prior.precision
        if len(self._roots) == 1:
            # For the nation alone, this takes under half the time.
            whitened = blas.dtrsm(1.0, self._roots[0], precision.T, lower=1)
            return np.asarray(precision - whitened.T @ whitened)
        summed = symmetric(np.asarray(sum(self.upper_covariances())))
        return np.asarray(len(self._roots) * precision - precision @ summed @ precision)

    def curvature_along(self, moves: Array) -> Array:
        """Return the (series, move) m' Q m, for (move, term) moves m."""
        pulls = moves @ self.prior.precision
        whitened = (blas.dtrsm(1.0, root, pulls.T, lower=1) for root in self._roots)
        taken_up = [np.einsum("tm,tm->m", each, each) for each in whitened]
        return np.asarray(np.sum(pulls * moves, axis=1) - taken_up)


def learnt_variances(likelihood: Likelihood, known: Array, parts: Array, guesses: Array) -> Array:
    """Return the variances of the prior that best suits all the series.

    Its covariance is `known` plus each of the (part, term, term) `parts` times a variance. The
    updates are MacKay's (Bayesian interpolation, 1992). The `guesses` are standard deviations, and
    hold a variance that the data cannot tell.
    """
    variances = guesses**2
    for _ in range(_LEARNING_ROUNDS):
        posterior = Posterior(likelihood, prior_of(known, parts, variances))
        gradient = posterior.gradient
        squares = variances**2 * np.tensordot(parts, gradient.T @ gradient)
        values = np.maximum(variances * np.tensordot(parts, posterior.curvature()), 1e-9)
        # On the log scale, so that a guess does not keep a variance from being far smaller.
        ratios = np.maximum(squares / values / guesses**2, 1e-6)
        variances = guesses**2 * ratios ** (values / (values + _WEIGHT_OF_GUESS))
    return variances


def prior_of(known: Array, parts: Array, variances: Array) -> Prior:
    """Return the prior whose covariance is `known` plus each of the `parts` times its variance."""
    return Prior(known + np.tensordot(variances, parts, 1))
