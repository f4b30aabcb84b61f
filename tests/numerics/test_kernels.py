"""Compiled code against plain twins."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from epidask.numerics import boosting
from epidask.numerics.arrays import interpolation_weights, running_sum, weekday_shares
from epidask.numerics.jit import helper, kernel
from epidask.numerics.least_squares import differenced, minimise

seeds = st.integers(0, 2**32 - 1)


@helper
def linear(x, problem, out):
    matrix, target = problem
    for row in range(out.size):
        out[row] = -target[row]
        for k in range(x.size):
            out[row] += matrix[row, k] * x[k]


@kernel
def solved(matrix, target, x, box):
    return minimise(linear, differenced, (matrix, target), x, box, target.size, 200, 1e-12, 0.0)


@given(seeds, st.integers(1, 5))
def test_the_solver_finds_scipy_s_least_squares_within_bounds(seed, count):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(12, count)), rng.normal(0, 3, 12)
    box = np.sort(rng.normal(size=(2, count)), axis=0)
    x = box.mean(axis=0)
    cost = solved(matrix, target, x, box)
    np.testing.assert_allclose(cost, 2 * lsq_linear(matrix, target, box, "bvls").cost, 1e-6)
    assert ((box[0] <= x) & (x <= box[1])).all()


@given(seeds, st.integers(0, 6))
def test_weekday_shares_are_found_though_a_weekday_is_never_reported(seed, silent):
    shares = np.random.default_rng(seed).uniform(0.5, 1.5, 7)
    counts = 1e5 * np.tile(shares, 5)
    counts[silent::7] = np.nan
    found = np.delete(weekday_shares(counts, 7)[:7] / shares, silent)
    np.testing.assert_allclose(found, found.mean(), 0.01)


def test_the_trees_as_arrays_predict_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    features = np.where(rng.random((900, 3)) < 0.1, np.nan, rng.normal(size=(900, 3)))
    model = boosting._fitted(features, np.nansum(features, axis=1))
    forest = boosting._forest_of(model)
    np.testing.assert_allclose(forest.predict(features), model.predict(features))


@given(seeds, st.integers(1, 30), st.integers(1, 20))
def test_a_running_sum_is_the_sum_of_each_window(seed, length, width):
    values = np.random.default_rng(seed).normal(size=(2, length))
    windows = [slice(max(t - width // 2, 0), t - width // 2 + width) for t in range(length)]
    expected = np.column_stack([values[:, each].sum(axis=1) for each in windows])
    np.testing.assert_allclose(running_sum(values, width), expected, atol=1e-12)


@given(seeds, st.integers(1, 6))
def test_interpolation_weights_draw_straight_lines(seed, count):
    rng = np.random.default_rng(seed)
    known, values, wanted = np.sort(rng.random(count)), rng.random(count), rng.uniform(-1, 2, 20)
    found = values @ interpolation_weights(wanted, known)
    np.testing.assert_allclose(found, np.interp(wanted, known, values))
