"""Fuzzy c-means. A missing value is left out of its row's distances, which are scaled up for it."""

from dataclasses import dataclass

import numpy as np
import scipy

from epidask.numerics.arrays import Array


@dataclass(frozen=True)
class Clusters:
    membership: Array
    """(row, cluster); the clusters are in order of size."""
    centres: Array
    """The centres by (cluster, feature), in the features' own units."""
    objective: float
    xie_beni: float
    """The objective over the distance between the closest centres; lower is better."""


def _settle(
    values: Array, present: Array, membership: Array, fuzziness: float
) -> tuple[float, Array, Array]:
    """Return the objective J = sum of u^m d^2, the (row, cluster) memberships u, and the centres.

    In turn, centre = sum of u^m x / sum of u^m, and u is in proportion to (1 / d^2)^(1 / (m - 1)).
    """
    for _ in range(1000):
        weights = membership.T**fuzziness
        centres = weights @ values / np.maximum(weights @ present, 1e-300)
        distance = (
            (values**2).sum(axis=1)[:, None] - 2 * values @ centres.T + present @ centres.T**2
        )
        distance = np.maximum(distance, 1e-24) / present.mean(axis=1)[:, None]
        closeness = (distance.min(axis=1, keepdims=True) / distance) ** (1 / (fuzziness - 1))
        previous = membership
        membership = closeness / closeness.sum(axis=1, keepdims=True)
        if np.abs(membership - previous).max() < 1e-8:
            break
    return float((membership**fuzziness * distance).sum()), membership, centres


def fuzzy_c_means(
    values: Array,
    clusters: int,
    *,
    standardise: bool = False,
    fuzziness: float = 2.0,
    starts: int = 10,
    seed: int = 0,
) -> Clusters:
    """Cluster rows by fuzzy c-means.

    Parameters
    ----------
    values
        A (row, feature) array.
    clusters
        Their number.
    standardise
        Whether to give every feature the same spread first.
    fuzziness
        The exponent m.
    starts, seed
        The number of random starts, of which the best is kept, and their seed.

    Returns
    -------
    An object with `membership`, `centres`, `objective` and `xie_beni`.

    Examples
    --------
    >>> import numpy as np
    >>> found = epidask.methods.fuzzy_c_means(np.array([[1.0], [1.0], [9.0], [9.0]]), 2)
    >>> np.sort(found.centres[:, 0]).round()
    array([1., 9.])
    """
    values = np.asarray(values, float)
    present = ~np.isnan(values)
    if values.ndim != 2 or not (present.any(axis=0).all() and present.any(axis=1).all()):
        raise ValueError("values must be a table with something in every row and column")
    if not 2 <= clusters <= len(values) or fuzziness <= 1:
        raise ValueError("clusters must be from 2 to the number of rows, and fuzziness above 1")
    middle = np.nanmean(values, axis=0)
    spread = np.nanstd(values, axis=0)
    scale = np.where(standardise & (spread > 0), spread, 1.0)
    scaled = np.nan_to_num((values - middle) / scale)
    rng = np.random.default_rng(seed)

    def start() -> Array:
        # Centres on rows, as random memberships all average to the same middle.
        membership = np.full((len(values), clusters), 1e-3 / len(values))
        membership[rng.choice(len(values), clusters, replace=False), np.arange(clusters)] = 1
        return membership

    runs = (_settle(scaled, present.astype(float), start(), fuzziness) for _ in range(starts))
    objective, membership, centres = min(runs, key=lambda run: run[0])
    order = np.argsort(-membership.sum(axis=0))
    separation = max(scipy.spatial.distance.pdist(centres, "sqeuclidean").min(), 1e-300)
    return Clusters(
        membership[:, order],
        centres[order] * scale + middle,
        objective,
        objective / len(values) / separation,
    )
