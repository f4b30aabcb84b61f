"""scikit-learn's boosted trees, kept as plain arrays.

Tasks hand their results on through the store, and a store must never hold a pickle.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel

_TREES = 70
_LEAVES = 15
_LEARNING_RATE = 0.15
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
class Forest:
    """But for `base`, each is (tree, node). A leaf leads to itself."""

    base: Array
    feature: Array
    threshold: Array
    missing_go_left: Array
    left: Array
    right: Array
    value: Array

    def predict(self, features: Array) -> Array:
        """For (example, feature) values, of which any may be NaN."""
        out = np.full(len(features), self.base.item())
        splits = (self.feature, self.threshold, self.missing_go_left, self.left, self.right)
        # Copies are contiguous and writable, so one compiled form serves all.
        arrays = [np.array(each) for each in (features, *splits, self.value)]
        _add_leaves(out, *arrays)
        return out


def train(features: Array, outcomes: Array) -> Forest:
    """For the median. One thread makes the result the same on every machine."""
    # It takes a second to load, which short records should not pay.
    from sklearn.ensemble import HistGradientBoostingRegressor

    # It refuses a feature that is never known.
    features = np.where(np.isnan(features).all(axis=0), 0, features)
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
    with threadpool_limits(1):
        model.fit(features, outcomes)
        sample = features[:_CHECKED_ROWS]
        expected = model.predict(sample)
    trees = [each.nodes for (each,) in model._predictors]
    nodes = np.zeros((len(trees), 2 * _LEAVES), trees[0].dtype)
    for row, tree in zip(nodes, trees, strict=True):
        row[: tree.size] = tree
    is_leaf = nodes["is_leaf"] == 1
    itself = np.arange(nodes.shape[1])
    forest = Forest(
        base=np.ravel(model._baseline_prediction),
        feature=nodes["feature_idx"],
        threshold=nodes["num_threshold"],
        missing_go_left=nodes["missing_go_to_left"] == 1,
        left=np.where(is_leaf, itself, nodes["left"]),
        right=np.where(is_leaf, itself, nodes["right"]),
        value=nodes["value"],
    )
    # The nodes are not part of scikit-learn's public interface.
    if not np.allclose(forest.predict(sample), expected):
        raise RuntimeError("this scikit-learn stores its trees in a new way; install an older one")
    return forest
