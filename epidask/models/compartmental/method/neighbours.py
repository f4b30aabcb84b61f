"""The other locations' recent reports, summed by band of distance.

A place at distance d weighs d^-p. Within a band all weigh as its mean distance does, so the power p
can be fitted without summing anew. The sums come from a tree of cells (Barnes and Hut, 1986), in
which a far cell stands for all its places. Time and memory therefore grow about linearly with the
places.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from epidask.numerics.arrays import Array

_EARTH_KM = 6371.0
_NEAREST_KM = 1.0
_BAND_RATIO = 1.5
_PLACES_A_LEAF = 16
# A cell stands for its places if its radius is under this share of its distance.
_OPENING = 0.25


@dataclass(frozen=True)
class Bands:
    """One location's neighbours, in the bands that have any."""

    sums: Array
    """The neighbours' summed reports, by (band, step)."""
    places: Array
    distances: Array

    def mean(self, power: float) -> Array:
        """Return the weighted mean of the neighbours at each step."""
        weights = (self.distances / self.distances[0]) ** -power
        return np.asarray(weights @ self.sums / (weights @ self.places))


class Tree:
    """Places in cells, each of which is halved along its longest side."""

    def __init__(self, latitudes: Array, longitudes: Array, values: Array) -> None:
        """Sum the (place, step) `values` by cell. A place without coordinates is left out."""
        lat, lon = np.radians(latitudes), np.radians(longitudes)
        self.points = _EARTH_KM * np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )
        self.values = values
        self.members = [np.flatnonzero(~np.isnan(lat + lon))]
        first_children = []
        for places in self.members:
            first_children.append(len(self.members) if places.size > _PLACES_A_LEAF else -1)
            if places.size > _PLACES_A_LEAF:
                points = self.points[places]
                order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
                self.members += np.array_split(places[order], 2)
        self.first_children = np.array(first_children)
        self.sizes = np.array([each.size for each in self.members])
        self.centres = np.zeros((self.sizes.size, 3))
        self.radii = np.zeros(self.sizes.size)
        self.sums = np.zeros((self.sizes.size, values.shape[1]), values.dtype)
        for cell in np.flatnonzero(self.sizes)[::-1]:
            places, child = self.members[cell], first_children[cell]
            self.centres[cell] = self.points[places].mean(axis=0)
            self.radii[cell] = np.linalg.norm(
                self.points[places] - self.centres[cell], axis=1
            ).max()
            self.sums[cell] = (values[places] if child < 0 else self.sums[child : child + 2]).sum(
                axis=0
            )

    def _parts(self, point: Array) -> tuple[Array, Array]:
        """Return the far cells and the near places that together hold every place."""
        far, near = [], [np.empty(0, int)]
        cells = np.zeros(1, int)
        while cells.size:
            is_far = self.radii[cells] < _OPENING * np.linalg.norm(
                self.centres[cells] - point, axis=1
            )
            far.append(cells[is_far])
            children = self.first_children[cells[~is_far]]
            near += [self.members[leaf] for leaf in cells[~is_far][children < 0]]
            cells = (children[children >= 0, None] + np.arange(2)).ravel()
        return np.concatenate(far), np.concatenate(near)

    def bands(self, place: int) -> Bands | None:
        """Return a place's neighbours, or None if it has no coordinates or no other place has."""
        point = self.points[place]
        if np.isnan(point).any() or self.sizes[0] < 2:
            return None
        far, near = self._parts(point)
        near = near[near != place]
        sizes = np.r_[self.sizes[far], np.ones(near.size)]
        distances = np.linalg.norm(
            np.vstack([self.centres[far], self.points[near]]) - point, axis=1
        )
        logs = np.log(np.maximum(distances, _NEAREST_KM))
        _, band = np.unique(logs // np.log(_BAND_RATIO), return_inverse=True)
        adding = scipy.sparse.csr_array((np.ones(band.size), (band, np.arange(band.size))))
        places = adding @ sizes
        sums = adding @ np.vstack([self.sums[far], self.values[near]])
        return Bands(sums, places, np.exp(adding @ (sizes * logs) / places))
