"""scikit-learn's boosted trees, kept as plain arrays.

Tasks hand their results on through the store, and a store must never hold a pickle. scikit-learn
has no public way to its trees' nodes. Where the private one fails its check, the examples are
handed on instead, and whoever needs the trees trains them again.
"""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel

_TREES = 30
_LEAVES = 12
_LEARNING_RATE = 0.25
_LEAST_IN_A_LEAF = 80
_CHECKED_ROWS = 50


@kernel
def _add_leaves(
    out: Array,
    features: Array,
    feature: Array,
    threshold: Array,
    missing_go_left: Array,
    left: Array,
    right: Array,
    value: Array,
) -> None:
    """Add to each example's `out` the value of the leaf that it reaches in each tree."""
    for row in range(len(features)):
        for tree in range(len(value)):
            node = 0
            while left[tree, node] != node:
                seen = features[row, feature[tree, node]]
                if np.isnan(seen):
                    goes_left = missing_go_left[tree, node]
                else:
                    goes_left = seen <= threshold[tree, node]
                node = left[tree, node] if goes_left else right[tree, node]
            out[row] += value[tree, node]


@dataclass(frozen=True)
class _Forest:
    """But for `base`, each is (tree, node). A leaf leads to itself."""

    base: Array
    feature: Array
    threshold: Array
    missing_go_left: Array
    left: Array
    right: Array
    value: Array

    def predict(self, features: Array) -> Array:
        """Return the predictions for (example, feature) values, of which any may be NaN."""
        out = np.full(len(features), self.base.item())
        splits = (self.feature, self.threshold, self.missing_go_left, self.left, self.right)
        # Copies are contiguous and writable, so one compiled form serves all.
        arrays = [np.array(each) for each in (features, *splits, self.value)]
        _add_leaves(out, *arrays)
        return out


@functools.cache
def _thread_pools() -> ThreadpoolController:
    """Return the thread pools of scikit-learn's libraries, which are slow to find."""
    import sklearn.ensemble  # noqa: F401

    return ThreadpoolController()


def _fitted(features: Array, outcomes: Array) -> Any:
    """Return scikit-learn's trees, fitted for the median.

    One thread makes the result the same on every machine.
    """
    # It takes a second to load, which short records should not pay.
    from sklearn.ensemble import HistGradientBoostingRegressor

    # It refuses a feature that is never known.
    features = np.asfortranarray(np.where(np.isnan(features).all(axis=0), 0, features))
    model = HistGradientBoostingRegressor(
        loss="absolute_error",
        learning_rate=_LEARNING_RATE,
        max_iter=_TREES,
        max_leaf_nodes=_LEAVES,
        min_samples_leaf=_LEAST_IN_A_LEAF,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    )
    with _thread_pools().limit(limits=1):
        return model.fit(features, outcomes)


def _forest_of(model: Any) -> _Forest:
    trees = [each.nodes for (each,) in model._predictors]
    nodes = np.zeros((len(trees), 2 * _LEAVES), trees[0].dtype)
    for row, tree in zip(nodes, trees, strict=True):
        row[: tree.size] = tree
    is_leaf = nodes["is_leaf"] == 1
    itself = np.arange(nodes.shape[1])
    return _Forest(
        base=np.ravel(model._baseline_prediction),
        feature=nodes["feature_idx"],
        threshold=nodes["num_threshold"],
        missing_go_left=nodes["missing_go_to_left"] == 1,
        left=np.where(is_leaf, itself, nodes["left"]),
        right=np.where(is_leaf, itself, nodes["right"]),
        value=nodes["value"],
    )


def train(features: Array, outcomes: Array) -> dict[str, Array]:
    """Return the arrays of trained trees that `predict` needs."""
    model = _fitted(features, outcomes)
    sample = features[:_CHECKED_ROWS]
    with (
        contextlib.suppress(AttributeError, LookupError, TypeError, ValueError),
        _thread_pools().limit(limits=1),
    ):
        forest = _forest_of(model)
        if np.allclose(forest.predict(sample), model.predict(sample)):
            return vars(forest)
    return {"features": features, "outcomes": outcomes}


def predict(trained: Mapping[str, Array], features: Array) -> Array:
    if "outcomes" not in trained:
        return _Forest(**trained).predict(features)
    with _thread_pools().limit(limits=1):
        return np.asarray(_fitted(**trained).predict(features))
